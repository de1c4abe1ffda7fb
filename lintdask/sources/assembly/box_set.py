"""Settling three arrays and the options into a set of boxes."""

from collections.abc import Sequence

from ...domains.base import MAX_DIMENSIONS
from ...domains.boxes.domain import BoxSet
from ...errors import InputError
from ...ground.layout import TARGET_VALUES, regular, whole
from ...ground.values import Rules
from ...options.convert import EveryAxis
from ...options.records import GridOptions, Quantity
from ..description import Description
from .caveats import warn
from .lattice import require_real
from .names import require_distinct


def box_names(options: GridOptions, k: int) -> tuple[str, ...]:
    names = tuple(map(str, options.dims or (f"dim_{d}" for d in range(k))))
    if len(names) != k:
        raise InputError(f"dims has {len(names)} names for {k} axes. Give one for each.")
    require_distinct(names)
    return names


def box_quantity(options: GridOptions) -> Quantity:
    if options.quantity == "mass":
        raise InputError(
            'the corners of boxes hold a "density" or a "log-density", so quantity cannot be '
            '"mass". Divide each amount by the volume of its box.'
        )
    return options.quantity or "density"


def assemble_boxes(described: Sequence[Description], options: GridOptions) -> BoxSet:
    """Return the boxes whose corner values, lower corners and upper corners are `described`."""
    values, low, high = readers = [each.reader for each in described]
    for each, what in zip(described, ("corners", "mins", "maxs")):
        require_real(each.reader, what)
    m, k = low.shape if len(low.shape) == 2 else (0, 0)
    if not (m and 1 <= k <= MAX_DIMENSIONS and high.shape == low.shape):
        raise InputError(
            f"mins has the shape {low.shape} and maxs {high.shape}. Both must be (m, k), with "
            f"at least one box and k from 1 to {MAX_DIMENSIONS}."
        )
    if values.shape not in ((m, *[2] * k), (m, 2**k)):
        raise InputError(
            f"corners has the shape {values.shape}, but {m} boxes in {k} dimensions need "
            f"{(m, *[2] * k)} or {(m, 2**k)}."
        )
    names = box_names(options, k)
    size = TARGET_VALUES // (2**k + 4 * k)
    if isinstance(options.chunks, EveryAxis):
        size = options.chunks.value
    elif values.stored is not None:
        size = values.stored.largest[0] * min(max(size // values.stored.largest[0], 1), 64)
    inputs = tuple((r, regular(whole(r.shape), (size, *r.shape[1:]))) for r in readers)
    packings = tuple(each.packing for each in described)
    rules = Rules(
        packings[0], box_quantity(options), options.missing or "zero", options.negative or "error"
    )
    warn(c.text for each in described for c in each.caveats if not c.axes)
    return BoxSet(inputs, names, rules, packings[1:])

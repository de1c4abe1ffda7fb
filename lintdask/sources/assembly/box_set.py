"""Settling three arrays and the options into a set of boxes."""

from collections.abc import Sequence

from ...domains.base import MAX_DIMENSIONS
from ...domains.boxes.domain import BoxSet
from ...errors import InputError
from ...ground.layout import MAX_JOINED, TARGET_VALUES, regular, whole
from ...ground.reader import Reader
from ...options.convert import EveryAxis
from ...options.records import GridOptions, Quantity
from ..description import Description
from .caveats import warn
from .lattice import require_real, value_rules
from .names import require_distinct


def box_names(options: GridOptions, k: int) -> tuple[str, ...]:
    """Return the names of the `k` axes: those in the option `dims`, or else dim_0, dim_1, …"""
    if not options.dims:
        return tuple(f"dim_{d}" for d in range(k))
    names = tuple(map(str, options.dims))
    if len(names) != k:
        raise InputError(f"dims has {len(names)} names for {k} axes. Give one for each.")
    require_distinct(names)
    return names


def box_quantity(options: GridOptions) -> Quantity:
    """Return what the values at the corners are. They cannot be masses."""
    if options.quantity == "mass":
        raise InputError(
            'the corners of boxes hold a "density" or a "log-density", so quantity cannot be '
            '"mass". Divide each amount by the volume of its box.'
        )
    return options.quantity or "density"


def _dimensions(corners: Reader, mins: Reader, maxs: Reader) -> int:
    """Return how many axes the boxes have, having checked that the three shapes agree."""
    m, k = mins.shape if len(mins.shape) == 2 else (0, 0)
    if not (m and 1 <= k <= MAX_DIMENSIONS and maxs.shape == mins.shape):
        raise InputError(
            f"mins has the shape {mins.shape} and maxs {maxs.shape}. Both must be (m, k), with "
            f"at least one box and k from 1 to {MAX_DIMENSIONS}."
        )
    nested = (m,) + (2,) * k
    flat = (m, 2**k)
    if corners.shape not in (nested, flat):
        raise InputError(
            f"corners has the shape {corners.shape}, but {m} boxes in {k} dimensions need "
            f"{nested} or {flat}."
        )
    return k


def _boxes_per_chunk(corners: Reader, k: int, options: GridOptions) -> int:
    if isinstance(options.chunks, EveryAxis):
        return options.chunks.value
    # A box has 2**k values, and 2k coordinates that count twice each.
    target = TARGET_VALUES // (2**k + 4 * k)
    if corners.stored is None:
        return target
    # Whole stored chunks, so that none is decoded twice.
    stored = corners.stored.largest[0]
    joined = min(max(target // stored, 1), MAX_JOINED)
    return stored * joined


def assemble_boxes(described: Sequence[Description], options: GridOptions) -> BoxSet:
    """Return the boxes whose corner values, lower corners and upper corners are `described`."""
    readers = [each.reader for each in described]
    corners, mins, maxs = readers
    require_real(corners, "corners")
    require_real(mins, "mins")
    require_real(maxs, "maxs")
    k = _dimensions(corners, mins, maxs)
    names = box_names(options, k)

    size = _boxes_per_chunk(corners, k, options)
    inputs = []
    for reader in readers:
        layout = regular(whole(reader.shape), (size, *reader.shape[1:]))
        inputs.append((reader, layout))
    packings = tuple(each.packing for each in described)
    rules = value_rules(packings[0], box_quantity(options), options)
    # The arrays' own axes are not sampled, so a caveat about one of them does not matter.
    warn(caveat.text for each in described for caveat in each.caveats if not caveat.axes)
    return BoxSet(tuple(inputs), names, rules, packings[1:])

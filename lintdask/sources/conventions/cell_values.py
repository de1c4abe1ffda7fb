"""What CF says that a value measures in its cell, where that is not a density."""

import re
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from ...domains.lattice.domain import Lattice
from ..description import Caveat, Description
from ..source import Source, Variable
from .attributes import keyed_names, text_attribute
from .packing import packing_of

_METHOD = re.compile(r"((?:[\w.-]+\s*:\s*)+)(\w+)(?:\s+where\s+(\w+)(?:\s+over\s+(\w+))?)?")
#: A cell's area on the ellipsoid differs from that on the sphere by less than this.
_AREA_TOLERANCE = 1.02
_MOST_COMPARED = 2**22


def _axes_named(description: Description, names: Iterable[str]) -> list[int]:
    axes = list(enumerate(description.axes))
    level = [d for d, meta in axes if meta.direction] or [d for d, m in axes if not m.is_time][-2:]
    named = {"latitude": "y", "longitude": "x"}
    by_direction = {name: [d for d, m in axes if m.direction == way] for name, way in named.items()}
    space = [d for d, meta in axes if not meta.is_time]
    return [
        d
        for name in names
        for d in {"area": level, "volume": space, **by_direction}.get(name)
        or [d for d, m in axes if name in (m.name, text_attribute(m.attrs, "standard_name"))]
    ]


def _read_methods(description: Description, methods: str) -> None:
    sums, parts = [], []
    for names, method, where, over in _METHOD.findall(re.sub(r"\(.*?\)", " ", methods)):
        axes = _axes_named(description, re.findall(r"[\w.-]+", names))
        sums += axes if method.lower() == "sum" else []
        parts += axes if where not in ("", "all_area_types") and over != "all_area_types" else []
    if sums:
        text = (
            f"The values are sums over their cells (cell_methods is {methods!r}), but are read as "
            'a density. Pass quantity="mass" (--quantity mass) to read each as its cell\'s amount, '
            'or quantity="density" if this is meant.'
        )
    else:
        text = (
            f"The values hold for only a part of each cell (cell_methods is {methods!r}), but are "
            "read as a density over all of it. Multiply them by that part's fraction, or pass "
            'quantity="density" (--quantity density) if this is meant.'
        )
    description.caveats += [Caveat(text, sums or parts, ["quantity"])] if sums or parts else []


def _differs(sizes: Variable, stored_axes: Sequence[int], lattice: Lattice) -> bool:
    """Return whether stored sizes are out of proportion to the cells of the grid."""
    most = round(_MOST_COMPARED ** (1 / len(stored_axes)))
    window, own = [], np.ones(())
    for d, length in zip(stored_axes, sizes.data.shape):
        span = lattice.layout.whole[d]
        count = min(min(span.stop, length) - span.start, most)
        window.append(slice(span.start, span.start + count))
        widths = np.ones(count)
        if d in lattice.kept:
            axis = lattice.axes[lattice.kept.index(d)]
            cells = axis.coordinates.cells(axis.first, axis.first + count)
            cells = np.clip(cells, axis.metric.low, axis.metric.high)
            widths = np.ptp(axis.metric.forward(cells, cells), axis=1)
        own = np.multiply.outer(own, widths)
    stored = packing_of(sizes.attrs, sizes.data.dtype).decode(np.asarray(sizes.data[tuple(window)]))
    usable = (stored > 0) & (stored < 1e30) & (own > 0)
    ratios = stored[usable] / own[usable]
    return bool(len(ratios) and ratios.max() > _AREA_TOLERANCE * ratios.min())


def _read_measures(source: Source, description: Description, kind: str, name: str) -> None:
    sizes = source.neighbours.get(name) if source.neighbours else None
    dims, test = list(source.variable.dims or ()), None
    if (
        sizes is not None
        and sizes.data.dtype.kind in "iuf"
        and sizes.dims
        and set(sizes.dims) <= set(dims)
    ):
        axes = [dims.index(dim) for dim in sizes.dims]
        test = partial(_differs, sizes, axes)
    else:
        # Where the sizes are in another file, coordinates are all that there is to go by.
        axes = [
            d for d in _axes_named(description, [kind]) if description.axes[d].positions is None
        ]
        description.notes.append(f"the cell_measures {name} are not there, and are not used")
    text = (
        f"The cells have the {kind} in {name} (cell_measures), which is not applied: sizes are "
        f'taken from the coordinates. Multiply the values by {name} and pass quantity="mass", or '
        'pass quantity="density" (--quantity density) if this is meant.'
    )
    description.caveats += [Caveat(text, axes, ["quantity"], test=test)] if axes else []


def read(source: Source, description: Description) -> None:
    attrs = source.variable.attrs
    _read_methods(description, text_attribute(attrs, "cell_methods"))
    for kind, names in keyed_names(text_attribute(attrs, "cell_measures")).items():
        if kind in ("area", "volume") and names:
            _read_measures(source, description, kind, names[0])
    if "flag_meanings" in attrs and "units" not in attrs:
        text = (
            "The values are codes for classes (they have flag_meanings), but are read as a "
            "density. "
            'Make a mask of the classes that you want, or pass quantity="density" if this is meant.'
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))

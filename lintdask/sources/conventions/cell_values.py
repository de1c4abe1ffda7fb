"""What CF says that a value measures in its cell, where that is not a density."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from ...domains.lattice.domain import Lattice
from ..description import Caveat, Description
from ..source import Source, Variable
from .attributes import keyed_names, text_attribute
from .packing import packing_of

#: One entry of `cell_methods`: `name: name: method`, perhaps with `where type` and `over type`.
_METHOD = re.compile(r"((?:[\w.-]+\s*:\s*)+)(\w+)(?:\s+where\s+(\w+)(?:\s+over\s+(\w+))?)?")
#: A cell's area on the ellipsoid differs from that on the sphere by less than this.
_AREA_TOLERANCE = 1.02
#: At most about so many stored sizes are read, to compare them with the grid's cells.
_MOST_COMPARED = 2**22


def _axes_of_term(description: Description, term: str) -> list[int]:
    """Return the axes that one of CF's general terms covers, or none for any other word."""
    axes = list(enumerate(description.axes))
    in_space = [d for d, meta in axes if not meta.is_time]
    if term == "area":
        on_map = [d for d, meta in axes if meta.direction]
        return on_map or in_space[-2:]
    if term == "volume":
        return in_space
    if term == "latitude":
        return [d for d, meta in axes if meta.direction == "y"]
    if term == "longitude":
        return [d for d, meta in axes if meta.direction == "x"]
    return []


def _axes_named(description: Description, name: str) -> list[int]:
    """Return the axes that `name` means: as a general term, an axis's name or a standard name."""
    if covered := _axes_of_term(description, name):
        return covered
    return [
        d
        for d, meta in enumerate(description.axes)
        if name in (meta.name, text_attribute(meta.attrs, "standard_name"))
    ]


def _read_methods(description: Description, methods: str) -> None:
    """Warn if `cell_methods` says that the values are sums, or hold for a part of each cell."""
    summed: list[int] = []
    partly_covered: list[int] = []
    # Remarks such as "(interval: 1 hour)" would look like entries.
    without_remarks = re.sub(r"\(.*?\)", " ", methods)
    for names, method, where, over in _METHOD.findall(without_remarks):
        axes = []
        for name in re.findall(r"[\w.-]+", names):
            axes += _axes_named(description, name)
        if method.lower() == "sum":
            summed += axes
        if where not in ("", "all_area_types") and over != "all_area_types":
            partly_covered += axes

    if summed:
        text = (
            f"The values are sums over their cells (cell_methods is {methods!r}), but are read as "
            'a density. Pass quantity="mass" (--quantity mass) to read each as its cell\'s amount, '
            'or quantity="density" if this is meant.'
        )
        description.caveats.append(Caveat(text, summed, ["quantity"]))
    elif partly_covered:
        text = (
            f"The values hold for only a part of each cell (cell_methods is {methods!r}), but are "
            "read as a density over all of it. Multiply them by that part's fraction, or pass "
            'quantity="density" (--quantity density) if this is meant.'
        )
        description.caveats.append(Caveat(text, partly_covered, ["quantity"]))


def _cell_widths(lattice: Lattice, d: int, count: int) -> np.ndarray:
    """Return the widths of the first `count` cells of a stored axis, in its measure."""
    if d not in lattice.kept:
        return np.ones(count)
    axis = lattice.axes[lattice.kept.index(d)]
    cells = axis.coordinates.cells(axis.first, axis.first + count)
    cells = np.clip(cells, axis.metric.low, axis.metric.high)
    return np.ptp(axis.metric.forward(cells, cells), axis=1)


def _out_of_proportion(sizes: Variable, stored_axes: Sequence[int], lattice: Lattice) -> bool:
    """Return whether stored sizes are out of proportion to the cells of the grid."""
    most_per_axis = round(_MOST_COMPARED ** (1 / len(stored_axes)))
    window = []
    computed = np.ones(())
    for d, length in zip(stored_axes, sizes.data.shape):
        span = lattice.layout.whole[d]
        # A selection across a seam runs on past the end of the stored axis.
        available = min(span.stop, length) - span.start
        count = min(available, most_per_axis)
        window.append(slice(span.start, span.start + count))
        computed = np.multiply.outer(computed, _cell_widths(lattice, d, count))

    packing = packing_of(sizes.attrs, sizes.data.dtype)
    stored = packing.decode(np.asarray(sizes.data[tuple(window)]))
    # NetCDF's default fill, which no attribute declares, is above 1e30.
    usable = (stored > 0) & (stored < 1e30) & (computed > 0)
    ratios = stored[usable] / computed[usable]
    return bool(len(ratios) and ratios.max() > _AREA_TOLERANCE * ratios.min())


def _read_measures(source: Source, description: Description, kind: str, name: str) -> None:
    """Warn if the areas or volumes in the variable `name` may not be those of the grid's cells."""
    sizes = source.neighbours.get(name) if source.neighbours else None
    dims = list(source.variable.dims or ())
    if (
        sizes is not None
        and sizes.data.dtype.kind in "iuf"
        and sizes.dims
        and set(sizes.dims) <= set(dims)
    ):
        axes = [dims.index(dim) for dim in sizes.dims]
        test = partial(_out_of_proportion, sizes, axes)
    else:
        # Where the sizes are in another file, coordinates are all that there is to go by.
        axes = [d for d in _axes_named(description, kind) if description.axes[d].positions is None]
        test = None
        description.notes.append(f"the cell_measures {name} are not there, and are not used")
    if axes:
        text = (
            f"The cells have the {kind} in {name} (cell_measures), which is not applied: sizes are "
            f'taken from the coordinates. Multiply the values by {name} and pass quantity="mass", '
            'or pass quantity="density" (--quantity density) if this is meant.'
        )
        description.caveats.append(Caveat(text, axes, ["quantity"], test=test))


def read(source: Source, description: Description) -> None:
    """Add a caveat for each sign that the values are not a density."""
    attrs = source.variable.attrs
    _read_methods(description, text_attribute(attrs, "cell_methods"))
    for kind, names in keyed_names(text_attribute(attrs, "cell_measures")).items():
        if kind in ("area", "volume") and names:
            _read_measures(source, description, kind, names[0])
    if "flag_meanings" in attrs and "units" not in attrs:
        text = (
            "The values are codes for classes (they have flag_meanings), but are read as a "
            'density. Make a mask of the classes that you want, or pass quantity="density" if this '
            "is meant."
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))

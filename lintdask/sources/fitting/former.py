"""Opening a field or a mask as the runs did whose records have no `match`.

Those copied the grid's options onto it. That serves no draw: it only tells that the source of such
a run is unchanged, and finds its mask again for `check`.
"""

from dataclasses import replace
from typing import Any

from ...domains.lattice.domain import Lattice
from ...fields.opened import Origin, OriginAxis
from ...options.records import GridOptions
from ...sampling.density import Density
from ..conventions.registry import describe
from ..description import Description
from ..formats.registry import open_source
from ..opening import settled

#: Among a field's recorded options: it has the coordinates of the grid.
BORROWED = "axes_of_the_grid"
#: The options that hold for an axis of any length, if it has no coordinates of its own.
_OF_THE_WHOLE = ("dims", "extent", "periodic", "measure")


def _by_axis(shared: list[OriginAxis | None], description: Description) -> dict[str, Any]:
    """Return the options that go by axis, given the grid's axis for each of the array's."""
    options: dict[str, Any] = {}
    for d, (theirs, meta) in enumerate(zip(shared, description.axes)):
        if theirs is None:
            continue
        same_size = theirs.size == description.reader.shape[d]
        for name, value in theirs.given.items():
            is_one_place = name == "sel" and not isinstance(value, slice)
            is_of_the_whole = meta.positions is None and name in _OF_THE_WHOLE
            if same_size or is_one_place or is_of_the_whole:
                options.setdefault(name, {})[d] = value
    if "dims" in options:
        options["dims"] = [options["dims"].get(d) for d in range(len(shared))]
    return options


def _from_origin(origin: Origin, description: Description) -> dict[str, Any]:
    """Return the options of a grid that apply to another array, by the axes that they share."""
    known = {axis.name: axis for axis in origin.axes}
    known |= {axis.given["dims"]: axis for axis in origin.axes if "dims" in axis.given}
    shared = [known.get(meta.name) for meta in description.axes]
    options = _by_axis(shared, description)

    # How the values lie in their cells carries over only to an array on the very same axes.
    sizes = tuple(None if axis is None else axis.size for axis in shared)
    if sizes == tuple(description.reader.shape):
        theirs = origin.options
        if description.placing is None:
            options |= {"affine": theirs.affine, "healpix": theirs.healpix}
        if theirs.quantity == "mass":
            options |= {"centering": "cell", "interpolation": "constant"}
        else:
            options |= {"centering": theirs.centering, "interpolation": theirs.interpolation}
    return {name: value for name, value in options.items() if value is not None}


def _inherited_options(
    part: Density, description: Description, own: GridOptions, beside: bool
) -> GridOptions:
    """Return a field's `own` options, with those of `part` that apply and do not contradict them.

    Only a variable that lies `beside` the grid's is interpolated as that is.
    """
    options = own.unopposed(_from_origin(part.origin, description) if part.origin else {})
    if not beside:
        options.pop("interpolation", None)
    if own.quantity == "mass":
        options.pop("centering", None)
        options.pop("interpolation", None)
    has_labels = description.reader.dtype.kind in "biu" and not description.packing.rescales
    if has_labels and not description.defaults.interpolation:
        options.setdefault("interpolation", "constant")
    return GridOptions(**options | own.given())


def _has_coordinates(description: Description) -> bool:
    stored = any(meta.positions is not None for meta in description.axes)
    return stored or any(given.keys() & {"coords", "extent"} for given in description.given)


def borrow_axes(grid: Density[Lattice], part: Density, description: Description) -> None:
    """If a grid has no coordinates, and has the shape of `part`, give it those of `part`."""
    own = grid.domain
    theirs = part.domain
    if not isinstance(theirs, Lattice) or own.shape != theirs.shape:
        return
    if own.is_mapped or _has_coordinates(description):
        return
    if grid.is_named and own.names != theirs.names:
        return
    # Between the pixels of a HEALPix map, which has uniforms to spare, nothing is interpolated.
    constant = own.constant or theirs.free > len(theirs.axes)
    axes = tuple(replace(axis, constant=constant, counted=False) for axis in theirs.axes)
    grid.options[BORROWED] = True
    grid.domain = replace(
        theirs, reader=own.reader, layout=own.layout, kept=own.kept, axes=axes, rules=own.rules
    )


def as_formerly(source: object, own: GridOptions, part: Density, beside: bool) -> Density[Lattice]:
    """Open a source for a density, or a variable that lies `beside` the density's own."""
    parent = part.origin.source if part.origin else None
    if beside and isinstance(parent, Density):  # It is selected from as that grid was.
        source = as_formerly(source, own, parent, beside)
        own = GridOptions()
    description = describe(open_source(source, own))
    description.caveats.clear()
    grid = settled(description, _inherited_options(part, description, own, beside), source)
    borrow_axes(grid, part, description)
    return grid

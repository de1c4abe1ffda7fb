"""Opening the fields and the mask of a draw, which a user may only have named."""

import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..domains.lattice.domain import Lattice
from ..domains.placed.domain import PlacedLattice
from ..errors import InputError, InputTypeError, LintdaskError, NotFoundError, SeveralVariablesError
from ..fields.catalogue import Catalogue
from ..fields.extras import Given
from ..fields.masks import Keep
from ..fields.shapes import Shape
from ..options.records import CatalogueOptions, Companion, GridOptions, SampleOptions
from ..sampling.density import Density, Origin
from ..storage.folder import Folder
from ..storage.locations import Location
from .conventions.registry import describe
from .description import Description
from .formats.registry import holder_of, open_source
from .opening import opened_boxes, settled
from .saved.box_store import are_boxes
from .source import Source

#: Among a field's recorded options: it has the coordinates of the grid.
_BORROWED = "axes_of_the_grid"
_RIVALS = {"isel": "sel", "sel": "isel", "coords": "extent", "extent": "coords"}
#: The options that hold for an axis of any length, if it has no coordinates of its own.
_OF_THE_WHOLE = ("dims", "extent", "periodic", "measure")


def _inherited(origin: Origin, description: Description) -> dict[str, Any]:
    """Return the options of a grid that apply to another array, by the axes that they share."""
    known = {name: (size, given) for name, size, given in origin.axes}
    known |= {given["dims"]: (size, given) for _, size, given in origin.axes if "dims" in given}
    options: dict[str, Any] = {}
    alike = True
    for d, (meta, length) in enumerate(zip(description.axes, description.reader.shape)):
        size, given = known.get(meta.name, (None, {}))
        alike &= size == length
        for name, value in given.items():
            one_place = name == "sel" and not isinstance(value, slice)
            if size == length or one_place or (meta.positions is None and name in _OF_THE_WHOLE):
                options.setdefault(name, {})[d] = value
    if "dims" in options:
        options["dims"] = [options["dims"].get(d) for d in range(len(description.axes))]
    theirs = origin.options
    if alike and description.placing is None:
        options |= {"affine": theirs.affine, "healpix": theirs.healpix}
    if alike and theirs.quantity == "mass":
        options |= {"centering": "cell", "interpolation": "constant"}
    elif alike:
        options |= {"centering": theirs.centering, "interpolation": theirs.interpolation}
    return {name: value for name, value in options.items() if value is not None}


def _on_axes_of(grid: Density, part: Density, description: Description) -> Density:
    """Give an array without coordinates those of the grid whose shape it has."""
    own, theirs = grid.domain, part.domain
    if not (isinstance(own, Lattice) and isinstance(theirs, Lattice)):
        return grid
    named = not all(name.startswith("dim_") for name in own.dims)
    placed = (
        isinstance(own, PlacedLattice)
        or any(meta.positions is not None for meta in description.axes)
        or any(given.keys() & {"coords", "extent"} for given in description.given)
    )
    if placed or own.shape != theirs.shape or (named and own.names != theirs.names):
        return grid
    constant = own.axes[0].constant or theirs.free > len(theirs.axes)
    axes = tuple(replace(axis, constant=constant, counted=False) for axis in theirs.axes)
    grid.options |= {_BORROWED: True}
    grid.domain = replace(
        theirs, reader=own.reader, layout=own.layout, kept=own.kept, axes=axes, rules=own.rules
    )
    return grid


def _settle(
    found: Source, source: object, own: GridOptions, part: Density, beside: bool
) -> Density:
    if are_boxes(found):
        return opened_boxes(found, own)
    description = describe(found)
    options = _inherited(part.origin, description) if part.origin else {}
    for name in own.given():
        options.pop(_RIVALS.get(name, ""), None)
    if not beside:
        options.pop("interpolation", None)
    if own.quantity == "mass":
        options.pop("centering", None)
        options.pop("interpolation", None)
    labels = description.reader.dtype.kind in "biu" and not description.packing.rescales
    if labels and not description.defaults.interpolation:
        options.setdefault("interpolation", "constant")
    grid = settled(description, GridOptions(**options | own.given()), source)
    return _on_axes_of(grid, part, description)


def reopened(path: str, recorded: Mapping[str, Any], part: Density) -> Density:
    """Open a mask with the options that a run has recorded of it."""
    options = GridOptions.checked({k: v for k, v in recorded.items() if k != _BORROWED})
    if are_boxes(found := open_source(path, options)):
        return opened_boxes(found, options)
    description = describe(found)
    grid = settled(description, options, path)
    return _on_axes_of(grid, part, description) if _BORROWED in recorded else grid


def _beside(name: str, own: GridOptions, part: Density) -> Density:
    """Open a variable of the group or file that a grid came from."""
    origin = part.origin
    if origin is not None and isinstance(origin.source, Density):  # It is a selection from a grid.
        whole = _beside(name, own, origin.source)
        return _settle(open_source(whole, GridOptions()), whole, GridOptions(), part, True)
    holder = None if origin is None else holder_of(origin.source, origin.options)
    if origin is None or holder is None:
        raise InputError(
            f"{name} is given by name, but {part.domain.label} was not opened from a group or file "
            f"that holds other variables. Give its grid, as in fields={{{name!r}: grid}} (--field "
            f"{name}=SOURCE)."
        )
    group = posixpath.dirname((origin.options.variable or "").rstrip("/"))
    variable = own.variable or (name if "/" in name else posixpath.join(group, name))
    own = replace(own, variable=variable, storage_options=origin.options.storage_options)
    return _settle(open_source(holder, own), holder, own, part, True)


def _opened(name: str, given: Companion, part: Density) -> Density:
    source, own = given.source, given.options
    if source is None:
        return _beside(name, own, part)
    try:
        found = open_source(source, own)
    except NotFoundError as error:
        with suppress(LintdaskError):  # A bare word may be a variable under another name.
            if isinstance(source, str) and "/" not in source:
                return _beside(source, own, part)
        raise error from None
    except SeveralVariablesError as error:
        try:  # Of several variables, the one with the column's name.
            found = open_source(source, own := replace(own, variable=name))
        except NotFoundError:
            raise InputError(
                f"for {name}, {error} A job file takes it as `variable`; in a Zarr store, "
                "add it to the path."
            ) from None
    return _settle(found, source, own, part, False)


def _for_each(name: str, given: Any, parts: Sequence[Density]) -> list[Density]:
    if isinstance(given, Density):
        return [given] * len(parts)
    if not isinstance(given, Companion) and not hasattr(given, "shape"):
        raise InputTypeError(
            f"{name} is a {type(given).__name__}, but must be a Grid, an array, a path or a "
            "function of the points."
        )
    companion = given if isinstance(given, Companion) else Companion(given)
    return [_opened(name, companion, part) for part in parts]


def open_keep(given: Any, parts: Sequence[Density]) -> Sequence[Keep]:
    """Return what a checked `keep` is for each of the `parts`; nothing if it is not given."""
    if given is None:
        return ()
    if isinstance(given, Companion) and str(given.source).lower().endswith((".geojson", ".json")):
        location = Location.of(given.source, given.options.storage_options)
        data = Folder(location.parent or location).get(location.name)
        if data is None:
            raise NotFoundError(f"there is no GeoJSON file at {location}. Check the path.")
        given = Shape.read(data, str(location))
    elif Shape.suits(given):
        given = Shape.of(given)
    if isinstance(given, Shape | str) or callable(given):
        return [given] * len(parts)
    return _for_each("keep", given, parts)


def open_catalogue(
    parts: Sequence[Density], options: SampleOptions, extra: CatalogueOptions, index: object = None
) -> Catalogue:
    fields: dict[str, Given] = {
        name: given if callable(given) else _for_each(name, given, parts)
        for name, given in (extra.fields or {}).items()
    }
    return Catalogue(
        parts, options, fields, extra.include or (), open_keep(extra.keep, parts), index
    )

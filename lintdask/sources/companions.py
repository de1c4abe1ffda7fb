"""Opening the fields and the mask of a draw, which a user may only have named."""

import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ..errors import InputError, InputTypeError, LintdaskError, NotFoundError, SeveralVariablesError
from ..fields.columns import Given
from ..fields.masks import Keep
from ..fields.matching import Space
from ..fields.roles import KEEP, Role
from ..fields.shapes import Shape
from ..options.convert import as_variable, typed_variable
from ..options.records import CatalogueOptions, Companion, GridOptions, SampleOptions, means_valid
from ..sampling.density import Density
from ..sampling.request import Request
from .conventions.registry import describe
from .formats.registry import holder_of, open_source, split_band
from .opening import opened_boxes, settled
from .saved.box_store import are_boxes
from .source import Source


class _Found(NamedTuple):
    """The array of a field or a mask."""

    array: Source
    #: What it was opened from, and with which options.
    source: object
    options: GridOptions
    #: Whether it lies in the group or file of the density's own array.
    beside: bool = False


def _found(source: object, options: GridOptions, beside: bool = False) -> _Found:
    return _Found(open_source(source, options), source, options, beside)


def _beside(name: str, own: GridOptions, part: Density) -> _Found:
    """Find a variable of the group or file that a grid came from."""
    origin = part.origin
    if origin is not None and isinstance(origin.source, Density):  # It is a selection from a grid.
        return _beside(name, own, origin.source)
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
    return _found(holder, own, beside=True)


def _with_band_as_option(given: Companion) -> Companion:
    """Return a companion whose path does not end in a band, as `people.tif:2` does."""
    path, band = split_band(given.source)
    if band is None:
        return given
    if given.options.variable not in (None, band):
        raise InputError(
            f"two bands are named: {band!r} in the path, and {given.options.variable!r} as an "
            "option. Give one."
        )
    variable = as_variable("variable", typed_variable(band))
    return Companion(path, replace(given.options, variable=variable))


def _find(name: str, given: Companion, part: Density) -> _Found:
    given = _with_band_as_option(given)
    source = given.source
    if source is None:
        return _beside(name, given.options, part)
    try:
        return _found(source, given.options)
    except NotFoundError as error:
        if isinstance(source, str) and "/" not in source:
            with suppress(LintdaskError):  # A bare word may be a variable under another name.
                return _beside(source, given.options, part)
        raise error from None
    except SeveralVariablesError as error:
        with suppress(NotFoundError):  # One of them may have the column's name.
            return _found(source, replace(given.options, variable=name))
        raise error from None


def _opened(role: Role, given: Companion, part: Density, parts: Sequence[Density]) -> Density:
    from .fitting.fit import fitted
    from .fitting.former import as_formerly

    # Boxes have no axes, so in a list they go by those of a grid.
    grids = [each for each in (part, *parts) if each.domain.axis_sizes or each.domain.is_mapped]
    with role.opening():
        array, source, options, beside = _find(role.column or "keep", given, part)
        if are_boxes(array):
            return opened_boxes(array, options)
        formerly = partial(as_formerly, source, options, part, beside)
        model = grids[0] if grids else part
        return fitted(
            describe(array), source, options, role, model, Space.of(part, parts), formerly
        )


def reopened(entry: Mapping[str, Any], part: Density, parts: Sequence[Density]) -> Density:
    """Open a mask from what a run has recorded of it."""
    from .fitting.former import BORROWED, borrow_axes

    path = entry["path"]
    recorded = entry["options"]
    options = GridOptions.checked({key: item for key, item in recorded.items() if key != BORROWED})
    if entry.get("fitted"):
        return _opened(KEEP, Companion(path, options), part, parts)
    found = open_source(path, options)
    if are_boxes(found):
        return opened_boxes(found, options)
    description = describe(found)
    grid = settled(description, options, path)
    if BORROWED in recorded:
        borrow_axes(grid, part, description)
    return grid


def _for_each(role: Role, given: Any, parts: Sequence[Density]) -> list[Density]:
    """Return the grid of a field for each density. A `Grid` is taken as it was opened."""
    if isinstance(given, Density):
        return [given] * len(parts)
    if not isinstance(given, Companion) and not hasattr(given, "shape"):
        raise InputTypeError(
            f"{role.column or role} is a {type(given).__name__}, but must be a Grid, an array, a "
            "path or a function of the points."
        )
    companion = given if isinstance(given, Companion) else Companion(given)
    return [_opened(role, companion, part, parts) for part in parts]


def open_keep(given: Any, parts: Sequence[Density]) -> Sequence[Keep]:
    """Return what a checked `keep` is for each of the `parts`; nothing if it is not given."""
    if given is None:
        return ()
    from .regions.registry import open_region

    given = open_region(given) or given
    if isinstance(given, Shape | str) or callable(given):
        return [given] * len(parts)
    try:
        return _for_each(KEEP, given, parts)
    except NotFoundError:
        if isinstance(given, Companion) and means_valid(given.source) and not given.options.given():
            return ["valid"] * len(parts)
        raise


def open_request(
    parts: Sequence[Density], options: SampleOptions, extra: CatalogueOptions, index: object = None
) -> Request:
    """Open the fields and the mask that `extra` names, and return the checked request."""
    fields: dict[str, Given] = {
        name: given if callable(given) else _for_each(Role(name), given, parts)
        for name, given in (extra.fields or {}).items()
    }
    keep = open_keep(extra.keep, parts)
    return Request(parts, options, fields, extra.include or (), keep, index)

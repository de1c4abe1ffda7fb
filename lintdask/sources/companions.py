"""Opening the fields and the mask of a draw, which a user may only have named."""

import posixpath
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..errors import InputError, InputTypeError, LintdaskError, NotFoundError, SeveralVariablesError
from ..fields.columns import Given
from ..fields.masks import Keep
from ..fields.shapes import Shape
from ..options.records import CatalogueOptions, Companion, GridOptions, SampleOptions
from ..sampling.density import Density
from ..sampling.request import Request
from .conventions.registry import describe
from .formats.registry import holder_of, open_source
from .inheriting import BORROWED, borrow_axes, inherited_options
from .opening import opened_boxes, settled
from .regions.registry import open_region
from .saved.box_store import are_boxes
from .source import Source


def _settle(
    found: Source, source: object, own: GridOptions, part: Density, *, beside: bool
) -> Density:
    """Return what was `found` in a source as a field of `part`; see `inherited_options`."""
    if are_boxes(found):
        return opened_boxes(found, own)
    description = describe(found)
    grid = settled(description, inherited_options(part, description, own, beside), source)
    borrow_axes(grid, part, description)
    return grid


def reopened(path: str, recorded: Mapping[str, Any], part: Density) -> Density:
    """Open a mask with the options that a run has recorded of it."""
    options = GridOptions.checked(
        {key: value for key, value in recorded.items() if key != BORROWED}
    )
    found = open_source(path, options)
    if are_boxes(found):
        return opened_boxes(found, options)
    description = describe(found)
    grid = settled(description, options, path)
    if BORROWED in recorded:
        borrow_axes(grid, part, description)
    return grid


def _beside(name: str, own: GridOptions, part: Density) -> Density:
    """Open a variable of the group or file that a grid came from."""
    origin = part.origin
    if origin is not None and isinstance(origin.source, Density):  # It is a selection from a grid.
        whole = _beside(name, own, origin.source)
        return _settle(open_source(whole, GridOptions()), whole, GridOptions(), part, beside=True)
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
    return _settle(open_source(holder, own), holder, own, part, beside=True)


def _named_like_the_column(name: str, given: Companion, part: Density, error: Exception) -> Density:
    """Of several variables in a source, open the one that has the column's name."""
    options = replace(given.options, variable=name)
    try:
        found = open_source(given.source, options)
    except NotFoundError:
        raise InputError(
            f"for {name}, {error} A job file takes it as `variable`; in a Zarr store, add it to "
            "the path."
        ) from None
    return _settle(found, given.source, options, part, beside=False)


def _opened(name: str, given: Companion, part: Density) -> Density:
    source = given.source
    if source is None:
        return _beside(name, given.options, part)
    try:
        found = open_source(source, given.options)
    except NotFoundError as error:
        if isinstance(source, str) and "/" not in source:
            with suppress(LintdaskError):  # A bare word may be a variable under another name.
                return _beside(source, given.options, part)
        raise error from None
    except SeveralVariablesError as error:
        return _named_like_the_column(name, given, part, error)
    return _settle(found, source, given.options, part, beside=False)


def _for_each(name: str, given: Any, parts: Sequence[Density]) -> list[Density]:
    """Return the grid of a field for each density, whose options it may take over."""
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
    given = open_region(given) or given
    if isinstance(given, Shape | str) or callable(given):
        return [given] * len(parts)
    return _for_each("keep", given, parts)


def open_request(
    parts: Sequence[Density], options: SampleOptions, extra: CatalogueOptions, index: object = None
) -> Request:
    """Open the fields and the mask that `extra` names, and return the checked request."""
    fields: dict[str, Given] = {
        name: given if callable(given) else _for_each(name, given, parts)
        for name, given in (extra.fields or {}).items()
    }
    keep = open_keep(extra.keep, parts)
    return Request(parts, options, fields, extra.include or (), keep, index)

"""Selecting in a field: the band that has its column's name, and what the grid has selected."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.matching import calendar_of
from ...ground.units import conversion, same_units
from ..assembly.dates import Clock
from ..assembly.selection import by_value
from ..assembly.stored_axis import StoredAxis
from ..description import AxisMetadata
from .draft import Draft
from .frame import Frame, GridAxis


def select_own_band(draft: Draft, column: str | None) -> None:
    """Of bands or other labels, take the one that is called like the column."""
    for d in list(draft.remaining):
        meta = draft.metas[d]
        if column is not None and not draft.is_spoken_for(d) and column in (meta.labels or ()):
            assert meta.labels is not None
            draft.select(d, meta.labels.index(column), f"{meta.name} {column}, by its name")


def _clock(meta: AxisMetadata) -> Clock | None:
    has_dates = " since " in (meta.units or "")
    return Clock(meta.name, str(meta.units), meta.calendar) if has_dates else None


def _in_terms_of(own: AxisMetadata, theirs: AxisMetadata, number: float) -> Any:
    """Return a coordinate of the grid's as the field would have it: as a number, or a date."""
    same_calendar = calendar_of(own.calendar) == calendar_of(theirs.calendar)
    if same_calendar and same_units(own.units, theirs.units):
        return number
    own_clock = _clock(own)
    their_clock = _clock(theirs)
    if own_clock and their_clock:
        if same_calendar:
            return float(own_clock.converted(np.array(number), their_clock))
        date = their_clock.spell(number)
        return date if "T" in date else f"{date}T00:00:00"
    factor = conversion(theirs.units, own.units)
    if factor == 1:
        raise InputError(
            f"it has {own.name} in {own.units!r}, but the grid was selected in {theirs.units!r}. "
            f"Select its own value with sel (--sel {own.name}=VALUE)."
        )
    return number * factor


def _index_of(axis: StoredAxis, wanted: object) -> int | None:
    """Return the index of the one value that `sel` would find, if there is just one."""
    with suppress(InputError):
        found = by_value(axis, wanted).indices
        return int(found[0]) if len(found) == 1 else None
    return None


def _follow(draft: Draft, d: int, axis: GridAxis) -> None:
    """Select an axis at the coordinate at which the grid has selected it away."""
    step = axis.steps[min(axis.steps)]
    index = step.taken.start % (step.axis.lap or step.axis.size)
    own = draft.stored_axis(d)
    theirs = step.with_options()
    if theirs.meta.labels is not None and theirs.given is None:
        wanted = shown = theirs.meta.labels[index]
    else:
        number = float(theirs.positions[index])
        own.positions  # noqa: B018  Reading NumPy's dates gives the axis its units.
        wanted = _in_terms_of(own.meta, theirs.meta, number)
        clock = _clock(theirs.meta)
        shown = clock.spell(number) if clock else f"{number:.10g}"
        if own.meta.labels is not None:
            wanted = shown

    found = _index_of(own, wanted)
    # A month may be stamped at its start in one source, and in its middle in another.
    typed = step.axis.given.get("sel")
    if found is None and typed is not None and not step.axis.in_indices and _clock(theirs.meta):
        found = _index_of(own, typed) if isinstance(typed, str | slice) else None
    name = own.meta.name
    if found is None:
        raise InputError(
            f"the grid is selected at {axis.name}={shown}, but it has no value there. Choose "
            f"one of its own with isel (--isel {name}=0) or sel."
        )
    draft.select(d, found, f"{name} at {shown}, as the grid")


def follow_selection(draft: Draft, frame: Frame) -> None:
    """Select each axis with coordinates that the grid has selected away."""
    for d in list(draft.remaining):
        meta = draft.metas[d]
        axis = draft.partners.get(d) or frame.axis_named(meta.name)
        if axis is None or axis.own is not None or d in draft.placed or draft.is_spoken_for(d):
            continue
        step = axis.steps[min(axis.steps)]
        # An only band is not the grid's only band, and one value is no choice among several.
        had_no_choice = step.axis.size == 1
        if meta.is_channel and (had_no_choice or draft.shape[d] == 1):
            continue
        if draft.shape[d] == 1 and (
            had_no_choice or step.axis.in_indices or not draft.has_places(d)
        ):
            continue
        _follow(draft, d, axis)


def follow_names(draft: Draft, frame: Frame) -> None:
    """Rename the axes that the grid has renamed."""
    for d in draft.remaining:
        meta = draft.metas[d]
        axis = frame.axis_named(meta.name)
        is_renamed = axis is not None and axis.given("dims") is not None
        if axis is not None and is_renamed and meta.name not in frame.space.names:
            meta.name = axis.name

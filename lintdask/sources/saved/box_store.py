"""Knowing saved boxes again. `BoxSet.saved_form` says what is stored."""

from dataclasses import replace
from typing import Any, NamedTuple

from ...domains.boxes.domain import ATTRIBUTE, FORMAT
from ...errors import InputError
from ...options.convert import EveryAxis
from ...options.records import GridOptions
from ..source import Source

_SAVED_OPTIONS = ("dims", "chunks", "quantity", "missing", "negative")
#: The options that may be given too, as they say nothing of the values' shape.
_FURTHER_OPTIONS = ("variable", "storage_options", "index")


class SavedBoxes(NamedTuple):
    """What lies beside the array of the corners."""

    mins: Any
    maxs: Any
    #: Those that were saved, overridden by those that are given.
    options: GridOptions
    #: See `Density.refinement`.
    refinement: dict[str, Any]


def are_boxes(source: Source) -> bool:
    """Return whether an array holds the corners of saved boxes, and came with its group."""
    return ATTRIBUTE in source.variable.attrs and source.neighbours is not None


def _require_for_boxes(given: GridOptions, label: str) -> None:
    unsuited = given.given().keys() - {*_SAVED_OPTIONS, *_FURTHER_OPTIONS}
    if unsuited:
        raise InputError(
            f"{label} holds boxes, which have no grid of values for {min(unsuited)} to apply to. "
            "Leave it out; to draw from a part of them, pass keep (--keep)."
        )
    if not isinstance(given.chunks, EveryAxis | None):
        raise InputError(f"{label} holds boxes, so chunks is one number: the boxes in a chunk.")


def saved_boxes(source: Source, given: GridOptions) -> SavedBoxes:
    """Check a source that `are_boxes`, and the options that it is opened with."""
    saved = source.variable.attrs[ATTRIBUTE]
    label = source.reader.label
    if not isinstance(saved, dict) or not saved.keys() >= {"format", *_SAVED_OPTIONS}:
        raise InputError(f"the attribute {ATTRIBUTE} of {label} is damaged. Save the boxes again.")
    if saved["format"] != FORMAT:
        raise InputError(
            f"{label} holds boxes of format {saved['format']}, but this lintdask reads format "
            f"{FORMAT}. Upgrade lintdask."
        )
    _require_for_boxes(given, label)

    assert source.neighbours is not None
    mins = source.neighbours.get("mins")
    maxs = source.neighbours.get("maxs")
    if mins is None or maxs is None:
        raise InputError(f"the mins or the maxs beside {label} are gone. Save the boxes again.")
    options = GridOptions.checked({name: saved[name] for name in _SAVED_OPTIONS})
    refinement = {name: saved[name] for name in ("error", "evaluations") if name in saved}
    return SavedBoxes(mins.data, maxs.data, replace(options, **given.given()), refinement)

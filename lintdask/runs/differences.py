"""How a request differs from the run that is at its target, in words for the user."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from ..fields.opened import columns_of
from ..ground.digests import as_text
from ..runtime.versions import library_versions, release
from ..sampling.pipeline import Ready
from ..sampling.request import Request
from .record import Record, sampling_options, sources_of

_Source = Mapping[str, Any]


def _shown(value: object) -> str:
    return json.dumps(value).replace("null", "not set")


def _changes(old: Mapping[str, Any], new: Mapping[str, Any], what: str = "") -> Iterator[str]:
    """Yield a phrase for each entry that differs. They are entries of `what`, if that is given."""
    about = f"for {what}, " if what else ""
    for name in sorted({*old, *new}):
        if old.get(name) != new.get(name):
            yield f"{about}{name} was {_shown(old.get(name))} and is now {_shown(new.get(name))}"


def option_changes(record: Record, request: Request, seed: int | None) -> list[str]:
    """Name the options that differ from the record's. No seed means the record's."""
    old = {**record.options, "seed": record.seed}
    new = {**sampling_options(request.options), "seed": record.seed if seed is None else seed}
    old["the list of further columns"] = [entry["name"] for entry in record.extras]
    new["the list of further columns"] = [column.name for column in request.columns]
    # Two masks can be compared only once the new one has been read.
    if record.keep and not request.masks:
        old["keep"] = record.keep[0]["source"]
    if request.masks and not record.keep:
        new["keep"] = "given"
    return list(_changes(old, new))


def is_plainly_same(record: Record, request: Request) -> bool:
    """Return whether the stores' listings show that nothing has changed, without reading values."""
    now = [
        [part.listing() for part in request.parts],
        [mask.listing() for mask in request.masks],
        *(column.listings() for column in request.columns),
    ]
    recorded = [record.sources, record.keep, *(each.get("sources", []) for each in record.extras)]
    then = [[source["listing"] for source in sources] for sources in recorded]
    if now != then or any(None in listings for listings in now):
        return False
    # A listing does not cover the reference system.
    pairs = zip(record.sources, request.parts)
    return all(source.get("crs") in (None, part.domain.crs) for source, part in pairs)


def comparable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a source's recorded options with `variable` as text, as earlier runs all have it."""
    return {name: str(value) if name == "variable" else value for name, value in options.items()}


def _how_it_was_opened(source: _Source) -> dict[str, Any]:
    where = {name: source.get(name) for name in ("source", "shape", "chunks")}
    return where | comparable(source.get("options", {}))


def _reasons(old: _Source, new: _Source, what: str = "") -> list[str]:
    """Name why the fingerprints of two sources differ, as far as their records show."""
    named = list(_changes(_how_it_was_opened(old), _how_it_was_opened(new), what))
    source = f"{what} ({new['source']})" if what else f"the grid {new['source']}"
    return named or [f"the values or coordinates of {source} have changed"]


class Changes(NamedTuple):
    """How the inputs of a request differ from a record's."""

    #: Phrases for what the user has changed.
    made: list[str]
    #: The fields and masks that are the same, but that lintdask has since come to lay otherwise.
    relaid: list[str]


def _differ(old: _Source, new: _Source) -> bool:
    return old["fingerprint"] != new["fingerprint"] or old.get("crs") != new.get("crs")


def _heading(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return a column's entry without what follows from its sources and from the plan."""
    return {key: value for key, value in entry.items() if key not in ("sources", "value")}


def _note_change(
    changes: Changes, old: _Source, new: _Source, what: str, was_source: Callable[[_Source], bool]
) -> None:
    if not _differ(old, new):
        return
    if "match" not in old and was_source(old):
        changes.relaid.append(what)
    else:
        changes.made.extend(_reasons(old, new, what))


def _column_and_mask_changes(record: Record, ready: Ready) -> Changes:
    request = ready.request
    changes = Changes([], [])
    for old, mask, pending in zip(record.keep, ready.masks, request.masks):
        _note_change(changes, old, mask.record(), "keep", pending.was_source)
    headings: list[str] = []
    for old, (new, _), column in zip(record.extras, ready.columns, request.columns):
        what = f"the column {old['name']}"
        for part, pair in enumerate(zip(old.get("sources", []), new.get("sources", []))):
            _note_change(changes, *pair, what, partial(column.was_source, part=part))
        if what not in changes.relaid:  # Otherwise its type may differ as a matter of course.
            headings += _changes(_heading(old), _heading(new), what)
    made = dict.fromkeys([*headings, *changes.made])
    return Changes(list(made), list(dict.fromkeys(changes.relaid)))


def source_changes(record: Record, ready: Ready) -> Changes:
    """Name how the densities, fields and masks differ from the record's. A copy does not."""
    of_densities = _density_changes(record, ready)
    # With other densities, the fields differ as a matter of course.
    return Changes(of_densities, []) if of_densities else _column_and_mask_changes(record, ready)


def _density_changes(record: Record, ready: Ready) -> list[str]:
    parts = ready.request.parts
    if len(parts) != len(record.sources):
        return [f"it was drawn from {len(record.sources)} grids or sets of boxes, not {len(parts)}"]
    changes = list(_changes({"columns": record.columns}, {"columns": columns_of(parts)}))
    for old, new, masses in zip(record.sources, sources_of(ready), ready.inputs.masses):
        if "crs" in old and "crs" in new:
            changes += _changes({"crs": old["crs"]}, {"crs": new["crs"]})
        if old["fingerprint"] not in map(as_text, masses.fingerprints()):
            changes += _reasons(old, new)
    return changes


def release_changes(record: Record) -> list[str]:
    """Name the versions that differ, if this installation would draw other points."""
    if record.signature == release(record.options["qmc"], record.options["shuffle"]).signature:
        return []
    versions = ", ".join(_changes(record.versions, library_versions()))
    return [f"this installation would draw other points ({versions or 'another build'})"]

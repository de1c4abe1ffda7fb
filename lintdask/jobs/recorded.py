"""From a run's record back to how its points were drawn."""

from collections.abc import Sequence
from typing import Any

from ..checks.method import Method
from ..errors import LintdaskError
from ..fields.masks import Keep
from ..fields.shapes import Shape
from ..runs.stored import StoredRun
from ..sampling.density import Density
from ..sources.companions import open_keep, reopened


def _keep(run: StoredRun, entry: dict[str, Any], part: Density) -> Keep | None:
    if entry["kind"] == "valid":
        return "valid"
    if entry["kind"] == "geometry":
        data = run.mask_object(f"{entry['fingerprint']}.wkb")
        return None if data is None else Shape.from_wkb(data)
    try:
        return reopened(entry["path"], entry["options"], part) if "path" in entry else None
    except LintdaskError:
        return None


def method_of(run: StoredRun | None, parts: Sequence[Density], keep: object) -> Method:
    """Return how the points of a run were drawn. A `keep` that is given replaces the recorded."""
    given = open_keep(keep, parts)
    if run is None:
        return Method(given)
    rounded, entries = run.record.options.get("counts") == "rounded", run.record.keep
    if given or not entries:
        return Method(given, None, rounded)
    found = [_keep(run, entry, part) for entry, part in zip(entries, parts)]
    if len(usable := [each for each in found if each is not None]) < len(parts):
        return Method((), entries[0]["source"], rounded)
    return Method(usable, None, rounded)

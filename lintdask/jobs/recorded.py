"""From a run's record back to how its points were drawn."""

from collections.abc import Sequence
from typing import Any

from ..checks.method import Method
from ..errors import InputError, LintdaskError
from ..fields.masks import Keep
from ..fields.shapes import Shape
from ..options.records import GridOptions
from ..runs.stored import StoredRun
from ..sampling.density import Density
from ..sources.companions import open_keep, reopened
from ..sources.opening import source_density
from ..storage.locations import Location


def _recorded_options(run: StoredRun, name: str, given: GridOptions) -> dict[str, Any]:
    """Return those of the options of a run's one grid that the `given` ones leave standing."""
    sources = run.record.sources
    if len(sources) != 1:
        return {}
    if "selected_from" in sources[0]["options"]:
        if not given.given():
            raise InputError(
                f"{name} was drawn from a selection of a selection. Give its options as flags."
            )
        return {}
    recorded = given.unopposed(sources[0]["options"])
    if given.coords is None and " numbers>" in str(recorded.get("coords")):
        raise InputError(f"the coords of {name} were too long to record. Give them with --coords.")
    return recorded


def grid_of(run: StoredRun, name: str, path: str, given: GridOptions) -> Density:
    """Open the grid at `path` as it was for the run of that `name`, but for the `given` options."""
    recorded = _recorded_options(run, name, given)
    try:
        return source_density(path, GridOptions.checked(recorded | given.given()))
    except LintdaskError:
        if not recorded or run.record.sources[0]["source"].startswith(str(Location.of(path))):
            raise
    # It is another store, which the recorded options do not fit.
    return source_density(path, given)


def _keep(
    run: StoredRun, entry: dict[str, Any], part: Density, parts: Sequence[Density]
) -> Keep | None:
    """Return the mask that a record's entry stands for, or None if it cannot be had."""
    if entry["kind"] == "valid":
        return "valid"
    if entry["kind"] == "geometry":
        data = run.mask_object(f"{entry['fingerprint']}.wkb")
        return None if data is None else Shape.from_wkb(data, entry.get("crs"))
    try:
        return reopened(entry, part, parts) if "path" in entry else None
    except LintdaskError:
        return None


def method_of(run: StoredRun | None, parts: Sequence[Density], keep: object) -> Method:
    """Return how the points of a run were drawn. A `keep` that is given replaces the recorded."""
    given = open_keep(keep, parts)
    if run is None:
        return Method(given)
    rounded = run.record.options.get("counts") == "rounded"
    entries = run.record.keep
    if given or not entries:
        return Method(given, rounded=rounded)
    found = [_keep(run, entry, part, parts) for entry, part in zip(entries, parts)]
    usable = [each for each in found if each is not None]
    if len(usable) < len(parts):
        return Method(unknown_keep=entries[0]["source"], rounded=rounded)
    return Method(usable, rounded=rounded)

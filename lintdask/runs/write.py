"""Writing a run, or what is missing of one."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Literal, NamedTuple

from ..errors import InputError, RunError, TargetError
from ..progress import log
from ..runtime import waves
from ..runtime.blocks import DrawGraph
from ..runtime.budget import Budget
from ..runtime.cluster import capacity, require_lintdask_everywhere
from ..runtime.versions import Release, release, require_same
from ..sampling.pipeline import Ready, ready_for
from ..sampling.plan import Plan
from ..sampling.request import Request
from ..storage.folder import Folder
from ..storage.locations import Location, overlap, require_apart
from ..wording import format_bytes
from . import differences
from .containers import Format, format_for
from .filling import fill_run
from .record import Record, new_record
from .stored import StoredRun

Status = Literal["written", "resumed", "unchanged"]


@dataclass(frozen=True)
class Run:
    """A complete run, and what one call did to bring it about."""

    #: The path or URL, without credentials.
    target: str
    n: int
    seed: int
    #: ``"unchanged"`` if the run was complete already.
    status: Status
    blocks: int
    blocks_written: int
    #: The stored record.
    record: dict[str, Any] = field(repr=False)


def _outcome(run: StoredRun, status: Status, written: int = 0) -> Run:
    record = run.record
    return Run(
        str(run.folder), record.n, record.seed, status, record.blocks, written, record.as_dict()
    )


def _is_thinned_otherwise(record: Record, request: Request) -> bool:
    """Return whether a mask was multiplied into the grid only then, or is so only now."""
    was_multiplied = record.thinning is None and any(each["kind"] == "grid" for each in record.keep)
    return was_multiplied != bool(request.multipliers)


class _Found:
    """What was at a target when it was looked at."""

    def __init__(self, folder: Folder, request: Request) -> None:
        self.run = StoredRun.find(folder)
        self._request = request

    @cached_property
    def is_whole(self) -> bool:
        return self.run is not None and self.run.is_whole()

    @cached_property
    def is_plainly_done(self) -> bool:
        if self.run is None or not self.is_whole:
            return False
        return differences.is_plainly_same(self.run.record, self._request)


class _Work(NamedTuple):
    """A run that has blocks to be drawn."""

    #: With the record that it has until it is finished.
    run: StoredRun
    plan: Plan
    draw: DrawGraph
    #: Whether the target has the plan already.
    plan_is_stored: bool
    #: Whether it goes on with the blocks that are at the target.
    resuming: bool = False


class Writer:
    """Brings one target to hold the sample that a request describes."""

    def __init__(
        self,
        request: Request,
        ready: Callable[[], Ready],
        seed: int | None,
        target: Location,
        overwrite: bool,
    ) -> None:
        """`ready` makes the request ready, once. It is called only if values must be read."""
        self._request = request
        self._ready = ready
        self._seed = seed
        self._folder = Folder(target)
        self._format = format_for(target)
        self._overwrite = overwrite
        self._format.require_libraries()
        if request.has_geometry and self._format.name != "parquet":
            raise InputError(
                f"the column geometry is only for Parquet. End the target {target} in .parquet, or "
                "leave geometry out of include."
            )
        _require_inputs_outside(target, request)
        self._found = self._look()

    def _refuse(self, changes: list[str], existing: StoredRun) -> None:
        if changes:
            state = "a finished" if existing.record.complete else "an unfinished"
            raise TargetError(
                f"{self._folder} holds {state} run that differs from this one: "
                f"{'; '.join(changes)}. Repeat that run as it was, choose another target, or "
                "replace it with overwrite=True (--overwrite)."
            )

    def _look(self) -> _Found:
        """Find the run at the target, and refuse what differs in more than its values."""
        folder = self._folder
        found = _Found(folder, self._request)
        run = found.run
        if run is None:
            if folder.is_file() or folder.names():
                raise TargetError(
                    f"{folder} exists and is not a lintdask run, so it is never replaced. Choose "
                    "another target, or remove it yourself."
                )
        elif run.format is not self._format:
            raise TargetError(
                f"{folder} holds a {run.format.name} run. End its name in .{run.format.name}."
            )
        elif not self._overwrite:
            self._refuse(differences.option_changes(run.record, self._request, self._seed), run)
        return found

    @property
    def _continued(self) -> StoredRun | None:
        """The run at the target, unless this one starts afresh."""
        return None if self._overwrite else self._found.run

    def status(self) -> str:
        """Say what is at the target now."""
        existing = self._found.run
        if existing is None:
            return "new"
        if self._overwrite:
            return "to be replaced"
        state = "complete" if self._found.is_whole else "to be resumed"
        recorded = [differences.comparable(source["options"]) for source in existing.record.sources]
        if recorded == [differences.comparable(part.options) for part in self._request.parts]:
            return state
        return f"{state}, but from other grid options, and likely to be refused"

    @property
    def is_plainly_done(self) -> bool:
        """Whether the run is whole and its grids untouched. This needs no cluster."""
        return not self._overwrite and self._found.is_plainly_done

    # ---- Making every check, before anything is written ----

    def _split(self, seed: int | None) -> Plan:
        return self._ready().split(replace(self._request.options, seed=seed))

    def _graph(self, run: StoredRun, plan: Plan) -> DrawGraph:
        require_lintdask_everywhere()
        return DrawGraph(self._ready().order(plan, run.record.block_rows))

    def _new_work(self, plan: Plan) -> _Work:
        run = StoredRun(self._folder, new_record(self._ready(), plan, self._format.name))
        return _Work(run, plan, self._graph(run, plan), plan_is_stored=False)

    def _work_afresh(self, plan: Plan, what: str) -> _Work:
        log.warning(
            "%s was begun by an earlier lintdask, which dealt otherwise with %s. It is drawn "
            "afresh, from its recorded seed.",
            self._folder,
            what,
        )
        return self._new_work(plan)

    def _resumed_work(self, existing: StoredRun) -> _Work:
        record = existing.record
        self._refuse(differences.release_changes(record), existing)
        if record.is_narrowed_otherwise or _is_thinned_otherwise(record, self._request):
            return self._work_afresh(self._split(record.seed), "keep")
        stored = existing.plan()
        # Such a plan may have been made with proposals that would be narrowed now.
        is_early = record.thinning is not None and "narrowed" not in record.thinning
        plan = stored
        # Without a plan, the last attempt ended between storing the record and the split.
        if plan is None or (is_early and not record.complete):
            plan = self._split(record.seed)
        if not record.has_plan(plan):
            if is_early:
                return self._work_afresh(plan, "keep")
            self._refuse(["its split is lost, and this NumPy draws another"], existing)
        unfinished = replace(existing, record=replace(record, complete=False))
        draw = self._graph(unfinished, plan)
        return _Work(unfinished, plan, draw, plan_is_stored=stored is not None, resuming=True)

    def _work(self) -> _Work | None:
        """Return what is left to do, if anything is."""
        existing = self._continued
        if existing is None:
            return self._new_work(self._split(self._seed))
        if self.is_plainly_done:
            return None
        changes = differences.source_changes(existing.record, self._ready())
        self._refuse(changes.made, existing)
        relaid = " and ".join(changes.relaid)
        if not self._found.is_whole:
            if relaid:
                return self._work_afresh(self._split(existing.record.seed), relaid)
            return self._resumed_work(existing)
        if relaid:
            log.warning(
                "%s was drawn by an earlier lintdask, which matched %s to the grid otherwise. To "
                "draw it again, pass overwrite=True (--overwrite).",
                self._folder,
                relaid,
            )
        return None

    def _require_means(self, draw: DrawGraph) -> None:
        """Refuse work that the disk or the workers could not finish."""
        if self._continued is None:
            _require_space(self._folder, draw.blocks.number * draw.block_bytes)
        # If the masses were known already, no worker has had to answer yet.
        old = self._found.run
        if (self._overwrite and old is not None) or not capacity().threads:
            waves.run_once(
                "probe", _require_able, release(), draw.settings.budget, self._format, old
            )

    # ---- Writing ----

    def _unchanged(self) -> Run:
        assert self._found.run is not None
        return _outcome(self._found.run, "unchanged")

    def write(self) -> Run:
        """Write what is missing of the run."""
        work = self._work()
        if work is None:
            return self._unchanged()
        self._require_means(work.draw)
        with self._folder.locked():
            if StoredRun.find(self._folder) != self._found.run:
                # Another process has begun or finished while the masses were computed.
                self._found = self._look()
                work = self._work()
            return self._unchanged() if work is None else self._carry_out(work)

    def _carry_out(self, work: _Work) -> Run:
        work.run.begin(self._found.run, afresh=not work.resuming)
        if not work.plan_is_stored:
            masks = self._ready().masks
            objects = {name: data for mask in masks for name, data in mask.objects().items()}
            work.run.store_plan(work.plan, objects)
        finished, written = fill_run(work.run, work.draw, work.resuming)
        return _outcome(finished, "resumed" if work.resuming else "written", written)


def _require_able(client: Release, budget: Budget, form: Format, old: StoredRun | None) -> None:
    """On a worker: show that it could write the run."""
    require_same(client)
    budget.on_this_worker()
    form.require_libraries()
    if old is not None:
        old.require_own("another run took over")


def _require_inputs_outside(target: Location, request: Request) -> None:
    require_apart(target, (path for each in request.inputs for path in each.domain.paths))
    for part in request.parts:
        index = part.open_index(request.index) or part.index
        if index is not None and overlap(str(target), str(index.location)):
            raise InputError(
                f"the index {index.location} overlaps the target. Put it beside {target}."
            )


def _require_space(folder: Folder, need: int) -> None:
    """Refuse a new local run that cannot fit, before it fills the disk or replaces another."""
    if not folder.location.local:
        return
    path = folder.location.url
    while not os.path.exists(path):
        path = os.path.dirname(path)
    free = shutil.disk_usage(path).free
    if need > free + sum(folder.sizes().values()):
        raise RunError(
            f"the points need {format_bytes(need)}, but the disk of {folder} has only "
            f"{format_bytes(free)} of free space. Free some, draw fewer, or use float32."
        )


def write_run(request: Request, target: Location, overwrite: bool) -> Run:
    """Write the one run of a request."""
    ready = cache(partial(ready_for, request))
    run = Writer(request, ready, request.options.seed, target, overwrite).write()
    if run.status == "unchanged":
        log.info("%s is already complete; there is nothing to do.", run.target)
    return run

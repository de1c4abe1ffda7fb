"""Writing a run, or what is missing of one."""

import os
import shutil
import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from dask.utils import format_bytes

from ..errors import InputError, RunError, TargetError
from ..fields.catalogue import Catalogue
from ..progress import log, stage
from ..runtime.batches import store_blocks
from ..runtime.blocks import Draw
from ..runtime.budget import Budget
from ..runtime.cluster import capacity, require_lintdask_everywhere, run_tasks
from ..runtime.graph import Graph, new_name
from ..runtime.versions import Release, release, require_same
from ..sampling.density import require_apart
from ..sampling.index import MassIndex
from ..sampling.plan import Plan
from ..storage.folder import Folder
from ..storage.locations import Location, overlap
from . import record as records
from .containers import Format, format_for
from .stored import BLOCK, StoredRun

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


def _outcome(run: StoredRun, status: Status, written: int) -> Run:
    record = run.record
    return Run(
        str(run.folder), record.n, record.seed, status, record.blocks, written, record.as_dict()
    )


class Writer:
    """Brings one target to hold the sample that some options describe."""

    def __init__(
        self, catalogue: Catalogue, seed: int | None, target: Location, overwrite: bool
    ) -> None:
        self._catalogue, self._options = catalogue, replace(catalogue.options, seed=seed)
        self._folder, self._format, self._overwrite = Folder(target), format_for(target), overwrite
        self._format.require_libraries()
        if catalogue.columns.has_geometry and self._format.name != "parquet":
            raise InputError(
                f"the column geometry is only for Parquet. End the target {target} in .parquet, or "
                "leave geometry out of include."
            )
        require_apart(target, [each.domain for each in catalogue.inputs])
        for part in catalogue.parts:
            _require_index_outside(target, part.open_index(catalogue.index) or part.index)
        self._look()

    def _refuse(self, changes: list[str], existing: StoredRun) -> None:
        if changes:
            state = "a finished" if existing.record.complete else "an unfinished"
            raise TargetError(
                f"{self._folder} holds {state} run that differs from this one: "
                f"{'; '.join(changes)}. Repeat that run as it was, choose another target, or "
                "replace it with overwrite=True (--overwrite)."
            )

    def _look(self) -> None:
        """Find the run at the target, and refuse what differs in more than its values."""
        folder = self._folder
        found = StoredRun.find(folder)
        if found is None and (folder.is_file() or folder.names()):
            raise TargetError(
                f"{folder} exists and is not a lintdask run, so it is never replaced. Choose "
                "another target, or remove it yourself."
            )
        if found is not None and found.format is not self._format:
            raise TargetError(
                f"{folder} holds a {found.format.name} run. End its name in .{found.format.name}."
            )
        if found is not None and not self._overwrite:
            self._refuse(
                records.option_changes(found.record, self._catalogue, self._options), found
            )
        self._existing = found
        for name in ("_is_whole", "is_plainly_done"):
            vars(self).pop(name, None)

    @cached_property
    def _is_whole(self) -> bool:
        return self._existing is not None and self._existing.is_whole()

    def status(self) -> str:
        """Say what is at the target now."""
        if (existing := self._existing) is None:
            return "new"
        if self._overwrite:
            return "to be replaced"
        state = "complete" if self._is_whole else "to be resumed"
        recorded = [source["options"] for source in existing.record.sources]
        same = recorded == [part.options for part in self._catalogue.parts]
        return state if same else f"{state}, but from other grid options, and likely to be refused"

    @cached_property
    def is_plainly_done(self) -> bool:
        """Whether the run is whole and its grids untouched. This needs no cluster."""
        existing = None if self._overwrite else self._existing
        return bool(
            existing
            and self._is_whole
            and records.is_plainly_same(existing.record, self._catalogue)
        )

    def prepare(self) -> tuple[StoredRun, Plan | None]:
        """Make every check, and write nothing. There is no plan if nothing is left to do."""
        existing, catalogue = None if self._overwrite else self._existing, self._catalogue
        if existing is not None and self.is_plainly_done:
            return existing, None
        self._has_split = False
        if existing is None:
            new = catalogue.plan(self._options)
            record = records.new_record(catalogue, self._options, new, self._format.name)
            return StoredRun(self._folder, record), new
        record = existing.record
        self._refuse(records.source_changes(record, catalogue), existing)
        if self._is_whole:
            return existing, None
        self._refuse(records.release_changes(record), existing)
        plan = existing.plan()
        self._has_split = plan is not None
        if plan is None:  # The last attempt ended between storing the record and the split.
            plan = catalogue.plan(replace(self._options, seed=record.seed))
            lost = ["its split is lost, and this NumPy draws another"]
            self._refuse([] if record.has_plan(plan) else lost, existing)
            plan = replace(plan, block_rows=record.block_rows)
        return replace(existing, record=replace(record, complete=False)), plan

    def write(self) -> Run:
        run, plan = self.prepare()
        if plan is None:
            return _outcome(run, "unchanged", 0)
        require_lintdask_everywhere()
        draw = self._catalogue.draw(plan)
        if self._overwrite or self._existing is None:
            _require_space(self._folder, plan.blocks * draw.block_bytes)
        if (self._overwrite and self._existing is not None) or not capacity().threads:
            self._probe_workers(draw)
        with self._folder.locked():
            if StoredRun.find(self._folder) != self._existing:
                # Another process has begun or finished while the masses were computed.
                self._look()
                run, plan = self.prepare()
                if plan is None:
                    return _outcome(run, "unchanged", 0)
                draw = self._catalogue.draw(plan)
            masks = {k: v for each in self._catalogue.ready_masks for k, v in each.objects.items()}
            run.begin(None if self._has_split else plan, masks, self._existing, self._overwrite)
            return _fill(run, draw, resuming=self._existing is not None and not self._overwrite)

    def _probe_workers(self, draw: Draw) -> None:
        """Have a worker answer before the target is touched: with kept masses, none has had to."""
        key, needs = (
            new_name("probe"),
            (release(), draw.settings.budget, self._format, self._existing),
        )
        run_tasks(1, lambda graph, _: graph.output(key, _require_able, *needs), lambda _: None)


def _require_able(client: Release, budget: Budget, form: Format, old: StoredRun | None) -> None:
    """On a worker: show that it could write the run."""
    require_same(client)
    budget.on_this_worker()
    form.require_libraries()
    if old is not None:
        old.require_own("another run took over")


def _drop_damaged(run: StoredRun, table: np.ndarray) -> None:
    """Read the blocks that an earlier attempt wrote, and strike out those that have changed."""
    written, name = np.flatnonzero(table["size"]), new_name("verify")
    threads = max(capacity().threads, 1)
    size = int(np.clip(len(written) // (4 * threads), 1, max(16, threads // 16)))

    def add(graph: Graph, i: int) -> None:
        blocks = written[i * size : (i + 1) * size]
        graph.output((name, i), run.damaged, blocks.tolist(), table["checksum"][blocks].tolist())

    with stage("verify", len(written), "blocks") as advance:

        def take(found: tuple[int, list[int]]) -> None:
            table["size"][found[1]] = 0
            advance(found[0])

        run_tasks(-(-len(written) // size), add, take)


def _fill(run: StoredRun, draw: Draw, resuming: bool) -> Run:
    plan = draw.plan
    table = run.claimed() if resuming else np.zeros(plan.blocks, BLOCK)
    if table["size"].any():
        _drop_damaged(run, table)
    missing = np.flatnonzero(table["size"] == 0)
    if resuming:
        log.info("Resuming %s: %d of %d blocks are missing.", run.folder, len(missing), len(table))
    rows = len(missing) * plan.block_rows
    rows -= plan.blocks * plan.block_rows - plan.n if plan.blocks - 1 in missing else 0
    with stage("draw", rows, "points") as advance:

        def take(stored: tuple[range, np.ndarray]) -> None:
            blocks = stored[0]
            table[blocks.start : blocks.stop] = stored[1]
            advance(plan.rows(blocks[-1])[1] - plan.rows(blocks[0])[0])

        store_blocks(draw, missing, partial(run.write_blocks, uuid.uuid4().hex[:8]), take)
    return _outcome(run.finish(table), "resumed" if resuming else "written", len(missing))


def _require_index_outside(target: Location, index: MassIndex | None) -> None:
    if index is not None and overlap(str(target), str(index.location)):
        raise InputError(f"the index {index.location} overlaps the target. Put it beside {target}.")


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


def write_run(catalogue: Catalogue, target: Location, overwrite: bool) -> Run:
    run = Writer(catalogue, catalogue.options.seed, target, overwrite).write()
    if run.status == "unchanged":
        log.info("%s is already complete; there is nothing to do.", run.target)
    return run

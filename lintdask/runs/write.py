"""Writing a run, or what is missing of one."""

import os
import shutil
import uuid
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from dask.utils import format_bytes

from ..errors import InputError, RunError, TargetError
from ..options.records import SampleOptions
from ..progress import log, stage
from ..sampling.batches import store_blocks
from ..sampling.blocks import Draw, plan_draw
from ..sampling.budget import Budget
from ..sampling.cluster import capacity, require_lintdask_everywhere, run_tasks
from ..sampling.density import Density, masses_when_needed, require_apart, require_drawable
from ..sampling.graph import Graph, new_name
from ..sampling.index import MassIndex
from ..sampling.masses import Masses, list_inputs, stamps
from ..sampling.plan import Plan
from ..sampling.versions import Release, release, require_same
from ..storage.folder import Folder
from ..storage.locations import Location, overlap
from . import record as records
from .formats import Format, format_for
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
        str(run.folder), record.n, record.seed, status, record.blocks, written, asdict(record)
    )


class Writer:
    """Brings one target to hold the sample that some options describe."""

    def __init__(
        self,
        parts: Sequence[Density],
        options: SampleOptions,
        target: Location,
        overwrite: bool,
        masses: Callable[[], list[Masses]],
    ) -> None:
        """`masses` gives the parts' masses. It is called only if they are needed."""
        self._parts, self._options, self._overwrite = parts, options, overwrite
        self._folder, self._format, self._masses = Folder(target), format_for(target), masses
        require_drawable(parts, options)
        self._format.require_libraries()
        require_apart(target, [part.domain for part in parts])
        for part in parts:
            _require_index_outside(target, part.index)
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
            self._refuse(records.option_changes(found.record, self._options), found)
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
        same = recorded == [part.options for part in self._parts]
        return state if same else f"{state}, but from other grid options, and likely to be refused"

    @cached_property
    def is_plainly_done(self) -> bool:
        """Whether the run is whole and its grid untouched. This needs no cluster."""
        existing = None if self._overwrite else self._existing
        if existing is None or not self._is_whole:
            return False
        now = [
            records.listing_digest(part, stamps(list_inputs(part.domain))) for part in self._parts
        ]
        sources = existing.record.sources
        same_system = (s.get("crs") in (None, p.domain.crs) for s, p in zip(sources, self._parts))
        return None not in now and now == [s["listing"] for s in sources] and all(same_system)

    def prepare(self) -> tuple[StoredRun, Plan | None]:
        """Make every check, and write nothing. There is no plan if nothing is left to do."""
        existing = None if self._overwrite else self._existing
        if existing is not None and self.is_plainly_done:
            return existing, None
        all_masses, self._has_split = self._masses(), False
        if existing is None:
            with stage("split", 1, "plan") as advance:
                plan = plan_draw(all_masses, self._options)
                record = records.new_record(
                    self._parts, all_masses, self._options, plan, self._format.name
                )
                advance(1)
            return StoredRun(self._folder, record), plan
        record = existing.record
        self._refuse(records.source_changes(record, self._parts, all_masses), existing)
        if self._is_whole:
            return existing, None
        self._refuse(records.release_changes(record), existing)
        shares = existing.split()
        self._has_split = shares is not None
        if shares is None:  # The last attempt ended between storing the record and the split.
            shares = plan_draw(all_masses, replace(self._options, seed=record.seed)).shares
            lost = records.digest_split(shares) != record.split
            self._refuse(["its split is lost, and this NumPy draws another"] * lost, existing)
        plan = record.plan(shares)
        return replace(existing, record=replace(record, complete=False)), plan

    def write(self) -> Run:
        run, plan = self.prepare()
        if plan is None:
            return _outcome(run, "unchanged", 0)
        require_lintdask_everywhere()
        draw = Draw(self._masses(), plan)
        if self._overwrite or self._existing is None:
            _require_space(self._folder, plan)
        if (self._overwrite and self._existing is not None) or not capacity().threads:
            self._probe_workers(draw)
        with self._folder.locked():
            if StoredRun.find(self._folder) != self._existing:
                # Another process has begun or finished while the masses were computed.
                self._look()
                run, plan = self.prepare()
                if plan is None:
                    return _outcome(run, "unchanged", 0)
                draw = Draw(self._masses(), plan)
            there = self._existing is not None
            run.begin(None if self._has_split else plan.shares, there, there and self._overwrite)
            return _fill(run, draw, resuming=there and not self._overwrite)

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


def _require_space(folder: Folder, plan: Plan) -> None:
    """Refuse a new local run that cannot fit, before it fills the disk or replaces another."""
    if not folder.location.local:
        return
    path = folder.location.url
    while not os.path.exists(path):
        path = os.path.dirname(path)
    need, free = plan.blocks * plan.block_bytes, shutil.disk_usage(path).free
    if need > free + sum(folder.sizes().values()):
        raise RunError(
            f"the points need {format_bytes(need)}, but the disk of {folder} has only "
            f"{format_bytes(free)} of free space. Free some, draw fewer, or use float32."
        )


def write_run(
    parts: Sequence[Density],
    options: SampleOptions,
    target: Location,
    overwrite: bool,
    index: object = None,
) -> Run:
    """Write one run, with the masses from `index` in place of the parts' own if it is given."""
    _require_index_outside(target, parts[0].open_index(index))
    run = Writer(parts, options, target, overwrite, masses_when_needed(parts, index)).write()
    if run.status == "unchanged":
        log.info("%s is already complete; there is nothing to do.", run.target)
    return run

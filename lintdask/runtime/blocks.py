"""The graph of a draw: which tasks make each block of rows."""

import operator
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np

from ..errors import InputError
from ..options.records import SampleOptions
from ..sampling.filling import TASK_PIECE, TASK_SHARE, DrawSettings
from ..sampling.masses import Masses, relative_masses
from ..sampling.plan import Plan, Thinning, make_plan
from ..sampling.shuffle import Shuffle
from ..sampling.stages import PLAIN, Stages
from .budget import require_room
from .chunk_tasks import TaskInputs, chunk_cost
from .cluster import is_distributed
from .drawing import LOADED, PIECES, coordinates_of, draw_rows, join, load_chunks
from .graph import Graph, TaskRef, new_name
from .reuse import Buffers
from .versions import release

#: A lazy array holds a task for each block, at about a kilobyte each.
MAX_LAZY_BLOCKS = 2**21
_MAX_TASKS_PER_BLOCK = 1024
_PROPOSALS_PER_TASK = 2**24

#: A function and its arguments.
Call = tuple[Any, ...]


def plan_draw(all_masses: Sequence[Masses], options: SampleOptions) -> Plan:
    return make_plan(options, len(all_masses[0].domain.dims), *relative_masses(all_masses))


def _located(all_masses: Sequence[Masses], plan: Plan, limits: np.ndarray | None) -> np.ndarray:
    shares, chunks = np.zeros(len(plan.shares), TASK_SHARE), plan.shares["chunk"]
    for name in plan.shares.dtype.names or ():
        shares[name] = plan.shares[name]
    firsts = np.cumsum([0, *(masses.domain.count for masses in all_masses)])
    shares["row"], shares["domain"] = plan.starts[:-1], firsts.searchsorted(chunks, "right") - 1
    shares["local"] = chunks - firsts[shares["domain"]]
    for name in ("mass", "checksum"):
        shares[name] = np.concatenate([masses.rows[name] for masses in all_masses])[chunks]
    proposals = plan.proposals
    own = proposals.shares["chunk"].searchsorted(chunks)
    shares["first_proposal"], shares["proposals"] = (
        proposals.starts[own],
        proposals.shares["count"][own],
    )
    if limits is not None:
        shares["floor"], shares["ceiling"] = limits[chunks].T
    return shares


def _located_pieces(thinning: Thinning) -> np.ndarray:
    pieces, cuts = np.zeros(len(thinning.pieces), TASK_PIECE), thinning.cuts(thinning.proposals)
    pieces["passed"], pieces["kept"] = thinning.pieces["passed"], thinning.pieces["kept"]
    pieces["row"] = np.cumsum(pieces["kept"], dtype=np.int64) - pieces["kept"]
    pieces["first_proposal"], pieces["proposals"] = cuts[:-1], np.diff(cuts)
    return pieces[pieces["kept"] > 0]


class Draw:
    """Adds the blocks of one plan to graphs. Plain, quasi-random and shuffled draws all use it."""

    def __init__(
        self,
        all_masses: Sequence[Masses],
        plan: Plan,
        stages: Stages = PLAIN,
        limits: np.ndarray | None = None,
    ) -> None:
        """`limits` are the least and the most of the masks in each chunk.

        With them and a plan of proposals, a row only says whether its proposal passes.
        """
        domains, marking = [masses.domain for masses in all_masses], limits is not None
        marking &= plan.thinning is None
        self.plan, self._shares = plan, _located(all_masses, plan, limits)
        self._pieces = None if plan.thinning is None else _located_pieces(plan.thinning)
        self._names = {kind: new_name(kind) for kind in ("draw", "load", "chunk")}
        dtypes = [plan.dtype, *(stages.columns.dtypes if stages.columns else ())]
        buffers = Buffers(1, ["bool"]) if marking else Buffers(plan.k, dtypes)
        row_bytes = plan.k * np.dtype(plan.dtype).itemsize
        self.block_bytes = plan.block_rows * (row_bytes + stages.needs.row_bytes)
        #: The work of making a block, in bytes of plain points.
        self.block_work = self.block_bytes
        if stages.masks:
            self.block_work += 2 * plan.block_rows * row_bytes * plan.proposals.n // max(plan.n, 1)
        self.settings = DrawSettings(
            self._names["draw"],
            tuple(domain.for_workers() for domain in domains),
            plan.proposals.n,
            plan.proposals.seed,
            plan.dtype,
            plan.qmc,
            plan.rounded,
            stages,
            marking,
            release(plan.qmc),
            require_room(domains, self.block_bytes, plan.blocks, stages.needs),
            buffers,
        )
        self._inputs = [TaskInputs(masses.domain, masses.listings) for masses in all_masses]
        self._needs_input = np.zeros(len(plan.shares), bool)
        for part, inputs in enumerate(self._inputs):
            own = self._shares["domain"] == part
            self._needs_input[own] = inputs.needed(self._shares["local"][own])
        #: The work of reading one chunk, in values.
        self.chunk_cost = max(map(chunk_cost, domains)) + stages.needs.values
        self.in_graph = any(domain.in_graph for domain in domains)
        # A block is made by several tasks only if its reading outweighs the copy that joins them.
        reading = min(max(8 * plan.block_rows, 2**21), 2**24) * len(buffers.dtypes)
        #: The most chunks that a task reads for one block.
        self.per_task = max(reading // self.chunk_cost, self.settings.budget.ahead, 1)
        self.shuffle = Shuffle(plan, buffers, self._in_order) if plan.shuffle and plan.n else None

    @cached_property
    def _loaded_apart(self) -> tuple[np.ndarray, np.ndarray]:
        """The shares whose chunks have tasks of their own, and for each share its place among them.

        They are those that feed several blocks; and from a network, those of blocks that have
        too few chunks to fetch ahead.
        """
        starts, rows, ahead = self.plan.starts, self.plan.block_rows, self.settings.budget.ahead
        first = starts[:-1] // rows
        # Between processes, a stored chunk is read a second time as quickly as it is sent.
        stored = all(domain.inputs[0][0].paths for domain in self.settings.domains)
        apart = (starts[1:] - 1) // rows - first > (stored and is_distributed())
        if ahead > 1:
            apart |= first.searchsorted(first, "right") - first.searchsorted(first) < ahead
        return np.flatnonzero(apart), np.where(apart, np.cumsum(apart) - 1, -1)

    def _chunk(self, graph: Graph, place: int) -> TaskRef:
        size = max(self.settings.budget.ahead, 1)
        group, which = divmod(place, size)
        if (key := (self._names["load"], group)) not in graph:
            shares = self._loaded_apart[0][group * size : (group + 1) * size]
            settings = graph.shared(self.settings)
            graph.task(
                key, load_chunks, settings, self._shares[shares], *self._supplies(graph, shares)
            )
        return graph.task((self._names["chunk"], place), operator.getitem, TaskRef(key), which)

    def _supplies(self, graph: Graph, shares: np.ndarray, apart: bool = False) -> Call:
        """Return the slots and the values that a task must bring along for some shares."""
        places = self._loaded_apart[1][shares] if apart else np.full(len(shares), -1)
        given: dict[tuple[int, int], Any] = {}
        for i in np.flatnonzero((places >= 0) | self._needs_input[shares]).tolist():
            if places[i] >= 0:
                given[i, LOADED] = self._chunk(graph, int(places[i]))
                continue
            part, local = self._shares[["domain", "local"]][shares[i]].tolist()
            inputs = self._inputs[part].task_input(graph, local, verified=True)
            given.update({(i, j): each for j, each in enumerate(inputs)})
        return list(given), *given.values()

    def _pieces_of(self, begin: int, end: int) -> np.ndarray:
        assert self._pieces is not None
        starts = self._piece_starts
        return self._pieces[starts.searchsorted(begin, "right") - 1 : starts.searchsorted(end)]

    @cached_property
    def _piece_starts(self) -> np.ndarray:
        return np.empty(0) if self._pieces is None else self._pieces["row"].copy()

    def arguments(self, graph: Graph, rows: range, apart: bool) -> Call:
        """Return what `draw_blocks` takes after the settings, to make some `rows`.

        With `apart`, a chunk that feeds several blocks is loaded by another task.
        """
        shares, starts = self.plan.shares_of(rows.start, rows.stop), self.plan.starts
        slots, *values = self._supplies(graph, np.arange(shares.start, shares.stop), apart)
        for i, share in enumerate(() if self._pieces is None else shares):
            slots.append((i, PIECES))
            values.append(
                self._pieces_of(max(starts[share], rows.start), min(starts[share + 1], rows.stop))
            )
        return self._shares[shares.start : shares.stop], rows, slots, *values

    def _rows(self, graph: Graph, begin: int, end: int, apart: bool = True) -> Call:
        rows = range(begin, end, end - begin)
        return draw_rows, graph.shared(self.settings), *self.arguments(graph, rows, apart)

    def cuts(self, block: int, chunks: int) -> list[int]:
        """Return the rows that cut a block into parts of so many `chunks`, or few proposals."""
        begin, end = self.plan.rows(block)
        shares = self.plan.shares_of(begin, end)
        if not self.in_graph:
            chunks = max(chunks, -(-len(shares) // _MAX_TASKS_PER_BLOCK))
        cuts = self.plan.starts[shares[chunks::chunks]].tolist()
        if self._pieces is not None:
            pieces = self._pieces_of(begin, end)
            work = np.cumsum(pieces["proposals"])
            stage = work // max(_PROPOSALS_PER_TASK, work[-1] // _MAX_TASKS_PER_BLOCK)
            cuts = sorted({*cuts, *pieces["row"][1:][np.diff(stage) > 0].tolist()})
        return [begin, *cuts, end]

    def parts(self, graph: Graph, cuts: Sequence[int], apart: bool = True) -> list[TaskRef]:
        """Add tasks that each draw the rows from one of the `cuts` to the next."""
        name = self._names["draw"]
        return [graph.task((name, a), *self._rows(graph, a, b, apart)) for a, b in pairwise(cuts)]

    def _in_order(self, graph: Graph, block: int) -> Call:
        if len(cuts := self.cuts(block, self.per_task)) > 2:
            return join, graph.shared(self.settings), *self.parts(graph, cuts)
        return self._rows(graph, cuts[0], cuts[1])

    def calls(self, graph: Graph) -> list[Call]:
        """Return the call that makes each block, for lazy arrays."""
        plan = self.plan
        if plan.blocks > MAX_LAZY_BLOCKS:
            raise InputError(
                f"{plan.n:,} points make {plan.blocks:,} blocks, but a lazy array holds at most "
                f"{MAX_LAZY_BLOCKS:,}. Pass a larger block_rows, or use write_samples, which has "
                "no such limit."
            )
        if (shuffle := self.shuffle) is None:
            return [self._in_order(graph, block) for block in range(plan.blocks)]
        settings = graph.shared(self.settings)
        return [(join, settings, *shuffle.parts(graph, block)) for block in range(plan.blocks)]

    def array(self) -> da.Array:
        """Return all the points as one lazy array."""
        plan, graph, name = self.plan, Graph(), new_name("points")
        for block, call in enumerate(self.calls(graph)):
            graph.task((name, block, 0), coordinates_of, *call)
        rows = [end - begin for begin, end in map(plan.rows, range(plan.blocks))]
        return graph.array(name, rows, plan.k, plan.dtype, in_place=True)

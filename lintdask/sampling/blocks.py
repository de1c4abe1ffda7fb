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
from .budget import require_room
from .chunk_tasks import TaskInputs, chunk_cost
from .cluster import is_distributed
from .drawing import LOADED, TASK_SHARE, DrawSettings, draw_rows, join, load_chunks
from .graph import Graph, TaskRef, new_name
from .masses import Masses, relative_masses
from .plan import Plan, make_plan
from .shuffle import Shuffle
from .versions import release

#: A lazy array holds a task for each block, at about a kilobyte each.
MAX_LAZY_BLOCKS = 2**21
_MAX_TASKS_PER_BLOCK = 1024

#: A function and its arguments.
Call = tuple[Any, ...]


def plan_draw(all_masses: Sequence[Masses], options: SampleOptions) -> Plan:
    return make_plan(options, len(all_masses[0].domain.dims), *relative_masses(all_masses))


def _located(all_masses: Sequence[Masses], plan: Plan) -> np.ndarray:
    shares = np.zeros(len(plan.shares), TASK_SHARE)
    for name in plan.shares.dtype.names or ():
        shares[name] = plan.shares[name]
    firsts = np.cumsum([0, *(masses.domain.count for masses in all_masses)])
    shares["row"], shares["domain"] = (
        plan.starts[:-1],
        firsts.searchsorted(shares["chunk"], "right") - 1,
    )
    shares["local"] = shares["chunk"] - firsts[shares["domain"]]
    for name in ("mass", "checksum"):
        shares[name] = np.concatenate([masses.rows[name] for masses in all_masses])[shares["chunk"]]
    return shares


class Draw:
    """Adds the blocks of one plan to graphs. Plain, quasi-random and shuffled draws all use it."""

    def __init__(self, all_masses: Sequence[Masses], plan: Plan) -> None:
        domains = [masses.domain for masses in all_masses]
        self.plan, self._shares = plan, _located(all_masses, plan)
        self._names = {kind: new_name(kind) for kind in ("draw", "load", "chunk")}
        self.settings = DrawSettings(
            self._names["draw"],
            tuple(domain.for_workers() for domain in domains),
            plan.n,
            plan.seed,
            plan.dtype,
            plan.qmc,
            release(plan.qmc),
            require_room(domains, plan.block_bytes, plan.blocks),
        )
        self._inputs = [TaskInputs(masses.domain, masses.listings) for masses in all_masses]
        self._needs_input = np.zeros(len(plan.shares), bool)
        for part, inputs in enumerate(self._inputs):
            own = self._shares["domain"] == part
            self._needs_input[own] = inputs.needed(self._shares["local"][own])
        #: The work of reading one chunk, in values.
        self.chunk_cost = max(map(chunk_cost, domains))
        self.in_graph = any(domain.in_graph for domain in domains)
        # A block is made by several tasks only if its reading outweighs the copy that joins them.
        reading = min(max(8 * plan.block_rows, 2**21), 2**24)
        #: The most chunks that a task reads for one block.
        self.per_task = max(reading // self.chunk_cost, self.settings.budget.ahead, 1)
        self.shuffle = Shuffle(plan, self._in_order) if plan.shuffle and plan.n else None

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

    def arguments(self, graph: Graph, rows: range, apart: bool) -> Call:
        """Return what `draw_blocks` takes after the settings, to make some `rows`.

        With `apart`, a chunk that feeds several blocks is loaded by another task.
        """
        shares = self.plan.shares_of(rows.start, rows.stop)
        numbers = np.arange(shares.start, shares.stop)
        return (
            self._shares[shares.start : shares.stop],
            rows,
            *self._supplies(graph, numbers, apart),
        )

    def _rows(self, graph: Graph, begin: int, end: int, apart: bool = True) -> Call:
        rows = range(begin, end, end - begin)
        return draw_rows, graph.shared(self.settings), *self.arguments(graph, rows, apart)

    def chunks_of(self, block: int) -> int:
        return len(self.plan.shares_of(*self.plan.rows(block)))

    def parts(self, graph: Graph, block: int, chunks: int, apart: bool = True) -> list[TaskRef]:
        """Add tasks that each draw the part of a block that comes from so many `chunks`."""
        begin, end = self.plan.rows(block)
        shares, name = self.plan.shares_of(begin, end), self._names["draw"]
        if not self.in_graph:
            chunks = max(chunks, -(-len(shares) // _MAX_TASKS_PER_BLOCK))
        cuts = pairwise([begin, *self.plan.starts[shares[chunks::chunks]].tolist(), end])
        return [graph.task((name, low), *self._rows(graph, low, high, apart)) for low, high in cuts]

    def _in_order(self, graph: Graph, block: int) -> Call:
        if self.chunks_of(block) > self.per_task:
            return join, graph.shared(self.settings), *self.parts(graph, block, self.per_task)
        return self._rows(graph, *self.plan.rows(block))

    def array(self) -> da.Array:
        """Return all the points as one lazy array."""
        plan, graph, name = self.plan, Graph(), new_name("points")
        if plan.blocks > MAX_LAZY_BLOCKS:
            raise InputError(
                f"{plan.n:,} points make {plan.blocks:,} blocks, but a lazy array holds at most "
                f"{MAX_LAZY_BLOCKS:,}. Pass a larger block_rows, or use write_samples, which has "
                "no such limit."
            )
        for block in range(plan.blocks):
            if self.shuffle is None:
                graph.task((name, block, 0), *self._in_order(graph, block))
            else:
                graph.task(
                    (name, block, 0),
                    join,
                    graph.shared(self.settings),
                    *self.shuffle.parts(graph, block),
                )
        rows = [end - begin for begin, end in map(plan.rows, range(plan.blocks))]
        return graph.array(name, rows, plan.k, plan.dtype, in_place=True)

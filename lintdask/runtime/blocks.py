"""The graph of a draw: which tasks make each block of rows."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .budget import require_room
from .buffers import Buffers
from .chunk_tasks import TaskInputs, chunk_cost
from .cluster import is_distributed
from .drawing import FEED, DrawSettings, DrawTask, Feeds, JoinTask, Supply, make_rows
from .graph import Graph, TaskRef, new_name, record
from .kept import KeptChunks
from .rows import Order, meeting
from .shuffling import ShuffleGraph

_MOST_TASKS_PER_BLOCK = 1024
#: A task asks masks about so many points, unless a block would then have too many tasks.
_TRIES_PER_TASK = 2**24
#: One task reads so many values for each row of its block;
_VALUES_A_ROW = 8
#: but enough to be worth a task, and so few that a sparse draw is spread over the workers.
_FEWEST_VALUES = 2**21
_MOST_VALUES = 2**24


def _feeds(order: Order) -> np.ndarray:
    """Return a `FEED` for each chunk that has rows."""
    chunks, firsts = np.unique(order.stretches["chunk"], return_index=True)
    feeds = np.zeros(len(chunks), FEED)
    feeds["row"] = order.stretches["row"][firsts]
    feeds["count"] = np.diff(feeds["row"], append=order.blocks.n)
    feeds["chunk"] = chunks
    first_chunks = np.cumsum([0, *(masses.domain.count for masses in order.masses)])
    feeds["part"] = first_chunks.searchsorted(chunks, "right") - 1
    feeds["local"] = chunks - first_chunks[feeds["part"]]
    for name in ("mass", "checksum"):
        feeds[name] = np.concatenate([masses.rows[name] for masses in order.masses])[chunks]
    return feeds


class DrawGraph:
    """Adds the tasks of one order to graphs. It refuses an order that the workers cannot hold."""

    def __init__(self, order: Order) -> None:
        self.blocks = order.blocks
        self._stretches = order.stretches
        self._stretch_starts = np.ascontiguousarray(order.stretches["row"])
        self._feeds = _feeds(order)
        #: The first row of each feed.
        self.feed_starts = np.ascontiguousarray(self._feeds["row"])
        self._names = {kind: new_name(kind) for kind in ("draw", "load", "chunk")}

        domains = [masses.domain for masses in order.masses]
        #: Whether chunks travel in the graph, and so are in memory from the start of their task.
        self.in_graph = any(domain.in_graph for domain in domains)
        self.block_bytes = self.blocks.rows * (order.point_bytes + order.needs.row_bytes)
        budget = require_room(domains, self.block_bytes, self.blocks.number, order.needs)
        if order.routes is not None and is_distributed():
            budget = replace(budget, room=0)  # A shuffle's packets fill whatever memory there is.
        self.settings = DrawSettings(
            name=self._names["draw"],
            domains=tuple(domain.for_workers() for domain in domains),
            filler=order.filler,
            release=order.release,
            budget=budget,
            buffers=Buffers(order.k, order.dtypes),
        )

        self._inputs = []
        self._needs_inputs = np.zeros(len(self._feeds), bool)
        room = budget.room
        for part, masses in enumerate(order.masses):
            own = self._feeds["part"] == part
            chunks = self._feeds["local"][own]
            kept = KeptChunks(masses.domain, masses.listings, chunks, room, recalls=True)
            room -= kept.nbytes
            inputs = TaskInputs(masses.domain, masses.listings, kept)
            self._inputs.append(inputs)
            self._needs_inputs[own] = inputs.needed(chunks)

        self._tries = int(order.stretches["tries"].sum())
        tries_per_block = self.blocks.rows * self._tries // max(self.blocks.n, 1)
        #: The work of making a block, in bytes of plain points. A try costs as much as two points.
        self.block_work = self.block_bytes + 2 * order.point_bytes * tries_per_block
        #: The work of reading one chunk, in values.
        self.chunk_cost = max(map(chunk_cost, domains)) + order.needs.values
        # A block is made by several tasks only if its reading outweighs the copy that joins them.
        for_each_array = min(max(_VALUES_A_ROW * self.blocks.rows, _FEWEST_VALUES), _MOST_VALUES)
        reading = for_each_array * len(order.dtypes)
        #: The most chunks that a task reads for one block.
        self.per_task = max(reading // self.chunk_cost, self.settings.budget.ahead, 1)

        self.shuffle = None
        if order.routes is not None:
            self.shuffle = ShuffleGraph(order.routes, self.settings.buffers, self.blocks.n)

    # ---- Getting the chunks to a task ----

    @cached_property
    def _loaded_apart(self) -> np.ndarray:
        """The feeds whose chunks are loaded by tasks of their own, in a lazy array."""
        first_block = self.feed_starts // self.blocks.rows
        last_block = (self.feed_starts + self._feeds["count"] - 1) // self.blocks.rows
        blocks_fed = last_block - first_block + 1
        # Between processes, reading a stored chunk again is as quick as sending it.
        stored = all(domain.inputs[0][0].paths for domain in self.settings.domains)
        limit = 2 if stored and is_distributed() else 1
        apart = blocks_fed > limit

        # From a network, a block with few chunks would have none to fetch ahead.
        ahead = self.settings.budget.ahead
        if ahead > 1:
            ends = first_block.searchsorted(first_block, "right")
            apart |= ends - first_block.searchsorted(first_block) < ahead
        return np.flatnonzero(apart)

    def _loaded_chunk(self, graph: Graph, place: int) -> TaskRef:
        """Add the tasks that give one of the chunks that are loaded apart."""
        size = max(self.settings.budget.ahead, 1)
        group, which = divmod(place, size)
        key = (self._names["load"], group)
        if key not in graph:
            feeds = self._feeds_record(graph, self._loaded_apart[group * size : (group + 1) * size])
            graph.task(key, Feeds.load_all, feeds, graph.shared(self.settings))
        return graph.task((self._names["chunk"], place), operator.getitem, TaskRef(key), which)

    def _feeds_record(self, graph: Graph, numbers: np.ndarray, apart: bool = False) -> Any:
        """Return the `Feeds` of a task. With `apart`, other tasks load some of the chunks."""
        supplies = []
        needs_inputs = self._needs_inputs[numbers]
        if apart:
            first, end = self._loaded_apart.searchsorted([numbers[0], numbers[-1] + 1]).tolist()
            positions = numbers.searchsorted(self._loaded_apart[first:end]).tolist()
            for place, position in enumerate(positions, first):
                loaded = self._loaded_chunk(graph, place)
                supplies.append(record(Supply, position=position, loaded=loaded))
            needs_inputs[positions] = False
        entries = self._feeds[numbers]
        for position in np.flatnonzero(needs_inputs).tolist():
            feed = entries[position]
            inputs = self._inputs[feed["part"]].task_input(graph, int(feed["local"]), verified=True)
            supplies.append(record(Supply, position=position, inputs=inputs))
        return record(Feeds, entries=entries, supplies=supplies)

    # ---- The tasks of rows and blocks ----

    def draw_task(self, graph: Graph, rows: range, block_rows: int, apart: bool) -> Any:
        """Return the `DrawTask` for some rows."""
        feeds = meeting(self.feed_starts, rows)
        return record(
            DrawTask,
            begin=rows.start,
            end=rows.stop,
            block_rows=block_rows,
            feeds=self._feeds_record(graph, np.arange(feeds.start, feeds.stop), apart),
            stretches=self._stretches[meeting(self._stretch_starts, rows)],
        )

    def cuts(self, block: int, chunks: int) -> list[int]:
        """Return the rows that cut a block into sections of so many `chunks`, or of few tries."""
        rows = self.blocks.span(block)
        starts = self.feed_starts[meeting(self.feed_starts, rows)]
        if not self.in_graph:
            chunks = max(chunks, math.ceil(len(starts) / _MOST_TASKS_PER_BLOCK))
        cuts = set(starts[chunks::chunks].tolist())
        if self._tries:
            stretches = self._stretches[meeting(self._stretch_starts, rows)]
            tried = np.cumsum(stretches["tries"])
            task = tried // max(_TRIES_PER_TASK, tried[-1] // _MOST_TASKS_PER_BLOCK)
            cuts.update(stretches["row"][1:][np.diff(task) > 0].tolist())
        return [rows.start, *sorted(cuts), rows.stop]

    def sections(self, graph: Graph, cuts: Sequence[int], apart: bool) -> list[TaskRef]:
        """Add tasks that each draw the rows from one of the `cuts` to the next."""
        found = []
        for begin, end in pairwise(cuts):
            task = self.draw_task(graph, range(begin, end), end - begin, apart)
            key = (self._names["draw"], begin)
            found.append(graph.task(key, make_rows, graph.shared(self.settings), task))
        return found

    def _unshuffled_task(self, graph: Graph, block: int) -> Any:
        cuts = self.cuts(block, self.per_task)
        if len(cuts) > 2:
            return join_task([self.sections(graph, cuts, apart=True)])
        return self.draw_task(graph, self.blocks.span(block), self.blocks.rows, apart=True)

    def shuffled_sections(self, graph: Graph, block: int) -> list[TaskRef]:
        """Add the tasks that make the consecutive sections of a shuffled block."""
        assert self.shuffle is not None

        def unshuffled(key: Any, number: int) -> TaskRef:
            task = self._unshuffled_task(graph, number)
            return graph.task(key, make_rows, graph.shared(self.settings), task)

        return self.shuffle.sections(graph, block, unshuffled)

    def block_task(self, graph: Graph, block: int) -> Any:
        """Return the `Task` for one block of a lazy array."""
        if self.shuffle is None:
            return self._unshuffled_task(graph, block)
        return join_task([self.shuffled_sections(graph, block)])


def join_task(sections_of_blocks: Sequence[list[TaskRef]]) -> Any:
    """Return the `JoinTask` that makes a block of each list of sections."""
    sections = [section for own in sections_of_blocks for section in own]
    return record(JoinTask, sections=sections, counts=tuple(map(len, sections_of_blocks)))

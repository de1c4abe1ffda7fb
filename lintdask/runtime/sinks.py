"""Drawing blocks straight into a *sink* on the workers, in tasks that suit the job and cluster."""

import math
from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from . import waves
from .blocks import DrawGraph, join_task
from .cache import CACHE
from .cluster import Common
from .drawing import DrawSettings, Task
from .graph import Graph, new_name
from .rows import Order, Rows

#: Rough costs in seconds: of a block, of each of its bytes, and of each value that is read.
_BLOCK = 3e-3
_BYTE = 3e-9
_VALUE = 5e-9
#: A task usually takes between so many seconds.
_SHORT = 0.15
_LONG = 2.0
#: The scheduler hands out a few hundred tasks a second, however many threads wait for them. So on
#: a large cluster those times go by the threads.
_SHORT_PER_THREAD = 0.0045
_LONG_PER_THREAD = 0.02
#: Blocks that other tasks have made are stored together up to this many bytes.
_HELD_BYTES = 2**26

#: Yields the blocks of a task, but for as many at the start as it is told to skip.
MakeBlocks = Callable[[int], Generator[Rows, None, None]]
#: On a worker: takes the numbers of some blocks and what makes them, and stores or counts them.
Sink = Callable[[range, MakeBlocks], Any]


def _into_sink(sink: Sink, blocks: range, settings: DrawSettings, task: Task) -> Any:
    return sink(blocks, partial(task.blocks, settings))


class SinkTasks:
    """The tasks that store some rising blocks, made a wave at a time."""

    def __init__(self, draw: DrawGraph, blocks: np.ndarray, sink: Sink) -> None:
        self._draw = draw
        self._blocks = blocks
        self._name = new_name("write")
        self._settings = Common(draw.settings)
        self._sink = Common(sink)
        #: How many of the blocks have their tasks, and how many tasks those are.
        self._done = 0
        self._tasks = 0

        begins = blocks * draw.blocks.rows
        ends = np.minimum(begins + draw.blocks.rows, draw.blocks.n)
        starts = draw.feed_starts
        new_chunks = starts.searchsorted(ends) - starts.searchsorted(begins, "right")
        #: Before each block: the chunks that have begun, and the seconds of work.
        self._chunks = np.append(0, np.cumsum(new_chunks))
        self._seconds = self._chunks * (draw.chunk_cost * _VALUE)
        self._seconds += np.arange(len(blocks) + 1) * (_BLOCK + draw.block_work * _BYTE)
        #: A task's blocks follow each other, so it ends at one of these at the latest.
        self._gaps = np.append(np.flatnonzero(np.diff(blocks) != 1) + 1, len(blocks))

    def _short(self, threads: int) -> float:
        """Return the seconds of a short task."""
        return min(max(_SHORT, _SHORT_PER_THREAD * threads), float(self._seconds[-1]) / threads)

    def _next_length(self, threads: int) -> float:
        """Return the seconds that the next task should take."""
        short = self._short(threads)
        left = float(self._seconds[-1] - self._seconds[self._done]) / threads
        # The last tasks are shorter by as much as they start later, so that all end together.
        closing = max(math.sqrt(2 * short * left), short / 8)
        # Before that, each takes a quarter of what is left for a thread, down to a short one.
        length = max(left / 4, min(short, closing))
        length = min(length, max(_LONG, _LONG_PER_THREAD * threads))
        # The first ones are staggered, so that they do not all come back at once.
        return length * min(0.25 + 0.75 * (self._tasks + 1) / threads, 1)

    def _end(self, length: float) -> int:
        """Return the end of the blocks that fit in the next task, which may be none."""
        begin = self._done
        draw = self._draw
        ends = [
            self._seconds.searchsorted(self._seconds[begin] + length, "right") - 1,
            self._gaps[self._gaps.searchsorted(begin, "right")],
        ]
        if draw.shuffle is not None:
            ends.append(begin + _HELD_BYTES // draw.block_bytes)
        elif draw.in_graph:  # Such chunks are all in memory at once.
            ends.append(self._chunks.searchsorted(self._chunks[begin] + draw.per_task) - 1)
        return int(min(ends))

    def _task(self, graph: Graph, blocks: range) -> Any:
        """Return the `Task` for some consecutive blocks."""
        draw = self._draw
        if draw.shuffle is not None:
            return join_task([draw.shuffled_sections(graph, block) for block in blocks])
        rows = range(draw.blocks.span(blocks[0]).start, draw.blocks.span(blocks[-1]).stop)
        return draw.draw_task(graph, rows, draw.blocks.rows, apart=False)

    def _task_in_sections(self, graph: Graph, block: int, length: float) -> Any:
        """Return the `Task` for a block that takes too long: other tasks draw it, if that helps."""
        draw = self._draw
        chunks = draw.per_task
        if not draw.in_graph:
            chunks = max(chunks, int(length / (draw.chunk_cost * _VALUE)))
        cuts = draw.cuts(block, chunks)
        if draw.shuffle is not None or len(cuts) == 2:
            return self._task(graph, range(block, block + 1))
        return join_task([draw.sections(graph, cuts, apart=False)])

    def _add_next(self, graph: Graph, threads: int) -> None:
        length = self._next_length(threads)
        fitting = self._end(length) - self._done
        first = int(self._blocks[self._done])
        blocks = range(first, first + max(fitting, 1))
        if fitting > 0:
            task = self._task(graph, blocks)
        else:
            task = self._task_in_sections(graph, first, max(length, self._short(threads)))
        sink = self._sink.argument(graph)
        settings = self._settings.argument(graph)
        graph.output((self._name, first), _into_sink, sink, blocks, settings, task)
        self._done += len(blocks)
        self._tasks += 1

    def next_graph(self, threads: int, tasks: int) -> Graph | None:
        """Return the next wave; see `waves.NextGraph`."""
        graph = Graph()
        # Every shuffled block depends on every row, so a shuffle is one graph.
        most = tasks if self._draw.shuffle is None else math.inf
        while self._done < len(self._blocks) and len(graph) < most:
            self._add_next(graph, threads)
        return graph if graph.outputs else None


def store_blocks(
    draw: DrawGraph, blocks: np.ndarray, sink: Sink, take: Callable[[Any], None]
) -> None:
    """Have the workers draw some rising `blocks` into `sink`, and `take` what it returns."""
    try:
        waves.run(SinkTasks(draw, blocks, sink).next_graph, take)
    finally:
        CACHE.let_go_of(draw.settings.name)


def sink_all_blocks(order: Order, sink: Sink, take: Callable[[Any], None]) -> None:
    """As `store_blocks`, for all the blocks of an order."""
    store_blocks(DrawGraph(order), np.arange(order.blocks.number), sink, take)

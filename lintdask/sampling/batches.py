"""Cutting the blocks of a written run into tasks, whose length follows the job and the cluster."""

import itertools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import cluster
from .blocks import Draw
from .cluster import for_tasks, travelling_size
from .drawing import draw_blocks, joined_blocks
from .graph import Graph, new_name
from .reuse import SHARED_CHUNKS

#: Rough costs in seconds: of a block, of each of its bytes, and of each value that is read.
_BLOCK, _BYTE, _VALUE = 3e-3, 3e-9, 5e-9
#: A task takes from `_SHORTEST` to `_LONGEST` seconds, or that long for each `_THREADS` threads:
#: the scheduler hands out some hundreds of tasks a second, however many threads wait for them.
_SHORTEST, _LONGEST, _THREADS = 0.15, 2.0, 100
#: Blocks that other tasks have made are stored together up to this many bytes.
_HELD_BYTES = 2**26

#: Stores some blocks on a worker: it takes them, a function that yields their rows but for so many
#: at the start, and that function's further arguments.
Sink = Callable[..., Any]


class Batches:
    """The tasks that store some blocks, made a wave at a time."""

    def __init__(self, draw: Draw, blocks: np.ndarray, sink: Sink) -> None:
        self._draw, self._blocks, self._sink, self._name = draw, blocks, sink, new_name("write")
        plan = draw.plan
        firsts = plan.starts.searchsorted(blocks * plan.block_rows, "right")
        ends = plan.starts.searchsorted(np.minimum((blocks + 1) * plan.block_rows, plan.n))
        #: Before each block: the chunks that have begun, and the seconds of work.
        self._chunks = np.append(0, np.cumsum(ends - firsts))
        self._seconds = self._chunks * (draw.chunk_cost * _VALUE)
        self._seconds += np.arange(len(blocks) + 1) * (_BLOCK + plan.block_bytes * _BYTE)
        self._in_parts = (ends - firsts >= draw.per_task) | (draw.shuffle is not None)
        # A task's blocks follow each other, and are all of one kind.
        breaks = (np.diff(blocks) != 1) | np.diff(self._in_parts)
        self._ends = np.append(np.flatnonzero(breaks) + 1, len(blocks))
        self._done, self._size = 0, travelling_size((draw.settings, sink))

    def _end(self, threads: int) -> int:
        """Return where the next task ends. Tasks get shorter as the work left runs out."""
        begin, seconds = self._done, self._seconds
        scale, left = max(threads / _THREADS, 1), seconds[-1] - seconds[begin]
        shortest = min(_SHORTEST * scale, seconds[-1] / threads)
        length = np.clip(left / (2 * threads), shortest, _LONGEST * scale)
        ends = [
            seconds.searchsorted(seconds[begin] + length),
            self._ends[self._ends.searchsorted(begin, "right")],
        ]
        if self._in_parts[begin]:
            ends.append(begin + _HELD_BYTES // self._draw.plan.block_bytes)
        if self._draw.in_graph or (self._in_parts[begin] and self._draw.shuffle is None):
            # Such chunks are all in memory at once, or each has tasks in the graph.
            ends.append(self._chunks.searchsorted(self._chunks[begin] + self._draw.per_task) - 1)
        return max(int(min(ends)), begin + 1)

    def next_graph(self, threads: int, tasks: int) -> Graph | None:
        """Every shuffled block depends on every row, so a shuffle is one graph."""
        graph, draw, plan = Graph(), self._draw, self._draw.plan
        while self._done < len(self._blocks) and (len(graph) < tasks or draw.shuffle):
            begin, self._done = self._done, self._end(threads)
            blocks = range(int(self._blocks[begin]), int(self._blocks[self._done - 1]) + 1)
            settings, sink = (
                for_tasks(graph, each, self._size) for each in (draw.settings, self._sink)
            )
            if self._in_parts[begin]:
                parts = [draw.parts(graph, block) for block in blocks]
                call = joined_blocks, settings, list(map(len, parts)), *itertools.chain(*parts)
            else:
                rows = range(plan.rows(blocks[0])[0], plan.rows(blocks[-1])[1], plan.block_rows)
                call = draw_blocks, settings, *draw.arguments(graph, rows)
            graph.output((self._name, blocks.start), operator.call, sink, blocks, *call)
        return graph if graph.outputs else None


def store_blocks(draw: Draw, blocks: np.ndarray, sink: Sink, take: Callable[[Any], None]) -> None:
    """Have the workers draw some rising `blocks` into `sink`, and `take` what it returns."""
    try:
        cluster.run(Batches(draw, blocks, sink).next_graph, take)
    finally:
        SHARED_CHUNKS.sweep(draw.settings.name)

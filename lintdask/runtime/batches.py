"""Cutting the blocks of a written run into tasks, whose length follows the job and the cluster."""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from . import cluster
from .blocks import Call, Draw
from .cluster import Common
from .drawing import draw_blocks, joined_blocks
from .graph import Graph, new_name
from .reuse import SHARED_CHUNKS

#: Rough costs in seconds: of a block, of each of its bytes, and of each value that is read.
_BLOCK, _BYTE, _VALUE = 3e-3, 3e-9, 5e-9
#: A task usually takes from `_SHORT` to `_LONG` seconds. The scheduler hands out a few hundred a
#: second, however many threads wait for them, so on a large cluster the times go by the threads.
_SHORT, _LONG = 0.15, 2.0
_SHORT_PER_THREAD, _LONG_PER_THREAD = 0.0045, 0.02
#: Blocks that other tasks have made are stored together up to this many bytes.
_HELD_BYTES = 2**26

#: Stores some blocks on a worker: it takes them, a function that yields their rows but for so many
#: at the start, and that function's further arguments.
Sink = Callable[..., Any]


class Batches:
    """The tasks that store some blocks, made a wave at a time."""

    def __init__(self, draw: Draw, blocks: np.ndarray, sink: Sink) -> None:
        self._draw, self._blocks, self._name = draw, blocks, new_name("write")
        plan = draw.plan
        firsts = plan.starts.searchsorted(blocks * plan.block_rows, "right")
        ends = plan.starts.searchsorted(np.minimum((blocks + 1) * plan.block_rows, plan.n))
        #: Before each block: the chunks that have begun, and the seconds of work.
        self._chunks = np.append(0, np.cumsum(ends - firsts))
        self._seconds = self._chunks * (draw.chunk_cost * _VALUE)
        self._seconds += np.arange(len(blocks) + 1) * (_BLOCK + draw.block_work * _BYTE)
        self._made = itertools.count(1)
        #: A task's blocks follow each other, so it ends at one of these at the latest.
        self._gaps = np.append(np.flatnonzero(np.diff(blocks) != 1) + 1, len(blocks))
        self._done, self._settings, self._sink = 0, Common(draw.settings), Common(sink)

    def _lengths(self, threads: int) -> tuple[float, float]:
        """Return the seconds of a short task, and of the next one.

        Each takes a quarter of a thread's share of what is left, down to a short one. The first
        ones are staggered, so that they do not all come back at once. The last ones are shorter
        by as much as they start later, so that they all end together.
        """
        total = float(self._seconds[-1])
        short = min(max(_SHORT, _SHORT_PER_THREAD * threads), total / threads)
        share = (total - float(self._seconds[self._done])) / threads
        last = max(math.sqrt(2 * short * share), short / 8)
        length = min(max(share / 4, min(short, last)), max(_LONG, _LONG_PER_THREAD * threads))
        return short, length * min(0.25 + next(self._made) / threads * 0.75, 1)

    def _end(self, length: float) -> int:
        """Return the end of the blocks that fit in the next task, which may be none."""
        begin, draw = self._done, self._draw
        ends = [
            self._seconds.searchsorted(self._seconds[begin] + length, "right") - 1,
            self._gaps[self._gaps.searchsorted(begin, "right")],
        ]
        if draw.shuffle is not None:
            ends.append(begin + _HELD_BYTES // draw.block_bytes)
        elif draw.in_graph:  # Such chunks are all in memory at once.
            ends.append(self._chunks.searchsorted(self._chunks[begin] + draw.per_task) - 1)
        return int(min(ends))

    def _call(self, graph: Graph, blocks: range, length: float, too_long: bool) -> Call:
        draw, plan = self._draw, self._draw.plan
        settings = self._settings.argument(graph)
        chunks = max(
            0 if draw.in_graph else int(length / (draw.chunk_cost * _VALUE)), draw.per_task
        )
        if draw.shuffle is not None:
            parts = [draw.shuffle.parts(graph, block) for block in blocks]
        elif too_long and len(cuts := draw.cuts(blocks[0], chunks)) > 2:
            parts = [draw.parts(graph, cuts, apart=False)]
        else:
            rows = range(plan.rows(blocks[0])[0], plan.rows(blocks[-1])[1], plan.block_rows)
            return draw_blocks, settings, *draw.arguments(graph, rows, apart=False)
        return joined_blocks, settings, list(map(len, parts)), *itertools.chain(*parts)

    def next_graph(self, threads: int, tasks: int) -> Graph | None:
        """Every shuffled block depends on every row, so a shuffle is one graph."""
        graph = Graph()
        while self._done < len(self._blocks) and (len(graph) < tasks or self._draw.shuffle):
            begin, (short, length) = self._done, self._lengths(threads)
            self._done = max(end := self._end(length), begin + 1)
            blocks = range(int(self._blocks[begin]), int(self._blocks[self._done - 1]) + 1)
            call = self._call(graph, blocks, max(length, short), too_long=end <= begin)
            sink = self._sink.argument(graph)
            graph.output((self._name, blocks.start), operator.call, sink, blocks, *call)
        return graph if graph.outputs else None


def store_blocks(draw: Draw, blocks: np.ndarray, sink: Sink, take: Callable[[Any], None]) -> None:
    """Have the workers draw some rising `blocks` into `sink`, and `take` what it returns."""
    try:
        cluster.run(Batches(draw, blocks, sink).next_graph, take)
    finally:
        SHARED_CHUNKS.sweep(draw.settings.name)

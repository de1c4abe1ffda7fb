"""An exactly uniform shuffle of all rows, in bounded tasks.

Every row goes to a bucket chosen uniformly at random, each bucket is shuffled, and the buckets are
laid end to end: every order of the rows is then equally likely. A bucket's number is chosen one
digit at a time, as in Dask's own task shuffle, so the graph grows as blocks × log(blocks). How
many rows take each route is drawn on the client, which therefore knows every piece's length.

Dask's peer-to-peer shuffle does not serve here: it needs a distributed cluster, and it returns
rows in the order of their arrival, so the same seed would not give the same bytes.
"""

import copy
import itertools
import operator
import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.jit import frozen
from ..kernels.rows import insert_shuffled
from ..runtime.cluster import is_distributed, scratch_folder, system_memory
from ..runtime.graph import Graph, TaskRef, new_name
from ..runtime.reuse import Buffers
from .plan import Plan
from .stages import Rows
from .streams import Purpose, generator

_MAX_FAN_OUT = 16
_ROWS_AT_ONCE = 2**15
#: A shuffle that is a larger part of the memory than this waits on disk between stages, unless the
#: scheduler can spill it by itself.
_IN_MEMORY_FRACTION = 1 / 6


class SpilledRows:
    """Rows in a temporary file, which goes when they do."""

    def __init__(self, rows: np.ndarray) -> None:
        handle, self._path = tempfile.mkstemp(prefix="lintdask-shuffle-", dir=scratch_folder())
        weakref.finalize(self, os.unlink, self._path)
        self._dtype, self._shape = rows.dtype, rows.shape
        with open(handle, "wb") as file:
            file.write(rows.data)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.fromfile(self._path, self._dtype).reshape(self._shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def _words(array: np.ndarray) -> np.ndarray:
    """Columns go as integers, so that they need a kernel for each size and not for each type."""
    return array.reshape(-1) if array.ndim == 2 else array.view(f"u{array.itemsize}")


def _shuffled(
    buffers: Buffers, key: tuple[int, int, int], count: int, *parts: Sequence[ArrayLike]
) -> Rows:
    seed, stage, node = key
    block, u = buffers.empty(count), np.empty(_ROWS_AT_ONCE)
    for out, column in zip(block, zip(*parts)):
        rng, filled = generator(seed, Purpose.ORDER, stage, node), 0
        for part in column:
            rows = frozen(np.asarray(part))
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[first : first + _ROWS_AT_ONCE]
                insert_shuffled(_words(some), rng.random(out=u[: len(some)]), filled, _words(out))
                filled += len(some)
    return block


def _shuffle_and_split(
    spill: bool, counts: np.ndarray, *shuffling: Any
) -> list[tuple[np.ndarray | SpilledRows, ...]]:
    """Shuffle rows and cut them into pieces, which are copies so that each is freed by itself."""
    block = _shuffled(*shuffling)
    if len(counts) == 1 and not spill:
        return [block]
    return [
        tuple(SpilledRows(each) if spill and len(each) else each.copy() for each in piece)
        for piece in zip(*(np.split(array, np.cumsum(counts)[:-1]) for array in block))
    ]


class Shuffle:
    """The stages of one shuffle. Node j of a stage passes rows to the nodes one digit from j."""

    def __init__(
        self, plan: Plan, buffers: Buffers, in_order: Callable[[Graph, int], tuple[Any, ...]]
    ) -> None:
        self._plan, self._in_order = plan, in_order
        self._stages = next(s for s in itertools.count() if _MAX_FAN_OUT**s >= plan.blocks)
        self._radix = next(r for r in itertools.count(1) if r**self._stages >= plan.blocks)
        self._names = {kind: new_name(kind) for kind in ("rows", "split", "piece")}
        large = plan.n * buffers.row_bytes > _IN_MEMORY_FRACTION * system_memory()
        self._spill, self._buffers = large and not is_distributed(), copy.copy(buffers)
        sizes = np.zeros(self._radix**self._stages, np.int64)
        sizes[: plan.blocks] = np.diff([*range(0, plan.n, plan.block_rows), plan.n])
        self._routes = []
        for stage in range(self._stages):
            rng = generator(plan.seed, Purpose.ROUTES, stage)
            self._routes.append(rng.multinomial(sizes, [1 / self._radix] * self._radix))
            by_digit = self._routes[-1].reshape(-1, self._radix, self._radix**stage, self._radix)
            sizes = by_digit.sum(axis=1).transpose(0, 2, 1).ravel()
        #: The first row of each bucket, and then the number of rows.
        self._starts = np.append(0, np.cumsum(sizes))

    def _blocks_of(self, bucket: int) -> tuple[int, np.ndarray]:
        """Return the first block that a bucket has rows of, and its number of rows for each."""
        (begin, end), rows = self._starts[bucket : bucket + 2].tolist(), self._plan.block_rows
        return begin // rows, np.diff([begin, *range((begin // rows + 1) * rows, end, rows), end])

    def _inputs(self, graph: Graph, stage: int, node: int) -> list[TaskRef]:
        if stage == 0:
            return [graph.task((self._names["rows"], node), *self._in_order(graph, node))]
        place = self._radix ** (stage - 1)
        digit = node // place % self._radix
        senders = (node + (other - digit) * place for other in range(self._radix))
        routes = self._routes[stage - 1]
        return [self._piece(graph, stage - 1, j, digit) for j in senders if routes[j, digit]]

    def _piece(self, graph: Graph, stage: int, node: int, which: int) -> TaskRef:
        key, plan = (self._names["split"], stage, node), self._plan
        if key not in graph:
            last = stage == self._stages
            counts = self._blocks_of(node)[1] if last else self._routes[stage][node]
            shuffling = graph.shared(self._buffers), (plan.seed, stage, node), int(counts.sum())
            graph.task(
                key,
                _shuffle_and_split,
                self._spill,
                counts,
                *shuffling,
                *self._inputs(graph, stage, node),
            )
        name = (self._names["piece"], stage, node, which)
        return graph.task(name, operator.getitem, TaskRef(key), which)

    def parts(self, graph: Graph, block: int) -> list[TaskRef]:
        """Add the tasks that make the consecutive parts of a shuffled block."""
        begin, end = self._plan.rows(block)
        first = int(self._starts.searchsorted(begin, "right")) - 1
        return [
            self._piece(graph, self._stages, bucket, block - self._blocks_of(bucket)[0])
            for bucket in range(first, int(self._starts.searchsorted(end)))
            if self._starts[bucket + 1] > self._starts[bucket]
        ]

"""The graph of a shuffle. `sampling/shuffle.py` decides where the rows go.

Dask's peer-to-peer shuffle does not serve here: it needs a distributed cluster, and it returns
rows in the order of their arrival, so the same seed would not give the same bytes.
"""

import copy
import operator
import os
import tempfile
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .buffers import Buffers
from .cluster import is_distributed, system_memory
from .graph import Graph, Key, TaskRef, new_name, record
from .rows import Routes, Rows
from .scratch import require_scratch, scratch_folder, warn_of_cluster_space

#: A shuffle that is a larger part of the memory than this waits on disk between stages, unless the
#: scheduler can spill it by itself.
_IN_MEMORY_FRACTION = 1 / 6

#: Adds, under a key, the task that makes one block in its first order.
Unshuffled = Callable[[Key, int], TaskRef]


class SpilledRows:
    """An array in a temporary file, which goes when this object does."""

    def __init__(self, rows: np.ndarray) -> None:
        self._dtype = rows.dtype
        self._shape = rows.shape
        with scratch_folder("the shuffle") as folder:
            handle, self._path = tempfile.mkstemp(prefix="lintdask-shuffle-", dir=folder)
            remove = weakref.finalize(self, os.unlink, self._path)
            try:
                with open(handle, "wb") as file:
                    file.write(rows.data)
            except OSError:
                remove()  # The error would keep this object, and with it the space.
                raise

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.fromfile(self._path, self._dtype).reshape(self._shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)  # Another process gets the array itself.


@dataclass(frozen=True, repr=False)
class _NodeTask:
    """What one node of a shuffle does."""

    received: Sequence[Sequence[Any]]
    mix: Callable[[Sequence[Sequence[Any]], Rows], None]
    #: The number of rows in each packet that it passes on.
    counts: np.ndarray
    #: Whether those wait on disk.
    spill: bool

    def run(self, buffers: Buffers) -> list[Sequence[Any]]:
        """Mix the rows, and return the packets."""
        mixed = buffers.empty(int(self.counts.sum()))
        self.mix(self.received, mixed)
        if len(self.counts) == 1 and not self.spill:
            return [mixed]
        cuts = np.cumsum(self.counts)[:-1]
        packets = zip(*(np.split(array, cuts) for array in mixed))
        return [tuple(map(self._set_apart, packet)) for packet in packets]

    def _set_apart(self, rows: np.ndarray) -> np.ndarray | SpilledRows:
        """Return a copy, so that each packet is freed by itself."""
        return SpilledRows(rows) if self.spill and len(rows) else rows.copy()


class ShuffleGraph:
    """Adds the nodes of one shuffle to a graph, as they are needed."""

    def __init__(self, routes: Routes, buffers: Buffers, n: int) -> None:
        self._routes = routes
        self._buffers = copy.copy(buffers)  # With memory of its own, as its sizes are others.
        size = n * buffers.row_bytes
        self._spill = size > _IN_MEMORY_FRACTION * system_memory() and not is_distributed()
        if self._spill:
            require_scratch("the shuffle", size, "Or draw fewer points, or use float32.")
        elif is_distributed():
            warn_of_cluster_space("the shuffle", size)
        self._names = {kind: new_name(kind) for kind in ("rows", "split", "packet")}

    def sections(self, graph: Graph, block: int, unshuffled: Unshuffled) -> list[TaskRef]:
        """Add the tasks that make the consecutive sections of a shuffled block."""
        senders = self._routes.senders_to_block(block)
        return self._packets(graph, self._routes.last_stage, senders, unshuffled)

    def _packets(
        self, graph: Graph, stage: int, senders: list[tuple[int, int]], unshuffled: Unshuffled
    ) -> list[TaskRef]:
        found = []
        for node, which in senders:
            packets = self._node(graph, stage, node, unshuffled)
            key = (self._names["packet"], stage, node, which)
            found.append(graph.task(key, operator.getitem, packets, which))
        return found

    def _node(self, graph: Graph, stage: int, node: int, unshuffled: Unshuffled) -> TaskRef:
        key = (self._names["split"], stage, node)
        if key in graph:
            return TaskRef(key)
        if stage == 0:
            received = [unshuffled((self._names["rows"], node), node)]
        else:
            received = self._packets(
                graph, stage - 1, self._routes.senders(stage, node), unshuffled
            )
        task = record(
            _NodeTask,
            received=received,
            mix=self._routes.mixer(stage, node),
            counts=self._routes.packets(stage, node),
            spill=self._spill,
        )
        return graph.task(key, _NodeTask.run, task, graph.shared(self._buffers))

"""Dask's task graphs and arrays. No other module builds them."""

import operator
import uuid
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from graphlib import TopologicalSorter
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.threaded
import numpy as np
from dask.core import get_dependencies
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef

from ..errors import InputError
from .worker import Cancellation, run_cancellable

Key = Any


def new_name(kind: str) -> str:
    """Return a name that no other work has.

    A scheduler keeps the old task when a key comes again, and nothing short of reading a store
    shows that it still holds what it did. A random name cannot clash, and cannot leak a secret.
    """
    return f"lintdask-{kind}-{uuid.uuid4().hex}"


def require_classic_arrays() -> None:
    """Refuse to take or make a Dask array of the kind that is not built from a graph."""
    if not hasattr(da.Array, "__dask_layers__") or dask.config.get("array.query-planning", None):
        raise InputError(
            "lintdask cannot take or return Dask arrays while Dask's setting array.query-planning "
            "is on. Turn it off (DASK_ARRAY__QUERY_PLANNING=False) before dask.array is imported. "
            "write_samples and `lintdask sample` work either way for a Zarr or NumPy grid."
        )


class LazyBlocks:
    """The blocks of a user's Dask array, optimised once and then handed out a few at a time."""

    def __init__(self, array: da.Array) -> None:
        # Fusing tasks would lose their annotations.
        annotated = any(layer.annotations for layer in array.dask.layers.values())
        with dask.config.set({"optimization.fuse.active": False} if annotated else {}):
            graph = array.__dask_optimize__(array.__dask_graph__(), array.__dask_keys__())
        self._name, self._count = array.name, array.npartitions
        # Optimising drops the futures of persisted blocks, which keep them on the cluster.
        given = (layer for layer in array.dask.layers.values() if layer.is_materialized())
        futures = {
            key: task for layer in given for key, task in layer.items() if isinstance(task, TaskRef)
        }
        layers = [futures, graph]
        if isinstance(graph, HighLevelGraph):
            layers[1:] = map(graph.layers.get, TopologicalSorter(graph.dependencies).static_order())
        self._layers = [(dict(layer), getattr(layer, "annotations", None)) for layer in layers]
        self._tasks = {key: task for layer, _ in self._layers for key, task in layer.items()}

    def __len__(self) -> int:
        return self._count

    def key(self, index: tuple[int, ...]) -> Key:
        return (self._name, *index)

    def needed_for(self, keys: list[Key]) -> list[MaterializedLayer]:
        """Return the tasks that make some blocks, with the annotations that they had."""
        needed: set[Key] = set()
        while keys:
            needed.update(keys)
            # A persisted block refers to its own key, on the cluster.
            more = {key for each in keys for key in get_dependencies(self._tasks, each)}
            keys = list((more - needed) & self._tasks.keys())
        found = (
            ({key: tasks[key] for key in needed & tasks.keys()}, notes)
            for tasks, notes in self._layers
        )
        return [MaterializedLayer(tasks, annotations=notes) for tasks, notes in found if tasks]


class Graph:
    """Tasks under construction."""

    def __init__(self) -> None:
        self._tasks: dict[Key, Any] = {}
        self._borrowed: dict[LazyBlocks, list[Key]] = {}
        self._shared: dict[int, TaskRef] = {}
        #: The keys whose results are wanted, and what tells their tasks that they no longer are.
        self.outputs: list[Key] = []
        self.cancellation = Cancellation()

    def __len__(self) -> int:
        return len(self._tasks)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._tasks

    def task(self, key: Key, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a call. Arguments that this graph returned stand for their results."""
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def output(self, key: Key, function: Callable[..., Any], *args: Any) -> None:
        self.task(key, run_cancellable, self.cancellation, function, *args)
        self.outputs.append(key)

    def data(self, key: Key, value: Any) -> TaskRef:
        """Add a value under `key`, unless it is there."""
        if key not in self._tasks:
            self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def shared(self, value: Any) -> TaskRef:
        """Add an object once, however many tasks take it."""
        if id(value) not in self._shared:
            self._shared[id(value)] = self.data(new_name("shared"), value)
        return self._shared[id(value)]

    def borrow(self, blocks: LazyBlocks, index: tuple[int, ...]) -> TaskRef:
        """Refer to a block of another array, and so take in the tasks that make it."""
        self._borrowed.setdefault(blocks, []).append(blocks.key(index))
        return TaskRef(blocks.key(index))

    def tasks(self, name: str | None = None) -> HighLevelGraph:
        """Return all the tasks, with this graph's own in a layer of that `name`."""
        name = name or new_name("tasks")
        borrowed = (
            layer for blocks, keys in self._borrowed.items() for layer in blocks.needed_for(keys)
        )
        layers = {f"{name}-input-{i}": layer for i, layer in enumerate(borrowed)}
        # Culling goes from a layer to those that it depends on, so each depends on all before it.
        below = {each: set(list(layers)[:i]) for i, each in enumerate([*layers, name])}
        return HighLevelGraph({**layers, name: MaterializedLayer(self._tasks)}, below)

    def array(
        self, name: str, rows: Sequence[int], columns: int, dtype: str, in_place: bool = False
    ) -> da.Array:
        """Return the array whose blocks are the tasks (name, 0, 0), (name, 1, 0), …

        With `in_place`, their functions take an array `out` to fill.
        """
        require_classic_arrays()
        if not rows:
            return da.empty((0, columns), dtype=dtype, chunks=-1)
        kind, meta = _Points if in_place else _Optimised, np.empty((0, 0), dtype)
        return kind(self.tasks(name), name, (tuple(rows), (columns,)), meta=meta)

    def columns(
        self, name: str, rows: Sequence[int], k: int, dtypes: Sequence[str]
    ) -> list[da.Array]:
        """Return a 1-D array for each column of the `Rows` that (name, 0), (name, 1), … make."""
        require_classic_arrays()
        if not rows:
            return [da.empty(0, dtype=dtype, chunks=-1) for dtype in dtypes]
        below, arrays = self.tasks(name), list[da.Array]()
        for i, dtype in enumerate(dtypes):
            own = new_name("column")
            tasks = {
                (own, block): Task((own, block), _column, TaskRef((name, block)), i, k)
                for block in range(len(rows))
            }
            graph = HighLevelGraph(
                {**below.layers, own: MaterializedLayer(tasks)}, {**below.dependencies, own: {name}}
            )
            arrays.append(_Optimised(graph, own, (tuple(rows),), meta=np.empty(0, dtype)))
        return arrays


def _column(rows: Sequence[np.ndarray], i: int, k: int) -> np.ndarray:
    """A coordinate is copied, or it would keep all the others in memory."""
    return np.ascontiguousarray(rows[0][:, i]) if i < k else rows[i - k + 1]


def map_rows(function: Callable[..., np.ndarray], meta: np.ndarray, *arrays: da.Array) -> da.Array:
    """Apply `function` to blocks of the same rows of 2-D `arrays`. Its results are like `meta`."""
    shared = dask.delayed(function, name=new_name("function"), traverse=False)
    indexed = (each for i, array in enumerate(arrays) for each in (array, ("row", f"in{i}")))
    return da.blockwise(
        operator.call,
        ("row", "out")[: meta.ndim],
        shared,
        None,
        *indexed,
        name=new_name("values"),
        new_axes={"out": meta.shape[1]} if meta.ndim == 2 else None,
        concatenate=True,
        meta=meta,
    )


def stands_alone(array: da.Array) -> bool:
    """Return whether any process can compute one block alone, for its share of the cost."""
    graph = array.dask
    for layer in graph.layers.values():
        persisted = layer.is_materialized() and any(isinstance(t, TaskRef) for t in layer.values())
        if persisted or layer.annotations:
            return False
    own = graph.cull({(array.name, *(count // 2 for count in array.numblocks))})
    return len(own) <= 4 * sum(map(len, graph.layers.values())) / array.npartitions + 8


def block_of(array: da.Array, index: tuple[int, ...]) -> Any:
    """Compute one block of an array that `stands_alone`, in this thread."""
    key = (array.name, *index)
    return dask.local.get_sync(dict(array.dask.cull({key})), key, callbacks=())


class _Optimised(da.Array):
    """Its inputs are fused already. Fusing again would lose their annotations."""

    @staticmethod
    def __dask_optimize__(graph: Any, keys: Any, **options: Any) -> Any:
        return graph


class _Points(_Optimised):
    """On threads, computing it fills one array, where Dask would make blocks and copy them."""

    def compute(self, **options: Any) -> Any:
        get = dask.base.get_scheduler(scheduler=options.get("scheduler"), collections=[self])
        ours = self.name.startswith("lintdask-points")  # Assigning to an item renames it.
        if get not in IN_PROCESS or not ours or set(options) - {"scheduler", "num_workers"}:
            return super().compute(**options)
        out, tasks = np.empty(self.shape, self.dtype), dict(self.dask)
        keys = [(self.name, block, 0) for block in range(self.numblocks[0])]
        for key, rows in zip(keys, np.split(out, np.cumsum(self.chunks[0])[:-1])):
            tasks[key] = Task(key, partial(tasks[key].func, out=rows), *tasks[key].args)
        get(tasks, keys, **{name: value for name, value in options.items() if name != "scheduler"})
        return out


#: The schedulers whose tasks run in this process.
IN_PROCESS = (dask.threaded.get, dask.local.get_sync)


def current_scheduler() -> Callable[..., Any]:
    """Return the `get` function that computing a Dask array would use now."""
    return dask.base.get_scheduler() or dask.threaded.get

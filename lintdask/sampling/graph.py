"""Dask's task graphs and arrays. No other module builds them."""

import uuid
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

Key = Any


def new_name(kind: str) -> str:
    """Return a name that no other work has.

    A scheduler keeps the old task when a key comes again, and nothing short of reading a store
    shows that it still holds what it did. A random name cannot clash, and cannot leak a secret.
    """
    return f"lintdask-{kind}-{uuid.uuid4().hex}"


class LazyBlocks:
    """The blocks of a user's Dask array, optimised once and then handed out a few at a time."""

    def __init__(self, array: da.Array) -> None:
        self._blocks = array.to_delayed(optimize_graph=True)
        self._tasks = dict(self._blocks.flat[0].dask)

    def __len__(self) -> int:
        return self._blocks.size

    def key(self, index: tuple[int, ...]) -> Key:
        return self._blocks[index].key

    def needed_for(self, keys: list[Key]) -> dict[Key, Any]:
        return cull(self._tasks, keys)[0]


class Graph:
    """Tasks under construction."""

    def __init__(self) -> None:
        self._tasks: dict[Key, Any] = {}
        self._borrowed: dict[LazyBlocks, list[Key]] = {}
        self._shared: dict[int, TaskRef] = {}
        #: The keys whose results are wanted.
        self.outputs: list[Key] = []

    def __len__(self) -> int:
        return len(self._tasks)

    def __contains__(self, key: Hashable) -> bool:
        return key in self._tasks

    def task(self, key: Key, function: Callable[..., Any], *args: Any) -> TaskRef:
        """Add a call. Arguments that this graph returned stand for their results."""
        self._tasks[key] = Task(key, function, *args)
        return TaskRef(key)

    def output(self, key: Key, function: Callable[..., Any], *args: Any) -> None:
        self.task(key, function, *args)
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

    def tasks(self) -> dict[Key, Any]:
        while self._borrowed:
            blocks, keys = self._borrowed.popitem()
            self._tasks.update(blocks.needed_for(keys))
        return self._tasks

    def array(self, name: str, rows: Sequence[int], columns: int, dtype: str) -> da.Array:
        """Return the array whose blocks are the tasks (name, 0, 0), (name, 1, 0), …"""
        meta = np.empty((0, 0), dtype)
        return da.Array(self.tasks(), name, (tuple(rows), (columns,)), meta=meta)


def current_scheduler() -> Callable[..., Any]:
    """Return the `get` function that computing a Dask array would use now."""
    return dask.base.get_scheduler(cls=da.Array)

"""Dask's task graphs. No other module builds them."""

import sys
import uuid
from collections.abc import Callable, Hashable
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import dask
import dask.local
import dask.threaded
from dask.core import flatten, get_dependencies
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef

from ..errors import RunError
from .worker import Cancellation, run_cancellable

Key = Any

#: The schedulers whose tasks run in this process.
IN_PROCESS = (dask.threaded.get, dask.local.get_sync)


def current_scheduler(named: object = None) -> Callable[..., Any]:
    """Return the `get` function that is `named`, or else the one that a Dask array would use."""
    is_set = named or dask.config.get("scheduler", None) or dask.config.get("get", None)
    # Dask would import distributed to look for a client, which takes long and could find none.
    if not is_set and "distributed" not in sys.modules:
        return dask.threaded.get
    return dask.base.get_scheduler(scheduler=named) or dask.threaded.get


def new_name(kind: str) -> str:
    """Return a name that no other work has.

    A scheduler keeps the old task when a key comes again, and nothing short of reading a store
    shows that it still holds what it did. A random name cannot clash, and cannot leak a secret.
    """
    return f"lintdask-{kind}-{uuid.uuid4().hex}"


def layers_of(array: Any) -> HighLevelGraph:
    """Return the graph of a Dask array in layers. Under query planning, it has just one."""
    graph = array.dask
    if isinstance(graph, HighLevelGraph):
        return graph
    return HighLevelGraph.from_collections(array.name, graph)


def name_of_blocks(array: Any) -> str:
    """Return how the keys of an array's blocks begin. Under query planning, not with its name."""
    return next(flatten(array.__dask_keys__()))[0]


def _is_pending(value: object) -> bool:
    return isinstance(value, TaskRef | GraphNode)


def record(kind: Callable[..., Any], **fields: Any) -> Any:
    """Return a task's argument that arrives as `kind(**fields)`.

    A field, or an item of one that is a list, may stand for the result of another task.
    """
    for name, value in fields.items():
        if isinstance(value, list) and any(map(_is_pending, value)):
            fields[name] = List(value)
    if any(map(_is_pending, fields.values())):
        return Task(None, kind, **fields)
    return kind(**fields)


class _Layer(NamedTuple):
    tasks: dict[Key, Any]
    annotations: Any


class LazyBlocks:
    """The blocks of a user's Dask array, optimised once and then handed out a few at a time."""

    def __init__(self, array: Any) -> None:
        given = layers_of(array)
        _require_open_clients(given)
        # Fusing tasks would lose their annotations.
        annotated = any(layer.annotations for layer in given.layers.values())
        with dask.config.set({"optimization.fuse.active": False} if annotated else {}):
            graph = array.__dask_optimize__(given, array.__dask_keys__())
        optimised = graph.layers.values() if isinstance(graph, HighLevelGraph) else [graph]
        # Optimising drops the futures of persisted blocks, which keep them on the cluster.
        layers = [futures_in(given), *optimised]

        self._layers = [_Layer(dict(each), getattr(each, "annotations", None)) for each in layers]
        self._tasks = {key: task for layer in self._layers for key, task in layer.tasks.items()}
        self._name = name_of_blocks(array)

    def key(self, index: tuple[int, ...]) -> Key:
        return (self._name, *index)

    def _dependencies(self, keys: list[Key]) -> dict[Key, set[Key]]:
        """Return what each task needs, of all those that make some blocks."""
        needs: dict[Key, set[Key]] = {}
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            if key not in needs:
                # A persisted block refers to its own key, on the cluster.
                others = get_dependencies(self._tasks, key) - {key}
                needs[key] = {other for other in others if other in self._tasks}
                waiting += needs[key]
        return needs

    def needed_for(self, keys: list[Key]) -> list[MaterializedLayer]:
        """Return the tasks that make some blocks, in layers that each need only those before."""
        needs = self._dependencies(keys)
        own_keys = [needs.keys() & layer.tasks.keys() for layer in self._layers]
        # Culling forgets which layer needs which, so the tasks themselves have to tell.
        layer_of = {key: i for i, own in enumerate(own_keys) for key in own}
        below = {
            i: {layer_of[other] for key in own for other in needs[key]} - {i}
            for i, own in enumerate(own_keys)
            if own
        }
        found = []
        for i in TopologicalSorter(below).static_order():
            tasks, annotations = self._layers[i]
            found.append(MaterializedLayer({key: tasks[key] for key in own_keys[i]}, annotations))
        return found


def futures_in(graph: HighLevelGraph) -> dict[Key, Any]:
    """Return the persisted blocks in a graph."""
    plain = (layer for layer in graph.layers.values() if layer.is_materialized())
    return {
        key: task for layer in plain for key, task in layer.items() if isinstance(task, TaskRef)
    }


def _require_open_clients(graph: HighLevelGraph) -> None:
    """Refuse persisted blocks that can no longer be fetched."""
    clients = (getattr(future, "client", None) for future in futures_in(graph).values())
    if any(client is not None and client.status == "closed" for client in clients):
        raise RunError(
            "the array was persisted by a Dask client that is closed, or that belongs to the "
            "process from which this one was forked. Pass the array without persisting it, or "
            "compute it first."
        )


class Graph:
    """Tasks under construction."""

    def __init__(self) -> None:
        self._tasks: dict[Key, Any] = {}
        self._borrowed: dict[LazyBlocks, list[Key]] = {}
        self._shared: dict[int, TaskRef] = {}
        #: The keys whose results are wanted.
        self.outputs: list[Key] = []
        #: What tells their tasks that they no longer are.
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
        """Add a call whose result is wanted on the client."""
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
        layers: dict[str, MaterializedLayer] = {}
        for blocks, keys in self._borrowed.items():
            for layer in blocks.needed_for(keys):
                layers[f"{name}-input-{len(layers)}"] = layer
        layers[name] = MaterializedLayer(self._tasks)
        # Culling goes from a layer to those that it depends on, so each depends on all before it.
        names = list(layers)
        return HighLevelGraph(layers, {each: set(names[:i]) for i, each in enumerate(names)})

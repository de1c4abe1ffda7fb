"""Making Dask arrays of our graphs, whether Dask's setting `array.query-planning` is on or off.

With it off, an array is a graph and a name. With it on, an array is an expression, and the one
public way to make that of a graph is the way that `persist` takes.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Alias, DataNode, Task, TaskRef

from .graph import IN_PROCESS, Graph, current_scheduler, layers_of, new_name
from .rows import Rows

#: Dask decides this once, as `dask.array` is imported.
QUERY_PLANNING = not hasattr(da.Array, "__dask_layers__")

Chunks = tuple[tuple[int, ...], ...]


def _note_key(name: str) -> str:
    return f"{name}-note"


def note_of(array: da.Array) -> Any:
    """Return the note that this very array was made with; None for one derived from it."""
    own: Any = layers_of(array).layers.get(array.name, {})
    node = own.get(_note_key(array.name))
    return None if node is None else node()


def _as_it_is(graph: Any, keys: Any, **options: Any) -> Any:
    """Stands in for Dask's optimiser. The inputs are fused already, and would lose annotations."""
    return graph


def _persisted(
    blocks: Any, name: str, chunks: Chunks, dtype: str, note: Any, rename: Any = None
) -> da.Array:
    name = (rename or {}).get(name, name)
    return _array(HighLevelGraph.from_collections(name, dict(blocks)), name, chunks, dtype, note)


def _keeping_note(*arguments: Any) -> tuple[Callable[..., da.Array], tuple[Any, ...]]:
    """Tell Dask how to make a persisted array that still has its note."""
    return _persisted, arguments


class _Points(da.core.Array):
    """An array whose tasks can fill a given array `out`. Only this needs a class of its own."""

    def compute(self, **options: Any) -> Any:
        """On threads, fill one array, where Dask would make blocks and then copy them."""
        get = current_scheduler(options.get("scheduler"))
        is_unchanged = self.name.startswith("lintdask-points")  # Assigning to an item renames it.
        has_other_options = bool(set(options) - {"scheduler", "num_workers"})
        if get not in IN_PROCESS or not is_unchanged or has_other_options:
            return super().compute(**options)
        out = np.empty(self.shape, self.dtype)
        tasks = dict(self.dask)
        keys = [(self.name, block, 0) for block in range(self.numblocks[0])]
        for key, rows in zip(keys, np.split(out, np.cumsum(self.chunks[0])[:-1])):
            tasks[key] = Task(key, partial(tasks[key].func, out=rows), *tasks[key].args)
        options.pop("scheduler", None)
        get(tasks, keys, **options)
        return out


class _NamedTasks(dict[Any, Any]):
    """Tasks that Dask knows by a name. It would otherwise pickle and hash them all."""

    name: str

    def __dask_tokenize__(self) -> str:
        return self.name


def _never_run(block: np.ndarray, name: str) -> np.ndarray:
    raise AssertionError(f"the template of {name} was computed")


def _expression(graph: HighLevelGraph, name: str, chunks: Chunks, dtype: str, note: Any) -> Any:
    """Return the blocks (name, …) of a graph as an array, where query planning is on."""
    meta = np.empty([0] * len(chunks), dtype)
    # The name makes the template's keys differ from those of every other array of this shape.
    template = da.empty(tuple(map(sum, chunks)), dtype=dtype, chunks=chunks)
    template = template.map_blocks(_never_run, name, meta=meta)
    tasks = _NamedTasks(graph)
    tasks.name = name
    for key in flatten(template.__dask_keys__()):
        tasks[key] = Alias(key, (name, *key[1:]))
    rebuild, arguments = template.__dask_postpersist__()
    array = rebuild(tasks, *arguments)
    if note is not None:
        # Dask chooses the array's name, so only now can the note be filed under it.
        tasks[_note_key(array.name)] = DataNode(_note_key(array.name), note)
    return array


def _array(
    graph: HighLevelGraph,
    name: str,
    chunks: Chunks,
    dtype: str,
    note: Any = None,
    kind: type = da.core.Array,
) -> da.Array:
    """Return the array whose blocks are the tasks (name, …), in the graph's layer of that name."""
    if not math.prod(map(len, chunks)):
        return da.empty(tuple(map(sum, chunks)), dtype=dtype, chunks=-1)
    if QUERY_PLANNING:
        return _expression(graph, name, chunks, dtype, note)
    if note is not None:
        own = {**graph.layers[name], _note_key(name): DataNode(_note_key(name), note)}
        graph = HighLevelGraph({**graph.layers, name: MaterializedLayer(own)}, graph.dependencies)
    array = kind(graph, name, chunks, meta=np.empty([0] * len(chunks), dtype))
    # Dask asks the array itself for these. They are not a subclass's, because xarray refuses to
    # compute a dataset whose arrays are of several classes.
    array.__dask_optimize__ = _as_it_is
    if note is not None:
        array.__dask_postpersist__ = partial(_keeping_note, name, chunks, dtype, note)
    return array


def points_in_place(graph: Graph, name: str, sizes: Sequence[int], k: int, dtype: str) -> da.Array:
    """Return the (n, k) array of the tasks (name, block, 0), whose functions take `out`."""
    return _array(graph.tasks(name), name, (tuple(sizes), (k,)), dtype, kind=_Points)


def noted_points(
    graph: Graph, name: str, sizes: Sequence[int], k: int, dtype: str, note: Any
) -> da.Array:
    """Return the (n, k) array of the tasks (name, block, 0), with a note for `note_of`."""
    return _array(graph.tasks(name), name, (tuple(sizes), (k,)), dtype, note)


def _column(rows: Rows, i: int, k: int) -> np.ndarray:
    points, *others = rows
    # A coordinate is copied, or it would keep all the others in memory.
    return np.ascontiguousarray(points[:, i]) if i < k else others[i - k]


def column_arrays(
    graph: Graph, name: str, sizes: Sequence[int], k: int, dtypes: Sequence[str], note: Any = None
) -> list[da.Array]:
    """Return a 1-D array for each column of the `Rows` that the tasks (name, block) make.

    The first k are the coordinates, and the very first gets the `note`.
    """
    below = graph.tasks(name)
    arrays = []
    for i, dtype in enumerate(dtypes):
        own = new_name("column")
        tasks = {
            (own, block): Task((own, block), _column, TaskRef((name, block)), i, k)
            for block in range(len(sizes))
        }
        layers = {**below.layers, own: MaterializedLayer(tasks)}
        whole = HighLevelGraph(layers, {**below.dependencies, own: {name}})
        arrays.append(_array(whole, own, (tuple(sizes),), dtype, note if i == 0 else None))
    return arrays

"""Working with Dask arrays that are given to us, with or without Dask's query planning."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import dask.local
import numpy as np

from .graph import Key, futures_in, layers_of, name_of_blocks, new_name
from .results import QUERY_PLANNING

DaskArray = da.Array

_ROWS_IN_A_BLOCK = 2**20


def is_lazy(thing: object) -> bool:
    """Return whether something is a Dask array."""
    return isinstance(thing, da.Array)


class _Named:
    """A function that Dask knows by a new name. It would otherwise pickle and hash it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._token = new_name("function")
        self.__name__ = "lintdask-values"

    def __dask_tokenize__(self) -> str:
        return self._token

    def __call__(self, block: Any) -> Any:
        return self._function(block)


def lazily(array: Any, chunks: Any, **options: Any) -> da.Array:
    """Return anything that can be sliced as a Dask array, without reading or hashing it."""
    return da.from_array(array, chunks=chunks, name=False, **options)


def map_blocks(function: Callable[[Any], np.ndarray], array: da.Array) -> da.Array:
    """Apply a function that returns NumPy arrays of the same shape and type to every block."""
    return array.map_blocks(_Named(function), meta=np.empty([0] * array.ndim, array.dtype))


def over_lines(
    function: Callable[..., np.ndarray], lines: Sequence[np.ndarray], chunks: int, dtype: str
) -> da.Array:
    """Return a function that broadcasts, with a coordinate from each of some `lines`, lazily."""
    along = np.meshgrid(*lines, indexing="ij", sparse=True)
    return da.map_blocks(function, *(lazily(each, chunks) for each in along), dtype=dtype)


def in_row_blocks(points: Any) -> da.Array:
    """Return a NumPy, Zarr or Dask array of two dimensions as a Dask array of whole rows."""
    if not is_lazy(points):
        stored = getattr(points, "chunks", None)
        points = lazily(points, (stored[0] if stored else _ROWS_IN_A_BLOCK, -1))
    return points.rechunk({1: -1}) if points.numblocks[1] > 1 else points


def map_rows(function: Callable[[np.ndarray], np.ndarray], meta: np.ndarray, rows: Any) -> da.Array:
    """Apply `function` to blocks of `rows`. It returns as many rows, which are like `meta`'s."""
    rows = in_row_blocks(rows)
    if QUERY_PLANNING:
        # A delayed object cannot be an argument there, so each task carries the function.
        if meta.ndim == 1:
            return rows.map_blocks(_Named(function), drop_axis=1, meta=meta)
        return rows.map_blocks(_Named(function), chunks=(rows.chunks[0], meta.shape[1:]), meta=meta)
    return da.blockwise(
        operator.call,
        ("row", "out")[: meta.ndim],
        dask.delayed(function, name=new_name("function"), traverse=False),
        None,
        rows,
        ("row", "in"),
        name=new_name("values"),
        new_axes={"out": meta.shape[1]} if meta.ndim == 2 else None,
        concatenate=True,
        meta=meta,
    )


def as_columns(columns: Sequence[Any]) -> Any:
    """Return 1-D arrays side by side: lazily, if any of them is lazy."""
    if any(map(is_lazy, columns)):
        return da.stack(list(map(da.asarray, columns)), axis=1)
    return np.stack(columns, axis=1)


def with_columns_before(columns: Sequence[Any], rows: Any) -> Any:
    """Return `rows` with more columns in front, each a number or a 1-D array of float64."""
    if all(isinstance(each, np.ndarray) for each in (*columns, rows)):
        return np.column_stack([*(np.broadcast_to(each, len(rows)) for each in columns), rows])
    rows = in_row_blocks(rows)
    zeros = da.zeros_like(rows[:, 0], np.float64)
    before = [da.asarray(each if each.ndim else zeros + each)[:, None] for each in columns]
    return da.concatenate([*before, rows], axis=1, allow_unknown_chunksizes=True)


class LoneBlocks:
    """The blocks of a Dask array, each computed by itself in the thread that wants it."""

    def __init__(self, array: da.Array) -> None:
        self._graph = layers_of(array)
        self._numblocks = array.numblocks
        self._name = name_of_blocks(array)

    def stand_alone(self) -> bool:
        """Return whether any process can compute one block, for about its share of the cost."""
        layers = self._graph.layers.values()
        if futures_in(self._graph) or any(layer.annotations for layer in layers):
            return False
        middle = (self._name, *(count // 2 for count in self._numblocks))
        share = sum(map(len, layers)) / math.prod(self._numblocks)
        return len(self._graph.cull({middle})) <= 4 * share + 8

    def compute(self, index: tuple[int, ...]) -> Any:
        key: Key = (self._name, *index)
        # Without callbacks, or a user's progress bar would start anew for every block.
        return dask.local.get_sync(dict(self._graph.cull({key})), key, callbacks=())

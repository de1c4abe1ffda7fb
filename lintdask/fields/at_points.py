"""Applying a function to a user's points, whether NumPy's or Dask's."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..domains.changes import list_inputs
from ..errors import InputError, InputTypeError
from ..runtime import waves
from ..runtime.arrays import as_columns, map_rows
from ..runtime.budget import require_room
from ..runtime.cluster import capacity, is_distributed
from .decoding import Decoder
from .grid_field import GridField
from .matching import direct
from .opened import Opened, columns_of

#: The fewest rows that are worth a task, and the most that one takes.
_FEWEST_ROWS = 2**15
_MOST_ROWS = 2**20
#: The most if it cannot be told which chunks they need.
_MOST_UNPLACED_ROWS = 2**22
#: So many tasks for each thread even out their lengths.
_TASKS_PER_THREAD = 4
#: A task may read so many chunks, however idle the other threads are.
_FEWEST_CHUNKS = 8

OfRows = Callable[[np.ndarray], np.ndarray]
#: Returns the chunk that each point needs, or None; see `GridField.chunks_of`.
_ChunksOf = Callable[[np.ndarray], np.ndarray | None]


def without_labels(array: Any) -> Any:
    """Return the array inside an xarray DataArray, and anything else as it is."""
    return getattr(array, "data", array) if hasattr(array, "coords") else array


def checked_points(points: Any, k: int, name: str = "points", column: str = "axis") -> Any:
    """Return (m, k) real numbers as a NumPy, Dask or Zarr array."""
    points = without_labels(points)
    if not hasattr(points, "chunks"):
        try:
            points = np.asarray(points)
        except ValueError as error:
            raise InputError(f"the {name} do not form an array: {error}") from None
    if points.dtype.kind not in "iuf":
        raise InputTypeError(
            f"{name} has the type {points.dtype}, but must be an array of real numbers."
        )
    if points.ndim != 2 or points.shape[1] != k:
        raise InputError(
            f"{name} has the shape {points.shape}, but needs (n, {k}): a row for each point, and a "
            f"column for each {column}."
        )
    return points


def coordinates_in(points: Any, parts: Sequence[Opened]) -> object:
    """Return a frame's or a dataset's coordinates side by side, and other points as they are."""
    names = [column["name"] for column in columns_of(parts)]
    if hasattr(points, "columns") and set(names) <= set(points.columns):
        return np.column_stack([points[name] for name in names])
    if not hasattr(points, "data_vars"):
        return points
    for name in names:
        if name not in points:
            raise InputError(
                f"the dataset has no variable {name}, which is an axis of the density."
            )
    return as_columns([points[name].data for name in names])


def points_of(density: Opened, points: object) -> Any:
    """Return checked points of a density, which may be given as a frame or a dataset."""
    return checked_points(coordinates_in(points, [density]), len(density.dims))


def _on_floats(function: Callable[[np.ndarray], Any], points: np.ndarray) -> Any:
    """Call a function with points of one of the two types that the kernels take."""
    single = points.dtype.kind == "f" and points.dtype.itemsize <= 4
    return function(np.ascontiguousarray(points, np.float32 if single else np.float64))


def _slabs(points: np.ndarray) -> list[Any]:
    """Return the rows of each task, where each may have to go through every chunk.

    So there are as few as keep all threads busy. Each has points that lie together, and so can
    pass over most cells of a chunk.
    """
    m = len(points)
    share = math.ceil(m / max(capacity().threads, 1))
    size = min(max(share, _FEWEST_ROWS), _MOST_UNPLACED_ROWS)
    if m <= size:
        return [slice(0, m)] if m else []
    cuts = np.arange(size, m, size)
    return np.split(points[:, 0].argpartition(cuts), cuts)


def _rows_of_tasks(points: np.ndarray, chunks_of: _ChunksOf | None) -> list[Any]:
    """Return the rows that each task takes: by chunk if that is known, so that few read each."""
    m = len(points)
    tasks = _TASKS_PER_THREAD * max(capacity().threads, 1)
    size = min(max(math.ceil(m / tasks), _FEWEST_ROWS), _MOST_ROWS)
    chunks = _on_floats(chunks_of, points) if chunks_of is not None and m else None
    if chunks_of is not None and chunks is None:
        return _slabs(points)
    if chunks is None:
        return [slice(first, first + size) for first in range(0, m, size)]

    order = np.argsort(chunks, kind="stable")
    chunk_starts = np.flatnonzero(np.diff(chunks[order])) + 1
    chunks_per_task = max(len(chunk_starts) // tasks, _FEWEST_CHUNKS)
    cuts = np.union1d(chunk_starts[chunks_per_task::chunks_per_task], range(size, m, size))
    return np.split(order, cuts.astype(np.int64))


def apply_to_rows(
    function: OfRows,
    points: Any,
    meta: np.ndarray,
    in_memory: bool,
    chunks_of: _ChunksOf | None = None,
) -> Any:
    """Return `function` of checked points: rows like `meta`'s, in an array of the points' kind.

    If what the function reads is `in_memory`, it is not sent to a cluster for NumPy points.
    """
    call = partial(_on_floats, function)
    if not isinstance(points, np.ndarray):
        return map_rows(call, meta, points)

    out = np.empty((len(points), *meta.shape[1:]), meta.dtype)
    tasks = _rows_of_tasks(points, chunks_of)

    def take(task: int, found: np.ndarray) -> None:
        out[tasks[task]] = found

    stays_here = in_memory if is_distributed() else len(tasks) < 2
    if stays_here:
        for task, rows in enumerate(tasks):
            take(task, call(points[rows]))
    else:
        waves.map_items("rows", call, len(tasks), lambda task: points[tasks[task]], take)
    return out


def field_at(field: GridField, function: OfRows, points: Any) -> Any:
    """Return `function`, which reads `field`, of checked points."""
    meta = np.empty(0, field.dtype)
    in_memory = field.values.in_memory
    is_loose = field.chunks_of(np.zeros((1, points.shape[1]))) is None
    # Sorting the points by their chunks saves only reading.
    chunks_of = None if in_memory and not is_loose else field.chunks_of
    return apply_to_rows(function, points, meta, in_memory, chunks_of)


def interpolate(grid: Opened, points: object) -> Any:
    """Return a domain's own values at a user's points."""
    domain = grid.domain
    checked = points_of(grid, points)
    require_room([domain])
    field = GridField(grid, direct(domain), Decoder.of_values([domain]), list_inputs(domain))
    return field_at(field, field.at, checked)

"""Applying a function to a user's points, whether NumPy's or Dask's."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np

from ..domains.lattice.lookup import Lookup
from ..errors import InputError, InputTypeError
from ..runtime.budget import require_room
from ..runtime.cluster import Common, capacity, is_distributed, run_tasks
from ..runtime.graph import Graph, map_rows, new_name, require_classic_arrays
from ..sampling.density import Density, columns_of
from ..sampling.masses import list_inputs
from .decoding import Decoder
from .field import GridField
from .matching import direct

#: The fewest rows that are worth a task, and the most that one takes.
_FEWEST_ROWS, _MOST_ROWS = 2**15, 2**20


def checked_points(points: Any, k: int, name: str = "points", column: str = "axis") -> Any:
    """Return (m, k) real numbers as a NumPy, Dask or Zarr array."""
    points = getattr(points, "data", points) if hasattr(points, "coords") else points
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


def coordinates_in(points: Any, parts: Sequence[Density]) -> object:
    """Return a table's columns for the axes side by side, and any other points as they are."""
    names = [column["name"] for column in columns_of(parts)]
    if hasattr(points, "columns") and set(names) <= set(points.columns):
        return np.column_stack([points[name] for name in names])
    if not hasattr(points, "data_vars"):
        return points
    if absent := [name for name in names if name not in points]:
        raise InputError(
            f"the dataset has no variable {absent[0]}, which is an axis of the density."
        )
    return np.stack([points[name].data for name in names], axis=1)


def points_of(density: Density, points: object) -> Any:
    """Return checked points of a density, which may be given as a table."""
    return checked_points(coordinates_in(points, [density]), len(density.dims))


def in_row_blocks(points: Any) -> da.Array:
    """Return checked points as a Dask array of whole rows."""
    require_classic_arrays()
    if not isinstance(points, da.Array):
        rows = (getattr(points, "chunks", None) or (2**20,))[0]
        points = da.from_array(points, chunks=(rows, -1), name=False)
    return points.rechunk({1: -1}) if points.numblocks[1] > 1 else points


class _OnFloats:
    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function = function

    def __call__(self, points: np.ndarray) -> np.ndarray:
        single = points.dtype.kind == "f" and points.dtype.itemsize <= 4
        return self._function(np.ascontiguousarray(points, np.float32 if single else np.float64))


def _numbered(number: int, function: _OnFloats, points: np.ndarray) -> tuple[int, np.ndarray]:
    return number, function(points)


def apply_to_rows(
    function: Callable[[np.ndarray], np.ndarray],
    points: Any,
    meta: np.ndarray,
    in_memory: bool,
    homes: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Any:
    """Return `function` of checked points: rows like `meta`'s, in an array of the points' kind.

    What is `in_memory` is not sent to a cluster for NumPy points. Otherwise they go to tasks in
    the order of their `homes`, so that each chunk is read by few.
    """
    call = _OnFloats(function)
    if not isinstance(points, np.ndarray):
        return map_rows(call, meta, in_row_blocks(points))
    threads, m = max(capacity().threads, 1), len(points)
    size = min(max(-(-m // (4 * threads)), _FEWEST_ROWS), _MOST_ROWS)
    parts: list[Any] = [slice(first, first + size) for first in range(0, m, size)]
    if homes is not None and not in_memory and m:
        found = _OnFloats(homes)(points)
        order = np.argsort(found, kind="stable")
        chunks = np.flatnonzero(np.diff(found[order] // 2)) + 1
        cuts = np.union1d(chunks[:: max(len(chunks) // (4 * threads), 8)][1:], range(size, m, size))
        parts = np.split(order, cuts.astype(np.int64))
    out = np.empty((m, *meta.shape[1:]), meta.dtype)
    if in_memory if is_distributed() else len(parts) < 2:
        for rows in parts:
            out[rows] = call(points[rows])
        return out
    name, common = new_name("rows"), Common(call)

    def add(graph: Graph, i: int) -> None:
        graph.output((name, i), _numbered, i, common.argument(graph), points[parts[i]])

    run_tasks(len(parts), add, lambda found: out.__setitem__(parts[found[0]], found[1]))
    return out


def field_at(field: GridField, function: Callable[[np.ndarray], np.ndarray], points: Any) -> Any:
    """Return `function`, which reads `field`, of checked points."""
    homes = field.homes if isinstance(field.lookup, Lookup) else None
    return apply_to_rows(function, points, np.empty(0, field.dtype), field.values.in_memory, homes)


def interpolate(density: Density, points: object) -> Any:
    domain, given = density.domain, points_of(density, points)
    require_room([domain])
    field = GridField(density, direct(domain), Decoder.of_values([domain]), list_inputs(domain))
    return field_at(field, field.at, given)

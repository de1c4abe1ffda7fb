"""The inverse transform of a whole grid, from the unit cube and back to it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.utils import format_bytes

from ..domains.lattice.domain import Lattice
from ..domains.lattice.lookup import sorted_order
from ..domains.placed.domain import PlacedLattice
from ..errors import InputError, InputTypeError
from ..fields.at_points import apply_to_rows, checked_points, in_row_blocks, points_of
from ..fields.field import GridField
from ..runtime.cache import CHUNKS
from ..runtime.cluster import capacity, system_memory
from ..sampling.density import Density
from ..sampling.masses import Masses, require_mass, stamps
from .cumulatives import Tables
from .names import columns_named

#: While its tables are made, a value takes at most so many bytes.
_BYTES_A_VALUE = 32
_ROWS = 2**14
#: Tables of more bytes than this leave the cache, so rows are then taken in runs of like ones.
_CACHED, _SORTED, _RUNS = 2**22, 2**18, 512


def _require_room(lattice: Lattice, on_workers: bool) -> None:
    memory = min(system_memory(), (on_workers and capacity().memory) or math.inf)
    if (need := _BYTES_A_VALUE * (values := math.prod(lattice.shape))) > memory / 2:
        raise InputError(
            f"from_uniform and to_uniform hold the whole grid in memory. The {values:,} values of "
            f"{lattice.label} need {format_bytes(need)}, but half of the memory is "
            f"{format_bytes(int(memory / 2))}. Select a part or a marginal of the grid, or draw "
            "with sample, which takes any size."
        )


def _own_axes(lattice: Lattice, columns: Sequence[int]) -> list[int]:
    if not isinstance(lattice, PlacedLattice):
        return list(columns)
    if lattice.placement.spare:
        raise InputError(
            "the pixels of a HEALPix map do not lie along axes, so it has no transform from the "
            "unit cube. Draw from it with sample."
        )
    others = {column: d for d, column in lattice.others.items()}
    if mixed := [lattice.dims[column] for column in columns if column not in others]:
        raise InputError(
            f"{mixed[0]} cannot be given: it is placed by {lattice.placement.kind}, and is no axis "
            "of the grid's values. Resample the grid on plain axes first."
        )
    return [others[column] for column in columns]


def _batches(rows: np.ndarray, column: int, tables: Tables) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield the positions of some rows, and those rows. `column` picks the part of the tables."""
    if tables.nbytes < _CACHED or len(rows) < _ROWS:
        for first in range(0, len(rows), _ROWS):
            yield slice(first, first + _ROWS), rows[first : first + _ROWS]
        return
    for first in range(0, len(rows), _SORTED):
        some = rows[first : first + _SORTED]
        along = some[:, column] * np.float64(0.5)
        along[~np.isfinite(along)] = 0.0
        keys = ((along - along.min()) / (np.ptp(along) or 1.0) * _RUNS).astype(np.int64)
        order = sorted_order(keys)[0]
        for at in np.split(order, range(_ROWS, len(order), _ROWS)):
            yield at + first, some.take(at, axis=0)


def _put(out: np.ndarray, at: Any, columns: Sequence[np.ndarray]) -> None:
    """Whole rows are moved as single items, which NumPy does far faster."""
    row = f"V{out.itemsize * out.shape[1]}"
    out.view(row)[:, 0][at] = np.column_stack(columns).view(row)[:, 0]


class _Transform:
    """Each process that needs the tables makes them itself, from the grid's chunks."""

    def __init__(self, density: Density[Lattice], masses: Masses, given: list[int]) -> None:
        self._lattice, self.given = density.domain.for_workers(), given
        self._order = _own_axes(self._lattice, given)
        self._order += [d for d in range(len(density.dims)) if d not in self._order]
        self._chunks, self.stamps = (
            GridField.of_density(density, masses).values,
            stamps(masses.listings),
        )
        self._tables: Tables | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_tables": None}

    def tables(self) -> Tables:
        make = partial(Tables, self._lattice, self._chunks, self._order)
        return self._tables or CHUNKS.held(((self._chunks.name, *self._order), 0), make)

    def keep_tables(self) -> None:
        self._tables = self.tables()

    def _require_density(self, conditions: np.ndarray, lost: np.ndarray) -> None:
        if self.given and lost.any():
            names = (self._lattice.dims[column] for column in self.given)
            place = ", ".join(f"{a}={x:.8g}" for a, x in zip(names, conditions[lost.argmax()]))
            raise InputError(
                f"the density is zero wherever {place}, so the other axes have no distribution "
                "there. Give values inside the grid, at which the pdf of its marginal is above 0."
            )

    def from_uniform(self, rows: np.ndarray) -> np.ndarray:
        """`rows` has the given values, and then the uniforms."""
        g, out, tables = len(self.given), np.empty(rows.shape), self.tables()
        for at, some in _batches(rows, 0, tables):
            columns = np.array(some.T, np.float64, order="C")
            if not (columns[g:].min() >= 0 and columns[g:].max() <= 1):
                wrong = columns[g:][~((columns[g:] >= 0) & (columns[g:] <= 1))][0]
                raise InputError(f"u holds {wrong}, but its numbers must lie between 0 and 1.")
            found = tables.transform(columns, g, to_uniform=False)
            self._require_density(columns[:g].T, np.isnan(found[g]))
            _put(out, at, [found[i] for i in np.argsort(self._order)])
        return self._lattice.to_world(out) if isinstance(self._lattice, PlacedLattice) else out

    def to_uniform(self, points: np.ndarray) -> np.ndarray:
        g, tables = len(self.given), self.tables()
        out = np.empty((len(points), points.shape[1] - g))
        for at, some in _batches(self._lattice.to_own(points), self._order[0], tables):
            columns = np.array(some.T[self._order], np.float64, order="C")
            found = tables.transform(columns, g, to_uniform=True)
            self._require_density(columns[:g].T, np.isnan(found[g]) & ~np.isnan(columns[g]))
            _put(out, at, list(found[g:]))
        return out


def _given_columns(density: Density, given: object) -> list[int]:
    columns = [] if given is None else columns_named("given", given, density.dims)
    if len(columns) == len(density.dims):
        raise InputError("given names every axis, so none is left to draw. Leave one out.")
    return columns


def _applied(density: Density[Lattice], given: list[int], rows: Any, to_uniform: bool) -> Any:
    """NumPy rows are worked on in this process, which keeps the tables for the next call."""
    here = isinstance(rows, np.ndarray)
    _require_room(density.domain, on_workers=not here)
    _own_axes(density.domain, given)
    require_mass(masses := density.masses(), "transform from the unit cube")
    known, now = density.prepared.get("transform"), stamps(masses.listings)
    if (
        known is None
        or known.given != given
        or now is None
        or not np.array_equal(known.stamps, now)
    ):
        known = density.prepared["transform"] = _Transform(density, masses, given)
    if here:
        known.keep_tables()
    function, k = known.to_uniform if to_uniform else known.from_uniform, len(density.dims)
    return apply_to_rows(function, rows, np.empty((0, k - len(given) * to_uniform)), True)


def _side_by_side(density: Density, given: Mapping[int, Any], rows: Any) -> Any:
    """Return the given values as the first columns, before those of `rows`."""
    columns, m = [], rows.shape[0]
    for column, values in sorted(given.items()):
        name = density.dims[column]
        values = getattr(values, "data", values) if hasattr(values, "coords") else values
        values = values if isinstance(values, da.Array) else np.asarray(values)
        if values.dtype.kind not in "iuf":
            raise InputTypeError(
                f"the given {name} has the type {values.dtype}. Give real numbers."
            )
        if values.ndim and (values.ndim > 1 or (values.shape[0] != m and m == m)):
            raise InputError(
                f"the given {name} has the shape {values.shape}, but needs one number, or one for "
                f"each of the {m} rows."
            )
        columns.append(values.astype(np.float64))
    if isinstance(rows, np.ndarray) and all(isinstance(each, np.ndarray) for each in columns):
        return np.column_stack([*(np.broadcast_to(each, m) for each in columns), rows])
    rows = in_row_blocks(rows)
    lazy = [each if each.ndim else da.zeros_like(rows[:, 0], np.float64) + each for each in columns]
    beside = [da.asarray(each)[:, None] for each in lazy]
    return da.concatenate([*beside, rows], axis=1, allow_unknown_chunksizes=True)


def from_uniform(density: Density[Lattice], u: object, given: Mapping[Any, Any] | None) -> Any:
    if given is not None and not isinstance(given, Mapping):
        raise InputTypeError(
            f"given is a {type(given).__name__}, but must map axes to their values, as in "
            f"{{{density.dims[0]!r}: 1.5}}."
        )
    columns = _given_columns(density, given)
    rows = checked_points(u, len(density.dims) - len(columns), "u", "axis that is not given")
    if given:
        rows = _side_by_side(density, dict(zip(columns, given.values())), rows)
    return _applied(density, sorted(columns), rows, to_uniform=False)


def to_uniform(density: Density[Lattice], points: object, given: object) -> Any:
    columns = sorted(_given_columns(density, given))
    return _applied(density, columns, points_of(density, points), to_uniform=True)

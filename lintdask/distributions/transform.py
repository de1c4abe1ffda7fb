"""The inverse transform of a whole grid, from the unit cube and back to it."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..domains.lattice.domain import Lattice
from ..domains.placed.edge import further_uniforms
from ..domains.summaries import Masses
from ..errors import InputError, InputTypeError
from ..fields.at_points import OfRows, apply_to_rows, checked_points, points_of, without_labels
from ..fields.grid_field import GridField
from ..ground.sorting import sorted_order
from ..runtime.arrays import is_lazy, with_columns_before
from ..runtime.cache import CACHE, CacheKey, Shelf
from ..runtime.cluster import capacity, system_memory
from ..sampling.density import Density
from ..sampling.masses import require_mass
from ..wording import format_bytes
from .cumulatives import Cumulatives
from .names import columns_named
from .watch import Watch

#: While the cumulatives are made, a value takes at most so many bytes.
_BYTES_A_VALUE = 32
#: So many rows are transformed together.
_ROWS = 2**14
#: Cumulatives of more bytes than this leave the processor's cache. Then so many rows at a time are
#: sorted into so many runs of like ones.
_CACHED = 2**22
_SORTED = 2**18
_RUNS = 512
#: A call with at most so many rows is *brief*: it takes less time than all that goes before it.
_BRIEF = 64
#: A pixel that has mass has at least about a thousandth of itself on the sky.
_MOST_TRIES = 2**15


def _require_room(lattice: Lattice, on_workers: bool) -> None:
    memory = system_memory()
    if on_workers:
        memory = min(memory, capacity().memory or memory)
    values = math.prod(lattice.shape)
    need = _BYTES_A_VALUE * values
    if need > memory / 2:
        raise InputError(
            f"from_uniform and to_uniform hold the whole grid in memory. The {values:,} values of "
            f"{lattice.label} need {format_bytes(need)}, but half of the memory is "
            f"{format_bytes(int(memory / 2))}. Select a part or a marginal of the grid, or draw "
            "with sample, which takes any size."
        )


def _roughly_sorted(values: np.ndarray) -> np.ndarray:
    """Return an order that brings like values together."""
    halves = values * np.float64(0.5)  # So that no difference overflows.
    halves[~np.isfinite(halves)] = 0.0
    runs = (halves - halves.min()) / (np.ptp(halves) or 1.0) * _RUNS
    order, _ = sorted_order(runs.astype(np.int64))
    return order


def _groups(rows: np.ndarray, column: int, nbytes: int) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield the positions of some rows, and those rows.

    Their `column` decides which part of the cumulatives they need, which have `nbytes` in all.
    """
    if nbytes < _CACHED or len(rows) < _ROWS:
        for first in range(0, len(rows), _ROWS):
            yield slice(first, first + _ROWS), rows[first : first + _ROWS]
        return
    for first in range(0, len(rows), _SORTED):
        some = rows[first : first + _SORTED]
        order = _roughly_sorted(some[:, column])
        for at in np.split(order, range(_ROWS, len(order), _ROWS)):
            yield at + first, some.take(at, axis=0)


def _put(out: np.ndarray, at: Any, columns: np.ndarray) -> None:
    """Write `out[at]`, given its (k, m) columns."""
    if isinstance(at, slice):
        out[at] = columns.T
        return
    # Scattered rows are moved as single items, which NumPy does far faster.
    row = f"V{out.itemsize * out.shape[1]}"
    out.view(row)[:, 0][at] = np.column_stack(list(columns)).view(row)[:, 0]


def _require_unit(u: np.ndarray) -> None:
    if u.min() >= 0 and u.max() <= 1:
        return
    wrong = u[~((u >= 0) & (u <= 1))]
    raise InputError(f"u holds {wrong[0]}, but its numbers must lie between 0 and 1.")


class _Transform:
    """Each process that needs the cumulatives makes them itself, from the grid's chunks."""

    def __init__(self, density: Density[Lattice], masses: Masses, given: list[int]) -> None:
        self._lattice = density.domain.for_workers()
        self._given = given
        #: The grid's own axes in the order in which they are taken: the given ones first.
        self._order = self._lattice.axes_to_give(given)
        self._order += [d for d in range(len(density.dims)) if d not in self._order]
        self._chunks = GridField.of_density(density, masses).values
        #: The place in that order of each of the own axes.
        self._ranks = np.argsort(self._order)
        self._kept: Cumulatives | None = None
        self._watch: Watch | None = Watch(masses)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_kept": None, "_watch": None}

    def serves(self, density: Density, given: list[int], is_brief: bool) -> bool:
        """Return whether it is the transform of a density as that is now; see `Watch`."""
        assert self._watch is not None
        return given == self._given and self._watch.is_unchanged(density, is_brief)

    @property
    def is_kept(self) -> bool:
        return self._kept is not None

    def _cumulatives(self) -> Cumulatives:
        if self._kept is not None:
            return self._kept
        owner = (self._chunks.name, *self._order)
        make = partial(Cumulatives, self._lattice, self._chunks, self._order)
        return CACHE.take(owner, CacheKey(owner, 0), make, Shelf.CHUNKS)

    def keep_cumulatives(self) -> None:
        """Hold on to them in this process, where the cache would drop them when it is idle."""
        self._kept = self._cumulatives()

    def _require_density(self, conditions: np.ndarray, lost: np.ndarray) -> None:
        if self._given and lost.any():
            names = (self._lattice.dims[column] for column in self._given)
            place = ", ".join(f"{a}={x:.8g}" for a, x in zip(names, conditions[lost.argmax()]))
            raise InputError(
                f"the density is zero wherever {place}, so the other axes have no distribution "
                "there. Give values inside the grid, at which the pdf of its marginal is above 0."
            )

    def from_uniform(self, rows: np.ndarray) -> np.ndarray:
        """Return the points for `rows`, which have the given values and then the uniforms."""
        points = self._through_cumulatives(rows)
        if not self._lattice.pixel_axes:
            return points
        # A point beyond the edge of the sky is replaced by that of other uniforms.
        g = len(self._given)
        lost = np.flatnonzero(np.isnan(points).any(axis=1))
        again = rows[lost].astype(np.float64)
        for _ in range(_MOST_TRIES):
            if not len(lost):
                break
            again[:, g:] = further_uniforms(again, 0, again.shape[1] - g)
            points[lost] = self._through_cumulatives(again)
            still = np.isnan(points[lost]).any(axis=1)
            lost = lost[still]
            again = again[still]
        return points

    def _through_cumulatives(self, rows: np.ndarray) -> np.ndarray:
        g = len(self._given)
        cumulatives = self._cumulatives()
        own = np.empty(rows.shape)
        for at, some in _groups(rows, 0, cumulatives.nbytes):
            columns = np.array(some.T, np.float64, order="C")
            _require_unit(columns[g:])
            cumulatives.from_uniform(columns, g)
            if g:
                self._require_density(columns[:g].T, np.isnan(columns[g]))
                columns = columns[self._ranks]
            _put(own, at, columns)
        return self._lattice.to_world(own)

    def to_uniform(self, points: np.ndarray) -> np.ndarray:
        """Return the uniforms that `from_uniform` maps to the points."""
        g = len(self._given)
        cumulatives = self._cumulatives()
        out = np.empty((len(points), points.shape[1] - g))
        for at, some in _groups(self._lattice.to_own(points), self._order[0], cumulatives.nbytes):
            columns = np.array(some.T[self._order], np.float64, order="C")
            found = cumulatives.to_uniform(columns, g)
            self._require_density(columns[:g].T, np.isnan(found[0]) & ~np.isnan(columns[g]))
            _put(out, at, found)
        return out


def _transform_for(density: Density[Lattice], given: list[int], rows: Any) -> _Transform:
    """Return the transform. For NumPy rows it works in this process, and is kept for the next."""
    here = isinstance(rows, np.ndarray)
    transform = density.prepared.get("transform")
    if not (here and transform is not None and transform.is_kept):
        _require_room(density.domain, on_workers=not here)
    is_brief = here and len(rows) <= _BRIEF
    if transform is None or not transform.serves(density, given, is_brief):
        density.domain.axes_to_give(given)  # It refuses what it must before any value is read.
        masses = density.masses()
        require_mass(masses, "transform from the unit cube")
        transform = density.prepared["transform"] = _Transform(density, masses, given)
    if here:
        transform.keep_cumulatives()
    return transform


def _applied(function: OfRows, rows: Any, width: int) -> Any:
    """Return `function` of some rows, which gives rows of this `width`."""
    if isinstance(rows, np.ndarray) and 0 < len(rows) <= _BRIEF:
        return np.ascontiguousarray(
            function(rows.astype(np.float64))
        )  # Tasks would only take longer.
    return apply_to_rows(function, rows, np.empty((0, width)), in_memory=True)


def _given_columns(density: Density, given: object) -> list[int]:
    columns = [] if given is None else columns_named("given", given, density.dims)
    if len(columns) == len(density.dims):
        raise InputError("given names every axis, so none is left to draw. Leave one out.")
    return columns


def _given_values(name: str, given: Any, m: float) -> Any:
    """Return the float64 values that are given for an axis: one, or one for each of `m` rows."""
    values = without_labels(given)
    if not is_lazy(values):
        values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        raise InputTypeError(f"the given {name} has the type {values.dtype}. Give real numbers.")
    # A Dask array need not know how many rows it has.
    if values.ndim > 1 or (values.ndim == 1 and not math.isnan(m) and values.shape[0] != m):
        raise InputError(
            f"the given {name} has the shape {values.shape}, but needs one number, or one for "
            f"each of the {m} rows."
        )
    return values.astype(np.float64)


def from_uniform(density: Density[Lattice], u: object, given: Mapping[Any, Any] | None) -> Any:
    """See `Grid.from_uniform`."""
    dims = density.dims
    if given is not None and not isinstance(given, Mapping):
        raise InputTypeError(
            f"given is a {type(given).__name__}, but must map axes to their values, as in "
            f"{{{dims[0]!r}: 1.5}}."
        )
    named = _given_columns(density, given)
    columns = sorted(named)
    rows = checked_points(u, len(dims) - len(columns), "u", "axis that is not given")
    if given:
        by_column = dict(zip(named, given.values()))
        values = [_given_values(dims[c], by_column[c], rows.shape[0]) for c in columns]
        rows = with_columns_before(values, rows)
    transform = _transform_for(density, columns, rows)
    return _applied(transform.from_uniform, rows, len(dims))


def to_uniform(density: Density[Lattice], points: object, given: object) -> Any:
    """See `Grid.to_uniform`."""
    columns = sorted(_given_columns(density, given))
    checked = points_of(density, points)
    transform = _transform_for(density, columns, checked)
    return _applied(transform.to_uniform, checked, len(density.dims) - len(columns))

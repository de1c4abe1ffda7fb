"""The columns that `include` asks for, which follow from the densities themselves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..domains.base import Bounds
from ..domains.chunk import unavailable
from ..errors import InputError
from ..ground.systems import on_the_sky, system_of
from ..kernels.elementary import exp_below
from .base import Field, Site
from .columns import Column, PendingColumn
from .entries import Entry
from .grid_field import GridField
from .matching import Space
from .opened import Opened

#: The bytes of a point as well-known binary, and of its offset in a column.
_GEOMETRY_BYTES = 25
#: Beyond this, an exponential overflows.
_MOST_EXPONENT = 709

_MakeFields = Callable[[Sequence[Site]], Sequence[Field | None]]


class _Included(PendingColumn):
    """A column whose entry is known at once."""

    def __init__(
        self, entry: Entry, make_fields: _MakeFields | None = None, reads: Sequence[Opened] = ()
    ) -> None:
        self.name = entry["name"]
        self.row_bytes = np.dtype(entry["dtype"]).itemsize if "dtype" in entry else _GEOMETRY_BYTES
        self.reads = reads
        self._entry = entry
        self._make_fields = make_fields

    def listings(self) -> list[str | None]:
        return []

    def ready(self, sites: Sequence[Site]) -> Column:
        return Column(self._entry, self._make_fields(sites) if self._make_fields else ())


def _entry(name: str, kind: str, dtype: str, long_name: str, **more: Any) -> Entry:
    return {"name": name, "kind": kind, "dtype": dtype, "attrs": {"long_name": long_name}, **more}


# ---- id, weight and geometry, which are added to finished rows; see `fields.entries` ----


def _id(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    return [_Included(_entry("id", "id", "int64", "number of the row"))]


def _weight(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    return [_Included(_entry("weight", "weight", "float64", "mass that the point stands for"))]


def _geometry(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    axes = space.require_map('include=["geometry"]')
    entry = {
        "name": "geometry",
        "kind": "geometry",
        "axes": [axes.x, axes.y],
        "scales": list(axes.scales),
        "turn": 0.0,
        "crs": None,
    }
    if axes.crs and not on_the_sky(axes.crs):  # GeoParquet has no way to name a frame of the sky.
        entry |= {"turn": axes.turn, "crs": system_of(axes.crs).to_json_dict()}
    return [_Included(entry)]


# ---- part ----


class _Constant(Field):
    dtype = "int32"

    def __init__(self, value: int) -> None:
        self._value = value

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._value


def _part(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    entry = _entry("part", "part", "int32", "position in the list of densities")
    return [_Included(entry, lambda sites: [_Constant(i) for i in range(len(sites))])]


# ---- index ----


class _StoredIndex(Field):
    dtype = "int64"

    def __init__(self, part: Opened, axis: int) -> None:
        self._find = part.domain.index_finder(axis)

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._find(points)


def _indices_on(axis: int, sites: Sequence[Site]) -> list[Field]:
    return [_StoredIndex(site.part, axis) for site in sites]


def _origins(sites: Sequence[Site]) -> list[Field | None]:
    return [None if site.part.domain.cell_name else _Constant(-1) for site in sites]


def _index(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    """Return a column for each axis of the grids, and one for the loose cells of the others."""
    axis_names = set()
    cell_names = set()
    for domain in (part.domain for part in parts):
        own_axes = domain.index_names(space.names)
        if own_axes:
            axis_names.add(own_axes)
        elif domain.cell_name:
            cell_names.add(domain.cell_name)
        else:
            raise unavailable('include=["index"]', domain.kind, "Leave it out.")
    if len(axis_names) > 1:
        raise InputError(
            'include=["index"] needs grids with the same axes, but some in the list are HEALPix '
            "maps and some are not. Leave it out."
        )

    columns: list[PendingColumn] = []
    for d, name in enumerate(next(iter(axis_names), ())):
        long_name = "stored index of the cell or the nearest vertex"
        entry = _entry(f"{name}_index", "index", "int64", long_name, axis=d)
        columns.append(_Included(entry, partial(_indices_on, d)))
    if cell_names:
        name = cell_names.pop() if len(cell_names) == 1 else "cell"
        columns.append(_Included(_entry(name, "box", "int64", f"number of the {name}"), _origins))
    return columns


# ---- density ----


class _Term(NamedTuple):
    """One of the densities that add up at a point."""

    field: GridField
    #: Outside these it is not asked. None for the density that the points were drawn from.
    bounds: Bounds | None


class _SummedDensity(Field):
    """The interpolant of a point's own density, and of the others that overlap it."""

    def __init__(self, terms: Sequence[_Term]) -> None:
        self._terms = terms

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        for field, bounds in self._terms:
            rows = slice(None) if bounds is None else within(bounds, points)
            found = field.at(points[rows])
            out[rows] += _exponential(found) if field.values.logarithmic else found


def within(bounds: Bounds, points: np.ndarray) -> np.ndarray:
    """Return which points lie inside some bounds, or on them."""
    low, high = np.transpose(bounds)
    return ((points >= low) & (points <= high)).all(axis=1)


def _exponential(logarithms: np.ndarray) -> np.ndarray:
    """Return the same bits on every machine, which NumPy's `exp` does not."""
    found = exp_below(np.minimum(logarithms, _MOST_EXPONENT), 0.0)
    return np.where(logarithms < _MOST_EXPONENT, found, np.inf)


def _summed_densities(sites: Sequence[Site]) -> list[Field]:
    fields = [GridField.of_density(site.part, site.masses) for site in sites]
    if len(fields) == 1:
        return [_SummedDensity([_Term(fields[0], None)])]  # Its bounds might take a pass.
    bounds = [site.part.bounds for site in sites]
    low, high = np.transpose(bounds, (2, 0, 1))
    overlap = ((low[:, None] < high) & (low < high[:, None])).all(axis=2)
    summed: list[Field] = []
    for own, meets in enumerate(overlap):
        terms = [_Term(fields[i], None if i == own else bounds[i]) for i in np.flatnonzero(meets)]
        summed.append(_SummedDensity(terms))
    return summed


def _density(parts: Sequence[Opened], space: Space) -> list[PendingColumn]:
    entry = _entry("density", "density", "float64", "interpolant at the point")
    return [_Included(entry, _summed_densities, reads=parts)]


#: For each name in `options.records.INCLUDED`: what checks it, and returns its columns.
INCLUDED = {
    "id": _id,
    "index": _index,
    "part": _part,
    "density": _density,
    "weight": _weight,
    "geometry": _geometry,
}

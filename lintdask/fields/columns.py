"""The columns of a catalogue beside its coordinates.

Each is described by a dict that a run's record stores: its `name`, `kind`, `dtype` and `attrs`.
Most are filled as the points are drawn, and go through a shuffle with them. `completed` adds the
others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import dask.array as da
import numpy as np

from ..domains.base import Bounds
from ..domains.lattice.domain import Lattice
from ..domains.lattice.locator import Locator
from ..errors import InputError
from ..sampling.stages import Rows
from .field import GridField, exponential, fill_grids

if TYPE_CHECKING:
    import xarray as xr

Column = dict[str, Any]
ROW_ORDER = "grouped by place: a slice is not a fair subsample"


class Filler(Protocol):
    def fill(self, points: np.ndarray, out: np.ndarray) -> None: ...


class Constant:
    def __init__(self, value: int) -> None:
        self._value = value

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._value


class StoredIndex:
    """The index of the cell, or the nearest vertex, along one axis."""

    def __init__(self, lattice: Lattice, axis: int) -> None:
        self._lattice, self._axis = lattice.for_workers(), axis
        self._locator = Locator(replace(lattice.axes[axis], constant=True))

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        found = self._locator.indices(self._lattice.to_own(points), self._axis)
        out[:] = np.where(found < 0, -1, self._lattice.stored_indices(self._axis, found))


class SummedDensity:
    """The interpolant of a point's own density, and of the others that overlap it."""

    def __init__(self, parts: Sequence[tuple[GridField, Bounds | None]]) -> None:
        self._parts = parts

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = 0
        for field, bounds in self._parts:
            rows: Any = slice(None)
            if bounds is not None:
                low, high = np.transpose(bounds)
                rows = ((points >= low) & (points <= high)).all(axis=1)
            found = field.at(points[rows])
            out[rows] += exponential(found) if field.values.logarithmic else found


class DrawnColumns:
    """See `sampling.stages.Columns`."""

    def __init__(
        self, columns: Sequence[Column], fillers: Sequence[Sequence[GridField | Filler | None]]
    ) -> None:
        """`fillers` has one for each density, for each of the `columns`."""
        self.dtypes, self._fillers = [column["dtype"] for column in columns], list(zip(*fillers))
        self.origins = next((i for i, each in enumerate(columns) if each["kind"] == "box"), None)

    def fill(self, part: int, points: np.ndarray, outs: Sequence[np.ndarray]) -> None:
        grids, theirs = [], []
        for filler, out in zip(self._fillers[part], outs):
            if isinstance(filler, GridField):
                grids.append(filler)
                theirs.append(out)
            elif filler is not None:
                filler.fill(points, out)
        fill_grids(grids, points, theirs)


def stored_columns(extras: Sequence[Column]) -> list[Column]:
    """Return the columns that hold numbers."""
    return [column for column in extras if column["kind"] != "geometry"]


def completed(extras: Sequence[Column], first: int, rows: Rows) -> Rows:
    """Return the sample's rows from `first` on with all their `stored_columns`."""
    (points, *carried), found = rows, []
    for column in stored_columns(extras):
        if column["kind"] == "id":
            found.append(np.arange(first, first + len(points), dtype=np.int64))
        elif column["kind"] == "weight":
            found.append(np.full(len(points), float(column["value"])))
        else:
            found.append(carried.pop(0))
    return points, *found


def as_dataset(
    axes: Sequence[Mapping[str, str]],
    extras: Sequence[Column],
    arrays: Sequence[da.Array],
    shuffled: bool,
    crs: str | None,
) -> "xr.Dataset":
    import xarray as xr

    own = [(each["name"], {k: v for k, v in each.items() if k != "name"}) for each in axes]
    own += [(each["name"], each["attrs"]) for each in stored_columns(extras)]
    if any(name == "sample" for name, _ in own):
        raise InputError(
            "an axis is named sample, as the dataset's dimension is. Rename it with dims."
        )
    variables = {name: ("sample", array, dict(its)) for (name, its), array in zip(own, arrays)}
    attrs = {"row_order": "random" if shuffled else ROW_ORDER} | ({"crs": crs} if crs else {})
    return xr.Dataset(variables, attrs=attrs)

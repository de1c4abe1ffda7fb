"""What a run's record says of the columns beside the coordinates, and what follows from that alone.

Most columns are filled as the points are drawn, and go through a shuffle with them. An id and a
weight are added to finished rows, and a geometry only as they are stored.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..runtime.arrays import DaskArray
from ..runtime.rows import Rows

if TYPE_CHECKING:
    import xarray as xr

#: One column's `name` and `kind`; and unless it is a geometry, its `dtype` and `attrs`.
Entry = dict[str, Any]
ROW_ORDER = "grouped by place: a slice is not a fair subsample"


class Heading(NamedTuple):
    """What any table says of one column of numbers."""

    name: str
    dtype: str
    attrs: dict[str, Any]


def stored_columns(extras: Sequence[Entry]) -> list[Entry]:
    """Return the columns that hold numbers."""
    return [entry for entry in extras if entry["kind"] != "geometry"]


def headings_of(
    axes: Sequence[Mapping[str, str]], dtype: str, extras: Sequence[Entry]
) -> list[Heading]:
    """Return the headings of the coordinates, which have this `dtype`, and of the other columns."""
    headings = []
    for axis in axes:
        attrs = {key: value for key, value in axis.items() if key != "name"}
        headings.append(Heading(axis["name"], dtype, attrs))
    for entry in stored_columns(extras):
        headings.append(Heading(entry["name"], entry["dtype"], entry["attrs"]))
    return headings


def completed(extras: Sequence[Entry], first: int, rows: Rows) -> Rows:
    """Return the sample's rows from `first` on with all their `stored_columns`."""
    points, *drawn = rows
    columns = []
    for entry in stored_columns(extras):
        if entry["kind"] == "id":
            columns.append(np.arange(first, first + len(points), dtype=np.int64))
        elif entry["kind"] == "weight":
            columns.append(np.full(len(points), float(entry["value"])))
        else:
            columns.append(drawn.pop(0))
    return points, *columns


def as_dataset(
    headings: Sequence[Heading], arrays: Sequence[DaskArray], shuffled: bool, crs: str | None
) -> "xr.Dataset":
    """Return a variable for each column, along the dimension `sample`."""
    import xarray as xr

    if any(heading.name == "sample" for heading in headings):
        raise InputError(
            "an axis is named sample, as the dataset's dimension is. Rename it with dims."
        )
    variables = {
        heading.name: ("sample", array, dict(heading.attrs))
        for heading, array in zip(headings, arrays)
    }
    attrs = {"row_order": "random" if shuffled else ROW_ORDER}
    if crs:
        attrs["crs"] = crs
    return xr.Dataset(variables, attrs=attrs)

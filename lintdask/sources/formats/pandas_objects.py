"""pandas's frames and series, whose index and columns are the coordinates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ...errors import InputTypeError
from ..source import Neighbours, Source, Variable
from .numpy_arrays import MemoryReader, type_name
from .xarray_decoding import as_variable


def _variables(name: str, index: pd.Index) -> dict[str, Variable] | None:
    """Return the coordinates that an index stands for, or None if it holds labels."""
    if isinstance(index, pd.MultiIndex):
        return None
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pd.PeriodIndex):
        index = pd.IntervalIndex.from_arrays(index.start_time, (index + 1).start_time)
    if index.dtype == object:
        index = index.infer_objects()
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return {}  # This is pandas's default index, which says nothing.
    if isinstance(index, pd.IntervalIndex):
        return _cells(name, index)
    if index.dtype.kind in "iufMm":
        return {name: _numbers(name, index)}
    return None


def _cells(name: str, index: pd.IntervalIndex) -> dict[str, Variable]:
    """Return the middles of some intervals as coordinates, and their ends as bounds."""
    middles = _numbers(name, index.mid)
    left = _numbers(name, index.left)
    right = _numbers(name, index.right)
    spans = np.stack([left.data[...], right.data[...]], axis=1)
    bounds_name = f"{name} edges"
    return {
        name: replace(middles, attrs={**middles.attrs, "bounds": bounds_name}),
        bounds_name: Variable((name, "ends"), left.attrs, spans),
    }


def _numbers(name: str, index: pd.Index) -> Variable:
    """Return an index as a variable of numbers. Times in a time zone are taken in UTC."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return as_variable(xr.Variable((name,), index.to_numpy()))


def _values(frame: pd.DataFrame | pd.Series, label: str) -> np.ndarray:
    """Return the values of a frame or a series, or refuse if they are not all real numbers."""
    types = frame.dtypes.items() if frame.ndim == 2 else [(frame.name, frame.dtype)]
    for column, dtype in types:
        if dtype.kind not in "biuf":
            raise InputTypeError(
                f"the column {column!r} of {label} has the type {dtype}, but must hold real "
                f"numbers. Leave it out, or make it the index."
            )
    values = frame.to_numpy()
    if values.dtype == object:  # Nullable columns, or booleans among numbers, come as objects.
        return frame.to_numpy(np.float64, na_value=np.nan)
    return values


def open_frame(frame: pd.DataFrame | pd.Series, variable: str | None) -> Source:
    """Open a frame or a series."""
    label = f"a {type_name(frame)}"
    reader = MemoryReader(_values(frame, label))
    reader.label = label
    names: list[str] = []
    neighbours: dict[str, Variable] = {}
    warnings = {}
    for d, (index, what) in enumerate(zip(frame.axes, ("index", "columns"))):
        has_name = isinstance(index.name, str) and index.name not in names
        name = index.name if has_name else f"dim_{d}"
        coordinates = _variables(name, index)
        if coordinates is None:
            warnings[d] = (
                f"The {what} of this {type_name(frame)} ({index[0]!r}, …) are no numbers, so "
                f"{name} is taken as 0, 1, 2, … Convert them, or pass coords."
            )
        if coordinates:
            names.append(name)
            neighbours |= coordinates
        else:
            names.append(f"dim_{d}")
    return Source(
        reader,
        Variable(tuple(names), {}, reader),
        Neighbours.of(neighbours),
        axis_warnings=warnings,
        own_axes=True,
    )

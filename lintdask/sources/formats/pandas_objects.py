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
        return {}
    if isinstance(index, pd.IntervalIndex):
        mid, left, right = (_numbers(name, each) for each in (index.mid, index.left, index.right))
        spans = np.stack([left.data[...], right.data[...]], axis=1)
        return {
            name: replace(mid, attrs={**mid.attrs, "bounds": f"{name} edges"}),
            f"{name} edges": Variable((name, "ends"), left.attrs, spans),
        }
    return {name: _numbers(name, index)} if index.dtype.kind in "iufMm" else None


def _numbers(name: str, index: pd.Index) -> Variable:
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    return as_variable(xr.Variable((name,), index.to_numpy()))


def open_table(table: pd.DataFrame | pd.Series, variable: str | None) -> Source:
    label = f"a {type_name(table)}"
    kinds = table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]
    for column, kind in kinds:
        if kind.kind not in "biuf":
            raise InputTypeError(
                f"the column {column!r} of {label} has the type {kind}, but must hold real "
                f"numbers. Leave it out, or make it the index."
            )
    values = table.to_numpy()
    reader = MemoryReader(
        table.to_numpy(np.float64, na_value=np.nan) if values.dtype == object else values
    )
    reader.label = label
    names: list[str] = []
    neighbours: dict[str, Variable] = {}
    warnings = []
    for d, (index, what) in enumerate(zip(table.axes, ("index", "columns"))):
        names.append(
            index.name if isinstance(index.name, str) and index.name not in names else f"dim_{d}"
        )
        if (found := _variables(names[-1], index)) is None:
            warnings.append(
                f"The {what} of this {type_name(table)} ({index[0]!r}, …) are no numbers, so "
                f"{names[-1]} is taken as 0, 1, 2, … Convert them, or pass coords."
            )
        neighbours |= found or {}
        names[-1] = names[-1] if found else f"dim_{d}"
    return Source(
        reader,
        Variable(tuple(names), {}, reader),
        Neighbours.of(neighbours),
        warnings=warnings,
        own_axes=True,
    )

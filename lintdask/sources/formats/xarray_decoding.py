"""What xarray has done to a file's contents on opening it, and which file that was."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import xarray as xr

from ..conventions.markers import NETCDF_FILLS
from ..source import Decoding, Variable
from .hdf5 import container_of

#: The attributes that xarray may move into a variable's encoding, without changing any value.
_MOVED = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "geometry",
)
#: The attributes that xarray moves there once it has applied them to the values.
_APPLIED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: Units that xarray decodes, in the calendars that give them a length, but does not encode.
_DAYS = {"month": 30, "common_year": 365}
#: A variable of more values than this is not read just to look for NetCDF's default fill.
_MOST_SEARCHED = 2**24


def _is_cftime(source: xr.Variable) -> bool:
    """Return whether a variable holds cftime's dates, judging by its first value."""
    # Coordinates and their bounds have at most two axes.
    if source.dtype.kind != "O" or source.ndim > 2 or not source.size:
        return False
    first = source[(0,) * source.ndim].values.item()
    return hasattr(first, "calendar")


def _encoded_times(source: xr.Variable, like: Mapping[str, Any]) -> xr.Variable:
    """Return dates or durations as numbers: in the units of `like`, or else their stored ones."""
    is_duration = source.dtype.kind == "m"
    source = source.to_base_variable().compute()  # This is a copy, so it may be changed below.
    # Left to itself xarray would count from the first time, so no two grids would agree.
    default_units = "seconds" if is_duration else "days since 1970-01-01"
    wanted = {"units": default_units, **source.encoding, **like}
    encoding = {name: wanted[name] for name in ("units", "calendar") if name in wanted}
    encoding["dtype"] = np.dtype("float64")

    unit, since, epoch = wanted["units"].partition(" since ")
    days_per_unit = _DAYS.get(unit.strip().lower().removesuffix("s"))
    if days_per_unit:
        encoding["units"] = f"days{since}{epoch}"

    source.attrs = {}  # The coder refuses to overwrite an attribute, such as the units.
    source.encoding = encoding
    coder: Any = xr.coders.CFTimedeltaCoder() if is_duration else xr.coders.CFDatetimeCoder()
    encoded = coder.encode(source)
    if not days_per_unit:
        return encoded
    attrs = {**encoded.attrs, "units": wanted["units"]}
    return xr.Variable(source.dims, encoded.values / days_per_unit, attrs)


def moved_attributes(source: xr.Variable) -> dict[str, Any]:
    """Return a variable's attributes, with those that xarray keeps in its encoding."""
    moved = {name: source.encoding[name] for name in _MOVED if source.encoding.get(name)}
    return {**moved, **source.attrs}


def as_variable(source: xr.Variable, like: Mapping[str, Any] | None = None) -> Variable:
    """Return an xarray variable as a `Variable`, with any times turned back into numbers.

    Those are in the units of `like`, or else in their stored ones.
    """
    attrs = moved_attributes(source)
    stored = stored_type(source)
    if getattr(source.dtype, "tz", None) is not None:
        times = source.to_index().tz_convert(None).to_numpy()
        source = xr.Variable(source.dims, times, encoding=source.encoding)
    if source.dtype.kind in "Mm" or _is_cftime(source):
        source = _encoded_times(source, like or {})
        attrs.update(source.attrs)
    return Variable(tuple(map(str, source.dims)), attrs, source, stored)


def stored_type(source: xr.Variable) -> np.dtype | None:
    """Return the type that a variable has in its file, if that is known and one of real numbers."""
    stored = source.encoding.get("rasterio_dtype", source.encoding.get("dtype"))
    if stored is None:
        return None
    try:
        dtype = np.dtype(stored)
    except TypeError:
        return None
    return dtype if dtype.kind in "iuf" else None


def _decode(attrs: Mapping[str, Any], numbers: np.ndarray) -> np.ndarray:
    """Return what xarray makes of stored `numbers` that have the attributes `attrs`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The user has heard them on opening the file.
        return xr.decode_cf(xr.Dataset({"v": ("i", numbers, dict(attrs))}))["v"].values


def decoding_of(source: xr.Variable) -> Decoding | None:
    """Return the masking and scaling that xarray has applied to a variable, or None."""
    applied = {}
    for name in _APPLIED:
        value = source.encoding.get(name)
        if value is not None and name not in source.attrs:
            applied[name] = value
    # An encoding without a type is meant for writing.
    if not applied or not stored_type(source):
        return None
    return Decoding(applied, partial(_decode, applied))


def file_container(
    path: object, name: str
) -> tuple[Literal["netcdf", "hdf5"] | None, float | None]:
    """Return what kind of file holds a variable, and its `Source.fill`, as far as they show."""
    if not isinstance(path, str) or not os.path.isfile(path):
        return None, None
    with open(path, "rb") as file:
        start = file.read(4)
    if start.startswith(b"CDF"):
        return "netcdf", None
    if start != b"\x89HDF":
        return None, None
    with suppress(ImportError, OSError), open(path, "rb") as file:
        import h5py

        # By a file object, as the file may be open already under another locking.
        with h5py.File(file, "r") as opened:
            dataset = opened.get(name)
            return container_of(opened, dataset if isinstance(dataset, h5py.Dataset) else None)
    return "netcdf", None


def default_fill_in(path: object, name: str) -> float | None:
    """Return NetCDF's default fill, if it is among the values of a small integer variable."""
    with suppress(Exception), xr.open_dataset(cast(str, path), decode_cf=False) as file:
        stored = file[name]
        if (
            stored.dtype.kind in "iu"
            and stored.dtype.itemsize > 1
            and stored.size <= _MOST_SEARCHED
            and "_FillValue" not in stored.attrs
        ):
            fill = NETCDF_FILLS[stored.dtype.str[1:]]
            return fill if (stored.values == fill).any() else None
    return None

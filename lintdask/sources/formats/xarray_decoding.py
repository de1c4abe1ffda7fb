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

_MOVED = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "cell_measures",
    "formula_terms",
    "geometry",
)
_APPLIED = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: Units that xarray decodes, in the calendars that give them a length, but does not encode.
_DAYS = {"month": 30, "common_year": 365}


def _is_cftime(source: xr.Variable) -> bool:
    one = source.dtype.kind == "O" and source.ndim < 3 and source.size
    return bool(one) and hasattr(source[(0,) * source.ndim].values.item(), "calendar")


def _encoded_times(source: xr.Variable, like: Mapping[str, Any]) -> xr.Variable:
    interval = source.dtype.kind == "m"
    source = source.to_base_variable().compute()
    # Left to itself xarray would count from the first time, so no two grids would agree.
    kept = {"units": "seconds" if interval else "days since 1970-01-01", **source.encoding, **like}
    unit, since, epoch = kept["units"].partition(" since ")
    days = _DAYS.get(unit.strip().lower().removesuffix("s"))
    source.attrs = {}
    source.encoding = {name: kept[name] for name in ("units", "calendar") if name in kept}
    source.encoding |= {"dtype": np.dtype("float64")} | (
        {"units": f"days{since}{epoch}"} if days else {}
    )
    coder: Any = xr.coders.CFTimedeltaCoder() if interval else xr.coders.CFDatetimeCoder()
    encoded = coder.encode(source)
    if days:
        return xr.Variable(
            source.dims, encoded.values / days, {**encoded.attrs, "units": kept["units"]}
        )
    return encoded


def moved_attributes(source: xr.Variable) -> dict[str, Any]:
    """Return a variable's attributes, with those that xarray keeps in its encoding."""
    return {**{k: source.encoding[k] for k in _MOVED if source.encoding.get(k)}, **source.attrs}


def as_variable(source: xr.Variable, like: Mapping[str, Any] | None = None) -> Variable:
    """Undo xarray's decoding of times: into the units of `like`, or else their stored ones."""
    attrs, stored = moved_attributes(source), stored_type(source)
    if getattr(source.dtype, "tz", None) is not None:
        times = source.to_index().tz_convert(None).to_numpy()
        source = xr.Variable(source.dims, times, encoding=source.encoding)
    if source.dtype.kind in "Mm" or _is_cftime(source):
        source = _encoded_times(source, like or {})
        attrs.update(source.attrs)
    return Variable(tuple(map(str, source.dims)), attrs, source, stored)


def stored_type(source: xr.Variable) -> np.dtype | None:
    stored = source.encoding.get("rasterio_dtype", source.encoding.get("dtype"))
    with suppress(TypeError):
        return None if stored is None or np.dtype(stored).kind not in "iuf" else np.dtype(stored)
    return None


def _decode(attrs: Mapping[str, Any], numbers: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The user has heard them on opening the file.
        return xr.decode_cf(xr.Dataset({"v": ("i", numbers, dict(attrs))}))["v"].values


def decoding_of(source: xr.Variable) -> Decoding | None:
    """Return what xarray has applied. An encoding without a type is meant for writing."""
    applied = {
        k: v
        for k in _APPLIED
        if (v := source.encoding.get(k)) is not None and k not in source.attrs
    }
    return Decoding(applied, partial(_decode, applied)) if applied and stored_type(source) else None


def file_container(
    path: object, name: str
) -> tuple[Literal["netcdf", "hdf5"] | None, float | None]:
    """Return what kind of file holds a variable, and the fill value if it is plain HDF5."""
    if not isinstance(path, str) or not os.path.isfile(path):
        return None, None
    with open(path, "rb") as file:
        start = file.read(4)
    if start != b"\x89HDF":
        return "netcdf" if start.startswith(b"CDF") else None, None
    with suppress(ImportError, OSError), open(path, "rb") as file:
        import h5py

        # By a file object, as the file may be open already under another locking.
        with h5py.File(file, "r") as opened:
            dataset = opened.get(name)
            return container_of(opened, dataset if isinstance(dataset, h5py.Dataset) else None)
    return "netcdf", None


def default_fill_in(path: object, name: str) -> float | None:
    """Return NetCDF's default fill if a small integer variable in a file has it."""
    with suppress(Exception), xr.open_dataset(cast(str, path), decode_cf=False) as file:
        stored = file[name]
        if (
            stored.dtype.kind in "iu"
            and stored.dtype.itemsize > 1
            and stored.size <= 2**24
            and "_FillValue" not in stored.attrs
        ):
            fill = NETCDF_FILLS[stored.dtype.str[1:]]
            return fill if (stored.values == fill).any() else None
    return None

"""NetCDF and HDF5 files, by way of xarray."""

from typing import Any

import xarray as xr

from ...errors import InputError, InputTypeError, MissingExtraError
from ...storage.locations import Location
from ..source import Source
from .numpy_arrays import type_name
from .xarray_objects import open_object


def open_file(location: Location, variable: str | None) -> Source:
    """Open a variable of a local NetCDF or HDF5 file; `group/name` reaches into a group."""
    with open(location.url, "rb") as file:
        hdf5 = file.read(4) == b"\x89HDF"
    engines = xr.backends.list_engines()
    options: dict[str, Any] = {}
    if hdf5 and "h5netcdf" in engines:
        options.update(engine="h5netcdf", phony_dims="sort")
    elif hdf5 and "netcdf4" not in engines:
        raise MissingExtraError(
            f"Reading {location} needs h5netcdf, which is not installed. Run `pip install "
            "h5netcdf h5py`, or install lintdask with its [netcdf] extra."
        )
    with location.reporting(f"cannot open {location} as NetCDF", kind=InputError):
        opener: Any = xr.open_datatree if hdf5 else xr.open_dataset
        opened = opener(
            location.url,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
            cache=False,
            **options,
        )
    return open_object(opened, variable, location.url)


def refuse_variable(variable: object, name: str | None) -> Source:
    raise InputTypeError(
        f"a {type_name(variable)} would be read without its fill values and coordinates. "
        "Pass the file's path to open_grid, with variable."
    )

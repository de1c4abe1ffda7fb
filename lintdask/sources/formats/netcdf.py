"""NetCDF and HDF5 files, by way of xarray."""

from typing import Any

import xarray as xr

from ...errors import InputError, InputTypeError, MissingExtraError
from ...storage.files import open_binary
from ...storage.locations import Location
from ..source import Source
from .classic_netcdf import hollow_copy, open_classic
from .hdf5 import open_file as open_hdf5
from .numpy_arrays import type_name
from .xarray_objects import open_object


def _engine_options(location: Location) -> dict[str, Any]:
    """Return the options with which xarray opens an HDF5 file, or refuse if it has no engine."""
    engines = xr.backends.list_engines()
    if "h5netcdf" in engines:
        # Plain HDF5 need not name its dimensions. With "sort" they get NetCDF's names for them.
        return {"engine": "h5netcdf", "phony_dims": "sort"}
    if "netcdf4" in engines:
        return {}
    raise MissingExtraError(
        f"Reading {location} needs h5netcdf, which is not installed. Run `pip install "
        "h5netcdf h5py`, or install lintdask with its [netcdf] extra."
    )


def open_file(location: Location, variable: str | None) -> Source:
    """Open a variable of a NetCDF or HDF5 file; `group/name` reaches into a group."""
    with open_binary(location) as file:
        start = file.read(4)
    is_hdf5 = start == b"\x89HDF"
    if not location.local:
        if is_hdf5:
            return open_hdf5(location, variable)
        return open_classic(location, variable)

    if start in (b"CDF\x01", b"CDF\x02"):
        # This refuses a file that is cut short, where the NetCDF library would read zeros.
        with hollow_copy(location):
            pass
    options = _engine_options(location) if is_hdf5 else {}
    opener: Any = xr.open_datatree if is_hdf5 else xr.open_dataset
    with location.reporting(f"cannot open {location} as NetCDF", kind=InputError):
        # Decoding is left to the conventions, which do it alike for every format.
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
    """Refuse an object of a NetCDF library, and advise the file's path instead."""
    raise InputTypeError(
        f"a {type_name(variable)} would be read without its fill values and coordinates. "
        "Pass the file's path to open_grid, with variable."
    )

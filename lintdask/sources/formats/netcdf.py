"""NetCDF and HDF5 files, by way of xarray."""

import tempfile
import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
import xarray as xr

from ...errors import InputError, InputTypeError, MissingExtraError
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..conventions.variables import choose_variable
from ..source import Neighbours, Source, Variable
from .hdf5 import open_file as open_hdf5
from .numpy_arrays import type_name
from .raw import RawReader, Sliced
from .xarray_objects import open_object

#: The header of a classic file is taken to lie within so many bytes.
_HEADER = 2**22


def _texts(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in attrs.items()}


def _variables(location: Location, hollow: IO[bytes]) -> dict[str, tuple[RawReader, Variable]]:
    from scipy.io import netcdf_file

    found = {}
    for name, each in netcdf_file(hollow, mmap=True).variables.items():
        data = base = each.data
        while isinstance(base.base, np.ndarray):
            base = base.base
        offset = data.ctypes.data - base.ctypes.data
        reader = RawReader(location, data.shape, data.dtype, offset, data.strides, name)
        own = {
            k: v for k, v in vars(each).items() if k not in ("data", "dimensions", "maskandscale")
        }
        attrs = {k: v for k, v in own.items() if k[0] != "_" or k in ("_FillValue", "_Unsigned")}
        found[name] = reader, Variable(tuple(each.dimensions), _texts(attrs), Sliced(reader))
    return found


def _variables_at(location: Location) -> dict[str, tuple[RawReader, Variable]]:
    """SciPy would fetch it all. So it maps a hollow copy, which shows where each variable lies."""
    with (
        tempfile.TemporaryFile() as hollow,
        open_binary(location) as file,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        hollow.write(file.read(_HEADER))
        hollow.truncate(size_of(location))
        hollow.seek(0)
        with location.reporting(
            f"cannot open {location} as NetCDF", "It may be truncated.", InputError
        ):
            return _variables(location, hollow)


def _open_classic(location: Location, variable: str | None) -> Source:
    found = _variables_at(location)
    variables = {name: each for name, (_, each) in found.items()}
    reader, own = found[choose_variable(variables, variable, str(location))]
    return Source(reader, own, Neighbours.of(variables), container="netcdf")


def open_file(location: Location, variable: str | None) -> Source:
    """Open a variable of a NetCDF or HDF5 file; `group/name` reaches into a group."""
    with open_binary(location) as file:
        start = file.read(4)
    hdf5 = start == b"\x89HDF"
    if not location.local:
        return (open_hdf5 if hdf5 else _open_classic)(location, variable)
    if start in (b"CDF\x01", b"CDF\x02"):
        _variables_at(location)  # The NetCDF library would read zeros where a file is cut short.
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

"""NetCDF and HDF5 files, by way of xarray."""

import tempfile
import warnings
from typing import IO, Any

import numpy as np
import xarray as xr

from ...errors import InputError, InputTypeError, MissingExtraError
from ...ground.layout import Region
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


class _Windowed(Sliced):
    """A variable of which a region is read without the rest, as 2-D coordinates are."""

    def __getitem__(self, index: Any) -> np.ndarray:
        is_region = isinstance(index, tuple) and len(index) == self.ndim
        if not is_region or not all(isinstance(span, slice) and not span.step for span in index):
            return super().__getitem__(index)
        region: Region = tuple(slice(*span.indices(n)[:2]) for span, n in zip(index, self.shape))
        return self._reader.read(region, None)


def _attributes(variable: Any) -> dict[str, Any]:
    """Return the attributes that a file gives to one of SciPy's variables, with bytes as text."""
    attrs = {}
    # SciPy sets them on the object, among its own fields.
    for name, value in vars(variable).items():
        if name in ("data", "dimensions", "maskandscale"):
            continue
        if name[0] == "_" and name not in ("_FillValue", "_Unsigned"):
            continue
        attrs[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attrs


def _offset_in_file(data: np.ndarray) -> int:
    """Return the byte at which an array begins, if it is a view of a map of the whole file."""
    whole_file = data
    while isinstance(whole_file.base, np.ndarray):
        whole_file = whole_file.base
    return data.ctypes.data - whole_file.ctypes.data


def _variables(location: Location, hollow: IO[bytes]) -> dict[str, tuple[RawReader, Variable]]:
    """Return the variables that a `hollow` copy shows, with readers of the file at `location`."""
    from scipy.io import netcdf_file

    found = {}
    for name, each in netcdf_file(hollow, mmap=True).variables.items():
        data = each.data
        offset = _offset_in_file(data)
        reader = RawReader(location, data.shape, data.dtype, offset, data.strides, name)
        found[name] = reader, Variable(tuple(each.dimensions), _attributes(each), _Windowed(reader))
    return found


def _variables_at(location: Location) -> dict[str, tuple[RawReader, Variable]]:
    """Return the variables of a classic NetCDF file, with their readers, from its header."""
    # SciPy would fetch the whole file. So it maps a hollow copy, of the same header and length,
    # which shows where each variable lies.
    with (
        tempfile.TemporaryFile() as hollow,
        open_binary(location) as file,
        warnings.catch_warnings(),
    ):
        # SciPy warns if its file object goes while views of the map remain.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        hollow.write(file.read(_HEADER))
        hollow.truncate(size_of(location))
        hollow.seek(0)
        with location.reporting(
            f"cannot open {location} as NetCDF", "It may be truncated.", InputError
        ):
            return _variables(location, hollow)


def _open_classic(location: Location, variable: str | None) -> Source:
    """Open a variable of a classic NetCDF file, to be read straight from the file's bytes."""
    found = _variables_at(location)
    variables = {name: each for name, (_, each) in found.items()}
    reader, own = found[choose_variable(variables, variable, str(location))]
    return Source(reader, own, Neighbours.of(variables), container="netcdf")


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
        return _open_classic(location, variable)

    if start in (b"CDF\x01", b"CDF\x02"):
        # This refuses a file that is cut short, where the NetCDF library would read zeros.
        _variables_at(location)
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

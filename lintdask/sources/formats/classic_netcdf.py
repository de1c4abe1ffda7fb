"""Classic NetCDF files at a URL, which are read by ranges of their bytes."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...ground.layout import Region
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..conventions.variables import choose_variable
from ..source import Neighbours, Source, Variable
from .fallback import LibraryReader, holds_numbers, say_that_library_reads
from .files import FileReader
from .raw import RawReader, Sliced
from .second_opinion import agrees

#: The header of a classic file is taken to lie within so many bytes.
_HEADER = 2**22
#: Along each axis, the window that is compared with SciPy's reading spans at most so many bytes.
_WINDOW_BYTES = 2**14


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


def _reader(location: Location, name: str, mapped: np.ndarray) -> RawReader:
    """Return a reader of the file at `location`, for a variable that is `mapped` from a copy."""
    offset = _offset_in_file(mapped)
    return RawReader(location, mapped.shape, mapped.dtype, offset, mapped.strides, name)


class _Hollow(NamedTuple):
    """A local file with the header and the length of a classic one.

    SciPy would fetch the whole of a remote file. It maps this instead, which shows where each
    variable lies.
    """

    original: IO[bytes]
    copy: IO[bytes]
    #: SciPy's variables, whose `data` are views of the copy.
    variables: Mapping[str, Any]

    def read(self, name: str, region: Region) -> np.ndarray:
        """Return a region as SciPy reads it, once the bytes under it are in the copy."""
        view = self.variables[name].data[region]
        start = _offset_in_file(view)
        low, high = np.lib.array_utils.byte_bounds(view)
        self.original.seek(start)
        self.copy.seek(start)
        self.copy.write(self.original.read(high - low))
        self.copy.flush()
        return np.array(view)


@contextmanager
def hollow_copy(location: Location) -> Iterator[_Hollow]:
    """Give the hollow copy of a classic NetCDF file, or refuse a file that is cut short."""
    from scipy.io import netcdf_file

    with (
        tempfile.TemporaryFile() as copy,
        open_binary(location) as file,
        warnings.catch_warnings(),
    ):
        # SciPy warns if its file object goes while views of the map remain.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        copy.write(file.read(_HEADER))
        copy.truncate(size_of(location))
        copy.seek(0)
        with location.reporting(
            f"cannot open {location} as NetCDF", "It may be truncated.", InputError
        ):
            mapped = netcdf_file(copy, mmap=True)
        try:
            yield _Hollow(file, copy, mapped.variables)
        finally:
            mapped.close()


def read_by_scipy(location: Location, name: str, region: Region) -> np.ndarray:
    """Return a region of a classic file's variable as SciPy reads it, which loads the file."""
    from scipy.io import netcdf_file

    with open_binary(location) as file, netcdf_file(file, mmap=False) as whole_file:
        return whole_file.variables[name].data[region]


def _compact_window(mapped: np.ndarray) -> Region:
    """Return a small window in the middle of a variable, whose bytes lie close together."""
    spans = []
    for size, stride in zip(mapped.shape, mapped.strides):
        start = size // 2
        spans.append(slice(start, min(start + 1 + _WINDOW_BYTES // stride, size)))
    return tuple(spans)


def open_classic(location: Location, variable: str | None) -> Source:
    """Open a variable of a classic NetCDF file, to be read straight from the file's bytes."""
    with hollow_copy(location) as hollow:
        stored = hollow.variables
        readers: dict[str, FileReader] = {
            name: _reader(location, name, each.data) for name, each in stored.items()
        }

        def variables() -> dict[str, Variable]:
            return {
                name: Variable(tuple(each.dimensions), _attributes(each), Sliced(readers[name]))
                for name, each in stored.items()
            }

        chosen = choose_variable(variables(), variable, str(location))
        ours = readers[chosen]
        # One variable answers for all, since each comparison may cost two requests.
        if holds_numbers(ours):
            window = _compact_window(stored[chosen].data)
            if not agrees(ours.window, partial(hollow.read, chosen), window):
                say_that_library_reads(ours.label)
                for name, reader in readers.items():
                    readers[name] = LibraryReader(reader, partial(read_by_scipy, location, name))
        found = variables()
    return Source(readers[chosen], found[chosen], Neighbours.of(found), container="netcdf")

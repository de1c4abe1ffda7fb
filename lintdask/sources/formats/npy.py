"""`.npy` and `.npz` files, and memory maps of a whole file."""

import io
import math
import mmap
import os
import struct
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import IO

import numpy as np

from ...errors import InputError
from ...ground.layout import Region, whole
from ...storage.files import open_binary
from ...storage.locations import Location
from ..conventions.variables import choose_variable
from ..source import Source, Variable
from .fallback import confirmed, holds_numbers
from .files import FileReader
from .numpy_arrays import open_array
from .raw import RawReader, c_strides
from .second_opinion import agrees, small_window

#: The fixed part of the header before a member of a zip file. It ends with the lengths of the
#: member's name and of its extra fields, which follow it.
_ZIP_HEADER_BYTES = 30
_ZIP_LENGTHS = struct.Struct("<HH")
#: The members by which an archive of `scipy.sparse.save_npz` is known.
_SPARSE_MEMBERS = {"format", "shape", "data"}
#: Where NumPy can only read from the start, at most so many values are compared with it.
_LEADING_VALUES = 2**14


def maps_whole_file(array: object) -> bool:
    """Return whether an array is a read-only memory map, and no view of one."""
    return (
        isinstance(array, np.memmap)
        # A view keeps the `offset` of its map, which is not where its own values begin.
        and isinstance(array.base, mmap.mmap)
        and array.mode == "r"
        and os.path.isfile(array.filename or "")
    )


def open_map(array: np.memmap, variable: str | None) -> Source:
    """Open the file behind a memory map."""
    # Reading the file anew for each chunk keeps memory flat, as the map would not.
    strides = None if array.flags.c_contiguous else array.strides
    location = Location.of(str(array.filename))
    reader = RawReader(location, array.shape, array.dtype, array.offset, strides)
    window = small_window(whole(array.shape))
    # They also differ if another file has taken the name since the map was made.
    if holds_numbers(reader) and not agrees(reader.window, array.__getitem__, window):
        return open_array(array, variable)
    return Source.bare(reader)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran's order, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _reader(
    file: IO[bytes],
    location: Location,
    start: int = 0,
    name: str = "",
    compression: str | None = None,
) -> RawReader:
    """Return a reader for the `.npy` in `file`, which begins `start` bytes into `location`."""
    shape, fortran, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{location} holds Python objects, not numbers. Save a plain array.")
    strides = None
    long_axes = [size for size in shape if size > 1]
    if fortran and len(long_axes) > 1:  # With fewer, the two orders are the same.
        strides = c_strides(shape[::-1], dtype.itemsize)[::-1]
    return RawReader(location, shape, dtype, start + file.tell(), strides, name, compression)


def read_by_numpy(location: Location, member: str | None, region: Region) -> np.ndarray:
    """Return a region as NumPy reads it. That loads the whole array, unless it can be mapped."""
    if location.local and member is None:
        return np.load(location.url, mmap_mode="r")[region]
    with open_binary(location) as file:
        loaded = np.load(file)
        return (loaded if member is None else loaded[member])[region]


def _leading_part(file: IO[bytes]) -> np.ndarray:
    """Return a corner of the array in `file`, as NumPy reads a copy that is cut short to it."""
    file.seek(0)
    shape, fortran, dtype = _header(file)
    lengths = list(shape)
    room = _LEADING_VALUES
    # The corner is the first stretch of the file, so the axis that varies fastest comes first.
    for d in range(len(shape)) if fortran else reversed(range(len(shape))):
        lengths[d] = max(min(shape[d], room), 1)
        room //= shape[d]
    header = {"shape": tuple(lengths), "fortran_order": fortran, "descr": dtype.str}
    copy = io.BytesIO()
    np.lib.format.write_array_header_2_0(copy, header)
    copy.write(file.read(math.prod(lengths) * dtype.itemsize))
    copy.seek(0)
    return np.load(copy)


def _confirmed(reader: RawReader, file: IO[bytes], member: str | None = None) -> FileReader:
    """Return `reader` if it agrees with NumPy on the `.npy` in `file`, and else NumPy's way."""
    if not holds_numbers(reader):
        return reader
    library = partial(read_by_numpy, reader.location, member)
    if reader.location.local and member is None:
        return confirmed(reader, small_window(whole(reader.shape)), library, library)
    corner = _leading_part(file)
    return confirmed(reader, whole(corner.shape), corner.__getitem__, library)


def open_file(location: Location, variable: str | None) -> Source:
    """Open a `.npy` file."""
    if variable is not None:
        raise InputError(f"{location} is a single array, so leave out the variable.")
    with open_binary(location) as file:
        return Source.bare(_confirmed(_reader(file, location), file))


def _open_sparse_archive(file: IO[bytes], location: Location) -> Source:
    """Load the sparse array that SciPy has saved in an `.npz` file."""
    import scipy.sparse

    file.seek(0)
    from .dask_arrays import open_sparse

    source = open_sparse(scipy.sparse.load_npz(file), None)
    source.reader.label = str(location)
    source.reader.paths = (str(location),)
    return source


def _variables(
    archive: zipfile.ZipFile, members: Mapping[str, zipfile.ZipInfo]
) -> dict[str, Variable]:
    """Return the members that are arrays, with their shapes and types but without their values."""
    variables = {}
    for name, member in members.items():
        with archive.open(member) as stream, suppress(ValueError):
            shape, _, dtype = _header(stream)
            variables[name] = Variable(None, {}, np.broadcast_to(np.empty((), dtype), shape))
    return variables


def _start_of(member: zipfile.ZipInfo, file: IO[bytes]) -> int:
    """Return the byte of a zip file at which a member's content begins."""
    header_end = member.header_offset + _ZIP_HEADER_BYTES
    file.seek(header_end - _ZIP_LENGTHS.size)
    name_length, extra_length = _ZIP_LENGTHS.unpack(file.read(_ZIP_LENGTHS.size))
    return header_end + name_length + extra_length


def open_archive(location: Location, variable: str | None) -> Source:
    """Open one array of an `.npz` file, or the sparse array that the file is."""
    with open_binary(location) as file, zipfile.ZipFile(file) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
        if variable is None and members.keys() >= _SPARSE_MEMBERS:
            return _open_sparse_archive(file, location)
        name = choose_variable(_variables(archive, members), variable, str(location))
        member = members[name]
        if member.compress_type == zipfile.ZIP_STORED:  # Its bytes can be read in place.
            start = _start_of(member, file)
            compression = None
        else:
            start = 0
            compression = f"zip:{member.filename}"
        with archive.open(member) as stream:
            reader = _reader(stream, location, start, name, compression)
            return Source.bare(_confirmed(reader, stream, member.filename))

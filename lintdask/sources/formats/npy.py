"""`.npy` and `.npz` files, and memory maps of a whole file."""

import mmap
import os
import struct
import zipfile
from contextlib import suppress
from typing import IO

import numpy as np

from ...errors import InputError
from ...storage.files import open_binary
from ...storage.locations import Location
from ..conventions.variables import choose_variable
from ..source import Source, Variable
from .dask_arrays import open_sparse
from .raw import RawReader, c_strides


def maps_whole_file(array: object) -> bool:
    return (
        isinstance(array, np.memmap)
        and isinstance(array.base, mmap.mmap)
        and array.mode == "r"
        and os.path.isfile(array.filename or "")
    )


def open_map(array: np.memmap, variable: str | None) -> Source:
    """Reading the file anew for each chunk keeps memory flat, as the map would not."""
    strides = None if array.flags.c_contiguous else array.strides
    location = Location.of(str(array.filename))
    return Source.bare(RawReader(location, array.shape, array.dtype, array.offset, strides))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Return an array's shape, whether it is in Fortran's order, and its type."""
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _reader(
    file: IO[bytes], location: Location, start: int = 0, name: str = "", packing: str | None = None
) -> RawReader:
    """Read the header that `file` stands at, `start` bytes into the file at `location`."""
    shape, fortran, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{location} holds Python objects, not numbers. Save a plain array.")
    fortran &= sum(size > 1 for size in shape) > 1
    strides = c_strides(shape[::-1], dtype.itemsize)[::-1] if fortran else None
    return RawReader(location, shape, dtype, start + file.tell(), strides, name, packing)


def open_file(location: Location, variable: str | None) -> Source:
    if variable is not None:
        raise InputError(f"{location} is a single array, so leave out the variable.")
    with open_binary(location) as file:
        return Source.bare(_reader(file, location))


def open_archive(location: Location, variable: str | None) -> Source:
    with open_binary(location) as file, zipfile.ZipFile(file) as archive:
        members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
        if {"format", "shape", "data"} <= members.keys() and variable is None:
            import scipy.sparse

            file.seek(0)
            found = open_sparse(scipy.sparse.load_npz(file), None)
            found.reader.label, found.reader.paths = str(location), (str(location),)
            return found
        variables = {}
        for name, member in members.items():
            with archive.open(member) as stream, suppress(ValueError):
                shape, _, dtype = _header(stream)
                variables[name] = Variable(None, {}, np.broadcast_to(np.empty((), dtype), shape))
        name = choose_variable(variables, variable, str(location))
        member, start, packing = members[name], 0, f"zip:{members[name].filename}"
        if member.compress_type == zipfile.ZIP_STORED:
            file.seek(
                member.header_offset + 26
            )  # There, the lengths of a name and of extra fields.
            start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        with archive.open(member) as stream:
            return Source.bare(_reader(stream, location, start, name, None if start else packing))

"""Arrays whose bytes lie in a file as they do in memory, even if the file is compressed whole."""

import bz2
import gzip
import math
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, cast

import numpy as np

from ...errors import InputError, RunError
from ...ground.layout import Layout, Region, region_shape, whole
from ...runtime.spool import spooled
from ...storage.files import open_binary, state_of
from ...storage.locations import Location
from .files import FileReader

#: The ways to compress a whole file, by its first bytes.
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2"}
#: So many bytes of a local file are read in one piece, however few of them are wanted.
_GAP = 2**16
#: The same for a remote file, where each piece costs a request.
_REMOTE_GAP = 2**22
#: At most so many of a local file's first bytes are kept, to notice if it is replaced.
_HEADER_BYTES = 4096
#: Values within so many bytes of a compressed file's start are read without a spool.
_NEAR_THE_START = 2**17
#: So many bytes are unpacked at once for a spool.
_PIECE = 2**22


def decompressed(file: IO[bytes], compression: str | None) -> IO[bytes]:
    """Return the content of a file with one of the `COMPRESSIONS`, or of a member of a zip."""
    if compression is None:
        return file
    if compression.startswith("zip:"):
        return zipfile.ZipFile(file).open(compression.removeprefix("zip:"))
    if compression == "gzip":
        return cast(IO[bytes], gzip.open(file))
    return cast(IO[bytes], bz2.open(file))


def c_strides(shape: Sequence[int], itemsize: int) -> list[int]:
    """Return the step in bytes along each axis of an array in C order."""
    return [math.prod(shape[d + 1 :]) * itemsize for d in range(len(shape))]


class RawReader(FileReader):
    """An array that begins `offset` bytes into a file's content, in C order or with `strides`.

    `compression` is one of the `COMPRESSIONS`, or "zip:" and the name of an archive's member.
    """

    def __init__(
        self,
        location: Location,
        shape: Sequence[int],
        dtype: Any,
        offset: int,
        strides: Sequence[int] | None = None,
        name: str = "",
        compression: str | None = None,
    ) -> None:
        super().__init__(location, shape, dtype, name)
        self._offset = offset
        self._compression = compression
        self._strides = list(strides or c_strides(shape, self.dtype.itemsize))
        if compression is None and 0 not in self.shape:
            self._require_complete()
        if compression is not None and sum(self._span(whole(self.shape))) > _NEAR_THE_START:
            self.spool_bytes = math.prod(self.shape) * self.dtype.itemsize
        self._header = None
        if location.local and compression is None:
            with open_binary(location) as file:
                self._header = file.read(min(offset, _HEADER_BYTES))

    def _require_complete(self) -> None:
        """Refuse a file that ends before the array does."""
        begin, length = self._span(whole(self.shape))
        end = begin + length
        if end > self.file_size:
            raise InputError(
                f"{self.location} is truncated: it has {self.file_size:,} bytes, but its header "
                f"describes {end:,}. Fetch or write it again."
            )

    def _span(self, region: Region) -> tuple[int, int]:
        """Return where a region's bytes begin, and how many there are from there to its end."""
        begin = self._offset + sum(span.start * step for span, step in zip(region, self._strides))
        reach = sum((size - 1) * step for size, step in zip(region_shape(region), self._strides))
        return begin, reach + self.dtype.itemsize

    @contextmanager
    def _content(self) -> Iterator[IO[bytes]]:
        """Open the file's content, and refuse a plain one whose header has changed."""
        with open_binary(self.location, self.file_size) as file:
            if self._header is not None and file.read(len(self._header)) != self._header:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            yield decompressed(file, self._compression)

    def _pieces(self) -> Generator[np.ndarray, None, None]:
        """Yield all the values in the order of the file, in which they lie at even steps."""
        count = math.prod(self.shape)
        step = min(self._strides)
        most = max(_PIECE // step, 1)
        with self._content() as content:
            for first in range(0, count, most):
                size = min(most, count - first)
                content.seek(self._offset + first * step)
                data = content.read((size - 1) * step + self.dtype.itemsize)
                yield np.ndarray(size, self.dtype, data, strides=[step])

    def _from_spool(self, region: Region) -> np.ndarray | None:
        """Return a region of a compressed file, or None if it is to be read from the file."""
        # A single value is a table's only row, which may hold many chunks.
        is_all = region_shape(region) == self.shape != (1,)
        if not self.spool_bytes or is_all or sum(self._span(region)) <= _NEAR_THE_START:
            return None
        order = slice(None) if self._is_in_c_order() else slice(None, None, -1)
        state = state_of(self.location)
        stream = self.stream(None, state, self.shape[order], self.dtype, self._pieces)
        values = spooled(stream, region[order])
        return values if values is None or self._is_in_c_order() else values.T

    def _copy(self, file: IO[bytes], region: Region, out: np.ndarray) -> None:
        """Read a region into `out`: in one piece, unless that would be mostly unwanted bytes."""
        begin, length = self._span(region)
        gap = _REMOTE_GAP if self.remote else _GAP
        if length > max(2 * out.nbytes, gap):
            self._copy_halves(file, region, out)
            return
        file.seek(begin)
        # Where the bytes lie as `out` has them, a local file can be read straight into it.
        if self._lies_like(out) and self._compression is None and not self.remote:
            self._require_read(cast(Any, file).readinto(out.reshape(-1).view(np.uint8)), length)
            return
        data = file.read(length)
        self._require_read(len(data), length)
        out[...] = np.ndarray(out.shape, self.dtype, data, strides=self._strides)

    def _require_read(self, found: int, wanted: int) -> None:
        if found < wanted:
            raise RunError(f"{self.location} is truncated. Fetch or write it again.")

    def _lies_like(self, out: np.ndarray) -> bool:
        """Return whether the bytes of a region in the file are just those of `out`."""
        steps = zip(out.shape, out.strides, self._strides)
        same_steps = all(size == 1 or own == stored for size, own, stored in steps)
        return same_steps and out.flags.c_contiguous and out.dtype == self.dtype

    def _copy_halves(self, file: IO[bytes], region: Region, out: np.ndarray) -> None:
        """Read a region into `out` in two halves."""
        # Cut across the longest stride, so that the halves follow each other in the file.
        divisible = [d for d in range(out.ndim) if out.shape[d] > 1]
        axis = max(divisible, key=lambda d: self._strides[d])
        span = region[axis]
        middle = out.shape[axis] // 2
        halves = slice(span.start, span.start + middle), slice(span.start + middle, span.stop)
        for half, part in zip(halves, np.split(out, [middle], axis=axis)):
            self._copy(file, (*region[:axis], half, *region[axis + 1 :]), part)

    def window(self, region: Region) -> np.ndarray:
        native = self.dtype.newbyteorder("=")
        if 0 in region_shape(region):
            return np.empty(region_shape(region), native)
        values = self._from_spool(region)
        if values is not None:
            return np.ascontiguousarray(values, native)
        out = np.empty(region_shape(region), native)
        with self._content() as content:
            self._copy(content, region, out)
        return out

    def _is_in_c_order(self) -> bool:
        return self._strides == sorted(self._strides, reverse=True)

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        if self._is_in_c_order():
            return super().default_layout(region)
        # In Fortran's order, the pieces that are contiguous are those of the transposed array.
        transposed = super().default_layout(region[::-1])
        return Layout(transposed.cuts[::-1])


class Sliced:
    """A reader as the `data` of a variable, for coordinates and the like."""

    def __init__(self, reader: FileReader) -> None:
        self._reader = reader
        self.shape = reader.shape
        self.dtype = reader.dtype
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        spans = index if isinstance(index, tuple) else (index,)
        are_ranges = all(isinstance(span, slice) and not span.step for span in spans)
        if len(spans) != self.ndim or not are_ranges:
            return self._reader.read(whole(self.shape), None)[index]
        region = tuple(slice(*span.indices(size)[:2]) for span, size in zip(spans, self.shape))
        return self._reader.read(region, None)

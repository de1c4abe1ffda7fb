"""Arrays whose bytes lie in a file as they do in memory, even if the file is compressed whole."""

import bz2
import gzip
import math
import threading
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple, cast

import numpy as np

from ... import forks
from ...errors import InputError, RunError
from ...ground.layout import Layout, Region, region_shape, whole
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
#: How many compressed streams a process keeps open between reads.
_MOST_IDLE = 4


class _Stream(NamedTuple):
    """An open compressed file."""

    #: Equal for the streams that give the same content.
    key: object
    file: IO[bytes]
    content: IO[bytes]


#: Compressed streams can only be read onward, so they stay open for the next chunk.
_idle: list[_Stream] = []
_idle_lock = threading.Lock()


def _forget_idle() -> None:
    """In a forked child: leave the streams alone, as their positions are the parent's too."""
    forks.abandon(*_idle)
    _idle.clear()


forks.in_child(_forget_idle)


def _take_idle(key: object, position: int) -> _Stream | None:
    """Remove and return the idle stream that is nearest to `position` and has not passed it."""
    with _idle_lock:
        usable = [each for each in _idle if each.key == key and each.content.tell() <= position]
        if not usable:
            return None
        nearest = max(usable, key=lambda each: each.content.tell())
        _idle.remove(nearest)
        return nearest


def _keep_idle(stream: _Stream) -> None:
    """Keep a stream for a later read, and close the oldest if there are too many."""
    with _idle_lock:
        _idle.append(stream)
        while len(_idle) > _MOST_IDLE:
            _idle.pop(0).file.close()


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
        self._header = None
        if location.local:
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
    def _plain_file(self) -> Iterator[IO[bytes]]:
        """Open an uncompressed file, and refuse it if its header has changed."""
        with open_binary(self.location, self.file_size) as file:
            if self._header is not None and file.read(len(self._header)) != self._header:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            yield file

    @contextmanager
    def _compressed_file(self, position: int) -> Iterator[IO[bytes]]:
        """Give the content of a compressed file, to be read from `position` on."""
        # If changes to the file cannot be seen, a new object makes the key match no other.
        state = state_of(self.location) or object()
        key = (self.location.url, self._compression, state)
        idle = _take_idle(key, position)
        file = idle.file if idle else open_binary(self.location, self.file_size)
        try:
            content = idle.content if idle else decompressed(file, self._compression)
            yield content
        except BaseException:
            file.close()
            raise
        _keep_idle(_Stream(key, file, content))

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
        out = np.empty(region_shape(region), self.dtype.newbyteorder("="))
        if not out.size:
            return out
        begin, _ = self._span(region)
        opened = self._plain_file() if self._compression is None else self._compressed_file(begin)
        with opened as file:
            self._copy(file, region, out)
        return out

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        if self._strides == sorted(self._strides, reverse=True):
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

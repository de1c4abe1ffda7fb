"""Arrays whose bytes lie in a file as they do in memory, even if the file is compressed whole."""

import bz2
import gzip
import math
import threading
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, cast

import numpy as np

from ...errors import InputError, RunError
from ...ground.layout import Layout, Region, region_shape, whole
from ...storage.files import open_binary, state_of
from ...storage.locations import Location
from .files import FileReader

#: By the first bytes of a compressed file.
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2"}
#: Values that lie further apart than this are read by requests of their own.
_GAP, _REMOTE_GAP = 2**16, 2**22
_MOST_IDLE = 4

#: Compressed streams can only be read onward, so they stay open for the next chunk.
_idle: list[tuple[object, IO[bytes], IO[bytes]]] = []
_idle_lock = threading.Lock()


def unpacked(file: IO[bytes], packing: str | None) -> IO[bytes]:
    """Return the content of a file with one of the `COMPRESSIONS`, or of a member of a zip."""
    if packing is None:
        return file
    if packing.startswith("zip:"):
        return zipfile.ZipFile(file).open(packing.removeprefix("zip:"))
    return cast(IO[bytes], (gzip.open if packing == "gzip" else bz2.open)(file))


def c_strides(shape: Sequence[int], itemsize: int) -> list[int]:
    return [math.prod(shape[d + 1 :]) * itemsize for d in range(len(shape))]


class RawReader(FileReader):
    def __init__(
        self,
        location: Location,
        shape: Sequence[int],
        dtype: Any,
        offset: int,
        strides: Sequence[int] | None = None,
        name: str = "",
        packing: str | None = None,
    ) -> None:
        super().__init__(location, shape, dtype, name)
        self._offset, self._packing = offset, packing
        self._strides = list(strides or c_strides(shape, self.dtype.itemsize))
        if (
            packing is None
            and 0 not in self.shape
            and (end := sum(self._span(whole(shape)))) > self.file_size
        ):
            raise InputError(
                f"{location} is truncated: it has {self.file_size:,} bytes, but its header "
                f"describes {end:,}. Fetch or write it again."
            )
        self._header = None
        if location.local:
            with open_binary(location) as file:
                self._header = file.read(min(offset, 4096))

    def _span(self, region: Region) -> tuple[int, int]:
        """Return where a region's bytes begin, and how far they reach."""
        begin = self._offset + sum(span.start * step for span, step in zip(region, self._strides))
        reach = sum((size - 1) * step for size, step in zip(region_shape(region), self._strides))
        return begin, reach + self.dtype.itemsize

    @contextmanager
    def _opened(self, position: int) -> Iterator[IO[bytes]]:
        if self._packing is None:
            with open_binary(self.location, self.file_size) as plain:
                if self._header is not None and plain.read(len(self._header)) != self._header:
                    raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
                yield plain
            return
        key = self.location.url, self._packing, state_of(self.location) or object()
        with _idle_lock:
            before = [each for each in _idle if each[0] == key and each[2].tell() <= position]
            if found := max(before, key=lambda each: each[2].tell(), default=None):
                _idle.remove(found)
        file = found[1] if found else open_binary(self.location, self.file_size)
        try:
            stream = found[2] if found else unpacked(file, self._packing)
            yield stream
        except BaseException:
            file.close()
            raise
        with _idle_lock:
            _idle.append((key, file, stream))
            while len(_idle) > _MOST_IDLE:
                _idle.pop(0)[1].close()

    def _copy(self, file: IO[bytes], region: Region, out: np.ndarray) -> None:
        begin, length = self._span(region)
        if length > max(2 * out.nbytes, _REMOTE_GAP if self.remote else _GAP):
            d = max((d for d in range(out.ndim) if out.shape[d] > 1), key=self._strides.__getitem__)
            middle, span = out.shape[d] // 2, region[d]
            halves = slice(span.start, span.start + middle), slice(span.start + middle, span.stop)
            for half, part in zip(halves, np.split(out, [middle], axis=d)):
                self._copy(file, (*region[:d], half, *region[d + 1 :]), part)
            return
        file.seek(begin)
        if len(data := file.read(length)) < length:
            raise RunError(f"{self.location} is truncated. Fetch or write it again.")
        out[...] = np.ndarray(out.shape, self.dtype, data, strides=self._strides)

    def window(self, region: Region) -> np.ndarray:
        out = np.empty(region_shape(region), self.dtype.newbyteorder("="))
        if out.size:
            with self._opened(self._span(region)[0]) as file:
                self._copy(file, region, out)
        return out

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        if self._strides == sorted(self._strides, reverse=True):
            return super().default_layout(region)
        return Layout(super().default_layout(region[::-1]).cuts[::-1])


class Sliced:
    """A reader as the `data` of a variable, for coordinates and the like."""

    def __init__(self, reader: FileReader) -> None:
        self._reader, self.shape, self.dtype = reader, reader.shape, reader.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        if isinstance(index, slice) and self.ndim == 1 and index.step is None:
            return self._reader.read((slice(*index.indices(self.size)[:2]),), None)
        return self._reader.read(whole(self.shape), None)[index]

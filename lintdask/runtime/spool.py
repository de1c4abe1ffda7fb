"""Spools: the values of a file that decodes only from its start, kept in a scratch file.

Each window of such a file would cost all that comes before it. So it is decoded once on each
machine, a piece at a time, and the windows are read from the spool.
"""

import atexit
import math
import mmap
import os
import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from .. import forks
from ..ground.digests import as_text, digest
from ..ground.layout import Region, region_shape
from . import scratch_files
from .scratch import free_scratch, require_scratch, scratch_folder
from .scratch_files import START, ScratchFile
from .worker import stop_if_abandoned

#: A spool goes after this long without use, and as long again as it took to make.
_IDLE_SECONDS = 30.0
#: A process keeps at most so many, as each is an open file.
_MOST_KEPT = 256
#: The chunks that are being read may need so many parts of one mosaic.
_FEW_PARTS = 8
#: Spools that do not fit together would push each other out without end.
_MOST_PUSHES = 3
#: At most so many bytes are mapped at once, as they count toward a worker's memory.
_MAPPED_BYTES = 2**23
_OTHERWISE = "Or store it in a form with chunks, such as Zarr, a tiled GeoTIFF or plain FITS."


class Stream(NamedTuple):
    """An array that is best decoded all at once, in C order."""

    label: str
    #: What it is a part of: one opening of one file, or of a mosaic.
    owner: str
    #: Tells it from the owner's other parts, and from what it was before any change.
    version: object
    shape: tuple[int, ...]
    dtype: np.dtype
    #: Yields its values in pieces of any shape, each small enough for memory.
    pieces: Callable[[], Generator[np.ndarray, None, None]]

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def purpose(self) -> str:
        return f"unpacking {self.label}"


@dataclass
class _Kept:
    file: ScratchFile
    owner: str
    nbytes: int
    #: How long it may go unused, and when it was last used.
    patience: float
    used: float


class _Keeper:
    """The spools that this process has a share in."""

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget everything without taking a lock, which in a forked child may never come free."""
        self._lock = threading.Lock()
        #: By name. The most lately used is the last.
        self._kept = OrderedDict[str, _Kept]()
        #: How often each has had to make room for another owner's.
        self._pushes = Counter[str]()
        self._timer: threading.Timer | None = None

    def __len__(self) -> int:
        return len(self._kept)

    def find(self, name: str) -> ScratchFile | None:
        with self._lock:
            if name not in self._kept:
                return None
            self._kept.move_to_end(name)
            self._kept[name].used = time.monotonic()
            return self._kept[name].file

    def keep(self, name: str, kept: _Kept) -> None:
        with self._lock:
            if name in self._kept:  # Another thread has waited for it too.
                self._let_go(name)
            self._kept[name] = kept
            if len(self._kept) > _MOST_KEPT:
                self._let_go(next(iter(self._kept)))
            self._wake_later()

    def make_room(self, name: str, stream: Stream) -> None:
        """Let go of the oldest spools, as far as a new one needs it."""
        free = partial(free_scratch, stream.purpose)
        with self._lock:
            # The parts of a mosaic may be many times the disk. They get half of the room.
            own = [each for each, kept in self._kept.items() if kept.owner == stream.owner]
            held = sum(self._kept[each].nbytes for each in own)
            while len(own) > _FEW_PARTS and held + 2 * stream.nbytes > free():
                held -= self._kept[own[0]].nbytes
                self._let_go(own.pop(0))
            while self._kept and stream.nbytes > free() and self._pushes[name] < _MOST_PUSHES:
                oldest = next(iter(self._kept))
                self._pushes[oldest] += 1
                self._let_go(oldest)

    def clear(self) -> None:
        with self._lock:
            for name in list(self._kept):
                self._let_go(name)
            self._pushes.clear()
            if self._timer is not None:
                self._timer.cancel()
                self._timer = None

    def _wake(self) -> None:
        with self._lock:
            self._timer = None
            for name, kept in list(self._kept.items()):
                if time.monotonic() > kept.used + kept.patience:
                    self._let_go(name)
            if self._kept:
                self._wake_later()
            else:
                self._pushes.clear()

    # The methods below are called with the lock held.

    def _let_go(self, name: str) -> None:
        self._kept.pop(name).file.let_go()

    def _wake_later(self) -> None:
        if self._timer is None:
            self._timer = threading.Timer(_IDLE_SECONDS / 3, self._wake)
            self._timer.daemon = True
            self._timer.start()


SPOOLS = _Keeper()
forks.in_child(SPOOLS.start_afresh)
atexit.register(SPOOLS.clear)


def _sound_pieces(stream: Stream) -> Generator[np.ndarray, None, None]:
    """Yield the pieces up to any damage, which is an error only for a window that needs it."""
    with suppress(Exception):
        yield from stream.pieces()


def _write(name: str, stream: Stream, folder: str, file: BinaryIO) -> None:
    if not len(SPOOLS) or stream.nbytes > free_scratch(stream.purpose):
        scratch_files.sweep(folder)
    SPOOLS.make_room(name, stream)
    require_scratch(stream.purpose, stream.nbytes, _OTHERWISE)
    with closing(_sound_pieces(stream)) as pieces:
        for piece in pieces:
            stop_if_abandoned()
            file.write(np.ascontiguousarray(piece, stream.dtype).reshape(-1).view(np.uint8).data)


def _file_of(stream: Stream) -> ScratchFile:
    name = as_text(digest(stream.owner, repr(stream.version)))
    file = SPOOLS.find(name)
    if file is None:
        began = time.monotonic()
        with scratch_folder(stream.purpose) as folder:
            file = scratch_files.shared_file(folder, name, partial(_write, name, stream, folder))
        now = time.monotonic()
        patience = _IDLE_SECONDS + now - began
        SPOOLS.keep(name, _Kept(file, stream.owner, stream.nbytes, patience, used=now))
    return file


def _reach(out: np.ndarray, strides: list[int]) -> int:
    """Return how many bytes of a spool lie from the first of a window's values to its end."""
    return sum((size - 1) * step for size, step in zip(out.shape, strides)) + out.itemsize


def _copy(handle: int, begin: int, strides: list[int], out: np.ndarray) -> None:
    """Fill `out` with the window that starts at the byte `begin`."""
    length = _reach(out, strides)
    if length > _MAPPED_BYTES and out.size > 1:
        axis = next(d for d, size in enumerate(out.shape) if size > 1)
        middle = out.shape[axis] // 2
        first, second = np.split(out, [middle], axis=axis)
        _copy(handle, begin, strides, first)
        _copy(handle, begin + middle * strides[axis], strides, second)
        return
    # Through a map, a narrow window costs only its own pages, and no call for each row.
    lead = begin % mmap.ALLOCATIONGRANULARITY
    with mmap.mmap(handle, lead + length, access=mmap.ACCESS_READ, offset=begin - lead) as mapped:
        out[...] = np.ndarray(out.shape, out.dtype, mapped, lead, strides)


def spooled(stream: Stream, region: Region) -> np.ndarray | None:
    """Return a region from the stream's spool, which is made if need be.

    Return None if the spool lacks it. Reading it from the file then gives the values, or the error.
    """
    if not scratch_files.IS_OFFERED:
        return None
    file = _file_of(stream)
    out = np.empty(region_shape(region), stream.dtype)
    strides = [math.prod(stream.shape[d + 1 :]) * out.itemsize for d in range(out.ndim)]
    begin = START + sum(span.start * step for span, step in zip(region, strides))
    if begin + _reach(out, strides) > os.fstat(file.handle).st_size:
        return None
    _copy(file.handle, begin, strides, out)
    return out

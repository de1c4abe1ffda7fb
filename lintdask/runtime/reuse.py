"""Memory that the tasks of one process use again: loaded chunks, and the arrays of blocks."""

import math
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ..domains.base import LoadedChunk
from ..sampling.stages import Rows

#: An idle chunk is dropped after this long, as a worker is not told when a job is over.
_IDLE_SECONDS = 5.0
#: The name of a job, and the number of one of its chunks.
ChunkKey = tuple[str, int]


class Buffers:
    """Hands out blocks, and takes their memory back once nothing refers to them.

    The system clears every page of a new array, which costs a fifth as much as drawing into it.
    """

    def __init__(self, k: int, dtypes: Sequence[str]) -> None:
        """A block has `k` coordinates of the first type, and a column of each of the others."""
        self.k, self.dtypes = k, tuple(dtypes)
        self.free = [deque[np.ndarray](maxlen=2) for _ in dtypes]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Buffers, (self.k, self.dtypes)

    @property
    def row_bytes(self) -> int:
        sizes = [np.dtype(each).itemsize for each in self.dtypes]
        return self.k * sizes[0] + sum(sizes[1:])

    def empty(self, rows: int) -> Rows:
        return tuple(
            self._empty(i, (rows,) if i else (rows, self.k)) for i in range(len(self.dtypes))
        )

    def _empty(self, which: int, shape: tuple[int, ...]) -> np.ndarray:
        dtype = np.dtype(self.dtypes[which])
        if (size := math.prod(shape) * dtype.itemsize) < 2**22:
            return np.empty(shape, dtype)
        try:
            memory = self.free[which].pop()
        except IndexError:
            memory = np.empty(0, np.uint8)
        if not size <= len(memory) <= 1.25 * size:
            memory = np.empty(size + size // 64, np.uint8)
        # Every view of the result keeps `owner` alive, as its base is no array.
        owner = np.frombuffer(memory.data[:size], dtype)
        weakref.finalize(owner, _give_back, weakref.ref(self), which, memory).atexit = False
        return owner.reshape(shape)


def _give_back(buffers: "weakref.ref[Buffers]", which: int, memory: np.ndarray) -> None:
    if (alive := buffers()) is not None:
        alive.free[which].append(memory)


@dataclass
class _Entry:
    #: The chunk's rows that this process has yet to draw, at most.
    rows: int
    users: int = 0
    loaded: LoadedChunk | None = None
    loading: threading.Lock = field(default_factory=threading.Lock)
    idle_since: float = 0.0


class SharedChunks:
    """The chunks that feed several tasks, so that a process loads each once."""

    def __init__(self) -> None:
        self._entries: dict[ChunkKey, _Entry] = {}
        self._lock = threading.Lock()
        self._timer: threading.Timer | None = None

    def __contains__(self, key: ChunkKey) -> bool:
        return key in self._entries

    @contextmanager
    def held(
        self, key: ChunkKey, rows: int, own: int, load: Callable[[], LoadedChunk]
    ) -> Iterator[LoadedChunk]:
        """Lend a chunk of `rows` rows to a task that draws `own` of them."""
        with self._lock:
            entry = self._entries.setdefault(key, _Entry(rows))
            entry.users += 1
            # At most one chunk lies idle for each that is in use.
            idle = sorted(
                (k for k, e in self._entries.items() if not e.users),
                key=lambda k: self._entries[k].idle_since,
            )
            for old in idle[: max(2 * len(idle) - len(self._entries), 0)]:
                del self._entries[old]
        try:
            with entry.loading:
                entry.loaded = entry.loaded or load()
            yield entry.loaded
        finally:
            with self._lock:
                entry.users, entry.rows, entry.idle_since = (
                    entry.users - 1,
                    entry.rows - own,
                    time.monotonic(),
                )
            self.sweep()

    def sweep(self, job: str | None = None) -> None:
        """Drop the idle chunks that are used up, are old, or belong to `job`."""
        with self._lock:
            for key, entry in list(self._entries.items()):
                over = entry.rows <= 0 or entry.loaded is None or key[0] == job
                if not entry.users and (
                    over or time.monotonic() - entry.idle_since > _IDLE_SECONDS
                ):
                    del self._entries[key]
            waking = self._timer is threading.current_thread()
            if self._entries and (waking or self._timer is None or not self._timer.is_alive()):
                self._timer = threading.Timer(_IDLE_SECONDS, self.sweep)
                self._timer.daemon = True
                self._timer.start()
            elif waking:
                self._timer = None


SHARED_CHUNKS = SharedChunks()

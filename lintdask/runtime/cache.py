"""What a process has read or worked out lately, and may soon need again."""

import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from .budget import cache_bytes

#: All is dropped after this long without use, as a worker is not told when a job is over.
_IDLE_SECONDS = 10.0
#: What is read, and the number of one of its chunks.
CacheKey = tuple[Hashable, int]


class _Loading:
    def __init__(self) -> None:
        self.lock = threading.Lock()


class Cache:
    """Keeps the latest arrays up to a size, and beyond it each thread's last one of each grid."""

    def __init__(self) -> None:
        self._lock, self._bytes, self._used = threading.Lock(), 0, 0.0
        self._recent: OrderedDict[CacheKey, Any] = OrderedDict()
        self._in_hand: dict[tuple[Hashable, int], tuple[Any, float]] = {}
        self._alive: weakref.WeakValueDictionary[CacheKey, Any] = weakref.WeakValueDictionary()
        self._loading: weakref.WeakValueDictionary[CacheKey, _Loading] = (
            weakref.WeakValueDictionary()
        )
        self._timer: threading.Timer | None = None

    def find(self, key: CacheKey) -> Any:
        with self._lock:
            self._used = time.monotonic()
            if key in self._recent:
                self._recent.move_to_end(key)
                return self._recent[key]
            return self._alive.get(key)

    def get(self, key: CacheKey, load: Callable[[], Any]) -> Any:
        """Return an array, which only one thread loads if it is not there."""
        if (found := self.find(key)) is not None:
            return found
        with self._lock:
            loading = self._loading.setdefault(key, _Loading())
        with loading.lock:
            if (found := self.find(key)) is None:
                self.put(key, found := load())
        return found

    def held(self, key: CacheKey, load: Callable[[], Any]) -> Any:
        """As `get`, for an array that this thread will want again however large it is."""
        own = key[0], threading.get_ident()
        if (found := self.find(key)) is None:
            self._in_hand.pop(own, None)
            found = self.get(key, load)
        self._in_hand[own] = found, time.monotonic()
        return found

    def put(self, key: CacheKey, array: Any) -> None:
        room = cache_bytes()
        with self._lock:
            self._alive[key], self._used = array, time.monotonic()
            if key not in self._recent and array.nbytes <= room:
                self._recent[key] = array
                self._bytes += array.nbytes
            while self._bytes > room:
                self._bytes -= self._recent.popitem(last=False)[1].nbytes
            if self._timer is None or not self._timer.is_alive():
                self._wake_later()
        # A process that goes from one job to the next must not hold on to the earlier ones.
        for own, (_, since) in self._in_hand.copy().items():
            if since < self._used - _IDLE_SECONDS:
                self._in_hand.pop(own, None)

    def _wake_later(self) -> None:
        self._timer = threading.Timer(_IDLE_SECONDS, self._sweep)
        self._timer.daemon = True
        self._timer.start()

    def _sweep(self) -> None:
        with self._lock:
            if time.monotonic() - self._used < _IDLE_SECONDS:
                self._wake_later()
                return
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._recent.clear()
            self._in_hand.clear()
            self._bytes, self._timer = 0, None


#: The chunks of fields and masks; and smaller things: their shells, and which proposals passed.
CHUNKS, SCRAPS = Cache(), Cache()

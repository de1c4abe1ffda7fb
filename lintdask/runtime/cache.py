"""The one cache of a process: what it has read or worked out lately, and may soon need again.

It keeps things up to one budget. Beyond that, a thread may have a few things *in hand*, however
large: those that its task is working on, and that count toward the task's own memory.
"""

import enum
import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from .. import forks
from .budget import cache_bytes

#: All is dropped after this long without use, as a worker is not told when a job is over.
_IDLE_SECONDS = 30.0


class Shelf(enum.Enum):
    """When the budget is spent, the fullest shelf gives up its oldest thing.

    So the chunks that stream through cannot push out the small things that stand for many chunks.
    """

    #: The chunks of fields and masks.
    CHUNKS = enum.auto()
    #: Their shells, and which proposals have passed a mask.
    SCRAPS = enum.auto()
    #: Decoded chunks for a later pass. Each saves just one reading, so they give way before all.
    KEPT = enum.auto()


class CacheKey(NamedTuple):
    #: What the thing is a part of: one draw, or the values of one field.
    owner: Hashable
    number: int


class _InHand(NamedTuple):
    key: CacheKey
    thing: Any
    since: float


class _Loading:
    """Lets one thread load a thing while the others wait. A bare lock has no weak reference."""

    def __init__(self) -> None:
        self.lock = threading.Lock()


class Cache:
    """Things by their keys. Those on a shelf must have `nbytes`."""

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget everything without taking a lock, which in a forked child may never come free."""
        self._lock = threading.Lock()
        #: On each shelf, the most lately used thing is the last.
        self._shelves = {shelf: OrderedDict[CacheKey, Any]() for shelf in Shelf}
        self._bytes = dict.fromkeys(Shelf, 0)
        #: By the name of a hand, and its thread.
        self._hands: dict[tuple[Hashable, int], _InHand] = {}
        #: All that anything in this process still refers to, and so costs nothing to share.
        self._alive = weakref.WeakValueDictionary[CacheKey, Any]()
        self._loading = weakref.WeakValueDictionary[CacheKey, _Loading]()
        self._last_used = 0.0
        self._timer: threading.Timer | None = None

    def __contains__(self, key: CacheKey) -> bool:
        """Return whether a thing is there, or on its way."""
        return key in self._alive or key in self._loading

    def __len__(self) -> int:
        """Return how many things it keeps in memory."""
        with self._lock:
            in_hand = {each.key for each in self._hands.values()}
            return len(in_hand.union(*self._shelves.values()))

    @property
    def nbytes(self) -> int:
        """How much of the budget is spent."""
        return sum(self._bytes.values())

    def find(self, key: CacheKey) -> Any:
        """Return a thing, or None if it is not there."""
        with self._lock:
            self._last_used = time.monotonic()
            for things in self._shelves.values():
                if key in things:
                    things.move_to_end(key)
            return self._alive.get(key)

    def put(self, key: CacheKey, thing: Any, shelf: Shelf | None) -> None:
        """Keep a thing if it fits. Without a `shelf`, it is only found while others hold it."""
        budget = cache_bytes()
        with self._lock:
            self._last_used = time.monotonic()
            self._alive.setdefault(key, thing)
            if shelf is not None and key not in self._shelves[shelf] and thing.nbytes <= budget:
                self._shelves[shelf][key] = self._alive[key]
                self._bytes[shelf] += thing.nbytes
            while self.nbytes > budget:
                fullest = max(Shelf, key=self._bytes.__getitem__)
                self._give_up_one(Shelf.KEPT if self._shelves[Shelf.KEPT] else fullest)
            # A process that goes from one job to the next must not hold on to the earlier ones.
            self._let_go(lambda held: held.since < self._last_used - _IDLE_SECONDS)
            self._wake_when_idle()

    def get(self, key: CacheKey, load: Callable[[], Any], shelf: Shelf | None) -> Any:
        """Return a thing. If it is not there, only one thread loads it, and then `put`s it."""
        found = self.find(key)
        if found is not None:
            return found
        with self._lock:
            loading = self._loading.setdefault(key, _Loading())
        with loading.lock:
            found = self.find(key)
            if found is None:
                found = load()
                self.put(key, found, shelf)
        return found

    def take(
        self, hand: Hashable, key: CacheKey, load: Callable[[], Any], shelf: Shelf | None
    ) -> Any:
        """As `get`; and the thing stays in this thread's `hand` until that takes another."""
        own = (hand, threading.get_ident())
        found = self.find(key)
        if found is None:
            with self._lock:
                self._hands.pop(own, None)  # First, so that both are not in memory at once.
            found = self.get(key, load, shelf)
        with self._lock:
            self._hands[own] = _InHand(key, found, time.monotonic())
            self._wake_when_idle()
        return found

    def let_go_of(self, owner: Hashable) -> None:
        """Empty the hands that hold something of a job that is over."""
        with self._lock:
            self._let_go(lambda held: held.key.owner == owner)

    def drop(self, key: CacheKey) -> None:
        """Forget a thing, so that another can be `put` in its place."""
        with self._lock:
            self._alive.pop(key, None)
            for shelf, things in self._shelves.items():
                if key in things:
                    self._bytes[shelf] -= things.pop(key).nbytes

    def shrink(self, shelf: Shelf, most_bytes: int) -> None:
        """Drop things from a shelf, until it holds no more than so many bytes."""
        with self._lock:
            while self._bytes[shelf] > most_bytes:
                self._give_up_one(shelf)

    def clear(self) -> None:
        """Drop everything."""
        with self._lock:
            self._clear()

    # The methods below are called with the lock held, but for the last.

    def _give_up_one(self, shelf: Shelf) -> None:
        things = self._shelves[shelf]
        oldest = next(iter(things))
        newest = next(reversed(things))
        # Each pass takes a grid's chunks in the same order, so their oldest is needed soonest.
        is_needed_soon = shelf is Shelf.KEPT and oldest.owner == newest.owner
        self._bytes[shelf] -= things.pop(newest if is_needed_soon else oldest).nbytes

    def _let_go(self, is_over: Callable[[_InHand], bool]) -> None:
        self._hands = {own: held for own, held in self._hands.items() if not is_over(held)}

    def _clear(self) -> None:
        for shelf in Shelf:
            self._shelves[shelf].clear()
            self._bytes[shelf] = 0
        self._hands.clear()

    def _wake_when_idle(self) -> None:
        if self._timer is not None and self._timer.is_alive():
            return
        seconds = self._last_used + _IDLE_SECONDS - time.monotonic()
        self._timer = threading.Timer(seconds, self._wake)
        self._timer.daemon = True
        self._timer.start()

    def _wake(self) -> None:
        with self._lock:
            self._timer = None
            if time.monotonic() - self._last_used < _IDLE_SECONDS:
                self._wake_when_idle()
            else:
                self._clear()


CACHE = Cache()
forks.in_child(CACHE.start_afresh)

"""How long work tells an observer about itself. Without one, the library is silent."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("lintdask")


class Observer:
    """Adds up the time of each stage. A display overrides the three hooks."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    def begin(self, name: str, total: int, unit: str) -> None:
        """Note that a stage starts, which has `total` of `unit` to do."""

    def advance(self, amount: int) -> None:
        """Note that a further `amount` of the stage is done."""

    def end(self, seconds: float, finished: bool) -> None:
        """Note that the stage is over: `finished`, or stopped by an error."""


_current: ContextVar[Observer | None] = ContextVar("lintdask_observer", default=None)


@contextmanager
def observing(observer: Observer) -> Iterator[Observer]:
    """Make `observer` the one that is told of the stages run inside."""
    token = _current.set(observer)
    try:
        yield observer
    finally:
        _current.reset(token)


@contextmanager
def timed(name: str) -> Iterator[Observer]:
    """Add the time spent inside to the stage `name`, without showing any progress."""
    observer = _current.get() or Observer()  # A plain one shows nothing, and is then dropped.
    start = time.perf_counter()
    try:
        yield observer
    finally:
        observer.seconds[name] = observer.seconds.get(name, 0.0) + time.perf_counter() - start


@contextmanager
def stage(name: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Announce a stage, and yield the function to call with each amount done.

    `unit` is a plural, such as "chunks".
    """
    if total == 1:
        unit = unit.removesuffix("s")
    start = time.perf_counter()
    with timed(name) as observer:
        observer.begin(name, total, unit)
        finished = False
        try:
            yield observer.advance
            finished = True
        finally:
            observer.end(time.perf_counter() - start, finished)

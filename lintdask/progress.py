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
        """A stage starts."""

    def advance(self, amount: int) -> None:
        """More of the stage is done."""

    def end(self, seconds: float, finished: bool) -> None:
        """The stage is over, finished or not."""


_current: ContextVar[Observer | None] = ContextVar("lintdask_observer", default=None)


@contextmanager
def observing(observer: Observer) -> Iterator[Observer]:
    token = _current.set(observer)
    try:
        yield observer
    finally:
        _current.reset(token)


@contextmanager
def timed(name: str) -> Iterator[Observer]:
    """Add to the time of a stage, which has no progress to show."""
    observer, start = _current.get() or Observer(), time.perf_counter()
    try:
        yield observer
    finally:
        observer.seconds[name] = observer.seconds.get(name, 0.0) + time.perf_counter() - start


@contextmanager
def stage(name: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Announce a stage, and yield the function to call with each amount done."""
    start, finished = time.perf_counter(), False
    with timed(name) as observer:
        observer.begin(name, total, unit.removesuffix("s" * (total == 1)))
        try:
            yield observer.advance
            finished = True
        finally:
            observer.end(time.perf_counter() - start, finished)

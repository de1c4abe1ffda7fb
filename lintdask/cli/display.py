"""Progress on standard error: bars on a terminal, plain lines in a log."""

import logging
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..progress import Observer, log, observing
from ..wording import wrapped

_SECONDS_BETWEEN_LINES = 10.0


def fitted(text: str) -> str:
    """Return a message for standard error: wrapped on a terminal, and one line in a log."""
    return wrapped(text, shutil.get_terminal_size().columns - 1) if sys.stderr.isatty() else text


class _Lines(Observer):
    def begin(self, name: str, total: int, unit: str) -> None:
        self._name, self._total, self._unit, self._done = name, total, unit, 0
        self._said = time.monotonic()
        log.info("%s: started, %s %s", name, f"{total:,}", unit)

    def advance(self, amount: int) -> None:
        self._done += amount
        if time.monotonic() - self._said > _SECONDS_BETWEEN_LINES:
            self._said = time.monotonic()
            log.info(
                "%s: %s of %s %s", self._name, f"{self._done:,}", f"{self._total:,}", self._unit
            )

    def end(self, seconds: float, finished: bool) -> None:
        log.info("%s: %s after %.1f s", self._name, "done" if finished else "stopped", seconds)


class _Bars(Observer):
    def begin(self, name: str, total: int, unit: str) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn(f"{name:<9}"),
            progress.BarColumn(bar_width=28),
            progress.TextColumn(f"{{task.completed:,}} of {total:,} {unit}"),
            progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(name, total=total)
        self._bar.start()

    def advance(self, amount: int) -> None:
        self._bar.advance(self._task, amount)

    def end(self, seconds: float, finished: bool) -> None:
        self._bar.stop()


class _ToStderr(logging.Handler):
    """Looks the stream up each time, because a live bar puts its own in place."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:  # Every run of a job would give the same ones.
            if record.getMessage() in self._warned:
                return
            self._warned.add(record.getMessage())
        print(fitted(self.format(record)), file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[Observer]:
    terminal, handler = sys.stderr.isatty(), _ToStderr()
    if not terminal:
        handler.formatter = logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%dT%H:%M:%S%z")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with observing(_Bars() if terminal else _Lines()) as observer:
            yield observer
    finally:
        log.removeHandler(handler)


def print_json(data: object) -> None:
    import json

    print(json.dumps(data, indent=2, allow_nan=False))

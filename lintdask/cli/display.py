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
    if not sys.stderr.isatty():
        return text
    return wrapped(text, shutil.get_terminal_size().columns - 1)


class _Lines(Observer):
    """Logs the start and the end of each stage, and its progress now and then."""

    def begin(self, name: str, total: int, unit: str) -> None:
        self._name = name
        self._total = total
        self._unit = unit
        self._done = 0
        self._last_line_at = time.monotonic()
        log.info("%s: started, %s %s", name, f"{total:,}", unit)

    def advance(self, amount: int) -> None:
        self._done += amount
        if time.monotonic() - self._last_line_at > _SECONDS_BETWEEN_LINES:
            self._last_line_at = time.monotonic()
            log.info(
                "%s: %s of %s %s", self._name, f"{self._done:,}", f"{self._total:,}", self._unit
            )

    def end(self, seconds: float, finished: bool) -> None:
        log.info("%s: %s after %.1f s", self._name, "done" if finished else "stopped", seconds)


class _Bars(Observer):
    """Shows a live bar for each stage."""

    def begin(self, name: str, total: int, unit: str) -> None:
        from rich import progress
        from rich.console import Console

        self._bar = progress.Progress(
            progress.TextColumn(f"{name:<9}"),
            progress.BarColumn(bar_width=28),
            progress.TextColumn(f"{{task.completed:,}} of {total:,} {unit}"),
            progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
            console=Console(stderr=True),
            # Rich would send what is printed meanwhile to its console, which is standard error.
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(name, total=total)
        self._bar.start()

    def advance(self, amount: int) -> None:
        self._bar.advance(self._task, amount)

    def end(self, seconds: float, finished: bool) -> None:
        self._bar.stop()


class _ToStderr(logging.Handler):
    """Prints log records on standard error, and each warning only once."""

    def __init__(self) -> None:
        super().__init__()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:  # Every run of a job would give the same ones.
            message = record.getMessage()
            if message in self._warned:
                return
            self._warned.add(message)
        # The stream is looked up each time, because a live bar puts its own in place.
        print(fitted(self.format(record)), file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[Observer]:
    """Show the library's log and progress on standard error, and yield the observer."""
    terminal = sys.stderr.isatty()
    handler = _ToStderr()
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
    """Print `data` on standard output as strict JSON, which has no NaN or infinity."""
    import json

    print(json.dumps(data, indent=2, allow_nan=False))

"""How a command ends: with a line and an exit status in place of a traceback."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from ..errors import LintdaskError, RunError
from ..progress import Observer
from ..storage.locations import redact
from .display import fitted, showing_progress


class _Stopped(KeyboardInterrupt):
    """Carries the number of the signal."""


def _stop(number: int, frame: object) -> None:
    """Handle the first signal, and set another handler for any that follow."""
    first = time.monotonic()

    def again(number: int, frame: object) -> None:
        # Supervisors signal twice at once. A person who does so later wants an immediate end,
        # which is safe, as being killed always is.
        if time.monotonic() - first > 1:
            os._exit(128 + number)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, again)
    raise _Stopped(number)


@contextmanager
def reported(advice: Callable[[Observer], str] = lambda _: "") -> Iterator[Observer]:
    """Show progress, and report an error or a signal. `advice` says how to go on after a signal."""
    before = {each: signal.signal(each, _stop) for each in (signal.SIGINT, signal.SIGTERM)}
    observer = Observer()
    try:
        with showing_progress() as observer:
            yield observer
    except _Stopped as stop:
        name = signal.Signals(stop.args[0]).name
        click.echo(f"Stopped by {name}. {advice(observer)}".strip(), err=True)
        before.clear()  # The process is ending, and a repeated signal must not cut that short.
        sys.exit(128 + stop.args[0])
    except (LintdaskError, OSError, MemoryError) as error:
        failed = isinstance(error, RunError) or not isinstance(error, LintdaskError)
        text = redact(str(error)) or type(error).__name__
        click.echo(fitted(f"Error: {text}"), err=True)
        sys.exit(1 if failed else 2)
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)

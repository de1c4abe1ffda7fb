"""What goes on around the compiling of a kernel: the user is told, and nothing slows it down."""

import logging
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..garbage import uncollected
from ..progress import log

_NOTICE = "Compiling the kernels, which takes some seconds. They are kept for later runs."
#: Without a log, the notice is printed once a process has been compiling for so long in all.
_PATIENCE_SECONDS = 1.0

_seconds_spent = 0.0
_has_said = False


def _is_logged() -> bool:
    """Return whether logging is set up to show the notice, or on purpose to hide it."""
    return log.isEnabledFor(logging.INFO) or log.level != logging.NOTSET


def say_compiling() -> None:
    """Say that kernels are being compiled, once in a process."""
    global _has_said
    if _has_said:
        return
    _has_said = True
    if _is_logged():
        log.info(_NOTICE)
    # It is no warning, so it is printed. Local workers leave that to their client.
    elif multiprocessing.parent_process() is None and sys.stderr is not None:
        print(f"lintdask: {_NOTICE}", file=sys.stderr, flush=True)


@contextmanager
def compiling() -> Iterator[None]:
    """Go around the compiling of one kernel. Numba lets only one thread be inside."""
    global _seconds_spent
    start = time.monotonic()
    notice = threading.Timer(_PATIENCE_SECONDS - _seconds_spent, say_compiling)
    notice.daemon = True
    if _is_logged():
        say_compiling()
    elif not _has_said:
        notice.start()
    try:
        with uncollected():
            yield
    finally:
        notice.cancel()
        _seconds_spent += time.monotonic() - start

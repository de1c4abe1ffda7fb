"""Keeping other writers out of a local folder, in a way that ends with the process."""

import errno
import itertools
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import RunError
from ..progress import log

LOCK = ".lintdask.lock"
#: Without `flock`, the holder rewrites the file this often, and has died if it misses many turns.
_BEAT_SECONDS, _DEAD_SECONDS = 1.0, 15.0
_NOT_OFFERED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


def _busy(folder: str, holder: str = "") -> RunError:
    return RunError(
        f"another process{holder} is writing to {folder}, and holds its {LOCK}. Wait for it to "
        f"end, or stop it and run again; the lock goes with the process."
    )


def _flock(path: str) -> int | None:
    """Return the handle of the locked file, or None if the file system has no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    while True:
        handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file between its opening and its locking here.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(handle), os.stat(path)):
                    return handle
        except OSError as error:
            os.close(handle)
            if error.errno in _NOT_OFFERED:
                return None
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _busy(os.path.dirname(path)) from None
            raise
        os.close(handle)


def _read(path: str) -> str:
    with suppress(FileNotFoundError), open(path, errors="replace") as file:
        return file.read()
    return ""


def _write(path: str, holder: str, beat: int) -> None:
    """Write in place and without truncating, so that a reader never finds the file empty."""
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "w") as file:
        file.write(f"{holder}\n{beat}\n".ljust(256))


def _await_death(path: str) -> None:
    """Return once the file is free or its holder has died. No clocks of two hosts are compared."""
    if not (seen := _read(path)):
        return
    holder = seen.partition(" #")[0].strip()
    log.info(
        "%s was left by %s; watching for %g s whether that lives.", path, holder, _DEAD_SECONDS
    )
    deadline = time.monotonic() + _DEAD_SECONDS
    while time.monotonic() < deadline and (now := _read(path)):
        if now != seen:
            raise _busy(os.path.dirname(path), f" ({holder})")
        time.sleep(_BEAT_SECONDS / 5)


@contextmanager
def _leased(path: str) -> Iterator[None]:
    _await_death(path)
    holder, over = (
        f"process {os.getpid()} on {socket.gethostname()[:64]} #{uuid.uuid4().hex}",
        threading.Event(),
    )
    _write(path, holder, 0)
    time.sleep(_BEAT_SECONDS / 2)  # Of two that wrote at once, the later one wins.
    if not _read(path).startswith(holder):
        raise _busy(os.path.dirname(path))

    def beat() -> None:
        for count in itertools.count(1):
            with suppress(OSError):
                if over.wait(_BEAT_SECONDS) or not _read(path).startswith(holder):
                    return
                _write(path, holder, count)

    beating = threading.Thread(target=beat, name="lintdask-lock", daemon=True)
    beating.start()
    try:
        yield
    finally:
        over.set()
        beating.join()
        with suppress(OSError):
            if _read(path).startswith(holder):
                os.unlink(path)


@contextmanager
def locked(folder: str) -> Iterator[None]:
    path = os.path.join(folder, LOCK)
    if (handle := _flock(path)) is None:
        with _leased(path):
            yield
        return
    try:
        yield
    finally:
        with suppress(OSError):
            os.unlink(path)
        os.close(handle)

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
#: Without `flock`, the holder rewrites the file this often, to show that it lives.
_BEAT_SECONDS = 1.0
#: A holder that leaves the file unchanged for this long has died.
_DEAD_SECONDS = 15.0
#: The errors by which a file system says that it has no `flock`.
_NOT_OFFERED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


def _busy(folder: str, holder: str = "") -> RunError:
    """Return the error for a folder that another process has locked."""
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
    """Return the text of a lock file, which is empty if there is no such file."""
    with suppress(FileNotFoundError), open(path, errors="replace") as file:
        return file.read()
    return ""


def _write(path: str, holder: str, beat: int) -> None:
    """Record the holder of a lock file, and the number of its latest beat."""
    # In place and without truncating, so that a reader never finds the file empty. The padding
    # covers what is left of a longer text.
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "w") as file:
        file.write(f"{holder}\n{beat}\n".ljust(256))


def _await_death(path: str) -> None:
    """Return once a lock file is free or its holder has died. Refuse if the holder lives."""
    seen = _read(path)
    if not seen:
        return
    holder = seen.partition(" #")[0].strip()
    log.info(
        "%s was left by %s; watching for %g s whether that lives.", path, holder, _DEAD_SECONDS
    )
    # Watching the text, and not the file's time, means that no two hosts' clocks are compared.
    deadline = time.monotonic() + _DEAD_SECONDS
    while time.monotonic() < deadline:
        now = _read(path)
        if not now:
            return
        if now != seen:
            raise _busy(os.path.dirname(path), f" ({holder})")
        time.sleep(_BEAT_SECONDS / 5)


def _holds(holder: str, path: str) -> bool:
    """Return whether a lock file names `holder`."""
    return _read(path).startswith(holder)


def _beat(path: str, holder: str, released: threading.Event) -> None:
    """Keep rewriting a lock file, until it is released or another process has taken it."""
    for count in itertools.count(1):
        with suppress(OSError):
            if released.wait(_BEAT_SECONDS) or not _holds(holder, path):
                return
            _write(path, holder, count)


@contextmanager
def _leased(path: str) -> Iterator[None]:
    """Hold a lock file without `flock`, by rewriting it from a thread."""
    _await_death(path)
    holder = f"process {os.getpid()} on {socket.gethostname()[:64]} #{uuid.uuid4().hex}"
    _write(path, holder, 0)
    time.sleep(_BEAT_SECONDS / 2)  # Of two that wrote at once, the later one wins.
    if not _holds(holder, path):
        raise _busy(os.path.dirname(path))

    released = threading.Event()
    beating = threading.Thread(
        target=_beat, args=(path, holder, released), name="lintdask-lock", daemon=True
    )
    beating.start()
    try:
        yield
    finally:
        released.set()
        beating.join()  # A late beat could make the file again.
        with suppress(OSError):
            if _holds(holder, path):
                os.unlink(path)


@contextmanager
def locked(folder: str) -> Iterator[None]:
    """Hold a folder's lock, or refuse if another process does."""
    path = os.path.join(folder, LOCK)
    handle = _flock(path)
    if handle is None:
        with _leased(path):
            yield
        return
    try:
        yield
    finally:
        # The file goes while it is still locked. Later, it might be the next holder's.
        with suppress(OSError):
            os.unlink(path)
        os.close(handle)

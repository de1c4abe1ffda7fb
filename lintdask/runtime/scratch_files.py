"""Scratch files that the threads and processes of a machine make once, and then share.

The one that makes a file holds `flock`'s exclusive lock on it, and each user a shared one. Locks
end with their process. So a file that nobody has locked may be removed, even after a kill.
"""

import os
import socket
import sys
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from .. import forks
from ..ground.digests import as_text, digest
from .worker import stop_if_abandoned

#: Windows has no `flock`.
IS_OFFERED = sys.platform != "win32"
#: A file begins with these bytes once it is finished. Its content follows them.
_FINISHED = b"lintdask spool 1"
START = len(_FINISHED)
_POLL_SECONDS = 0.01


def _prefix() -> str:
    # On a folder that machines share, each may see only its own locks.
    return f"lintdask-spool-{as_text(digest(socket.gethostname(), os.getuid()))}-"


class ScratchFile:
    """One opening of a file. Its `handle` can be read until this object is collected."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        self.close = weakref.finalize(self, os.close, self.handle)
        self.close.atexit = False  # Other exit handlers still need it.
        _open.add(self)
        if os.fstat(self.handle).st_uid != os.getuid():
            raise PermissionError(f"{path} belongs to another user")

    def lock(self, alone: bool) -> bool:
        """Lock it if that needs no waiting. Return whether it did, and the file is still there."""
        import fcntl

        try:
            fcntl.flock(self.handle, (fcntl.LOCK_EX if alone else fcntl.LOCK_SH) | fcntl.LOCK_NB)
            return os.path.samestat(os.fstat(self.handle), os.stat(self.path))
        except (BlockingIOError, FileNotFoundError):
            return False

    def unlock(self) -> None:
        import fcntl

        fcntl.flock(self.handle, fcntl.LOCK_UN)

    def is_finished(self) -> bool:
        return os.pread(self.handle, START, 0) == _FINISHED

    def fill(self, write: Callable[[BinaryIO], None]) -> None:
        """Write it from the start, and mark it as finished. It must be locked alone."""
        try:
            os.ftruncate(self.handle, 0)  # A process may have been killed while it wrote.
            with open(self.handle, "wb", closefd=False) as file:
                file.seek(START)
                write(file)
            os.pwrite(self.handle, _FINISHED, 0)
        except BaseException:
            with suppress(OSError):
                os.ftruncate(self.handle, 0)  # The error keeps this object, and with it the space.
            self.let_go()
            raise

    def let_go(self) -> None:
        """Give it up, and remove it unless another has it."""
        with suppress(OSError):
            self.unlock()
            if self.lock(alone=True):
                os.unlink(self.path)
            self.unlock()


_open = weakref.WeakSet[ScratchFile]()


def _close_inherited() -> None:
    """In a forked child: its copies of the handles would make the parent's locks outlive it."""
    for file in list(_open):
        file.close()


forks.in_child(_close_inherited)


def shared_file(folder: str, name: str, write: Callable[[BinaryIO], None]) -> ScratchFile:
    """Return the file of that name. Call `write` to make it, unless another has or is doing so."""
    while True:
        file = ScratchFile(os.path.join(folder, _prefix() + name))
        if not file.is_finished() and file.lock(alone=True) and not file.is_finished():
            file.fill(write)
            # Even if it is removed as the lock changes, this handle still reads it.
            file.lock(alone=False)
            return file
        if file.is_finished() and file.lock(alone=False):
            return file
        file.unlock()
        stop_if_abandoned()
        time.sleep(_POLL_SECONDS)


def sweep(folder: str) -> None:
    """Remove the files that killed processes have left."""
    prefix = _prefix()
    for name in os.listdir(folder):
        if name.startswith(prefix):
            with suppress(OSError):
                ScratchFile(os.path.join(folder, name)).let_go()

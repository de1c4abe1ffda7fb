"""Whole-object reads and writes below one local folder or URL."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import TYPE_CHECKING

from ..errors import RunError
from .locations import Location

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Bytes = bytes | bytearray | memoryview
PARTIAL = ".partial"
LOCK = ".lintdask.lock"


def _sync_folder(path: str) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot, and need not.
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


class Folder:
    """An object is either absent or whole, and is on the disk once `put` returns."""

    def __init__(self, location: Location) -> None:
        self.location = location

    def __repr__(self) -> str:
        return str(self.location)

    def _reporting(self, verb: str, key: str = "") -> AbstractContextManager[None]:
        return self.location.reporting(f"cannot {verb} {self.location}/{key}".rstrip("/"))

    def _resolve(self, key: str = "") -> tuple["AbstractFileSystem", str]:
        fs, root = self.location.filesystem()
        return fs, f"{root.rstrip('/')}/{key}" if key else root

    def is_folder(self, key: str = "") -> bool:
        return self.location.local and os.path.isdir(self._resolve(key)[1])

    def is_file(self) -> bool:
        fs, path = self._resolve()
        with self._reporting("look at"):
            return bool(fs.isfile(path))

    def create(self) -> None:
        if self.location.local:
            with self._reporting("create"):
                os.makedirs(self.location.url, exist_ok=True)

    def get(self, key: str) -> bytes | None:
        """Return an object's bytes, or None if it is absent."""
        fs, path = self._resolve(key)
        with self._reporting("read", key):
            try:
                return bytes(fs.cat_file(path))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def sizes(self, key: str = "") -> dict[str, int]:
        """Return the size of every object below `key`, by its key in this folder."""
        fs, path = self._resolve(key)
        root = self._resolve()[1].rstrip("/")
        with self._reporting("list", key):
            found = fs.find(path, detail=True)
        return {
            name[len(root) + 1 :]: info["size"]
            for name, info in found.items()
            if name != root and info["type"] != "directory"
        }

    def names(self) -> list[str]:
        """Return the names at the top, without a lock or a killed writer's leftovers."""
        fs, path = self._resolve()
        with self._reporting("list"):
            try:
                found = [name.rstrip("/") for name in fs.ls(path, detail=False)]
            except FileNotFoundError:
                return []
        names = (name.rpartition("/")[2] for name in found if name != path.rstrip("/"))
        return [name for name in names if name != LOCK and not name.endswith(PARTIAL)]

    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        """Store the joined `parts`."""
        fs, path = self._resolve(key)
        with self._reporting("write", key):
            if self.location.local:
                self._put_file(path, parts, durable)
                return
            if "s3" not in fs.protocol:
                fs.makedirs(path.rpartition("/")[0], exist_ok=True)
            fs.pipe_file(path, b"".join(parts))

    def _put_file(self, path: str, parts: tuple[Bytes, ...], durable: bool) -> None:
        if not os.path.isdir(self.location.url):
            raise RunError(f"{self.location} was removed while it was being written. Run again.")
        os.makedirs(os.path.dirname(path), exist_ok=True)
        partial = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with open(partial, "wb") as file:
                for part in parts:
                    file.write(part)
                file.flush()
                if durable:
                    os.fsync(file.fileno())
            os.replace(partial, path)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise RunError(f"the disk is full at {path}. Free some space, and run again.") from None
        finally:
            with suppress(FileNotFoundError):
                os.unlink(partial)
        if durable:
            _sync_folder(os.path.dirname(path))
            _sync_folder(os.path.dirname(os.path.dirname(path)))

    def claim(self, key: str, data: bytes) -> bool:
        """Store an object unless another writer just did. Locally, the lock rules that out."""
        fs, path = self._resolve(key)
        if "s3" not in fs.protocol:
            self.put(key, data)
            return True
        with self._reporting("write", key):
            try:
                fs.pipe_file(path, data, mode="create")
            except FileExistsError:
                return False
        return True

    def move(self, old: str, new: str) -> None:
        """Give all that is below the key `old` the key `new`, which must be free."""
        fs, path = self._resolve(old)
        with self._reporting("move", old):
            if self.location.local:
                os.rename(path, self._resolve(new)[1])
                return
            for key in self.sizes(old):
                fs.cp_file(self._resolve(key)[1], self._resolve(new + key.removeprefix(old))[1])
        self.remove(old)

    def remove(self, *keys: str) -> None:
        """Delete objects, or all that is below a key. What is absent is no error."""
        for key in keys:
            fs, path = self._resolve(key)
            with self._reporting("delete", key), suppress(FileNotFoundError):
                if self.is_folder(key):
                    shutil.rmtree(path)
                elif self.location.local:
                    os.unlink(path)
                elif found := fs.find(path):
                    # Not fs.rm, which would take a [ or * in the user's path for a pattern.
                    for name in found:
                        fs.rm_file(name)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out of a local folder. The system frees the lock if this one dies."""
        if not self.location.local:
            yield
            return
        from filelock import FileLock, Timeout

        self.create()
        lock = FileLock(os.path.join(self.location.url, LOCK))
        with self._reporting("lock"):
            try:
                lock.acquire(timeout=0)
            except Timeout:
                raise RunError(
                    f"another process is writing to {self.location}. Wait for it to end, or stop "
                    "it and run again; the lock goes with the process."
                ) from None
        try:
            yield
        finally:
            lock.release()

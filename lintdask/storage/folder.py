"""Whole-object reads and writes below one local folder or URL."""

import errno
import glob
import os
import posixpath
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from ..errors import RunError
from . import azure, lock
from .locations import OBJECT_STORES, Location, in_one_request, protocols

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

Bytes = bytes | bytearray | memoryview
#: Ends the name of a local file that is still being written.
PARTIAL = ".partial"
_DELETES_AT_ONCE = 32
_DELETES_QUEUED = 1024


def _sync_folder(path: str) -> None:
    """Write a folder's entries to the disk, so that a new name in it outlives a crash."""
    with suppress(OSError):  # Windows and some network file systems cannot, and need not.
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _make_parent(fs: "AbstractFileSystem", path: str) -> None:
    """Create the folder that holds `path`, if the file system has folders."""
    if not protocols(fs) & OBJECT_STORES:
        fs.makedirs(path.rpartition("/")[0], exist_ok=True)


def _remove_objects(fs: "AbstractFileSystem", paths: list[str]) -> None:
    """Delete many objects of an object store, in bulk or by several requests at once."""
    # fsspec's `rm` would take a [ or * in the user's path for a pattern. That of adlfs first asks
    # for each object in turn, and lets an absent one hide the failures of the others.
    if not glob.has_magic("".join(paths)) and not azure.is_azure(fs):
        with suppress(FileNotFoundError):
            fs.rm(paths)
            return

    def remove(path: str) -> None:
        with suppress(FileNotFoundError):
            fs.rm_file(path)

    with ThreadPoolExecutor(_DELETES_AT_ONCE, "lintdask-delete") as threads:
        # A queued deletion takes memory, and a run may have millions of receipts.
        for first in range(0, len(paths), _DELETES_QUEUED):
            list(threads.map(remove, paths[first : first + _DELETES_QUEUED]))


def _file_sizes(folder: str, prefix: str) -> Iterator[tuple[str, int]]:
    """Yield the key, after `prefix`, and the size of every file below a local folder."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):  # A writer may have just renamed its partial file.
                if entry.is_dir():
                    yield from _file_sizes(entry.path, f"{prefix}{entry.name}/")
                else:
                    yield prefix + entry.name, entry.stat().st_size


def _folders_of(keys: Iterable[str], top: str) -> set[str]:
    """Return the folders on the way to each of `keys`, from the folder `top` down."""
    folders = set()
    for key in keys:
        parts = PurePosixPath(key).relative_to(top).parts
        for depth in range(key.count("/") - top.count("/")):
            folders.add(posixpath.join(top, *parts[:depth]))
    return folders


class Folder:
    """The objects below a path or URL, each known by its key: its path within the folder.

    An object is either absent or whole, and is on the disk once `put` returns.
    """

    def __init__(self, location: Location) -> None:
        self.location = location

    def __repr__(self) -> str:
        return str(self.location)

    def _reporting(self, verb: str, key: str = "") -> AbstractContextManager[None]:
        """Return a context that reports a failure as "cannot `verb`" the object at `key`."""
        return self.location.reporting(f"cannot {verb} {self.location}/{key}".rstrip("/"))

    def _resolve(self, key: str = "") -> tuple["AbstractFileSystem", str]:
        """Return the file system, and the path of `key` in it; without a key, the folder's own."""
        fs, root = self.location.filesystem()
        path = f"{root.rstrip('/')}/{key}" if key else root
        return fs, path

    def is_folder(self, key: str = "") -> bool:
        """Return whether `key` is a folder on a local disk. At a URL it never is."""
        return self.location.local and os.path.isdir(self._resolve(key)[1])

    def is_file(self) -> bool:
        """Return whether there is a file where this folder should be."""
        fs, path = self._resolve()
        with self._reporting("look at"):
            return bool(fs.isfile(path))

    def create(self) -> None:
        """Create a local folder. At a URL, writing the first object does that."""
        if self.location.local:
            with self._reporting("create"):
                os.makedirs(self.location.url, exist_ok=True)

    def get(self, key: str) -> bytes | None:
        """Return an object's bytes, or None if it is absent."""
        fs, path = self._resolve(key)
        with self._reporting("read", key):
            try:
                return bytes(fs.cat_file(path, **in_one_request(fs)))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def sizes(self, key: str = "") -> dict[str, int]:
        """Return the size of every object below `key`, by its key in this folder."""
        fs, path = self._resolve(key)
        root = self._resolve()[1].rstrip("/")
        with self._reporting("list", key):
            if self.location.local:
                return dict(_file_sizes(path, f"{key}/" if key else ""))
            found = fs.find(path, detail=True)
        return {
            name[len(f"{root}/") :]: info["size"]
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
        return [name for name in names if name != lock.LOCK and not name.endswith(PARTIAL)]

    def put(self, key: str, *parts: Bytes, durable: bool = True) -> None:
        """Store the joined `parts`. Only a `durable` write waits for a local disk."""
        fs, path = self._resolve(key)
        with self._reporting("write", key):
            if self.location.local:
                self._put_file(path, parts, durable)
                return
            _make_parent(fs, path)
            fs.pipe_file(path, b"".join(parts))

    def _put_file(self, path: str, parts: tuple[Bytes, ...], durable: bool) -> None:
        """Write a local file under another name and rename it, so that it is never seen in part."""
        if not os.path.isdir(self.location.url):
            raise RunError(f"{self.location} was removed while it was being written. Run again.")
        parent = os.path.dirname(path)
        os.makedirs(parent, exist_ok=True)
        partial = os.path.join(parent, f".{uuid.uuid4().hex}{PARTIAL}")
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
            _sync_folder(parent)
            _sync_folder(os.path.dirname(parent))  # The parent may itself be new.

    def claim(self, key: str, data: bytes) -> bool:
        """Store an object and return True, or return False if another writer just stored it."""
        fs, path = self._resolve(key)
        if not self.location.local:  # Locally, the lock rules out another writer.
            try:
                _make_parent(fs, path)
                fs.pipe_file(path, data, mode="create")
                return True
            except FileExistsError:
                return False
            except Exception:  # Not every store has conditional writes. Other faults recur below.
                if self.get(key) is not None:
                    return False
        self.put(key, data)
        return True

    def copy(self, old: str, new: str) -> None:
        """Copy one object: without moving its bytes, where the file system can."""
        fs, source = self._resolve(old)
        _, target = self._resolve(new)
        with suppress(Exception):  # The plain way below reports what is really wrong.
            _make_parent(fs, target)
            if self.location.local:
                os.link(source, target)
            elif azure.is_azure(fs):
                azure.copy_and_wait(fs, source, target)
            else:
                fs.cp_file(source, target)
            return
        data = self.get(old)
        if data is None:
            raise RunError(
                f"{self.location}/{old} was removed while it was being copied. Run again."
            )
        self.put(new, data)

    def remove(self, *keys: str) -> None:
        """Delete objects. What is absent is no error."""
        fs, root = self._resolve()
        paths = [f"{root.rstrip('/')}/{key}" for key in keys]
        with self._reporting("delete", keys[0] if len(keys) == 1 else ""):
            if len(paths) > 1 and protocols(fs) & OBJECT_STORES:
                _remove_objects(fs, paths)
                return
            for path in paths:
                with suppress(FileNotFoundError):
                    if self.location.local:
                        os.unlink(path)
                    else:
                        fs.rm_file(path)

    def remove_below(self, key: str, known: Iterable[str] | None = None) -> None:
        """Delete all that is below a key: the `known` objects, if they have been listed already."""
        fs, path = self._resolve(key)
        if self.location.local:
            with self._reporting("delete", key), suppress(FileNotFoundError):
                shutil.rmtree(path)
            return
        keys = list(self.sizes(key) if known is None else known)
        self.remove(*keys)
        if not protocols(fs) & OBJECT_STORES:
            # Inner folders come first, as only an empty one can be removed.
            for folder in sorted(_folders_of(keys, key), reverse=True):
                with suppress(Exception):
                    fs.rmdir(self._resolve(folder)[1])

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers out of a local folder. The lock ends if this one dies."""
        with ExitStack() as stack:
            if self.location.local:
                self.create()
                with self._reporting("lock"):
                    stack.enter_context(lock.locked(self.location.url))
            yield

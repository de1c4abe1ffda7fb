"""What a store holds, without reading it. An object is absent only where that is certain."""

import asyncio
import functools
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from ..errors import RunError
from .failures import is_forbidden
from .locations import OBJECT_STORES, file_state, protocols
from .objects import REQUESTS_AT_ONCE, all_of
from .zarr_private import unwrapped, wait_for

#: A stored object's size, and whatever else shows a rewrite.
State = tuple[int, *tuple[object, ...]]
#: Gives the state of an object, or None if it is absent.
Lookup = Callable[[str], State | None]

#: The fields of fsspec's `info` that tell one version of an object from the next. A state goes
#: into the stamps that are stored, so their order must stay.
_VERSIONS = (
    "ETag",
    "etag",
    "generation",
    "mtime",
    "LastModified",
    "last_modified",
    "created",
    "CRC",
)
#: The listings of these file systems are not relied on.
_UNLISTED = {"http", "https", "reference"}
#: These have no folders that could be links or be closed, so their listings leave nothing out.
_COMPLETE = {*OBJECT_STORES, "memory", "zip"}
#: A listing takes about as long for this many objects as a request takes to come back.
_OBJECTS_PER_REQUEST = 200


class Wanted(NamedTuple):
    """The objects of one array that a selection needs."""

    #: The array's path, with its slash.
    folder: str
    #: The objects' keys, in C order.
    keys: Sequence[str]
    #: How many objects are wanted along each axis.
    shape: tuple[int, ...]
    #: How many objects the whole array has along each axis.
    stored: tuple[int, ...]


def version(info: Mapping[str, Any]) -> State:
    """Return an object's state from what fsspec says of it."""
    versions = [str(info[name]) for name in _VERSIONS if name in info]
    return info["size"], *versions


def look_up(store: Store, wanted: Wanted) -> Lookup | None:
    """Return a lookup for the `wanted` objects, or None if the store cannot tell their states."""
    store = unwrapped(store)
    if isinstance(store, LocalStore):
        return _local_lookup(str(store.root))
    if isinstance(store, ZipStore) and store.path and store.read_only:
        with zipfile.ZipFile(store.path) as archive:
            states = {item.filename: (item.file_size, item.CRC) for item in archive.infolist()}
        return states.get
    if isinstance(store, MemoryStore):
        return partial(_in_memory, store)
    if isinstance(store, FsspecStore) and not protocols(store.fs) & _UNLISTED:
        try:
            return wait_for(_remote_lookup(store, wanted))
        except Exception as error:
            if not (is_forbidden(error) or isinstance(error, NotImplementedError)):
                raise
    return None


def _in_memory(store: MemoryStore, key: str) -> State | None:
    """Return the size and the checksum of an object in memory, or None if it is absent."""
    held = wait_for(store.get(key, default_buffer_prototype()))
    if held is None:
        return None
    return len(held), zlib.crc32(held.as_numpy_array().data)


def _require_unbroken(path: str) -> None:
    """Refuse a link to something that is not there."""
    if os.path.islink(path) and not os.path.exists(path):
        raise RunError(
            f"{path} is a link to {os.readlink(path)}, which is not there, so the chunks "
            f"behind it cannot be read. Mount or restore that, or remove the link if they are "
            f"empty."
        )


def _local_lookup(root: str) -> Lookup:
    """Return a lookup for the files below `root`. It refuses those behind a broken link."""
    # Many files share a folder, which need only be looked at once.
    require_unbroken_folder = functools.cache(_require_unbroken)

    def lookup(key: str) -> State | None:
        path = f"{root}/{key}"
        try:
            return file_state(path)
        except (FileNotFoundError, NotADirectoryError):
            _require_unbroken(path)
            folder = path.rpartition("/")[0]
            while len(folder) > len(root):
                require_unbroken_folder(folder)
                folder = folder.rpartition("/")[0]
            return None

    return lookup


def _prefixes(wanted: Wanted, any_prefix: bool) -> list[str] | None:
    """Return the cheapest starts of keys to list, or None if it is cheaper to ask for each.

    With `any_prefix`, the store can list the keys that start with any text, and not only a folder.
    """
    ndim = len(wanted.shape)
    first_name = wanted.keys[0].removeprefix(wanted.folder)
    separator = "/" if "/" in first_name else "."

    def cost(depth: int) -> float:
        """Return the time, in requests, to list by prefixes that hold `depth` indices."""
        listings = math.prod(wanted.shape[:depth])
        objects_in_each = math.prod(wanted.stored[depth:])
        return listings * (1 + objects_in_each / _OBJECTS_PER_REQUEST)

    # With dots between the indices, all the objects lie in one folder.
    can_list_a_part = any_prefix or separator == "/"
    depths = range(ndim, -1, -1) if can_list_a_part else (ndim, 0)
    depth = min(depths, key=cost)
    if depth == ndim:
        return None
    if depth == 0:
        return [wanted.folder]
    keys_per_prefix = math.prod(wanted.shape[depth:])
    first_keys = wanted.keys[::keys_per_prefix]
    return [key.rsplit(separator, ndim - depth)[0] + separator for key in first_keys]


async def _remote_states(store: FsspecStore, wanted: Wanted) -> dict[str, State]:
    """Return, by key, the states of the `wanted` objects that exist, and perhaps of others."""
    fs = store.fs
    root = store.path.rstrip("/")
    limit = asyncio.Semaphore(REQUESTS_AT_ONCE)
    states: dict[str, State] = {}
    fs.invalidate_cache()  # A file system that the user made may remember its listings.

    async def ask(key: str) -> None:
        async with limit:
            with suppress(FileNotFoundError):
                states[key] = version(await fs._info(f"{root}/{key}"))

    async def find(prefix: str) -> None:
        folder, _, start = prefix.rpartition("/")
        options = {"prefix": start} if start else {}
        async with limit:
            found = await fs._find(f"{root}/{folder}".rstrip("/"), detail=True, **options)
        root_length = len(root.lstrip("/"))
        for path, info in found.items():
            key = path.lstrip("/")[root_length:].lstrip("/")
            states[key] = version(info)

    schemes = protocols(fs)
    prefixes = _prefixes(wanted, any_prefix=bool(schemes & OBJECT_STORES))
    await all_of(map(find, prefixes or []))
    # Only a complete listing shows that an object is absent, and an empty one is not believed.
    if prefixes is None or not schemes & _COMPLETE or not states:
        await all_of(ask(key) for key in wanted.keys if key not in states)
    return states


async def _remote_lookup(store: FsspecStore, wanted: Wanted) -> Lookup | None:
    """Return a lookup for the `wanted` objects, or None if the store gives only their sizes."""
    states = await _remote_states(store, wanted)
    if any(len(state) == 1 for state in states.values()):
        return None  # A size alone does not show a rewrite.
    if "file" in protocols(store.fs):
        # What seems absent may lie behind a broken link, which the local lookup refuses.
        local_lookup = _local_lookup(store.path.rstrip("/"))
        for key in wanted.keys:
            if key not in states:
                local_lookup(key)
    return states.get

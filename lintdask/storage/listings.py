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
from .locations import OBJECT_STORES, file_state, protocols
from .objects import all_of
from .zarr_private import unwrapped, wait_for

#: A stored object's size, and whatever else shows a rewrite.
State = tuple[int, *tuple[object, ...]]
#: Gives the state of an object, or None if it is absent.
Lookup = Callable[[str], State | None]

_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")
#: These have no folders that could be links or be closed, so their listings leave nothing out.
_COMPLETE = {*OBJECT_STORES, "memory", "zip"}
#: A listing takes about as long for this many objects as a request takes to come back.
_OBJECTS_PER_REQUEST = 200


class Wanted(NamedTuple):
    """The objects of one array that a selection needs."""

    #: The array's path with its slash, and the objects' keys in the C order of a table.
    folder: str
    keys: Sequence[str]
    #: The shape of that table, and of the table of all the array's objects.
    shape: tuple[int, ...]
    stored: tuple[int, ...]


def version(info: Mapping[str, Any]) -> State:
    """Return an object's state from what fsspec says of it."""
    return info["size"], *(str(info[name]) for name in (*_VERSIONS, "CRC") if name in info)


def look_up(store: Store, wanted: Wanted) -> Lookup | None:
    """Prepare to look up the `wanted` objects; None if the store cannot tell their states."""
    store = unwrapped(store)
    if isinstance(store, LocalStore):
        return _local_lookup(str(store.root))
    if isinstance(store, ZipStore) and store.path and store.read_only:
        with zipfile.ZipFile(store.path) as archive:
            return {item.filename: (item.file_size, item.CRC) for item in archive.infolist()}.get
    if isinstance(store, MemoryStore):
        return partial(_in_memory, store)
    if isinstance(store, FsspecStore) and not {"http", "https", "reference"} & protocols(store.fs):
        try:
            return wait_for(_remote_lookup(store, wanted))
        except (PermissionError, NotImplementedError):
            return None
    return None


def _in_memory(store: MemoryStore, key: str) -> State | None:
    held = wait_for(store.get(key, default_buffer_prototype()))
    return None if held is None else (len(held), zlib.crc32(held.as_numpy_array().data))


def _local_lookup(root: str) -> Lookup:
    @functools.cache
    def require_unbroken(path: str) -> None:
        if os.path.islink(path) and not os.path.exists(path):
            raise RunError(
                f"{path} is a link to {os.readlink(path)}, which is not there, so the chunks "
                f"behind it cannot be read. Mount or restore that, or remove the link if they are "
                f"empty."
            )

    def lookup(key: str) -> State | None:
        path = f"{root}/{key}"
        try:
            return file_state(path)
        except (FileNotFoundError, NotADirectoryError):
            require_unbroken.__wrapped__(path)
            while len(path := path.rpartition("/")[0]) > len(root):
                require_unbroken(path)
            return None

    return lookup


def _prefixes(wanted: Wanted, any_text: bool) -> list[str] | None:
    """Return the cheapest starts of keys to list, or None if it is cheaper to ask for each."""
    k, inside = len(wanted.shape), wanted.keys[0].removeprefix(wanted.folder)
    separator = "/" if "/" in inside else "."

    def cost(depth: int) -> float:
        listed = math.prod(wanted.stored[depth:]) / _OBJECTS_PER_REQUEST
        return math.prod(wanted.shape[:depth]) * (1 + listed)

    depth = min([k, *reversed(range(k if any_text or separator == "/" else 1))], key=cost)
    if depth == k:
        return None
    if depth == 0:
        return [wanted.folder]
    firsts = wanted.keys[:: math.prod(wanted.shape[depth:])]
    return [key.rsplit(separator, k - depth)[0] + separator for key in firsts]


async def _remote_lookup(store: FsspecStore, wanted: Wanted) -> Lookup | None:
    fs, root, names = store.fs, store.path.rstrip("/"), protocols(store.fs)
    limit, states = asyncio.Semaphore(32), dict[str, State]()
    fs.invalidate_cache()

    async def ask(key: str) -> None:
        async with limit:
            with suppress(FileNotFoundError):
                states[key] = version(await fs._info(f"{root}/{key}"))

    async def find(prefix: str) -> None:
        folder, _, start = prefix.rpartition("/")
        options = {"prefix": start} if start else {}
        async with limit:
            found = await fs._find(f"{root}/{folder}".rstrip("/"), detail=True, **options)
        skipped = len(root.lstrip("/"))
        states.update({n.lstrip("/")[skipped:].lstrip("/"): version(i) for n, i in found.items()})

    prefixes = _prefixes(wanted, any_text=bool(names & OBJECT_STORES))
    await all_of(map(find, prefixes or []))
    if prefixes is None or not names & _COMPLETE or not states:
        await all_of(ask(key) for key in wanted.keys if key not in states)
    if not all(len(state) > 1 for state in states.values()):
        return None
    if "file" in names:
        for key in (key for key in wanted.keys if key not in states):
            _local_lookup(root)(key)
    return states.get

"""Opening Zarr stores read-only, carrying them to workers, and listing what is in them."""

import os
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from ..errors import InputError, NotFoundError
from .locations import Location, file_state
from .zarr_private import unwrapped, wait_for

#: A stored object's size, and whatever else shows a rewrite.
State = tuple[int, *tuple[object, ...]]
#: Gives the state of an object, or None if it is absent.
Lookup = Callable[[str], State | None]

_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")
#: Up to this many remote objects are asked for one by one; a listing returns 1,000 at a time.
_FEW_OBJECTS = 16


def open_store(location: Location) -> tuple[Store, str]:
    """Return a read-only store for `location`, and the path of the wanted node within it."""
    archive = re.fullmatch(r"(.*?\.zip)(?:[/\\](.*))?", location.url, re.IGNORECASE)
    if archive and "::" not in location.url and not os.path.isdir(archive[1]):
        return _open_zip(Location(archive[1], location.options), archive[2] or "")
    if location.local:
        if not os.path.exists(location.url):
            raise NotFoundError(f"there is nothing at {location}. Check the path.")
        return LocalStore(location.url, read_only=True), ""
    location.filesystem()
    options = {"use_listings_cache": False, **location.options}
    return FsspecStore.from_url(location.url, options, read_only=True), ""


def _open_zip(location: Location, inner: str) -> tuple[Store, str]:
    fs, path = location.filesystem()
    if not fs.exists(path):
        raise NotFoundError(f"there is nothing at {location}. Check the path.")
    with fs.open(path) as file, zipfile.ZipFile(file) as archive:
        folders = [name.rpartition("/") for name in archive.namelist()]
    nodes = {folder for folder, _, name in folders if name in _MARKERS}
    if inner not in nodes:
        depth = min((node.count("/") + bool(node) for node in nodes), default=0)
        roots = sorted(node for node in nodes if node.count("/") + bool(node) == depth)
        if len(roots) > 1:
            raise InputError(
                f"{location} holds several Zarr stores: {', '.join(roots)}. "
                f"Name one, as in {location.name}/{roots[0]}."
            )
        inner = "/".join(filter(None, [*roots, inner]))
    if location.local:
        return ZipStore(location.url, mode="r"), inner
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from fsspec.implementations.zip import ZipFileSystem

    opened = ZipFileSystem(fo=location.url, target_options=dict(location.options))
    wrapper = AsyncFileSystemWrapper(opened, asynchronous=True)
    return FsspecStore(
        wrapper, read_only=True, path="", allowed_exceptions=(KeyError, FileNotFoundError)
    ), inner


def locate(store: Store) -> Location | None:
    """Return where a store is, if it is anywhere but in memory."""
    store = unwrapped(store)
    if isinstance(store, LocalStore):
        return Location.of(store.root)
    if isinstance(store, ZipStore) and store.path:
        return Location.of(store.path)
    if isinstance(store, FsspecStore):
        fs = getattr(store.fs, "sync_fs", store.fs)
        if fs.protocol == "zip" and isinstance(archive := fs.storage_options.get("fo"), str):
            return Location.of(archive, fs.storage_options.get("target_options"))
        return Location.of(fs.unstrip_protocol(store.path), fs.storage_options)
    return None


def names_in(store: Store, folder: str) -> list[str]:
    """Return the names directly below `folder`, or none if the store cannot be listed."""

    async def listed() -> list[str]:
        if isinstance(store, FsspecStore) and not store.path:
            # Zarr would put a slash in front, which an archive's paths do not have.
            return await store.fs._ls(folder, detail=False)
        return [name async for name in store.list_dir(folder)]

    try:
        return [name.strip("/").rpartition("/")[2] for name in wait_for(listed())]
    except (OSError, NotImplementedError):
        return []


def pinned(store: Store) -> Store:
    """Return a store that reads the same place from any working directory."""
    if type(store) is LocalStore:
        return LocalStore(os.path.abspath(store.root), read_only=True)
    return store


def picklable(store: Store) -> Store:
    """Return a store that is safe to pickle: a writable ZipStore would empty its file."""
    if isinstance(store, ZipStore) and store.path:
        return ZipStore(os.path.abspath(store.path), mode="r")
    return store


def look_up(store: Store, folder: str, wanted: int) -> Lookup | None:
    """Prepare to look up about `wanted` objects below `folder`; None if the store cannot tell."""
    store = unwrapped(store)
    if isinstance(store, LocalStore):
        return _local_lookup(str(store.root))
    if isinstance(store, ZipStore) and store.path and store.read_only:
        with zipfile.ZipFile(store.path) as archive:
            return {item.filename: (item.file_size, item.CRC) for item in archive.infolist()}.get
    if isinstance(store, MemoryStore):
        return partial(_in_memory, store)
    if isinstance(store, FsspecStore):
        return _remote_lookup(store, folder, wanted)
    return None


def _in_memory(store: MemoryStore, key: str) -> tuple[int, int] | None:
    held = wait_for(store.get(key, default_buffer_prototype()))
    return None if held is None else (len(held), zlib.crc32(held.as_numpy_array().data))


def _local_lookup(root: str) -> Lookup:
    def lookup(key: str) -> State | None:
        try:
            return file_state(f"{root}/{key}")
        except (FileNotFoundError, NotADirectoryError):
            return None

    return lookup


def _remote_lookup(store: FsspecStore, folder: str, wanted: int) -> Lookup | None:
    fs, root = store.fs, store.path.rstrip("/")
    inner = getattr(fs, "sync_fs", fs)
    if {"http", "https"} & set(inner.protocol):
        return None
    fs.invalidate_cache()

    def state(info: dict[str, Any]) -> State:
        return info["size"], *(str(info[name]) for name in (*_VERSIONS, "CRC") if name in info)

    def ask(key: str) -> State | None:
        try:
            return state(wait_for(fs._info(f"{root}/{key}")))
        except FileNotFoundError:
            return None

    try:
        marker = next(filter(None, (ask(f"{folder}/{name}".lstrip("/")) for name in _MARKERS)), ())
        if len(marker) < 2:
            return None
        if wanted <= _FEW_OBJECTS:
            return ask
        found = wait_for(fs._find(f"{root}/{folder}".rstrip("/"), detail=True))
    except (PermissionError, NotImplementedError):
        return None
    prefix = len(root.lstrip("/"))
    states = {name.lstrip("/")[prefix:].lstrip("/"): state(info) for name, info in found.items()}
    return states.get if states else None

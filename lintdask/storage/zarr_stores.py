"""Opening Zarr stores read-only, and carrying them to workers."""

import os
import re
import zipfile
from contextlib import suppress

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from ..errors import InputError, NotFoundError
from .failures import is_forbidden
from .listings import version
from .locations import Location, file_state, protocols
from .zarr_private import unwrapped, wait_for

#: The files that make a folder a Zarr array or group.
_METADATA_FILES = ("zarr.json", ".zgroup", ".zarray")

WRITABLE_SESSION = (
    "the grid is in a writable Icechunk session, which cannot be sent to workers. Commit it, and "
    'open the grid from repo.readonly_session("main").store.'
)


def open_store(location: Location) -> tuple[Store, str]:
    """Return a read-only store for `location`, and the path of the wanted node within it."""
    archive = re.fullmatch(r"(.*?\.zip)(?:[/\\](.*))?", location.url, re.IGNORECASE)
    # A chain of URLs is left to fsspec, and a folder may be named like an archive.
    if archive and "::" not in location.url and not os.path.isdir(archive[1]):
        return _open_zip(Location(archive[1], location.options), archive[2] or "")
    if location.local:
        if not os.path.exists(location.url):
            raise NotFoundError(f"there is nothing at {location}. Check the path.")
        return LocalStore(location.url, read_only=True), ""
    location.filesystem()  # It explains a missing library or a bad option, as Zarr would not.
    return FsspecStore.from_url(location.url, location.fsspec_options, read_only=True), ""


def _nodes_in_zip(location: Location) -> set[str]:
    """Return the paths of the Zarr arrays and groups in a zip file."""
    fs, path = location.filesystem()
    if not fs.exists(path):
        raise NotFoundError(f"there is nothing at {location}. Check the path.")
    with fs.open(path) as file, zipfile.ZipFile(file) as archive:
        members = [name.rpartition("/") for name in archive.namelist()]
    return {folder for folder, _, name in members if name in _METADATA_FILES}


def _depth(path: str) -> int:
    """Return the number of names in a path within a store."""
    return path.count("/") + 1 if path else 0


def _open_zip(location: Location, inner: str) -> tuple[Store, str]:
    """Return a store for a zip file, and the path within it of the node that `inner` means."""
    nodes = _nodes_in_zip(location)
    if inner not in nodes:
        # A store may have been zipped with its folder, which the user need not name.
        least_depth = min(map(_depth, nodes), default=0)
        roots = sorted(node for node in nodes if _depth(node) == least_depth)
        if len(roots) > 1:
            raise InputError(
                f"{location} holds several Zarr stores: {', '.join(roots)}. "
                f"Name one, as in {location.name}/{roots[0]}."
            )
        inner = "/".join(part for part in (*roots, inner) if part)
    return _zip_store(location), inner


def _zip_store(location: Location) -> Store:
    """Return a read-only store for a zip file, on a disk or at a URL."""
    if location.local:
        return ZipStore(location.url, mode="r")
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from fsspec.implementations.zip import ZipFileSystem

    opened = ZipFileSystem(fo=location.url, target_options=dict(location.options))
    wrapper = AsyncFileSystemWrapper(opened, asynchronous=True)
    return FsspecStore(
        wrapper, read_only=True, path="", allowed_exceptions=(KeyError, FileNotFoundError)
    )


def locate(store: Store) -> Location | None:
    """Return where a store is, if it is anywhere but in memory."""
    store = unwrapped(store)
    if isinstance(store, LocalStore):
        return Location.of(store.root)
    if isinstance(store, ZipStore) and store.path:
        return Location.of(store.path)
    if isinstance(store, FsspecStore):
        fs = getattr(store.fs, "sync_fs", store.fs)
        archive = fs.storage_options.get("fo")
        if fs.protocol == "zip" and isinstance(archive, str):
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
    except Exception as error:
        if isinstance(error, OSError | NotImplementedError) or is_forbidden(error):
            return []
        raise


def pinned(store: Store) -> Store:
    """Return a store that reads the same place from any working directory."""
    if type(store) is LocalStore:
        return LocalStore(os.path.abspath(store.root), read_only=True)
    return store


def picklable(store: Store) -> Store:
    """Return a store that reads the same objects and is safe to pickle, or refuse."""
    if isinstance(store, ZipStore) and store.path:
        # Unpickling opens the file again, and a writable store would then empty it.
        return ZipStore(os.path.abspath(store.path), mode="r")
    is_icechunk = type(store).__module__.startswith("icechunk")
    if is_icechunk and not getattr(store, "session", store).read_only:
        raise InputError(WRITABLE_SESSION)
    return store


def _archive(store: Store) -> Location | None:
    """Return the zip file that a store reads, if it reads one."""
    if isinstance(store, FsspecStore) and "zip" in protocols(store.fs):
        return locate(store)
    if isinstance(store, ZipStore) and store.read_only:
        return locate(store)
    return None


def archive_state(store: Store) -> object:
    """Return what changes when a store's zip file is replaced, as an open one does not notice."""
    location = _archive(store)
    if location is None:
        return None
    fs, path = location.filesystem()
    with suppress(FileNotFoundError):
        return file_state(path) if location.local else version(fs.info(path))
    return None


def reopened(store: Store) -> Store:
    """Return a new store for the zip file that `store` reads, and any other store as it is."""
    location = _archive(store)
    return store if location is None else _zip_store(location)

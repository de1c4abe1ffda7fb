"""The bytes of a Zarr store's objects: many at once from a network, and directly from a disk."""

import asyncio
import os
from collections.abc import Awaitable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar, cast

import numpy as np
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.buffer import default_buffer_prototype
from zarr.storage import FsspecStore, LocalStore

from .azure import is_azure
from .locations import in_one_request
from .zarr_private import ensure_open, unwrapped, wait_for

_Result = TypeVar("_Result")
#: The most requests that one call has under way.
REQUESTS_AT_ONCE = 32


class Part(NamedTuple):
    """An object, or `size` of its bytes from `start` on. A negative start counts from the end."""

    key: str
    start: int = 0
    size: int | None = None


def _read_file(root: str, part: Part) -> np.ndarray:
    """Return the bytes of a part of a local file, or as many of them as the file has."""
    key, start, size = part
    with open(f"{root}/{key}", "rb", buffering=0) as file:
        length = os.fstat(file.fileno()).st_size
        if start < 0:
            start = max(length + start, 0)
        if start:
            file.seek(start)
        available = max(length - start, 0)
        # Unlike `bytes`, a NumPy array gets huge memory pages.
        data = np.empty(min(size or length, available), np.uint8)
        filled = 0
        while filled < len(data):  # An unbuffered read may give less than it was asked for.
            count = file.readinto(data.data[filled:])
            if not count:
                break
            filled += count
    return data[:filled]


def _read_files(root: str, parts: Iterable[Part]) -> Iterator[np.ndarray | None]:
    """Yield the bytes of each part of a local file, or None if the file is absent."""
    for part in parts:
        try:
            data = _read_file(root, part)
        except (FileNotFoundError, NotADirectoryError):
            yield None
        else:
            yield data


def _byte_range(part: Part) -> ByteRequest | None:
    """Return how to ask a Zarr store for a part, or None if it is the whole object."""
    if part.size is None:
        return None
    if part.start < 0:
        return SuffixByteRequest(part.size)
    return RangeByteRequest(part.start, part.start + part.size)


async def answerable(store: Store, key: str, asked: ByteRequest | None) -> ByteRequest | None:
    """Return a request that a store can answer with the `asked` bytes, or with the whole object."""
    if not isinstance(asked, SuffixByteRequest):
        return asked
    store = unwrapped(store)
    if not (isinstance(store, FsspecStore) and is_azure(store.fs)):
        return asked
    try:
        size = await store.getsize(key)  # Azure cannot count from the end.
    except Exception:  # Asking for the whole shows whether it is absent, or what else is wrong.
        return None
    if size <= asked.suffix:
        return None
    return RangeByteRequest(size - asked.suffix, size)


async def _get(store: Store, part: Part, limit: asyncio.Semaphore) -> np.ndarray | None:
    """Return the bytes of a part, or None if its object is absent."""
    key, start, size = part
    async with limit:
        # Zarr has no way to pass on the options that save a request.
        if size is None and type(store) is FsspecStore and (options := in_one_request(store.fs)):
            try:
                content = await store.fs._cat_file(f"{store.path}/{key}", **options)
            except FileNotFoundError:
                return None
            return np.frombuffer(content, np.uint8)
        byte_range = await answerable(store, key, _byte_range(part))
        buffer = await store.get(key, default_buffer_prototype(), byte_range)
    if buffer is None:
        return None
    data = buffer.as_numpy_array().view(np.uint8)
    if size is not None and len(data) > size:
        return data[start:][:size]  # A web server that knows no ranges sends the whole object.
    return data


async def _get_all(store: Store, parts: Sequence[Part]) -> list[np.ndarray | None]:
    limit = asyncio.Semaphore(REQUESTS_AT_ONCE)
    return await all_of(_get(store, part, limit) for part in parts)


async def all_of(calls: Iterable[Awaitable[_Result]]) -> list[_Result]:
    """Await calls together. If one fails, the others still end before its error is raised."""
    results = await asyncio.gather(*calls, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return cast(list[_Result], results)


def read_parts(store: Store, parts: Sequence[Part]) -> Iterable[np.ndarray | None]:
    """Return each part's bytes, or None if it is absent. Local files are read one by one."""
    if type(store) is LocalStore:  # A subclass may read in a way of its own.
        return _read_files(str(store.root), parts)
    ensure_open(store)
    return wait_for(_get_all(store, parts)) if parts else []


def will_read(store: Store, keys: Iterable[str]) -> None:
    """Let the system start to bring local files into its cache."""
    if type(store) is LocalStore and hasattr(os, "posix_fadvise"):
        for key in keys:
            with suppress(OSError), open(f"{store.root}/{key}", "rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)

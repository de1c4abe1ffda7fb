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

from .locations import in_one_request
from .zarr_private import ensure_open, wait_for

_Result = TypeVar("_Result")
#: The most requests that one call has under way.
_AT_ONCE = 32


class Part(NamedTuple):
    """An object, or `size` of its bytes from `start` on. A negative start counts from the end."""

    key: str
    start: int = 0
    size: int | None = None


def _read_files(root: str, parts: Iterable[Part]) -> Iterator[np.ndarray | None]:
    """The bytes go into NumPy arrays, which unlike `bytes` get huge memory pages."""
    for key, start, size in parts:
        try:
            with open(f"{root}/{key}", "rb", buffering=0) as file:
                length = os.fstat(file.fileno()).st_size
                start = file.seek(max(length + start, 0) if start < 0 else start) if start else 0
                data, filled = np.empty(max(min(size or length, length - start), 0), np.uint8), 0
                while filled < len(data) and (more := file.readinto(data.data[filled:])):
                    filled += more
        except (FileNotFoundError, NotADirectoryError):
            yield None
        else:
            yield data[:filled]


async def _get(store: Store, part: Part, limit: asyncio.Semaphore) -> np.ndarray | None:
    key, start, size = part
    span: ByteRequest | None = None
    if size is not None:
        span = SuffixByteRequest(size) if start < 0 else RangeByteRequest(start, start + size)
    async with limit:
        if span is None and type(store) is FsspecStore and (options := in_one_request(store.fs)):
            try:
                return np.frombuffer(
                    await store.fs._cat_file(f"{store.path}/{key}", **options), np.uint8
                )
            except FileNotFoundError:
                return None
        buffer = await store.get(key, default_buffer_prototype(), span)
    if buffer is None:
        return None
    data = buffer.as_numpy_array().view(np.uint8)
    # A web server that knows no ranges sends the whole object.
    return data[start:][:size] if size is not None and len(data) > size else data


async def _get_all(store: Store, parts: Sequence[Part]) -> list[np.ndarray | None]:
    limit = asyncio.Semaphore(_AT_ONCE)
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
    if type(store) is LocalStore:
        return _read_files(str(store.root), parts)
    ensure_open(store)
    return wait_for(_get_all(store, parts)) if parts else []


def will_read(store: Store, keys: Iterable[str]) -> None:
    """Let the system start to bring local files into its cache."""
    if type(store) is LocalStore and hasattr(os, "posix_fadvise"):
        for key in keys:
            with suppress(OSError), open(f"{store.root}/{key}", "rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_WILLNEED)

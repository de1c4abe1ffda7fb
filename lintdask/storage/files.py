"""Single files, on a disk or at a URL: opening them, and seeing whether they have changed."""

import io
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO, NamedTuple

from ..errors import NotFoundError
from .failures import is_beyond_the_end
from .locations import Location, file_state, in_one_request

#: A remote file is fetched in pieces of at least this many bytes.
_PIECE = 2**18
#: A remote file of up to this many bytes is fetched at once, so its server need not know ranges.
_SMALL = 2**22
#: The fields of fsspec's `info` that tell one version of a file from the next.
_VERSIONS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "Last-Modified", "mtime")
_LOOKS_AT_ONCE = 16


def _info(location: Location) -> dict[str, Any]:
    """Return what fsspec says of a file."""
    fs, path = location.filesystem()
    return dict(fs.info(path))


def size_of(location: Location) -> int:
    """Return the number of bytes in a file."""
    try:
        if location.local:
            return os.path.getsize(location.url)
        return int(_info(location)["size"])
    except FileNotFoundError:
        raise NotFoundError(f"there is no file at {location}. Check the path.") from None


def open_binary(location: Location, size: int | None = None) -> BinaryIO:
    """Open a file to read and seek in. Knowing its `size` saves a request."""
    if location.local:
        return open(location.url, "rb")
    fs, path = location.filesystem()
    size = size or size_of(location)
    cache = "all" if size <= _SMALL else "readahead"
    return fs.open(path, "rb", block_size=_PIECE, cache_type=cache, size=size)


def open_remote(location: Location, size: int | None) -> BinaryIO:
    """Open a remote file in few requests. A small one comes as a `BytesIO`.

    If the `size` is unknown, an error is the server's own: fsspec would give any as "not found".
    """
    fs, path = location.filesystem()
    if size is None:
        try:
            start = fs.cat_file(path, start=0, end=_PIECE, **in_one_request(fs))
        except Exception as error:
            if not is_beyond_the_end(error):
                raise
            start = b""
        # Anything else is all of the file. A server that knows no ranges sends more.
        if len(start) != _PIECE:
            return io.BytesIO(start)
        size = size_of(location)
    if size <= _SMALL:
        return io.BytesIO(fs.cat_file(path, **in_one_request(fs)))
    return open_binary(location, size)


def _state(info: dict[str, Any]) -> tuple[object, ...] | None:
    versions = [str(info[name]) for name in _VERSIONS if info.get(name)]
    return (info["size"], *versions) if versions else None


def state_of(location: Location) -> tuple[object, ...] | None:
    """Return what changes when a file does, or None if its server does not tell."""
    if location.local:
        return file_state(location.url)
    return _state(_info(location))


class Status(NamedTuple):
    """What shows of a file without reading it."""

    size: int
    #: See `state_of`.
    state: tuple[object, ...] | None


def _status(location: Location, look: Callable[[], dict[str, Any]]) -> Status | None:
    with location.reporting(f"cannot read {location}"):
        try:
            if location.local:
                state = file_state(location.url)
                return Status(state[0], state)
            info = look()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Status(int(info["size"]), _state(info))


def status_of(location: Location) -> Status | None:
    """Return the status of a file, or None if it is not there."""
    return _status(location, partial(_info, location))


def statuses_of(locations: Sequence[Location]) -> list[Status | None]:
    """Return `status_of` each file, asking for several remote ones at once."""
    if len(locations) == 1 or all(location.local for location in locations):
        return list(map(status_of, locations))
    # The file systems are made here, as fsspec may make a new one for each thread.
    systems = [location.filesystem() for location in locations]
    looks = [partial(fs.info, path) for fs, path in systems]
    with ThreadPoolExecutor(_LOOKS_AT_ONCE, "lintdask-look") as threads:
        return list(threads.map(_status, locations, looks))

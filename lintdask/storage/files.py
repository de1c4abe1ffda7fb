"""Single files, on a disk or at a URL: opening them, and seeing whether they have changed."""

import os
from typing import Any, BinaryIO

from ..errors import NotFoundError
from .locations import Location, file_state

#: A remote file is fetched in pieces of at least this many bytes.
_PIECE = 2**18
#: A remote file of up to this many bytes is fetched at once, so its server need not know ranges.
_SMALL = 2**22
#: The fields of fsspec's `info` that tell one version of a file from the next.
_VERSIONS = ("ETag", "etag", "generation", "md5Hash", "LastModified", "Last-Modified", "mtime")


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


def state_of(location: Location) -> tuple[object, ...] | None:
    """Return what changes when a file does, or None if its server does not tell."""
    if location.local:
        return file_state(location.url)
    info = _info(location)
    versions = [str(info[name]) for name in _VERSIONS if info.get(name)]
    return (info["size"], *versions) if versions else None

"""What a run's container must do: lay out its blocks, and open them to other tools."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np

from ..fields.entries import Heading
from ..runtime.rows import Rows
from ..storage.folder import Bytes, Folder
from .record import Record

#: Up to 100 characters that begin with a letter or a digit, and that every file system takes.
_PLAIN_NAME = re.compile(r"[^\W_]([\w .+-]{0,98}\w)?")


def crc32c(data: Bytes | np.ndarray) -> int:
    view = np.frombuffer(data, np.uint8)
    view.flags.writeable = False  # The library takes only buffers that cannot change.
    return int(google_crc32c.value(view))


def safe_keys(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Return `names`, with `column_i` for those that are no plain name of a file, or are taken."""
    used = {name.lower() for name in taken}  # Some file systems ignore the case.
    keys = []
    for i, name in enumerate(names):
        is_free = name.lower() not in used and not name.lower().startswith("column_")
        key = name if is_free and _PLAIN_NAME.fullmatch(name) else f"column_{i}"
        keys.append(key)
        used.add(key.lower())
    return keys


def attributes_of(key: str, heading: Heading) -> dict[str, Any]:
    """Return the attributes of a column's array. They hold its name, if its `key` does not."""
    return heading.attrs if key == heading.name else heading.attrs | {"name": heading.name}


def apart(rows: Rows) -> list[np.ndarray]:
    """Return each coordinate and each further column as a contiguous array."""
    points, *others = rows
    return [*np.ascontiguousarray(points.T), *others]


class Format(ABC):
    """A block is one or more stored objects. A run is *sealed* once other tools can open it."""

    name: str
    #: Matches the key of a block's first object, and captures its number.
    block_pattern: re.Pattern[str]

    @abstractmethod
    def block_keys(self, record: Record, block: int) -> list[str]:
        """Return the keys of a block's objects."""

    @abstractmethod
    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        """Return the bytes of each of a block's objects in parts, and their `checksum`."""

    @abstractmethod
    def checksum(self, objects: Sequence[bytes]) -> int | None:
        """Return the checksum of a stored block, or None if it contradicts itself."""

    @abstractmethod
    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows:
        """Return the rows of a block whose checksum is right."""

    @abstractmethod
    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        """Make other tools fail on the run, rather than read a part of it as the whole.

        While `mending` a run, what the user has added to it is kept.
        """

    @abstractmethod
    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool:
        """Return whether `seal` has been done, given the size of each object in the folder."""

    @abstractmethod
    def seal(self, folder: Folder, record: Record) -> None:
        """Open the run, all of whose blocks are there, to other tools."""

    def drop_columns(self, folder: Folder, record: Record) -> None:  # noqa: B027
        """Delete what a run that replaces this one would not write over."""

    def require_libraries(self) -> None:  # noqa: B027
        """Refuse early if something that is needed is not installed."""

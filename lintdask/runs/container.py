"""What a run's container must do: lay out its blocks, and open them to other tools."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence

import google_crc32c
import numpy as np

from ..sampling.stages import Rows
from ..storage.folder import Bytes, Folder
from .record import Record


def crc32c(data: Bytes | np.ndarray) -> int:
    view = np.frombuffer(data, np.uint8)
    view.flags.writeable = False
    return int(google_crc32c.value(view))


def safe_keys(names: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """Return `names`, with `column_i` for those that are no plain name of a file, or are taken."""
    used, keys = {name.lower() for name in taken}, []
    for i, name in enumerate(names):
        plain = re.fullmatch(r"[^\W_]([\w .+-]{0,98}\w)?", name) and not name.lower().startswith(
            "column_"
        )
        keys.append(name if plain and name.lower() not in used else f"column_{i}")
        used.add(keys[-1].lower())
    return keys


class Format(ABC):
    """A block is one or more stored objects. A run is *sealed* once other tools can open it."""

    name: str
    #: Matches the key of a block's first object, and captures its number.
    block_pattern: re.Pattern[str]

    @abstractmethod
    def block_keys(self, record: Record, block: int) -> list[str]: ...

    @abstractmethod
    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        """Return the bytes of each of a block's objects in parts, and their `checksum`."""

    @abstractmethod
    def checksum(self, objects: Sequence[bytes]) -> int | None:
        """Return the checksum of a stored block, or None if it contradicts itself."""

    @abstractmethod
    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows: ...

    @abstractmethod
    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        """Make other tools fail on the run, rather than read a part of it as the whole.

        While `mending` a run, what the user has added to it is kept.
        """

    @abstractmethod
    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool: ...

    @abstractmethod
    def seal(self, folder: Folder, record: Record) -> None:
        """Open the run, all of whose blocks are there, to other tools."""

    def drop_columns(self, folder: Folder, record: Record) -> None:  # noqa: B027
        """Delete what a run that replaces this one would not write over."""

    def require_libraries(self) -> None:  # noqa: B027
        """Refuse early if something that is needed is not installed."""

"""Reading a file by its format's library, where our own way gives other values."""

import numpy as np

from ...ground.layout import Layout, Region
from ...progress import log
from .files import FileReader
from .second_opinion import Read, agrees


class LibraryReader(FileReader):
    """Stands in for another reader, with its name and its chunks."""

    def __init__(self, ours: FileReader, library: Read) -> None:
        super().__init__(ours.location, ours.shape, ours.dtype)
        self.label = ours.label
        self._ours = ours
        self._library = library

    def window(self, region: Region) -> np.ndarray:
        return np.array(self._library(region), self.dtype.newbyteorder("="))

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        return self._ours.default_layout(region, ungrouped)


def holds_numbers(reader: FileReader) -> bool:
    """Return whether a reader has anything to compare. One that has not is refused later."""
    return bool(reader.shape) and 0 not in reader.shape and reader.dtype.kind in "biuf"


def say_that_library_reads(label: str) -> None:
    log.warning(
        "%s is read by its format's library, which may be slow, because lintdask's own way gave "
        "other values. Please report this.",
        label,
    )


def confirmed(ours: FileReader, window: Region, opinion: Read, library: Read) -> FileReader:
    """Return `ours` if it reads `window` as `opinion` does, and else a reader that uses `library`.

    Both are the format's library, but `opinion` need only know the window. Workers get `library`.
    """
    if agrees(ours.window, opinion, window):
        return ours
    say_that_library_reads(ours.label)
    return LibraryReader(ours, library)

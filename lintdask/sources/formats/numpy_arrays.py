"""NumPy arrays, and whatever NumPy makes an array of."""

from typing import Any

import numpy as np

from ...domains.layout import Layout, Region
from ...domains.reader import Listing, Reader, digest
from ...errors import InputError
from ...kernels.scan import checksum_bytes
from ..source import Source


def as_array(what: str, values: object) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{what} do not form an array: {error}") from None


class MemoryReader(Reader):
    """A NumPy array. Each task carries its own chunks, and the reader travels without them."""

    in_graph = True

    def __init__(self, array: np.ndarray) -> None:
        self._array = array
        self.shape, self.dtype, self.label = array.shape, array.dtype, "a NumPy array"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_array": None}

    def task_input(self, region: Region, listing: Listing | None) -> np.ndarray:
        return self._array[region]

    def read(self, region: Region, supplied: np.ndarray) -> np.ndarray:
        return supplied

    def listing(self, layout: Layout) -> Listing:
        stamps = np.empty(layout.count, np.uint64)
        for chunk in range(layout.count):
            values = self._array[layout.region(chunk)]
            stamps[chunk] = checksum_bytes(np.asarray(values))
            if np.ma.is_masked(values):
                stamps[chunk] = digest(stamps[chunk], np.ma.getmaskarray(values))
        return Listing(stamps)


def open_array(values: Any, variable: str | None) -> Source:
    array = values if np.ma.isMaskedArray(values) else as_array("the values", values)
    return Source.bare(MemoryReader(array))

"""`.npy` files, and other memory maps of a whole file."""

import mmap
import os
from typing import Literal

import numpy as np

from ...domains.layout import Layout, Region
from ...errors import InputError, RunError
from ...storage.locations import MOUNT_ADVICE, Location
from ..source import Source
from .files import FileReader


class MappedReader(FileReader):
    """A `.npy` file or another memory map. Mapping it anew for each chunk keeps memory flat."""

    def __init__(self, array: np.memmap) -> None:
        super().__init__(str(array.filename), array)
        self._offset, self._fortran = array.offset, not array.flags.c_contiguous
        self._header = self._read_header()

    def _read_header(self) -> bytes:
        with open(self.paths[0], "rb") as file:
            return file.read(min(self._offset, 4096))

    def read(self, region: Region, supplied: None) -> np.ndarray:
        with self._location.reporting(f"a worker cannot read {self.label}", MOUNT_ADVICE):
            if self._read_header() != self._header:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            order: Literal["C", "F"] = "F" if self._fortran else "C"
            mapped = np.memmap(self.paths[0], self.dtype, "r", self._offset, self.shape, order)
            return np.array(mapped[region], order="C")

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        if not self._fortran:
            return super().default_layout(region)
        return Layout(super().default_layout(region[::-1]).cuts[::-1])


def maps_whole_file(array: object) -> bool:
    return (
        isinstance(array, np.memmap)
        and isinstance(array.base, mmap.mmap)
        and array.mode == "r"
        and os.path.isfile(array.filename or "")
    )


def open_map(array: np.memmap, variable: str | None) -> Source:
    return Source.bare(MappedReader(array))


def open_file(location: Location, variable: str | None) -> Source:
    if variable is not None:
        raise InputError(f"{location} is a single array, so leave out the variable.")
    return open_map(np.load(location.url, mmap_mode="r"), None)

"""A HEALPix cube of which a table lists only the entries that are not zero."""

import copy
from typing import Any, NamedTuple

import numpy as np

from ....errors import InputError
from ....ground.layout import TARGET_VALUES, Layout, Region, region_shape, regular
from ....ground.reader import Listing, Reader, same_for_all
from ...world import Line
from .columns import Column


class Entries(NamedTuple):
    """Some values with their indices, sorted by `columns`."""

    channels: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class SparseReader(Reader):
    """(channels, pixels), with a column for each pixel that has an entry.

    The entries are in the client's memory, and each task carries those of its chunk.
    """

    in_graph = True

    def __init__(self, entries: Entries, shape: tuple[int, int], like: Reader) -> None:
        """`like` is the reader of the table's column of values."""
        self._entries = entries
        self.shape = shape
        self.dtype = entries.values.dtype
        self.label = like.label
        self.paths = like.paths

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        del vars(light)["_entries"]
        return light

    def listing(self, layout: Layout) -> Listing:
        return same_for_all(layout, *self._entries)

    def task_input(self, region: Region, listing: Listing | None) -> Any:
        channels, columns = region
        rows = np.arange(*self._entries.columns.searchsorted([columns.start, columns.stop]))
        found = self._entries.channels[rows]
        rows = rows[(found >= channels.start) & (found < channels.stop)]
        return [array[rows] for array in self._entries]

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        channels, columns, values = supplied
        dense = np.zeros(region_shape(region), self.dtype)
        dense[channels - region[0].start, columns - region[1].start] = values
        return dense

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        channels, _ = region_shape(region)
        return regular(region, [channels, max(TARGET_VALUES // 8 // channels, 1)])


def sparse_cube(
    column: Column, pixels: np.ndarray, channels: np.ndarray, lines: list[Line]
) -> tuple[SparseReader, np.ndarray]:
    """Return the reader of a sparse cube, and the pixel of each of its columns."""
    label = column.reader.label
    cells, columns = np.unique(pixels, return_inverse=True)
    count = len(lines[0].values) if len(lines) == 1 else int(channels.max(initial=0)) + 1
    wrong = (channels < 0) | (channels >= count)
    if wrong.any():
        raise InputError(
            f"entry {wrong.argmax()} of {label} is for the channel {channels[wrong.argmax()]}, but "
            f"the channels run from 0 to {count - 1}. Correct it, or the table of the bands."
        )
    order = np.lexsort((channels, columns))
    entries = Entries(channels[order], columns[order], column.values()[order])
    repeated = (np.diff(entries.channels) == 0) & (np.diff(entries.columns) == 0)
    if repeated.any():
        a, b = order[repeated.argmax() :][:2]
        raise InputError(
            f"entries {a} and {b} of {label} are for the same pixel and channel. Keep one of them."
        )
    return SparseReader(entries, (count, len(cells)), column.reader), cells

"""Holding the chunks that lintdask decodes itself to Zarr's reading, before they are trusted.

A comparison at opening would fetch a whole chunk on the client. So each process compares its first
read of an array instead, and hands Zarr the bytes that it has fetched anyway.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ....ground.layout import Region
from ..second_opinion import small_window
from .direct import Stored

#: By a digest of an array's name and encoding: whether Zarr has read it as we do. Threads that
#: start at once may each compare, which does no harm, so there is no lock.
verdicts: dict[int, bool] = {}


def _size(data: np.ndarray | None) -> int:
    return -1 if data is None else len(data)


class Trial:
    """Chooses the chunk to compare: that with the most bytes, as its values vary the most."""

    chosen: Stored | None = None

    def watching(self, chunks: Iterable[Stored]) -> Iterator[Stored]:
        """Pass the chunks on, and keep only the best so far."""
        for chunk in chunks:
            if self.chosen is None or _size(chunk[2]) > _size(self.chosen[2]):
                self.chosen = chunk
            yield chunk


def window_in(region: Region, place: tuple[int, ...], chunk_shape: tuple[int, ...]) -> Region:
    """Return a small window in what a region shares with the chunk at `place`."""
    shared = tuple(
        slice(max(span.start, i * length), min(span.stop, (i + 1) * length))
        for span, i, length in zip(region, place, chunk_shape)
    )
    return small_window(shared)


def part_of(values: np.ndarray, region: Region, window: Region) -> np.ndarray:
    """Return a window of the `values` that were read for a region."""
    return values[
        tuple(
            slice(inner.start - outer.start, inner.stop - outer.start)
            for inner, outer in zip(window, region)
        )
    ]

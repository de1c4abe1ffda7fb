"""The working arrays of the drawing kernels, which stay in the cache from batch to batch."""

import math
from typing import NamedTuple

import numpy as np

#: Points that go through a kernel together: enough to vectorise, few enough for the L1 cache.
BATCH = 256
#: The numbers in a vector, for short formulas and for long ones. A wide vector fills several
#: registers, and one of them has work while the others wait for a result.
NARROW = 8
WIDE = 16
#: A row has room for a vector that starts at its last point. It is also an odd number of cache
#: lines long, or all rows would compete for the same lines.
ROW = BATCH + WIDE + 8
#: Vertices along the last axis whose mass is summed, and skipped, together.
TILE = 128
#: The room for a tile's values, with a vector before them and two after.
LINE = TILE + 3 * NARROW

_CACHE_LINE_BYTES = 64


class Scratch(NamedTuple):
    """The arrays for a batch of points, and for the tile that they are being drawn from.

    A tile's *items* are its cells or its vertices, whichever the kernel picks among.
    """

    #: (2^k, BATCH): a row for each corner in C order.
    corners: np.ndarray
    #: (k, BATCH): each point's cell on each axis, and its place in that cell.
    cells: np.ndarray
    z: np.ndarray
    #: (k, 2, BATCH): the two ends of each point's cell on each axis.
    ends: np.ndarray
    #: (BATCH,): each point's item within its tile.
    picked: np.ndarray
    #: (2^(k-1) + 1, LINE): the lines of vertices around a tile of cells, and their sum.
    lines: np.ndarray
    #: The running masses of a tile's items, and at the very end the tile's whole mass.
    within: np.ndarray
    #: (k,): the index of a tile's first item.
    outer: np.ndarray


def aligned(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Return an empty array that starts on a cache line, where vectors load fastest."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.__array_interface__["data"][0] % _CACHE_LINE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def new_scratch(k: int) -> Scratch:
    """Return empty working arrays for points with `k` axes."""
    return Scratch(
        corners=aligned(2**k, ROW),
        # It takes 16 of these shorter numbers to fill a cache line.
        cells=aligned(k, BATCH + 16, dtype=np.uint32),
        z=aligned(k, ROW),
        ends=aligned(k, 2, ROW),
        picked=aligned(ROW, dtype=np.int64),
        lines=aligned(2 ** (k - 1) + 1, LINE),
        within=aligned(LINE),
        outer=np.empty(k, np.int64),
    )

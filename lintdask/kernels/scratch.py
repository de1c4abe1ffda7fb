"""The working arrays of the drawing kernels, which stay in the cache from batch to batch."""

from typing import NamedTuple

import numpy as np

#: Points that go through a kernel together: enough to vectorise, few enough for the L1 cache.
BATCH = 256
#: Vertices along the last axis whose mass is summed, and skipped, together.
TILE = 128


class Scratch(NamedTuple):
    """For a batch of points, and the tile that they are being drawn from."""

    #: (2^k + 2, BATCH): a row for each corner in C order, and two rows for the sums of faces.
    corners: np.ndarray
    #: (k, BATCH): each point's cell on each axis, and its place in that cell.
    cells: np.ndarray
    z: np.ndarray
    #: (2, BATCH): the two ends of each point's cell on the axis at hand.
    ends: np.ndarray
    #: (BATCH,): each point's item within its tile.
    picked: np.ndarray
    #: (2^(k-1) + 1, > TILE): the lines of vertices around a tile of cells, and their sum.
    lines: np.ndarray
    #: The running mass of a tile's items.
    within: np.ndarray
    #: (k,): the index of a tile's first item.
    outer: np.ndarray


def new_scratch(k: int) -> Scratch:
    return Scratch(
        corners=np.empty((2**k + 2, BATCH)),
        cells=np.empty((k, BATCH), np.uint32),
        z=np.empty((k, BATCH)),
        ends=np.empty((2, BATCH)),
        picked=np.empty(BATCH, np.uint32),
        lines=np.empty((2 ** (k - 1) + 1, TILE + 8)),
        within=np.empty(TILE + 8),
        outer=np.empty(k, np.int64),
    )

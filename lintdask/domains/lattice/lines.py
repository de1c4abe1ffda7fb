"""The places along an axis at which the bins of a check should meet."""

import math

import numpy as np

from .axis import Axis

#: An axis with more cells than this lends only some of them to the bins.
_MOST_CELLS = 4096


def cell_lines(axis: Axis, cuts: np.ndarray) -> np.ndarray:
    """Return the ends of an axis and of its cells. Its chunks begin at the `cuts`."""
    if axis.size <= _MOST_CELLS:
        cells = axis.cells(0, axis.size)
    else:
        # Faults are likeliest at the chunks' seams, so those cells go along with an even spread.
        spread = np.linspace(0, axis.size - 1, _MOST_CELLS // 4).astype(np.int64)
        seams = coarsened(cuts, _MOST_CELLS // 4)[:-1]
        cells = np.concatenate([axis.cells(i, i + 1) for i in np.union1d(spread, seams).tolist()])
    low, high = axis.bounds
    ends = cells.ravel()
    # A cell that wraps reaches beyond the top of the axis.
    wrapped = np.where(ends > high, ends - axis.period, ends)
    return np.append(np.clip(wrapped, low, high), axis.bounds)


def coarsened(edges: np.ndarray, bins: int) -> np.ndarray:
    """Return every 2^j-th of `edges` and the last, which leaves at most `bins` bins."""
    stride = 2 ** max(math.ceil(math.log2((len(edges) - 1) / bins)), 0)
    return np.append(edges[:-1:stride], edges[-1])

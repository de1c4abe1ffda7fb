"""Work on finished points: putting them in random order, and counting them into bins."""

import numpy as np

from .jit import inline, kernel


@kernel
def insert_shuffled(rows: np.ndarray, u: np.ndarray, filled: int, out: np.ndarray) -> None:
    """Add `rows` to the `filled` rows of `out`, keeping every order equally likely.

    This is the inside-out Fisher-Yates shuffle, with one uniform in [0, 1) a row.
    """
    for i in range(len(rows)):
        end = np.uint64(filled + i)
        slot = np.uint64(u[i] * (filled + i + 1))
        for axis in range(rows.shape[1]):
            out[end, axis] = out[slot, axis]
            out[slot, axis] = rows[i, axis]


@inline
def bin_of(edges: np.ndarray, x: float) -> int:
    """The last bin whose lower edge is not above `x`, or the first bin."""
    low, size = np.uint64(0), np.uint64(len(edges) - 1)
    while size > 1:
        half = size >> np.uint64(1)
        low += half * np.uint64(edges[low + half] <= x)
        size -= half
    return int(np.int64(low))


@kernel
def find_bins(x: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Find each value's bin, or -1 outside the edges. The last bin includes its upper edge."""
    for i in range(len(x)):
        out[i] = bin_of(edges, x[i]) if edges[0] <= x[i] <= edges[-1] else -1

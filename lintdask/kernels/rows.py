"""Putting finished points in random order."""

import numpy as np

from .instructions import prefetch
from .jit import inline, kernel

#: How many rows ahead the shuffle asks for the place that it will write to.
_AHEAD = 32


@inline
def _insert(rows: np.ndarray, slots: np.ndarray, k: int, end: int, out: np.ndarray) -> None:
    width, last = np.uint64(k), np.uint64(len(slots) - 1)
    for i in range(np.uint64(len(slots))):
        coming = np.uint64(slots[min(i + np.uint64(_AHEAD), last)])
        prefetch(out, coming)
        prefetch(out, coming + width - np.uint64(1))
        slot, row = np.uint64(slots[i]), i * width
        for axis in range(width):
            out[np.uint64(end) + row + axis] = out[slot + axis]
            out[slot + axis] = rows[row + axis]


@kernel
def insert_shuffled(rows: np.ndarray, u: np.ndarray, filled: int, out: np.ndarray) -> None:
    """Add flat `rows` to the `filled` rows of flat `out`, keeping every order equally likely.

    This is the inside-out Fisher-Yates shuffle, with one uniform in [0, 1) a row. `u` is
    overwritten.
    """
    k, slots = len(rows) // len(u), u.view(np.int64)
    for i in range(len(u)):
        slots[i] = np.int64(u[i] * (filled + i + 1)) * k
    # The usual widths get loops of their own, which the compiler unrolls.
    if k == 2:
        _insert(rows, slots, 2, filled * 2, out)
    elif k == 3:
        _insert(rows, slots, 3, filled * 3, out)
    else:
        _insert(rows, slots, k, filled * k, out)

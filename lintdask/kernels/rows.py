"""Thinning finished points, and putting them in random order."""

import numpy as np

from .instructions import prefetch
from .jit import inline, kernel
from .uniforms import GOLDEN_STEP, uniform_at

#: How many rows ahead the shuffle asks for the place that it will write to.
_AHEAD = 32


@inline
def _insert(rows: np.ndarray, slots: np.ndarray, k: int, end: int, out: np.ndarray) -> None:
    """Put each of the flat `rows` in its slot of flat `out`, and move what was there to the end.

    Rows are `k` long. The `slots`, and the `end` of what is filled so far, are offsets in `out`.
    """
    width = np.uint64(k)
    last = np.uint64(len(slots) - 1)
    for i in range(np.uint64(len(slots))):
        coming = np.uint64(slots[min(i + np.uint64(_AHEAD), last)])
        # A row may lie across two cache lines, so both of its ends are asked for.
        prefetch(out, coming)
        prefetch(out, coming + width - np.uint64(1))
        slot = np.uint64(slots[i])
        row = i * width
        for axis in range(width):
            out[np.uint64(end) + row + axis] = out[slot + axis]
            out[slot + axis] = rows[row + axis]


@kernel
def insert_shuffled(rows: np.ndarray, u: np.ndarray, filled: int, out: np.ndarray) -> None:
    """Add flat `rows` to the `filled` rows of flat `out`, keeping every order equally likely.

    This is the inside-out Fisher-Yates shuffle, with one uniform in [0, 1) a row. `u` is
    overwritten.
    """
    k = len(rows) // len(u)
    # A row takes the place of any row before it, or its own. Its slot is written over its uniform.
    slots = u.view(np.int64)
    for i in range(len(u)):
        slots[i] = np.int64(u[i] * (filled + i + 1)) * k
    # The usual widths get loops of their own, which the compiler unrolls.
    if k == 2:
        _insert(rows, slots, 2, filled * 2, out)
    elif k == 3:
        _insert(rows, slots, 3, filled * 3, out)
    else:
        _insert(rows, slots, k, filled * k, out)


@kernel
def accept(
    keep: np.ndarray, ceiling: float, key: np.uint64, first: int, even: bool, passed: np.ndarray
) -> None:
    """Write which proposals have `passed` (m,), each with a chance of its `keep` ÷ `ceiling`.

    The proposals are numbered from `first`. With `even`, their uniforms are not random but go round
    by the golden ratio, so that quasi-random points stay well spread.
    """
    for i in range(len(keep)):
        word = np.uint64(first + i) * GOLDEN_STEP + key
        u = np.int64(word >> np.uint64(11)) * 2.0**-53 if even else uniform_at(key, first + i)
        passed[i] = u * ceiling < keep[i]


@kernel
def take_columns(numbers: np.ndarray, chosen: np.ndarray, shift: int, out: np.ndarray) -> None:
    """Copy the columns `chosen` + `shift` of `numbers` to the first columns of `out`."""
    for row in range(len(numbers)):
        source = numbers[row]
        target = out[row]
        for i in range(len(chosen)):
            # Never true. An early exit keeps the loop free of gather instructions, which are slow.
            if chosen[i] < 0:
                break
            target[i] = source[np.uint64(chosen[i] + shift)]

"""The in-cell kernel: sequential inversion of a multilinear density.

A point's coordinates are drawn one axis at a time. Along the next axis the density is linear,
between the sums of the cell's low face and its high face. Interpolating the two faces at the place
that was drawn leaves a cell with one axis fewer.
"""

from typing import Any

import numpy as np

from .arithmetic import bits_of, from_bits, lesser, root, where
from .instructions import prefetch
from .jit import frozen, inline, kernel
from .scratch import BATCH, WIDE, new_scratch
from .vectors import load, load_up_to_end, store


@inline
def quantile(g0: Any, g1: Any, u: Any) -> Any:
    """Return the `u` quantile of a density proportional to g0 (1 - z) + g1 z on [0, 1].

    It takes numbers or vectors.
    """
    total = g0 + g1
    # The squares below must stay in range. A power of two brings the pair to order one exactly,
    # and without a division: its exponent's bits are those of the total, mirrored about the bias.
    exponent = bits_of(total) & (0x7FF << 52)
    scale = from_bits((0x7FE << 52) - exponent)
    low = g0 * scale
    high = g1 * scale
    # This form of the quadratic's root has no cancellation when g0 is close to g1.
    denominator = low + root((1.0 - u) * low * low + u * high * high)
    return where(denominator > 0.0, lesser(u * (low + high) / denominator, 1.0), u)


@inline
def _face_sum(corners: np.ndarray, first: int, size: int, i: int) -> Any:
    """Return the sum of `size` rows of `corners` from `first` on, for the points from `i` on."""
    total = load(corners, (first, i), WIDE)
    if size > 1:
        total = total + load(corners, (first + 1, i), WIDE)
    for row in range(first + 2, first + size, 2):
        total = total + (load(corners, (row, i), WIDE) + load(corners, (row + 1, i), WIDE))
    return total


@inline
def invert(corners: np.ndarray, u: np.ndarray, first: int, z: np.ndarray, out: np.ndarray) -> None:
    """Map the uniforms from column `first` of `u` on to places `z` in unit cells.

    There is one for each row of `out`, which is not written yet. `corners` has the shape of
    `Scratch.corners`, and is overwritten. Its sums must be finite.
    """
    count = len(out)
    face_size = len(corners)
    for axis in range(len(z)):
        face_size //= 2
        for i in range(0, count, WIDE):
            # Roots and divisions leave time to bring `out` into the cache, two lines a turn.
            prefetch(out, axis * count + i)
            prefetch(out, axis * count + i + WIDE // 2)
            g0 = _face_sum(corners, 0, face_size, i)
            g1 = _face_sum(corners, face_size, face_size, i)
            store(z, (axis, i), quantile(g0, g1, load_up_to_end(u, (axis, first + i), WIDE)))
        if face_size == 1:  # After the last axis, nothing needs the interpolated face.
            break
        for i in range(0, count, WIDE):
            place = load(z, (axis, i), WIDE)
            for corner in range(face_size):
                low = load(corners, (corner, i), WIDE)
                high = load(corners, (face_size + corner, i), WIDE)
                store(corners, (corner, i), low * (1.0 - place) + high * place)


@kernel
def _invert_cells(
    values: np.ndarray, u: np.ndarray, corners: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    """Write the places `out` (m, k) for `values` (m, 2^k) and `u` (k, m); the rest is scratch."""
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        for i in range(count):
            # Each cell is divided by its highest corner, so that its sums are finite.
            peak = 0.0
            for value in values[first + i]:
                peak = max(peak, value)
            for corner in range(values.shape[1]):
                corners[corner, i] = values[first + i, corner] / peak if peak > 0.0 else 0.0
        invert(corners, u, first, z, out[first : first + count])
        for i in range(count):
            for axis in range(len(z)):
                out[first + i, axis] = z[axis, i]


def invert_cells(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Map uniforms (m, k) to places (m, k) in the unit cells with corner `values` (m, 2^k)."""
    out = np.empty(u.shape)
    scratch = new_scratch(u.shape[1])
    _invert_cells(frozen(values), frozen(u.T), scratch.corners, scratch.z, out)
    return out

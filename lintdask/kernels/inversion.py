"""The in-cell kernel: sequential inversion of a multilinear density.

A point's coordinates are drawn one axis at a time. Along the next axis the density is linear,
between the sums of the cell's low face and its high face. Interpolating the two faces at the place
that was drawn leaves a cell with one axis fewer.
"""

import math
from typing import Any

import numpy as np

from .jit import frozen, inline, kernel
from .scratch import BATCH, ROW, new_scratch


@inline
def quantile(g0: float, g1: float, u: float) -> float:
    """Return the `u` quantile of a density proportional to g0 (1 - z) + g1 z on [0, 1]."""
    total = g0 + g1
    # The squares below must stay in range. A power of two brings the pair to order one exactly,
    # and without a division: its exponent's bits are those of the total, mirrored about the bias.
    exponent: Any = np.float64(total).view(np.int64) & (0x7FF << 52)
    scale: Any = np.int64((0x7FE << 52) - exponent).view(np.float64)
    low = g0 * scale
    high = g1 * scale
    # This form of the quadratic's root has no cancellation when g0 is close to g1.
    denominator = low + math.sqrt((1.0 - u) * low * low + u * high * high)
    return min(u * (low + high) / denominator, 1.0) if denominator > 0.0 else u


@inline
def _face_sum(corners: np.ndarray, first: int, size: int, spare: int, count: int) -> int:
    """Sum `size` rows of `corners` from `first` on, and return the row that holds the sum.

    That is the `spare` row, unless there is only one to sum.
    """
    if size == 1:
        return first
    total = corners[spare]
    a = corners[first]
    b = corners[first + 1]
    for i in range(count):
        total[i] = a[i] + b[i]
    for pair in range(1, size // 2):
        a = corners[first + 2 * pair]
        b = corners[first + 2 * pair + 1]
        for i in range(count):
            total[i] += a[i] + b[i]
    return spare


@inline
def _invert_small(flat: Any, face_size: int, u: np.ndarray, count: int, place: np.ndarray) -> None:
    """Do one axis of `invert` in a single loop, for faces with two corners or with four.

    The corners come as a `flat` array, in which the compiler knows the distances between the rows.
    """
    if face_size == 2:
        for i in range(count):
            low0 = flat[i]
            low1 = flat[ROW + i]
            high0 = flat[2 * ROW + i]
            high1 = flat[3 * ROW + i]
            z = quantile(low0 + low1, high0 + high1, u[i])
            place[i] = z
            flat[i] = low0 * (1.0 - z) + high0 * z
            flat[ROW + i] = low1 * (1.0 - z) + high1 * z
        return

    for i in range(count):
        low0 = flat[i]
        low1 = flat[ROW + i]
        low2 = flat[2 * ROW + i]
        low3 = flat[3 * ROW + i]
        high0 = flat[4 * ROW + i]
        high1 = flat[5 * ROW + i]
        high2 = flat[6 * ROW + i]
        high3 = flat[7 * ROW + i]
        g0 = (low0 + low1) + (low2 + low3)
        g1 = (high0 + high1) + (high2 + high3)
        z = quantile(g0, g1, u[i])
        place[i] = z
        flat[i] = low0 * (1.0 - z) + high0 * z
        flat[ROW + i] = low1 * (1.0 - z) + high1 * z
        flat[2 * ROW + i] = low2 * (1.0 - z) + high2 * z
        flat[3 * ROW + i] = low3 * (1.0 - z) + high3 * z


@inline
def invert(corners: np.ndarray, u: np.ndarray, first: int, count: int, z: np.ndarray) -> None:
    """Map the uniforms u[:, first : first + count] to places z[:, :count] in unit cells.

    `corners` has the shape of `Scratch.corners`, and is overwritten. Its sums must be finite.
    """
    # The last two rows are no corners: they take the sums of the faces.
    face_size = len(corners) - 2
    for axis in range(len(z)):
        face_size //= 2
        uniform = u[axis, first:]
        place = z[axis]
        if face_size == 2 or face_size == 4:
            _invert_small(corners.flat, face_size, uniform, count, place)
            continue

        g0 = corners[_face_sum(corners, 0, face_size, -2, count)]
        g1 = corners[_face_sum(corners, face_size, face_size, -1, count)]
        for i in range(count):
            place[i] = quantile(g0[i], g1[i], uniform[i])
        if face_size > 1:  # After the last axis, nothing needs the interpolated face.
            for corner in range(face_size):
                low = corners[corner]
                high = corners[face_size + corner]
                for i in range(count):
                    low[i] = low[i] * (1.0 - place[i]) + high[i] * place[i]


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
        invert(corners, u, first, count, z)
        for i in range(count):
            for axis in range(len(z)):
                out[first + i, axis] = z[axis, i]


def invert_cells(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Map uniforms (m, k) to places (m, k) in the unit cells with corner `values` (m, 2^k)."""
    out = np.empty(u.shape)
    scratch = new_scratch(u.shape[1])
    _invert_cells(frozen(values), frozen(u.T), scratch.corners, scratch.z, out)
    return out

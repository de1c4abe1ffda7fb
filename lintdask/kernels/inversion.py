"""The in-cell kernel: sequential inversion of a multilinear density."""

import math
from typing import Any

import numpy as np

from .jit import frozen, inline, kernel
from .scratch import BATCH, ROW, new_scratch


@inline
def quantile(g0: float, g1: float, u: float) -> float:
    """The `u` quantile of a density proportional to g0 (1 - z) + g1 z on [0, 1]."""
    total = g0 + g1
    # A power of two brings the pair to order one exactly, and without a division.
    exponent: Any = np.float64(total).view(np.int64) & (0x7FF << 52)
    scale: Any = np.int64((0x7FE << 52) - exponent).view(np.float64)
    low, high = g0 * scale, g1 * scale
    denominator = low + math.sqrt((1.0 - u) * low * low + u * high * high)
    return min(u * (low + high) / denominator, 1.0) if denominator > 0.0 else u


@inline
def _face_sum(corners: np.ndarray, first: int, size: int, spare: int, count: int) -> int:
    """Sum `size` rows of `corners` from `first` on, and return the row that holds the sum."""
    if size == 1:
        return first
    total, a, b = corners[spare], corners[first], corners[first + 1]
    for i in range(count):
        total[i] = a[i] + b[i]
    for pair in range(1, size // 2):
        a, b = corners[first + 2 * pair], corners[first + 2 * pair + 1]
        for i in range(count):
            total[i] += a[i] + b[i]
    return spare


@inline
def _invert_small(c: Any, faces: int, u: np.ndarray, count: int, place: np.ndarray) -> None:
    """One step of `invert` in one loop. In flat `c` the compiler knows the rows' distances."""
    if faces == 2:
        for i in range(count):
            a, b, e, f = c[i], c[ROW + i], c[2 * ROW + i], c[3 * ROW + i]
            place[i] = z = quantile(a + b, e + f, u[i])
            c[i], c[ROW + i] = a * (1.0 - z) + e * z, b * (1.0 - z) + f * z
        return
    for i in range(count):
        a, b, p, q = c[i], c[ROW + i], c[2 * ROW + i], c[3 * ROW + i]
        e, f, r, s = c[4 * ROW + i], c[5 * ROW + i], c[6 * ROW + i], c[7 * ROW + i]
        place[i] = z = quantile((a + b) + (p + q), (e + f) + (r + s), u[i])
        c[i], c[ROW + i] = a * (1.0 - z) + e * z, b * (1.0 - z) + f * z
        c[2 * ROW + i], c[3 * ROW + i] = p * (1.0 - z) + r * z, q * (1.0 - z) + s * z


@inline
def invert(corners: np.ndarray, u: np.ndarray, first: int, count: int, z: np.ndarray) -> None:
    """Map the uniforms u[:, first : first + count] to places z[:, :count] in unit cells.

    `corners` is laid out as `Scratch.corners`, and is overwritten. Its sums must be finite.
    """
    faces = len(corners) - 2
    for axis in range(len(z)):
        faces //= 2
        uniform, place = u[axis, first:], z[axis]
        if faces == 2 or faces == 4:
            _invert_small(corners.flat, faces, uniform, count, place)
            continue
        g0 = corners[_face_sum(corners, 0, faces, -2, count)]
        g1 = corners[_face_sum(corners, faces, faces, -1, count)]
        for i in range(count):
            place[i] = quantile(g0[i], g1[i], uniform[i])
        for corner in range(faces if faces > 1 else 0):
            low, high = corners[corner], corners[faces + corner]
            for i in range(count):
                low[i] = low[i] * (1.0 - place[i]) + high[i] * place[i]


@kernel
def _invert_cells(
    values: np.ndarray, u: np.ndarray, corners: np.ndarray, z: np.ndarray, out: np.ndarray
) -> None:
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        for i in range(count):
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
    out, scratch = np.empty(u.shape), new_scratch(u.shape[1])
    _invert_cells(frozen(values), frozen(u.T), scratch.corners, scratch.z, out)
    return out

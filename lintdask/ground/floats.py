"""The limits of floating-point numbers: their range, their spacing, and the order of sums."""

import math

import numpy as np

from ..errors import InputError
from ..kernels.elementary import LN2


def spread_of(sizes: np.ndarray) -> int:
    """Return by how many powers of two the largest of `sizes` exceeds the least that is not 0."""
    most = float(sizes.max())
    least = float(sizes.min()) or float(sizes.min(initial=most, where=sizes > 0))
    return math.frexp(most)[1] - math.frexp(least)[1]


def rescaled(values: np.ndarray, peak: float, limit: int) -> tuple[np.ndarray, float]:
    """Bring a `peak` beyond 2^±limit to order one; return the values and the log of their unit."""
    exponent = math.frexp(peak)[1]
    if abs(exponent) <= limit:
        return values, 0.0
    return np.ldexp(values, -exponent), exponent * LN2


def require_float32(name: str, cells: np.ndarray) -> None:
    """Refuse `cells` (m, 2) of which one is too narrow to hold a float32 number."""
    low, high = cells.min(axis=1), cells.max(axis=1)
    with np.errstate(over="ignore"):
        least = low.astype(np.float32)
        least = np.where(least < low, np.nextafter(least, np.float32(np.inf)), least)
    wrong = ((least >= high) & (low < high)) | (np.maximum(-low, high) > np.finfo("f4").max)
    if wrong.any():
        i = int(np.argmax(wrong))
        raise InputError(
            f"float32 cannot place a point between {name}={float(low[i])!r} and "
            f'{float(high[i])!r}. Use dtype="float64" (--dtype float64), or shift the coordinates.'
        )


def running_total(masses: np.ndarray) -> np.ndarray:
    """Return 0 and then the cumulative sums, which have a fixed order, unlike `numpy.sum`."""
    running = np.zeros(masses.size + 1)
    np.cumsum(masses, out=running[1:])
    return running

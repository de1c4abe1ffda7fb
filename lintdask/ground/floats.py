"""The limits of floating-point numbers: their range, their spacing, and the order of sums."""

import math

import numpy as np

from ..errors import InputError
from ..kernels.elementary import LN2

#: Limits for `rescaled`: the largest cell size is kept within 2^±40, and the highest value within
#: 2^±200. A mass is a value times a size on each axis, and that product has to fit in a float.
SIZE_LIMIT = 40
VALUE_LIMIT = 200


def spread_of(sizes: np.ndarray) -> int:
    """Return by how many powers of two the largest of `sizes` exceeds the least that is not 0."""
    most = float(sizes.max())
    least = float(sizes.min())
    if least == 0:
        least = float(sizes.min(initial=most, where=sizes > 0))
    return math.frexp(most)[1] - math.frexp(least)[1]


def rescaled(values: np.ndarray, peak: float, limit: int) -> tuple[np.ndarray, float]:
    """Return `values` in a unit that suits their `peak`, and the logarithm of that unit.

    The unit is 1 if the peak is within 2^±limit. Otherwise it brings the peak to order one.
    """
    exponent = math.frexp(peak)[1]
    if abs(exponent) <= limit:
        return values, 0.0
    # Scaling by a power of two changes no digit.
    return np.ldexp(values, -exponent), exponent * LN2


def require_float32(name: str, cells: np.ndarray) -> None:
    """Refuse `cells` (m, 2) of which one holds no float32 number, or reaches beyond their range."""
    low = cells.min(axis=1)
    high = cells.max(axis=1)
    with np.errstate(over="ignore"):
        # The cast rounds to the nearest float32, which may lie below the cell.
        rounded = low.astype(np.float32)
        first_inside = np.where(rounded < low, np.nextafter(rounded, np.float32(np.inf)), rounded)
    # A cell without width gets no points, so it needs no number.
    too_narrow = (first_inside >= high) & (low < high)
    too_far = np.maximum(-low, high) > np.finfo("f4").max
    wrong = too_narrow | too_far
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


def row_sums(values: np.ndarray) -> np.ndarray:
    """Return each row's sum, column by column, since the order of NumPy's own is not promised."""
    sums = np.zeros(len(values))
    for column in values.T:
        sums += column
    return sums

"""Masses in a chunk whose values and cell sizes together span more than a float can.

A chunk's values are scaled by their peak, and its sizes by the largest. Where the high values have
the small cells, every product may then underflow. Such a chunk multiplies in logarithms.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels.elementary import LN2, exp_below
from .values import Rules

#: Sizes that differ by fewer powers of two than this cannot hide the peak value's mass.
SAFE_SPREAD = 960


def may_have_underflowed(mass: float, *peaks: float) -> bool:
    """Return whether `mass`, a sum of products, is so small that underflow may have spoilt it.

    `peaks` holds the highest value of each factor.
    """
    if not all(peaks):  # One factor is zero everywhere, so the mass is truly zero.
        return False
    if not mass:
        return True
    return np.log2(mass) < np.log2(peaks).sum() - SAFE_SPREAD


def _split_product(
    factors: Sequence[np.ndarray], shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the product of `factors` as fractions and powers of two, which cannot underflow."""
    fractions = np.ones(shape)
    powers = np.zeros(shape, np.int64)
    for factor in factors:
        fraction, power = np.frexp(factor)
        fractions *= fraction
        powers += power
    return fractions, powers


def products(
    rules: Rules, raw: np.ndarray, sizes: Sequence[np.ndarray]
) -> tuple[np.ndarray, float]:
    """Return values × `sizes`, the largest of order one, and the logarithm of their unit."""
    values = rules.usable(rules.packing.decode(raw)).astype(np.float64)
    # Each product is exp(logs) times all the factors.
    if rules.quantity == "log-density":
        logs = values
        factors = list(sizes)
    else:
        logs = np.zeros(values.shape)
        factors = [values, *sizes]

    # Taken out first, so that a large offset costs the powers of two none of their digits.
    offset = float(logs.max())
    if offset == -np.inf:
        return np.zeros(logs.shape), 0.0

    fractions, powers = _split_product(factors, logs.shape)
    logs = np.where(fractions > 0, (logs - offset) + powers * LN2, -np.inf)
    peak = float(logs.max()) if fractions.any() else 0.0
    # The peak is -inf if only empty values have a size. Subtracting that would give NaN.
    finite_peak = peak if peak > -np.inf else 0.0
    log_unit = offset + max(peak, -1e300)
    return fractions * exp_below(logs, finite_peak), log_unit

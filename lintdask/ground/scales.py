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
    """Return whether a sum of products is so far below the product of `peaks` as to be unsure."""
    return all(peaks) and (not mass or np.log2(mass) < np.log2(peaks).sum() - SAFE_SPREAD)


def products(
    rules: Rules, raw: np.ndarray, sizes: Sequence[np.ndarray]
) -> tuple[np.ndarray, float]:
    """Return values × `sizes`, the largest of order one, and the logarithm of their unit."""
    logs = rules.usable(rules.packing.decode(raw)).astype(np.float64)
    factors = list(sizes)
    if rules.quantity != "log-density":
        factors, logs = [logs, *factors], np.zeros(logs.shape)
    # Taken out first, so that a large offset costs the powers of two none of their digits.
    offset = float(logs.max())
    if offset == -np.inf:
        return np.zeros(logs.shape), 0.0
    fractions, powers = np.ones(logs.shape), np.zeros(logs.shape, np.int64)
    for factor in factors:
        fraction, power = np.frexp(factor)
        fractions *= fraction
        powers += power
    logs = np.where(fractions > 0, (logs - offset) + powers * LN2, -np.inf)
    peak = float(logs.max()) if fractions.any() else 0.0
    return fractions * exp_below(logs, peak if peak > -np.inf else 0.0), offset + max(peak, -1e300)

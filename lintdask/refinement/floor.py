"""Raising the lowest corners a little, so that points can be drawn anywhere within the bounds.

Importance weights are unbiased only if the boxes have mass wherever the function has.
"""

import numpy as np

from ..kernels.elementary import exp_below, logarithms
from .partition import Partition

_LEAST_POSITIVE = 5e-324


def _shares(spans: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Return each box's part of the floor, given their masses. The parts add up to one at most."""
    sides = spans[..., 1] - spans[..., 0]
    middles = spans.mean(axis=2)
    # Missed mass is most likely beside what was found, where boxes are many and small.
    even = (sides.prod(axis=1) + 1 / len(spans)) / 2

    # One point from far out in wide bounds would swamp the variance of a sample. So the floor falls
    # as the square of the distance from the mean, in standard deviations.
    mean = (mass[:, None] * middles).sum(axis=0)
    squares = (middles - mean) ** 2 + sides**2 / 12
    variances = (mass[:, None] * squares).sum(axis=0)
    far = (squares / np.maximum(variances, 1e-200)).max(axis=1)
    return even / np.maximum(far / 4, 1.0)


def add_floor(partition: Partition, share: float, logarithmic: bool) -> None:
    """Raise the corners that are below a floor, whose mass is at most `share` of the boxes'."""
    scores = partition.scores()
    if not scores.mass.any():
        return
    spans = partition.spans
    shares = share * _shares(spans, scores.mass / scores.mass.sum())
    log_volumes = logarithms(spans[..., 1] - spans[..., 0]).sum(axis=1)
    floors = scores.log_mass + logarithms(shares) - log_volumes

    corners = partition.tree.corners[: partition.count]
    # In a tiny box at a pole, an even part of the floor could be beyond the range of floats.
    if not logarithmic:
        floors = np.maximum(exp_below(np.minimum(floors, 700.0), 0.0), _LEAST_POSITIVE)
    np.maximum(corners, floors[:, None], out=corners)

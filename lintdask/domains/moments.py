"""Means and covariances, and how those of parts make that of the whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """The (k,) mean and the (k, k) covariance of some points."""

    mean: np.ndarray
    cov: np.ndarray


def of_points(weights: np.ndarray, points: np.ndarray) -> Moments:
    """Return the moments of (m, k) points with `weights` that need not add up to one."""
    weights = weights / weights.sum()
    # Offsets from the heaviest point keep their digits, however far from zero the points lie.
    origin = points[weights.argmax()]
    offsets = (points - origin).T
    middle = (offsets * weights).sum(axis=1)
    offsets = offsets - middle[:, None]
    cov = np.array([(offsets * (row * weights)).sum(axis=1) for row in offsets])
    return Moments(origin + middle, (cov + cov.T) / 2)


def pooled(weights: np.ndarray, parts: Sequence[Moments]) -> Moments:
    """Return the moments of a mixture of `parts`."""
    mean, between = of_points(weights, np.array([part.mean for part in parts]))
    shares = weights / weights.sum()
    within = np.array([part.cov for part in parts]) * shares[:, None, None]
    return Moments(mean, between + within.sum(axis=0))

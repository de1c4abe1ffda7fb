"""The mean and the covariance of a chunk's points, once they are mapped to the world."""

import itertools
import math

import numpy as np

from ..lattice.tents import Mixture
from ..moments import Moments, of_points, pooled
from .pixels import PixelMap

_AT_ONCE = 2**18
#: A step so long that the rounding of the offset hardly shows in the matrix.
_LONG_STEP = 2**20


def through_matrix(own: Moments, pixels: PixelMap) -> Moments:
    """Return the exact moments after a linear map."""
    steps = np.eye(len(own.mean)) * _LONG_STEP
    ends = pixels.to_world(np.vstack([own.mean, own.mean + steps]))
    matrix = (ends[1:] - ends[0]).T / _LONG_STEP
    return Moments(ends[0], matrix @ own.cov @ matrix.T)


def _rule(k: int, spare: int, vertices: int) -> np.ndarray:
    """Return rows that stand for one vertex's points: k standard scores, and spare uniforms."""
    # With few vertices, each is large, and can afford more places within its pixel.
    side = int(np.clip(np.sqrt(_AT_ONCE / vertices), 2, 64))
    uniforms = (np.arange(side) + 0.5) / side
    if side == 2:
        uniforms = 0.5 + np.array([-1, 1]) / 12**0.5  # The Gauss rule of two points.
    return np.array(list(itertools.product(*[(-1.0, 1.0)] * k, *[uniforms] * spare)))


def through_curve(mixture: Mixture, pixels: PixelMap) -> Moments:
    """Return nearly the moments after any map.

    Each vertex's points are stood for by a few that have their mean and variance.
    """
    k = mixture.shares.ndim
    vertices = np.flatnonzero(mixture.shares)
    rule = _rule(k, pixels.placement.spare, len(vertices))
    masses = []
    parts = []
    for some in np.array_split(vertices, math.ceil(len(vertices) * len(rule) / _AT_ONCE)):
        index = np.unravel_index(some, mixture.shares.shape)
        mean = np.column_stack([tents.mean[i] for tents, i in zip(mixture.tents, index)])
        variance = np.column_stack([tents.variance[i] for tents, i in zip(mixture.tents, index)])
        own = mean[:, None] + np.sqrt(variance)[:, None] * rule[:, :k]
        world = pixels.to_world(own.reshape(-1, k), np.tile(rule[:, k:].T, len(some)))
        weights = np.repeat(mixture.shares[index], len(rule))
        on_sky = ~np.isnan(world).any(axis=1)
        if on_sky.any():
            masses.append(weights[on_sky].sum())
            parts.append(of_points(weights[on_sky], world[on_sky]))
    return pooled(np.array(masses), parts)

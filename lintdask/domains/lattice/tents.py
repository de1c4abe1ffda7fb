"""The mean and the covariance of a chunk of a grid.

An interpolant is a mixture with a part for each vertex. Within a part the axes are independent, and
each has the vertex's *tent*: its share of the cells on either side.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..moments import Moments, of_points
from .axis import Axis, Window


class Tents(NamedTuple):
    """The mean and the variance of each vertex's points along one axis."""

    mean: np.ndarray
    variance: np.ndarray


class _Quadrature(NamedTuple):
    """A Gauss rule in each cell of a window. All three are (cells, j)."""

    places: np.ndarray
    weights: np.ndarray
    #: How far through its cell each place is, in the measure's coordinate.
    through: np.ndarray


def _quadrature(axis: Axis, window: Window) -> _Quadrature:
    """Return a rule that is exact for a linear or radial measure, and to rounding for an angle."""
    roots, root_weights = np.polynomial.legendre.leggauss(2 if axis.measure == "linear" else 16)
    low, high = np.sort(window.shown, axis=1).T
    cuts = [low, high]
    if axis.period:
        # A cell that reaches beyond the top of the axis has a rule for each of its two pieces.
        cuts.insert(1, np.clip(axis.bounds[1], low, high))
    pieces = [(a[:, None], (b - a)[:, None]) for a, b in itertools.pairwise(cuts)]
    places = np.hstack([start + length * (roots + 1) / 2 for start, length in pieces])
    weights = np.hstack([length * root_weights for _, length in pieces])

    start, stop = np.hsplit(window.measured, 2)
    lengths = np.where(start == stop, 1, stop - start)
    through = (axis.metric.forward(places, window.shown) - start) / lengths
    # Strictly inside, so that neither half of a tent has weights that are all zero.
    through = np.clip(through, 2.0**-60, 1 - 2.0**-53)

    logs = np.maximum(axis.metric.log_slope(places), -1e300)
    weights = np.where(low[:, None] < high[:, None], weights, 1.0)
    weights *= np.exp(logs - logs.max(axis=1, keepdims=True))
    places[:, len(roots) :] -= axis.period  # The second pieces lie at the bottom of the axis.
    return _Quadrature(places, weights, through)


def _of_rows(places: np.ndarray, weights: np.ndarray) -> Tents:
    """Return the mean and the variance of each row of weighted places."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    offsets = places - places[:, :1]
    middle = (weights * offsets).sum(axis=1, keepdims=True)
    variance = (weights * (offsets - middle) ** 2).sum(axis=1)
    return Tents((places[:, :1] + middle)[:, 0], variance)


def tents(axis: Axis, window: Window) -> Tents:
    """Return the tents of the vertices in a window."""
    places, weights, through = _quadrature(axis, window)
    if axis.constant:
        return _of_rows(places, weights)
    # A tent rises through the cell before its vertex, and falls through the one after.
    rising = weights * through
    falling = weights * (1 - through)
    if window.flat[0]:
        rising[0] = weights[0]
    if window.flat[1]:
        falling[-1] = weights[-1]
    halves = [each / each.sum(axis=1, keepdims=True) for each in (rising[:-1], falling[1:])]
    before = window.before[:, None]
    both = np.hstack([before * halves[0], (1 - before) * halves[1]])
    return _of_rows(np.hstack([places[:-1], places[1:]]), both)


class Mixture(NamedTuple):
    """The vertices of a chunk: their shares of its mass, and their tents along each axis."""

    shares: np.ndarray
    tents: Sequence[Tents]

    def _marginal(self, *axes: int) -> np.ndarray:
        return self.shares.sum(axis=tuple(d for d in range(self.shares.ndim) if d not in axes))

    def moments(self) -> Moments:
        k = self.shares.ndim
        mean = np.empty(k)
        cov = np.empty((k, k))
        offsets = []
        for d, (middles, variances) in enumerate(self.tents):
            shares = self._marginal(d)
            between = of_points(shares, middles[:, None])
            mean[d] = between.mean[0]
            cov[d, d] = between.cov[0, 0] + (shares * variances).sum()
            offsets.append(middles - mean[d])
        # Within one vertex the axes are independent, so only the tents' means covary.
        for a, b in itertools.combinations(range(k), 2):
            cov[a, b] = ((self._marginal(a, b) * offsets[b]).sum(axis=1) * offsets[a]).sum()
            cov[b, a] = cov[a, b]
        return Moments(mean, cov)

"""Means and covariances of interpolants.

An interpolant is a mixture with a part for each vertex. Within a part the axes are independent, and
each has the vertex's *tent*: its share of the cells on either side.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .lattice.axis import Axis, Window

_AT_ONCE = 2**18


class Moments(NamedTuple):
    mean: np.ndarray
    cov: np.ndarray


def of_points(weights: np.ndarray, points: np.ndarray) -> Moments:
    """Return the moments of (m, k) points with `weights` that need not add up to one."""
    weights, origin = weights / weights.sum(), points[weights.argmax()]
    offsets = (points - origin).T
    middle = (offsets * weights).sum(axis=1)
    offsets = offsets - middle[:, None]
    cov = np.array([(offsets * (row * weights)).sum(axis=1) for row in offsets])
    return Moments(origin + middle, (cov + cov.T) / 2)


def pooled(weights: np.ndarray, parts: Sequence[Moments]) -> Moments:
    """Return the moments of a mixture of `parts`."""
    mean, between = of_points(weights, np.array([part.mean for part in parts]))
    within = np.array([part.cov for part in parts]) * (weights / weights.sum())[:, None, None]
    return Moments(mean, between + within.sum(axis=0))


class Tents(NamedTuple):
    """The mean and the variance of each vertex's points along one axis."""

    mean: np.ndarray
    variance: np.ndarray


def _nodes(axis: Axis, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (cells, j) places, their weights, and how far through their cells they are.

    The Gauss rule is exact for a linear or radial measure, and to rounding for an angle. A cell
    that reaches beyond the top of a periodic axis has a rule for each of its two pieces.
    """
    roots, weights = np.polynomial.legendre.leggauss(2 if axis.measure == "linear" else 16)
    low, high = np.sort(window.shown, axis=1).T
    cuts = [low, np.clip(axis.bounds[1], low, high), high] if axis.period else [low, high]
    pieces = [(a[:, None], (b - a)[:, None]) for a, b in itertools.pairwise(cuts)]
    x = np.hstack([start + length * (roots + 1) / 2 for start, length in pieces])
    sizes = np.hstack([length * weights for _, length in pieces])
    start, stop = np.hsplit(window.measured, 2)
    through = (axis.metric.forward(x, window.shown) - start) / np.where(
        start == stop, 1, stop - start
    )
    logs = np.maximum(axis.metric.log_slope(x), -1e300)
    sizes = np.where(low[:, None] < high[:, None], sizes, 1.0)
    sizes *= np.exp(logs - logs.max(axis=1, keepdims=True))
    x[:, len(roots) :] -= axis.period
    return x, sizes, np.clip(through, 2.0**-60, 1 - 2.0**-53)


def _tents(x: np.ndarray, weights: np.ndarray) -> Tents:
    weights = weights / weights.sum(axis=1, keepdims=True)
    offsets = x - x[:, :1]
    middle = (weights * offsets).sum(axis=1, keepdims=True)
    return Tents((x[:, :1] + middle)[:, 0], (weights * (offsets - middle) ** 2).sum(axis=1))


def tents(axis: Axis, window: Window) -> Tents:
    x, sizes, through = _nodes(axis, window)
    if axis.constant:
        return _tents(x, sizes)
    rising, falling = sizes * through, sizes * (1 - through)
    if window.flat[0]:
        rising[0] = sizes[0]
    if window.flat[1]:
        falling[-1] = sizes[-1]
    before = window.before[:, None]
    halves = [each / each.sum(axis=1, keepdims=True) for each in (rising[:-1], falling[1:])]
    weights = np.hstack([before * halves[0], (1 - before) * halves[1]])
    return _tents(np.hstack([x[:-1], x[1:]]), weights)


class Mixture(NamedTuple):
    """The vertices of a chunk: their shares of its mass, and their tents along each axis."""

    shares: np.ndarray
    tents: Sequence[Tents]

    def moments(self) -> Moments:
        k = self.shares.ndim

        def on(*axes: int) -> np.ndarray:
            return self.shares.sum(axis=tuple(d for d in range(k) if d not in axes))

        mean, cov, offsets = np.empty(k), np.empty((k, k)), []
        for d, (middles, variances) in enumerate(self.tents):
            shares = on(d)
            own = of_points(shares, middles[:, None])
            mean[d], cov[d, d] = own.mean[0], own.cov[0, 0] + (shares * variances).sum()
            offsets.append(middles - mean[d])
        for a, b in itertools.combinations(range(k), 2):
            cov[a, b] = cov[b, a] = ((on(a, b) * offsets[b]).sum(axis=1) * offsets[a]).sum()
        return Moments(mean, cov)


def mapped(
    mixture: Mixture, to_world: Callable[..., np.ndarray], spare: int, linear: bool
) -> Moments:
    """Return the moments of points after a map, which may take `spare` uniforms.

    They are exact for a `linear` map. Otherwise each vertex's points are stood for by a few that
    have their mean and variance.
    """
    k = mixture.shares.ndim
    if linear:
        mean, cov = mixture.moments()
        ends = to_world(np.vstack([mean, mean + np.eye(k) * 2**20]))
        matrix = (ends[1:] - ends[0]).T / 2**20
        return Moments(ends[0], matrix @ cov @ matrix.T)
    flat, masses, parts = np.flatnonzero(mixture.shares), [], []
    side = int(np.clip(np.sqrt(_AT_ONCE / len(flat)), 2, 64))
    roots = (np.arange(side) + 0.5) / side if side > 2 else 0.5 + np.array([-1, 1]) / 12**0.5
    rule = np.array(list(itertools.product(*[(-1.0, 1.0)] * k, *[roots] * spare)))
    for some in np.array_split(flat, -(-len(flat) * len(rule) // _AT_ONCE)):
        index = np.unravel_index(some, mixture.shares.shape)
        mean, variance = np.stack([np.array(t)[:, i] for t, i in zip(mixture.tents, index)], axis=2)
        own = (mean[:, None] + np.sqrt(variance)[:, None] * rule[:, :k]).reshape(-1, k)
        world = to_world(own, np.tile(rule[:, k:].T, len(some)))
        weights, there = np.repeat(mixture.shares[index], len(rule)), ~np.isnan(world).any(axis=1)
        if there.any():
            masses.append(weights[there].sum())
            parts.append(of_points(weights[there], world[there]))
    return pooled(np.array(masses), parts)

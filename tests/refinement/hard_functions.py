"""Families of functions that are hard to refine, each with exact draws. None uses lintdask.

A family takes a generator and a number of axes, and returns a `Shape` with random parameters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from benchmarks.targets import Target

from ..properties.seeds import log_uniform


class Shape(NamedTuple):
    #: The logarithm of a density whose integral over all space is one.
    logpdf: Callable
    bounds: list
    draw: Callable

    def pdf(self, x):
        return np.exp(self.logpdf(x))

    def distance(self, other, count):
        return Target(self.pdf, self.bounds, self.draw).distance(other, count)


def _normal(x, width):
    return -0.5 * (x / width) ** 2 - np.log(width * np.sqrt(2 * np.pi))


def _box(rng, reaches):
    """Bounds that reach at least so far from zero, which falls on no round part of them."""
    return [(-r * rng.uniform(1, 1.3), r * rng.uniform(1, 1.3)) for r in reaches]


def _directions(rng, m, k):
    x = rng.normal(size=(m, k))
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def _radial(log_of_radius, radii, k, bounds):
    """The same in all directions, given the log-density of the radius and its draws."""
    log_sphere = np.log(2) + k / 2 * np.log(np.pi) - special.gammaln(k / 2)

    def logpdf(x):
        r = np.maximum(np.sqrt((x**2).sum(axis=1)), 1e-300)
        return log_of_radius(r) - log_sphere - (k - 1) * np.log(r)

    return Shape(logpdf, bounds, lambda rng, m: radii(rng, m)[:, None] * _directions(rng, m, k))


def _turned(rng, shape, bounds):
    turn = stats.special_ortho_group(len(bounds)).rvs(random_state=rng)
    return Shape(
        lambda x: shape.logpdf(np.einsum("mi,ji->mj", x, turn)),
        bounds,
        lambda rng, m: shape.draw(rng, m) @ turn,
    )


def _moved(shape, middle):
    return Shape(
        lambda x: shape.logpdf(x - middle), shape.bounds, lambda rng, m: shape.draw(rng, m) + middle
    )


def _mixed(main, other, share):
    def logpdf(x):
        return np.logaddexp(main.logpdf(x) + np.log1p(-share), other.logpdf(x) + np.log(share))

    def draw(rng, m):
        count = round(share * m)
        return np.vstack([main.draw(rng, m - count), other.draw(rng, count)])

    return Shape(logpdf, main.bounds, draw)


def _gaussian(widths, bounds=None):
    widths = np.asarray(widths)
    return Shape(
        lambda x: _normal(x, widths).sum(axis=1),
        bounds,
        lambda rng, m: rng.normal(0, widths, (m, len(widths))),
    )


def _along_a_curve(centres, widths, bounds):
    """A normal first coordinate, and others that are normal about `centres` of it."""
    straight = _gaussian(widths)

    def offsets(x):
        return np.column_stack([0 * x[:, 0], *centres(x[:, 0])])

    def draw(rng, m):
        x = straight.draw(rng, m)
        return x + offsets(x)

    return Shape(lambda x: straight.logpdf(x - offsets(x)), bounds, draw)


def _thin(rng, k):
    """A width beside 1 that is hard in k dimensions, but not hopeless."""
    least = {1: 1e-4, 2: 1e-3, 3: 0.01, 4: 0.05, 5: 0.12, 6: 0.2}[k]
    return log_uniform(rng, least, min(5 * least, 0.4))


def funnel(rng, k):
    """Neal's: the first coordinate is the logarithm of the others' variance."""
    spread = rng.uniform(2, 3)

    def logpdf(x):
        return _normal(x[:, 0], spread) + _normal(x[:, 1:], np.exp(x[:, :1] / 2)).sum(axis=1)

    def draw(rng, m):
        v = rng.normal(0, spread, (m, 1))
        return np.hstack([v, np.exp(v / 2) * rng.normal(size=(m, k - 1))])

    return Shape(logpdf, _box(rng, [3.3 * spread] + [log_uniform(rng, 30, 300)] * (k - 1)), draw)


def shell(rng, k, radius=1.0):
    width = _thin(rng, k) / 2
    return _radial(
        lambda r: np.where(r > radius / 20, _normal(r - radius, width), -np.inf),
        lambda rng, m: np.abs(rng.normal(radius, width, m)),
        k,
        _box(rng, [1.7] * k),
    )


def hard_shell(rng, k, radius=1.0):
    half = _thin(rng, k)
    return _radial(
        lambda r: np.where(np.abs(r - radius) < half, -np.log(2 * half), -np.inf),
        lambda rng, m: rng.uniform(radius - half, radius + half, m),
        k,
        _box(rng, [1.7] * k),
    )


def two_shells(rng, k):
    return _mixed(shell(rng, k), hard_shell(rng, k, rng.uniform(0.4, 0.7)), rng.uniform(0.05, 0.4))


def hoop(rng, k):
    """A circle, tilted among three or more axes."""
    width = _thin(rng, k) / 2
    flat = _radial(
        lambda r: np.where(r > 0.05, _normal(r - 1, width), -np.inf),
        lambda rng, m: rng.normal(1, width, m),
        2,
        None,
    )
    across = _gaussian([width] * (k - 2))
    upright = Shape(
        lambda x: flat.logpdf(x[:, :2]) + across.logpdf(x[:, 2:]),
        None,
        lambda rng, m: np.hstack([flat.draw(rng, m), across.draw(rng, m)]),
    )
    return _turned(rng, upright, _box(rng, [2] * k))


def ridge(rng, k):
    return _turned(rng, _gaussian([1] + [_thin(rng, k)] * (k - 1)), _box(rng, [5] * k))


def sheet(rng, k):
    return _turned(rng, _gaussian([1] * (k - 1) + [2 * _thin(rng, k)]), _box(rng, [5] * k))


def cross(rng, k):
    return _mixed(ridge(rng, k), ridge(rng, k), rng.uniform(0.05, 0.5))


def rosenbrock(rng, k):
    widths = [0.7] + [max(_thin(rng, k), 0.01)] * (k - 1)
    bounds = _box(rng, [5] + [15] * (k - 1))
    return _along_a_curve(lambda t: [(t + 1 / d) ** 2 for d in range(1, k)], widths, bounds)


def helix(rng, k):
    rate = rng.uniform(2, 5)
    widths = [1] + [2 * _thin(rng, k)] * (k - 1)
    bounds = _box(rng, [4.5] + [2.5] * (k - 1))
    return _along_a_curve(
        lambda t: [np.sin(rate * t + 1.5 * d) for d in range(1, k)], widths, bounds
    )


def spiral(rng, k):
    """The radius grows by 1 in each turn, from 1 on."""
    turns = rng.uniform(2, 4)
    width = log_uniform(rng, 0.004, 0.03)

    def logpdf(x):
        r = np.maximum(np.hypot(*x.T), 1e-9)
        angle = np.arctan2(x[:, 1], x[:, 0]) / (2 * np.pi)
        t = angle + np.round(r - angle)
        on_arm = _normal(r - t, width) - np.log(2 * np.pi * r * turns)
        return np.where((t > 1) & (t < 1 + turns), on_arm, -np.inf)

    def draw(rng, m):
        t = rng.uniform(1, 1 + turns, m)
        around = np.column_stack([np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)])
        return rng.normal(t, width)[:, None] * around

    return Shape(logpdf, _box(rng, [turns + 1.5] * k), draw)


def rod(rng, k):
    """Constant in a thin, tilted brick."""
    halves = np.array([1] + [2 * _thin(rng, k)] * (k - 1))
    upright = Shape(
        lambda x: np.where((np.abs(x) < halves).all(axis=1), -np.log(2 * halves).sum(), -np.inf),
        None,
        lambda rng, m: rng.uniform(-halves, halves, (m, k)),
    )
    return _turned(rng, upright, _box(rng, [np.linalg.norm(halves)] * k))


def ball(rng, k):
    return _radial(
        lambda r: np.where(r < 1, np.log(k) + (k - 1) * np.log(r), -np.inf),
        lambda rng, m: rng.random(m) ** (1 / k),
        k,
        _box(rng, [rng.uniform(1, 2)] * k),
    )


def simplex(rng, k):
    """Dirichlet's, with a hard edge where the coordinates add up to one."""
    powers = np.append(rng.choice([0.7, 1, 2, 3], k), 1)
    log_scale = special.gammaln(powers.sum()) - special.gammaln(powers).sum()

    def logpdf(x):
        inside = log_scale + special.xlogy(powers[:k] - 1, x).sum(axis=1)
        return np.where(x.sum(axis=1) < 1, inside, -np.inf)

    return Shape(logpdf, [(0, 1)] * k, lambda rng, m: rng.dirichlet(powers, m)[:, :k])


def student(rng, k):
    freedom = rng.uniform(0.7, 3)
    log_scale = np.log(2) - special.betaln(k / 2, freedom / 2)
    return _radial(
        lambda r: log_scale + (k - 1) * np.log(r) - (k + freedom) / 2 * np.log1p(r**2),
        lambda rng, m: np.sqrt(rng.chisquare(k, m) / rng.chisquare(freedom, m)),
        k,
        _box(rng, [log_uniform(rng, 1e3, 1e6)] * k),
    )


def cauchy_arms(rng, k):
    """Independent Cauchy variables, whose tails lie in thin arms along the axes."""
    return Shape(
        lambda x: -np.log(np.pi * (1 + x**2)).sum(axis=1),
        _box(rng, [log_uniform(rng, 1e3, 1e5)] * k),
        lambda rng, m: rng.standard_cauchy((m, k)),
    )


def lognormal(rng, k):
    width = rng.uniform(1, 2.5)

    def logpdf(x):
        logs = np.log(np.maximum(x, 1e-300))
        return (_normal(logs, width) - logs).sum(axis=1)

    bounds = [(0, np.exp(5 * width))] * k
    return Shape(logpdf, bounds, lambda rng, m: rng.lognormal(0, width, (m, k)))


def cusp(rng, k):
    """Infinite at zero, within r of which the mass is about r ** `power`."""
    power = rng.uniform(0.3, 0.9) * min(k, 2)
    return _radial(
        lambda r: (power - 1) * np.log(r) - r - special.gammaln(power),
        lambda rng, m: rng.gamma(power, size=m),
        k,
        _box(rng, [12] * k),
    )


def walls(rng, k):
    """Infinite on a face of the bounds for each axis."""
    powers = rng.uniform(0.1 * k, 0.9, k)
    return Shape(
        lambda x: (np.log(powers) + special.xlogy(powers - 1, x)).sum(axis=1),
        [(0, 1)] * k,
        lambda rng, m: rng.random((m, k)) ** (1 / powers),
    )


def far_mode(rng, k):
    small = _gaussian([log_uniform(rng, 0.05, 0.3)] * k)
    middle = rng.uniform(8, 18, k) * rng.choice([-1, 1], k)
    main = _gaussian([1.0] * k, _box(rng, [20] * k))
    return _mixed(main, _moved(small, middle), rng.uniform(0.05, 0.4))


def mode_beside_a_ridge(rng, k):
    small = _gaussian([_thin(rng, k)] * k)
    return _mixed(ridge(rng, k), _moved(small, rng.uniform(-4, 4, k)), rng.uniform(0.05, 0.4))


def spike_on_a_slope(rng, k):
    """A narrow mode within a wide one."""
    small = _gaussian([max(3 * _thin(rng, k) / k, 0.02)] * k)
    main = _gaussian([1.0] * k, _box(rng, [5] * k))
    return _mixed(main, _moved(small, rng.normal(0, 1, k)), rng.uniform(0.1, 0.4))

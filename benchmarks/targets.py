"""Densities that are hard to put on a grid, and the true distance of a pdf from each.

Nothing here uses lintdask. The tests share it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

Function = Callable[[np.ndarray], np.ndarray]


class Target(NamedTuple):
    #: It has an integral of one over all space, of which the bounds may hold a part.
    pdf: Function
    bounds: list[tuple[float, float]]
    #: Draws so many exact points from `pdf`.
    draw: Callable[[np.random.Generator, int], np.ndarray]

    def distance(self, other: Function, count: int = 200_000) -> float:
        """Return the total variation distance of a normalised pdf: the mass that it lacks."""
        points, (low, high) = self.draw(np.random.default_rng(1), count), np.transpose(self.bounds)
        points = points[((low < points) & (points < high)).all(axis=1)]
        ratios = other(points) / self.pdf(points) * (len(points) / count)
        return float(np.clip(1 - ratios, 0, None).mean())


def _on_a_sphere(rng: np.random.Generator, radii: np.ndarray, k: int) -> np.ndarray:
    return radii[:, None] * stats.uniform_direction(k).rvs(len(radii), rng)


def ring(middle: Sequence[float] = (0.3, -0.2), radius: float = 3, width: float = 0.05) -> Target:
    def pdf(x: np.ndarray) -> np.ndarray:
        off = (np.hypot(x[:, 0] - middle[0], x[:, 1] - middle[1]) - radius) / width
        return np.exp(-(off**2) / 2) / ((2 * np.pi) ** 1.5 * radius * width)

    def draw(rng: np.random.Generator, m: int) -> np.ndarray:
        radii = rng.normal(radius, width, 2 * m)
        kept = rng.random(2 * m) * (radius + 7 * width) < radii  # A wider circle is longer.
        return middle + _on_a_sphere(rng, radii[kept][:m], 2)

    return Target(pdf, [(-5, 5)] * 2, draw)


def cusp(middle: Sequence[float] = (0.137, -0.291, 0.413)) -> Target:
    """Hernquist's profile, which is infinite in the middle."""

    def pdf(x: np.ndarray) -> np.ndarray:
        r = np.sqrt(((x - middle) ** 2).sum(axis=1))
        return 1 / (2 * np.pi * r * (1 + r) ** 3)

    def draw(rng: np.random.Generator, m: int) -> np.ndarray:
        return middle + _on_a_sphere(rng, stats.betaprime(2, 1).rvs(m, rng), 3)

    return Target(pdf, [(-10, 10)] * 3, draw)


def banana() -> Target:
    """Four normal variables, each about a function of one before it."""
    widths = np.array([1, 0.3, 0.5, 0.3])

    def centres(x: np.ndarray) -> np.ndarray:
        return np.column_stack([0 * x[:, 0], x[:, 0] ** 2 / 2 - 1, x[:, 0] / 2, x[:, 2] ** 2 / 2])

    def pdf(x: np.ndarray) -> np.ndarray:
        squares = (((x - centres(x)) / widths) ** 2).sum(axis=1)
        return np.exp(-squares / 2) / (4 * np.pi**2 * widths.prod())

    def draw(rng: np.random.Generator, m: int) -> np.ndarray:
        x = noise = rng.normal(0, widths, (m, 4))
        for _ in range(2):
            x = noise + centres(x)
        return x

    return Target(pdf, [(-5, 5), (-3, 9), (-4, 4), (-2, 6)], draw)


def gaussians(means: Sequence[Sequence[float]], covs: Sequence[object], reach: float) -> Target:
    """Equal masses, in a box from -reach to reach."""
    parts = [stats.multivariate_normal(*each) for each in zip(means, covs)]

    def pdf(x: np.ndarray) -> np.ndarray:
        logs = [np.atleast_1d(part.logpdf(x)) for part in parts]
        return np.exp(special.logsumexp(logs, axis=0)) / len(parts)

    def draw(rng: np.random.Generator, m: int) -> np.ndarray:
        each = -(-m // len(parts))
        return np.vstack([part.rvs(each, rng).reshape(each, -1) for part in parts])[:m]

    return Target(pdf, [(-reach, reach)] * len(means[0]), draw)

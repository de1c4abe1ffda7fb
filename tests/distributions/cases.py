"""Grids of every kind of axis, each with its pdf worked out by SciPy."""

import itertools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import lintdask as ld

from ..reference import rough_grid

#: For each measure: its coordinate, and the slope of that.
MEASURES = {
    "linear": (lambda x: x, np.ones_like),
    "latitude": (lambda x: np.degrees(np.sin(np.radians(x))), lambda x: np.cos(np.radians(x))),
    "spherical": (lambda x: x**3 / 3, np.square),
}
KINDS = list(itertools.product(["vertex", "cell"], ["linear", "constant"]))


class Case:
    """Three axes: a falling latitude, a periodic one, and a radius; all uneven."""

    measures = ("latitude", "linear", "spherical")
    period = 7.0

    def __init__(self, centering, interpolation):
        self.values = rough_grid((4, 5, 3))[0] + 0.01
        self.constant, cells = interpolation == "constant", centering == "cell"
        lines = [[70.0, 35, 20, -10, -50], [1.0, 2, 2.5, 4, 6.5, 8], [0.0, 1, 1.5, 3]]
        lines = [np.array(line if cells else line[:-1]) for line in lines]
        self.options = {
            "coords": lines,
            "dims": ["lat", "t", "r"],
            "measure": list(self.measures),
            "periodic": {"t": self.period},
            "centering": centering,
            "interpolation": interpolation,
            "chunks": 2,
        }
        self.grid = ld.Grid(self.values, **self.options)
        self.nodes = [(line[1:] + line[:-1]) / 2 if cells else line for line in lines]
        self.edges = lines if cells else None
        self.bounds = [(line.min(), line.max()) for line in lines]
        self.bounds[1] = (1.0, 8.0)

    def _own_cell(self, d, x):
        if self.edges is not None:
            return (
                np.sign(np.diff(self.edges[d][:2])) * (x[:, None] - self.edges[d][1:-1]) >= 0
            ).sum(axis=1)
        apart = np.abs(x[:, None] - self.nodes[d])
        return (np.minimum(apart, self.period - apart) if d == 1 else apart).argmin(axis=1)

    def density(self, points):
        """The pdf times the total mass, at points within the bounds."""
        slope = np.prod([MEASURES[m][1](x) for m, x in zip(self.measures, points.T)], axis=0)
        if self.constant:
            return self.values[tuple(map(self._own_cell, range(3), points.T))] * slope
        nodes, values = list(self.nodes), np.tile(self.values, (1, 3, 1))
        nodes[1] = np.concatenate([nodes[1] + turn * self.period for turn in (-1, 0, 1)])
        forward = [MEASURES[m][0] for m in self.measures]
        at = [f(np.clip(x, line.min(), line.max())) for f, x, line in zip(forward, points.T, nodes)]
        lines = [f(line) for f, line in zip(forward, nodes)]
        return (
            RegularGridInterpolator(lines, values, bounds_error=False, fill_value=None)(
                np.transpose(at)
            )
            * slope
        )

    def rule(self, d, top=np.inf):
        """Gauss nodes and weights up to `top`, on pieces in which the density is smooth."""
        line = self.nodes[d]
        wrap = [(line[-1] + line[0] + self.period) / 2] * (d == 1)
        cuts = [
            line,
            (line[1:] + line[:-1]) / 2,
            wrap,
            self.bounds[d],
            self.edges[d] if self.edges else [],
        ]
        cuts = np.unique(
            np.clip(np.concatenate(cuts), self.bounds[d][0], min(top, self.bounds[d][1]))
        )
        x, w = np.polynomial.legendre.leggauss(6)
        half = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()

    def masses(self, *rules):
        """Points, and the mass that each stands for."""
        lines, weights = zip(*(rules or map(self.rule, range(3))))
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)
        return points, self.density(points) * np.einsum("i,j,k", *weights).ravel()

    def inside(self, m):
        return np.random.default_rng(0).uniform(*np.transpose(self.bounds), (m, 3))

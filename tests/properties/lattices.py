"""Values along axes, read as docs/grids.md describes them. Nothing here uses lintdask.

A *place* is a dict from the names of axes to arrays of coordinates.
"""

import itertools
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np


@dataclass(frozen=True)
class Measure:
    """The variable in which a density is integrated, its derivative, and the axis's limits."""

    variable: object
    slope: object
    low: float = -np.inf
    high: float = np.inf


MEASURES = {
    "linear": Measure(lambda x: x, np.ones_like),
    "latitude": Measure(
        lambda x: np.degrees(np.sin(np.radians(x))), lambda x: np.cos(np.radians(x)), -90, 90
    ),
    "colatitude": Measure(lambda x: -np.cos(x), np.sin, 0, np.pi),
    "cylindrical": Measure(lambda x: x**2 / 2, lambda x: x, 0),
    "spherical": Measure(lambda x: x**3 / 3, lambda x: x**2, 0),
}


def wrap(x, low, turn):
    """Bring x within one turn above `low`, if there is a turn."""
    if turn is None:
        return x
    return low + (x - low) % turn


@dataclass(frozen=True)
class Line:
    """One axis, rising. Node i is the nearest one from edge i to edge i + 1.

    Coordinates that are a `turn` apart are one place. If the line is `closed` too, the last node
    is a neighbour of the first.
    """

    name: str
    nodes: np.ndarray
    edges: np.ndarray
    measure: str = "linear"
    turn: float | None = None
    closed: bool = False

    @classmethod
    def through(cls, name, nodes, centering="vertex", measure="linear", turn=None, closed=False):
        middles = (nodes[:-1] + nodes[1:]) / 2
        if closed:
            low = (nodes[-1] - turn + nodes[0]) / 2
            high = low + turn
        elif centering == "cell":
            low = max(2 * nodes[0] - middles[0], MEASURES[measure].low)
            high = min(2 * nodes[-1] - middles[-1], MEASURES[measure].high)
        else:
            low = nodes[0]
            high = nodes[-1]
        return cls(name, nodes, np.r_[low, middles, high], measure, turn, closed)

    def __len__(self):
        return len(self.nodes)

    def __str__(self):
        nodes = f"{len(self)} nodes from {self.nodes[0]:.8g} to {self.nodes[-1]:.8g}"
        return f"{self.name}: {nodes}" + (", periodic" if self.closed else "")

    def part(self, start, stop):
        """The nodes from `start` up to `stop`, with their cells. They may run on over the seam."""
        nodes = self.nodes
        edges = self.edges
        if stop > len(self):
            nodes = np.r_[nodes, nodes + self.turn]
            edges = np.r_[edges, edges[1:] + self.turn]
        return replace(self, nodes=nodes[start:stop], edges=edges[start : stop + 1], closed=False)

    def sizes(self):
        return np.diff(MEASURES[self.measure].variable(self.edges))

    def holds(self, x):
        x = wrap(x, self.edges[0], self.turn)
        return (self.edges[0] <= x) & (x <= self.edges[-1])

    def nearest(self, x):
        return np.searchsorted(self.edges[1:-1], wrap(x, self.edges[0], self.turn))

    def neighbours(self, x):
        """The nodes below and above each x, as two pairs of indices and weights."""
        nodes = self.nodes
        if self.closed:
            nodes = np.r_[nodes, nodes[0] + self.turn]
            x = wrap(x, nodes[0], self.turn)
        else:
            x = wrap(x, self.edges[0], self.turn).clip(nodes[0], nodes[-1])
        below = np.searchsorted(nodes[1:-1], x)
        variable = MEASURES[self.measure].variable
        levels = variable(nodes)
        along = (variable(x) - levels[below]) / np.diff(levels)[below]
        return [(below, 1 - along), ((below + 1) % len(self), along)]


def nodes_of(lines):
    """The place of every node."""
    mesh = np.meshgrid(*[line.nodes for line in lines], indexing="ij")
    return {line.name: x for line, x in zip(lines, mesh)}


@dataclass(frozen=True)
class Lattice:
    """A function of place. It is NaN outside, and where all the values around are missing."""

    lines: list
    values: np.ndarray
    constant: bool

    def __call__(self, place):
        inside = reduce(np.logical_and, [line.holds(place[line.name]) for line in self.lines])
        found = self.nearest(place) if self.constant else self.blend(place)
        return np.where(inside, found, np.nan)

    def nearest(self, place):
        return self.values[tuple(line.nearest(place[line.name]) for line in self.lines)]

    def blend(self, place):
        total = 0
        weights = 0
        for corner in itertools.product(*[a.neighbours(place[a.name]) for a in self.lines]):
            value = self.values[tuple(index for index, _ in corner)]
            weight = reduce(np.multiply, [weight for _, weight in corner]) * ~np.isnan(value)
            total = total + weight * np.nan_to_num(value)
            weights = weights + weight
        return total / np.where(weights > 0, weights, np.nan)

    def density(self, place):
        """The mass per unit of the coordinates themselves, so with the measures' slopes."""
        slopes = [MEASURES[line.measure].slope(place[line.name]) for line in self.lines]
        return np.nan_to_num(self(place) * reduce(np.multiply, slopes))

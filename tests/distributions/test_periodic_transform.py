"""The transform along a periodic axis, against sums over a fine line."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lintdask as ld

from .cases import KINDS

SIZE = 12
#: A start and a period each. With most of them, a turn there and back is off by a rounding.
TURNS = [(0.0, 2 * np.pi), (-np.pi, 2 * np.pi), (0.1, 0.7), (-180.0, 360.0), (1000.3, 24.1)]


class Ring:
    """A periodic axis, and a second one of two cells, with a column of values for each."""

    def __init__(self, kind, turn, spacing, falling):
        centering, interpolation = kind
        start, self.period = turn
        rng = np.random.default_rng(3)
        self.constant = interpolation == "constant"
        self.values = 0.2 + rng.random((SIZE, 2))
        steps = np.ones(SIZE) if spacing == "even" else 0.4 + rng.random(SIZE)
        line = start + self.period * np.append(0, steps.cumsum()) / steps.sum()
        if spacing == "edges" and centering == "cell":
            self.nodes = (line[1:] + line[:-1]) / 2
            self.edges = line
            coords = line
        else:
            self.nodes = line[:-1]
            around = np.concatenate([[line[-2] - self.period], line])
            self.edges = (around[1:] + around[:-1]) / 2
            coords = self.nodes
        self.low = self.edges[0] if centering == "cell" else start
        self._order = slice(None, None, -1 if falling else 1)
        self._coords = coords[self._order]
        self._options = {"centering": centering, "interpolation": interpolation}

    def grid(self, dims):
        values = self.values[self._order]
        coords = {"phi": self._coords, "z": [0.0, 1.0]}
        return ld.Grid(
            values if dims[0] == "phi" else values.T,
            {name: coords[name] for name in dims},
            periodic={"phi": self.period},
            chunks=5,
            **self._options,
        )

    def at(self, column, x):
        if not self.constant:
            return np.interp(x, self.nodes, column, period=self.period)
        first = self.edges[0]
        return column[self.edges[1:-1].searchsorted(first + (x - first) % self.period)]

    def cdf(self, column, x):
        """The midpoint rule is exact between the nodes and the edges."""
        marks = self.low + (np.concatenate([self.nodes, self.edges, x]) - self.low) % self.period
        cuts = np.unique([self.low, *marks, self.low + self.period])
        masses = np.diff(cuts) * self.at(column, (cuts[1:] + cuts[:-1]) / 2)
        return np.interp(x, cuts, np.append(0, masses.cumsum())) / masses.sum()


@pytest.mark.slow
@pytest.mark.parametrize("spacing", ["even", "uneven", "edges"])
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_every_cell_in_every_turn(kind, spacing):
    for turn, falling in itertools.product(TURNS, [False, True]):
        ring = Ring(kind, turn, spacing, falling)
        x = ring.low + ring.period * (np.arange(101) + 0.37) / 101
        first, second = ring.values.T
        for dims in (["phi", "z"], ["z", "phi"]):
            grid = ring.grid(dims)
            order = slice(None, None, 1 if dims[0] == "phi" else -1)
            # At z = 0 only the first column counts. Without a z, both count alike.
            along_ring = ring.cdf(first, x)
            marginal = ring.cdf(first + second, x)
            below_half = ring.at(first, x) / ring.at(first + second, x)
            if not ring.constant and kind[0] == "vertex":
                below_half = 0.25 + below_half / 2
            elif not ring.constant:
                below_half = 0.125 + 0.75 * below_half

            for turns in (0, -1, 3):
                moved = x + turns * ring.period
                at_zero = np.column_stack([moved, np.zeros_like(x)])[:, order]
                at_half = np.column_stack([moved, np.full_like(x, 0.5)])[:, order]
                assert_allclose(grid.to_uniform(at_zero, ["z"])[:, 0], along_ring, atol=1e-9)
                assert_allclose(grid.to_uniform(at_half, ["phi"])[:, 0], below_half, atol=1e-9)
                back = grid.from_uniform(below_half[:, None], {"phi": moved})
                assert_allclose(back[:, order][:, 1], 0.5, atol=1e-9)
                if dims[0] == "phi":
                    assert_allclose(grid.to_uniform(at_half)[:, 0], marginal, atol=1e-9)
            back = grid.from_uniform(along_ring[:, None], {"z": 0.0})
            assert_allclose(back[:, order][:, 0], x, atol=1e-9 * ring.period)


@pytest.mark.parametrize("centering", ["vertex", "cell"])
def test_places_beside_every_edge_can_be_given(centering):
    for period in np.linspace(0.7, 9, 20):
        ring = Ring((centering, "constant"), (0.0, period), "uneven", falling=False)
        x = (ring.edges[:, None] + np.arange(-20, 21) * np.spacing(ring.edges)[:, None]).ravel()
        points = ring.grid(["phi", "z"]).from_uniform(np.full((len(x), 1), 0.5), {"phi": x})
        assert np.isfinite(points).all()

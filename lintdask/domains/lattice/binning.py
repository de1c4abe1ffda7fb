"""The exact mass that a chunk of a grid puts into each of some bins.

A vertex's tent is a product of one function for each axis, and so is its integral over a bin. The
values can therefore be summed into the bins one axis at a time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...ground.layout import Region, region_shape
from ...kernels.bins import contract
from ...kernels.jit import frozen
from .axis import Axis, Window


class _Shares(NamedTuple):
    """The integrals of vertices' tents over bins along one axis, for the pairs that meet."""

    bins: np.ndarray
    vertices: np.ndarray
    sizes: np.ndarray

    @property
    def reached(self) -> slice:
        """The range from the first of the bins to the last, once they are sorted."""
        if not len(self.bins):
            return slice(0, 0)
        return slice(self.bins[0], self.bins[-1] + 1)


def _overlaps(cells: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and the bin of every pair that overlaps, for bins between rising `edges`."""
    start, stop = cells.T
    first_bin = np.maximum(edges.searchsorted(np.minimum(start, stop), "right") - 1, 0)
    end_bin = np.minimum(edges.searchsorted(np.maximum(start, stop)), len(edges) - 1)
    bins_met = np.where(start != stop, np.maximum(end_bin - first_bin, 0), 0)

    # Each cell has a run of pairs, in which the bins count up from its first.
    cell = np.repeat(np.arange(len(cells)), bins_met)
    run_starts = np.cumsum(bins_met) - bins_met
    place_in_run = np.arange(len(cell)) - run_starts[cell]
    return cell, first_bin[cell] + place_in_run


def _integrals(axis: Axis, window: Window, edges: np.ndarray) -> list[_Shares]:
    """Return the tents' integrals over each overlap of a cell and a bin. Pairs may repeat."""
    cell, bins = _overlaps(window.shown, edges)

    # Where the bin starts and stops, as fractions of the cell in the measure's coordinate.
    cell_ends = window.measured[cell]
    bin_ends = axis.metric.forward(edges[bins[:, None] + [0, 1]], window.shown[cell])
    length = np.where(cell_ends[:, 1] == cell_ends[:, 0], 1.0, cell_ends[:, 1] - cell_ends[:, 0])
    start, stop = np.clip((bin_ends.T - cell_ends[:, 0]) / length, 0.0, 1.0)
    size = np.abs(stop - start) * window.widths[cell]
    if axis.constant:
        return [_Shares(bins, cell, size)]

    # A tent is linear within a cell, so its integral is the size times its height in the middle.
    middle = 0.5 * (start + stop)
    # Cell c lies between the vertices c - 1 and c, so an outer cell lacks one of them. At a flat
    # end that one's part goes to the other. Elsewhere it is for the chunk that has the vertex.
    last = len(window.weights) - 1
    before = size * (1 - middle) * np.where(cell == 0, window.flat[0], 1.0)
    after = size * middle * np.where(cell > last, window.flat[1], 1.0)
    return [
        _Shares(bins, np.maximum(cell - 1, 0), before),
        _Shares(bins, np.minimum(cell, last), after),
    ]


def _shares(axis: Axis, window: Window, edges: np.ndarray) -> _Shares:
    """Return the integral of each of a window's tents over each bin it meets, sorted by bin."""
    if axis.period:
        # The cell that wraps may reach beyond the top, where it meets the lowest bins again.
        within = np.clip(edges, *axis.bounds)
        copies = [within + shift for shift in (0.0, axis.period)]
    else:
        copies = [np.clip(edges, axis.metric.low, axis.metric.high)]
    parts = [part for copy in copies for part in _integrals(axis, window, copy)]

    # With one number for each pair of a bin and a vertex, the parts of a pair can be added up.
    vertex_count = len(window.weights)
    keys = np.concatenate([part.bins * vertex_count + part.vertices for part in parts])
    pairs, pair_of_part = np.unique(keys, return_inverse=True)
    sizes = np.bincount(pair_of_part, np.concatenate([part.sizes for part in parts]), len(pairs))
    bins, vertices = np.divmod(pairs, vertex_count)
    return _Shares(bins, vertices, sizes.astype(np.float64))


def _sum_along(values: np.ndarray, d: int, shares: _Shares) -> np.ndarray:
    """Return `values` with the vertices of axis `d` summed into the bins that they reach."""
    reached = shares.reached
    bin_count = reached.stop - reached.start
    outer_shape = values.shape[:d]
    inner_shape = values.shape[d + 1 :]
    outer = math.prod(outer_shape)
    inner = math.prod(inner_shape)
    out = np.zeros((outer, bin_count, inner))
    contract(
        frozen(values).reshape(outer, values.shape[d], inner),
        shares.bins - reached.start,
        shares.vertices,
        shares.sizes,
        out,
    )
    return out.reshape(*outer_shape, bin_count, *inner_shape)


def bin_values(
    values: np.ndarray,
    axes: Sequence[Axis],
    windows: Sequence[Window],
    edges: Sequence[np.ndarray],
    weighed: bool = False,
) -> tuple[Region, np.ndarray]:
    """Return the bins that `values` reach, and their mass in each.

    If `weighed`, the values are the vertices' masses and not their densities.
    """
    shares = [_shares(*each) for each in zip(axes, windows, edges)]
    if weighed:
        # A mass holds its tent's whole integral already, so a bin gets only a fraction of it.
        for own, window in zip(shares, windows):
            own.sizes[:] /= np.where(window.weights > 0, window.weights, 1.0)[own.vertices]
    reached = tuple(own.reached for own in shares)

    # Shrinking axes go first, so that no step is larger than the chunk or the result; and of those
    # the outer ones, whose sums run along whole rows.
    growth = [max(bins / length, 1) for bins, length in zip(region_shape(reached), values.shape)]
    masses = values
    for d in sorted(range(values.ndim), key=lambda d: (growth[d], d)):
        masses = _sum_along(masses, d, shares[d])
    return reached, masses

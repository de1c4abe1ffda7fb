"""The exact mass that a chunk of a grid puts into a table of bins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...ground.layout import Region, region_shape
from ...kernels.bins import contract
from ...kernels.jit import frozen
from .axis import Axis, Window


class _Shares(NamedTuple):
    """The integrals of vertices' shares over bins, for those pairs in which it is not zero."""

    bins: np.ndarray
    vertices: np.ndarray
    sizes: np.ndarray


def _shares(axis: Axis, window: Window, edges: np.ndarray) -> _Shares:
    measure, bins = axis.metric, len(edges) - 1
    lines = [np.clip(edges, measure.low, measure.high)]
    if axis.period:
        lines = [np.clip(edges, *axis.bounds) + turn for turn in (0.0, axis.period)]
    start, stop = window.shown.T
    found = []
    for line in lines:
        begin = np.maximum(line.searchsorted(np.minimum(start, stop), "right") - 1, 0)
        end = np.minimum(line.searchsorted(np.maximum(start, stop)), bins)
        met = np.where(start != stop, np.maximum(end - begin, 0), 0)
        cell = np.repeat(np.arange(len(met)), met)
        target = np.arange(len(cell)) + np.repeat(begin - (np.cumsum(met) - met), met)
        ends = window.measured[cell]
        places = measure.forward(line[target[:, None] + [0, 1]], window.shown[cell])
        length = np.where(ends[:, 1] == ends[:, 0], 1.0, ends[:, 1] - ends[:, 0])
        a, b = np.clip((places.T - ends[:, 0]) / length, 0.0, 1.0)
        size, middle = np.abs(b - a) * window.widths[cell], 0.5 * (a + b)
        if axis.constant:
            parts = [(size, cell)]
        else:
            last = len(window.weights) - 1
            low = size * (1 - middle) * np.where(cell == 0, window.flat[0], 1.0)
            high = size * middle * np.where(cell > last, window.flat[1], 1.0)
            parts = [(low, np.maximum(cell - 1, 0)), (high, np.minimum(cell, last))]
        found += [(target * len(window.weights) + vertex, share) for share, vertex in parts]
    pairs, entry = np.unique(np.concatenate([pair for pair, _ in found]), return_inverse=True)
    sizes = np.bincount(entry, np.concatenate([share for _, share in found]), len(pairs))
    return _Shares(*np.divmod(pairs, len(window.weights)), sizes.astype(np.float64))


def bin_values(
    values: np.ndarray,
    axes: Sequence[Axis],
    windows: Sequence[Window],
    edges: Sequence[np.ndarray],
    weighed: bool = False,
) -> tuple[Region, np.ndarray]:
    """Return the bins that `values` reach, and their mass in each. `weighed` values are masses."""
    shares = [_shares(*each) for each in zip(axes, windows, edges)]
    for own, window in zip(shares, windows if weighed else ()):
        own.sizes[:] /= np.where(window.weights > 0, window.weights, 1.0)[own.vertices]
    met = [slice(s.bins[0], s.bins[-1] + 1) if len(s.bins) else slice(0, 0) for s in shares]
    sizes, table = region_shape(tuple(met)), values
    # Shrinking axes go first, so that no step is larger than the chunk or the result; and of those
    # the outer ones, whose sums run along whole rows.
    for d in sorted(range(values.ndim), key=lambda d: (max(sizes[d] / values.shape[d], 1), d)):
        outer, inner = math.prod(table.shape[:d]), math.prod(table.shape[d + 1 :])
        out, (bins, vertices, parts) = np.zeros((outer, sizes[d], inner)), shares[d]
        contract(
            frozen(table).reshape(outer, table.shape[d], inner),
            bins - met[d].start,
            vertices,
            parts,
            out,
        )
        table = out.reshape(*table.shape[:d], sizes[d], *table.shape[d + 1 :])
    return tuple(met), table

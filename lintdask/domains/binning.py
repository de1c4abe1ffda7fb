"""The exact mass that a chunk of a grid puts into a table of bins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .axis import Axis, Window

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _shares(axis: Axis, window: Window, edges: np.ndarray) -> "csr_array":
    """Return the sparse (bins, vertices) integrals of each vertex's share over each bin."""
    from scipy import sparse

    measure, bins = axis.metric, len(edges) - 1
    lines = [np.clip(edges, measure.low, measure.high)]
    if axis.period:
        lines = [np.clip(edges, *axis.bounds) + turn for turn in (0.0, axis.period)]
    start, stop = window.shown.T
    shares = sparse.csr_array((bins, len(window.weights)))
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
        for share, vertex in parts:
            shares = shares + sparse.csr_array((share, (target, vertex)), shape=shares.shape)
    return shares


def bin_values(
    values: np.ndarray,
    axes: Sequence[Axis],
    windows: Sequence[Window],
    edges: Sequence[np.ndarray],
) -> np.ndarray:
    """Contract `values` with each axis's shares, giving the mass in every bin."""
    shares = [_shares(*each) for each in zip(axes, windows, edges)]
    met = [np.flatnonzero(np.diff(matrix.indptr)) for matrix in shares]
    table = values
    # Shrinking axes go first, so that no step is larger than the chunk or the result.
    for d in sorted(range(values.ndim), key=lambda d: len(met[d]) / values.shape[d]):
        front = table.swapaxes(0, d)
        product = shares[d][met[d]] @ front.reshape(len(front), table.size // len(front))
        table = product.reshape(len(met[d]), *front.shape[1:]).swapaxes(0, d)
    out = np.zeros([len(line) - 1 for line in edges])
    out[np.ix_(*met)] = table
    return out

"""Counting points into bins, and summing values into them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .jit import inline, kernel


@inline
def bin_of(edges: np.ndarray, x: float) -> int:
    """The last bin whose lower edge is not above `x`, or the first bin."""
    low, size = np.uint64(0), np.uint64(len(edges) - 1)
    while size > 1:
        half = size >> np.uint64(1)
        low += half * np.uint64(edges[low + half] <= x)
        size -= half
    return int(np.int64(low))


class Lines(NamedTuple):
    """The rising edges of each axis, and a table from which the search among them starts."""

    #: (k, most edges), and (k,): the edges, and how many bins they make.
    edges: np.ndarray
    bins: np.ndarray
    #: (k, steps + 2): the bin at each of `steps` even steps along the axis.
    guide: np.ndarray

    @classmethod
    def of(cls, edges: Sequence[np.ndarray]) -> "Lines":
        bins = np.array([len(line) - 1 for line in edges])
        padded = np.array([np.pad(line, (0, bins.max() + 1 - len(line)), "edge") for line in edges])
        steps = 2 * int(bins.max())
        return cls(padded, bins, np.array([guide_to(line, steps) for line in edges]))


def guide_to(edges: np.ndarray, steps: int) -> np.ndarray:
    """The steps are found by the kernels' own arithmetic, so that its rounding is in them."""
    at = ((edges[1:-1] - edges[0]) * (steps / (edges[-1] - edges[0]))).astype(np.int64)
    return at.searchsorted(np.arange(steps + 2)).astype(np.uint32)


@kernel
def find_bins(points: np.ndarray, lines: Lines, out: np.ndarray) -> int:
    """Write the bins (k, m) of the points (m, k) that lie within the edges; return their number.

    The last bin includes its upper edge.
    """
    strays, steps = 0, lines.guide.shape[1] - 2
    for axis in range(len(lines.bins)):
        edges, guide, found = lines.edges[axis], lines.guide[axis], out[axis]
        low, high, last = edges[0], edges[lines.bins[axis]], np.uint32(lines.bins[axis] - 1)
        scale = steps / (high - low)
        for i in range(len(points)):
            x = np.float64(points[i, axis])
            if not low <= x <= high:
                found[i], strays = -1, 1
                continue
            step = np.uint64((x - low) * scale)
            first, size = guide[step], guide[step + np.uint64(1)] - guide[step]
            if size > 1:
                found[i] = first + bin_of(edges[first : first + size + 2], x)
            else:
                found[i] = min(first + np.uint32(edges[first + np.uint32(1)] <= x), last)
    if not strays:
        return len(points)
    kept = 0
    for i in range(len(points)):
        inside = True
        for axis in range(len(lines.bins)):
            out[axis, kept] = out[axis, i]
            inside &= out[axis, i] >= 0
        kept += inside
    return kept


@kernel
def add_offsets(bins: np.ndarray, offsets: np.ndarray, flat: np.ndarray) -> None:
    """Add to each of `flat` the offset of its bin."""
    for i in range(len(flat)):
        flat[i] += offsets[np.uint32(bins[i])]


@kernel
def tally(flat: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(flat)):
        counts[np.uint32(flat[i])] += 1


@kernel
def contract(
    values: np.ndarray,
    targets: np.ndarray,
    sources: np.ndarray,
    shares: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add share × values[:, source] to out[:, target], for (outer, length, inner) arrays."""
    for outer in range(len(values)):
        for entry in range(len(shares)):
            source, target = values[outer, sources[entry]], out[outer, targets[entry]]
            for i in range(len(source)):
                target[i] += shares[entry] * source[i]

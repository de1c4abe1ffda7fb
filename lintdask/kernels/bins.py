"""Counting points into bins, and summing values into them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .jit import inline, kernel


@inline
def bin_of(edges: np.ndarray, x: float) -> Any:
    """Return the last bin whose lower edge is not above `x`, or else the first bin."""
    low = np.uint64(0)
    size = np.uint64(len(edges) - 1)
    while size > 1:
        half = size >> np.uint64(1)
        # Multiplying by the condition leaves no branch to mispredict.
        low += half * np.uint64(edges[low + half] <= x)
        size -= half
    return np.int64(low)


class Lines(NamedTuple):
    """The rising edges of each axis, and a guide from which the search among them starts."""

    #: (k, most edges), and (k,): the edges, and how many bins they make.
    edges: np.ndarray
    bins: np.ndarray
    #: (k, steps + 2): the bin at each of `steps` even steps along the axis.
    guide: np.ndarray

    @classmethod
    def of(cls, edges: Sequence[np.ndarray]) -> "Lines":
        """Return the lines for each axis's `edges`, of which the axes may have unequal numbers."""
        bins = np.array([len(line) - 1 for line in edges])
        most_bins = int(bins.max())
        padded = [np.pad(line, (0, most_bins + 1 - len(line)), "edge") for line in edges]
        # With two steps to a bin, no step holds more than one of a set of even edges.
        guides = [guide_to(line, 2 * most_bins) for line in edges]
        return cls(np.array(padded), bins, np.array(guides))


def guide_to(edges: np.ndarray, steps: int) -> np.ndarray:
    """Return the bin (steps + 2,) at the start of each of `steps` even steps across the `edges`.

    A point in step s lies in one of the bins from guide[s] to guide[s + 1].
    """
    # This is the kernels' own arithmetic, so an edge and a point on it round to the same step.
    scale = steps / (edges[-1] - edges[0])
    step_of_edge = ((edges[1:-1] - edges[0]) * scale).astype(np.int64)
    # A point on the last edge is in step number `steps`, and reads the entry after that too.
    return step_of_edge.searchsorted(np.arange(steps + 2)).astype(np.uint32)


@kernel
def find_bins(points: np.ndarray, lines: Lines, out: np.ndarray) -> int:
    """Write the bins (k, m) of the points (m, k) that lie within the edges; return their number.

    The last bin includes its upper edge.
    """
    any_outside = False
    steps = lines.guide.shape[1] - 2
    for axis in range(len(lines.bins)):
        edges = lines.edges[axis]
        guide = lines.guide[axis]
        found = out[axis]
        low = edges[0]
        high = edges[lines.bins[axis]]
        last_bin = np.uint32(lines.bins[axis] - 1)
        scale = steps / (high - low)
        for i in range(len(points)):
            x = np.float64(points[i, axis])
            if not low <= x <= high:
                found[i] = -1
                any_outside = True
                continue
            step = np.uint64((x - low) * scale)
            first = guide[step]
            edges_in_step = guide[step + np.uint64(1)] - first
            if edges_in_step > 1:
                found[i] = first + bin_of(edges[first : first + edges_in_step + 2], x)
            else:
                in_next = edges[first + np.uint32(1)] <= x
                found[i] = min(first + np.uint32(in_next), last_bin)
    if not any_outside:
        return len(points)

    # Every point is moved up, and the next overwrites one that is outside: there is no branch.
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
    """Add offsets[bins[i]] to each flat[i]: one axis's part of the point's index in a table."""
    for i in range(len(flat)):
        flat[i] += offsets[np.uint32(bins[i])]


@kernel
def tally(flat: np.ndarray, counts: np.ndarray) -> None:
    """Add one to the flat table of `counts` at each of the indices in `flat`."""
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
    """Add share × values[:, source] to out[:, target], for (outer, length, inner) arrays.

    `targets`, `sources` and `shares` are the rows, columns and entries of a sparse matrix.
    """
    for outer in range(len(values)):
        for entry in range(len(shares)):
            source = values[outer, sources[entry]]
            target = out[outer, targets[entry]]
            for i in range(len(source)):
                target[i] += shares[entry] * source[i]

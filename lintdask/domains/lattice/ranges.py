"""Boxes of a chunk's cells, by their indices: those that are wanted, and those that a mask fills.

A box of indices is (k, 2): on each axis its first cell, and the one after its last.
"""

from collections.abc import Sequence

import numpy as np

from ..fragments import Ruler
from ..wanted import Wanted


def in_coordinates(ranges: np.ndarray, cells: Sequence[np.ndarray]) -> np.ndarray:
    """Return the boxes around some boxes of indices, given the (n, 2) `cells` of each axis."""
    boxes = np.empty(ranges.shape)
    for d, ends in enumerate(cells):
        first = ranges[:, d, :1]
        last = ranges[:, d, 1:] - 1
        # Cells lie in order, but for one that wraps, which is the first or the last.
        telling = np.clip(np.hstack([first, first + 1, last - 1, last]), first, last)
        boxes[:, d, 0] = ends[telling].min(axis=(1, 2))
        boxes[:, d, 1] = ends[telling].max(axis=(1, 2))
    return boxes


def unwrapped(cells: np.ndarray, period: float) -> np.ndarray:
    """Return (n, 2) cells, each moved by whole periods to lie beside the one before it."""
    if not period:
        return cells
    middles = cells.mean(axis=1)
    laps = np.round((np.unwrap(middles, period=period) - middles) / period)
    return cells + laps[:, None] * period


def _wrapping(wanted: Wanted, axis: int, ruler: Ruler) -> Wanted:
    """Return `wanted` for cells that may reach beyond the top of a periodic axis."""
    top = ruler.bounds[1]

    def may_meet(boxes: np.ndarray) -> np.ndarray:
        met = wanted.may_meet(boxes)
        beyond = np.flatnonzero(boxes[:, axis, 1] > top)
        lowered = boxes[beyond]
        lowered[:, axis] -= ruler.period
        met[beyond] |= wanted.may_meet(lowered)
        return met

    def holds(points: np.ndarray) -> np.ndarray:
        lowered = points.copy()
        lowered[points[:, axis] > top, axis] -= ruler.period
        return wanted.holds(lowered)

    return wanted._replace(may_meet=may_meet, holds=holds)


def with_wraps(wanted: Wanted, rulers: Sequence[Ruler]) -> Wanted:
    """Return `wanted` for the cells of a grid, of which some may wrap."""
    for axis in wanted.columns:
        if rulers[axis].period:
            wanted = _wrapping(wanted, axis, rulers[axis])
    return wanted


def _halved(ranges: np.ndarray, axis: int) -> np.ndarray:
    """Return the halves of those boxes that have several cells along an axis, and the others."""
    long = ranges[:, axis, 1] - ranges[:, axis, 0] > 1
    first = ranges[long]
    second = ranges[long]
    first[:, axis, 1] = second[:, axis, 0] = ranges[long, axis].sum(axis=1) // 2
    return np.concatenate([ranges[~long], first, second])


def wanted_cells(cells: Sequence[np.ndarray], wanted: Wanted, most: int) -> np.ndarray | None:
    """Return (m, k): the cells that may be wanted, in C order. None if they are over `most`."""
    counts = [len(ends) for ends in cells]
    others = [d for d in range(len(cells)) if d not in wanted.columns]
    # Whatever is found is wanted all along the other axes.
    along_others = int(np.prod([counts[d] for d in others]))

    ranges = np.array([[(0, count) for count in counts]])
    while True:
        ranges = ranges[wanted.may_meet(in_coordinates(ranges, cells))]
        if len(ranges) * along_others > most:
            return None
        if (np.diff(ranges[:, wanted.columns]) == 1).all():
            break
        for axis in wanted.columns:
            ranges = _halved(ranges, axis)

    offsets = np.indices([count if d in others else 1 for d, count in enumerate(counts)])
    found = ranges[:, None, :, 0] + offsets.reshape(len(counts), -1).T
    in_order = np.sort(np.ravel_multi_index(tuple(found.reshape(-1, len(counts)).T), counts))
    return np.column_stack(np.unravel_index(in_order, counts))


def occupied_ranges(occupied: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many boxes of indices that hold all the true entries of an array."""
    shape = occupied.shape
    side = 1
    while np.count_nonzero(occupied) > most:
        for d, length in enumerate(occupied.shape):
            occupied = np.logical_or.reduceat(occupied, np.arange(0, length, 2), axis=d)
        side *= 2
    firsts = np.argwhere(occupied) * side
    return np.stack([firsts, np.minimum(firsts + side, shape)], axis=-1)

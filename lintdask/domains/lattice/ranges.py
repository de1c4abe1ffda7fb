"""Boxes of a chunk's cells, by their indices: where they lie, and those that a mask fills.

A box of indices is (k, 2): on each axis its first cell, and the one after its last.
"""

from collections.abc import Sequence

import numpy as np

from ..fragments import Ruler
from ..wanted import SOME, Wanted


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
    bottom, top = ruler.bounds

    def cover(boxes: np.ndarray) -> np.ndarray:
        beyond = np.flatnonzero(boxes[:, axis, 1] > top)
        if not len(beyond):
            return wanted.cover(boxes)
        lowered = boxes[beyond]
        lowered[:, axis] = np.maximum(lowered[:, axis] - ruler.period, bottom)
        below = boxes.copy()
        below[:, axis] = np.minimum(below[:, axis], top)
        covers = wanted.cover(below)
        of_lowered = wanted.cover(lowered)
        agree = (covers[beyond] == of_lowered) | (boxes[beyond, axis, 0] >= top)
        covers[beyond] = np.where(agree, of_lowered, SOME)
        return covers

    def holds(points: np.ndarray) -> np.ndarray:
        lowered = points.copy()
        lowered[points[:, axis] > top, axis] -= ruler.period
        return wanted.holds(lowered)

    return wanted._replace(cover=cover, holds=holds)


def with_wraps(wanted: Wanted, rulers: Sequence[Ruler]) -> Wanted:
    """Return `wanted` for the cells of a grid, of which some may wrap."""
    for axis in wanted.columns:
        if rulers[axis].period:
            wanted = _wrapping(wanted, axis, rulers[axis])
    return wanted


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

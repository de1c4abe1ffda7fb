"""Where coordinates lie among the values of one axis."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...kernels.bins import guide_to
from ...kernels.interpolation import Bins, locate
from ...kernels.jit import frozen
from .axis import Axis

#: An even axis with more values than this is *long*. Only the cells of a few values at each of its
#: ends are listed, and the places between them are found by division.
_MOST_LISTED = 2**20
_AT_EACH_END = 4
#: The kernel's row for a gap between cells: the index -1 says that a point there is outside.
_GAP = (-1, 0, np.inf)


def _cell_rows(axis: Axis, begin: int, end: int) -> np.ndarray:
    """Return a row for each cell of the values from `begin` to `end`.

    It holds the cell's two ends in stored order, the index of its first value, and 1 if the
    density slopes from that value to the next, or 0 if it is flat.
    """
    cells = axis.cells(begin, end)
    number = np.arange(begin, begin + len(cells))
    if axis.constant:
        return np.column_stack([cells, number, np.zeros(len(cells))])
    # With linear interpolation, cell c lies between the values c - 1 and c.
    if axis.period:
        return np.column_stack([cells, (number - 1) % axis.size, np.ones(len(cells))])
    is_inner = (number > 0) & (number < axis.size)
    return np.column_stack([cells, np.maximum(number - 1, 0), is_inner])


def _rising_cell_rows(axis: Axis, long: bool) -> np.ndarray:
    """Return the `_cell_rows` of the listed cells that have a width, from the lowest up."""
    spans = [(0, axis.size)]
    if long:
        spans = [(0, _AT_EACH_END), (axis.size - _AT_EACH_END, axis.size)]
    rows = np.concatenate([_cell_rows(axis, begin, end) for begin, end in spans])
    rows = rows[rows[:, 0] != rows[:, 1]]
    # `unique` sorts, and drops the second copy of the cell around a periodic axis's wrap.
    _, order = np.unique(rows[:, :2].min(axis=1), return_index=True)
    return rows[order]


class Locator:
    """Finds the place of coordinates on an axis.

    A place is the index `low` of the value before the coordinate, which is -1 outside the axis,
    and the fraction `t` of the way to the next value.
    """

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        #: 1 if a point needs the next value too.
        self.reach = int(not axis.constant and axis.size > 1)
        self._turn = axis.full_turn
        self._long = axis.coordinates.step is not None and axis.size > _MOST_LISTED

        start, stop, low, slopes = _rising_cell_rows(axis, self._long).T
        # The kernel's t is (x - start) / length, so an infinite length keeps it 0 in a flat cell.
        lengths = np.where(slopes, stop - start, np.inf)
        cells = np.column_stack([low, start, lengths])

        # The kernel needs bins that touch, so each gap between cells becomes a bin of its own.
        bottoms = np.minimum(start, stop)
        tops = np.maximum(start, stop)
        gaps = np.flatnonzero(tops[:-1] < bottoms[1:]) + 1
        self._edges = np.append(np.insert(bottoms, gaps, tops[gaps - 1]), tops[-1])
        self._cells = np.insert(cells, gaps, _GAP, axis=0)
        self._guide = guide_to(self._edges, 2 * len(self._cells))
        # The unlisted middle of a long axis looks like a gap, but is none.
        false_gaps = 1 if self._long else 0
        self._has_gaps = len(gaps) > false_gaps

    @property
    def bins(self) -> Bins:
        """What the kernel goes by."""
        # Numba compiles anew for each type of argument, hence the conversions.
        return Bins(
            frozen(self._edges),
            frozen(self._guide),
            frozen(self._cells),
            float(self._turn),
            bool(self.axis.period),
        )

    @property
    def _is_curved(self) -> bool:
        return self.axis.measure != "linear" and bool(self.reach)

    @property
    def is_plain(self) -> bool:
        """Whether the kernel's places need no correction."""
        return not (self._long or self._is_curved)

    def _nodes(self, index: np.ndarray) -> np.ndarray:
        """Return the positions of the values with these indices."""
        axis = self.axis
        if self._long:
            assert axis.coordinates.step is not None
            return axis.nodes(0, 1) + index * axis.coordinates.step
        return axis.nodes(0, axis.size)[index]

    def locate(
        self, points: np.ndarray, column: int, low: np.ndarray, t: np.ndarray, in_runs: bool = False
    ) -> None:
        """Write the places of one column of `points` to `low` and `t`.

        `in_runs` says that a point is likely to lie in the cell of the one before it.
        """
        locate(frozen(points), column, *self.bins, in_runs, low, t)
        if self._long:
            self._locate_between_ends(points[:, column], low, t)
        if self._is_curved:
            self._apply_measure(points[:, column], low, t)

    def _locate_between_ends(self, x: np.ndarray, low: np.ndarray, t: np.ndarray) -> None:
        """Write the places in the middle of a long axis, which the kernel took for a gap."""
        axis = self.axis
        bottom = self._edges[0]
        top = self._edges[-1]
        unplaced = np.flatnonzero((low < 0) & np.isfinite(x))
        x = x[unplaced].astype(np.float64)
        if self._turn:
            x -= np.floor((x - bottom) / self._turn) * self._turn
        inside = (x >= bottom) & (x <= top)
        rows = unplaced[inside]

        steps = (x[inside] - axis.nodes(0, 1)) / axis.coordinates.step
        # A value's own cell starts half a step before it; the cell between two starts at the first.
        lead = 0.5 if axis.constant else 0.0
        index = np.floor(steps + lead)
        low[rows] = index
        t[rows] = (steps - index) * self.reach

    def _apply_measure(self, x: np.ndarray, low: np.ndarray, t: np.ndarray) -> None:
        """Make `t` a fraction in the measure's coordinate, in which the density is linear."""
        axis = self.axis
        ends = self._nodes(np.clip(low[:, None] + [0, 1], 0, axis.size - 1))
        # t stays 0 in a flat cell, and outside the axis, where `x` may be any number or NaN.
        between = t > 0
        x = np.where(between, x, ends[:, 0])
        start, stop, at = axis.metric.forward(np.column_stack([ends, x]), ends).T
        np.divide(at - start, stop - start, out=t, where=between & (start != stop))
        np.clip(t, 0.0, 1.0, out=t)

    def indices(self, points: np.ndarray, column: int) -> np.ndarray:
        """Return the `low` of the places of one column of `points`."""
        low = np.empty(len(points), np.int64)
        self.locate(points, column, low, np.empty(len(points)))
        return low

    def needed_for(self, start: float, stop: float) -> tuple[list[range], bool]:
        """Return the ranges of values that the points from `start` to `stop` need.

        The second result is whether all such points are sure to lie within the axis.
        """
        periodic = bool(self.axis.period)
        length = stop - start
        if not math.isfinite(length) or (self._turn and length > self._turn):
            return [range(self.axis.size)], periodic

        needed = []
        covered = 0.0
        for low, high in self._parts_inside(start, stop):
            needed += self._needed_between(low, high)
            covered += high - low
        all_inside = periodic or covered >= length * (1 - 1e-15)  # The sum may have been rounded.
        return needed, bool(all_inside) and not self._has_gaps

    def _parts_inside(self, start: float, stop: float) -> Iterator[tuple[float, float]]:
        """Yield the parts of an interval that lie on the axis, after moving it by whole turns."""
        bottom = self._edges[0]
        top = self._edges[-1]
        cuts = [bottom, top]
        if self.axis.period:
            # The top cell of a periodic axis may belong to its first value, so it is kept apart.
            cuts = [bottom, self._edges[-2], top]

        # The interval is at most a turn long, so it meets two turns at most. Without a turn both
        # shifts are zero, and the set holds one.
        turns = math.floor((start - bottom) / self._turn) if self._turn else 0
        for shift in {turns * self._turn, (turns + 1) * self._turn}:
            for lower_cut, upper_cut in pairwise(cuts):
                low = max(start - shift, lower_cut)
                high = min(stop - shift, upper_cut)
                if low < high:
                    yield low, high

    def _needed_between(self, low: float, high: float) -> list[range]:
        """Return the ranges of values that the points in one of the `_parts_inside` need."""
        size = self.axis.size
        # Just inside the ends, so that a cell which only touches the interval is left out.
        ends = np.array([[np.nextafter(low, high)], [np.nextafter(high, low)]])
        first, last = sorted(self.indices(ends, 0).tolist())
        if first < 0:  # An end lies in a gap, which does not say what values are near.
            return [range(size)]
        last += self.reach
        needed = [range(first, min(last + 1, size))]
        if self.axis.period and last == size:
            needed.append(range(1))  # The value after the last one is the first.
        return needed

"""Where coordinates lie among the values of one axis."""

import math
from itertools import pairwise

import numpy as np

from ...kernels.bins import guide_to
from ...kernels.interpolation import locate
from ...kernels.jit import frozen
from .axis import Axis

#: An even axis with more values has a table only for those at its ends.
_TABULATED, _AT_EACH_END = 2**20, 4


def _bins(axis: Axis, begin: int, end: int) -> np.ndarray:
    """Return rows of a cell's two ends in stored order, its first value, and whether it slopes."""
    cells = axis.cells(begin, end)
    number = np.arange(begin, begin + len(cells))
    if axis.constant:
        return np.column_stack([cells, number, np.zeros(len(cells))])
    if axis.period:
        return np.column_stack([cells, (number - 1) % axis.size, np.ones(len(cells))])
    return np.column_stack([cells, np.maximum(number - 1, 0), number % axis.size > 0])


class Locator:
    """Gives each coordinate the index of the value before it, and the way on to the next."""

    def __init__(self, axis: Axis) -> None:
        self.axis, size = axis, axis.size
        #: 1 if a point needs the next value too.
        self.reach = int(not axis.constant and size > 1)
        self._turn = axis.full_turn
        self._long = axis.coordinates.step is not None and size > _TABULATED
        spans = [(0, _AT_EACH_END), (size - _AT_EACH_END, size)] if self._long else [(0, size)]
        rows = np.concatenate([_bins(axis, *span) for span in spans])
        rows = rows[rows[:, 0] != rows[:, 1]]
        starts, first = np.unique(rows[:, :2].min(axis=1), return_index=True)
        start, stop, low, slopes = rows[first].T
        cells = np.column_stack([low, start, np.where(slopes, stop - start, np.inf)])
        ends = np.maximum(start, stop)
        gaps = np.flatnonzero(ends[:-1] < starts[1:]) + 1
        self._has_gaps = len(gaps) > self._long
        self._edges = np.append(np.insert(starts, gaps, ends[gaps - 1]), ends[-1])
        self._cells = np.insert(cells, gaps, (-1, 0, np.inf), axis=0)
        self._guide = guide_to(self._edges, 2 * len(self._cells))

    def _nodes(self, index: np.ndarray) -> np.ndarray:
        axis = self.axis
        if self._long:
            return axis.nodes(0, 1) + index * (axis.coordinates.step or 0.0)
        return axis.nodes(0, axis.size)[index]

    def locate(
        self, points: np.ndarray, column: int, low: np.ndarray, t: np.ndarray, in_runs: bool = False
    ) -> None:
        """Write where one column of `points` lies; see `kernels.interpolation`."""
        axis = self.axis
        tables = frozen(self._edges), frozen(self._guide), frozen(self._cells)
        locate(
            frozen(points), column, *tables, float(self._turn), bool(axis.period), in_runs, low, t
        )
        if self._long:
            self._locate_between_ends(points[:, column], low, t)
        if axis.measure != "linear" and self.reach:
            ends = self._nodes(np.clip(low[:, None] + [0, 1], 0, axis.size - 1))
            x = np.where(t > 0, points[:, column], ends[:, 0])
            a, b, at = axis.metric.forward(np.column_stack([ends, x]), ends).T
            np.divide(at - a, b - a, out=t, where=(t > 0) & (a != b))
            np.clip(t, 0.0, 1.0, out=t)

    def _locate_between_ends(self, x: np.ndarray, low: np.ndarray, t: np.ndarray) -> None:
        axis, first, last = self.axis, self._edges[0], self._edges[-1]
        rows = np.flatnonzero((low < 0) & np.isfinite(x))
        x = x[rows].astype(np.float64)
        if self._turn:
            x -= np.floor((x - first) / self._turn) * self._turn
        inside = (x >= first) & (x <= last)
        steps = (x[inside] - axis.nodes(0, 1)) / axis.coordinates.step
        low[rows[inside]] = found = np.floor(steps + 0.5 * axis.constant)
        t[rows[inside]] = (steps - found) * self.reach

    def indices(self, points: np.ndarray, column: int) -> np.ndarray:
        low = np.empty(len(points), np.int64)
        self.locate(points, column, low, np.empty(len(points)))
        return low

    def needed_for(self, start: float, stop: float) -> tuple[list[range], bool]:
        """Return the values that points between two coordinates need, and if none is outside."""
        size, first, last = self.axis.size, self._edges[0], self._edges[-1]
        if not math.isfinite(stop - start) or (self._turn and stop - start > self._turn):
            return [range(size)], bool(self.axis.period)
        turns = math.floor((start - first) / self._turn) if self._turn else 0
        # The top cell of a periodic axis may belong to its first value.
        cuts = [first, *self._edges[-2:-1][: bool(self.axis.period)], last]
        needed, length = list[range](), 0.0
        for shift in {turns * self._turn, (turns + 1) * self._turn}:
            for bottom, top in pairwise(cuts):
                a, b = max(start - shift, bottom), min(stop - shift, top)
                if a >= b:
                    continue
                ends = np.array([[np.nextafter(a, b)], [np.nextafter(b, a)]])
                least, most = sorted(self.indices(ends, 0).tolist())
                least, most = (0, size - 1) if least < 0 else (least, most + self.reach)
                needed += [range(least, min(most + 1, size))]
                needed += [range(1)] * (most == size and bool(self.axis.period))
                length += b - a
        whole = self.axis.period or length >= (stop - start) * (1 - 1e-15)
        return needed, bool(whole) and not self._has_gaps

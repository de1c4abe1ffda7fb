"""An axis as plain rising segments, whatever its direction, centring and period."""

from dataclasses import dataclass

import numpy as np

from ..domains.lattice.axis import Axis
from ..domains.lattice.coordinates import pairs
from ..ground.floats import rescaled, spread_of
from ..kernels.conditionals import GROUP, Work, place
from ..kernels.elementary import log_sum, logarithms


def _own_cells(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Return rising cells, of which one that wraps is two, and the value that each has."""
    cells, sources = np.sort(axis.cells(0, axis.size), axis=1), np.arange(axis.size)
    if axis.period:
        cells = np.clip(np.vstack([cells, cells - axis.period]), *axis.bounds)
        sources = np.tile(sources, 2)
    order = np.flatnonzero(cells[:, 0] < cells[:, 1])
    order = order[np.argsort(cells[order, 0])]
    return cells[order], sources[order]


@dataclass(frozen=True, eq=False)
class Segments:
    axis: Axis
    #: (segments, 2): their ends in the user's coordinate, and in the measure's.
    shown: np.ndarray
    measured: np.ndarray
    #: The stored value that each node has; and where the ends of a periodic axis lie between its
    #: last value and its first, the share of the first.
    sources: np.ndarray
    mixing: float = 0.0

    @classmethod
    def of(cls, axis: Axis) -> "Segments":
        if axis.constant:
            shown, sources = _own_cells(axis)
            return cls(axis, shown, axis.metric.forward(shown, shown), sources)
        (low, high), mixing = axis.bounds, 0.0
        sources = np.arange(axis.size)[:: -1 if axis.descending else 1]
        nodes = np.clip(axis.nodes(0, axis.size)[sources], low, high)
        before, after = int(low < nodes[0]), int(nodes[-1] < high)
        ends = sources[[0, -1]]
        if axis.period and before and after:
            mixing = (high - nodes[-1]) / (nodes[0] + axis.period - nodes[-1])
        elif axis.period:
            ends = ends[::-1]
        shown = pairs(np.concatenate([[low][:before], nodes, [high][:after]]))
        sources = np.concatenate([ends[:before], sources, ends[2 - after :]])
        return cls(axis, shown, axis.metric.forward(shown, shown), sources, mixing)

    @property
    def sizes(self) -> np.ndarray:
        return np.abs(self.measured[:, 1] - self.measured[:, 0])

    @property
    def spread(self) -> int:
        return spread_of(self.sizes)

    @property
    def halves(self) -> np.ndarray:
        """See `kernels.conditionals.Level`."""
        sizes = self.sizes
        return np.pad(rescaled(sizes, float(sizes.max()), 40)[0] / 2, (0, -len(sizes) % GROUP))

    def at_nodes(self, values: np.ndarray, d: int, logarithmic: bool) -> np.ndarray:
        """Return stored `values`, whose axis `d` this is, at its nodes."""
        if np.array_equal(self.sources, np.arange(values.shape[d])):
            return values
        values = values.take(self.sources, axis=d)
        if self.mixing:
            values = values.astype(np.float64, copy=False)
            lines = np.moveaxis(values, d, -1)
            ends, shares = lines[..., [0, -1]], np.array([self.mixing, 1 - self.mixing])
            if logarithmic:
                lines[..., 0] = lines[..., -1] = log_sum(
                    ends + logarithms(shares), (ends.ndim - 1,)
                )
            else:
                lines[..., 0] = lines[..., -1] = (ends * shares).sum(axis=-1)
        return values

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nearest segment to each of `x`, the way through it, and if it is inside."""
        axis, low, high = self.axis, self.shown[0, 0], self.shown[-1, 1]
        if turn := axis.full_turn:
            with np.errstate(invalid="ignore"):
                turned = np.minimum(low + (x - low) % turn, high if axis.period else np.inf)
            x = np.where(((x < low) | (x > high)) & (turned <= high), turned, x)
        segments = np.maximum(self.shown[:, 0].searchsorted(x, "right") - 1, 0)
        ends, (start, stop) = self.shown[segments], self.measured[segments].T
        nearest = np.clip(x, ends[:, 0], ends[:, 1])
        way = axis.metric.forward(nearest[:, None], ends)[:, 0] - start
        return segments, np.clip(way / np.where(start == stop, 1, stop - start), 0, 1), nearest == x

    def place(self, segments: np.ndarray, t: np.ndarray, work: Work, out: np.ndarray) -> None:
        """The inverse of `locate`."""
        metric = self.axis.metric
        limits = np.array(metric.limits, np.float64)
        place(self.measured, self.shown, metric.code, limits, segments, t, work, out)

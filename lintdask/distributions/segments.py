"""An axis as plain rising segments, whatever its direction, centring and period."""

from dataclasses import dataclass

import numpy as np

from ..domains.lattice.axis import Axis
from ..domains.lattice.coordinates import pairs
from ..ground.floats import SIZE_LIMIT, rescaled, spread_of
from ..kernels.conditionals import GROUP, Scale
from ..kernels.elementary import log_sum, logarithms


def _constant_segments(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising segments of constant interpolation, and the index of each one's value."""
    cells = np.sort(axis.cells(0, axis.size), axis=1)
    sources = np.arange(axis.size)
    if axis.period and not axis.cell_centred:
        # The lowest vertex's cell becomes two: what lies beyond the top comes back at the bottom.
        # No other is copied, as rounding would leave a sliver of it over the first segment.
        lowest = axis.size - 1 if axis.descending else 0
        cells = np.vstack([cells, cells[lowest] - axis.period])
        sources = np.append(sources, lowest)
    if axis.period:
        cells = np.clip(cells, *axis.bounds)
    kept = np.flatnonzero(cells[:, 0] < cells[:, 1])
    order = kept[np.argsort(cells[kept, 0])]
    return cells[order], sources[order]


def _linear_segments(axis: Axis) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the rising segments of linear interpolation, with their `sources` and `mixing`."""
    low, high = axis.bounds
    sources = np.arange(axis.size)
    if axis.descending:
        sources = sources[::-1]
    nodes = np.clip(axis.nodes(0, axis.size)[sources], low, high)

    # An end of the domain that lies beyond the outermost node gets a node of its own. That repeats
    # the nearest value, unless the axis wraps.
    needs_bottom = low < nodes[0]
    needs_top = nodes[-1] < high
    bottom_source = sources[0]
    top_source = sources[-1]
    mixing = 0.0
    if axis.period and needs_bottom and needs_top:
        # The two ends are one place, inside the cell that wraps. `at_nodes` interpolates there.
        mixing = (high - nodes[-1]) / (nodes[0] + axis.period - nodes[-1])
    elif axis.period:
        # The end without a node is the same place as the node at the other end.
        bottom_source, top_source = top_source, bottom_source

    if needs_bottom:
        nodes = np.concatenate([[low], nodes])
        sources = np.concatenate([[bottom_source], sources])
    if needs_top:
        nodes = np.concatenate([nodes, [high]])
        sources = np.concatenate([sources, [top_source]])
    return pairs(nodes), np.ascontiguousarray(sources), mixing


@dataclass(frozen=True, eq=False)
class Segments:
    """The rising segments of an axis, none of which wraps.

    The density is given at *nodes*: the segments' ends with linear interpolation, and the segments
    themselves with constant.
    """

    axis: Axis
    #: (segments, 2): their ends in the user's coordinate, and in the measure's.
    shown: np.ndarray
    measured: np.ndarray
    #: For each node, the index of the stored value that it has.
    sources: np.ndarray
    #: Where the ends of a periodic axis lie between its highest node and its lowest, the share
    #: that the lowest has in their value; else 0.
    mixing: float = 0.0

    @classmethod
    def of(cls, axis: Axis) -> "Segments":
        if axis.constant:
            shown, sources = _constant_segments(axis)
            mixing = 0.0
        else:
            shown, sources, mixing = _linear_segments(axis)
        return cls(axis, shown, axis.metric.forward(shown, shown), sources, mixing)

    @property
    def scale(self) -> Scale:
        """What the kernel places points by."""
        metric = self.axis.metric
        return Scale(self.measured, self.shown, metric.code, np.array(metric.limits, np.float64))

    @property
    def sizes(self) -> np.ndarray:
        """The segments' lengths in the measure's coordinate."""
        return np.abs(self.measured[:, 1] - self.measured[:, 0])

    @property
    def spread(self) -> int:
        """By how many powers of two the largest segment exceeds the smallest."""
        return spread_of(self.sizes)

    @property
    def halves(self) -> np.ndarray:
        """Half of each segment's size, in any unit, for `kernels.conditionals.Level`."""
        sizes = self.sizes
        sizes, _ = rescaled(sizes, float(sizes.max()), SIZE_LIMIT)
        padding = -len(sizes) % GROUP  # The kernel takes whole groups.
        return np.pad(sizes / 2, (0, padding))

    def at_nodes(self, values: np.ndarray, d: int, logarithmic: bool) -> np.ndarray:
        """Return stored `values` with one entry for each node along axis `d`, which is this one."""
        if np.array_equal(self.sources, np.arange(values.shape[d])):
            return values
        values = values.take(self.sources, axis=d)
        if not self.mixing:
            return values

        values = values.astype(np.float64, copy=False)
        lines = np.moveaxis(values, d, -1)  # A view, so what is written to it goes into `values`.
        ends = lines[..., [0, -1]]
        shares = np.array([self.mixing, 1 - self.mixing])
        if logarithmic:
            # It is the densities that are interpolated, and not their logarithms.
            mixed = log_sum(ends + logarithms(shares), (ends.ndim - 1,))
        else:
            mixed = (ends * shares).sum(axis=-1)
        lines[..., 0] = mixed
        lines[..., -1] = mixed
        return values

    def _turned_inside(self, x: np.ndarray) -> np.ndarray:
        """Return `x`, moved by whole turns where that brings it from outside the axis to inside."""
        turn = self.axis.full_turn
        if not turn:
            return x
        low = self.shown[0, 0]
        high = self.shown[-1, 1]
        with np.errstate(invalid="ignore"):  # An infinite coordinate has no remainder.
            turned = low + (x - low) % turn
            if self.axis.period:
                # Every place is on a periodic axis, whatever the rounding.
                turned = np.minimum(turned, high)
        outside = (x < low) | (x > high)
        return np.where(outside & (turned <= high), turned, x)

    def locate(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each coordinate's segment, its fraction of that, and whether it is inside.

        A coordinate outside every segment gets the top of the one below it, or else the bottom of
        the lowest. The fraction is taken in the measure's coordinate.
        """
        x = self._turned_inside(x)
        segments = np.maximum(self.shown[:, 0].searchsorted(x, "right") - 1, 0)
        ends = self.shown[segments]
        nearest = np.clip(x, ends[:, 0], ends[:, 1])

        start, stop = self.measured[segments].T
        way = self.axis.metric.forward(nearest[:, None], ends)[:, 0] - start
        length = np.where(start == stop, 1, stop - start)
        inside = nearest == x
        if self.axis.period and not self.axis.cell_centred:
            # Rounding may leave a crack after the segment that has come back from the top.
            inside = np.isfinite(x)
        return segments, np.clip(way / length, 0, 1), inside

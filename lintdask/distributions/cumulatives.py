"""A whole grid in memory, with the marginal on each leading set of its axes."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..domains.lattice.domain import Lattice
from ..errors import InputError
from ..fields.reading import ChunkValues
from ..ground.floats import VALUE_LIMIT, rescaled
from ..ground.scales import SAFE_SPREAD
from ..kernels.conditionals import (
    GROUP,
    LEAST_WAY,
    MOST_WAY,
    Level,
    Prefix,
    Work,
    accumulate_rows,
    cumulate_axis,
    invert_axis,
)
from ..kernels.elementary import below_peak, logarithms
from ..kernels.jit import frozen
from .segments import Segments

#: Cells along one axis may differ in size by so many powers of two.
_MOST_SPREAD = 1000


def _gathered(lattice: Lattice, chunks: ChunkValues, order: Sequence[int]) -> np.ndarray:
    """Return all the values of a grid, with its axes in some `order`."""
    first = chunks.load(0)
    values = np.empty([lattice.shape[d] for d in order], first.dtype)
    as_stored = values.transpose(np.argsort(order))
    as_stored[lattice.region(0)] = first
    for chunk in range(1, lattice.count):
        as_stored[lattice.region(chunk)] = chunks.load(chunk)
    return values


def _levels(values: np.ndarray, axes: Sequence[Segments], logarithmic: bool) -> Iterator[Level]:
    """Yield the level of the last axis first. The totals of its rows are the next one's values."""
    for axis in reversed(axes):
        rows = values.reshape(-1, len(axis.sources))
        shifts = np.empty(0)
        if logarithmic:  # Each row gets a unit of its own.
            rows, shifts = below_peak(rows, (1,))
        rows = frozen(rows)
        halves = axis.halves
        reach = 0 if axis.axis.constant else 1
        running = np.empty((len(rows), len(halves) // GROUP + 1))
        accumulate_rows(rows, reach, halves, running)
        yield Level(rows, reach, halves, running, shifts.ravel())
        totals = running[:, -1]
        values = logarithms(totals) + shifts.ravel() if logarithmic else totals


def _require_moderate(axis: Segments) -> None:
    if axis.spread > _MOST_SPREAD:
        name = axis.axis.name
        raise InputError(
            f"the cells along {name} differ in size by more than 300 decades, which is too much "
            f"for from_uniform and to_uniform. Use the logarithm of {name} as the coordinate, or "
            "draw with sample."
        )


class Cumulatives:
    """Maps between uniforms and places on a lattice's axes, which are taken in some `order`."""

    def __init__(self, lattice: Lattice, chunks: ChunkValues, order: Sequence[int]) -> None:
        self._axes = axes = [Segments.of(lattice.axes[d]) for d in order]
        for axis in axes:
            _require_moderate(axis)

        # A value times the sizes of its cell must not leave the range of floats.
        values = _gathered(lattice, chunks, order)
        logarithmic = chunks.logarithmic
        if not logarithmic and sum(axis.spread for axis in axes) > SAFE_SPREAD / 2:
            values = logarithms(values)
            logarithmic = True
        elif not logarithmic and values.itemsize == 8:
            values, _ = rescaled(values, float(values.max()), VALUE_LIMIT)

        for d, axis in enumerate(axes):
            values = axis.at_nodes(values, d, logarithmic)
        self._levels = list(_levels(values, axes, logarithmic))[::-1]
        self._scales = [axis.scale for axis in axes]
        #: For each level: how far the rows around a point lie after the first of them.
        self._steps = [np.zeros(1, np.int64)]
        for level in self._levels[:-1]:
            sides = np.arange(level.reach + 1)
            self._steps.append((self._steps[-1][:, None] * level.values.shape[1] + sides).ravel())
        self.nbytes = sum(level.values.nbytes + level.running.nbytes for level in self._levels)

    def _locate(self, d: int, x: np.ndarray, t: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """Return the segments of places on one axis. Write their ways, and mark those outside."""
        segments, t[:], inside = self._axes[d].locate(x)
        lost |= ~inside
        return segments

    def _walk_to(self, places: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Follow (g, m) places on the first axes, and write their ways to `t`.

        Return each point's first row in the next level, and whether it has left the grid.
        """
        rows = np.zeros(t.shape[1], np.int64)
        lost = np.zeros(t.shape[1], bool)
        for d in range(len(places)):
            segments = self._locate(d, places[d], t[d], lost)
            rows = rows * self._levels[d].values.shape[1] + segments
        return rows, lost

    def from_uniform(self, columns: np.ndarray, given: int) -> None:
        """Turn the uniforms in (k, m) `columns` into places. The `given` first rows hold places.

        A result is NaN where the density is zero at the given places.
        """
        k, m = columns.shape
        work = Work.new(k - 1)
        t = np.empty((k, m))
        segments = np.empty(m, np.int64)
        rows, lost = self._walk_to(columns[:given], t)
        for d in range(given, k):
            level = self._levels[d]
            prefix = Prefix(rows, self._steps[d], t[: d * level.reach])
            invert_axis(level, self._scales[d], prefix, work, segments, t[d], columns[d])
        if given:  # Otherwise every place was drawn where there is mass.
            columns[given:][lost | np.isnan(t[given:])] = np.nan

    def to_uniform(self, columns: np.ndarray, given: int) -> np.ndarray:
        """Return the (k - given, m) uniforms of the places in (k, m) `columns`.

        One is NaN where the density is zero at the places on the axes before it.
        """
        k, m = columns.shape
        out = np.empty((k - given, m))
        work = Work.new(k - 1)
        t = np.empty((k, m))
        rows, lost = self._walk_to(columns[:given], t)
        for d, u in enumerate(out, given):
            level = self._levels[d]
            prefix = Prefix(rows, self._steps[d], t[: d * level.reach])
            lost_before = lost.copy()
            segments = self._locate(d, columns[d], t[d], lost)
            cumulate_axis(level, prefix, segments, t[d], work, u)
            u[lost_before | np.isnan(t[d])] = np.nan
            np.clip(t[d], LEAST_WAY, MOST_WAY, out=t[d])
            rows = rows * level.values.shape[1] + segments
        return out

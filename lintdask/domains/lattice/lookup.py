"""The values of a chunked grid at any points, each chunk read as seldom as may be.

A point in the middle of a chunk needs that chunk alone. One at a seam needs the outermost values of
several, their *shells*. The arithmetic is the same for both, so the result does not depend on the
chunks.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ...ground.digests import digest
from ...ground.layout import Layout, region_shape
from ...kernels import interpolation
from ...kernels.interpolation import ELSEWHERE
from ...kernels.jit import frozen
from ...kernels.scratch import ROW, aligned
from .domain import Lattice
from .locator import Locator

#: Points, and corners of points at seams, that are worked on together.
_ROWS, _CORNERS = 2**16, 2**19
_SAMPLE = 32


class Chunks(Protocol):
    """The values of one grid."""

    #: The value outside the grid.
    missing: Any
    #: Whether the values are logarithms, whose exponentials are interpolated.
    logarithmic: bool

    def whole(self, chunk: int) -> Any: ...

    def shell(self, chunk: int) -> np.ndarray: ...


def shell_of(values: np.ndarray) -> np.ndarray:
    """Return a chunk's first and last face on each axis in turn, unless they are half of it."""
    if 4 * sum(values.size // length for length in values.shape) >= values.size:
        return values.reshape(-1)
    faces = (values[(slice(None),) * d + (end,)] for d in range(values.ndim) for end in (0, -1))
    return np.concatenate(list(faces), axis=None)


def sorted_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts some small natural numbers, and how often each is there."""
    counts, order = np.bincount(keys), np.empty(len(keys), np.int64)
    interpolation.sort_by_key(keys, np.cumsum(counts) - counts, order)
    return order, counts


def groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each of some integers, rising, with the positions at which it stands."""
    if not len(keys):
        return
    least = int(keys.min())
    order, counts = sorted_order(keys - least)
    ends = np.cumsum(counts)
    for key in np.flatnonzero(counts).tolist():
        yield key + least, order[ends[key] - counts[key] : ends[key]]


class Lookup:
    """The geometry of a lattice, which serves all grids that share it."""

    def __init__(self, lattice: Lattice, columns: Sequence[int]) -> None:
        """`columns` are those of the points that the lattice's axes stand for."""
        self.locators, self._columns = [Locator(axis) for axis in lattice.axes], tuple(columns)
        cuts = lattice.cuts
        self._counts = frozen(np.array([len(each) - 1 for each in cuts]))
        self._cuts = frozen(
            np.array([np.pad(c, (0, self._counts.max() + 1 - len(c)), "edge") for c in cuts])
        )
        self._reach = frozen(np.array([each.reach for each in self.locators]))
        self._wraps = frozen(np.array([bool(axis.period) for axis in lattice.axes]))
        self._constant, self._region = lattice.axes[0].constant, Layout(cuts).region
        #: Equal for two lookups that find the same.
        self.key = digest(
            self._columns,
            self._cuts,
            *(part for a in lattice.axes for part in (a.turn, a.units, *a.signature(0, a.size))),
        )

    def _locate(self, points: np.ndarray, as_drawn: bool = False) -> tuple[np.ndarray, np.ndarray]:
        low = np.empty((len(self._columns), len(points)), np.int64)
        t = np.empty(low.shape)
        for d, (locator, column) in enumerate(zip(self.locators, self._columns)):
            locator.locate(points, column, low[d], t[d], as_drawn and column < points.shape[1] - 1)
        return low, t

    def homes(self, points: np.ndarray) -> np.ndarray:
        """Return twice each point's chunk, plus one if it lies at a seam; or -1 outside."""
        found = np.empty(len(points), np.int64)
        for first in range(0, len(points), _ROWS):
            low, _ = self._locate(points[first : first + _ROWS])
            tables = frozen(self._cuts), frozen(self._counts), frozen(self._reach)
            interpolation.homes(low, *tables, found[first : first + _ROWS])
        return found

    def _blend(
        self, grid: Chunks, values: np.ndarray, flat: np.ndarray, steps: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        if self._constant:
            found = values.reshape(-1).take(flat, mode="clip")
            found[flat < 0] = grid.missing
            return found
        found, corners = np.empty(len(flat)), aligned(len(steps), ROW)
        flat_values, missing = frozen(values).reshape(-1), float(grid.missing)
        interpolation.blend(flat_values, flat, steps, t, grid.logarithmic, missing, corners, found)
        return found

    def _within(
        self,
        chunk: int,
        points: np.ndarray,
        rows: Any,
        grids: Sequence[Chunks],
        outs: Sequence[Any],
    ) -> np.ndarray:
        """Fill the `rows` of `outs` from one chunk, and return which points need another."""
        region, flat = self._region(chunk), np.empty(len(points), np.int64)
        origin, shape = np.array([span.start for span in region]), np.array(region_shape(region))
        low, t = self._locate(points, as_drawn=isinstance(rows, slice))
        elsewhere = interpolation.offsets(low, origin, shape, frozen(self._reach), flat)
        steps = np.zeros(1, np.int64)
        for d in range(len(shape)):
            steps = (steps[:, None] + [0, math.prod(shape[d + 1 :]) * self._reach[d]]).ravel()
        for grid, out in zip(grids, outs):
            out[rows] = self._blend(grid, grid.whole(chunk), flat, steps, t)
        return np.flatnonzero(flat == ELSEWHERE) if elsewhere else flat[:0]

    def _at_seams(
        self, points: np.ndarray, rows: np.ndarray, grids: Sequence[Chunks], outs: Sequence[Any]
    ) -> None:
        low, t = self._locate(points)
        steps, work = np.arange(2 ** len(low)), np.empty((2, len(low), 3), np.int64)
        chunks, places = np.empty((2, len(points), len(steps)), np.int64)
        tables = frozen(self._cuts), frozen(self._counts), frozen(self._wraps)
        interpolation.seam_corners(low, *tables, work, chunks, places)
        wanted = [(chunk, at, places.take(at)) for chunk, at in groups(chunks.ravel())]
        for grid, out in zip(grids, outs):
            corners = np.empty(chunks.size)
            for chunk, entries, own in wanted:
                corners[entries] = grid.shell(chunk).take(own)
            out[rows] = self._blend(grid, corners, np.arange(len(points)) * len(steps), steps, t)

    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        """Write the values of each of the `grids` at `points` into one of the `outs`."""
        left = [np.empty(0, np.int64)]
        # Drawn points come chunk by chunk, and need no sorting.
        for first in range(0, len(points), _ROWS):
            rows = slice(first, min(first + _ROWS, len(points)))
            sample = np.sort(self.homes(points[rows][:: -(-(rows.stop - first) // _SAMPLE)]))
            usual = int(sample[len(sample) // 2])
            if usual % 2 == 0 and 2 * np.count_nonzero(sample == usual) > len(sample):
                left.append(first + self._within(usual // 2, points[rows], rows, grids, outs))
            else:
                left.append(np.arange(first, rows.stop))
        others, seams = np.concatenate(left), [np.empty(0, np.int64)]
        some = points if len(others) == len(points) else points.take(others, axis=0)
        for home, at in groups(self.homes(some)):
            if home < 0:
                for grid, out in zip(grids, outs):
                    out[others[at]] = grid.missing
            elif home % 2:
                seams.append(others[at])
            else:
                for own in np.split(others[at], range(_ROWS, len(at), _ROWS)):
                    self._within(home // 2, points.take(own, axis=0), own, grids, outs)
        at_seams, most = np.concatenate(seams), _CORNERS >> len(self._columns)
        for first in range(0, len(at_seams), most):
            own = at_seams[first : first + most]
            self._at_seams(points.take(own, axis=0), own, grids, outs)

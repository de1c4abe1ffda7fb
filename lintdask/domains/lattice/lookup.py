"""The values of a chunked grid at any points, each chunk read as seldom as may be.

A point in the middle of a chunk needs that chunk alone. One at a seam needs the outermost values of
several, their *shells*. The arithmetic is the same for both, so the result does not depend on the
chunks.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ground.digests import digest
from ...ground.layout import Layout, region_shape
from ...ground.sorting import groups
from ...kernels import interpolation
from ...kernels.interpolation import ELSEWHERE, Work
from ...kernels.jit import frozen
from ...kernels.scratch import ROW, aligned
from ..lookup import Chunks, Extents, Lookup
from .axis import Axis
from .locator import Locator
from .reach import LatticeReach

#: Points that are worked on together; and corners of points at seams that are.
_ROWS = 2**16
_CORNERS = 2**19
#: So many of those points tell whether most lie in one chunk.
_TELLING = 32
#: Fewer points than this do not repay the compiling of a kernel that does all the steps at once.
_MANY = 2**15


def shell_of(values: np.ndarray) -> np.ndarray:
    """Return a chunk's first and last face on each axis in turn; all of it, if they are half."""
    in_faces = 2 * sum(values.size // length for length in values.shape)
    if 2 * in_faces >= values.size:
        return values.reshape(-1)
    faces = (values[(slice(None),) * d + (end,)] for d in range(values.ndim) for end in (0, -1))
    return np.concatenate(list(faces), axis=None)


def _mean_of_corners(
    grid: Chunks, line: np.ndarray, flat: np.ndarray, steps: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """Interpolate; see `LatticeLookup._blend`."""
    found = np.empty(len(flat))
    scratch = aligned(len(steps), ROW)
    missing = float(grid.missing)
    interpolation.blend(line, flat, steps, t, grid.logarithmic, missing, scratch, found)
    return found


def _go_the_short_way(
    grid: Chunks,
    line: np.ndarray,
    flat: np.ndarray,
    steps: np.ndarray,
    t: np.ndarray,
    found: np.ndarray,
) -> None:
    """Correct the angles that were `found` between corners on either side of their jump."""
    turn = grid.turn
    lowest = np.full(len(flat), np.nan)
    highest = np.full(len(flat), np.nan)
    for step in steps:
        corner = line.take(flat + step, mode="clip")
        lowest = np.fmin(lowest, corner)  # fmin and fmax pass over NaN.
        highest = np.fmax(highest, corner)
    rows = np.flatnonzero((flat >= 0) & np.isfinite(found) & (highest > lowest + turn / 2))
    if not len(rows):
        return

    corners = line[flat[rows, None] + steps].astype(np.float64)
    corners -= turn * np.round((corners - lowest[rows, None]) / turn)
    own_steps = np.arange(len(steps))
    firsts = np.arange(len(rows)) * len(steps)
    mean = _mean_of_corners(grid, frozen(corners.ravel()), firsts, own_steps, t[:, rows].copy())
    # Angles run from minus half a turn if any is negative, and otherwise from 0.
    start = np.where(lowest[rows] < 0, -turn / 2, 0.0)
    found[rows] = start + (mean - start) % turn


class _Home(NamedTuple):
    """Where a point's values are."""

    #: The chunk with its lowest corner; -1 outside the grid.
    chunk: int
    #: Whether it needs values from other chunks too.
    at_seam: bool

    @classmethod
    def of(cls, code: int) -> "_Home":
        """Unpack the one number that the kernel gives, so that points can be sorted by it."""
        chunk, seam = divmod(code, 2)
        return cls(chunk, at_seam=chunk >= 0 and seam == 1)


class LatticeLookup(Lookup):
    """Finds the cell of a point axis by axis."""

    def __init__(
        self, axes: Sequence[Axis], cuts: Sequence[np.ndarray], columns: Sequence[int]
    ) -> None:
        """Take the axes, the indices at which their chunks begin, and their columns of points."""
        self._locators = [Locator(axis) for axis in axes]
        self._columns = tuple(columns)
        self._layout = Layout(tuple(cuts))
        self._constant = axes[0].constant
        # The kernels take the cuts as one array, in which the shorter rows repeat their ends.
        longest = max(map(len, cuts))
        padded = [np.pad(each, (0, longest - len(each)), "edge") for each in cuts]
        self._cuts = frozen(np.array(padded))
        self._counts = frozen(np.array(self._layout.shape))
        self._reach = frozen(np.array([each.reach for each in self._locators]))
        self._wraps = frozen(np.array([bool(axis.period) for axis in axes]))
        signatures = (
            part for axis in axes for part in (axis.turn, axis.units, *axis.signature(0, axis.size))
        )
        self.key = digest(self._columns, self._cuts, *signatures)

    def reach(self, extents: Callable[[], Extents]) -> LatticeReach:
        chunks, ends = extents()
        return LatticeReach(self._locators, self._layout, Extents(chunks, ends[:, self._columns]))

    def chunks_of(self, points: np.ndarray) -> np.ndarray:
        return self._home_codes(points) // 2

    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        rest = np.concatenate([np.empty(0, np.int64), *self._fill_in_order(points, grids, outs)])
        at_seams = self._fill_by_chunk(points, rest, grids, outs)
        most = _CORNERS >> len(self._columns)
        for first in range(0, len(at_seams), most):
            rows = at_seams[first : first + most]
            self._fill_at_seams(points.take(rows, axis=0), rows, grids, outs)

    def _fill_in_order(
        self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]
    ) -> Iterator[np.ndarray]:
        """Fill the runs of points that lie mostly in one chunk, and yield the rows that are left.

        Drawn points come chunk by chunk, so this spares them a sorting.
        """
        for first in range(0, len(points), _ROWS):
            rows = slice(first, min(first + _ROWS, len(points)))
            chunk = self._usual_chunk(points[rows])
            if chunk is None:
                yield np.arange(rows.start, rows.stop)
            else:
                yield first + self._fill_within(chunk, points[rows], rows, grids, outs)

    def _usual_chunk(self, points: np.ndarray) -> int | None:
        """Return the chunk in whose middle most of some points seem to lie, if there is one."""
        codes = np.sort(self._home_codes(points[:: math.ceil(len(points) / _TELLING)]))
        median = int(codes[len(codes) // 2])
        home = _Home.of(median)
        is_usual = 2 * np.count_nonzero(codes == median) > len(codes)
        return home.chunk if is_usual and home.chunk >= 0 and not home.at_seam else None

    def _fill_by_chunk(
        self,
        points: np.ndarray,
        rows: np.ndarray,
        grids: Sequence[Chunks],
        outs: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Fill some rising `rows` one chunk after another, and return those that lie at seams."""
        some = points if len(rows) == len(points) else points.take(rows, axis=0)
        at_seams = [np.empty(0, np.int64)]
        for code, positions in groups(self._home_codes(some)):
            home = _Home.of(code)
            own = rows[positions]
            if home.chunk < 0:
                for grid, out in zip(grids, outs):
                    out[own] = grid.missing
            elif home.at_seam:
                at_seams.append(own)
            else:
                for part in np.split(own, range(_ROWS, len(own), _ROWS)):
                    self._fill_within(home.chunk, points.take(part, axis=0), part, grids, outs)
        return np.concatenate(at_seams)

    def _locate(self, points: np.ndarray, as_drawn: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return (k, m) twice: the index before each point, and its way on to the next."""
        low = np.empty((len(self._columns), len(points)), np.int64)
        t = np.empty(low.shape)
        for d, (locator, column) in enumerate(zip(self._locators, self._columns)):
            # Drawn points stay in one cell for a while, on all axes but the last.
            in_runs = as_drawn and column < points.shape[1] - 1
            locator.locate(points, column, low[d], t[d], in_runs)
        return low, t

    def _home_codes(self, points: np.ndarray) -> np.ndarray:
        """Return for each point the number that `_Home.of` unpacks."""
        codes = np.empty(len(points), np.int64)
        chunking = (frozen(self._cuts), frozen(self._counts), frozen(self._reach))
        for first in range(0, len(points), _ROWS):
            rows = slice(first, first + _ROWS)
            low, _ = self._locate(points[rows])
            interpolation.homes(low, *chunking, codes[rows])
        return codes

    def _blend(
        self, grid: Chunks, values: np.ndarray, flat: np.ndarray, steps: np.ndarray, t: np.ndarray
    ) -> np.ndarray:
        """Return the mean of each point's corners, which lie `steps` after its place in `flat`."""
        if self._constant:
            found = values.reshape(-1).take(flat, mode="clip")
            found[flat < 0] = grid.missing
            return found
        line = frozen(values).reshape(-1)
        found = _mean_of_corners(grid, line, flat, steps, t)
        if grid.turn:
            _go_the_short_way(grid, line, flat, steps, t, found)
        return found

    def _corner_steps(self, shape: np.ndarray) -> np.ndarray:
        """Return how far each corner of a cell lies after its lowest, in an array of `shape`."""
        steps = np.zeros(1, np.int64)
        for d in range(len(shape)):
            stride = math.prod(shape[d + 1 :]) * self._reach[d]
            steps = (steps[:, None] + [0, stride]).ravel()
        return steps

    def _fill_within(
        self,
        chunk: int,
        points: np.ndarray,
        rows: slice | np.ndarray,
        grids: Sequence[Chunks],
        outs: Sequence[Any],
    ) -> np.ndarray:
        """Fill the `rows` of `outs` from one chunk, and return which points need another."""
        region = self._layout.region(chunk)
        origin = np.array([span.start for span in region])
        shape = np.array(region_shape(region))
        steps = self._corner_steps(shape)
        flat = np.empty(len(points), np.int64)
        as_drawn = isinstance(rows, slice)
        if as_drawn and len(points) >= _MANY and self._needs_only_kernels(grids):
            box = np.array([origin, shape, self._reach])
            outs[0][rows], some_elsewhere = self._at_once(grids[0], chunk, points, box, steps, flat)
        else:
            low, t = self._locate(points, as_drawn)
            some_elsewhere = interpolation.offsets(low, origin, shape, self._reach.copy(), flat)
            for grid, out in zip(grids, outs):
                out[rows] = self._blend(grid, grid.whole(chunk), flat, steps, t)
        return np.flatnonzero(flat == ELSEWHERE) if some_elsewhere else flat[:0]

    def _needs_only_kernels(self, grids: Sequence[Chunks]) -> bool:
        """Return whether nothing comes between the kernels, and no other grid needs the places."""
        is_plain = all(each.is_plain for each in self._locators)
        return is_plain and not self._constant and len(grids) == 1 and not grids[0].turn

    def _at_once(
        self,
        grid: Chunks,
        chunk: int,
        points: np.ndarray,
        box: np.ndarray,
        steps: np.ndarray,
        flat: np.ndarray,
    ) -> tuple[np.ndarray, int]:
        """Return the values and the result of `interpolation.interpolate_within`."""
        k = len(self._columns)
        work = Work(aligned(k, ROW, dtype=np.int64), aligned(k, ROW), aligned(len(steps), ROW))
        found = np.empty(len(points))
        elsewhere = interpolation.interpolate_within(
            frozen(points),
            np.array(self._columns),
            tuple(each.bins for each in self._locators),
            box,
            frozen(grid.whole(chunk)).reshape(-1),
            steps,
            grid.logarithmic,
            float(grid.missing),
            work,
            flat,
            found,
        )
        return found, elsewhere

    def _fill_at_seams(
        self, points: np.ndarray, rows: np.ndarray, grids: Sequence[Chunks], outs: Sequence[Any]
    ) -> None:
        """Fill the `rows` of `outs` from corners that are gathered from the chunks' shells."""
        low, t = self._locate(points)
        steps = np.arange(2 ** len(low))
        # For each corner of each point: its chunk, and its place in that chunk's shell.
        chunks, places = np.empty((2, len(points), len(steps)), np.int64)
        chunking = (frozen(self._cuts), frozen(self._counts), frozen(self._wraps))
        scratch = np.empty((2, len(low), 3), np.int64)
        interpolation.seam_corners(low, *chunking, scratch, chunks, places)
        wanted = [(chunk, at, places.take(at)) for chunk, at in groups(chunks.ravel())]
        firsts = np.arange(len(points)) * len(steps)
        for grid, out in zip(grids, outs):
            corners = np.empty(chunks.size)
            for chunk, entries, own in wanted:
                corners[entries] = grid.shell(chunk).take(own)
            out[rows] = self._blend(grid, corners, firsts, steps, t)

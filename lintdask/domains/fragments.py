"""Some cells of a chunk, or parts of them, as a chunk of their own.

Within a part of a cell the density is still multilinear. So cutting a cell changes no distribution,
and dropping a part in which no point is wanted changes none among the points that are kept.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..ground.floats import row_sums, running_total
from ..ground.values import Summary
from ..kernels.box_points import draw_from_boxes
from ..kernels.coordinates import Frame
from ..kernels.jit import frozen
from ..kernels.lattice import BELOW_ONE
from ..kernels.rounding import rounded
from ..kernels.scratch import new_scratch
from .chunk import Batch, LoadedChunk, Rounding
from .lattice.measures import Measure, measure_named, precise_for
from .wanted import Wanted

#: The most memory that the fragments of one chunk take.
_MOST_BYTES = 2**24
#: Cutting ends once this share of the mass is in fragments that seem to be wanted throughout.
_GOOD_SHARE = 0.5
#: It also ends after so many cuts, and this many more for each fragment that it began with.
_MOST_CUTS = 2**17
_CUTS_FOR_EACH = 32
#: However few a round makes, it takes as long as so many.
_CUTS_FOR_A_ROUND = 256
#: A fragment is not worth cutting yet if it has less than this part of the heaviest one's mass.
_LIGHT = 1 / 64
#: Where a fragment is tried, along its diagonal. Not in the middle, where users put small regions.
_TRIED_AT = (0.2113, 0.7457)
#: A side that spans fewer floats than this is not cut.
_FEWEST_FLOATS = 128


def most_fragments(k: int) -> int:
    """Return how many fragments with `k` axes a chunk may be narrowed to."""
    numbers = 2**k + 4 * k + 2  # Its corners, its ends in two coordinates, its origin and its mass.
    return _MOST_BYTES // (8 * numbers)


class Ruler(NamedTuple):
    """How one axis is measured."""

    measure: Measure = measure_named("linear")
    bounds: tuple[float, float] = (-math.inf, math.inf)
    #: If it is not 0, what lies above the `bounds` belongs so much lower.
    period: float = 0.0

    def measure_for(self, cells: np.ndarray) -> Measure:
        """Return the measure in a form that keeps the sizes of (m, 2) cells."""
        return precise_for(self.measure, cells, self.bounds)


class Fragments(NamedTuple):
    """Boxes that each lie within one cell."""

    #: (m, k, 2): their two ends on each axis, rising or falling.
    spans: np.ndarray
    #: (m, 2^k): the mass that goes with each corner, in C order.
    corners: np.ndarray
    #: (m,): a number for the cell of each.
    origins: np.ndarray

    def take(self, rows: np.ndarray) -> "Fragments":
        return Fragments(*(array[rows] for array in self))

    def joined(self, others: "Fragments") -> "Fragments":
        return Fragments(*map(np.concatenate, zip(self, others)))

    def masses(self) -> np.ndarray:
        return row_sums(self.corners)

    def with_unit_axes(self, count: int) -> "Fragments":
        """Return them with further axes from 0 to 1, along which the density is flat."""
        unit = np.tile([0.0, 1.0], (len(self.spans), count, 1))
        corners = self.corners.repeat(2**count, axis=1) / 2**count
        return Fragments(np.concatenate([self.spans, unit], axis=1), corners, self.origins)

    def halved(self, axis: int, ruler: Ruler) -> "Fragments":
        """Return all their first halves along an axis, and then all the second."""
        cells = self.spans[:, axis]
        middles = (cells[:, 0] + cells[:, 1]) / 2
        places = np.column_stack([cells, middles])
        start, stop, at = ruler.measure_for(cells).forward(places, cells).T
        # The first half's share of the size, which is also how far the density has got by then.
        t = np.divide(at - start, stop - start, out=np.full(len(cells), 0.5), where=start != stop)
        t = np.clip(t, 0.0, 1.0)[:, None, None]

        after = 2 ** (self.spans.shape[1] - 1 - axis)
        faces = self.corners.reshape(len(cells), 2**axis, 2, after)
        near = faces[:, :, 0]
        far = faces[:, :, 1]
        between = near * (1 - t) + far * t
        first = np.stack([near * t, between * t], axis=2)
        second = np.stack([between * (1 - t), far * (1 - t)], axis=2)
        corners = np.concatenate([first, second]).reshape(2 * len(cells), self.corners.shape[1])

        spans = np.concatenate([self.spans, self.spans])
        spans[: len(cells), axis, 1] = middles
        spans[len(cells) :, axis, 0] = middles
        return Fragments(spans, corners, np.tile(self.origins, 2))


def _are_worth_keeping(fragments: Fragments, wanted: Wanted) -> np.ndarray:
    """Return which have mass, and may hold a place that is wanted."""
    worth = fragments.masses() > 0
    worth[worth] = wanted.may_meet(np.sort(fragments.spans[worth], axis=2))
    return worth


def _seem_wanted(fragments: Fragments, wanted: Wanted) -> np.ndarray:
    start, stop = fragments.spans.transpose(2, 0, 1)
    found = np.ones(len(start), bool)
    for fraction in _TRIED_AT:
        rows = np.flatnonzero(found)
        if len(rows):
            found[rows] = wanted.holds(start[rows] + fraction * (stop[rows] - start[rows]))
    return found


def _can_cut(cells: np.ndarray, single: bool) -> np.ndarray:
    """Return which of some (..., 2) sides are long enough."""
    size = np.abs(cells).max(axis=-1).astype(np.float32 if single else np.float64)
    return np.abs(cells[..., 1] - cells[..., 0]) > _FEWEST_FLOATS * np.spacing(size)


def _trimmed(
    fragments: Fragments, axis: int, ruler: Ruler, wanted: Wanted
) -> tuple[Fragments, Fragments]:
    """Return what is left of those that lose a half along an axis; and the others, whole."""
    long = _can_cut(fragments.spans[:, axis], wanted.single)
    halves = fragments.take(long).halved(axis, ruler)
    worth = _are_worth_keeping(halves, wanted)
    loses_half = ~worth.reshape(2, -1).all(axis=0)
    stays_whole = ~long
    stays_whole[long] = ~loses_half
    return halves.take(worth & np.tile(loses_half, 2)), fragments.take(stays_whole)


def _cut(fragments: Fragments, rulers: Sequence[Ruler], wanted: Wanted) -> Fragments:
    """Make some fragments smaller, and drop the parts that are not worth keeping."""
    # Where one axis will do, the others are not cut. Otherwise a thin strip, or a cap on a pole,
    # would fall into ever more fragments along its length.
    smaller = fragments.take(np.empty(0, np.int64))
    for axis in wanted.divisible:
        trimmed, fragments = _trimmed(fragments, axis, rulers[axis], wanted)
        smaller = smaller.joined(trimmed)
    for axis in wanted.divisible:
        long = _can_cut(fragments.spans[:, axis], wanted.single)
        fragments = fragments.take(~long).joined(fragments.take(long).halved(axis, rulers[axis]))
    return smaller.joined(fragments.take(_are_worth_keeping(fragments, wanted)))


def _next_to_cut(fragments: Fragments, settled: np.ndarray, wanted: Wanted) -> np.ndarray:
    """Return which fragments to cut, of those not `settled`; none if that would gain little."""
    masses = fragments.masses()
    chosen = np.zeros(len(masses), bool)
    if math.fsum(masses[settled]) >= _GOOD_SHARE * math.fsum(masses):
        return chosen
    long = _can_cut(fragments.spans[:, wanted.divisible], wanted.single).any(axis=1)
    masses[settled | ~long] = 0
    heavy = np.flatnonzero(masses > _LIGHT * masses.max())
    free = most_fragments(fragments.spans.shape[1]) - len(masses)
    room = max(free, 0) >> len(wanted.divisible)
    chosen[heavy[np.argsort(-masses[heavy], kind="stable")[:room]]] = True
    return chosen


def closed_in(cells: Fragments, rulers: Sequence[Ruler], wanted: Wanted) -> Fragments:
    """Cut cells and drop parts of them, until much of the mass that is left is wanted.

    A cell is cut only if a place in it is not wanted. So a whole one keeps its rounded count.
    """
    fragments = cells.take(_are_worth_keeping(cells, wanted))
    settled = _seem_wanted(fragments, wanted)
    allowance = _MOST_CUTS + _CUTS_FOR_EACH * len(settled)
    while allowance > 0 and (chosen := _next_to_cut(fragments, settled, wanted)).any():
        made = _cut(fragments.take(chosen), rulers, wanted)
        allowance -= int(chosen.sum()) + _CUTS_FOR_A_ROUND
        fragments = fragments.take(~chosen).joined(made)
        settled = np.append(settled[~chosen], _seem_wanted(made, wanted))
    # In the order of their cells, a field is read one chunk after another.
    return fragments.take(np.argsort(fragments.origins, kind="stable"))


class FragmentChunk(LoadedChunk):
    """Draws from fragments, as from loose boxes."""

    kind = "the parts of cells"

    def __init__(self, fragments: Fragments, rulers: Sequence[Ruler], whole: Summary) -> None:
        """`whole` is the summary of the chunk that they are parts of."""
        self._corners = frozen(np.ascontiguousarray(fragments.corners))
        self._origins = fragments.origins
        self._masses = fragments.masses()
        self._running = running_total(self._masses)
        self.summary = whole._replace(mass=float(self._running[-1]))

        self._by_axis = np.ascontiguousarray(fragments.spans.transpose(1, 0, 2))
        measures = [ruler.measure_for(cells) for ruler, cells in zip(rulers, self._by_axis)]
        measured = [each.forward(cells, cells) for each, cells in zip(measures, self._by_axis)]
        self._measured = np.concatenate(measured)
        self._frame = Frame(
            measured=self._measured,
            shown=self._by_axis.reshape(-1, 2),
            measure=np.array([each.code for each in measures], np.int64),
            limits=np.array([each.limits for each in measures]),
            wrap=np.array([(r.bounds[0], r.period) if r.period else (0.0, 0.0) for r in rulers]),
        )
        self._last_rounded: tuple[Rounding, np.ndarray] | None = None

    def _draw_batch(self, running: np.ndarray, batch: Batch, out: np.ndarray) -> None:
        u, skip, size = batch
        scratch = new_scratch(len(self._by_axis))
        draw_from_boxes(self._corners, self._frame, running, u, skip, scratch, out[:size])

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        for batch in batches:
            self._draw_batch(self._running, batch, out)
            out = out[batch.size :]

    def _rounded_ends(self, rounding: Rounding) -> np.ndarray:
        """Return where the points of each fragment end. The last result is kept."""
        found = self._last_rounded
        if found is None or found[0] != rounding:
            expected = self._masses * (rounding.expected / self.summary.mass)
            found = (rounding, np.cumsum(rounded(expected, rounding.points, rounding.keys[0])))
            self._last_rounded = found
        return found[1]

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        ends = self._rounded_ends(rounding)
        # The kernel picks by mass. With equal masses, a fraction can name any fragment outright.
        equal = np.arange(len(ends) + 1.0)
        for u, skip, size in batches:
            picked = ends.searchsorted(np.arange(begin, begin + size), "right")
            numbers = u[:, skip : skip + size].copy()
            numbers[0] = (picked + 0.5) / len(ends)
            self._draw_batch(equal, Batch(numbers, 0, size), out)
            begin += size
            out = out[size:]

    def origins(self, batches: Iterable[Batch], out: np.ndarray) -> None:
        for u, skip, size in batches:
            targets = np.minimum(u[0, skip : skip + size], BELOW_ONE) * self._running[-1]
            out[:size] = self._origins[self._running[1:-1].searchsorted(targets, "right")]
            out = out[size:]

    def running_masses(self) -> np.ndarray:
        return self._running

    def extremes(self) -> np.ndarray:
        lowest = self._by_axis.min(axis=(1, 2))
        return np.column_stack([lowest, self._by_axis.max(axis=(1, 2))])

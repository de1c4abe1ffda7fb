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
from ..kernels.coordinates import Frame, measures_of
from ..kernels.jit import frozen
from ..kernels.lattice import BELOW_ONE
from ..kernels.rounding import rounded
from ..kernels.scratch import new_scratch
from .chunk import Batch, LoadedChunk, Narrowed, Rounding
from .lattice.measures import Measure, measure_named, precise_for
from .wanted import ALL, NONE, SOME, Wanted

#: The most memory that the fragments of one chunk take.
_MOST_BYTES = 2**24
#: A fragment on the border is cut if it expects more points than this, whose tests cost as much.
_POINTS_FOR_A_CUT = 512
#: If the points are not counted, cutting ends once this share of the mass seems to be wanted.
_GOOD_SHARE = 0.5
#: Cutting also ends after so many cuts, and this many more for each fragment that it began with.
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
    #: (m,): how much of each the mask keeps; see `domains.wanted`.
    covers: np.ndarray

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
        return self._replace(spans=np.concatenate([self.spans, unit], axis=1), corners=corners)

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
        return Fragments(spans, corners, np.tile(self.origins, 2), np.tile(self.covers, 2))


def _judged(fragments: Fragments, wanted: Wanted) -> Fragments:
    """Return them with their own covers. That of one without mass is `NONE`."""
    covers = np.full(len(fragments.covers), NONE)
    rows = np.flatnonzero(fragments.masses() > 0)
    if len(rows):
        covers[rows] = wanted.cover(np.sort(fragments.spans[rows], axis=2))
    return fragments._replace(covers=covers)


def _are_settled(fragments: Fragments, wanted: Wanted) -> np.ndarray:
    """Return which need no cut: those inside, or if that will do, those that seem to be."""
    if wanted.points is not None:
        return fragments.covers == ALL
    start, stop = fragments.spans.transpose(2, 0, 1)
    found = np.ones(len(start), bool)
    for fraction in _TRIED_AT:
        rows = np.flatnonzero(found & (fragments.covers == SOME))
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
    """Return the halves of those of which one half is off the border; and the others, whole."""
    long = _can_cut(fragments.spans[:, axis], wanted.single)
    halves = _judged(fragments.take(long).halved(axis, ruler), wanted)
    gains = (halves.covers != SOME).reshape(2, -1).any(axis=0)
    stays_whole = ~long
    stays_whole[long] = ~gains
    return halves.take(np.tile(gains, 2)), fragments.take(stays_whole)


def _cut(fragments: Fragments, rulers: Sequence[Ruler], wanted: Wanted) -> Fragments:
    """Make some fragments smaller, and drop the parts that are not wanted."""
    # Where one axis will do, the others are not cut. Otherwise a thin strip, or a cap on a pole,
    # would fall into ever more fragments along its length.
    smaller = fragments.take(np.empty(0, np.int64))
    for axis in wanted.divisible:
        trimmed, fragments = _trimmed(fragments, axis, rulers[axis], wanted)
        smaller = smaller.joined(trimmed)
    for axis in wanted.divisible:
        long = _can_cut(fragments.spans[:, axis], wanted.single)
        fragments = fragments.take(~long).joined(fragments.take(long).halved(axis, rulers[axis]))
    smaller = smaller.joined(_judged(fragments, wanted))
    return smaller.take(smaller.covers != NONE)


def _next_to_cut(
    fragments: Fragments, settled: np.ndarray, inner_mass: float, wanted: Wanted
) -> np.ndarray:
    """Return which fragments to cut; none if that would gain little.

    Those that are `settled` are taken to be wanted throughout, as is a further `inner_mass`.
    """
    masses = fragments.masses()
    total = inner_mass + math.fsum(masses)
    if wanted.points is None and inner_mass + math.fsum(masses[settled]) >= _GOOD_SHARE * total:
        return np.zeros(len(masses), bool)
    long = _can_cut(fragments.spans[:, wanted.divisible], wanted.single).any(axis=1)
    masses[settled | ~long] = 0

    if wanted.points is None:
        worth = masses > _LIGHT * masses.max()
    else:
        worth = masses * wanted.points > _POINTS_FOR_A_CUT * total
    heavy = np.flatnonzero(worth)
    free = most_fragments(fragments.spans.shape[1]) - len(masses)
    room = max(free, 0) >> len(wanted.divisible)
    chosen = np.zeros(len(masses), bool)
    chosen[heavy[np.argsort(-masses[heavy], kind="stable")[:room]]] = True
    return chosen


def closed_in(
    cells: Fragments,
    rulers: Sequence[Ruler],
    wanted: Wanted,
    whole: Summary,
    inner_values: LoadedChunk | None = None,
) -> Narrowed:
    """Cut the cells on a border, and drop parts of them, until few points are lost or tested.

    They are of the chunk with the summary `whole`, of which `inner_values` is set apart already.
    If `wanted.points` is None, a cell is cut only if a place in it is not wanted. So a whole one
    keeps its rounded count.
    """
    inner_mass = 0.0 if inner_values is None else inner_values.summary.mass
    fragments = cells.take((cells.covers != NONE) & (cells.masses() > 0))
    settled = _are_settled(fragments, wanted)
    allowance = _MOST_CUTS + _CUTS_FOR_EACH * len(settled)
    while allowance > 0 and (chosen := _next_to_cut(fragments, settled, inner_mass, wanted)).any():
        made = _cut(fragments.take(chosen), rulers, wanted)
        allowance -= int(chosen.sum()) + _CUTS_FOR_A_ROUND
        fragments = fragments.take(~chosen).joined(made)
        settled = np.append(settled[~chosen], _are_settled(made, wanted))
    # In the order of their cells, a field is read one chunk after another.
    fragments = fragments.take(np.argsort(fragments.origins, kind="stable"))

    def those_with(cover: np.int8) -> FragmentChunk | None:
        own = fragments.take(fragments.covers == cover)
        return FragmentChunk(own, rulers, whole) if len(own.covers) else None

    return Narrowed(those_with(SOME), those_with(ALL), inner_values)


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
            measure=measures_of([each.code for each in measures]),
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

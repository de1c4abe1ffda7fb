"""One chunk of a rectilinear grid, in memory."""

import copy
import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...ground.floats import running_total
from ...ground.layout import Region
from ...ground.scales import SAFE_SPREAD, may_have_underflowed, products
from ...ground.values import Rules
from ...kernels.coordinates import Frame, measures_of
from ...kernels.elementary import natural_log
from ...kernels.jit import frozen
from ...kernels.lattice import Cells, Walk, draw_from_cells, draw_from_vertices, tile_sums
from ...kernels.rounding import SLACK, draw_in_cells, pick_cells, rounded
from ...kernels.scratch import TILE, new_scratch
from ..chunk import Batch, LoadedChunk, Narrowed, Rounding
from ..fragments import Fragments, Ruler
from ..moments import Moments
from ..wanted import SOME, Wanted
from .axis import Axis, Window
from .binning import bin_values
from .narrowing import narrowed
from .tents import Mixture, tents

#: Up to this many dimensions, plain draws use inversion; above it the O(k) kernel is faster.
INVERSION_LIMIT = 3


def along(vector: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    """Return `vector` shaped so that it broadcasts along one of `ndim` axes."""
    return vector.reshape(-1, *[1] * (ndim - 1 - axis))


class _RoundedTiles(NamedTuple):
    """How one rounding shares a chunk's points out over its tiles."""

    rounding: Rounding
    #: For each tile, the points that a unit of its sum expects.
    scales: np.ndarray
    #: The first point of each tile, and then the number of points.
    starts: np.ndarray


class LatticeChunk(LoadedChunk):
    """A chunk's own vertices, with zeros in place of its neighbours'.

    The interpolant is linear in the values, so the chunks' densities add up to the grid's.
    """

    kind = "grid"

    def __init__(
        self,
        axes: Sequence[Axis],
        region: Region,
        rules: Rules,
        factor: np.ndarray | float,
        raw: np.ndarray,
        by_vertex: bool = False,
    ) -> None:
        """Take the `raw` values in a `region`, and the `factor` that makes a density of them.

        With `by_vertex`, the first of a point's numbers picks a vertex, and never a cell.
        """
        self._axes = axes
        self._by_vertex = by_vertex
        self._windows = self._windows_in(region, scaled=True)
        #: What the values are multiplied by along each axis, to give the vertices' masses.
        self._weights = [window.weights for window in self._windows]
        #: Whether the values are those masses already; see `ground.scales`.
        self._weighed = False
        self._walks: dict[bool, Walk] = {}
        self._rounded: _RoundedTiles | None = None

        self._values, summary = rules.clean(raw)
        shift = summary.shift
        if isinstance(factor, np.ndarray):
            self._values = self._values * factor
        elif factor != 1:
            shift += natural_log(factor)
        mass = self._add_up()

        if self._may_have_underflowed(mass):
            self._windows = self._windows_in(region, scaled=False)
            sizes = [self._along(d, window.weights) for d, window in enumerate(self._windows)]
            self._values, shift = products(rules, raw, [*sizes, np.asarray(factor)])
            self._weights = [np.ones(length) for length in raw.shape]
            self._weighed = True
            mass = self._add_up()

        shift += math.fsum(window.log_unit for window in self._windows)
        self.summary = summary._replace(mass=mass, shift=shift)

    def __getstate__(self) -> dict[str, object]:
        # What the kernels take is made again, as it might arrive read-only, and Numba would then
        # compile other kernels for it.
        state: dict[str, object] = vars(self) | {"_walks": {}}
        state.pop("_cells", None)
        state.pop("_frame", None)
        return state

    def _windows_in(self, region: Region, scaled: bool) -> list[Window]:
        spans = zip(self._axes, region)
        return [axis.window(span.start, span.stop, scaled) for axis, span in spans]

    def _along(self, axis: int, vector: np.ndarray) -> np.ndarray:
        return along(vector, axis, len(self._axes))

    @property
    def _rows(self) -> np.ndarray:
        """The values as the kernels take them: a row for each line along the last axis."""
        return frozen(self._values).reshape(-1, self._values.shape[-1])

    def _add_up(self) -> float:
        """Sum the values in tiles, and return the chunk's mass."""
        sums = tile_sums(self._rows, self._weights[-1])
        #: For each tile, its values times their weights along the last axis.
        self._tiles = sums.reshape(*self._values.shape[:-1], -1)
        masses = self._tiles
        for d, weights in enumerate(self._weights[:-1]):
            masses = masses * self._along(d, weights)
        #: For each tile, the mass of its vertices.
        self._vertex_masses = masses
        return float(running_total(masses)[-1])

    def _may_have_underflowed(self, mass: float) -> bool:
        if sum(window.spread for window in self._windows) <= SAFE_SPREAD:
            return False
        largest = (each.max() for each in self._weights)
        return may_have_underflowed(mass, self._values.max(), *largest)

    def _cell_masses(self) -> np.ndarray:
        """Return the mass of each tile of the cells that lie between the rows of vertices."""
        masses = self._tiles
        for d, window in enumerate(self._windows[:-1]):
            own = masses.swapaxes(0, d)
            # Beyond an end of the chunk the values are zero, or level at the grid's own edge.
            padded = np.concatenate([own[:1] * window.flat[0], own, own[-1:] * window.flat[1]])
            masses = (padded[:-1] + padded[1:]).swapaxes(0, d) * self._along(d, window.widths)
        return masses

    @cached_property
    def _cells(self) -> Cells:
        windows = self._windows
        constant = self._axes[0].constant
        # Between n vertices and beyond them lie n + 1 cells. A zero makes both lists equally long.
        padding = [] if constant else [np.zeros(1)]
        before = None
        if self._steps_from_vertices(quasi=False) and not constant:
            before = _joined([part for window in windows for part in (window.before, *padding)])
        return Cells(
            shape=np.array(self._values.shape, np.int64),
            first=np.cumsum([0] + [len(window.widths) for window in windows], dtype=np.int64),
            widths=_joined([window.widths for window in windows]),
            weights=_joined([part for weights in self._weights for part in (weights, *padding)]),
            before=before,
            flat=np.array([window.flat for window in windows]),
        )

    @cached_property
    def _frame(self) -> Frame:
        axes = self._axes
        return Frame(
            measured=_joined([window.measured for window in self._windows]),
            shown=_joined([window.shown for window in self._windows]),
            measure=measures_of([axis.metric.code for axis in axes]),
            limits=np.array([axis.metric.limits for axis in axes]),
            wrap=np.array([(a.bounds[0], a.period) if a.period else (0.0, 0.0) for a in axes]),
        )

    def _steps_from_vertices(self, quasi: bool) -> bool:
        """Return whether a point picks a vertex and steps away from it, or else picks a cell."""
        if self._axes[0].constant or self._weighed or self._by_vertex:
            return True
        # Quasi-random points need inversion, which keeps neighbouring numbers together.
        return len(self._axes) > INVERSION_LIMIT and not quasi

    def _walk(self, quasi: bool) -> Walk:
        if quasi not in self._walks:
            by_vertex = self._steps_from_vertices(quasi)
            masses = self._vertex_masses if by_vertex else self._cell_masses()
            self._walks[quasi] = _walk_through(masses, winding=quasi)
        return self._walks[quasi]

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        given = (self._rows, self._cells, self._frame, self._walk(quasi))
        scratch = new_scratch(len(self._axes))
        by_vertex = self._steps_from_vertices(quasi)
        for u, skip, size in batches:
            if by_vertex:
                draw_from_vertices(*given, u, skip, scratch, out[:size])
            else:
                draw_from_cells(*given, u, skip, scratch, out[:size])
            out = out[size:]

    def running_masses(self) -> np.ndarray:
        return self._walk(quasi=True).running

    def extremes(self) -> np.ndarray:
        ends = []
        for axis, window in zip(self._axes, self._windows):
            # A cell that wraps has points at both ends of the axis.
            wraps = window.shown.max() > axis.bounds[1]
            ends.append(axis.bounds if wraps else (window.shown.min(), window.shown.max()))
        return np.array(ends)

    def _rounded_tiles(self, rounding: Rounding) -> _RoundedTiles:
        """Share the points out over the tiles. The last result is kept for the next block."""
        found = self._rounded
        if found is None or found.rounding != rounding:
            scales = np.full(self._tiles.shape, rounding.expected / self.summary.mass)
            for d, weights in enumerate(self._weights[:-1]):
                scales *= self._along(d, weights)
            counts = rounded(self._tiles * scales, rounding.points, rounding.keys[0])
            starts = np.append(0, np.cumsum(counts))
            found = _RoundedTiles(rounding, frozen(scales.ravel()), frozen(starts))
            self._rounded = found
        return found

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        tiles = self._rounded_tiles(rounding)
        weights = frozen(self._weights[-1])
        given = (self._rows, weights, tiles.scales, tiles.starts, rounding.keys[1])
        scratch = new_scratch(len(self._axes))
        work = np.empty((2, TILE))
        counts = np.empty(TILE, np.int64)
        for u, skip, size in batches:
            picked = np.empty(size + SLACK, np.int64)
            pick_cells(*given, begin, work, counts, picked)
            draw_in_cells(self._cells, self._frame, picked, u, skip, scratch, out[:size])
            begin += size
            out = out[size:]

    @property
    def rulers(self) -> list[Ruler]:
        return [Ruler(axis.metric, axis.bounds, axis.period) for axis in self._axes]

    def _corners_along(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (cells, 2) twice: each cell's two values, and what makes corner masses of them."""
        window = self._windows[axis]
        size = self._values.shape[axis]
        steps = [0, 0] if self._axes[axis].constant else [-1, 0]
        ends = np.arange(len(window.widths))[:, None] + steps
        # Beyond an end of the chunk the values are zero, or level at the grid's own edge.
        there = np.select([ends < 0, ends >= size], window.flat, 1.0)
        vertices = np.clip(ends, 0, size - 1)
        tents = window.weights[vertices]
        share_of_tent = there * window.widths[:, None] / 2 / np.where(tents > 0, tents, 1.0)
        return vertices, share_of_tent * self._weights[axis][vertices]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._values.shape

    @property
    def cell_ends(self) -> list[np.ndarray]:
        """For each axis, the (n, 2) ends of the cells that its values reach."""
        return [window.shown for window in self._windows]

    def only(self, chosen: np.ndarray) -> "LatticeChunk":
        """Return it with zeros in place of the values that are not `chosen`."""
        part = copy.copy(self)  # `__getstate__` leaves out what was made of the values.
        part.drop_all_but(chosen)
        return part

    def drop_all_but(self, chosen: np.ndarray) -> None:
        """The work of `only`, on a copy from which nothing has been drawn."""
        self._values = self._values * chosen
        self._rounded = None
        self.summary = self.summary._replace(mass=self._add_up())

    def fragments(self, cells: np.ndarray, chosen: np.ndarray) -> Fragments:
        """Return (m, k) cells, with the masses that the `chosen` values give them."""
        m, k = cells.shape
        places = []
        factors = np.ones((m, *[1] * k))
        for d in range(k):
            vertices, weights = self._corners_along(d)
            shape = (m, *(2 if axis == d else 1 for axis in range(k)))
            places.append(vertices[cells[:, d]].reshape(shape))
            factors = factors * weights[cells[:, d]].reshape(shape)
        factors = factors * np.broadcast_to(chosen, self.shape)[tuple(places)]
        corners = (self._values[tuple(places)] * factors).reshape(m, 2**k)
        spans = [window.shown[cells[:, d]] for d, window in enumerate(self._windows)]
        return Fragments(np.stack(spans, axis=1), corners, np.arange(m), np.full(m, SOME))

    def narrowed(self, wanted: Wanted) -> Narrowed:
        return narrowed(self, wanted)

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        """Add the masses in bins. For `single` points, the edges must allow for the rounding."""
        values = frozen(self._values)
        bins, masses = bin_values(values, self._axes, self._windows, edges, self._weighed)
        out[bins] += scale * masses

    def mixture(self) -> Mixture:
        """Return its vertices' shares of its mass, and where each one's points lie."""
        shares = self._values.astype(np.float64) / self.summary.mass
        for d, weights in enumerate(self._weights):
            shares = shares * self._along(d, weights)
        return Mixture(shares, list(map(tents, self._axes, self._windows)))

    def moments(self) -> Moments:
        return self.mixture().moments()


def _walk_through(masses: np.ndarray, winding: bool) -> Walk:
    """Lay a path through tiles with `masses`, in C order or winding to and fro on every axis.

    Evenly spaced positions lose most of their accuracy where the path jumps back to the start of
    a row. A winding path never jumps.
    """
    if not winding:
        return Walk(running_total(masses), np.empty(0, np.int64))
    order = np.zeros(1, np.int64)
    for size in masses.shape:
        digits = np.tile(np.arange(size), (len(order), 1))
        digits[1::2] = np.arange(size)[::-1]
        order = (order[:, None] * size + digits).ravel()
    return Walk(running_total(masses.ravel()[order]), order)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Return the parts end to end, as a writable array. A single one may be long: it is kept."""
    if len(parts) == 1 and parts[0].flags.writeable:
        return parts[0]
    return np.concatenate(parts)

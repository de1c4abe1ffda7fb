"""One chunk of a rectilinear grid, in memory."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...ground.floats import running_total
from ...ground.scales import SAFE_SPREAD, may_have_underflowed, products
from ...kernels.coordinates import Frame
from ...kernels.elementary import natural_log
from ...kernels.jit import frozen
from ...kernels.lattice import Cells, Walk, draw_from_cells, draw_from_vertices, tile_sums
from ...kernels.rounding import SLACK, draw_in_cells, pick_cells, rounded
from ...kernels.scratch import TILE, new_scratch
from ..base import Batch, LoadedChunk, Rounding
from ..moments import Mixture, Moments, tents
from .binning import bin_values

if TYPE_CHECKING:
    from .domain import Lattice

#: Up to this many dimensions, plain draws use inversion; above it the O(k) kernel is faster.
INVERSION_LIMIT = 3


class LatticeChunk(LoadedChunk):
    """A chunk's own vertices, with zeros in place of its neighbours'."""

    #: The last rounding, with each tile's points per unit of its sum, and its first point.
    _rounded: tuple[Rounding, np.ndarray, np.ndarray] | None = None

    def __init__(self, lattice: "Lattice", chunk: int, raw: np.ndarray) -> None:
        self._axes, self._windows = lattice.axes, lattice.windows(chunk)
        #: What the values are multiplied by along each axis, to give the vertices' masses.
        self._weights = [window.weights for window in self._windows]
        #: Whether the values are those masses already; see `scales`.
        self._weighed = False
        self._values, summary = lattice.rules.clean(raw)
        weights, shift = lattice.weights(chunk), summary.shift
        if isinstance(weights, np.ndarray):
            self._values = self._values * weights
        elif weights != 1:
            shift += natural_log(weights)
        mass = self._add_up()
        if sum(window.spread for window in self._windows) > SAFE_SPREAD and may_have_underflowed(
            mass, self._values.max(), *(each.max() for each in self._weights)
        ):
            self._windows, self._weighed = lattice.windows(chunk, scaled=False), True
            sizes = [self._along(d, window.weights) for d, window in enumerate(self._windows)]
            self._values, shift = products(lattice.rules, raw, [*sizes, np.asarray(weights)])
            self._weights = [np.ones(length) for length in raw.shape]
            mass = self._add_up()
        self._walks = dict[bool, Walk]()
        shift += math.fsum(window.log_unit for window in self._windows)
        self.summary = summary._replace(mass=mass, shift=shift)

    def _add_up(self) -> float:
        self._tiles = tile_sums(self._rows, self._weights[-1]).reshape(*self._values.shape[:-1], -1)
        masses = self._tiles
        for d, weights in enumerate(self._weights[:-1]):
            masses = masses * self._along(d, weights)
        self._vertex_masses = masses
        return float(running_total(masses)[-1])

    @property
    def _rows(self) -> np.ndarray:
        return frozen(self._values).reshape(-1, self._values.shape[-1])

    def __getstate__(self) -> dict[str, object]:
        """Tables are made again, as they might arrive read-only and so need other kernels."""
        return {k: v for k, v in vars(self).items() if k != "_tables"} | {"_walks": {}}

    def _along(self, axis: int, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(-1, *[1] * (len(self._axes) - 1 - axis))

    def _cell_masses(self) -> np.ndarray:
        masses = self._tiles
        for d, window in enumerate(self._windows[:-1]):
            own = masses.swapaxes(0, d)
            padded = np.concatenate([own[:1] * window.flat[0], own, own[-1:] * window.flat[1]])
            masses = (padded[:-1] + padded[1:]).swapaxes(0, d) * self._along(d, window.widths)
        return masses

    @cached_property
    def _tables(self) -> tuple[Cells, Frame]:
        windows, axes = self._windows, self._axes
        padding = [] if axes[0].constant else [np.zeros(1)]
        stepped = windows if self._steps_from_vertices(False) and not axes[0].constant else []
        cells = Cells(
            shape=np.array(self._values.shape, np.int64),
            first=np.cumsum([0] + [len(window.widths) for window in windows], dtype=np.int64),
            widths=_joined([window.widths for window in windows]),
            weights=_joined([part for weights in self._weights for part in (weights, *padding)]),
            before=_joined(
                [part for each in stepped for part in (each.before, *padding)] or [np.zeros(1)]
            ),
            flat=np.array([window.flat for window in windows]),
        )
        frame = Frame(
            measured=_joined([window.measured for window in windows]),
            shown=_joined([window.shown for window in windows]),
            measure=np.array([axis.metric.code for axis in axes], np.int64),
            limits=np.array([axis.metric.limits for axis in axes]),
            wrap=np.array([(a.bounds[0], a.period) if a.period else (0.0, 0.0) for a in axes]),
        )
        return cells, frame

    def _steps_from_vertices(self, quasi: bool) -> bool:
        many = len(self._axes) > INVERSION_LIMIT
        return self._axes[0].constant or self._weighed or (many and not quasi)

    def _walk(self, quasi: bool) -> Walk:
        if quasi not in self._walks:
            masses = (
                self._vertex_masses if self._steps_from_vertices(quasi) else self._cell_masses()
            )
            self._walks[quasi] = _walk_through(masses, winding=quasi)
        return self._walks[quasi]

    def running_masses(self) -> np.ndarray:
        return self._walk(quasi=True).running

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        (cells, frame), walk, rows = self._tables, self._walk(quasi), self._rows
        scratch, constant = new_scratch(len(self._axes)), self._axes[0].constant
        for u, skip, size in batches:
            if self._steps_from_vertices(quasi):
                draw_from_vertices(rows, cells, frame, walk, constant, u, skip, scratch, out[:size])
            else:
                draw_from_cells(rows, cells, frame, walk, u, skip, scratch, out[:size])
            out = out[size:]

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        if (found := self._rounded) is None or found[0] != rounding:
            scales = np.full(self._tiles.shape, rounding.expected / self.summary.mass)
            for d, weights in enumerate(self._weights[:-1]):
                scales *= self._along(d, weights)
            counts = rounded(self._tiles * scales, rounding.points, rounding.keys[0])
            self._rounded = found = (
                rounding,
                frozen(scales.ravel()),
                frozen(np.append(0, np.cumsum(counts))),
            )
        (cells, frame), scratch = self._tables, new_scratch(len(self._axes))
        tables = self._rows, frozen(self._weights[-1]), *found[1:], rounding.keys[1]
        work, counts = np.empty((2, TILE)), np.empty(TILE, np.int64)
        for u, skip, size in batches:
            picked = np.empty(size + SLACK, np.int64)
            pick_cells(*tables, begin, work, counts, picked)
            draw_in_cells(cells, frame, picked, u, skip, scratch, out[:size])
            begin, out = begin + size, out[size:]

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        values = frozen(self._values)
        bins, masses = bin_values(values, self._axes, self._windows, edges, self._weighed)
        out[bins] += scale * masses

    def mixture(self) -> Mixture:
        """Return its vertices' shares of its mass, and where each one's points lie."""
        shares = self._values.astype(np.float64) / self.summary.mass
        for d, weights in enumerate(self._weights):
            shares = shares * self._along(d, weights)
        return Mixture(shares, [tents(*each) for each in zip(self._axes, self._windows)])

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
    return parts[0] if len(parts) == 1 and parts[0].flags.writeable else np.concatenate(parts)

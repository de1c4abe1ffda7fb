"""A rectilinear grid: its axes, its reader, and one chunk of it in memory."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ..kernels.coordinates import Frame
from ..kernels.elementary import natural_log
from ..kernels.jit import frozen
from ..kernels.lattice import Mesh, Walk, draw_from_cells, draw_from_vertices, tile_sums
from ..kernels.rounding import SLACK, draw_in_cells, pick_cells, rounded
from ..kernels.scratch import TILE, new_scratch
from .axis import Axis, Window
from .base import Batch, Bounds, Domain, Extents, LoadedChunk, Rounding
from .binning import bin_values
from .layout import Layout, Region, region_shape
from .reader import Reader, digest
from .values import Rules

#: Up to this many dimensions, plain draws use inversion; above it the O(k) kernel is faster.
INVERSION_LIMIT = 3


@dataclass(eq=False, repr=False)
class Lattice(Domain):
    """The `kept` stored axes of a reader are the grid's; on the others one index is selected."""

    reader: Reader
    layout: Layout
    kept: tuple[int, ...]
    axes: tuple[Axis, ...]
    rules: Rules
    crs: str | None = None

    def __post_init__(self) -> None:
        #: The names of its own axes. They are those of the points' columns unless it is placed.
        self.names = self.dims = tuple(axis.name for axis in self.axes)
        self.inputs = ((self.reader, self.layout),)

    def __repr__(self) -> str:
        interpolation = "constant" if self.axes[0].constant else "linear"
        chunks = " × ".join(map(str, self.of_kept(self.layout.largest)))
        lines = [
            f"<lintdask.Grid of {self.label}>",
            f"  {self.reader.dtype} {self.rules.quantity}, {interpolation} interpolation, "
            f"{self.count:,} chunk{'s' * (self.count != 1)} of {chunks}",
        ]
        width = max(map(len, self.names))
        for axis in self.axes:
            words = [f"{axis.size:,} {'cells' if axis.cell_centred else 'vertices'}"]
            words.append("from {:.8g} to {:.8g}".format(*axis.bounds))
            words += [axis.units] if axis.units else []
            extras = ["descending"] * axis.descending + [f"period {axis.period:g}"] * bool(
                axis.period
            )
            extras += [f"{axis.measure} measure"] * (axis.measure != "linear")
            lines.append(f"  {axis.name:<{width}}  {', '.join([' '.join(words), *extras])}")
        return "\n".join(lines)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def bounds(self) -> Bounds:
        return tuple(axis.bounds for axis in self.axes)

    @property
    def units(self) -> list[dict[str, str]]:
        pairs = ({"units": axis.units, "calendar": axis.calendar} for axis in self.axes)
        return [{key: value for key, value in pair.items() if value} for pair in pairs]

    def of_kept(self, per_stored_axis: Sequence[int]) -> tuple[int, ...]:
        return tuple(per_stored_axis[d] for d in self.kept)

    @property
    def cuts(self) -> tuple[np.ndarray, ...]:
        """For each of the grid's own axes, the indices at which chunks begin, and its size."""
        return tuple(self.layout.cuts[d] - self.layout.cuts[d][0] for d in self.kept)

    def stored_indices(self, axis: int, indices: Any) -> Any:
        """Return the indices by which the user knows some of those along one of the axes."""
        d = self.kept[axis]
        return self.reader.stored_index(d, self.layout.whole[d].start + indices)

    def extents(self) -> Extents:
        each = [axis.intervals(cuts) for axis, cuts in zip(self.axes, self.cuts)]
        index = np.indices([len(owners) for owners, _ in each]).reshape(len(each), -1)
        chunks = [owners[i] for (owners, _), i in zip(each, index)]
        return Extents(
            np.ravel_multi_index(chunks, self.of_kept(self.layout.shape)),
            np.stack([ends[i] for (_, ends), i in zip(each, index)], axis=1),
        )

    def region(self, chunk: int) -> Region:
        """Return a chunk's place in the grid, as opposed to its place in the stored array."""
        stored, origin = self.layout.region(chunk), self.layout.whole
        return tuple(
            slice(stored[d].start - origin[d].start, stored[d].stop - origin[d].start)
            for d in self.kept
        )

    def to_own(self, points: np.ndarray) -> np.ndarray:
        """Return the places of some points on its own axes."""
        return points

    def weights(self, chunk: int) -> np.ndarray | float:
        """Return what turns a chunk's values into a density over its own axes."""
        return 1.0

    def windows(self, chunk: int) -> list[Window]:
        return [axis.window(s.start, s.stop) for axis, s in zip(self.axes, self.region(chunk))]

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        raw = arrays[0].reshape(region_shape(self.region(chunk)))
        return LatticeChunk(self, self.windows(chunk), raw, self.weights(chunk))

    def place(self, chunk: int, flat: int) -> tuple[tuple[int, ...], str]:
        region = self.region(chunk)
        local = np.unravel_index(flat, region_shape(region))
        at = [span.start + int(i) for span, i in zip(region, local)]
        index = tuple(self.stored_indices(d, i) for d, i in enumerate(at))
        words = [f"{axis.name}={axis.nodes(i, i + 1)[0]:.8g}" for axis, i in zip(self.axes, at)]
        return index, f"{', '.join(words)}, index ({', '.join(map(str, index))})"

    def geometry(self) -> np.ndarray:
        return self._geometry

    @cached_property
    def _geometry(self) -> np.ndarray:
        per_axis = []
        for cuts, axis in zip(self.cuts, self.axes):
            codes = [digest(self.rules, *axis.signature(a, b)) for a, b in pairwise(cuts.tolist())]
            per_axis.append(np.array(codes, np.uint64))
        return reduce(lambda a, b: np.add.outer(a * np.uint64(2**32 + 15), b), per_axis).ravel()

    def require_float32(self) -> None:
        for axis in self.axes:
            axis.require_float32()

    def for_workers(self) -> Self:
        return replace(self, reader=self.reader.for_workers())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_geometry"}


class LatticeChunk(LoadedChunk):
    """A chunk's own vertices, with zeros in place of its neighbours'."""

    #: The last rounding, with each tile's points per unit of its sum, and its first point.
    _rounded: tuple[Rounding, np.ndarray, np.ndarray] | None = None

    def __init__(
        self, lattice: Lattice, windows: list[Window], raw: np.ndarray, weights: np.ndarray | float
    ) -> None:
        self._axes, self._windows = lattice.axes, windows
        self._values, summary = lattice.rules.clean(raw)
        if isinstance(weights, np.ndarray):
            self._values = self._values * weights
        elif weights != 1:
            summary = summary._replace(shift=summary.shift + natural_log(weights))
        self._tiles = tile_sums(self._rows, windows[-1].weights).reshape(*raw.shape[:-1], -1)
        masses = self._tiles
        for d, window in enumerate(windows[:-1]):
            masses = masses * self._along(d, window.weights)
        self._vertex_masses, self._walks = masses, dict[bool, Walk]()
        self.summary = summary._replace(
            mass=float(running_total(masses)[-1]),
            shift=summary.shift + math.fsum(window.log_unit for window in windows),
        )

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
    def _tables(self) -> tuple[Mesh, Frame]:
        windows, axes = self._windows, self._axes
        padding = [] if axes[0].constant else [np.zeros(1)]
        stepped = windows if len(axes) > INVERSION_LIMIT and not axes[0].constant else []
        mesh = Mesh(
            shape=np.array(self._values.shape, np.int64),
            first=np.cumsum([0] + [len(window.widths) for window in windows], dtype=np.int64),
            widths=_joined([window.widths for window in windows]),
            weights=_joined([part for window in windows for part in (window.weights, *padding)]),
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
        return mesh, frame

    def _steps_from_vertices(self, quasi: bool) -> bool:
        return self._axes[0].constant or (len(self._axes) > INVERSION_LIMIT and not quasi)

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
        (mesh, frame), walk, rows = self._tables, self._walk(quasi), self._rows
        scratch, constant = new_scratch(len(self._axes)), self._axes[0].constant
        for u, skip, size in batches:
            if self._steps_from_vertices(quasi):
                draw_from_vertices(rows, mesh, frame, walk, constant, u, skip, scratch, out[:size])
            else:
                draw_from_cells(rows, mesh, frame, walk, u, skip, scratch, out[:size])
            out = out[size:]

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        if (found := self._rounded) is None or found[0] != rounding:
            scales = np.full(self._tiles.shape, rounding.expected / self.summary.mass)
            for d, window in enumerate(self._windows[:-1]):
                scales *= self._along(d, window.weights)
            counts = rounded(self._tiles * scales, rounding.points, rounding.keys[0])
            self._rounded = found = (
                rounding,
                frozen(scales.ravel()),
                frozen(np.append(0, np.cumsum(counts))),
            )
        (mesh, frame), scratch = self._tables, new_scratch(len(self._axes))
        tables = self._rows, frozen(self._windows[-1].weights), *found[1:], rounding.keys[1]
        work, counts = np.empty((2, TILE)), np.empty(TILE, np.int64)
        for u, skip, size in batches:
            picked = np.empty(size + SLACK, np.int64)
            pick_cells(*tables, begin, work, counts, picked)
            draw_in_cells(mesh, frame, picked, u, skip, scratch, out[:size])
            begin, out = begin + size, out[size:]

    def add_masses(self, edges: Sequence[np.ndarray], scale: float, out: np.ndarray) -> None:
        bins, masses = bin_values(frozen(self._values), self._axes, self._windows, edges)
        out[bins] += scale * masses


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


def running_total(masses: np.ndarray) -> np.ndarray:
    """Return 0 and then the cumulative sums, which have a fixed order, unlike `numpy.sum`."""
    running = np.zeros(masses.size + 1)
    np.cumsum(masses, out=running[1:])
    return running

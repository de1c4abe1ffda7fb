"""A grid that is rectilinear only in its pixels. It is sampled there, and its points are mapped."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...errors import InputError
from ...ground.digests import digest
from ..base import Batch, Bounds, Extents, LoadedChunk, Rounding
from ..lattice.chunk import LatticeChunk
from ..lattice.domain import Lattice
from ..lattice.locator import Locator
from ..moments import Moments, mapped
from .affine import Affine
from .placement import Placement

#: Points stay this part of a pixel from its edges, so that mapping them back finds the same one.
_MARGIN = 1e-6
_AT_ONCE = 2**16
#: The shares of the way to its pixel's middle by which a point may be moved.
_PULLS = 2.0 ** np.arange(-10, 1)


def over_pixels(
    function: Callable[[np.ndarray], np.ndarray], lines: dict[int, np.ndarray], ndim: int
) -> np.ndarray:
    """Return a function of (m, j) places on the mesh of some axes' `lines`, for broadcasting."""
    axes = sorted(lines)
    shape, found = [len(lines[d]) for d in axes], []
    for first in range(0, math.prod(shape), _AT_ONCE):
        index = np.unravel_index(np.arange(first, min(first + _AT_ONCE, math.prod(shape))), shape)
        found.append(function(np.column_stack([lines[d][index[axes.index(d)]] for d in lines])))
    return np.concatenate(found).reshape([len(lines[d]) if d in lines else 1 for d in range(ndim)])


@dataclass(eq=False, repr=False, kw_only=True)
class PlacedLattice(Lattice):
    placement: Placement
    #: Which of the axes it takes, in its order.
    placed: tuple[int, ...]
    #: Whether values are for a unit of the world's area or volume, and not for a pixel.
    weighted: bool

    def __post_init__(self) -> None:
        super().__post_init__()
        extra = len(self.placement.units) - len(self.placed)
        #: The column of the points for each of the other axes, and for each of the placement's.
        self.others = {
            d: d + extra * (d > self.placed[0])
            for d in range(len(self.axes))
            if d not in self.placed
        }
        self.columns = [*self.placed, *range(self.placed[0] + 1, self.placed[0] + 1 + extra)]
        names = dict(
            zip(self.columns, self.placement.names or (self.names[d] for d in self.placed))
        )
        names |= {column: self.names[d] for d, column in self.others.items()}
        self.dims = tuple(names[column] for column in sorted(names))

    def __repr__(self) -> str:
        ends = (
            f"{self.dims[c]} from {self.bounds[c][0]:.8g} to {self.bounds[c][1]:.8g}"
            for c in self.columns
        )
        return f"{super().__repr__()}\n  placed by {self.placement.kind}: {', '.join(ends)}"

    @property
    def free(self) -> int:
        return len(self.axes) + self.placement.spare

    @property
    def units(self) -> list[dict[str, str]]:
        own = super().units
        found = {column: own[d] for d, column in self.others.items()}
        found |= {c: {"units": u} if u else {} for c, u in zip(self.columns, self.placement.units)}
        return [found[column] for column in sorted(found)]

    def _around(self, own: np.ndarray, mapped: np.ndarray) -> np.ndarray:
        world = np.empty((len(own), len(self.dims), *own.shape[2:]))
        for i, column in enumerate(self.columns):
            world[:, column] = mapped[:, i]
        for d, column in self.others.items():
            world[:, column] = own[:, d]
        return world

    def _in_world(self, ends: np.ndarray) -> np.ndarray:
        return self._around(ends, self.placement.bounds(ends[:, self.placed]))

    @cached_property
    def bounds(self) -> Bounds:
        ends = self._in_world(np.array([[axis.bounds for axis in self.axes]]))[0]
        return tuple((low, high) for low, high in ends.tolist())

    def extents(self) -> Extents:
        own = super().extents()
        return own._replace(ends=self._in_world(own.ends))

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        return self._around(own, self.placement.to_world(own[:, self.placed], spare))

    def to_own(self, points: np.ndarray) -> np.ndarray:
        own = np.empty((len(points), len(self.axes)))
        own[:, self.placed] = self.placement.to_own(points[:, self.columns].astype(np.float64))
        own[:, list(self.others)] = points[:, list(self.others.values())]
        return own

    def weights(self, chunk: int) -> np.ndarray | float:
        if not self.weighted or self.placement.size is not None:
            return self.placement.size if self.weighted and self.placement.size else 1.0
        region = self.region(chunk)
        lines = {d: self.axes[d].nodes(region[d].start, region[d].stop) for d in self.placed}
        return over_pixels(self.placement.sizes, lines, len(self.axes))

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        return PlacedChunk(self, super().prepare(chunk, arrays))

    def geometry(self) -> np.ndarray:
        return super().geometry() ^ np.uint64(self.key)

    @cached_property
    def key(self) -> int:
        """Equal for two lattices that are placed alike."""
        return digest(self.placed, self.weighted, *self.placement.signature)

    def require_float32(self) -> None:
        for d in self.others:
            self.axes[d].require_float32()


class PlacedChunk(LoadedChunk):
    def __init__(self, lattice: PlacedLattice, inner: LoadedChunk) -> None:
        self._lattice, self._inner, self.summary = lattice, inner, inner.summary

    def __sizeof__(self) -> int:
        return self._inner.__sizeof__()

    def running_masses(self) -> np.ndarray:
        return self._inner.running_masses()

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        """The `edges` are those of the lattice's own axes."""
        self._inner.add_masses(edges, scale, single, out)

    def moments(self) -> Moments:
        assert isinstance(self._inner, LatticeChunk)
        lattice = self._lattice
        linear, spare = isinstance(lattice.placement, Affine), lattice.placement.spare
        return mapped(self._inner.mixture(), lattice.to_world, spare, linear)

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        self._place(lambda _, batch, own: self._inner.draw(batch, own, quasi), 0, batches, out)

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        self._place(partial(self._inner.draw_rounded, rounding), begin, batches, out)

    def _place(
        self, draw: Callable[..., None], begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        lattice, k = self._lattice, len(self._lattice.axes)
        for u, skip, size in batches:
            own, spare = np.empty((size, k)), u[1 + k :, skip : skip + size]
            draw(begin, [(u, skip, size)], own)
            for d in () if len(spare) else lattice.placed:
                (low, high), pixel = lattice.axes[d].bounds, np.rint(own[:, d])
                within = np.clip(own[:, d] - pixel, _MARGIN - 0.5, 0.5 - _MARGIN)
                own[:, d] = np.clip(pixel + within, low + _MARGIN, high - _MARGIN)
            out[:size] = lattice.to_world(own, spare)
            if np.isnan(out[:size].sum()):
                self._on_the_sky(own, out[:size])
            if out.itemsize == 4:
                self._in_their_pixels(own, spare, out[:size])
            begin, out = begin + size, out[size:]

    @cached_property
    def _locators(self) -> list[Locator]:
        return [Locator(replace(axis, constant=True)) for axis in self._lattice.axes]

    def _cells(self, own: np.ndarray) -> np.ndarray:
        return np.column_stack([each.indices(own, d) for d, each in enumerate(self._locators)])

    def _on_the_sky(self, own: np.ndarray, out: np.ndarray) -> None:
        """Move the points that lie beyond the edge of a projection toward a value that does not."""
        lattice, placed = self._lattice, list(self._lattice.placed)
        rows = np.flatnonzero(np.isnan(out).any(axis=1))
        start, anchors = own[rows], own[rows]
        sides = np.indices([2] * len(placed)).reshape(len(placed), -1).T
        for nodes in [
            *(np.floor(start[:, placed]) + side for side in sides),
            np.rint(start[:, placed]),
        ]:
            on = ~np.isnan(lattice.placement.to_world(nodes)).any(axis=1)
            anchors[np.ix_(on, placed)] = nodes[on]
        for pull in _PULLS[::-1]:
            moved = start + pull * (anchors - start)
            on = ~np.isnan(world := lattice.to_world(moved)).any(axis=1)
            own[rows[on]], out[rows[on]] = moved[on], world[on]

    def _in_their_pixels(self, own: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
        """Move the float32 points that were rounded out of their pixels toward the middles."""
        lattice, placed = self._lattice, list(self._lattice.placed)
        cells, rows = self._cells(own), np.arange(len(own))
        for d, column in lattice.others.items():
            was = out[:, column]
            wrong = self._locators[d].indices(out, column) != cells[:, d]
            toward = np.where(own[:, d] > was, np.inf, -np.inf).astype(out.dtype)
            was[wrong] = np.nextafter(was, toward)[wrong]
        low, high = np.transpose([lattice.axes[d].bounds for d in placed])
        for pull in [*_PULLS, None]:
            found = self._cells(lattice.to_own(out[rows]))
            if not len(rows := rows[(found != cells[rows])[:, placed].any(axis=1)]):
                return
            if pull is not None:
                start, within = own[np.ix_(rows, placed)], spare[:, rows]
                moved = start + pull * (np.clip(np.rint(start), low + 0.25, high - 0.25) - start)
                world = lattice.placement.to_world(moved, within + pull * (0.5 - within))
                out[np.ix_(rows, lattice.columns)] = world
        raise InputError(
            f"float32 cannot place a point in the pixel {cells[rows[0]].tolist()} of "
            f'{lattice.label}. Use dtype="float64" (--dtype float64).'
        )

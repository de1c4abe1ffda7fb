"""One chunk of a placed grid: points are drawn on its own axes, and then mapped to the world."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Generic, TypeVar

import numpy as np

from ...errors import InputError
from ..chunk import Batch, LoadedChunk, Narrowed, Rounding
from ..fragments import FragmentChunk
from ..lattice.chunk import LatticeChunk
from ..lattice.locator import Locator
from ..lattice.narrowing import narrowed
from ..moments import Moments, Parts
from ..wanted import ALL, SOME, Wanted
from .edge import Footprints
from .mapped_moments import through_curve, through_matrix
from .pixels import PixelMap

#: Points stay this part of a pixel from its edges, so that mapping them back finds the same one.
_MARGIN = 1e-6
#: The shares of the way to a safe place by which a point may be moved, the smallest first.
_PULLS = 2.0 ** np.arange(-10, 1)
#: With this for each of its uniforms, a point lies within half a pixel of its vertex.
_NEAR_VERTEX = 0.3

#: Draws on the own axes: it takes the number of the first point, batches, and the array to fill.
_OwnDraw = Callable[[int, Iterable[Batch], np.ndarray], None]


Inner = TypeVar("Inner", bound=LoadedChunk)


class _Mapped(LoadedChunk, Generic[Inner]):
    """A chunk on a grid's own axes, with the map from those to the points' columns."""

    kind = LatticeChunk.kind

    def __init__(self, inner: Inner, pixels: PixelMap, label: str, is_cut: bool) -> None:
        """`is_cut` says that the grid reaches beyond the edge of the sky."""
        self._inner = inner
        self._is_cut = is_cut
        self._map = pixels
        self._label = label
        self.summary = inner.summary

    def __sizeof__(self) -> int:
        return self._inner.__sizeof__()

    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        self._draw_and_map(lambda _, some, own: self._inner.draw(some, own, quasi), 0, batches, out)

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        self._draw_and_map(partial(self._inner.draw_rounded, rounding), begin, batches, out)

    def running_masses(self) -> np.ndarray:
        return self._inner.running_masses()

    def extremes(self) -> np.ndarray:
        own = self._inner.extremes()[: len(self._map.axes)]
        return self._map.boxes_in_world(own[None])[0]

    @abstractmethod
    def _places(self, draw: _OwnDraw, begin: int, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """Return a batch's (m, j) places on the own axes, and its (spare, m) further uniforms."""

    def _draw_and_map(
        self, draw: _OwnDraw, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        for batch in batches:
            size = batch.size
            own, spare = self._places(draw, begin, batch)
            # With spare uniforms, the placement finds the place in the pixel by itself.
            if not len(spare):
                self._keep_from_edges(own, self._map.placed)
            points = out[:size]
            points[:] = self._map.to_world(own, spare)
            if self._is_cut or np.isnan(points.sum()):
                self._redraw_lost(draw, begin, batch, own, points)
            if points.itemsize == 4:
                self._pull_into_cells(own, spare, points)
            begin += size
            out = out[size:]

    def _keep_from_edges(self, places: np.ndarray, columns: Iterable[int]) -> None:
        """Move places into their pixels. `columns` has the one for each placed axis."""
        for column, d in zip(columns, self._map.placed):
            low, high = self._map.axes[d].bounds
            pixel = np.rint(places[:, column])
            within = np.clip(places[:, column] - pixel, _MARGIN - 0.5, 0.5 - _MARGIN)
            places[:, column] = np.clip(pixel + within, low + _MARGIN, high - _MARGIN)

    def _are_sound(self, places: np.ndarray, world: np.ndarray) -> np.ndarray:
        """Return which places on the placed axes are on the sky, and in their pixels there."""
        sound = ~np.isnan(world).any(axis=1)
        if world.itemsize == 4:
            back = self._map.placement.to_own(world.astype(np.float64))
            low, high = np.transpose([self._map.axes[d].bounds for d in self._map.placed])
            sound &= ((np.rint(back) == np.rint(places)) & (back > low) & (back < high)).all(axis=1)
        return sound

    def _redraw_lost(
        self, draw: _OwnDraw, begin: int, batch: Batch, own: np.ndarray, points: np.ndarray
    ) -> None:
        """Draw again, from the same value, each point that has fallen off the sky.

        That includes one that float32 has taken out of its pixel, whose middle may be off the sky.
        """
        placed = np.array(self._map.placed)
        columns = np.array(self._map.columns)
        placement = self._map.placement
        rows = np.flatnonzero(~self._are_sound(own[:, placed], points[:, columns]))
        if not len(rows):
            return
        near = own
        if not self._map.axes[0].constant:
            numbers = batch.numbers.copy()
            numbers[1:] = _NEAR_VERTEX
            near, _ = self._places(draw, begin, batch._replace(numbers=numbers))

        def fit(places: np.ndarray) -> np.ndarray:
            self._keep_from_edges(places, range(len(placed)))
            return self._are_sound(places, placement.to_world(places).astype(points.dtype))

        at = np.ix_(rows, placed)
        footprints = Footprints(placement, [self._map.axes[d] for d in placed])
        own[at] = footprints.redrawn(own[at], np.rint(near[at]), fit)
        points[np.ix_(rows, columns)] = placement.to_world(own[at])

    @cached_property
    def _locators(self) -> list[Locator]:
        return [Locator(replace(axis, constant=True)) for axis in self._map.axes]

    def _cells(self, own: np.ndarray) -> np.ndarray:
        """Return the index of each place's cell on every own axis."""
        return np.column_stack([each.indices(own, d) for d, each in enumerate(self._locators)])

    def _pull_into_cells(self, own: np.ndarray, spare: np.ndarray, points: np.ndarray) -> None:
        """Move back the float32 points that were rounded out of their cells."""
        cells = self._cells(own)
        # On an axis that is not placed, the next float32 number is back in the cell.
        for d, column in self._map.others.items():
            x = points[:, column]
            wrong = self._locators[d].indices(points, column) != cells[:, d]
            toward = np.where(own[:, d] > x, np.inf, -np.inf).astype(points.dtype)
            x[wrong] = np.nextafter(x, toward)[wrong]

        # On the placed ones, a point goes ever further toward the middle of its pixel.
        placed = np.array(self._map.placed)
        low, high = np.transpose([self._map.axes[d].bounds for d in placed])
        rows = self._astray(np.arange(len(own)), points, cells)
        for pull in _PULLS:
            if not len(rows):
                return
            start = own[np.ix_(rows, placed)]
            # The pixel of an outermost vertex is only half a pixel.
            middles = np.clip(np.rint(start), low + 0.25, high - 0.25)
            moved = start + pull * (middles - start)
            within = spare[:, rows] + pull * (0.5 - spare[:, rows])
            points[np.ix_(rows, np.array(self._map.columns))] = self._map.placement.to_world(
                moved, within
            )
            rows = self._astray(rows, points, cells)
        if len(rows):
            raise InputError(
                f"float32 cannot place a point in the pixel {cells[rows[0]].tolist()} of "
                f'{self._label}. Use dtype="float64" (--dtype float64).'
            )

    def _astray(self, rows: np.ndarray, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return those of some `rows` whose points are not in the pixels of their `cells`."""
        found = self._cells(self._map.to_own(points[rows]))
        return rows[(found != cells[rows])[:, list(self._map.placed)].any(axis=1)]


class _MappedFragments(_Mapped[FragmentChunk]):
    """The spare uniforms are further axes of the fragments, so that a pixel can be cut."""

    def _places(self, draw: _OwnDraw, begin: int, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        k = len(self._map.axes)
        places = np.empty((batch.size, k + self._map.placement.spare))
        draw(begin, [batch], places)
        return places[:, :k].copy(), places[:, k:].T.copy()


class PlacedChunk(_Mapped[LatticeChunk]):
    """A whole chunk of a placed grid."""

    def _places(self, draw: _OwnDraw, begin: int, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        k = len(self._map.axes)
        u, skip, size = batch
        own = np.empty((size, k))
        draw(begin, [batch], own)
        return own, u[1 + k :, skip : skip + size]

    def narrowed(self, wanted: Wanted) -> Narrowed:
        spare = self._map.placement.spare
        in_pixels = self._map.in_pixels(wanted)
        in_pixels = in_pixels._replace(cover=partial(self._cover, in_pixels, wanted.single))
        if wanted.points and (wanted.single or self._is_cut):
            in_pixels = in_pixels._replace(points=0.0)  # Only whole pixels are sure to be inside.
        # A fragment with a place off the sky is never dropped. So its pixel keeps the points that
        # are drawn again. Between tents, though, a fragment does not know its vertex.
        in_fragments = self._map.axes[0].constant or not self._is_cut
        own = narrowed(self._inner, in_pixels, spare, in_fragments)
        return Narrowed(*map(self._mapped, own))

    def _mapped(self, inner: LoadedChunk | None) -> LoadedChunk | None:
        if isinstance(inner, FragmentChunk):
            return _MappedFragments(inner, self._map, self._label, self._is_cut)
        if isinstance(inner, LatticeChunk):
            return PlacedChunk(inner, self._map, self._label, self._is_cut)
        return None

    def _cover(self, wanted: Wanted, single: bool, boxes: np.ndarray) -> np.ndarray:
        """Return the covers of boxes on the own axes, of which drawing may move a point out."""
        covers = wanted.cover(boxes)
        inside = np.flatnonzero(covers == ALL)
        has_spare = bool(self._map.placement.spare)
        if not len(inside) or (has_spare and not single):
            return covers

        placed = list(self._map.placed)
        reach = boxes[inside]
        if has_spare:
            reach = reach[:, : len(self._map.axes)]  # These are its whole pixels.
        elif single or self._is_cut:
            # Rounding to float32, or the edge of the sky, moves a point anywhere in its pixel.
            reach[:, placed, 0] = np.floor(reach[:, placed, 0] + 0.5) - 0.5
            reach[:, placed, 1] = np.ceil(reach[:, placed, 1] - 0.5) + 0.5
        else:
            reach[:, placed] += [-_MARGIN, _MARGIN]
        if single:
            # The other coordinates are only kept within their cells.
            others = list(self._map.others)
            reach[:, others] += np.abs(reach[:, others]) * np.finfo(np.float32).eps * [-2, 2]
        covers[inside] = np.maximum(wanted.cover(reach), SOME)
        return covers

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        """Add the masses in bins whose `edges` lie along the own axes."""
        self._inner.add_masses(edges, scale, single, out)

    def moment_parts(self) -> Parts:
        if self._map.placement.is_linear:
            return Parts.whole(through_matrix(self._inner.moments(), self._map))
        return through_curve(self._inner.mixture(), self._map)

    def moments(self) -> Moments:
        return self.moment_parts().pooled()

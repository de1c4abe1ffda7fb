"""A grid, or any other domain, as a field."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..domains.changes import Listings
from ..domains.lookup import Extents, Patches, Reach
from ..domains.summaries import Masses
from ..domains.wanted import NONE
from ..ground.images import probes_in
from .base import Field
from .decoding import Decoder
from .mask_passes import boxes_above_zero
from .matching import Route, direct
from .opened import Opened
from .outlines import BoxOutline, Outline
from .reading import ChunkValues
from .reprojected import ReprojectedOutline

#: Where each side of a chunk is tried, to see whether it reaches beyond a field.
_TRIED_AT = (1e-9, 0.25, 0.5, 0.75, 1 - 1e-9)
_BOXES_AT_ONCE = 2**10


class Ranges(NamedTuple):
    """The least and the most of a mask's values, patch by patch."""

    patches: Patches
    #: (*patches.shape, 2)
    ends: np.ndarray

    def above_zero(self, chunks: np.ndarray) -> np.ndarray:
        """Return those of some chunks in which the mask is anywhere above 0."""
        peaks = [self.ends[self.patches.of_chunk(chunk)].max() for chunk in chunks.tolist()]
        return chunks[np.array(peaks) > 0]


class GridField(Field):
    """It reads a chunk in whichever task finds that it needs it."""

    has_edge = True

    def __init__(self, grid: Opened, route: Route, decoder: Decoder, listings: Listings) -> None:
        self.values = ChunkValues(grid, decoder, listings)
        self.dtype = decoder.dtype
        self._route = route
        self._lookup = grid.domain.lookup(route.columns, grid.extents)
        #: Only the client has the grid itself.
        self._grid: Opened | None = grid
        self._listings = listings
        #: What `fields.survey` finds.
        self.source: dict[str, Any] = {}
        self.ranges: Ranges | None = None
        #: Of a mask that `needs_outline`: a few (s, k, 2) boxes, outside which it is 0.
        self.rough_boxes: np.ndarray | None = None
        #: The density that `reach` was last asked about, and the answer.
        self._last_reach: tuple[Opened, Reach] | None = None
        #: Of a mask, which is surveyed for one density: its `limits` there.
        self._limits: np.ndarray | None = None

    @classmethod
    def of_density(cls, density: Opened, masses: Masses) -> Self:
        """Return the interpolant that points are drawn from; of a log-density, its logarithm."""
        field = cls(density, direct(density.domain), Decoder("density"), masses.listings)
        field.values.checksums = masses.rows["checksum"].copy()
        return field

    def __getstate__(self) -> dict[str, Any]:
        # Only the client needs these.
        dropped = dict.fromkeys(("ranges", "rough_boxes", "_grid", "_last_reach", "_limits"))
        return vars(self) | dropped | {"source": {}, "_listings": ()}

    def _converted(self, points: np.ndarray) -> np.ndarray:
        """Return points in the grid's reference system."""
        return points if self._route.convert is None else self._route.convert(points)

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        self.fill_together([self], points, [out])

    @property
    def group(self) -> Hashable:
        """Fields on the same cells find each point's cell only once."""
        return self._lookup.key, self._route

    @classmethod
    def fill_together(
        cls, fields: Sequence[Self], points: np.ndarray, outs: Sequence[np.ndarray]
    ) -> None:
        fields[0].look_up([field.values for field in fields], points, outs)

    def look_up(
        self, grids: Sequence[ChunkValues], points: np.ndarray, outs: Sequence[np.ndarray]
    ) -> None:
        """Write the values at `points` of some grids that have this one's cells."""
        self._lookup.fill(self._converted(points), grids, outs)

    def chunks_of(self, points: np.ndarray) -> np.ndarray | None:
        """Return the chunk of the grid that each point needs, if that can be told cheaply."""
        return self._lookup.chunks_of(self._converted(points))

    def coordinates_of(self, points: np.ndarray) -> np.ndarray:
        """Return points in the grid's own reference system, and in the order of its axes."""
        return self._converted(points)[:, self._route.columns]

    def reach(self, part: Opened) -> Reach:
        """Return what the points of a density can need of the grid."""

        def extents() -> Extents:
            chunks, ends = part.extents()
            if self._route.convert is not None:
                # A box is no box in another reference system, so its points may be anywhere.
                ends = ends.copy()
                ends[:, self._route.convert.columns] = [-np.inf, np.inf]
            return Extents(chunks, ends)

        if self._last_reach is None or self._last_reach[0] is not part:
            self._last_reach = (part, self._lookup.reach(extents))
        return self._last_reach[1]

    def needs_outline(self, part: Opened) -> bool:
        """Return whether its `reach` is too vague to rule out the chunks of a density."""
        assert self._grid is not None
        is_mapped = self._grid.domain.is_mapped or part.domain.is_mapped
        return part.domain.count > 1 and (is_mapped or self._route.convert is not None)

    def limits(self, part: Opened) -> np.ndarray:
        if self.ranges is None:
            return super().limits(part)
        if self._limits is None:
            limits = self.reach(part).limits(*self.ranges, part.domain.count)
            if self.rough_boxes is not None:
                limits[self._outline_of(self.rough_boxes).covers_of_chunks(part) == NONE] = 0
            self._limits = limits
        return self._limits

    def _outline_of(self, boxes: np.ndarray) -> Outline:
        """Return the outline of some boxes in the grid's own coordinates."""
        assert self._grid is not None
        own = BoxOutline(boxes, self._route.columns, self._grid.domain.turns)
        convert = self._route.convert
        if convert is None:
            return own
        return ReprojectedOutline(own, boxes[:, [convert.target.x, convert.target.y]], convert)

    def outline(self, part: Opened) -> Outline:
        assert self._grid is not None
        chunks = self.reach(part).chunks
        if self.ranges is not None:
            chunks = self.ranges.above_zero(chunks)
        domain = self._grid.domain
        return self._outline_of(
            boxes_above_zero(domain, self._listings, self.values.decoder, chunks)
        )

    def is_outside(self, points: np.ndarray) -> np.ndarray:
        chunks = self.chunks_of(points)
        return np.isnan(self.at(points)) if chunks is None else chunks < 0

    def may_leave_out(self, part: Opened) -> np.ndarray:
        if self.reach(part).covered:
            return np.empty(0, np.int64)
        chunks, ends = part.extents()
        columns = list(self._route.columns)
        # Chunks that differ only on other axes, such as time, are tried once.
        distinct, which = np.unique(ends[:, columns], axis=0, return_inverse=True)
        fractions = _TRIED_AT if len(columns) <= 3 else (_TRIED_AT[0], _TRIED_AT[-1])
        sticks_out = []
        for some in np.split(distinct, range(_BOXES_AT_ONCE, len(distinct), _BOXES_AT_ONCE)):
            places = probes_in(some, fractions)
            points = np.zeros((*places.shape[:2], len(part.dims)))
            points[..., columns] = places
            outside = self.is_outside(points.reshape(-1, len(part.dims)))
            sticks_out.append(outside.reshape(len(some), -1).any(axis=1))
        return np.unique(chunks[np.concatenate(sticks_out)[which.ravel()]])

    def record(self) -> dict[str, Any]:
        return self.source

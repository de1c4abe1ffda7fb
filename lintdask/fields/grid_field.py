"""A grid, or any other domain, as a field."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..domains.changes import Listings
from ..domains.lookup import Extents, Patches, Reach
from ..domains.summaries import Masses
from .base import Field
from .decoding import Decoder
from .matching import Route, direct
from .opened import Opened
from .reading import ChunkValues


class Ranges(NamedTuple):
    """The least and the most of a mask's values, patch by patch."""

    patches: Patches
    #: (*patches.shape, 2)
    ends: np.ndarray


class GridField(Field):
    """It reads a chunk in whichever task finds that it needs it."""

    def __init__(self, grid: Opened, route: Route, decoder: Decoder, listings: Listings) -> None:
        self.values = ChunkValues(grid, decoder, listings)
        self.dtype = decoder.dtype
        self._route = route
        self._lookup = grid.domain.lookup(route.columns, grid.extents)
        #: What `fields.survey` finds.
        self.source: dict[str, Any] = {}
        self.ranges: Ranges | None = None

    @classmethod
    def of_density(cls, density: Opened, masses: Masses) -> Self:
        """Return the interpolant that points are drawn from; of a log-density, its logarithm."""
        field = cls(density, direct(density.domain), Decoder("density"), masses.listings)
        field.values.checksums = masses.rows["checksum"].copy()
        return field

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"source": {}, "ranges": None}  # Only the client needs these.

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

    def reach(self, part: Opened) -> Reach:
        """Return what the points of a density can need of the grid."""

        def extents() -> Extents:
            chunks, ends = part.extents()
            if self._route.convert is not None:
                # A box is no box in another reference system, so its points may be anywhere.
                ends = ends.copy()
                ends[:, self._route.convert.columns] = [-np.inf, np.inf]
            return Extents(chunks, ends)

        return self._lookup.reach(extents)

    def limits(self, part: Opened) -> np.ndarray:
        if self.ranges is None:
            return super().limits(part)
        return self.reach(part).limits(self.ranges.patches, self.ranges.ends, part.domain.count)

    def record(self) -> dict[str, Any]:
        return self.source

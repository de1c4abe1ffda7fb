"""The contract of a lookup, which finds a domain's values at any points; and the general one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..ground.digests import digest
from ..ground.layout import Region
from ..ground.point_index import PointIndex

#: For so few chunks, trying every point for each takes less time than sorting the points.
_FEW_CHUNKS = 2


class Extents(NamedTuple):
    """Boxes in which the chunks' points lie. A chunk at the seam of a periodic axis has several."""

    #: (m,): the chunk of each box.
    chunks: np.ndarray
    #: (m, k, 2): its ends on each axis.
    ends: np.ndarray


class Chunks(Protocol):
    """The values of one domain, read a chunk at a time. The `fields` package provides it."""

    #: The value outside the domain.
    missing: Any
    #: Whether the values are logarithms, whose exponentials are interpolated.
    logarithmic: bool
    #: Whether they are the density that points are drawn from; see `Domain.as_density`.
    is_density: bool
    #: If they are angles, which are interpolated the short way round: a whole turn. Else 0.
    turn: float

    def whole(self, chunk: int) -> Any:
        """Return what `Domain.searchable` makes of a chunk."""

    def shell(self, chunk: int) -> np.ndarray:
        """Return what `Domain.shell` makes of that."""


class Patches(Protocol):
    """A cutting of a domain's values into patches, each of which lies within one chunk."""

    #: How many there are along each axis.
    shape: tuple[int, ...]

    def of_chunk(self, chunk: int) -> Region:
        """Return which patches a chunk has."""

    def ranges(self, chunk: int, values: np.ndarray) -> np.ndarray:
        """Return (*patches, 2): the least and the most of a chunk's values in each of them."""


class Reach:
    """The part of a domain that some points can need. This one knows nothing, so it is all."""

    def __init__(self, chunks: np.ndarray, covered: bool = False) -> None:
        #: The chunks that may be needed.
        self.chunks = chunks
        #: Whether it is sure that no point lies outside the domain.
        self.covered = covered

    def patches(self) -> Patches | None:
        """Return patches whose ranges bound the values for each chunk of the points, if any do."""
        return None

    def limits(self, patches: Any, ranges: np.ndarray, count: int) -> np.ndarray:
        """Return (count, 2): the least and the most of those ranges for each chunk of points."""
        return np.tile([-np.inf, np.inf], (count, 1))


class Lookup(ABC):
    """The geometry of a domain, which serves all values that share it."""

    #: Equal for two lookups that find every point in the same cell.
    key: Hashable

    @abstractmethod
    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        """Write the values of each of the `grids` at `points` into one of the `outs`."""

    @abstractmethod
    def reach(self, extents: Callable[[], Extents]) -> Reach:
        """Return what is needed by points that lie within some extents."""

    def chunks_of(self, points: np.ndarray) -> np.ndarray | None:
        """Return each point's chunk (-1 outside), or None if that cannot be told cheaply."""
        return None


class LooseLookup(Lookup):
    """For cells in no order: asks each chunk whose extent holds a point. Overlapping cells add."""

    def __init__(self, extents: Extents, columns: Sequence[int]) -> None:
        self._extents = extents
        self._columns = list(columns)
        self.key = digest(*extents, self._columns)

    def reach(self, extents: Callable[[], Extents]) -> Reach:
        return Reach(np.unique(self._extents.chunks))

    def _near(self, points: np.ndarray) -> list[int]:
        """Return the extents that meet the box around all the points."""
        # fmin and fmax pass over NaN.
        lowest = np.array([np.fmin.reduce(x, initial=np.inf) for x in points.T])
        highest = np.array([np.fmax.reduce(x, initial=-np.inf) for x in points.T])
        ends = self._extents.ends
        meets = (ends[..., 0] <= highest) & (ends[..., 1] >= lowest)
        return np.flatnonzero(meets.all(axis=1)).tolist()

    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        points = np.asarray(points[:, self._columns], np.float64)
        near = self._near(points)
        chunks = self._extents.chunks[near].tolist()
        ends = self._extents.ends[near]
        lowest = ends[..., 0].min(axis=0, initial=np.inf)
        highest = ends[..., 1].max(axis=0, initial=-np.inf)
        index = PointIndex(points, np.column_stack([lowest, highest]), len(near) > _FEW_CHUNKS)

        all_sums = np.full((len(grids), 2, len(index)), np.nan)
        for chunk, extent in zip(chunks, ends):
            if not len(index.within(extent, 1)):
                continue
            for grid, sums in zip(grids, all_sums):
                grid.whole(chunk).add_within(index, extent, grid.logarithmic, sums)
        for grid, (inside, touching), out in zip(grids, all_sums, outs):
            found = np.where(np.isnan(inside), touching, inside)
            out[:] = grid.missing
            out[index.rows] = np.where(np.isnan(found), grid.missing, found)

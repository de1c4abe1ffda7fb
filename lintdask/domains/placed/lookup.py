"""The values of a placed grid at any points, which are mapped back to its pixels."""

from collections.abc import Callable, Sequence

import numpy as np

from ..lattice.lookup import LatticeLookup
from ..lookup import Chunks, Extents, Lookup, Reach
from .pixels import PixelMap


class PlacedLookup(Lookup):
    """Hands the points' places on the grid's own axes to a lookup there."""

    def __init__(
        self,
        in_pixels: LatticeLookup,
        pixels: PixelMap,
        columns: Sequence[int],
        placing: int,
        sizes: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`placing` is equal for two grids that are placed alike. `sizes` measures pixels."""
        self._sizes = sizes
        self._in_pixels = in_pixels
        self._map = pixels
        self._columns = tuple(columns)
        self.key = (in_pixels.key, self._columns, placing)
        #: A matrix knows no turns. So longitudes, in this column, go into the one from here on.
        self._longitudes: tuple[int, float] | None = None
        placement = pixels.placement
        if placement.is_linear and placement.sphere is not None:
            column = pixels.columns[placement.sphere[1]]
            (bounds,) = pixels.boxes_in_world(np.array([[axis.bounds for axis in pixels.axes]]))
            self._longitudes = (column, float(bounds[column].mean()) - 180)

    def _own(self, points: np.ndarray) -> np.ndarray:
        points = points[:, self._columns]
        if self._longitudes is not None:
            column, west = self._longitudes
            points = points.astype(np.float64)
            with np.errstate(invalid="ignore"):
                points[:, column] -= np.floor((points[:, column] - west) / 360) * 360
        return self._map.to_own(points)

    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        own = self._own(points)
        self._in_pixels.fill(own, grids, outs)
        for grid, out in zip(grids, outs):
            if grid.is_density:
                self._spread_over_pixels(own, grid, out)

    def _spread_over_pixels(self, own: np.ndarray, grid: Chunks, out: np.ndarray) -> None:
        """Turn a density for a pixel into one for a unit of the world's area or volume."""
        rows = out != grid.missing
        sizes = self._sizes(own[np.ix_(rows, self._map.placed)])
        sizes[sizes == 0] = np.inf
        if grid.logarithmic:
            out[rows] -= np.log(sizes)
        else:
            out[rows] /= sizes

    def reach(self, extents: Callable[[], Extents]) -> Reach:
        chunks, ends = extents()
        # Nothing maps a box back to the pixels, so on the placed axes all of them may be needed.
        own = np.tile([-np.inf, np.inf], (len(ends), len(self._map.axes), 1))
        for d, column in self._map.others.items():
            own[:, d] = ends[:, self._columns[column]]
        return self._in_pixels.reach(lambda: Extents(chunks, own))

    def chunks_of(self, points: np.ndarray) -> np.ndarray:
        return self._in_pixels.chunks_of(self._own(points))

"""Making shapely geometries of what files store, where shapely alone would stop at a flaw."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.shapes import import_shapely
from .features import named, not_finite_error


class Builder:
    """Makes the geometries of one source's features, and notes which have an unclosed ring."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._shapely = import_shapely()
        self.unclosed: set[int] = set()

    def _closed(self, ring: np.ndarray, position: int) -> np.ndarray:
        not_finite = ~np.isfinite(ring).all(axis=1)
        if not_finite.any():
            raise not_finite_error([position], self._label, ring[not_finite][0])
        if (ring[0] != ring[-1]).any():
            self.unclosed.add(position)
            ring = np.vstack([ring, ring[0]])
        # shapely takes no ring of fewer than four vertices. Padded, it is merely invalid.
        return np.vstack([ring, *[ring[0]] * (4 - len(ring))])

    def polygon(self, rings: Iterable[np.ndarray], position: int) -> Any:
        """Return a polygon of the feature at `position`, given its (m, 2) shell and holes."""
        closed = [self._closed(ring, position) for ring in rings if len(ring)]
        return self._shapely.Polygon(closed[0], closed[1:]) if closed else self._shapely.Polygon()

    def from_wkb(self, stored: Sequence[bytes | None] | np.ndarray) -> list[Any]:
        """Return the geometry of each feature, or None where it has none."""
        geometries = []
        for position, data in enumerate(stored):
            geometries.append(self._one_from_wkb(data, position) if data else None)
        return geometries

    def _one_from_wkb(self, data: bytes, position: int) -> Any:
        shapely = self._shapely
        # NaN is refused later, by name.
        with np.errstate(invalid="ignore"):
            try:
                return shapely.from_wkb(data)
            except (shapely.errors.ShapelyError, NotImplementedError) as error:
                reason = str(error).strip()
            closed = shapely.from_wkb(data, on_invalid="fix") if "closed" in reason else None
        if closed is None:
            raise InputError(
                f"the geometry of {named([position], self._label)} cannot be read: {reason}. "
                "Write it again as plain polygons, as with `ogr2ogr -nlt MULTIPOLYGON`."
            )
        self.unclosed.add(position)
        return closed

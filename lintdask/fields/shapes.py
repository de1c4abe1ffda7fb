"""A region to keep points to. `sources/regions/` reads one from a file or an object."""

from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import import_extra
from ..ground.systems import system_of
from ..ground.units import full_turn

#: The largest size of x and of y in degrees, with room for rounding, even to float32.
_IN_DEGREES = (360.0001, 90.0001)


def import_shapely() -> ModuleType:
    return import_extra("shapely", "shapes", "A geometry as keep")


def fit_degrees(geometries: Any) -> bool:
    """Return whether all the vertices of some geometries could be longitudes and latitudes."""
    vertices = import_shapely().get_coordinates(geometries)
    return bool((np.abs(vertices) <= _IN_DEGREES).all())


@dataclass(frozen=True)
class Shape:
    """A region, in the points' own coordinates unless it has a reference system.

    What a ring encloses depends on whether x is a longitude, which only the grid may tell. So a
    shape that has just been read must be `settled` before it is used.
    """

    #: A valid, flat polygon or multipolygon with an area. Until the shape is settled, it is a
    #: collection of the features as they were given, of which only the bounds are of use.
    geometry: Any
    crs: str | None = None
    label: str = "a geometry"
    #: Whether it comes from a file that should name its reference system, and does not.
    crs_unknown: bool = False
    #: Until it is settled: the geometry of each feature, or None for one that has none.
    features: tuple[Any, ...] = field(default=(), repr=False)
    #: The positions of the features whose source says that their edges go the short way round.
    short_way: frozenset[int] = frozenset()
    #: The union for each turn, so that the densities of a list share it and its warnings.
    _unions: dict[float, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def from_wkb(cls, data: bytes, crs: str | None = None) -> "Shape":
        """Take the stored geometry of a settled shape."""
        geometry = import_shapely().from_wkb(data)
        if geometry.geom_type == "GeometryCollection":  # Older runs may hold one.
            from .shape_rings import only_areas

            geometry = only_areas(geometry)
        return cls(geometry, crs)

    @property
    def own_turn(self) -> float:
        """The period of x if its own reference system makes that a longitude; else 0."""
        if self.crs is None or not system_of(self.crs).is_geographic:
            return 0.0
        # A unit may have any name, as ESRI's "Degree" has, but always has its size in radians.
        radians = system_of(self.crs).axis_info[0].unit_conversion_factor
        return round(full_turn("radians") / radians, 9)

    def settled(self, turn: float) -> "Shape":
        """Return it with its features repaired and united, having warned of what was changed.

        `turn` is the period of its x, such as 360, or 0 on a plane. Where a ring crosses the end
        of the longitudes, the result runs beyond that end. A settled shape is returned as it is.
        """
        if not self.features:
            return self
        if turn not in self._unions:
            from .shape_repairs import repaired_union  # It imports shapely, which is optional.

            self._unions[turn] = repaired_union(self.features, self.label, turn, self.short_way)
        return replace(self, geometry=self._unions[turn], features=(), short_way=frozenset())

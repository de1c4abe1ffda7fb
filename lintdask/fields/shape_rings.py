"""Taking geometries apart into polygons and rings, and the area that a faulty ring encloses."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import shapely


def simple_parts(geometry: Any) -> Iterator[Any]:
    """Yield the points, lines and polygons of a geometry, however nested, but no empty ones."""
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from simple_parts(part)
    elif not geometry.is_empty:
        yield geometry


def polygons_in(geometry: Any) -> list[Any]:
    return [part for part in simple_parts(geometry) if part.geom_type == "Polygon"]


def united(areas: Sequence[Any]) -> Any:
    """Return the union of valid areas, which is an empty polygon if there are none."""
    if not areas:
        return shapely.Polygon()
    return areas[0] if len(areas) == 1 else shapely.union_all(areas)


def only_areas(geometry: Any) -> Any:
    """Return a valid geometry as a polygon or a multipolygon, without its lines and points."""
    return united(polygons_in(geometry))


def rings_of(polygon: Any) -> list[np.ndarray]:
    """Return the (m, 2) vertices of a polygon's shell, and then those of each hole."""
    holes = [hole for hole in polygon.interiors if hole.length]
    return [shapely.get_coordinates(ring) for ring in (polygon.exterior, *holes)]


def outlined(ring: np.ndarray) -> Any:
    """Return the polygon with a closed ring as its shell. It need not be valid."""
    return shapely.Polygon(ring) if len(ring) >= 4 else shapely.Polygon()


def enclosed(polygon: Any) -> Any:
    """Return all that the shell of a polygon without holes goes round, as a valid area."""
    # With the default method, what a ring goes round twice would be left out.
    return only_areas(shapely.make_valid(polygon, method="structure"))


def without_holes(shell: Any, holes: Sequence[Any]) -> Any:
    """Return what a shell encloses, less all that any hole does. Each is given as a polygon."""
    area = enclosed(shell)
    for hole in holes:
        area = area.difference(enclosed(hole))
    return area


def mended(polygon: Any) -> Any:
    """Return an invalid polygon as a valid area, which may be empty."""
    shell, *holes = map(outlined, rings_of(polygon))
    return without_holes(shell, holes)

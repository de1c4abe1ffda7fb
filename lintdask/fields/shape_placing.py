"""Which reference system a region is in, and how the points are brought there."""

from dataclasses import replace

from ..errors import LintdaskError
from ..ground.systems import (
    LON_LAT,
    MapAxes,
    Reprojection,
    on_the_sky,
    same_system,
    system_name,
    system_of,
)
from ..progress import log
from .matching import Space, transformed
from .opened import Opened
from .shape_mask import ShapeMask, as_wkb, fingerprint_of
from .shapes import Shape, fit_degrees, import_shapely

#: A projected grid that is wider than this, in its system's units, dwarfs any number of degrees.
_LARGE = 3600


def _is_in_own_terms(crs: str | None, axes: MapAxes) -> bool:
    """Return whether a geometry in `crs` has the very coordinates of the points."""
    if not crs or not axes.crs:
        return True
    if on_the_sky(axes.crs) and crs == LON_LAT:  # GeoJSON has no way to name a frame of the sky.
        return True
    return axes.scales == (1, 1) and same_system(crs, axes.crs)


def _seems_in_degrees(shape: Shape, part: Opened, axes: MapAxes) -> bool:
    """Return whether a region's numbers fit degrees, and lie off a projected grid as they are."""
    is_projected = axes.crs and not on_the_sky(axes.crs) and system_of(axes.crs).is_projected
    if not is_projected or not fit_degrees(shape.geometry):
        return False
    (west, east), (south, north) = (part.bounds[column] for column in (axes.x, axes.y))
    on_grid = import_shapely().box(west, south, east, north)
    # A region within 360 m of a projection's origin is far less likely than one in degrees.
    is_large = max(east - west, north - south) * axes.scales[0] > _LARGE
    return is_large or not on_grid.intersects(shape.geometry.envelope)


def _assumed_system(shape: Shape, part: Opened, axes: MapAxes) -> str | None:
    """Return the system of a file that names none, and say what is assumed."""
    crs = LON_LAT if _seems_in_degrees(shape, part, axes) else None
    taken = "longitudes and latitudes" if crs else "the grid's own coordinates"
    if axes.crs:
        log.warning(
            "%s names no reference system (a Shapefile has it in a .prj file), so its numbers are "
            "taken as %s. If they are not, give it its system, as with GeoPandas's set_crs.",
            shape.label,
            taken,
        )
    return crs


def shape_mask(shape: Shape, part: Opened, space: Space) -> ShapeMask:
    """Return a region as a mask for the points of a density, which lie in `space`."""
    axes = space.require_map("a geometry as keep")
    if shape.crs_unknown:
        shape = replace(shape, crs=_assumed_system(shape, part, axes))
    if shape.crs and not shape.own_turn:  # Projected numbers cannot be a lon and a lat.
        axes = space.on_earth().require_map("a geometry as keep")

    convert = None
    if not _is_in_own_terms(shape.crs, axes):
        own_axes = MapAxes(0, 1, shape.crs, (1.0, 1.0), shape.own_turn)
        convert = Reprojection(axes, own_axes, shape.label)
    geometry = shape.settled(axes.turn if convert is None else shape.own_turn).geometry

    by = "the points' own coordinates"
    if shape.crs and axes.crs:
        by = f"its coordinates in {system_name(shape.crs)}"
    match = {
        "axes": {"x": space.names[axes.x], "y": space.names[axes.y]},
        "by": by if convert is None else f"its coordinates{transformed(convert)}",
    }
    return ShapeMask(geometry, shape.label, axes, convert, match)


def former_fingerprint(shape: Shape, space: Space) -> str | None:
    """Return a region's fingerprint in a record without a `match`; None if it can have none.

    Such a run has the polygons as they were given, with their outline in the points' system.
    """
    shapely = import_shapely()
    axes = space.require_map("a geometry as keep")
    parts = shape.features or (shape.geometry,)
    try:
        geometry = parts[0] if len(parts) == 1 else shapely.union_all(parts)
        if not _is_in_own_terms(shape.crs, axes):
            west, south, east, north = geometry.bounds
            in_steps = shapely.segmentize(geometry, 1e-3 * max(east - west, north - south))
            own_axes = MapAxes(0, 1, shape.crs, (1.0, 1.0), 0.0)
            geometry = shapely.transform(in_steps, Reprojection(own_axes, axes, shape.label))
    except (LintdaskError, shapely.errors.ShapelyError):
        return None
    return fingerprint_of(as_wkb(geometry))

"""Regions in memory: shapely geometries, GeoPandas objects, parsed GeoJSON, and lists of those."""

from typing import Any

import numpy as np

from ...fields.shapes import import_shapely
from .features import Features, joined
from .geojson import from_geojson

_LABEL = "a geometry"


def _is_geopandas_array(thing: object) -> bool:
    return getattr(getattr(thing, "dtype", None), "name", None) == "geometry"


def _is_single(thing: object) -> bool:
    if isinstance(thing, dict):
        return "type" in thing
    # Asking the object itself would make GeoPandas convert all its features.
    if hasattr(type(thing), "__geo_interface__") or _is_geopandas_array(thing):
        return True
    return "__geo_interface__" in getattr(thing, "__dict__", ())


def _is_list(thing: Any) -> bool:
    is_array = isinstance(thing, np.ndarray) and thing.dtype == object and thing.ndim == 1
    if not is_array and not isinstance(thing, list | tuple):
        return False
    present = [each for each in thing if each is not None]
    return bool(present) and all(map(_is_single, present))


def is_region(thing: object) -> bool:
    """Return whether `from_object` takes something. It needs no optional library to tell."""
    return _is_single(thing) or _is_list(thing)


def _is_geopandas(thing: object) -> bool:
    return _is_geopandas_array(thing) or (hasattr(thing, "geometry") and hasattr(thing, "crs"))


def _from_geopandas(thing: Any) -> Features:
    # A missing geometry counts as an empty one. With None, a lone multipolygon beside it would
    # skip the union, which orders its parts, and so differ from the digest that runs hold.
    empty = import_shapely().Polygon()
    given = getattr(thing, "geometry", thing)
    geometries = [empty if each is None else each for each in given]
    return Features(geometries, _LABEL, thing.crs.to_wkt() if thing.crs else None)


def from_object(thing: Any) -> Features:
    shapely = import_shapely()
    if thing is None or isinstance(thing, shapely.Geometry):
        return Features([thing], _LABEL)
    if _is_geopandas(thing):
        return _from_geopandas(thing)
    if _is_single(thing):
        return from_geojson(thing, _LABEL)
    if not any(isinstance(each, shapely.Geometry) or _is_geopandas(each) for each in thing):
        return from_geojson(list(thing), _LABEL)
    return joined([from_object(each) for each in thing], "the list of geometries")

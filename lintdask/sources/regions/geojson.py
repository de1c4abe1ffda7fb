"""GeoJSON, in a file or already parsed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, LintdaskError
from ...fields.shapes import fit_degrees, import_shapely
from ...ground.systems import LON_LAT, system_of
from .features import Features
from .files import File
from .geometries import Builder
from .json_text import json_values

_ADVICE = "Give polygons, or features that hold them."


def _mapping(thing: Any) -> Any:
    return getattr(thing, "__geo_interface__", thing)


def _has_crossing_box(content: Any) -> bool:
    """Return whether a `bbox` has its west beyond its east, which says that it crosses 180°."""
    box = content.get("bbox") if isinstance(content, Mapping) else None
    try:
        return bool(box and box[0] > box[len(box) // 2])
    except (LookupError, TypeError, ValueError):  # Nothing else depends on the box.
        return False


def _features_in(content: Any, crosses: bool = False) -> Iterator[tuple[Any, bool]]:
    """Yield the geometry of each feature, and whether a `bbox` says that it crosses 180°."""
    content = _mapping(content)
    crosses = crosses or _has_crossing_box(content)
    if isinstance(content, list | tuple):
        for each in content:
            yield from _features_in(each, crosses)
    elif content is None:
        yield None, False
    elif content["type"] == "FeatureCollection":
        yield from _features_in(list(content["features"]), crosses)
    elif content["type"] == "Feature":
        geometry = _mapping(content.get("geometry"))
        yield geometry, crosses or _has_crossing_box(geometry)
    else:
        yield content, crosses


def _rings(coordinates: Any) -> Iterator[np.ndarray]:
    """Yield the rings of a polygon, without the heights that any of their vertices may have."""
    for ring in coordinates:
        yield np.array([(vertex[0], vertex[1]) for vertex in ring], np.float64)


def _geometry(content: Any, position: int, builder: Builder) -> Any:
    shapely = import_shapely()
    kind = content["type"].lower()
    if kind == "polygon":
        return builder.polygon(_rings(content["coordinates"] or ()), position)
    if kind == "multipolygon":
        parts = [builder.polygon(_rings(part), position) for part in content["coordinates"] or ()]
        return shapely.MultiPolygon(parts)
    if kind == "geometrycollection":
        members = [_mapping(each) for each in content.get("geometries", ()) if each]
        return shapely.GeometryCollection([_geometry(each, position, builder) for each in members])
    if kind in ("point", "multipoint", "linestring", "multilinestring"):
        return shapely.geometry.shape(content)
    raise ValueError(f"there is no type {content['type']!r}")


def _system_in(content: Any) -> str | None:
    """Return the reference system that a file in the older form of GeoJSON may name."""
    content = _mapping(content)
    if isinstance(content, list | tuple):
        return next(filter(None, map(_system_in, filter(None, content))), None)
    crs = content.get("crs") or {}
    name = crs if isinstance(crs, str) else crs.get("properties", {}).get("name")
    return system_of(name).to_wkt() if name else None


def from_geojson(content: Any, label: str) -> Features:
    """Take a geometry, a feature, a collection of features, or a list of any of those."""
    # The content may be any JSON at all, and each wrong kind of it fails in its own way.
    faults = (LookupError, TypeError, ValueError, AttributeError, RuntimeError, OverflowError)
    shapely = import_shapely()
    builder = Builder(label)
    geometries: list[Any] = []
    short_way = set()
    place = ""
    try:
        crs = _system_in(content)
        for position, (geometry, crosses) in enumerate(list(_features_in(content))):
            place = f" in feature {position}, counted from 0"
            geometries.append(_geometry(geometry, position, builder) if geometry else None)
            if crosses:
                short_way.add(position)
    except LintdaskError:
        raise
    except (*faults, shapely.errors.ShapelyError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{label} is not valid GeoJSON{place}: {reason}. {_ADVICE}") from None
    # GeoJSON is in degrees, but many tools write other coordinates into it without saying so.
    if crs is None and fit_degrees(geometries):
        crs = LON_LAT
    return Features(
        geometries, label, crs, short_way=frozenset(short_way), unclosed=frozenset(builder.unclosed)
    )


def read_geojson(file: File) -> Features:
    values = json_values(file.required("GeoJSON file"), file.label)
    if not values:
        raise InputError(f"{file.label} is empty. {_ADVICE}")
    return from_geojson(values, file.label)

"""Regions as users give them: shapely geometries, GeoPandas objects and GeoJSON."""

import json
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError, import_extra
from ..ground.systems import LON_LAT, system_of

#: The largest size of (west, south, east, north) in degrees.
_IN_DEGREES = (360, 90, 360, 90)


def import_shapely() -> ModuleType:
    return import_extra("shapely", "shapes", "A geometry as keep")


@dataclass(frozen=True)
class Shape:
    """A region, in the points' own coordinates unless it has a reference system."""

    geometry: Any
    crs: str | None = None
    label: str = "a geometry"

    @staticmethod
    def suits(thing: object) -> bool:
        """Return whether `of` is the way to take something."""
        is_geojson = isinstance(thing, dict) and "type" in thing
        return is_geojson or hasattr(type(thing), "__geo_interface__")

    @classmethod
    def of(cls, thing: Any) -> "Shape":
        """Take a shapely geometry, a GeoPandas object, or GeoJSON that has been parsed."""
        if isinstance(thing, import_shapely().Geometry):
            return cls(thing)
        if hasattr(thing, "geometry") and hasattr(thing, "crs"):
            crs = thing.crs.to_wkt() if thing.crs else None
            return cls(checked_union(list(thing.geometry), "keep"), crs)
        return cls._from_geojson(getattr(thing, "__geo_interface__", thing), "a geometry")

    @classmethod
    def from_wkb(cls, data: bytes) -> "Shape":
        return cls(import_shapely().from_wkb(data))

    @classmethod
    def read(cls, data: bytes, label: str) -> "Shape":
        """Take the bytes of a GeoJSON file."""
        try:
            # Names in a legacy code page do no harm, as only the geometry is used.
            text = data.decode(json.detect_encoding(data), "replace")
            return cls._from_geojson(json.loads(text), label)
        except json.JSONDecodeError as error:
            raise InputError(f"{label} is not valid GeoJSON: {error}. Correct it.") from None

    @classmethod
    def _from_geojson(cls, content: Any, label: str) -> "Shape":
        # The content may be any JSON at all, and each wrong kind of it fails in its own way.
        faults = (LookupError, TypeError, ValueError, AttributeError, RuntimeError)
        shapely = import_shapely()
        try:
            parts = _geometries_in(content)
            crs = _system_in(content)
        except (*faults, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{label} is not valid GeoJSON ({type(error).__name__}: {error}). Give polygons, "
                f"or features that hold them."
            ) from None
        geometry = checked_union(parts, label)
        # GeoJSON is in degrees, but many tools write other coordinates into it without saying so.
        if crs is None and (np.abs(geometry.bounds) <= _IN_DEGREES).all():
            crs = LON_LAT
        return cls(geometry, crs, label)


def _geometries_in(geojson: Any) -> list[Any]:
    features = geojson["features"] if geojson["type"] == "FeatureCollection" else [geojson]
    found = (each["geometry"] if each["type"] == "Feature" else each for each in features)
    return [import_shapely().geometry.shape(each) for each in found if each]


def _system_in(geojson: Any) -> str | None:
    """Return the reference system that a file in the older form of GeoJSON may name."""
    name = (geojson.get("crs") or {}).get("properties", {}).get("name")
    return system_of(name).to_wkt() if name else None


def checked_union(parts: list[Any], label: str) -> Any:
    """Return some geometries as one, which is valid and has an area."""
    shapely = import_shapely()
    for i, part in enumerate(parts):
        if part is not None and not part.is_valid:
            raise InputError(
                f"geometry {i} of {label} is not valid: {shapely.is_valid_reason(part)}. Mend it, "
                f"as with shapely.make_valid."
            )
    geometry = parts[0] if len(parts) == 1 else shapely.union_all(parts)
    if geometry is None or not geometry.area:
        raise InputError(f"{label} has no area, so no point can lie in it. Give polygons.")
    return geometry

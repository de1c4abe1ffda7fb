"""Polygons as masks, by shapely."""

import json
import threading
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from ..domains.base import Extents
from ..errors import InputError, import_extra
from ..ground.digests import digest
from ..ground.systems import LON_LAT, MapAxes, Reprojection, on_the_sky, same_system, system_of
from .matching import Space

#: Before it is transformed, an outline is cut into steps of at most this share of its size.
_STEP = 1e-3


def _shapely() -> ModuleType:
    return import_extra("shapely", "shapes", "A geometry as keep")


@dataclass(frozen=True)
class Shape:
    """A region, in the points' own coordinates unless it has a reference system."""

    geometry: Any
    crs: str | None = None
    label: str = "a geometry"

    @staticmethod
    def suits(thing: object) -> bool:
        return hasattr(type(thing), "__geo_interface__") or (
            isinstance(thing, dict) and "type" in thing
        )

    @classmethod
    def of(cls, thing: Any) -> "Shape":
        """Take a shapely geometry, a GeoPandas object, or GeoJSON that has been parsed."""
        if isinstance(thing, _shapely().Geometry):
            return cls(thing)
        if hasattr(thing, "geometry") and hasattr(thing, "crs"):
            return cls(_union(list(thing.geometry), "keep"), thing.crs and thing.crs.to_wkt())
        return cls._from_geojson(getattr(thing, "__geo_interface__", thing), "a geometry")

    @classmethod
    def from_wkb(cls, data: bytes) -> "Shape":
        return cls(_shapely().from_wkb(data))

    @classmethod
    def read(cls, data: bytes, label: str) -> "Shape":
        try:
            # Names in a legacy code page do no harm, as only the geometry is used.
            text = data.decode(json.detect_encoding(data), "replace")
            return cls._from_geojson(json.loads(text), label)
        except json.JSONDecodeError as error:
            raise InputError(f"{label} is not valid GeoJSON: {error}. Correct it.") from None

    @classmethod
    def _from_geojson(cls, content: Any, label: str) -> "Shape":
        shapely = _shapely()
        try:
            features = content["features"] if content["type"] == "FeatureCollection" else [content]
            found = (each["geometry"] if each["type"] == "Feature" else each for each in features)
            parts = [shapely.geometry.shape(each) for each in found if each]
            crs = (content.get("crs") or {}).get("properties", {}).get("name")
            crs = crs and system_of(crs).to_wkt()
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            RuntimeError,
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(
                f"{label} is not valid GeoJSON ({type(error).__name__}: {error}). Give polygons, "
                f"or features that hold them."
            ) from None
        geometry = _union(parts, label)
        # GeoJSON is in degrees, but many tools write other coordinates into it without saying so.
        degrees = (np.abs(geometry.bounds) <= (360, 90, 360, 90)).all()
        return cls(geometry, crs or (LON_LAT if degrees else None), label)


def _union(parts: list[Any], label: str) -> Any:
    shapely = _shapely()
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


class ShapeMask:
    """Keeps the points inside a region."""

    def __init__(self, shape: Shape, space: Space) -> None:
        shapely, geometry = _shapely(), _union([shape.geometry], shape.label)
        self._axes = axes = space.require_map("a geometry as keep")
        if on_the_sky(axes.crs) and shape.crs == LON_LAT:  # GeoJSON has no way to name a frame.
            shape = replace(shape, crs=None)
        if (
            shape.crs
            and axes.crs
            and (axes.scales != (1, 1) or not same_system(shape.crs, axes.crs))
        ):
            size = max(np.ptp(np.reshape(geometry.bounds, (2, 2)), axis=0))
            move = Reprojection(MapAxes(0, 1, shape.crs, (1.0, 1.0), 0.0), axes, shape.label)
            geometry = shapely.transform(shapely.segmentize(geometry, _STEP * size), move)
            if not np.isfinite(geometry.bounds).all() or not geometry.is_valid:
                raise InputError(
                    f"{shape.label} does not fit in the reference system of the grid. Cut it to "
                    "the grid's region first."
                )
        #: The region in the points' coordinates.
        self.wkb: bytes = shapely.to_wkb(geometry, output_dimension=2, byte_order=1)
        self.fingerprint, self._bounds = digest(np.frombuffer(self.wkb, np.uint8)), geometry.bounds
        self._threads = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    @property
    def _geometry(self) -> Any:
        """A prepared geometry builds its index as it is used, so threads cannot share one."""
        if not hasattr(self._threads, "geometry"):
            self._threads.geometry = _shapely().from_wkb(self.wkb)
            _shapely().prepare(self._threads.geometry)
        return self._threads.geometry

    @property
    def _shifts(self) -> tuple[float, ...]:
        turn = self._axes.turn
        return (0.0, -turn, turn) if turn else (0.0,)

    def at(self, points: np.ndarray) -> np.ndarray:
        (west, south, east, north), inside = self._bounds, np.zeros(len(points))
        across, y = (points[:, d].astype(np.float64) for d in (self._axes.x, self._axes.y))
        for shift in self._shifts:
            x = across + shift
            rows = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            inside[rows[_shapely().contains_xy(self._geometry, x[rows], y[rows])]] = 1.0
        return inside

    def limits(self, extents: Extents, count: int) -> np.ndarray:
        """Return (count, 2): whether each chunk lies wholly inside, and whether it does at all."""
        shapely, axes = _shapely(), self._axes
        distinct, which = np.unique(extents.ends[:, [axes.x, axes.y]], axis=0, return_inverse=True)
        (west, east), (south, north) = distinct.transpose(1, 2, 0)
        within, meets = np.zeros((2, len(distinct)), bool)
        for shift in self._shifts:
            boxes = shapely.box(west + shift, south, east + shift, north)
            within |= shapely.contains_properly(self._geometry, boxes)
            meets |= shapely.intersects(self._geometry, boxes) & ~shapely.touches(
                self._geometry, boxes
            )
        found = np.column_stack([np.ones(count), np.zeros(count)])
        np.minimum.at(found[:, 0], extents.chunks, within[which.ravel()])
        np.maximum.at(found[:, 1], extents.chunks, meets[which.ravel()])
        return found

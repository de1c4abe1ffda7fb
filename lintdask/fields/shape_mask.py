"""A region as a mask: 1 inside it, and 0 outside."""

import threading
from typing import Any

import numpy as np

from ..errors import InputError
from ..ground.digests import as_text, digest
from ..ground.systems import LON_LAT, MapAxes, Reprojection, on_the_sky, same_system
from .base import Field
from .matching import Space
from .opened import Opened
from .shapes import Shape, import_shapely

#: Before it is transformed, an outline is cut into steps of at most this share of its size.
_STEP = 1e-3


def _on_axes(geometry: Any, crs: str | None, axes: MapAxes, label: str) -> Any:
    """Return a geometry in the coordinates of the points."""
    if not crs or not axes.crs:
        return geometry
    if on_the_sky(axes.crs) and crs == LON_LAT:  # GeoJSON has no way to name a frame of the sky.
        return geometry
    if axes.scales == (1, 1) and same_system(crs, axes.crs):
        return geometry

    shapely = import_shapely()
    west, south, east, north = geometry.bounds
    in_steps = shapely.segmentize(geometry, _STEP * max(east - west, north - south))
    move = Reprojection(MapAxes(0, 1, crs, (1.0, 1.0), 0.0), axes, label)
    moved = shapely.transform(in_steps, move)
    if not np.isfinite(moved.bounds).all() or not moved.is_valid:
        raise InputError(
            f"{label} does not fit in the reference system of the grid. Cut it to the grid's "
            "region first."
        )
    return moved


class ShapeMask(Field):
    """It tests points with shapely."""

    def __init__(self, shape: Shape, space: Space) -> None:
        self._axes = space.require_map("a geometry as keep")
        turn = shape.own_turn if shape.crs and self._axes.crs else self._axes.turn
        geometry = _on_axes(shape.settled(turn).geometry, shape.crs, self._axes, shape.label)
        self._label = shape.label
        self._bounds = geometry.bounds
        self._wkb: bytes = import_shapely().to_wkb(geometry, output_dimension=2, byte_order=1)
        self.fingerprint = as_text(digest(np.frombuffer(self._wkb, np.uint8)))
        self._threads = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_threads"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _threads=threading.local())

    @property
    def _geometry(self) -> Any:
        """A prepared geometry builds its index as it is used, so threads cannot share one."""
        if not hasattr(self._threads, "geometry"):
            shapely = import_shapely()
            self._threads.geometry = shapely.from_wkb(self._wkb)
            shapely.prepare(self._threads.geometry)
        return self._threads.geometry

    @property
    def _shifts(self) -> tuple[float, ...]:
        """The region may count its longitudes from another place than the points do."""
        turn = self._axes.turn
        return (0.0, -turn, turn) if turn else (0.0,)

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        west, south, east, north = self._bounds
        unshifted = points[:, self._axes.x].astype(np.float64)
        y = points[:, self._axes.y].astype(np.float64)
        out[:] = 0
        for shift in self._shifts:
            x = unshifted + shift
            near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            inside = import_shapely().contains_xy(self._geometry, x[near], y[near])
            out[near[inside]] = 1

    def limits(self, part: Opened) -> np.ndarray:
        shapely = import_shapely()
        geometry = self._geometry
        chunks, ends = part.extents()
        on_map = ends[:, [self._axes.x, self._axes.y]]
        # Chunks that differ only on other axes, such as time, are tested once.
        distinct, which = np.unique(on_map, axis=0, return_inverse=True)
        (west, east), (south, north) = distinct.transpose(1, 2, 0)

        within = np.zeros(len(distinct), bool)
        meets = np.zeros(len(distinct), bool)
        for shift in self._shifts:
            boxes = shapely.box(west + shift, south, east + shift, north)
            within |= shapely.contains_properly(geometry, boxes)
            meets |= shapely.intersects(geometry, boxes) & ~shapely.touches(geometry, boxes)

        least = np.ones(part.domain.count)
        most = np.zeros(part.domain.count)
        np.minimum.at(least, chunks, within[which.ravel()])
        np.maximum.at(most, chunks, meets[which.ravel()])
        return np.column_stack([least, most])

    def record(self) -> dict[str, Any]:
        return {
            "kind": "geometry",
            "source": self._label,
            "fingerprint": self.fingerprint,
            "listing": self.fingerprint,
        }

    def objects(self) -> dict[str, bytes]:
        """Return the region in the points' coordinates, so that `check` needs no other file."""
        return {f"{self.fingerprint}.wkb": self._wkb}

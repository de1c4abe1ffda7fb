"""A region as a mask: 1 inside it, and 0 outside. Points are tested in its own system."""

import threading
from typing import Any

import numpy as np

from ..domains.wanted import ALL, NONE, cover_of
from ..ground.digests import as_text, digest
from ..ground.systems import MapAxes, Reprojection, turns_onto
from .base import Field
from .matching import Match
from .opened import Opened
from .outlines import Outline
from .reprojected import ReprojectedOutline
from .shapes import import_shapely

#: On the globe, a region is outlined by about so many boxes, beside one for each polygon.
_BOXES = 2**9


def as_wkb(geometry: Any) -> bytes:
    return import_shapely().to_wkb(geometry, output_dimension=2, byte_order=1)


def fingerprint_of(wkb: bytes, *more: object) -> str:
    return as_text(digest(np.frombuffer(wkb, np.uint8), *more))


def _polygons(boxes: np.ndarray) -> np.ndarray:
    """Return (m, 2, 2) boxes in x and y as shapely's."""
    (west, east), (south, north) = boxes.transpose(1, 2, 0)
    return import_shapely().box(west, south, east, north)


class _Polygons(Outline):
    """A geometry in which a longitude may be counted from another place than the points' are."""

    knows_inside = True

    def __init__(self, geometry: Any, columns: tuple[int, int], turn: float) -> None:
        self.columns = columns
        self.wkb = as_wkb(geometry)
        self._bounds = geometry.bounds
        self._turn = turn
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
            self._threads.geometry = shapely.from_wkb(self.wkb)
            shapely.prepare(self._threads.geometry)
        return self._threads.geometry

    def _shifts(self, x: np.ndarray) -> list[float]:
        west, _, east, _ = self._bounds
        return turns_onto(west, east, x, self._turn)

    def hold(self, points: np.ndarray) -> np.ndarray:
        """Return which points lie inside."""
        west, south, east, north = self._bounds
        unshifted, y = (points[:, column].astype(np.float64) for column in self.columns)
        inside = np.zeros(len(points), bool)
        for shift in self._shifts(unshifted):
            x = unshifted + shift
            near = np.flatnonzero((x >= west) & (x <= east) & (y >= south) & (y <= north))
            inside[near] |= import_shapely().contains_xy(self._geometry, x[near], y[near])
        return inside

    def _on_map(self, boxes: np.ndarray) -> np.ndarray:
        # No point lies on the edge of its cell, so a box may touch the border from either side.
        return np.nextafter(boxes[:, self.columns], [np.inf, -np.inf])

    def may_meet(self, boxes: np.ndarray) -> np.ndarray:
        west, south, east, north = self._bounds
        on_map = self._on_map(boxes)
        met = np.zeros(len(boxes), bool)
        for shift in self._shifts(on_map[:, 0]):
            shifted = on_map + np.array([[shift], [0.0]])
            overlaps = (shifted[..., 0] < [east, north]) & (shifted[..., 1] > [west, south])
            near = np.flatnonzero(overlaps.all(axis=1))
            cut = np.clip(shifted[near], [[west], [south]], [[east], [north]])  # Now it is finite.
            met[near] |= import_shapely().intersects(self._geometry, _polygons(cut))
        return met

    def _surround(self, boxes: np.ndarray) -> np.ndarray:
        """Return which boxes lie wholly inside."""
        west, south, east, north = self._bounds
        on_map = self._on_map(boxes)
        within = np.zeros(len(boxes), bool)
        for shift in self._shifts(on_map[:, 0]):
            shifted = on_map + np.array([[shift], [0.0]])
            fits = (shifted[..., 0] >= [west, south]) & (shifted[..., 1] <= [east, north])
            near = np.flatnonzero(fits.all(axis=1))
            polygons = _polygons(shifted[near])
            within[near] |= import_shapely().contains_properly(self._geometry, polygons)
        return within

    def cover(self, boxes: np.ndarray) -> np.ndarray:
        met = self.may_meet(boxes)
        within = met.copy()
        within[met] = self._surround(boxes[met])
        return cover_of(met, within)

    def covering_boxes(self) -> np.ndarray:
        """Return (s, 2, 2) boxes in x and y that cover it closely."""
        shapely = import_shapely()
        boxes = shapely.bounds(shapely.get_parts(self._geometry)).reshape(-1, 2, 2).swapaxes(1, 2)
        most = len(boxes) + _BOXES
        while len(boxes) < most:
            sides = boxes[..., 1] - boxes[..., 0]
            long = sides.max(axis=1) > sides.max() / 2
            halves = boxes[long].repeat(2, axis=0)
            rows = np.arange(len(halves))
            axes = sides[long].argmax(axis=1).repeat(2)
            halves[rows, axes, rows % 2] = halves[rows, axes].mean(axis=1)
            met = shapely.intersects(self._geometry, _polygons(halves))
            boxes = np.concatenate([boxes[~long], halves[met]])
        return boxes


class ShapeMask(Field):
    """It tests points with shapely."""

    is_region = True

    def __init__(
        self, geometry: Any, label: str, axes: MapAxes, convert: Reprojection | None, match: Match
    ) -> None:
        """`axes` are the points'. `convert` takes those to the geometry's system, if it has one."""
        self._label = label
        self._convert = convert
        self._crs = None if convert is None else convert.target.crs
        self.match = match
        turn = axes.turn if convert is None else convert.target.turn
        self._polygons = _Polygons(geometry, (axes.x, axes.y), turn)
        systems = [] if convert is None else [self._crs]
        self.fingerprint = fingerprint_of(self._polygons.wkb, *systems)
        self._outline: Outline | None = None
        #: Its `limits` in the one density that it is made for.
        self._limits: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_outline": None, "_limits": None}  # Only the client needs these.

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        out[:] = self._polygons.hold(points if self._convert is None else self._convert(points))

    def outline(self, part: Opened) -> Outline:
        if self._convert is None:
            return self._polygons
        if self._outline is None:
            boxes = self._polygons.covering_boxes()
            self._outline = ReprojectedOutline(self._polygons, boxes, self._convert)
        return self._outline

    def limits(self, part: Opened) -> np.ndarray:
        if self._limits is None:
            covers = self.outline(part).covers_of_chunks(part)
            self._limits = np.column_stack([covers == ALL, covers != NONE]).astype(np.float64)
        return self._limits

    def record(self) -> dict[str, Any]:
        record = {
            "kind": "geometry",
            "source": self._label,
            "fingerprint": self.fingerprint,
            "listing": self.fingerprint,
        }
        return record if self._crs is None else record | {"crs": self._crs}

    def objects(self) -> dict[str, bytes]:
        """Return the region, so that `check` needs no other file."""
        return {f"{self.fingerprint}.wkb": self._polygons.wkb}

"""Outlines of masks. They tell where it is sure that no point is kept, or that all are."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..domains.wanted import ALL, NONE, cover_of
from ..ground.box_index import BoxIndex
from ..ground.globe import OnGlobe, has_globe, vectors
from ..ground.images import Images, probes_in
from ..ground.systems import LON_LAT, MapAxes, Reprojection, on_the_sky, system_of, turns_onto
from .opened import Opened

#: The least margin on the globe, in its radii: a millimetre on the Earth.
_LEAST_MARGIN = 1.5e-10
#: No two ways between datums differ by more than this; a larger difference is a failed transform.
_MOST_DISAGREEMENT = 1e-3

#: Takes (m, 2) places, as x and y, to (m, 3) unit vectors.
_ToVectors = Callable[[np.ndarray], np.ndarray]


class Outline(ABC):
    """It holds all the places at which a mask is above 0, and travels to the workers."""

    #: The coordinates of the points that decide it.
    columns: tuple[int, ...]
    #: Whether it can tell that the mask is 1 throughout a box.
    knows_inside = False

    @abstractmethod
    def may_meet(self, boxes: np.ndarray) -> np.ndarray:
        """Return which of (m, k, 2) boxes may hold such a place."""

    def cover(self, boxes: np.ndarray) -> np.ndarray:
        """Return how much of each box the mask keeps; see `domains.wanted`."""
        return cover_of(self.may_meet(boxes))

    def cover_of_large(self, boxes: np.ndarray) -> np.ndarray:
        """As `cover`, for a few large boxes that are worth a closer look."""
        return self.cover(boxes)

    def covers_of_chunks(self, part: Opened) -> np.ndarray:
        """Return the cover of each chunk of a density."""
        chunks, ends = part.domain.close_extents() or part.extents()
        # Chunks that differ only on other axes, such as time, are tested once.
        own = ends[:, self.columns]
        _, distinct, which = np.unique(own, axis=0, return_index=True, return_inverse=True)
        covers = self.cover_of_large(ends[distinct])[which.ravel()]

        # A chunk at the seam of a periodic axis has several boxes.
        least = np.full(part.domain.count, ALL)
        most = np.full(part.domain.count, NONE)
        np.minimum.at(least, chunks, covers)
        np.maximum.at(most, chunks, covers)
        return cover_of(most != NONE, least == ALL)


class BoxOutline(Outline):
    """Boxes in the points' own coordinates."""

    def __init__(self, ends: np.ndarray, columns: Sequence[int], turns: Sequence[float]) -> None:
        """Take (s, j, 2) boxes on some `columns`, and the period of each of those, or 0."""
        self.columns = tuple(columns)
        self._index = BoxIndex(ends)
        self._lowest = ends[..., 0].min(axis=0, initial=np.inf)
        self._highest = ends[..., 1].max(axis=0, initial=-np.inf)
        self._turns = turns

    def may_meet(self, boxes: np.ndarray) -> np.ndarray:
        own = boxes[:, self.columns]
        along_axes = zip(self._lowest, self._highest, own.transpose(1, 0, 2), self._turns)
        met = np.zeros(len(boxes), bool)
        for shifts in itertools.product(*(turns_onto(*each) for each in along_axes)):
            met |= self._index.meets(own + np.array(shifts)[:, None])
        return met


def _on_earth(to_globe: OnGlobe, axes: MapAxes, places: np.ndarray) -> np.ndarray:
    return to_globe(*(places * axes.scales).T.copy())


def _on_sky(convert: Reprojection | None, places: np.ndarray) -> np.ndarray:
    return vectors(*np.radians(places if convert is None else convert(places)).T)


def _ways_to_vectors(points: MapAxes, mask: MapAxes) -> tuple[_ToVectors, _ToVectors] | None:
    """Return what takes the places of two maps to the mask's globe; None if it has none."""
    if on_the_sky(mask.crs):
        return partial(_on_sky, Reprojection(points, mask, "keep")), partial(_on_sky, None)
    old = system_of(points.crs or LON_LAT)
    new = system_of(mask.crs or LON_LAT)
    if not has_globe(new):
        return None
    return partial(_on_earth, OnGlobe(old, new), points), partial(
        _on_earth, OnGlobe(new, new), mask
    )


def _in_space(boxes: np.ndarray, to_vectors: _ToVectors, margin: float) -> np.ndarray:
    """Return the (m, 3, 2) boxes around the vectors of (m, 2, 2) boxes on a map."""
    mapped = to_vectors(probes_in(boxes).reshape(-1, 2))
    images = Images.of(mapped.reshape(len(boxes), 9, 3), 2)
    # Round a great circle, one coordinate may look linear at three places. Another then does not.
    return images.widened(images.bends.max(axis=1, keepdims=True) + margin)


class GlobeOutline(Outline):
    """Boxes on another map. They meet the points' boxes in space, where both are smooth."""

    def __init__(self, in_space: np.ndarray, columns: Sequence[int], ours: _ToVectors) -> None:
        self.columns = tuple(columns)
        self._index = BoxIndex(in_space)
        self._to_vectors = ours

    def may_meet(self, boxes: np.ndarray) -> np.ndarray:
        return self._index.meets(_in_space(boxes[:, self.columns], self._to_vectors, 0.0))


def outline_on_globe(boxes: np.ndarray, convert: Reprojection) -> Outline | None:
    """Return that of (s, 2, 2) boxes on the map that points are converted to, if it can be had."""
    points = convert.source._replace(x=0, y=1)
    mask = convert.target._replace(x=0, y=1)
    ways = _ways_to_vectors(points, mask)
    if ways is None:
        return None
    ours, theirs = ways

    # Between two datums, PROJ may take another way to the globe than it takes to the map.
    middles = probes_in(boxes, (0.5,))[:, 0]
    places = Reprojection(mask, points, "keep")(middles)
    converted = Reprojection(points, mask, "keep")(places)
    apart = np.linalg.norm(ours(places) - theirs(converted), axis=1)
    margin = 2 * apart[apart < _MOST_DISAGREEMENT].max(initial=_LEAST_MARGIN)
    in_space = _in_space(boxes, theirs, margin)
    # A box that reaches off its map may be anywhere, and then nothing can be ruled out.
    return GlobeOutline(in_space, convert.columns, ours) if np.isfinite(in_space).all() else None

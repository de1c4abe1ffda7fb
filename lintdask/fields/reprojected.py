"""The outline of a mask in another reference system, to which the points' boxes are taken."""

import warnings

import numpy as np

from .. import forks
from ..domains.wanted import ALL, NONE, SOME
from ..ground.globe import transform_between
from ..ground.images import Images, probes_in
from ..ground.systems import LON_LAT, Reprojection, on_the_sky, system_of
from .outlines import Outline, outline_on_globe

#: A box's image is trusted if it bends by less than this part of its size. Around a pole, across a
#: seam or at a projection's singular place, it bends by about its whole size.
_MOST_BEND = 1 / 8
#: The least margin, as a part of the coordinates themselves; and of a degree or a metre.
_ROUNDING = 1e-10
#: At so many of the mask's places, the ways between two datums are compared.
_COMPARED = 64
#: A large box is quartered so many times, unless that makes more pieces than this.
_QUARTERINGS = 4
_MOST_PIECES = 2**12


def _datum_margin(convert: Reprojection, places: np.ndarray) -> float:
    """Return how far a transform may jump near (m, 2) places on the target's map, in its units.

    Between two datums PROJ picks one of several ways for each point, by the point's country. A few
    probes may all miss a corner that goes another way.
    """
    import pyproj

    if on_the_sky(convert.target.crs):
        return 0.0
    old = system_of(convert.source.crs or LON_LAT)
    new = system_of(convert.target.crs or LON_LAT)
    base = old.geodetic_crs
    if base is not None and base.equals(new.geodetic_crs, ignore_axis_order=True):
        return 0.0
    scales = np.array(convert.target.scales)
    x, y = transform_between(new, old)(*(places * scales).T.copy())
    with forks.undisturbed(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of ways that lack their files, and so are never taken.
        ways = pyproj.transformer.TransformerGroup(old, new, always_xy=True).transformers
        if len(ways) < 2:
            return 0.0
        found = np.array([way.transform(x, y) for way in ways]) / scales[:, None]
    found[~np.isfinite(found)] = np.nan
    apart = found - np.fmin.reduce(found)
    if turn := convert.target.turn:
        apart[:, 0] = np.minimum(apart[:, 0], np.abs(turn - apart[:, 0]))
    return 2 * float(np.fmax.reduce(apart, axis=None, initial=0.0))


def _halves(boxes: np.ndarray, column: int) -> np.ndarray:
    """Return the two halves of each box along a column, one after the other."""
    halves = boxes.repeat(2, axis=0)
    middles = boxes[:, column].mean(axis=1)
    halves[0::2, column, 1] = middles
    halves[1::2, column, 0] = middles
    return halves


class ReprojectedOutline(Outline):
    """Judges a box by its image where the transform is smooth, and elsewhere on the globe."""

    def __init__(self, own: Outline, boxes: np.ndarray, convert: Reprojection) -> None:
        """`own` is the outline in the mask's system, where (s, 2, 2) `boxes` hold it."""
        self.columns = own.columns
        self.knows_inside = own.knows_inside
        self._own = own
        self._on_globe = outline_on_globe(boxes, convert)
        source = convert.source._replace(x=0, y=1)
        target = convert.target._replace(x=0, y=1)
        self._on_map = list(convert.columns)
        self._forward = Reprojection(source, target, "keep")
        # A projection may end at a horizon, whereas longitudes and latitudes have none.
        is_projected = not on_the_sky(target.crs) and system_of(target.crs or LON_LAT).is_projected
        self._backward = Reprojection(target, source, "keep") if is_projected else None
        some = boxes[:: len(boxes) // _COMPARED + 1]
        self._margin = _datum_margin(convert, probes_in(some, (0.5,))[:, 0])

    def _images(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the boxes around the images of (m, 2, 2) boxes, and which can be trusted."""
        mapped = self._forward(probes_in(boxes).reshape(-1, 2))
        images = Images.of(mapped.reshape(len(boxes), 9, 2), 2)
        # Round a circle, one coordinate may look linear at three places. The other then does not.
        bends = images.bends.max(axis=1)
        is_smooth = bends < _MOST_BEND * np.ptp(images.ends, axis=2).max(axis=1)
        rounding = _ROUNDING * (1 + np.abs(images.ends).max(axis=(1, 2)))
        return images.widened((bends + rounding + self._margin)[:, None]), is_smooth

    def _are_on_map(self, images: np.ndarray) -> np.ndarray:
        """Return which images lie clear of a horizon, beyond which a point has no image."""
        if self._backward is None:
            return np.ones(len(images), bool)
        places = self._backward(probes_in(images, (0.0, 1.0)).reshape(-1, 2))
        return np.isfinite(places).reshape(len(images), 8).all(axis=1)

    def cover(self, boxes: np.ndarray) -> np.ndarray:
        images, is_smooth = self._images(boxes[:, self._on_map])
        moved = boxes.copy()
        moved[:, self._on_map] = images
        covers = np.full(len(boxes), SOME)
        covers[is_smooth] = self._own.cover(moved[is_smooth])

        inside = np.flatnonzero(covers == ALL)
        if len(inside):
            covers[inside[~self._are_on_map(images[inside])]] = SOME
        rough = np.flatnonzero(~is_smooth)
        if len(rough) and self._on_globe is not None:
            covers[rough] = self._on_globe.cover(boxes[rough])
        return covers

    def cover_of_large(self, boxes: np.ndarray) -> np.ndarray:
        """A large box bends, and so has a wide margin. Its pieces may all lie outside."""
        covers = self.cover(boxes)
        is_finite = np.isfinite(boxes[:, self._on_map]).all(axis=(1, 2))
        doubtful = np.flatnonzero((covers == SOME) & is_finite)
        meets = np.zeros(len(boxes), bool)
        owners = doubtful
        pieces = boxes[doubtful]
        for _ in range(_QUARTERINGS):
            if not 0 < 4 * len(pieces) <= _MOST_PIECES:
                break
            for column in self._on_map:
                pieces = _halves(pieces, column)
            owners = owners.repeat(4)
            of_pieces = self.cover(pieces)
            meets[owners[of_pieces == ALL]] = True
            left = (of_pieces == SOME) & ~meets[owners]
            pieces = pieces[left]
            owners = owners[left]
        meets[owners] = True
        covers[doubtful[~meets[doubtful]]] = NONE
        return covers

    def may_meet(self, boxes: np.ndarray) -> np.ndarray:
        return self.cover(boxes) != NONE

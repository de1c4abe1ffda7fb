"""The mean and the covariance of a chunk's points, once they are mapped to the world."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...ground.sorting import groups
from ..lattice.tents import Mixture
from ..moments import SECTOR, Moments, Parts, of_points, pooled
from .edge import Footprints
from .pixels import PixelMap

_AT_ONCE = 2**18
#: A step so long that the rounding of the offset hardly shows in the matrix.
_LONG_STEP = 2**20
#: A pixel that spans so many degrees of longitude is near a pole, or lies across longitude 0.
_WIDE = 10
#: In a chunk of so few pixels each counts for much, and this many degrees are wide.
_FEW = 2**10
_WIDE_FOR_FEW = 1
#: So many of those, or of pixels that are cut, are gone over closely at a time.
_CLOSELY = 64


def through_matrix(own: Moments, pixels: PixelMap) -> Moments:
    """Return the exact moments after a linear map."""
    steps = np.eye(len(own.mean)) * _LONG_STEP
    ends = pixels.to_world(np.vstack([own.mean, own.mean + steps]))
    matrix = (ends[1:] - ends[0]).T / _LONG_STEP
    return Moments(ends[0], matrix @ own.cov @ matrix.T)


def _rule(k: int, spare: int, vertices: int) -> np.ndarray:
    """Return rows that stand for one vertex's points: k standard scores, and spare uniforms."""
    # With few vertices, each is large, and can afford more places within its pixel.
    side = int(np.clip(np.sqrt(_AT_ONCE / vertices), 2, 64))
    uniforms = (np.arange(side) + 0.5) / side
    if side == 2:
        uniforms = 0.5 + np.array([-1, 1]) / 12**0.5  # The Gauss rule of two points.
    return np.array(list(itertools.product(*[(-1.0, 1.0)] * k, *[uniforms] * spare)))


class _Weighed(NamedTuple):
    """Points in the world that stand for some of a chunk's mass."""

    weights: np.ndarray
    world: np.ndarray


def _are_awkward(world: np.ndarray, pixels: PixelMap, wide: float) -> np.ndarray:
    """Return which vertices cannot be stood for by their few (m, p, k) points."""
    if pixels.cut_longitude is None or pixels.placement.spare:
        return np.zeros(len(world), bool)
    # A point that is off the sky makes the range NaN.
    return ~(np.ptp(world[..., pixels.cut_longitude], axis=1) < wide)


def _closely(shares: np.ndarray, own: np.ndarray, pixels: PixelMap) -> _Weighed:
    """Go over the footprints of some vertices, whose few points on the own axes are `own`."""
    placed = list(pixels.placed)
    # The points that differ on the other axes stay. Each gets all the places of its footprint.
    lowest = (own[0, 0, placed] == own[0, :, placed].T).all(axis=1)
    nodes = np.rint(own[..., placed].mean(axis=1))
    places = Footprints(pixels.placement, [pixels.axes[d] for d in placed]).evenly(nodes)
    many = own[:, lowest, None].repeat(places.shape[1], axis=2)
    many[..., placed] = places[:, None]
    world = pixels.to_world(many.reshape(-1, own.shape[2]))
    on_sky = ~np.isnan(world).any(axis=1).reshape(len(own), -1)
    weights = shares[:, None] * on_sky / np.maximum(on_sky.sum(axis=1, keepdims=True), 1)
    return _Weighed(weights[on_sky], world[on_sky.ravel()])


def _stand_ins(mixture: Mixture, pixels: PixelMap) -> Iterator[_Weighed]:
    """Yield, for each vertex, a few points that have the mean and the variance of its own."""
    k = mixture.shares.ndim
    vertices = np.flatnonzero(mixture.shares)
    rule = _rule(k, pixels.placement.spare, len(vertices))
    wide = _WIDE_FOR_FEW if mixture.shares.size <= _FEW else _WIDE
    for some in np.array_split(vertices, math.ceil(len(vertices) * len(rule) / _AT_ONCE)):
        index = np.unravel_index(some, mixture.shares.shape)
        shares = mixture.shares[index]
        mean = np.column_stack([tents.mean[i] for tents, i in zip(mixture.tents, index)])
        variance = np.column_stack([tents.variance[i] for tents, i in zip(mixture.tents, index)])
        own = mean[:, None] + np.sqrt(variance)[:, None] * rule[:, :k]
        world = pixels.to_world(own.reshape(-1, k), np.tile(rule[:, k:].T, len(some)))
        world = world.reshape(len(some), len(rule), -1)

        awkward = _are_awkward(world, pixels, wide)
        weights = np.repeat(shares[~awkward] / len(rule), len(rule))
        yield _Weighed(weights, world[~awkward].reshape(-1, world.shape[2]))
        rows = np.flatnonzero(awkward)
        for first in range(0, len(rows), _CLOSELY):
            few = rows[first : first + _CLOSELY]
            yield _closely(shares[few], own[few], pixels)


def _shared_at_zero(points: _Weighed, column: int) -> _Weighed:
    """Put half of each point on longitude 0 at 360, as it stands for places on both sides."""
    weights, world = points
    on_cut = world[:, column] == 0
    twins = world[on_cut]
    twins[:, column] = 360
    weights = np.where(on_cut, weights / 2, weights)
    return _Weighed(np.append(weights, weights[on_cut]), np.vstack([world, twins]))


def through_curve(mixture: Mixture, pixels: PixelMap) -> Parts:
    """Return nearly the moments after any map. On the sky, each sector of longitude is a part."""
    masses = defaultdict(list)
    moments = defaultdict(list)
    longitude = pixels.cut_longitude
    for points in _stand_ins(mixture, pixels):
        if longitude is None:
            weights, world = points
            sectors = np.zeros(len(world), np.int64)
        else:
            weights, world = _shared_at_zero(points, longitude)
            sectors = (world[:, longitude] // SECTOR).astype(np.int64)
        for sector, rows in groups(sectors):
            if weights[rows].any():
                masses[sector].append(weights[rows].sum())
                moments[sector].append(of_points(weights[rows], world[rows]))
    of_sectors = [Parts.whole(pooled(np.array(masses[each]), moments[each])) for each in masses]
    return Parts.joined([math.fsum(own) for own in masses.values()], of_sectors)

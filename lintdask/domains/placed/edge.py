"""Pixels that the edge of the sky cuts: at the rim of an all-sky projection, and on a pole.

A value's *footprint* is where its points would lie: its pixel, or its tent if the interpolation is
linear. Only the part of a footprint that is on the sky has points.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError
from ...kernels.jit import frozen
from ...kernels.uniforms import fill_at
from ..lattice.axis import Axis
from .pixels import over_pixels
from .placement import Placement

#: An edge that takes less than this off a pixel's side, as a rounded header's does, cuts nothing.
GRAZE = 1e-3
#: A footprint is measured at so many places. They form a lattice with these steps along its axes,
#: of which the first two make Fibonacci's, the most even one in a plane.
_PLACES = 610
_STEPS = (1, 377, 91, 271, 173, 47, 219, 129)
#: The most places that are mapped at once.
_AT_ONCE = 2**17
#: After so many tries, a footprint is taken to have no place for a point, and is widened so much.
_MOST_TRIES = 2**14
_WIDER = 3


def on_sky(placement: Placement, places: np.ndarray) -> np.ndarray:
    """Return which of some (..., j) places among the pixels are anywhere in the world."""
    world = placement.to_world(places.reshape(-1, places.shape[-1]))
    return ~np.isnan(world).any(axis=1).reshape(places.shape[:-1])


class Surroundings(NamedTuple):
    """For each pixel of a block: whether middles are on the sky."""

    own: np.ndarray
    #: Of it and the pixels that touch it.
    any: np.ndarray
    all: np.ndarray

    @classmethod
    def of(cls, placement: Placement, lines: dict[int, np.ndarray], ndim: int) -> "Surroundings":
        """Take the consecutive pixels along each placed axis, as `over_pixels` does."""
        wider = {
            d: np.concatenate([line[:1] - 1, line, line[-1:] + 1]) for d, line in lines.items()
        }
        own = over_pixels(lambda places: on_sky(placement, places), wider, ndim)
        some: Any = own
        every: Any = own
        for d in lines:
            own = np.delete(own, [0, -1], axis=d)
            some = np.lib.stride_tricks.sliding_window_view(some, 3, axis=d).any(axis=-1)
            every = np.lib.stride_tricks.sliding_window_view(every, 3, axis=d).all(axis=-1)
        return cls(own, some, every)


class Cuts(NamedTuple):
    """What is left of the footprints of a block of values."""

    #: The share of each that is on the sky, in a shape that broadcasts with the block.
    shares: np.ndarray
    #: (m, j): for each share between 0 and 1, in C order, a place amid that part.
    middles: np.ndarray

    @property
    def partial(self) -> np.ndarray:
        return (self.shares > 0) & (self.shares < 1)


def _keys(places: np.ndarray) -> np.ndarray:
    """Return a number for each of (m, j) places, in which all its bits have a part."""
    keys = np.zeros(len(places), np.uint64)
    for column in np.ascontiguousarray(places, np.float64).view(np.uint64).T:
        keys = (keys ^ (keys >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) + column
    return keys


def further_uniforms(places: np.ndarray, first: int, count: int) -> np.ndarray:
    """Return (m, `count`) uniforms for each place, which depend on that place alone.

    They are the numbers from `first` on of a stream of its own. So a point that has to be drawn
    again comes out the same, however the rows are cut into blocks.
    """
    indices = _keys(places)[:, None] + np.arange(first, first + count, dtype=np.uint64)
    out = np.empty(indices.size)
    fill_at(np.uint64(0), frozen(indices.view(np.int64).ravel()), out)
    return out.reshape(indices.shape)


class Footprints:
    """The footprints of a grid's values, on its placed `axes`."""

    def __init__(self, placement: Placement, axes: Sequence[Axis]) -> None:
        self._placement = placement
        self._constant = axes[0].constant
        self._ends = np.array([axis.bounds for axis in axes])

    def spread(self, nodes: np.ndarray, uniforms: np.ndarray, widen: float = 1) -> np.ndarray:
        """Return (m, p, j) places in the footprints of the values at (m, j) `nodes`.

        They are distributed as each one's points are, given (p, j) or (m, p, j) `uniforms`.
        """
        low, high = self._ends.T
        nodes = nodes[:, None]
        if self._constant:
            # The pixel of an outermost vertex is only half a pixel.
            start = np.maximum(nodes - 0.5 * widen, low)
            stop = np.minimum(nodes + 0.5 * widen, high)
            return start + uniforms * (stop - start)
        from_foot = np.sqrt(2 * np.minimum(uniforms, 1 - uniforms))
        places = nodes + widen * np.copysign(1 - from_foot, uniforms - 0.5)
        # Folded back at the grid's edge, a tent becomes the half tent of an outermost vertex, or
        # the level end of an outermost cell.
        places = np.where(places < low, 2 * low - places, places)
        return np.where(places > high, 2 * high - places, places)

    def evenly(self, nodes: np.ndarray) -> np.ndarray:
        """Return (m, p, j) places that stand for the footprints of the values at `nodes`."""
        steps = np.array(_STEPS[: nodes.shape[1]])
        uniforms = (np.arange(_PLACES)[:, None] * steps % _PLACES + 0.5) / _PLACES
        return self.spread(nodes, uniforms)

    def _seem_whole(self, nodes: np.ndarray) -> np.ndarray:
        """Return which footprints have their corners and the middles of their sides on the sky."""
        reach = 0.5 if self._constant else 1.0
        steps = np.array(list(itertools.product([-reach, 0, reach], repeat=nodes.shape[1])))
        low, high = self._ends.T
        places = np.clip(nodes[:, None] + steps * (1 - GRAZE), low + GRAZE, high - GRAZE)
        return np.asarray(on_sky(self._placement, places).all(axis=1))

    def _measured(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the share of each footprint that is on the sky, and a place amid that part."""
        places = self.evenly(nodes)
        there = on_sky(self._placement, places)
        counts = there.sum(axis=1)
        middles = (places * there[..., None]).sum(axis=1) / np.maximum(counts, 1)[:, None]
        # The centre of mass of a part with a notch in it may be off the sky.
        lost = ~on_sky(self._placement, middles)
        middles[lost] = places[lost, there[lost].argmax(axis=1)]
        return counts / _PLACES, middles

    def cuts(self, lines: dict[int, np.ndarray], ndim: int) -> Cuts:
        """Measure the footprints of a block, which is given as to `over_pixels`."""
        around = Surroundings.of(self._placement, lines, ndim)
        shares = around.any.astype(np.float64)
        at = np.argwhere(around.any & ~around.all)
        nodes = np.column_stack([line[at[:, d]] for d, line in lines.items()])
        cut = ~self._seem_whole(nodes)
        at = at[cut]
        nodes = nodes[cut]

        found = np.empty(len(nodes))
        middles = np.empty(nodes.shape)
        for first in range(0, len(nodes), _AT_ONCE // _PLACES):
            rows = slice(first, first + _AT_ONCE // _PLACES)
            found[rows], middles[rows] = self._measured(nodes[rows])
        # At the tip of a projection, the sky may reach a pixel's middle between the places tried.
        at_tip = (found == 0) & around.own[tuple(at.T)]
        found[at_tip] = 0.5 / _PLACES
        middles[at_tip] = nodes[at_tip]
        shares[tuple(at.T)] = found
        return Cuts(shares, middles[(found > 0) & (found < 1)])

    def redrawn(
        self, places: np.ndarray, nodes: np.ndarray, fit: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Return new (m, j) `places` in the footprints of the same values, until all of them `fit`.

        `fit` takes (n, j) places, may move them a little, and returns which will do.
        """
        j = places.shape[1]
        found = np.empty(places.shape)
        rows = np.arange(len(places))
        tried = 0
        while len(rows) and tried < 2 * _MOST_TRIES:
            # The first try that fits is taken, so it does not matter how many are made at once.
            count = int(np.clip(_AT_ONCE // len(rows), 1, tried + 2))
            count = min(count, _MOST_TRIES - tried % _MOST_TRIES)
            uniforms = further_uniforms(places[rows], tried * j, count * j).reshape(-1, count, j)
            widen = 1 if tried < _MOST_TRIES else _WIDER
            tries = self.spread(nodes[rows], uniforms, widen).reshape(-1, j)
            fits = fit(tries).reshape(-1, count)
            done = fits.any(axis=1)
            found[rows[done]] = tries.reshape(-1, count, j)[done, fits[done].argmax(axis=1)]
            rows = rows[~done]
            tried += count
        if len(rows):
            raise RunError(
                f"no place on the sky was found in or around the pixel {nodes[rows[0]].tolist()}, "
                "which has mass. If the points are float32, use float64. Otherwise set its value "
                "to 0, or leave it out with isel."
            )
        return found

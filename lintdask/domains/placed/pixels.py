"""How the axes of a placed grid become the columns of its points."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..lattice.axis import Axis
from ..wanted import Wanted
from .placement import Placement

_AT_ONCE = 2**16


def over_pixels(
    function: Callable[[np.ndarray], np.ndarray], lines: dict[int, np.ndarray], ndim: int
) -> np.ndarray:
    """Return a function of (m, j) places at every crossing of some axes' `lines`.

    The result has `ndim` axes, of length one where there is no line, so that it broadcasts.
    """
    axes = sorted(lines)
    shape = [len(lines[d]) for d in axes]
    size = math.prod(shape)
    found = []
    for first in range(0, size, _AT_ONCE):
        index = np.unravel_index(np.arange(first, min(first + _AT_ONCE, size)), shape)
        found.append(function(np.column_stack([lines[d][index[axes.index(d)]] for d in lines])))
    return np.concatenate(found).reshape([len(lines[d]) if d in lines else 1 for d in range(ndim)])


class PixelMap:
    """Sends some of a grid's own axes through a placement, and passes the others on as they are."""

    def __init__(self, axes: Sequence[Axis], placement: Placement, placed: tuple[int, ...]) -> None:
        self.axes = axes
        self.placement = placement
        #: The axes that the placement takes, in its order.
        self.placed = placed
        # HEALPix makes two coordinates of one axis. The further column follows the first.
        extra = len(placement.units) - len(placed)
        first = placed[0]
        #: The column of the points for each of the placement's coordinates.
        self.columns = [*placed, *range(first + 1, first + 1 + extra)]
        #: The column of the points for each of the other axes.
        self.others = {
            d: d + extra if d > first else d for d in range(len(axes)) if d not in placed
        }

    @property
    def cut_longitude(self) -> int | None:
        """The column that jumps from 360 to 0, if any. Under a matrix, a longitude runs on."""
        sphere = self.placement.sphere
        return None if sphere is None or self.placement.is_linear else self.columns[sphere[1]]

    def by_column(self, mapped: Sequence[object], own: Sequence[object]) -> list:
        """Merge things for the placement's coordinates with those for the other own axes."""
        found = dict(zip(self.columns, mapped))
        found |= {column: own[d] for d, column in self.others.items()}
        return [found[column] for column in sorted(found)]

    def _merged(self, mapped: np.ndarray, own: np.ndarray) -> np.ndarray:
        """As `by_column`, for the columns of two arrays."""
        world = np.empty((len(own), len(self.columns) + len(self.others), *own.shape[2:]))
        for i, column in enumerate(self.columns):
            world[:, column] = mapped[:, i]
        for d, column in self.others.items():
            world[:, column] = own[:, d]
        return world

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return the points at places on the own axes; see `Placement.to_world`."""
        return self._merged(self.placement.to_world(own[:, self.placed], spare), own)

    def boxes_in_world(self, ends: np.ndarray) -> np.ndarray:
        """Return (m, k, 2) boxes that hold the points of some boxes on the own axes."""
        return self._merged(self.placement.bounds(ends[:, self.placed]), ends)

    def chunk_boxes(self, ends: np.ndarray) -> np.ndarray:
        """As `boxes_in_world`, by `Placement.chunk_bounds`."""
        return self._merged(self.placement.chunk_bounds(ends[:, self.placed]), ends)

    def close_boxes(self, ends: np.ndarray) -> np.ndarray:
        """As `boxes_in_world`, by `Placement.close_bounds`. Any spare axes come last."""
        spare = range(len(self.axes), ends.shape[1])
        return self._merged(self.placement.close_bounds(ends[:, [*self.placed, *spare]]), ends)

    def in_pixels(self, wanted: Wanted) -> Wanted:
        """Return `wanted` for the own axes, after which comes one for each spare uniform."""
        k = len(self.axes)
        spare = list(range(k, k + self.placement.spare))

        def own_axes(columns: Sequence[int], for_placed: Sequence[int]) -> tuple[int, ...]:
            others = [d for d, column in self.others.items() if column in columns]
            return (*others, *for_placed) if set(columns) & set(self.columns) else tuple(others)

        def holds(own: np.ndarray) -> np.ndarray:
            return wanted.holds(self.to_world(own[:, :k], own[:, k:].T.copy() if spare else None))

        return Wanted(
            columns=own_axes(wanted.columns, self.placed),
            cover=lambda ends: wanted.cover(self.close_boxes(ends)),
            holds=holds,
            # With spare uniforms, a place along the own axis only says which pixel it is.
            divisible=own_axes(wanted.divisible, spare or self.placed),
            single=False,
            points=wanted.points,
        )

    def to_own(self, points: np.ndarray) -> np.ndarray:
        """Return the places of some points on the own axes."""
        own = np.empty((len(points), len(self.axes)))
        own[:, self.placed] = self.placement.to_own(points[:, self.columns].astype(np.float64))
        own[:, list(self.others)] = points[:, list(self.others.values())]
        return own

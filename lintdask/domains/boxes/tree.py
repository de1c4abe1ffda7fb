"""The values of loose boxes at any points, through a tree of their bounds."""

from collections.abc import Sequence

import numpy as np

from ...ground.digests import digest
from ...kernels.interpolation import blend_boxes
from ...kernels.jit import frozen
from ..lattice.lookup import Chunks


class BoxTree:
    """One chunk of boxes, halved again and again along the axis on which they spread most."""

    def __init__(self, spans: np.ndarray, corners: np.ndarray) -> None:
        """Take the (k, m, 2) ends of the boxes, and their (m, 2^k) values."""
        k, m = spans.shape[:2]
        leaves = 1 << (m - 1).bit_length()
        # The boxes are repeated to fill the leaves. The repeats, and flat boxes, are then emptied.
        order: np.ndarray = np.arange(leaves)
        middles = np.resize(spans.mean(axis=2).T, (leaves, k))
        middles /= np.where((spread := np.ptp(middles, axis=0)) > 0, spread, 1.0)
        for level in range(leaves.bit_length() - 1):
            order = order.reshape(2**level, -1)
            own = np.ascontiguousarray(middles[order].transpose(2, 0, 1))
            along = own[np.ptp(own, axis=2).argmax(axis=0), np.arange(len(order))]
            order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
        order, self._tree = order.ravel(), np.empty((2 * leaves, k, 2))
        boxes = self._tree[leaves:]
        boxes[:], self._values = spans.transpose(1, 0, 2)[order % m], corners[order % m].ravel()
        boxes[(order >= m) | (boxes[..., 0] == boxes[..., 1]).any(axis=1)] = np.inf, -np.inf
        while leaves := leaves // 2:
            below, nodes = self._tree[2 * leaves : 4 * leaves], self._tree[leaves : 2 * leaves]
            nodes[..., 0] = np.minimum(below[0::2, :, 0], below[1::2, :, 0])
            nodes[..., 1] = np.maximum(below[0::2, :, 1], below[1::2, :, 1])
        self.nbytes = self._tree.nbytes + self._values.nbytes

    def add(self, points: np.ndarray, logarithmic: bool, sums: np.ndarray) -> None:
        k = points.shape[1]
        tables = self._tree, self._values, np.arange(2**k)
        blend_boxes(*tables, frozen(points), logarithmic, np.empty((k, 1)), sums)


class BoxLookup:
    """As `Lookup`. Where boxes overlap, their values add."""

    def __init__(self, extents: np.ndarray, columns: Sequence[int]) -> None:
        """`extents` is (chunks, k, 2): the lowest and the highest coordinates in each chunk."""
        self._extents, self._columns = extents, list(columns)
        self.key = digest(extents, self._columns)

    def fill(self, points: np.ndarray, grids: Sequence[Chunks], outs: Sequence[np.ndarray]) -> None:
        points, extents = np.asarray(points[:, self._columns], np.float64), self._extents
        sums = np.full((len(grids), 2, len(points)), np.nan)
        lowest = np.array([np.fmin.reduce(x, initial=np.inf) for x in points.T])
        highest = np.array([np.fmax.reduce(x, initial=-np.inf) for x in points.T])
        met = ((extents[..., 0] <= highest) & (extents[..., 1] >= lowest)).all(axis=1)
        for chunk in np.flatnonzero(met).tolist():
            low, high = extents[chunk].T
            rows = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
            for grid, total in zip(grids if len(rows) else (), sums):
                own = np.ascontiguousarray(total[:, rows])
                grid.whole(chunk).add(points[rows], grid.logarithmic, own)
                total[:, rows] = own
        for grid, (inside, on_face), out in zip(grids, sums, outs):
            found = np.where(np.isnan(inside), on_face, inside)
            out[:] = np.where(np.isnan(found), grid.missing, found)

"""The values of loose boxes at any points, through a tree of their bounds."""

import numpy as np

from ...ground.point_index import PointIndex
from ...kernels.interpolation import blend_boxes
from ...kernels.jit import frozen
from ...kernels.point_tree import spread_boxes
from ..chunk import CellValues


def _leaf_order(spans: np.ndarray, leaves: int) -> np.ndarray:
    """Return the box for each leaf, halving them along the axis on which they spread most.

    The boxes are repeated to fill the leaves, so a number from m on stands for a repeat.
    """
    middles = np.resize(spans.mean(axis=2).T, (leaves, len(spans)))
    spread = np.ptp(middles, axis=0)
    middles /= np.where(spread > 0, spread, 1.0)
    order: np.ndarray = np.arange(leaves)
    for level in range(leaves.bit_length() - 1):
        order = order.reshape(2**level, -1)  # A row for each node of this level.
        own = np.ascontiguousarray(middles[order].transpose(2, 0, 1))
        widest = np.ptp(own, axis=2).argmax(axis=0)
        along = own[widest, np.arange(len(order))]
        order = np.take_along_axis(order, along.argsort(axis=1, kind="stable"), axis=1)
    return order.ravel()


def _share_of(box: np.ndarray, other: np.ndarray) -> float:
    """Return how much of a (k, 2) box lies within another that it meets."""
    common = np.minimum(box[:, 1], other[:, 1]) - np.maximum(box[:, 0], other[:, 0])
    sides = box[:, 1] - box[:, 0]
    return float(np.prod(common[sides > 0] / sides[sides > 0]))


class BoxTree(CellValues):
    """One chunk of boxes. The bounds of node j enclose those of the nodes 2j and 2j + 1."""

    def __init__(self, spans: np.ndarray, corners: np.ndarray) -> None:
        """Take the (k, m, 2) ends of the boxes, and their (m, 2^k) values."""
        k, m = spans.shape[:2]
        leaves = 1 << (m - 1).bit_length()
        order = _leaf_order(spans, leaves)
        self._values = corners[order % m].ravel()
        self._tree = np.empty((2 * leaves, k, 2))

        boxes = self._tree[leaves:]
        boxes[:] = spans.transpose(1, 0, 2)[order % m]
        # Repeats and flat boxes get bounds that hold no point.
        flat = (boxes[..., 0] == boxes[..., 1]).any(axis=1)
        boxes[(order >= m) | flat] = [np.inf, -np.inf]

        width = leaves // 2
        while width:
            nodes = self._tree[width : 2 * width]
            below = self._tree[2 * width : 4 * width]
            nodes[..., 0] = np.minimum(below[0::2, :, 0], below[1::2, :, 0])
            nodes[..., 1] = np.maximum(below[0::2, :, 1], below[1::2, :, 1])
            width //= 2
        self.nbytes = self._tree.nbytes + self._values.nbytes

    def add(self, points: np.ndarray, logarithmic: bool, sums: np.ndarray) -> None:
        k = points.shape[1]
        steps = np.arange(2**k)
        scratch = np.empty((k, 1))
        blend_boxes(self._tree, self._values, steps, frozen(points), logarithmic, scratch, sums)

    def add_within(
        self, index: PointIndex, extent: np.ndarray, logarithmic: bool, sums: np.ndarray
    ) -> None:
        # Whichever are fewer look for the others. Boxes in no order have all the points in the
        # extent of every chunk, and it must not take all of those to find the few that one holds.
        boxes = max(round(len(self._tree) // 2 * _share_of(extent, index.bounds)), 1)
        if not index.is_sorted or len(index.within(extent, boxes)) < boxes:
            super().add_within(index, extent, logarithmic, sums)
            return
        k = len(extent)
        steps = np.arange(2**k)
        scratch = np.empty((k, 1))
        spread_boxes(self._tree, self._values, steps, index.tree, logarithmic, scratch, sums)

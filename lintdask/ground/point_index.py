"""Which of many points lie in a box. A box is (k, 2): its two ends on each axis."""

import numpy as np

from ..kernels.jit import frozen
from ..kernels.point_tree import Tree, grow, rows_within

#: A leaf has at least so many points, and fewer than twice as many.
_LEAF = 8


class PointIndex:
    """Has those of some points that lie within a box, in an order of its own."""

    def __init__(self, points: np.ndarray, box: np.ndarray, is_sorted: bool) -> None:
        """Unless it `is_sorted`, it tries every point each time, which is quicker for few boxes."""
        inside = np.ones(len(points), bool)
        for x, (low, high) in zip(points.T, box):
            inside &= (x >= low) & (x <= high)
        #: For each of its points, its row among those that were given.
        self.rows = np.flatnonzero(inside)
        self.points = np.ascontiguousarray(points.take(self.rows, axis=0), np.float64)
        self.is_sorted = is_sorted
        depth = max(len(self.rows) // _LEAF, 1).bit_length() - 1 if is_sorted else 0
        self.tree = Tree(self.points, np.empty((2 << depth, len(box), 2)))
        grow(self.tree, self.rows)
        #: The box around its points.
        self.bounds = self.tree.bounds[1]

    def __len__(self) -> int:
        return len(self.rows)

    def within(self, box: np.ndarray, most: int | None = None) -> np.ndarray:
        """Return the numbers of its points that lie in a box or on it: all, or the `most` first."""
        found = np.empty(len(self) if most is None else most, np.int64)
        return found[: rows_within(self.tree, frozen(box), found)]

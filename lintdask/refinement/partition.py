"""The boxes under refinement, with every value that has been found for them."""

from typing import NamedTuple

import numpy as np

from ..kernels import refinement
from ..kernels.elementary import exp_below
from ..kernels.refinement import DOUBT, ERROR, GAIN, MASS, Tree
from .evaluator import Evaluator

#: The most new places in one call of the function.
_AT_ONCE = 2**20


def stencil(k: int) -> np.ndarray:
    """See `kernels.refinement`."""
    corners = np.array(list(np.ndindex(*[2] * k)), np.uint8)
    middles = (corners[corners[:, d] == 0] + 2 * np.eye(k, dtype=np.uint8)[d] for d in range(k))
    return np.vstack([corners, *middles])


def _with_room(array: np.ndarray, length: int) -> np.ndarray:
    if len(array) >= length:
        return array
    larger = np.empty((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class Scores(NamedTuple):
    """For each box, as shares of the sum of all masses and errors."""

    mass: np.ndarray
    error: np.ndarray
    gain: np.ndarray
    #: The part of the error that only witnesses see.
    doubt: np.ndarray
    #: The logarithm of that sum.
    log_unit: float


class Mesh:
    """Boxes that tile the unit cube. *Witnesses* are places that show errors their edges miss."""

    def __init__(self, function: Evaluator, rng: np.random.Generator) -> None:
        self._function, self._rng, k = function, rng, function.k
        self._stencil, self.count = stencil(k), 1
        #: The most evaluations that halving a box can take.
        self.cost = 2**k + (k - 1) * 2**k // 4 + 2
        low, high = function.bounds.T
        self.tree = Tree(
            np.tile([0.0, 1.0], (1, k, 1)),
            np.empty((1, 2**k)),
            np.empty((1, 4)),
            np.zeros(1, np.int64),
            np.zeros(1, np.int64),
            np.full(1, ~0),
            np.zeros(1, np.int8),
            np.zeros(1),
            np.abs(low) / (high - low),
        )
        self._keys, self._ids = np.zeros(1, np.uint64), np.zeros(1, np.uint32)
        self._values, self._known = np.empty(0), 0
        self._witnesses = np.empty((0, k)), np.empty(0), np.empty(0, np.int64)
        self._assess(np.zeros(1, np.int64), len(self._stencil))

    def _assess(self, boxes: np.ndarray, most: int) -> None:
        """Evaluate the stencils of `boxes`, of whose places at `most` so many are new."""
        k, known = self._function.k, self._known
        if len(self._keys) < 1.5 * (known + most):
            size = 2 << (known + most).bit_length()
            keys, ids = np.zeros(size, np.uint64), np.empty(size, np.uint32)
            refinement.rehash(self._keys, self._ids, keys, ids)
            self._keys, self._ids = keys, ids
        new, found = np.empty((most, k)), np.empty((len(boxes), len(self._stencil)), np.uint32)
        table, scratch = (self._keys, self._ids, known), (np.empty((k, 3)), np.empty((k, 3), "u8"))
        count = refinement.enrol(
            self.tree.spans[boxes], self._stencil, *table, *scratch, new, found
        )
        self._values, self._known = _with_room(self._values, known + count), known + count
        self._values[known : self._known] = self._function.values(new[:count])
        logarithmic, own = self._function.logarithmic, np.empty(len(self._stencil))
        refinement.assess(self.tree, boxes, found, self._values, logarithmic, own)

    def _confront(
        self, points: np.ndarray, logs: np.ndarray, nodes: np.ndarray, fresh: bool
    ) -> np.ndarray:
        k, out = self._function.k, np.empty((3, len(points)))
        scratch = np.arange(2**k), np.empty((k, 1))
        refinement.confront(
            self.tree, points, logs, nodes, fresh, self._function.logarithmic, *scratch, out
        )
        return out

    def confront(self, points: np.ndarray, logs: np.ndarray, keep_all: bool = False) -> np.ndarray:
        """Hold the boxes to the function's `logs` at `points`, and keep those that surprise them.

        Return (3, m); see `kernels.refinement.confront`.
        """
        nodes = np.zeros(len(points), np.int64)
        out = self._confront(np.ascontiguousarray(points), logs, nodes, fresh=True)
        kept = (out[2] > 0) | keep_all
        old = self._witnesses
        self._witnesses = (
            np.vstack([old[0], points[kept]]),
            np.append(old[1], logs[kept]),
            np.append(old[2], nodes[kept]),
        )
        return out

    def halve(self, boxes: np.ndarray) -> None:
        total, tree = self.count + len(boxes), self.tree
        blind = np.flatnonzero(tree.scores[boxes, DOUBT] > tree.scores[boxes, ERROR] + 1)
        suspects = np.append(boxes[blind], self.count + blind)
        lengths = [total] * 5 + [2 * total] * 3 + [0]  # For each box, each node and each axis.
        self.tree = Tree(*map(_with_room, tree, lengths))
        for first in range(0, len(boxes), size := _AT_ONCE // self.cost):
            some, count = boxes[first : first + size], self.count
            refinement.halve(self.tree, some, count)
            self.count += len(some)
            halves = np.column_stack([some, np.arange(count, self.count)]).ravel()
            self._assess(halves, len(some) * self.cost)
        self._confront(*self._witnesses, fresh=False)
        # What a box's edges missed, as they do a wave in step with them, may be in both halves.
        low, high = self.tree.spans[suspects].transpose(2, 0, 1)
        points = low + (high - low) * self._rng.uniform(0.1, 0.9, low.shape)
        self.confront(points, self._function.logs(points, chosen=True))

    def scores(self) -> Scores:
        logs = self.tree.scores[: self.count]
        peak = float(logs.max())
        shares = exp_below(logs, peak).T
        doubt = np.maximum(shares[DOUBT] - shares[ERROR], 0.0)
        error, gain = shares[ERROR] + doubt, shares[GAIN] + doubt
        total = float(shares[MASS].sum() + error.sum())
        return Scores(
            shares[MASS] / total, error / total, gain / total, doubt / total, peak + np.log(total)
        )

    def boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mins, maxs and corners, with neighbours next to each other."""
        order, nodes = np.empty(self.count, np.int64), 2 * self.count - 1
        refinement.depth_first(self.tree.children[:nodes], np.empty(nodes, np.int64), order)
        mins, maxs = (self._function.to_world(self.tree.spans[order, :, side]) for side in (0, 1))
        return mins, maxs, self.tree.corners[order]

"""The boxes under refinement, with every value that has been found for them."""

from typing import NamedTuple

import numpy as np

from ..kernels import refinement
from ..kernels.elementary import exp_below
from ..kernels.refinement import DOUBT, ERROR, GAIN, MASS, MISSED, Tree
from .evaluator import Evaluator

#: The most new places in one call of the function.
_AT_ONCE = 2**20


def stencil(k: int) -> np.ndarray:
    """Return a box's corners in C order, and then the midpoints of its edges, axis by axis.

    Each is a row of k numbers: 0 for the low end of an axis, 1 for the high end, 2 for between.
    """
    corners = np.array(list(np.ndindex((2,) * k)), np.uint8)
    parts = [corners]
    for axis in range(k):
        midpoints = corners[corners[:, axis] == 0]
        midpoints[:, axis] = 2
        parts.append(midpoints)
    return np.vstack(parts)


def _with_room(array: np.ndarray, length: int) -> np.ndarray:
    """Return `array` if it has `length` rows, or else a copy with twice that many."""
    if len(array) >= length:
        return array
    larger = np.empty((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


def _one_box(bounds: np.ndarray) -> Tree:
    """Return a tree whose only box is the unit cube, which stands for `bounds` (k, 2)."""
    k = len(bounds)
    low, high = bounds.T
    return Tree(
        spans=np.tile([0.0, 1.0], (1, k, 1)),
        corners=np.empty((1, 2**k)),
        scores=np.empty((1, 4)),
        worst=np.zeros(1, np.int64),
        nodes=np.zeros(1, np.int64),
        children=np.full(1, ~0),  # The root is the leaf of box 0.
        axes=np.zeros(1, np.int8),
        cuts=np.zeros(1),
        offsets=np.abs(low) / (high - low),
    )


def _grown(tree: Tree, box_count: int) -> Tree:
    """Return `tree` with room for so many boxes, and for their nodes."""
    node_count = 2 * box_count
    return Tree(
        spans=_with_room(tree.spans, box_count),
        corners=_with_room(tree.corners, box_count),
        scores=_with_room(tree.scores, box_count),
        worst=_with_room(tree.worst, box_count),
        nodes=_with_room(tree.nodes, box_count),
        children=_with_room(tree.children, node_count),
        axes=_with_room(tree.axes, node_count),
        cuts=_with_room(tree.cuts, node_count),
        offsets=tree.offsets,
    )


class Scores(NamedTuple):
    """The scores of each box, as shares of the sum of all masses and errors."""

    mass: np.ndarray
    error: np.ndarray
    #: What halving the box would take off its error.
    gain: np.ndarray
    #: The part of the error that only witnesses see.
    doubt: np.ndarray
    #: The logarithm of the sum of which all these are shares.
    log_unit: float


class Comparison(NamedTuple):
    """What the boxes have at some points. All three are (m,) logarithms."""

    interpolated: np.ndarray
    #: The volume of the box that holds the point.
    log_volumes: np.ndarray
    #: The error that the point shows in that box, over the error that the box's edges show.
    excess: np.ndarray


class _Witnesses(NamedTuple):
    """Places (m, k) whose values the boxes are held to, as they show errors that edges miss."""

    points: np.ndarray
    #: The logarithm of the function at each.
    logs: np.ndarray
    #: The node of the tree in which each was last found.
    nodes: np.ndarray


class _StencilValues:
    """The function's values at the places of all stencils so far, which neighbours share."""

    def __init__(self, function: Evaluator) -> None:
        self._function = function
        self.stencil = stencil(function.k)
        #: The value of each place, by its number, with room to spare.
        self.values = np.empty(0)
        self._count = 0
        # The hash map from places to their numbers; see `kernels.refinement`.
        self._keys = np.zeros(1, np.uint64)
        self._ids = np.zeros(1, np.uint32)

    def _make_room(self, count: int) -> None:
        """Enlarge the hash map if `count` places would fill more than two thirds of it."""
        if len(self._keys) >= 1.5 * count:
            return
        size = 2 << count.bit_length()  # The kernels need a power of two.
        keys = np.zeros(size, np.uint64)
        ids = np.empty(size, np.uint32)
        refinement.rehash(self._keys, self._ids, keys, ids)
        self._keys = keys
        self._ids = ids

    def evaluate(self, spans: np.ndarray, most_new: int) -> np.ndarray:
        """Return the indices (m, stencil) in `values` for boxes with these `spans` (m, k, 2).

        The function is called for the places that are new, which must be `most_new` or fewer.
        """
        k = self._function.k
        known = self._count
        self._make_room(known + most_new)

        new = np.empty((most_new, k))
        found = np.empty((len(spans), len(self.stencil)), np.uint32)
        places = np.empty((k, 3))
        words = np.empty((k, 3), np.uint64)
        new_count = refinement.enrol(
            spans, self.stencil, self._keys, self._ids, known, places, words, new, found
        )

        self._count = known + new_count
        self.values = _with_room(self.values, self._count)
        self.values[known : self._count] = self._function.values(new[:new_count])
        return found


class Partition:
    """Boxes that tile the unit cube, each with its scores. It starts as one box."""

    def __init__(self, function: Evaluator, rng: np.random.Generator) -> None:
        k = function.k
        self._function = function
        self._rng = rng
        self.tree = _one_box(function.bounds)
        #: The number of boxes.
        self.count = 1

        # Halving a box makes new midpoints on both halves of the 2^(k-1) edges that are cut, and on
        # the edges of the face between the halves. Each half may also get a witness.
        on_cut_edges = 2**k
        on_new_face = (k - 1) * 2**k // 4
        #: The most evaluations that halving a box can take.
        self.cost = on_cut_edges + on_new_face + 2

        self._witnesses = _Witnesses(np.empty((0, k)), np.empty(0), np.empty(0, np.int64))
        self._evaluated = _StencilValues(function)
        self._assess(np.zeros(1, np.int64), most_new=len(self._evaluated.stencil))

    def _assess(self, boxes: np.ndarray, most_new: int) -> None:
        """Give corners and scores to `boxes`, whose stencils have up to `most_new` new places."""
        found = self._evaluated.evaluate(self.tree.spans[boxes], most_new)
        values = self._evaluated.values
        scratch = np.empty(found.shape[1])
        refinement.assess(self.tree, boxes, found, values, self._function.logarithmic, scratch)

    def _hold_to(self, witnesses: _Witnesses, fresh: bool) -> Comparison:
        """Raise the doubt of the boxes that hold `witnesses`, whose nodes are brought up to date.

        Unless they are `fresh`, those whose box has not been halved are skipped, and the result
        means nothing for them.
        """
        k = self._function.k
        logarithmic = self._function.logarithmic
        points, logs, nodes = witnesses
        steps = np.arange(2**k)
        scratch = np.empty((k, 1))
        out = np.empty((3, len(points)))
        refinement.confront(self.tree, points, logs, nodes, fresh, logarithmic, steps, scratch, out)
        return Comparison(*out)

    def confront(self, points: np.ndarray, logs: np.ndarray, keep_all: bool = False) -> Comparison:
        """Hold the boxes to the function's `logs` at `points` (m, k), and return how they compare.

        The points that show more error than their box's edges are kept as witnesses.
        """
        at_root = np.zeros(len(points), np.int64)
        new = _Witnesses(np.ascontiguousarray(points), logs, at_root)
        comparison = self._hold_to(new, fresh=True)

        kept = (comparison.excess > 0) | keep_all
        old = self._witnesses
        self._witnesses = _Witnesses(
            points=np.vstack([old.points, new.points[kept]]),
            logs=np.append(old.logs, new.logs[kept]),
            nodes=np.append(old.nodes, new.nodes[kept]),
        )
        return comparison

    def halve(self, boxes: np.ndarray) -> None:
        """Halve each of `boxes` along its worst axis, and score the halves."""
        # What a box's edges missed, as they do a wave in step with them, may be in both halves.
        # The upper half of boxes[i] is going to be box number count + i.
        scores = self.tree.scores
        blind = np.flatnonzero(scores[boxes, DOUBT] > scores[boxes, ERROR] + MISSED)
        suspects = np.append(boxes[blind], self.count + blind)

        self.tree = _grown(self.tree, self.count + len(boxes))
        batch_size = _AT_ONCE // self.cost
        for first in range(0, len(boxes), batch_size):
            self._halve_batch(boxes[first : first + batch_size])

        # Assessing the halves has cleared their doubt, which the witnesses in them now restore.
        self._hold_to(self._witnesses, fresh=False)
        self._spot_check(suspects)

    def _halve_batch(self, boxes: np.ndarray) -> None:
        """Halve and assess `boxes` with one call of the function. The tree must have room."""
        refinement.halve(self.tree, boxes, self.count)
        uppers = np.arange(self.count, self.count + len(boxes))
        self.count += len(boxes)
        halves = np.column_stack([boxes, uppers]).ravel()
        self._assess(halves, most_new=len(boxes) * self.cost)

    def _spot_check(self, boxes: np.ndarray) -> None:
        """Hold each of `boxes` to the function at one random place, away from its faces."""
        spans = self.tree.spans[boxes]
        low = spans[..., 0]
        high = spans[..., 1]
        points = low + (high - low) * self._rng.uniform(0.1, 0.9, low.shape)
        self.confront(points, self._function.logs(points, chosen=True))

    def scores(self) -> Scores:
        """Return the boxes' scores, with what only witnesses see added to the errors and gains."""
        logs = self.tree.scores[: self.count]
        peak = float(logs.max())
        shares = exp_below(logs, peak).T
        doubt = np.maximum(shares[DOUBT] - shares[ERROR], 0.0)
        error = shares[ERROR] + doubt
        gain = shares[GAIN] + doubt
        total = float(shares[MASS].sum() + error.sum())
        return Scores(
            mass=shares[MASS] / total,
            error=error / total,
            gain=gain / total,
            doubt=doubt / total,
            log_unit=peak + np.log(total),
        )

    def boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mins, maxs and corners, with neighbours next to each other."""
        node_count = 2 * self.count - 1
        order = np.empty(self.count, np.int64)
        scratch = np.empty(node_count, np.int64)
        refinement.depth_first(self.tree.children[:node_count], scratch, order)
        mins = self._function.to_world(self.tree.spans[order, :, 0])
        maxs = self._function.to_world(self.tree.spans[order, :, 1])
        return mins, maxs, self.tree.corners[order]

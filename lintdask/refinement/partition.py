"""The boxes under refinement, with every value that has been found for them."""

from typing import NamedTuple

import numpy as np

from ..kernels import refinement
from ..kernels.elementary import exp_below, logarithms
from ..kernels.refinement import DOUBT, ERROR, GAIN, MASS, MISSED, Tree
from .evaluator import Evaluator
from .stencils import StencilValues, with_room

#: The most new places in one call of the function.
_AT_ONCE = 2**20


def log_of(x: float) -> float:
    """Return the logarithm of a number that may be zero, the same on any processor."""
    return float(logarithms(np.array(x)))


def _one_box(offsets: np.ndarray) -> Tree:
    """Return a tree whose only box is the unit cube."""
    k = len(offsets)
    return Tree(
        spans=np.tile([0.0, 1.0], (1, k, 1)),
        corners=np.empty((1, 2**k)),
        scores=np.empty((1, 4)),
        worst=np.zeros(1, np.int64),
        nodes=np.zeros(1, np.int64),
        beyond=np.full((1, k, 2), -1),
        children=np.full(1, ~0),  # The root is the leaf of box 0.
        axes=np.zeros(1, np.int8),
        cuts=np.zeros(1),
        offsets=offsets,
    )


def _grown(tree: Tree, box_count: int) -> Tree:
    """Return `tree` with room for so many boxes, and for their nodes."""
    node_count = 2 * box_count
    return Tree(
        spans=with_room(tree.spans, box_count),
        corners=with_room(tree.corners, box_count),
        scores=with_room(tree.scores, box_count),
        worst=with_room(tree.worst, box_count),
        nodes=with_room(tree.nodes, box_count),
        beyond=with_room(tree.beyond, box_count),
        children=with_room(tree.children, node_count),
        axes=with_room(tree.axes, node_count),
        cuts=with_room(tree.cuts, node_count),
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

    @property
    def log_mass(self) -> float:
        """The logarithm of the boxes' whole mass."""
        return self.log_unit + log_of(self.mass.sum())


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


class Partition:
    """Boxes that tile the unit cube, each with its scores. It starts as one box."""

    def __init__(self, function: Evaluator, rng: np.random.Generator) -> None:
        k = function.k
        self._function = function
        self._rng = rng
        self.tree = _one_box(function.offsets)
        #: The number of boxes.
        self.count = 1

        # Halving a box makes new midpoints on both halves of the 2^(k-1) edges that are cut, and on
        # the edges of the face between the halves. Each half may also get a witness.
        on_cut_edges = 2**k
        on_new_face = (k - 1) * 2**k // 4
        #: The most evaluations that halving a box can take.
        self.cost = on_cut_edges + on_new_face + 2

        self._witnesses = _Witnesses(np.empty((0, k)), np.empty(0), np.empty(0, np.int64))
        self._evaluated = StencilValues(function)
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

        self._keep(new, (comparison.excess > 0) | keep_all)
        return comparison

    def _keep(self, new: _Witnesses, rows: np.ndarray | slice) -> None:
        old = self._witnesses
        self._witnesses = _Witnesses(
            points=np.vstack([old.points, new.points[rows]]),
            logs=np.append(old.logs, new.logs[rows]),
            nodes=np.append(old.nodes, new.nodes[rows]),
        )

    def follow(self, boxes: np.ndarray, least: float) -> None:
        """Make witnesses of those corners of `boxes` whose mass the box next door lacks.

        That costs no evaluation. A doubt whose logarithm is below `least` is not raised.
        """
        k = self._function.k
        logarithmic = self._function.logarithmic
        steps = np.arange(2**k)
        scratch = np.empty((k, 1))
        batch_size = _AT_ONCE // (2 * k)
        for first in range(0, len(boxes), batch_size):
            batch = boxes[first : first + batch_size]
            faces = 2 * k * len(batch)
            room = _Witnesses(np.empty((faces, k)), np.empty(faces), np.empty(faces, np.int64))
            count = refinement.leads(self.tree, batch, least, logarithmic, steps, scratch, *room)
            leads = _Witnesses(*(array[:count] for array in room))
            self._hold_to(leads, fresh=True)
            self._keep(leads, slice(None))

    def halve(self, boxes: np.ndarray, least: float) -> None:
        """Halve `boxes` along their worst axes, score the halves, and `follow` them to `least`."""
        # What a box's edges missed, as they do a wave in step with them, may be in both halves.
        # The upper half of boxes[i] is going to be box number count + i.
        scores = self.tree.scores
        blind = np.flatnonzero(scores[boxes, DOUBT] > scores[boxes, ERROR] + MISSED)
        suspects = np.append(boxes[blind], self.count + blind)
        halves = np.append(boxes, self.count + np.arange(len(boxes)))

        self.tree = _grown(self.tree, self.count + len(boxes))
        batch_size = _AT_ONCE // self.cost
        for first in range(0, len(boxes), batch_size):
            self._halve_batch(boxes[first : first + batch_size])

        # Assessing the halves has cleared their doubt, which the witnesses in them now restore.
        self._hold_to(self._witnesses, fresh=False)
        self._spot_check(suspects)
        self.follow(halves, least)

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
        if len(points):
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
            log_unit=peak + log_of(total),
        )

    @property
    def spans(self) -> np.ndarray:
        """(count, k, 2): the ends of the boxes."""
        return self.tree.spans[: self.count]

    @property
    def can_halve(self) -> np.ndarray:
        """(count,): which boxes are large enough to be halved."""
        return self.tree.worst[: self.count] >= 0

    @property
    def poles(self) -> np.ndarray:
        """(m, k): some of the places in stencils at which the function is infinite."""
        return self._evaluated.poles

    def boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mins, maxs and corners, with neighbours next to each other."""
        node_count = 2 * self.count - 1
        order = np.empty(self.count, np.int64)
        scratch = np.empty(node_count, np.int64)
        refinement.depth_first(self.tree.children[:node_count], scratch, order)
        mins = self._function.to_world(self.tree.spans[order, :, 0])
        maxs = self._function.to_world(self.tree.spans[order, :, 1])
        return mins, maxs, self.tree.corners[order]

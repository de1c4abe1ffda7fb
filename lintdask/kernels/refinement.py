"""The bookkeeping of refinement: which places are new, and how wrong each box is.

Boxes lie in the unit cube, where halving is exact, so neighbours' corners have equal bits.
A box's *stencil* is its corners in C order, and then the midpoints of its edges, axis by axis.

The places that have been evaluated are numbered, and kept in a hash map of two arrays: `keys`
holds their hashes, with 0 in a free slot, and `ids` their numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from .elementary import exp, log, log_or_least
from .interpolation import weighted_mean
from .jit import inline, kernel
from .uniforms import GOLDEN_STEP, mix

#: A box's scores, as logarithms of masses: its own; its error by its edges' midpoints; what halving
#: it would take off that; and its error by the worst of the other points that are known in it.
MASS, ERROR, GAIN, DOUBT = range(4)
#: A box's edges have missed an error if its `DOUBT` exceeds its `ERROR` by more than this.
MISSED = 1.0
#: A box with an infinite value counts as wrong by so many times its mass.
_SINGULAR = 8.0
#: The logarithm of the part of a box, about a quarter, for which the error at one point holds.
_LOG_PART = -1.4
#: A box lacks a value if the logarithm of its interpolant is lower by more than this.
LACKING = 1.0
_LACKING_FACTOR = math.exp(LACKING)
#: Of two axes whose misfits are in this ratio or nearer, the one not halved last is taken.
_TIE = 0.95
#: Times a coordinate, a step of one or two floats.
_NUDGE = 2.0**-52


class Tree(NamedTuple):
    """Boxes, and the halvings that made them. Every array has room to spare."""

    #: (boxes, k, 2): each box's ends on each axis.
    spans: np.ndarray
    #: (boxes, 2^k): the values at its corners.
    corners: np.ndarray
    #: (boxes, 4): its `MASS`, `ERROR`, `GAIN` and `DOUBT`.
    scores: np.ndarray
    #: (boxes,): the axis along which to halve it, or -1 if it is too small.
    worst: np.ndarray
    #: (boxes,): its node, which is a leaf.
    nodes: np.ndarray
    #: (boxes, k, 2): a node that holds all that lies beyond each face, or -1 at a face of the cube.
    beyond: np.ndarray
    #: (nodes,): each node's first child, which the second follows. A leaf has ~box, which is < 0.
    children: np.ndarray
    #: (nodes,): the axis along which the node was halved, and where.
    axes: np.ndarray
    cuts: np.ndarray
    #: (k,): how far the true coordinates are from zero, in units of their range.
    offsets: np.ndarray


@inline
def _slot(keys: np.ndarray, key: np.uint64) -> np.uint64:
    """Return the slot that holds `key`, or the free one for it. `keys` is a power of two long."""
    mask = np.uint64(len(keys) - 1)
    slot = (key >> np.uint64(8)) & mask
    while keys[slot] != key and keys[slot] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def rehash(old_keys: np.ndarray, old_ids: np.ndarray, keys: np.ndarray, ids: np.ndarray) -> None:
    """Copy the entries of a hash map into a larger, empty one."""
    for i in range(len(old_keys)):
        if old_keys[i]:
            slot = _slot(keys, old_keys[i])
            keys[slot] = old_keys[i]
            ids[slot] = old_ids[i]


@kernel
def enrol(
    spans: np.ndarray,
    stencil: np.ndarray,
    keys: np.ndarray,
    ids: np.ndarray,
    known: int,
    places: np.ndarray,
    words: np.ndarray,
    new: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write to `found` (m, stencil) the numbers of the places in the stencils of m boxes.

    Places that are not in the hash map yet are numbered from `known` on, and written to the rows
    of `new`. Return how many those are.

    `spans` is (m, k, 2). A row of `stencil` has 0, 1 or 2 on each axis, for low, high or between.
    `places` and `words` are (k, 3) scratch.
    """
    k = spans.shape[1]
    count = 0
    for box in range(len(spans)):
        # A stencil has only three coordinates on each axis, so each is hashed once, and a place's
        # key is the sum of its coordinates' hashes. The salt tells the axes apart in that sum.
        for axis in range(k):
            low = spans[box, axis, 0]
            high = spans[box, axis, 1]
            places[axis, 0] = low
            places[axis, 1] = high
            places[axis, 2] = 0.5 * (low + high)
            salt = np.uint64(axis + 1) * GOLDEN_STEP
            for side in range(3):
                bits = np.float64(places[axis, side]).view(np.uint64)
                words[axis, side] = mix(mix(bits) + salt)

        for point in range(len(stencil)):
            key = np.uint64(0)
            for axis in range(k):
                key += words[axis, stencil[point, axis]]
            # No key may be 0. A place is known by the other 63 bits alone, of which ten million
            # clash once in 200,000 runs.
            key |= np.uint64(1)
            slot = _slot(keys, key)
            if not keys[slot]:
                keys[slot] = key
                ids[slot] = known + count
                for axis in range(k):
                    new[count, axis] = places[axis, stencil[point, axis]]
                count += 1
            found[box, point] = ids[slot]
    return count


@inline
def _side(tree: Tree, box: int, axis: int) -> float:
    """Return a box's length; or 0 if floats could not tell the places in its halves apart."""
    low = tree.spans[box, axis, 0]
    high = tree.spans[box, axis, 1]
    # 16 to 32 steps of a float64, at a bound on the size of the true coordinate.
    shortest = 2.0**-48 * (high + tree.offsets[axis]) + 1e-290
    return high - low if high - low > shortest else 0.0


@inline
def _longest(tree: Tree, box: int) -> int:
    """Return the longest axis along which a box can be halved, or -1 if there is none."""
    found = -1
    most = 0.0
    for axis in range(len(tree.offsets)):
        side = _side(tree, box, axis)
        if side > most:
            found = axis
            most = side
    return found


@inline
def _last_cut(tree: Tree, box: int, axis: int) -> int:
    """Return a number that is the higher, the later a box was last halved along `axis`."""
    return max(tree.beyond[box, axis, 0], tree.beyond[box, axis, 1])


@inline
def _is_at_end(tree: Tree, box: int, axis: int, x: float) -> bool:
    """Return whether the coordinate `x` is at an end of a box's `axis`, but for a nudge."""
    from_end = min(x - tree.spans[box, axis, 0], tree.spans[box, axis, 1] - x)
    return from_end <= 2 * _NUDGE * x


@inline
def _axis_towards(tree: Tree, box: int, points: np.ndarray, i: int) -> int:
    """Return the longest axis of a box on which points[i] is at neither end, or else its longest.

    Halving along those brings a corner to the point. Along another, it would only make more boxes.
    """
    found = -1
    most = 0.0
    for axis in range(len(tree.offsets)):
        side = _side(tree, box, axis)
        if side > most and not _is_at_end(tree, box, axis, points[i, axis]):
            found = axis
            most = side
    return found if found >= 0 else _longest(tree, box)


@inline
def _leaf(tree: Tree, node: int, points: np.ndarray, i: int) -> int:
    """Return the leaf under `node` that holds points[i]."""
    while tree.children[node] >= 0:
        in_upper_half = points[i, tree.axes[node]] >= tree.cuts[node]
        node = tree.children[node] + in_upper_half
    return node


@inline
def _log_interpolant(
    tree: Tree,
    box: int,
    points: np.ndarray,
    i: int,
    logarithmic: bool,
    steps: np.ndarray,
    t: np.ndarray,
) -> float:
    """Return the logarithm of a box's density at points[i]. See `confront` for the scratch."""
    for axis in range(len(t)):
        low = tree.spans[box, axis, 0]
        high = tree.spans[box, axis, 1]
        t[axis, 0] = (points[i, axis] - low) / (high - low)
    value = weighted_mean(tree.corners[box], 0, steps, t, 0, logarithmic)
    return value if logarithmic else log_or_least(value)


@inline
def _log_volume(tree: Tree, box: int) -> float:
    total = 0.0
    for axis in range(len(tree.offsets)):
        total += log(tree.spans[box, axis, 1] - tree.spans[box, axis, 0])
    return total


@inline
def _axis_off_pole(tree: Tree, box: int, found: np.ndarray, values: np.ndarray) -> int:
    """Return the longest axis on which a box has more infinite corners at one end than the other.

    Halving along another would leave the pole in both halves. Without such an axis, the longest.
    `found` holds the indices in `values` of the box's stencil.
    """
    k = len(tree.offsets)
    best = -1
    most = 0.0
    for axis in range(k):
        balance = 0
        for corner in range(tree.corners.shape[1]):
            if values[found[corner]] == np.inf:
                balance += 1 if (corner >> (k - 1 - axis)) & 1 else -1
        side = _side(tree, box, axis)
        if balance and side > most:
            best = axis
            most = side
    return best if best >= 0 else _longest(tree, box)


@kernel
def assess(
    tree: Tree,
    boxes: np.ndarray,
    found: np.ndarray,
    values: np.ndarray,
    logarithmic: bool,
    own: np.ndarray,
) -> None:
    """Write the corners, the scores and the worst axes of `boxes` (m,) into the tree.

    `found` (m, stencil) holds the indices in `values` of their stencils' places. An infinite value
    is replaced by the highest finite one in the stencil. `own` (stencil,) is scratch.
    """
    k = len(tree.offsets)
    corner_count = tree.corners.shape[1]
    edges_on_axis = corner_count // 2
    empty = -np.inf if logarithmic else 0.0
    for i in range(len(boxes)):
        box = boxes[i]
        peak = empty
        singular = False
        for point in range(len(own)):
            value = values[found[i, point]]
            own[point] = value
            singular |= value == np.inf
            peak = max(peak, value if value < np.inf else peak)
        for corner in range(corner_count):
            tree.corners[box, corner] = min(own[corner], peak)

        # These three are in units of the box's volume times its peak, to keep them in range.
        mass = 0.0
        error = 0.0
        gain = 0.0
        worst = _longest(tree, box)
        if peak > empty:
            for point in range(len(own)):
                value = min(own[point], peak)
                own[point] = exp(value - peak) if logarithmic else value / peak

            midpoint = corner_count
            for axis in range(k):
                # An edge along this axis joins a corner without this bit to the one with it.
                bit = 1 << (k - 1 - axis)
                misfit = 0.0
                for corner in range(corner_count):
                    if not corner & bit:
                        interpolated = 0.5 * (own[corner] + own[corner + bit])
                        misfit += abs(own[midpoint] - interpolated)
                        midpoint += 1
                misfit *= (2 / 3) / edges_on_axis  # The mean of a parabola is 2/3 of its height.
                error += misfit
                # At a hard edge the axes tie. Always taking the first would make needles, which
                # hide from a thin part the large boxes into which it goes on.
                cut = _last_cut(tree, box, axis)
                needed = gain * _TIE if cut < _last_cut(tree, box, max(worst, 0)) else gain / _TIE
                if misfit > needed and _side(tree, box, axis) > 0.0:
                    gain = misfit
                    worst = axis

            for corner in range(corner_count):
                mass += own[corner] / corner_count
        if singular:
            error = _SINGULAR * max(mass, error)
            gain = error
            worst = _axis_off_pole(tree, box, found[i], values)
        elif worst < 0:  # Only a pole within it makes a box so small, and leaves it wrong.
            error *= _SINGULAR

        log_unit = _log_volume(tree, box) + (peak if logarithmic else log_or_least(peak))
        tree.scores[box, MASS] = log_unit + log_or_least(mass)
        tree.scores[box, DOUBT] = -np.inf
        tree.scores[box, ERROR] = log_unit + log_or_least(error)
        # Over half the length a parabola has a quarter of the height, so halving takes off 3/4.
        tree.scores[box, GAIN] = log_unit + log_or_least(0.75 * gain)
        tree.worst[box] = worst


@kernel
def halve(tree: Tree, boxes: np.ndarray, count: int) -> None:
    """Halve `boxes` along their worst axes, in a tree that has `count` boxes so far.

    A lower half keeps its box's number, and the upper halves are numbered from `count` on. Both
    are left to be assessed.
    """
    for i in range(len(boxes)):
        box = boxes[i]
        upper = count + i
        node = tree.nodes[box]
        axis = tree.worst[box]

        for d in range(len(tree.offsets)):
            for side in range(2):
                tree.spans[upper, d, side] = tree.spans[box, d, side]
                tree.beyond[upper, d, side] = tree.beyond[box, d, side]
        cut = 0.5 * (tree.spans[box, axis, 0] + tree.spans[box, axis, 1])
        tree.spans[box, axis, 1] = cut
        tree.spans[upper, axis, 0] = cut

        # A tree of n boxes has 2n - 1 nodes, so this is the first free one.
        child = 2 * upper - 1
        tree.children[node] = child
        tree.axes[node] = axis
        tree.cuts[node] = cut
        tree.children[child] = ~box
        tree.children[child + 1] = ~upper
        tree.nodes[box] = child
        tree.nodes[upper] = child + 1
        tree.beyond[box, axis, 1] = child + 1
        tree.beyond[upper, axis, 0] = child


@kernel
def confront(
    tree: Tree,
    points: np.ndarray,
    logs: np.ndarray,
    nodes: np.ndarray,
    fresh: bool,
    logarithmic: bool,
    steps: np.ndarray,
    t: np.ndarray,
    out: np.ndarray,
) -> None:
    """Raise the doubt of boxes by how far they are from the function's `logs` at `points` (m, k).

    Each point lies in its entry of `nodes` (m,), which is moved down to a leaf. Unless the points
    are `fresh`, only those whose box has been halved are looked at. For them `out` (3, m) gets the
    logarithms of the interpolant, of the box's volume, and of the point's doubt over the box's
    error. `steps` is 0 to 2^k - 1, and `t` (k, 1) is scratch.
    """
    for i in range(len(points)):
        node = nodes[i]
        if tree.children[node] < 0 and not fresh:
            continue
        node = _leaf(tree, node, points, i)
        box = ~tree.children[node]
        nodes[i] = node
        log_value = _log_interpolant(tree, box, points, i, logarithmic, steps, t)

        # For a >= b, log(exp(a) - exp(b)) = a + log(1 - exp(b - a)).
        top = max(log_value, logs[i])
        log_volume = _log_volume(tree, box)
        gap = log_or_least(1.0 - exp(min(log_value, logs[i]) - top)) if top > -np.inf else top
        doubt = top + gap + log_volume + _LOG_PART
        excess = doubt - tree.scores[box, ERROR] if doubt > -np.inf else doubt

        out[0, i] = log_value
        out[1, i] = log_volume
        out[2, i] = excess
        if doubt > tree.scores[box, DOUBT]:
            tree.scores[box, DOUBT] = doubt
            if excess > MISSED:  # The edges do not see it, so they cannot say along which axis.
                tree.worst[box] = _axis_towards(tree, box, points, i)


@inline
def _highest_corner(tree: Tree, box: int, axis: int, side: int) -> int:
    """Return the corner with the highest value on the low (0) or the high (1) `side` of a box."""
    shift = len(tree.offsets) - 1 - axis
    best = side << shift
    for corner in range(tree.corners.shape[1]):
        on_face = (corner >> shift) & 1 == side
        if on_face and tree.corners[box, corner] > tree.corners[box, best]:
            best = corner
    return best


@inline
def _lowest_value(tree: Tree, box: int) -> float:
    lowest = np.inf
    for corner in range(tree.corners.shape[1]):
        lowest = min(lowest, tree.corners[box, corner])
    return lowest


@inline
def _is_at_corner(tree: Tree, box: int, points: np.ndarray, i: int) -> bool:
    at_corner = True
    for axis in range(len(tree.offsets)):
        at_corner &= _is_at_end(tree, box, axis, points[i, axis])
    return at_corner


@inline
def _step_across(tree: Tree, box: int, corner: int, axis: int, points: np.ndarray, i: int) -> None:
    """Write to points[i] a place at a box's `corner`, just beyond its face on `axis`."""
    k = len(tree.offsets)
    for d in range(k):
        side = (corner >> (k - 1 - d)) & 1
        end = tree.spans[box, d, side]
        # A box holds its low ends and not its high ones, so only a step down needs a nudge.
        down = side == 0 if d == axis else side == 1
        points[i, d] = end - end * _NUDGE if down else end


@kernel
def leads(
    tree: Tree,
    boxes: np.ndarray,
    least: float,
    logarithmic: bool,
    steps: np.ndarray,
    t: np.ndarray,
    points: np.ndarray,
    logs: np.ndarray,
    nodes: np.ndarray,
) -> int:
    """Find where mass reaches a face of one of `boxes` (m,), and the box beyond it lacks that.

    The highest corner of each face is tried. It is a lead if it would give the neighbour a doubt
    above the logarithm `least`. Write the leads to `points` (2km, k), `logs` and `nodes` (2km,),
    and return how many there are. `steps` and `t` are as in `confront`.
    """
    count = 0
    for box in boxes:
        for face in range(2 * len(t)):
            axis = face // 2
            side = face % 2
            node = tree.beyond[box, axis, side]
            if node < 0:
                continue
            corner = _highest_corner(tree, box, axis, side)
            value = tree.corners[box, corner]
            _step_across(tree, box, corner, axis, points, count)
            node = _leaf(tree, node, points, count)
            neighbour = ~tree.children[node]
            # These two are for speed: most faces need neither logarithms nor interpolation.
            lowest = _lowest_value(tree, neighbour)
            if value <= (lowest + LACKING if logarithmic else lowest * _LACKING_FACTOR):
                continue
            if _is_at_corner(tree, neighbour, points, count):
                continue

            height = value if logarithmic else log_or_least(value)
            doubt = height + _log_volume(tree, neighbour) + _LOG_PART
            if doubt <= max(least, tree.scores[neighbour, DOUBT]):
                continue
            theirs = _log_interpolant(tree, neighbour, points, count, logarithmic, steps, t)
            if height > theirs + LACKING:
                logs[count] = height
                nodes[count] = node
                count += 1
    return count


@kernel
def depth_first(children: np.ndarray, counts: np.ndarray, order: np.ndarray) -> None:
    """Write the boxes to `order` (boxes,) as a depth-first walk through the tree meets them.

    `children` (nodes,) is that of a `Tree`, without its spare room. `counts` (nodes,) is scratch.
    """
    # Children come after their parents, so a pass backwards counts the boxes under every node.
    for node in range(len(children) - 1, -1, -1):
        child = children[node]
        counts[node] = 1 if child < 0 else counts[child] + counts[child + 1]

    # A pass forwards replaces each count by the position of the node's first box.
    counts[0] = 0
    for node in range(len(children)):
        child = children[node]
        first = counts[node]
        if child < 0:
            order[first] = ~child
        else:
            in_lower_half = counts[child]
            counts[child] = first
            counts[child + 1] = first + in_lower_half

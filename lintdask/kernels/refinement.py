"""The bookkeeping of refinement: which places are new, and how wrong each box is.

Boxes lie in the unit cube, where halving is exact, so neighbours' corners have equal bits.
A box's *stencil* is its corners in C order, and then the midpoints of its edges, axis by axis.

The places that have been evaluated are numbered, and kept in a hash map of two arrays: `keys`
holds their hashes, with 0 in a free slot, and `ids` their numbers.
"""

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
def _log_volume(tree: Tree, box: int) -> float:
    total = 0.0
    for axis in range(len(tree.offsets)):
        total += log(tree.spans[box, axis, 1] - tree.spans[box, axis, 0])
    return total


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
                if misfit > gain and _side(tree, box, axis) > 0.0 and not singular:
                    gain = misfit
                    worst = axis

            for corner in range(corner_count):
                mass += own[corner] / corner_count
        if singular:
            error = _SINGULAR * max(mass, error)
            gain = error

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
        while tree.children[node] >= 0:
            in_upper_half = points[i, tree.axes[node]] >= tree.cuts[node]
            node = tree.children[node] + in_upper_half
        box = ~tree.children[node]
        nodes[i] = node

        for axis in range(len(t)):
            low = tree.spans[box, axis, 0]
            high = tree.spans[box, axis, 1]
            t[axis, 0] = (points[i, axis] - low) / (high - low)
        value = weighted_mean(tree.corners[box], 0, steps, t, 0, logarithmic)
        log_value = value if logarithmic else log_or_least(value)

        # For a >= b, log(exp(a) - exp(b)) = a + log(1 - exp(b - a)).
        top = max(log_value, logs[i])
        log_volume = _log_volume(tree, box)
        gap = log_or_least(1.0 - exp(min(log_value, logs[i]) - top)) if top > -np.inf else top
        doubt = top + gap + log_volume + _LOG_PART
        excess = doubt - tree.scores[box, ERROR] if doubt > -np.inf else doubt

        out[0, i] = log_value
        out[1, i] = log_volume
        out[2, i] = excess
        tree.scores[box, DOUBT] = max(tree.scores[box, DOUBT], doubt)
        if excess > MISSED:  # The edges do not see it, so they cannot say along which axis it lies.
            tree.worst[box] = _longest(tree, box)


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

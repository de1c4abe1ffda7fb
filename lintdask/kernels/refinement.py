"""The bookkeeping of refinement: which places are new, and how wrong each box is.

Boxes lie in the unit cube, where halving is exact, so neighbours' corners have equal bits.
A box's *stencil* is its corners in C order, and then the midpoints of its edges, axis by axis.
"""

from typing import NamedTuple

import numpy as np

from .elementary import exp, log, log_or_least
from .interpolation import weighted_mean
from .jit import inline, kernel

#: A box's scores, as logarithms of masses: its own; its error by its edges' midpoints; what halving
#: it would take off that; and its error by the worst of the other points that are known in it.
MASS, ERROR, GAIN, DOUBT = range(4)
#: A box with an infinite value counts as wrong by so many times its mass.
_SINGULAR = 8.0
#: The error at one point is taken to hold for this part of its box.
_LOG_PART = -1.4


class Tree(NamedTuple):
    """Boxes, and the halvings that made them. Every array has room to spare."""

    #: (boxes, k, 2), (boxes, 2^k) and (boxes, 4).
    spans: np.ndarray
    corners: np.ndarray
    scores: np.ndarray
    #: For each box: the axis along which to halve it, or -1 if it is too small; and its node.
    worst: np.ndarray
    nodes: np.ndarray
    #: For each node: its first child, or for a leaf the complement of its box; and its cut.
    children: np.ndarray
    axes: np.ndarray
    cuts: np.ndarray
    #: (k,): how far the true coordinates are from zero, in units of their range.
    offsets: np.ndarray


@inline
def _mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def _slot(keys: np.ndarray, key: np.uint64) -> np.uint64:
    """The slot that holds `key`, or the free one for it. The table's length is a power of two."""
    mask = np.uint64(len(keys) - 1)
    slot = (key >> np.uint64(8)) & mask
    while keys[slot] != key and keys[slot] != 0:
        slot = (slot + np.uint64(1)) & mask
    return slot


@kernel
def rehash(old_keys: np.ndarray, old_ids: np.ndarray, keys: np.ndarray, ids: np.ndarray) -> None:
    for i in range(len(old_keys)):
        if old_keys[i]:
            slot = _slot(keys, old_keys[i])
            keys[slot], ids[slot] = old_keys[i], old_ids[i]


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
    """Number the places in the stencils of some boxes, write the `new` ones, and count those.

    A `stencil` has 0, 1 or 2 on each axis for low, high or between; `places` and `words` are
    (k, 3) scratch. A place is known by 63 bits, of which ten million clash once in 200,000 runs.
    """
    k, count = spans.shape[1], 0
    for box in range(len(spans)):
        for axis in range(k):
            low, high = spans[box, axis, 0], spans[box, axis, 1]
            places[axis, 0], places[axis, 1], places[axis, 2] = low, high, 0.5 * (low + high)
            salt = np.uint64(axis + 1) * np.uint64(0x9E3779B97F4A7C15)
            for side in range(3):
                bits = np.float64(places[axis, side]).view(np.uint64)
                words[axis, side] = _mixed(_mixed(bits) + salt)
        for point in range(len(stencil)):
            key = np.uint64(0)
            for axis in range(k):
                key += words[axis, stencil[point, axis]]
            slot = _slot(keys, key | np.uint64(1))
            if not keys[slot]:
                keys[slot], ids[slot] = key | np.uint64(1), known + count
                for axis in range(k):
                    new[count, axis] = places[axis, stencil[point, axis]]
                count += 1
            found[box, point] = ids[slot]
    return count


@inline
def _side(tree: Tree, box: int, axis: int) -> float:
    """A box's length; or 0 if floats could not tell the places in its halves apart."""
    low, high = tree.spans[box, axis, 0], tree.spans[box, axis, 1]
    return high - low if high - low > 2.0**-48 * (high + tree.offsets[axis]) + 1e-290 else 0.0


@inline
def _longest(tree: Tree, box: int) -> int:
    found, most = -1, 0.0
    for axis in range(len(tree.offsets)):
        if _side(tree, box, axis) > most:
            found, most = axis, _side(tree, box, axis)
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
    """Give `boxes` their corners and scores, from the `values` that were `found` for them.

    An infinite value is replaced by the highest finite one in the stencil. `own` is scratch.
    """
    k, corners, empty = len(tree.offsets), tree.corners.shape[1], -np.inf if logarithmic else 0.0
    for i in range(len(boxes)):
        box, peak, singular = boxes[i], empty, False
        for point in range(len(own)):
            own[point] = value = values[found[i, point]]
            singular |= value == np.inf
            peak = max(peak, value if value < np.inf else peak)
        for corner in range(corners):
            tree.corners[box, corner] = min(own[corner], peak)
        for point in range(len(own) if peak > empty else 0):
            value = min(own[point], peak)
            own[point] = exp(value - peak) if logarithmic else value / peak
        mass, error, gain, worst, point = 0.0, 0.0, 0.0, _longest(tree, box), corners
        for axis in range(k if peak > empty else 0):
            bit, misfit = 1 << (k - 1 - axis), 0.0
            for corner in range(corners):
                if not corner & bit:
                    misfit += abs(own[point] - 0.5 * (own[corner] + own[corner + bit]))
                    point += 1
            misfit *= (2 / 3) / (corners // 2)  # The mean of a parabola is 2/3 of its height.
            error += misfit
            if misfit > gain and _side(tree, box, axis) > 0.0 and not singular:
                gain, worst = misfit, axis
        for corner in range(corners if peak > empty else 0):
            mass += own[corner] / corners
        if singular:
            error = gain = _SINGULAR * max(mass, error)
        unit = _log_volume(tree, box) + (peak if logarithmic else log_or_least(peak))
        tree.scores[box, MASS], tree.scores[box, DOUBT] = unit + log_or_least(mass), -np.inf
        tree.scores[box, ERROR] = unit + log_or_least(error)
        tree.scores[box, GAIN], tree.worst[box] = unit + log_or_least(0.75 * gain), worst


@kernel
def halve(tree: Tree, boxes: np.ndarray, count: int) -> None:
    """Leave the lower halves in the places of `boxes`, and put the upper ones after `count`."""
    for i in range(len(boxes)):
        box, upper, child = boxes[i], count + i, 2 * (count + i) - 1
        node, axis = tree.nodes[box], tree.worst[box]
        for d in range(len(tree.offsets)):
            for side in range(2):
                tree.spans[upper, d, side] = tree.spans[box, d, side]
        cut = 0.5 * (tree.spans[box, axis, 0] + tree.spans[box, axis, 1])
        tree.spans[box, axis, 1] = tree.spans[upper, axis, 0] = cut
        tree.children[node], tree.axes[node], tree.cuts[node] = child, axis, cut
        tree.children[child], tree.children[child + 1] = ~box, ~upper
        tree.nodes[box], tree.nodes[upper] = child, child + 1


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
    """Raise the doubt of boxes by the function's `logs` at `points`, which lie below `nodes`.

    Unless they are `fresh`, only those whose box has been halved are looked at. For them `out`
    (3, m) gets the logarithms of the interpolant, of the box's volume, and of the doubt less the
    error of its box.
    """
    for i in range(len(points)):
        node = nodes[i]
        if tree.children[node] < 0 and not fresh:
            continue
        while tree.children[node] >= 0:
            node = tree.children[node] + (points[i, tree.axes[node]] >= tree.cuts[node])
        nodes[i], box = node, ~tree.children[node]
        for axis in range(len(t)):
            low, high = tree.spans[box, axis, 0], tree.spans[box, axis, 1]
            t[axis, 0] = (points[i, axis] - low) / (high - low)
        value = weighted_mean(tree.corners[box], 0, steps, t, 0, logarithmic)
        value = value if logarithmic else log_or_least(value)
        top, volume = max(value, logs[i]), _log_volume(tree, box)
        gap = log_or_least(1.0 - exp(min(value, logs[i]) - top)) if top > -np.inf else top
        doubt = top + gap + volume + _LOG_PART
        excess = doubt - tree.scores[box, ERROR] if doubt > -np.inf else doubt
        out[0, i], out[1, i], out[2, i] = value, volume, excess
        tree.scores[box, DOUBT] = max(tree.scores[box, DOUBT], doubt)
        if excess > 1.0:  # The edges do not see it, so they cannot say along which axis it lies.
            tree.worst[box] = _longest(tree, box)


@kernel
def depth_first(children: np.ndarray, counts: np.ndarray, order: np.ndarray) -> None:
    """Put the boxes in the `order` of a walk through the tree. `counts` is scratch."""
    for node in range(len(children) - 1, -1, -1):
        child = children[node]
        counts[node] = 1 if child < 0 else counts[child] + counts[child + 1]
    counts[0] = 0
    for node in range(len(children)):
        child, first = children[node], counts[node]
        if child < 0:
            order[first] = ~child
        else:
            counts[child], counts[child + 1] = first, first + counts[child]

"""A tree of points, which finds those in a box without trying them all.

Node j has the nodes 2j and 2j + 1 below it, and the root is node 1. Each node's points are a run of
rows: with `leaves` leaves and m points, leaf i begins at row i × m // leaves.
"""

from typing import NamedTuple

import numpy as np

from .interpolation import add_box, holds, next_node
from .jit import inline, kernel


class Tree(NamedTuple):
    #: (m, k), in the order of the leaves.
    points: np.ndarray
    #: (2 × leaves, k, 2): the bounds of each node's points.
    bounds: np.ndarray


@inline
def _enclose(points: np.ndarray, begin: int, end: int, bounds: np.ndarray) -> None:
    """Write to `bounds` (k, 2) the box around some rows of `points`."""
    for axis in range(len(bounds)):
        low = np.inf
        high = -np.inf
        for i in range(np.uint64(begin), np.uint64(end)):
            low = min(low, points[i, axis])
            high = max(high, points[i, axis])
        bounds[axis, 0] = low
        bounds[axis, 1] = high


@inline
def _widest(bounds: np.ndarray, root: np.ndarray) -> int:
    """Return the axis on which some `bounds` span the largest share of the `root`'s."""
    widest = 0
    most = 0.0
    for axis in range(len(bounds)):
        share = (bounds[axis, 1] - bounds[axis, 0]) / (root[axis, 1] - root[axis, 0])
        if share > most:
            widest = axis
            most = share
    return widest


@inline
def _part_at(
    points: np.ndarray, rows: np.ndarray, axis: int, begin: int, end: int, middle: int
) -> None:
    """Rearrange some points, so that on one axis none before `middle` is above any after it."""
    last = end - 1
    state = np.uint64(middle)
    while begin < last:
        # A pivot from a fixed place would be slow for points that come in some order.
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        pivot = points[begin + np.int64(state >> np.uint64(33)) % (last + 1 - begin), axis]
        i = begin
        j = last
        while i <= j:
            while points[np.uint64(i), axis] < pivot:
                i += 1
            while points[np.uint64(j), axis] > pivot:
                j -= 1
            if i <= j:
                rows[i], rows[j] = rows[j], rows[i]
                for d in range(points.shape[1]):
                    points[i, d], points[j, d] = points[j, d], points[i, d]
                i += 1
                j -= 1
        if middle <= j:
            last = j
        elif middle >= i:
            begin = i
        else:
            return


@kernel
def grow(tree: Tree, rows: np.ndarray) -> None:
    """Put finite points in the order of the leaves, with their `rows`, and write the bounds."""
    points, bounds = tree
    m = len(points)
    width = 1  # The number of nodes on one level.
    while width < len(bounds):
        for i in range(width):
            begin = i * m // width
            end = (i + 1) * m // width
            _enclose(points, begin, end, bounds[width + i])
            if 2 * width < len(bounds):
                axis = _widest(bounds[width + i], bounds[1])
                _part_at(points, rows, axis, begin, end, (2 * i + 1) * m // (2 * width))
        width *= 2


@inline
def _meet(one: np.ndarray, other: np.ndarray) -> bool:
    """Return whether two boxes (k, 2) overlap or touch."""
    meet = True
    for axis in range(len(one)):
        meet &= (one[axis, 0] <= other[axis, 1]) & (other[axis, 0] <= one[axis, 1])
    return meet


@inline
def _next_leaf(bounds: np.ndarray, box: np.ndarray, node: int) -> int:
    """Return the first leaf of a tree, from `node` on, that meets a box; or 0 if none does."""
    while node:
        if not _meet(bounds[node], box):
            node = next_node(node)
        elif 2 * node < len(bounds):
            node *= 2
        else:
            break
    return node


@inline
def _first_row(tree: Tree, leaf: int) -> int:
    leaves = len(tree.bounds) // 2
    return (leaf - leaves) * len(tree.points) // leaves


@kernel
def rows_within(tree: Tree, box: np.ndarray, out: np.ndarray) -> int:
    """Write the rows of the points in a `box` (k, 2) until `out` is full; return their number."""
    count = 0
    leaf = _next_leaf(tree.bounds, box, 1)
    while leaf:
        for i in range(_first_row(tree, leaf), _first_row(tree, leaf + 1)):
            if holds(box, tree.points, i):
                out[count] = i
                count += 1
                if count == len(out):
                    return count
        leaf = _next_leaf(tree.bounds, box, next_node(leaf))
    return count


@kernel
def spread_boxes(
    boxes: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    tree: Tree,
    logarithmic: bool,
    t: np.ndarray,
    out: np.ndarray,
) -> None:
    """As `interpolation.blend_boxes`, but each of the `boxes` looks for its points in a `tree`.

    A point meets its boxes in the same order, so the sums have the same bits.
    """
    all_points = tree.bounds[1]
    box = _next_leaf(boxes, all_points, 1)
    while box:
        leaf = _next_leaf(tree.bounds, boxes[box], 1)
        while leaf:
            for i in range(_first_row(tree, leaf), _first_row(tree, leaf + 1)):
                if holds(boxes[box], tree.points, i):
                    add_box(boxes, box, values, steps, tree.points, i, logarithmic, t, out)
            leaf = _next_leaf(tree.bounds, boxes[box], next_node(leaf))
        box = _next_leaf(boxes, all_points, next_node(box))

"""Finding the cells of points, and interpolating between their corners.

A point's place on an axis is the index `low` of the value before it, which is -1 outside the grid,
and the fraction `t` of the way to the next value. For all axes together, both are (k, m).

An axis's `reach` is 1 if a point needs that next value too, and else 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .bins import bin_of
from .elementary import LEAST_NORMAL, exp, log
from .jit import inline, kernel
from .scratch import BATCH

#: In place of a point's offset in a chunk: it needs another chunk.
ELSEWHERE = -1
#: Likewise: it lies outside the grid. This is the lower number, so that it wins in a minimum.
OUTSIDE = -2


class Bins(NamedTuple):
    """The cells of one axis; see `locate`."""

    edges: np.ndarray
    guide: np.ndarray
    cells: np.ndarray
    turn: float
    periodic: bool


@kernel
def locate(
    points: np.ndarray,
    column: int,
    edges: np.ndarray,
    guide: np.ndarray,
    cells: np.ndarray,
    turn: float,
    periodic: bool,
    in_runs: bool,
    low: np.ndarray,
    t: np.ndarray,
) -> None:
    """Write to `low` and `t` (m,) the places of one column of `points` between rising `edges`.

    The `guide` is from `bins.guide_to`. Each bin has a row in `cells` (bins, 3): its `low`, the
    coordinate at which t is 0, and the length in which t reaches 1. A point outside is moved by
    whole turns, if the axis has a `turn`. `in_runs` says that a point is likely to lie in the cell
    of the one before it.
    """
    first = edges[0]
    last = edges[-1]
    last_bin = np.uint32(len(edges) - 2)
    scale = (len(guide) - 2) / (last - first)

    # The latest bin's edges, and its row in `cells`. At first no point can lie in it.
    start = np.inf
    stop = np.inf
    index = np.int64(0)
    origin = 0.0
    length = 1.0
    for i in range(len(points)):
        x = np.float64(points[i, column])
        if in_runs and (start <= x) & (x < stop):
            low[i] = index
            t[i] = (x - origin) / length
            continue

        if not first <= x <= last:
            # An axis without a turn has 0 for it. That makes x NaN, which is outside.
            x -= np.floor((x - first) / turn) * turn
            # No finite point is outside a periodic axis, whatever the rounding.
            if periodic and math.isfinite(x):
                x = min(max(x, first), last)
            if not first <= x <= last:
                low[i] = -1
                t[i] = 0.0
                continue

        step = np.uint64((x - first) * scale)
        found = guide[step]
        edges_in_step = guide[step + np.uint64(1)] - found
        if edges_in_step > 1:
            found += np.uint32(bin_of(edges[found : found + edges_in_step + 2], x))
        else:
            in_next = edges[found + np.uint32(1)] <= x
            found = min(found + np.uint32(in_next), last_bin)

        cell = np.uint64(found)
        index = np.int64(cells[cell, 0])
        origin = cells[cell, 1]
        length = cells[cell, 2]
        start = edges[cell]
        stop = edges[cell + np.uint64(1)]
        low[i] = index
        t[i] = (x - origin) / length


@kernel
def offsets(
    low: np.ndarray, origin: np.ndarray, shape: np.ndarray, reach: np.ndarray, flat: np.ndarray
) -> int:
    """Write to `flat` (m,) the offset of each point's first corner in one chunk.

    The chunk starts at the index `origin` (k,) and has this `shape`. A point whose corners are not
    all in it gets `ELSEWHERE` or `OUTSIDE`. Return how many got `ELSEWHERE`.
    """
    for i in range(len(flat)):
        flat[i] = 0
    for axis in range(len(shape)):
        along = low[axis]
        start = origin[axis]
        size = shape[axis]
        limit = np.uint64(size - reach[axis])
        # This loop has no branch, so it vectorises.
        for i in range(len(flat)):
            index = along[i] - start
            fault = OUTSIDE if along[i] < 0 else ELSEWHERE
            # As an unsigned number a negative index is huge, so one comparison tests both ends.
            in_chunk = (np.uint64(index) < limit) & (flat[i] >= 0)
            flat[i] = flat[i] * size + index if in_chunk else min(flat[i], fault)

    elsewhere = 0
    for i in range(len(flat)):
        elsewhere += flat[i] == ELSEWHERE
    return elsewhere


@kernel
def homes(
    low: np.ndarray, cuts: np.ndarray, counts: np.ndarray, reach: np.ndarray, out: np.ndarray
) -> None:
    """Write to `out` (m,) each point's chunk, and whether the point lies at a seam.

    A point's chunk is the one that holds its first corner. The point lies at a seam if another of
    its corners is beyond that chunk. The two are packed in one number, its *home*, by which the
    caller can group the points: `home // 2` is the chunk, and `home % 2` is 1 at a seam. Outside
    the grid the home is -1.

    Axis d has counts[d] chunks. Row d of `cuts` holds their starts, and then the axis's length.
    """
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(counts)):
        count = counts[axis]
        line = cuts[axis, : count + 1]
        along = low[axis]
        # Most cuts are even, and a guess is faster than a search.
        scale = 1.0 / line[1]
        for i in range(len(out)):
            guess = int((along[i] + 0.5) * scale)
            own = np.uint64(min(max(guess, 0), count - 1))
            if not line[own] <= along[i] < line[own + np.uint64(1)]:
                own = np.uint64(bin_of(line, along[i]))

            # `out` holds the home by the earlier axes, which this axis is added to.
            so_far = out[i]
            crosses = along[i] + reach[axis] >= line[own + np.uint64(1)]
            at_seam = (so_far & 1) | crosses
            chunk = (so_far >> 1) * count + np.int64(own)
            outside = (along[i] < 0) | (so_far < 0)
            out[i] = -1 if outside else 2 * chunk + at_seam


@kernel
def seam_corners(
    low: np.ndarray,
    cuts: np.ndarray,
    counts: np.ndarray,
    wraps: np.ndarray,
    work: np.ndarray,
    chunks: np.ndarray,
    places: np.ndarray,
) -> None:
    """Write the chunk of each corner of points at seams, and its place in that chunk's shell.

    `chunks` and `places` are (m, 2^k). `cuts` and `counts` are as in `homes`, `wraps` (k,) says
    which axes are periodic, and `work` (2, k, 3) is scratch. See `domains.lattice.lookup.shell_of`
    for the order of a shell's values.
    """
    k = len(counts)
    for i in range(len(chunks)):
        # For both sides of the cell on each axis: the chunk, the index in it, and its length.
        for axis in range(k):
            line = cuts[axis, : counts[axis] + 1]
            size = cuts[axis, counts[axis]]
            for side in range(2):
                vertex = low[axis, i] + side
                if vertex >= size:
                    vertex = 0 if wraps[axis] else size - 1
                own = bin_of(line, vertex)
                start = line[own]
                work[side, axis, 0] = own
                work[side, axis, 1] = vertex - start
                work[side, axis, 2] = line[own + 1] - start

        for corner in range(chunks.shape[1]):
            chunk = 0
            in_chunk = 0
            chunk_size = 1
            for axis in range(k):
                side = (corner >> (k - 1 - axis)) & 1
                own, index, length = work[side, axis]
                chunk = chunk * counts[axis] + own
                in_chunk = in_chunk * length + index
                chunk_size *= length

            # A shell holds the first and the last face of each axis in turn. The corner is taken
            # from the first face that has it, where the other axes give its offset.
            shell_size = 0
            face_start = -1
            in_face = 0
            for axis in range(k):
                side = (corner >> (k - 1 - axis)) & 1
                _, index, length = work[side, axis]
                area = int(chunk_size / length)  # It is exact, and far quicker than //.
                if face_start < 0 and (index == 0 or index == length - 1):
                    face_start = shell_size + (area if index else 0)
                else:
                    in_face = in_face * length + index
                shell_size += 2 * area

            chunks[i, corner] = chunk
            # A chunk whose faces would be half of it, or more, is its own shell.
            places[i, corner] = in_chunk if 2 * shell_size >= chunk_size else face_start + in_face


@kernel
def sort_by_key(keys: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    """Write the stable `order` (m,) that sorts `keys` (m,), which are small natural numbers.

    `starts` holds where each key's run begins in that order, and is overwritten.
    """
    for i in range(len(keys)):
        order[starts[keys[i]]] = i
        starts[keys[i]] += 1


@inline
def _weight(t: np.ndarray, i: int, corner: int) -> float:
    """Return the weight of a `corner` in the multilinear interpolant at the place t[:, i]."""
    weight = 1.0
    for axis in range(len(t)):
        side = (corner >> (len(t) - 1 - axis)) & 1
        weight *= t[axis, i] if side else 1.0 - t[axis, i]
    return weight


@inline
def weighted_mean(
    values: np.ndarray, flat: int, steps: np.ndarray, t: np.ndarray, i: int, logarithmic: bool
) -> float:
    """Return the interpolant at t[:, i] of a cell whose corner c is values[flat + steps[c]].

    Corners that are NaN are left out, and the others share their weight. If the values are
    `logarithmic`, their exponentials are interpolated, and the result is a logarithm again.
    """
    # Exponentials are taken relative to the highest corner that counts, to keep them in range.
    peak = -np.inf
    if logarithmic:
        for corner in range(len(steps)):
            if _weight(t, i, corner) > 0.0:
                peak = max(peak, np.float64(values[flat + steps[corner]]))

    total = 0.0
    weights = 0.0
    for corner in range(len(steps)):
        value = np.float64(values[flat + steps[corner]])
        weight = _weight(t, i, corner)
        if weight > 0.0 and not math.isnan(value):
            total += weight * (exp(value - peak) if logarithmic else value)
            weights += weight
    if logarithmic:
        return peak + log(max(total / weights, LEAST_NORMAL)) if peak > -np.inf else peak
    return total / weights


@kernel
def blend(
    values: np.ndarray,
    flat: np.ndarray,
    steps: np.ndarray,
    t: np.ndarray,
    logarithmic: bool,
    missing: float,
    corners: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the interpolant at each point to `out` (m,), or `missing` where `flat` is negative.

    Corner c of point i is values[flat[i] + steps[c]], and its place in the cell is t[:, i].
    `corners` (2^k, BATCH) is scratch.
    """
    k = len(t)
    for first in range(0, len(flat), BATCH):
        batch = flat[first : first + BATCH]

        # The fast way, for plain and finite values: the whole batch loses one axis at a time.
        if not logarithmic:
            for pair in range(len(steps) // 2):
                low = corners[2 * pair]
                high = corners[2 * pair + 1]
                near = values[steps[2 * pair] :]
                far = values[steps[2 * pair + 1] :]
                for i in range(len(batch)):
                    if batch[i] >= 0:
                        near_value = near[np.uint64(batch[i])]
                        far_value = far[np.uint64(batch[i])]
                        low[i] = near_value
                        high[i] = far_value
            for axis in range(k):
                face_size = 1 << (k - 1 - axis)
                along = t[axis, first:]
                for corner in range(face_size):
                    low = corners[corner]
                    high = corners[face_size + corner]
                    for i in range(len(batch)):
                        rise = high[i] - low[i]
                        z = along[i]
                        # From the nearer end, so that both ends and a constant come out exactly.
                        low[i] = low[i] + z * rise if z < 0.5 else high[i] - (1.0 - z) * rise

        found = corners[0]
        target = out[first:]
        any_unusual = logarithmic
        for i in range(len(batch)):
            target[i] = found[i] if batch[i] >= 0 else missing
            # x - x is zero unless x is infinite or NaN. Without a branch, the loop vectorises.
            any_unusual |= (batch[i] >= 0) & (found[i] - found[i] != 0.0)

        # The slow way, a point at a time, for logarithms and for corners that are not finite.
        if any_unusual:
            for i in range(len(batch)):
                if batch[i] >= 0 and (logarithmic or not math.isfinite(found[i])):
                    target[i] = weighted_mean(values, batch[i], steps, t, first + i, logarithmic)


class Work(NamedTuple):
    """The arrays for one batch of `interpolate_within`."""

    #: (k, BATCH) twice, and (2^k, BATCH).
    low: np.ndarray
    t: np.ndarray
    corners: np.ndarray


@kernel
def interpolate_within(
    points: np.ndarray,
    columns: np.ndarray,
    axes: tuple[Bins, ...],
    box: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    logarithmic: bool,
    missing: float,
    work: Work,
    flat: np.ndarray,
    out: np.ndarray,
) -> int:
    """Do `locate`, `offsets` and `blend` a batch at a time, so that the places stay in the cache.

    The points come as they were drawn. `box` (3, k) has the origin, the shape and the reach that
    `offsets` takes. Return what that returns.
    """
    elsewhere = 0
    for first in range(0, len(points), BATCH):
        batch = points[first : first + BATCH]
        own = flat[first : first + BATCH]
        for axis in range(len(axes)):
            edges, guide, cells, turn, periodic = axes[axis]
            column = columns[axis]
            in_runs = column < points.shape[1] - 1
            low = work.low[axis]
            locate(batch, column, edges, guide, cells, turn, periodic, in_runs, low, work.t[axis])
        elsewhere += offsets(work.low, box[0], box[1], box[2], own)
        blend(values, own, steps, work.t, logarithmic, missing, work.corners, out[first:])
    return elsewhere


@inline
def holds(bounds: np.ndarray, points: np.ndarray, i: int) -> bool:
    """Return whether points[i] lies within `bounds` (k, 2), or on them."""
    inside = True
    for axis in range(len(bounds)):
        inside &= (bounds[axis, 0] <= points[i, axis]) & (points[i, axis] <= bounds[axis, 1])
    return inside


@inline
def next_node(node: int) -> int:
    """Return the node of a binary tree that follows one and all below it; 0 after the last."""
    # Second children are odd. Climb out of them, and go on to the next sibling.
    while node & 1:
        node >>= 1
    return node + (node > 0)


@inline
def add_box(
    tree: np.ndarray,
    node: int,
    values: np.ndarray,
    steps: np.ndarray,
    points: np.ndarray,
    i: int,
    logarithmic: bool,
    t: np.ndarray,
    out: np.ndarray,
) -> None:
    """Enter the value of the box at a leaf `node`, which holds points[i]; see `blend_boxes`."""
    row = 0
    for axis in range(len(t)):
        low = tree[node, axis, 0]
        high = tree[node, axis, 1]
        t[axis, 0] = (points[i, axis] - low) / (high - low)
        row |= points[i, axis] == high
    first_corner = (node - len(tree) // 2) * len(steps)
    value = weighted_mean(values, first_corner, steps, t, 0, logarithmic)
    before = out[row, i]
    if math.isnan(before) or (logarithmic and before == -np.inf):
        out[row, i] = value
    elif row == 0 and logarithmic:
        # log(exp(before) + exp(value)), in a form that cannot overflow.
        out[0, i] = max(before, value) + log(1.0 + exp(-abs(before - value)))
    elif row == 0 and not math.isnan(value):
        out[0, i] += value


@kernel
def blend_boxes(
    tree: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    points: np.ndarray,
    logarithmic: bool,
    t: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out` (2, m) the values of boxes at `points` (m, k). NaN in it means none so far.

    Row 0 sums the boxes that hold a point. Row 1 gets the value of one box that has the point on
    an upper face: that is kept apart, or a face between two boxes would count twice.

    `tree` is (2 × leaves, k, 2): the bounds of node j enclose those of the nodes 2j and 2j + 1.
    The root is node 1, and box b is node leaves + b. `values` holds the boxes' corners, flat,
    `steps` is 0 to 2^k - 1, and `t` (k, 1) is scratch.
    """
    leaves = len(tree) // 2
    for i in range(len(points)):
        node = 1
        while node:
            inside = holds(tree[node], points, i)
            if inside and node < leaves:
                node *= 2
                continue

            if inside:
                add_box(tree, node, values, steps, points, i, logarithmic, t, out)
            node = next_node(node)

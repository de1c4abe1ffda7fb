"""Finding the cells of points, and interpolating between their corners.

A point's place on an axis is the index `low` of the value before it, which is -1 outside the grid,
and the fraction `t` of the way to the next value.
"""

import math

import numpy as np

from .bins import bin_of
from .elementary import exp, log
from .jit import inline, kernel
from .scratch import BATCH

#: In place of a point's offset in a chunk: it needs another chunk, or lies outside the grid.
ELSEWHERE, OUTSIDE = -1, -2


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
    """Place one column of `points` between rising `edges`, with a `guide` as in `bins.Lines`.

    Each bin has a row in `cells`: its `low`, where t is 0, and the length in which t reaches 1.
    A point outside is moved by whole turns, if the axis has a `turn`. `in_runs` says that a point
    is likely to lie in the cell of the one before it.
    """
    first, last, top = edges[0], edges[-1], np.uint32(len(edges) - 2)
    scale = (len(guide) - 2) / (last - first)
    start, stop, index, origin, length = np.inf, np.inf, np.int64(0), 0.0, 1.0
    for i in range(len(points)):
        x = np.float64(points[i, column])
        if in_runs and (start <= x) & (x < stop):
            low[i], t[i] = index, (x - origin) / length
            continue
        if not first <= x <= last:
            x -= np.floor((x - first) / turn) * turn
            x = min(max(x, first), last) if periodic and math.isfinite(x) else x
            if not first <= x <= last:
                low[i], t[i] = -1, 0.0
                continue
        step = np.uint64((x - first) * scale)
        found, size = guide[step], guide[step + np.uint64(1)] - guide[step]
        if size > 1:
            found += np.uint32(bin_of(edges[found : found + size + 2], x))
        else:
            found = min(found + np.uint32(edges[found + np.uint32(1)] <= x), top)
        cell = np.uint64(found)
        index, origin, length = np.int64(cells[cell, 0]), cells[cell, 1], cells[cell, 2]
        start, stop = edges[cell], edges[cell + np.uint64(1)]
        low[i], t[i] = index, (x - origin) / length


@kernel
def offsets(
    low: np.ndarray, origin: np.ndarray, shape: np.ndarray, reach: np.ndarray, flat: np.ndarray
) -> int:
    """Find the points' first corners in one chunk, and return how many lie `ELSEWHERE`.

    `reach` is 1 on an axis on which a point needs the next value too, and else 0.
    """
    for i in range(len(flat)):
        flat[i] = 0
    for axis in range(len(shape)):
        along, start, size = low[axis], origin[axis], shape[axis]
        limit = np.uint64(size - reach[axis])
        for i in range(len(flat)):
            own = along[i] - start
            fault = OUTSIDE if along[i] < 0 else ELSEWHERE
            sound = (np.uint64(own) < limit) & (flat[i] >= 0)
            flat[i] = flat[i] * size + own if sound else min(flat[i], fault)
    elsewhere = 0
    for i in range(len(flat)):
        elsewhere += flat[i] == ELSEWHERE
    return elsewhere


@kernel
def homes(
    low: np.ndarray, cuts: np.ndarray, counts: np.ndarray, reach: np.ndarray, out: np.ndarray
) -> None:
    """Write twice each point's chunk, plus one if it lies at a seam; or -1 outside.

    Axis d has counts[d] chunks, which begin at cuts[d].
    """
    for i in range(len(out)):
        out[i] = 0
    for axis in range(len(counts)):
        line, along, count = cuts[axis, : counts[axis] + 1], low[axis], counts[axis]
        # Most cuts are even, and a guess is faster than a search.
        scale = 1.0 / line[1]
        for i in range(len(out)):
            own = np.uint64(min(max(int((along[i] + 0.5) * scale), 0), count - 1))
            if not line[own] <= along[i] < line[own + np.uint64(1)]:
                own = np.uint64(bin_of(line, along[i]))
            seam = (out[i] & 1) | (along[i] + reach[axis] >= line[own + np.uint64(1)])
            home = 2 * ((out[i] >> 1) * count + np.int64(own)) + seam
            out[i] = -1 if (along[i] < 0) | (out[i] < 0) else home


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
    """For each corner (m, 2^k) of points at seams, find its chunk and its place in the shell.

    `work` is (2, k, 3). See `domains.lookup.shell_of` for the order of a shell's values.
    """
    k = len(counts)
    for i in range(len(chunks)):
        for axis in range(k):
            line, size = cuts[axis, : counts[axis] + 1], cuts[axis, counts[axis]]
            for side in range(2):
                vertex = low[axis, i] + side
                vertex = vertex if vertex < size else 0 if wraps[axis] else size - 1
                own = bin_of(line, vertex)
                work[side, axis, 0], work[side, axis, 1] = own, vertex - line[own]
                work[side, axis, 2] = line[own + 1] - line[own]
        for corner in range(chunks.shape[1]):
            chunk, flat, total = 0, 0, 1
            for axis in range(k):
                own, index, length = work[(corner >> (k - 1 - axis)) & 1, axis]
                chunk, flat, total = (
                    chunk * counts[axis] + own,
                    flat * length + index,
                    total * length,
                )
            faces, face, within = 0, -1, 0
            for axis in range(k):
                _, index, length = work[(corner >> (k - 1 - axis)) & 1, axis]
                area = total // length
                if face < 0 and (index == 0 or index == length - 1):
                    face = faces + (area if index else 0)
                else:
                    within = within * length + index
                faces += 2 * area
            chunks[i, corner] = chunk
            places[i, corner] = flat if 2 * faces >= total else face + within


@kernel
def sort_by_key(keys: np.ndarray, starts: np.ndarray, order: np.ndarray) -> None:
    """Fill `order` with the positions of `keys`, given where each key's run `starts`."""
    for i in range(len(keys)):
        order[starts[keys[i]]] = i
        starts[keys[i]] += 1


@inline
def _weight(t: np.ndarray, i: int, corner: int) -> float:
    weight = 1.0
    for axis in range(len(t)):
        weight *= t[axis, i] if (corner >> (len(t) - 1 - axis)) & 1 else 1.0 - t[axis, i]
    return weight


@inline
def weighted_mean(
    values: np.ndarray, flat: int, steps: np.ndarray, t: np.ndarray, i: int, logarithmic: bool
) -> float:
    """Interpolate between those corners that are not missing, or between their exponentials."""
    peak = -np.inf
    for corner in range(len(steps) if logarithmic else 0):
        if _weight(t, i, corner) > 0.0:
            peak = max(peak, np.float64(values[flat + steps[corner]]))
    total = weights = 0.0
    for corner in range(len(steps)):
        value, weight = np.float64(values[flat + steps[corner]]), _weight(t, i, corner)
        if weight > 0.0 and value == value:
            total += weight * (exp(value - peak) if logarithmic else value)
            weights += weight
    if logarithmic:
        return peak + log(max(total / weights, 2.3e-308)) if peak > -np.inf else peak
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
    """Interpolate where a point's corner c is values[flat + steps[c]]; else write `missing`."""
    k = len(t)
    for first in range(0, len(flat), BATCH):
        own = flat[first : first + BATCH]
        for pair in range(0 if logarithmic else len(steps) // 2):
            a, b = corners[2 * pair], corners[2 * pair + 1]
            near, far = values[steps[2 * pair] :], values[steps[2 * pair + 1] :]
            for i in range(len(own)):
                if own[i] >= 0:
                    a[i], b[i] = near[np.uint64(own[i])], far[np.uint64(own[i])]
        for axis in range(0 if logarithmic else k):
            faces, along = 1 << (k - 1 - axis), t[axis, first:]
            for corner in range(faces):
                a, b = corners[corner], corners[faces + corner]
                for i in range(len(own)):
                    # From the nearer end, so that both ends and a constant come out exactly.
                    rise, z = b[i] - a[i], along[i]
                    a[i] = a[i] + z * rise if z < 0.5 else b[i] - (1.0 - z) * rise
        found, target, unusual = corners[0], out[first:], logarithmic
        for i in range(len(own)):
            target[i] = found[i] if own[i] >= 0 else missing
            unusual |= (own[i] >= 0) & (found[i] - found[i] != 0.0)
        for i in range(len(own) if unusual else 0):
            if own[i] >= 0 and (logarithmic or not math.isfinite(found[i])):
                target[i] = weighted_mean(values, own[i], steps, t, first + i, logarithmic)


@inline
def _holds(bounds: np.ndarray, points: np.ndarray, i: int) -> bool:
    inside = True
    for axis in range(len(bounds)):
        inside &= (bounds[axis, 0] <= points[i, axis]) & (points[i, axis] <= bounds[axis, 1])
    return inside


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
    """Add to `out` (2, m) what boxes have at `points`; NaN there means nothing so far.

    Row 0 is for boxes that hold a point, and row 1 for one that has it on an upper face. `tree` is
    (2 × leaves, k, 2): the bounds of node j enclose those of the nodes 2j and 2j + 1.
    """
    leaves = len(tree) // 2
    for i in range(len(points)):
        node = 1
        while node:
            inside = _holds(tree[node], points, i)
            if inside and node < leaves:
                node *= 2
                continue
            if inside:
                row = 0
                for axis in range(len(t)):
                    low, high = tree[node, axis, 0], tree[node, axis, 1]
                    t[axis, 0] = (points[i, axis] - low) / (high - low)
                    row |= points[i, axis] == high
                value = weighted_mean(
                    values, (node - leaves) * len(steps), steps, t, 0, logarithmic
                )
                before = out[row, i]
                if before != before or (logarithmic and before == -np.inf):
                    out[row, i] = value
                elif not row and logarithmic:
                    out[0, i] = max(before, value) + log(1.0 + exp(-abs(before - value)))
                elif not row and value == value:
                    out[0, i] += value
            while node & 1:
                node >>= 1
            node += node > 0

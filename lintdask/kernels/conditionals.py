"""Along one axis of a whole grid: the distribution of a point, given its places on those before.

That density is a blend of the rows of values around the point. Each step is taken for a batch of
points before the next, so that the waits for memory overlap. In the helpers, the batch is the
`count` points from number `first` on.
"""

from typing import NamedTuple

import numpy as np

from .coordinates import LINEAR, unmeasure
from .elementary import exp
from .inversion import quantile
from .jit import inline, kernel
from .lattice import BELOW_ONE
from .scratch import BATCH, ROW, aligned

#: The running mass of a row is kept once for so many segments.
GROUP = 8
#: A point keeps this far from the ends of its segment when rows are blended. Where the density
#: falls to zero at an end, the next axis then has the limit of the distributions inside.
LEAST_WAY = 2.0**-100
MOST_WAY = 1 - 2.0**-53


class Level(NamedTuple):
    """A grid as rows along one axis, with the later axes integrated out."""

    #: (rows, nodes). Segment s runs from node s to node s + `reach`.
    values: np.ndarray
    #: 1 for linear interpolation, and 0 for constant.
    reach: int
    #: Half of each segment's size, with zeros up to a whole number of groups.
    halves: np.ndarray
    #: (rows, groups + 1): the mass of a row before each group.
    running: np.ndarray
    #: The logarithm of each row's unit; or empty, if all have the same.
    shifts: np.ndarray


class Scale(NamedTuple):
    """Where the segments of one rising axis lie, as a `coordinates.Frame` has it."""

    measured: np.ndarray
    shown: np.ndarray
    measure: int
    limits: np.ndarray


class Prefix(NamedTuple):
    """Where some points lie on the earlier axes."""

    #: Each point's first row, and what is added to that for each of the rows around it.
    rows: np.ndarray
    steps: np.ndarray
    #: (axes, m): the way from the rows before a point to those after it.
    t: np.ndarray


class Work(NamedTuple):
    """The scratch arrays for a batch of points."""

    #: (rows around a point, batch): the weight of each row in the blend.
    weights: np.ndarray
    #: (GROUP + 1, batch): the blended values at the nodes of each point's group.
    nodes: np.ndarray
    #: (4, batch): a total, a target and two running masses.
    sums: np.ndarray
    #: (2, batch): each point's group, and an offset in `Level.running`.
    places: np.ndarray

    @classmethod
    def new(cls, k: int) -> "Work":
        """Return empty arrays for points with up to `k` earlier axes."""
        weight_rows = 2**k
        floats = aligned(weight_rows + GROUP + 1 + 4, ROW)
        places = np.empty((2, ROW), np.uint64)
        return cls(floats[:weight_rows], floats[weight_rows:-4], floats[-4:], places)


@kernel
def accumulate_rows(
    values: np.ndarray, reach: int, halves: np.ndarray, running: np.ndarray
) -> None:
    """Write to `running` each row's mass before each group. The arrays are those of a `Level`."""
    segments = values.shape[1] - reach
    for row in range(len(values)):
        near = values[row]
        far = values[row, reach:]
        total = 0.0
        running[row, 0] = 0.0
        for group in range(running.shape[1] - 1):
            begin = GROUP * group
            end = min(begin + GROUP, segments)
            part = 0.0
            for s in range(np.uint64(begin), np.uint64(end)):
                part += (np.float64(near[s]) + far[s]) * halves[s]
            total += part
            running[row, group + 1] = total


@inline
def _weigh(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    """Write to `work.weights` the weights of the rows around each point. Uses `work.sums[0]`."""
    weights = work.weights
    peak = work.sums[0]
    for i in range(count):
        weights[0, i] = 1.0
        peak[i] = -np.inf

    # Each axis splits every weight in two. From the last down, none is overwritten before its turn.
    for axis in range(len(prefix.t)):
        t = prefix.t[axis, first:]
        for corner in range((1 << axis) - 1, -1, -1):
            for i in range(count):
                weight = weights[corner, i]
                way = t[i]
                weights[2 * corner, i] = weight * (1 - way)
                weights[2 * corner + 1, i] = weight * way
    if len(level.shifts) == 0:
        return

    # The rows have units of their own. A first pass finds the largest among those that count for
    # a point, and a second scales their weights to it.
    for scaling in range(2):
        for corner in range(len(prefix.steps)):
            for i in range(count):
                shift = level.shifts[prefix.rows[first + i] + prefix.steps[corner]]
                if weights[corner, i] == 0.0 or shift == -np.inf:
                    weights[corner, i] = 0.0
                elif scaling:
                    weights[corner, i] *= exp(shift - peak[i])
                else:
                    peak[i] = max(peak[i], shift)


@inline
def _blend_running(
    level: Level, prefix: Prefix, first: int, count: int, ahead: int, work: Work, out: np.ndarray
) -> None:
    """Write to `out` the blended mass before the group that is `ahead` of each point's own."""
    width = level.running.shape[1]
    rows = prefix.rows[first:]
    groups = work.places[0]
    offsets = work.places[1]
    for i in range(count):
        offset = np.uint64(rows[i] * width + ahead) + groups[i]
        out[i] = 0.0
        offsets[i] = offset
    for corner in range(len(prefix.steps)):
        weights = work.weights[corner]
        running = level.running[prefix.steps[corner] :].flat
        for i in range(count):
            out[i] += weights[i] * running[offsets[i]]


@inline
def _blend_nodes(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    """Write to `work.nodes` the blended values at the nodes of each point's group."""
    nodes = work.nodes
    last = np.uint64(level.values.shape[1] - 1)
    for j in range(GROUP + 1):
        for i in range(count):
            nodes[j, i] = 0.0
    for corner in range(len(prefix.steps)):
        for i in range(count):
            row = level.values[np.uint64(prefix.rows[first + i] + prefix.steps[corner])]
            weight = work.weights[corner, i]
            start = work.places[0, i] * np.uint64(GROUP)
            # The last group may reach beyond the row, where its segments have no size.
            for j in range(GROUP + 1):
                nodes[j, i] += weight * row[min(start + np.uint64(j), last)]


@inline
def _segment_mass(level: Level, work: Work, i: int, j: int) -> float:
    """Return the blended mass of segment `j` in the group of point `i`, after `_blend_nodes`."""
    half = level.halves[work.places[0, i] * np.uint64(GROUP) + np.uint64(j)]
    return (work.nodes[j, i] + work.nodes[j + level.reach, i]) * half


@inline
def _start_batch(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    """Weigh each point's rows, put it in group 0, and write its total mass to `work.sums[0]`."""
    _weigh(level, prefix, first, count, work)
    for i in range(count):
        work.places[0, i] = 0
    group_count = level.running.shape[1] - 1
    _blend_running(level, prefix, first, count, group_count, work, work.sums[0])


@inline
def _invert(
    level: Level, prefix: Prefix, u: np.ndarray, work: Work, segments: np.ndarray, t: np.ndarray
) -> None:
    """Write the segment (m,) that holds each quantile `u` (m,), and the way `t` (m,) through it.

    Where the rows around a point have no mass, its segment is 0 and its `t` is NaN.
    """
    total = work.sums[0]
    target = work.sums[1]
    low = work.sums[2]
    high = work.sums[3]
    groups = work.places[0]
    for first in range(0, len(u), BATCH):
        count = min(BATCH, len(u) - first)
        _start_batch(level, prefix, first, count, work)
        for i in range(count):
            target[i] = min(u[first + i], BELOW_ONE) * total[i]

        # All points bisect for their groups in step. Without a branch, the loop vectorises.
        size = level.running.shape[1] - 1
        while size > 1:
            half = size // 2
            _blend_running(level, prefix, first, count, half, work, low)
            for i in range(count):
                groups[i] += np.uint64(half * (low[i] <= target[i]))
            size -= half
        _blend_running(level, prefix, first, count, 0, work, low)
        _blend_running(level, prefix, first, count, 1, work, high)
        _blend_nodes(level, prefix, first, count, work)

        # Once a point's segment is found, the arguments of `quantile` take over three arrays.
        share = low
        g0 = high
        g1 = target
        for i in range(count):
            # The segments' sum is rounded otherwise than high - low, so the target is scaled to it.
            mass = 0.0
            for j in range(GROUP):
                mass += _segment_mass(level, work, i, j)
            rest = min((target[i] - low[i]) / (high[i] - low[i]), BELOW_ONE) * mass

            # Counting the segments that end before the target has no branch to mispredict.
            found = 0
            before = 0.0
            running = 0.0
            for j in range(GROUP - 1):
                running += _segment_mass(level, work, i, j)
                found += running <= rest
                before = running if running <= rest else before

            # The target of u = 1 was moved below the total, but its place is the very end.
            at_end = u[first + i] == 1.0
            share[i] = 1.0 if at_end else (rest - before) / _segment_mass(level, work, i, found)
            near = work.nodes[found, i]
            far = work.nodes[found + level.reach, i]
            g0[i] = near
            g1[i] = far
            segments[first + i] = GROUP * np.int64(groups[i]) + found if total[i] > 0.0 else 0

        out = t[first:]
        for i in range(count):
            out[i] = quantile(g0[i], g1[i], min(share[i], 1.0)) if total[i] > 0.0 else np.nan


@kernel
def cumulate_axis(
    level: Level, prefix: Prefix, segments: np.ndarray, t: np.ndarray, work: Work, u: np.ndarray
) -> None:
    """Write to `u` (m,) the share of the mass before the way `t` (m,) through `segments` (m,).

    This is the inverse of `invert_axis`. Where there is no mass, the share is NaN.
    """
    total = work.sums[0]
    before_group = work.sums[2]
    for first in range(0, len(u), BATCH):
        count = min(BATCH, len(u) - first)
        _start_batch(level, prefix, first, count, work)
        for i in range(count):
            work.places[0, i] = segments[first + i] // GROUP
        _blend_running(level, prefix, first, count, 0, work, before_group)
        _blend_nodes(level, prefix, first, count, work)
        for i in range(count):
            segment = segments[first + i]
            z = t[first + i]
            in_group = segment % GROUP
            part = 0.0
            for j in range(in_group):
                part += _segment_mass(level, work, i, j)
            # The integral of g0 (1 - x) + g1 x from 0 to z is z (g0 (2 - z) + g1 z) / 2.
            g0 = work.nodes[in_group, i]
            g1 = work.nodes[in_group + level.reach, i]
            part += level.halves[segment] * z * (g0 * (2.0 - z) + g1 * z)
            below = before_group[i] + part
            u[first + i] = min(below / total[i], 1.0) if total[i] > 0.0 else np.nan


@inline
def _place(scale: Scale, segments: np.ndarray, t: np.ndarray, work: Work, out: np.ndarray) -> None:
    """Write to `out` (m,) the user's coordinate at the way `t` through each of `segments`."""
    measured, shown, measure, limits = scale
    x = work.sums[0]
    ends = work.sums[2:]
    for first in range(0, len(t), BATCH):
        count = min(BATCH, len(t) - first)
        for i in range(count):
            segment = np.uint64(segments[first + i])
            start = measured[segment, 0]
            stop = measured[segment, 1]
            x[i] = start + (stop - start) * t[first + i]
            low = shown[segment, 0]
            high = shown[segment, 1]
            ends[0, i] = low
            ends[1, i] = high
        if measure != LINEAR:
            unmeasure(measure, limits, ends, x, count)
        # Whatever the rounding, a point stays in its segment, and t = 0 or 1 gives an end exactly.
        for i in range(count):
            inside = min(max(x[i], ends[0, i]), ends[1, i]) if t[first + i] < 1.0 else ends[1, i]
            out[first + i] = inside if t[first + i] > 0.0 else ends[0, i]


@kernel
def invert_axis(
    level: Level,
    scale: Scale,
    prefix: Prefix,
    work: Work,
    segments: np.ndarray,
    t: np.ndarray,
    u: np.ndarray,
) -> None:
    """Turn the quantiles `u` (m,) into coordinates, and move the points on to the next level.

    Their `prefix.rows` become those of that level, and `t` (m,) gets their ways for it. It is NaN
    where the rows around a point have no mass. `segments` (m,) is scratch.
    """
    _invert(level, prefix, u, work, segments, t)
    _place(scale, segments, t, work, u)
    for i in range(len(u)):
        prefix.rows[i] = prefix.rows[i] * level.values.shape[1] + segments[i]
        if not np.isnan(t[i]):
            t[i] = min(max(t[i], LEAST_WAY), MOST_WAY)

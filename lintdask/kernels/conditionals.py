"""Along one axis of a whole grid: the distribution of a point, given its places on those before.

That density is a blend of the rows of values around the point. Each step is taken for a batch of
points before the next, so that the waits for memory overlap.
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


class Level(NamedTuple):
    """A grid with the axes after one integrated out, as rows along that one."""

    #: (rows, nodes). Segment s runs from node s to node s + `reach`.
    values: np.ndarray
    reach: int
    #: Half of each segment's size, with zeros up to a whole number of groups.
    halves: np.ndarray
    #: (rows, groups + 1): the mass of a row before each group.
    running: np.ndarray
    #: The logarithm of each row's unit; or empty, if all have the same.
    shifts: np.ndarray


class Prefix(NamedTuple):
    """Where some points lie on the earlier axes."""

    #: Each point's first row, and what is added to that for each of the rows around it.
    rows: np.ndarray
    steps: np.ndarray
    #: (axes, m): the way from the rows before a point to those after it.
    t: np.ndarray


class Work(NamedTuple):
    #: (rows around a point, batch), and (GROUP + 1, batch).
    weights: np.ndarray
    nodes: np.ndarray
    #: (4, batch): a total, a target and two running masses; and (2, batch): a group and an offset.
    sums: np.ndarray
    places: np.ndarray

    @classmethod
    def new(cls, k: int) -> "Work":
        weights, nodes, sums = np.split(aligned(2**k + GROUP + 5, ROW), [2**k, -4])
        return cls(weights, nodes, sums, np.empty((2, ROW), np.uint64))


@kernel
def accumulate_rows(
    values: np.ndarray, reach: int, halves: np.ndarray, running: np.ndarray
) -> None:
    segments = values.shape[1] - reach
    for row in range(len(values)):
        near, far, total = values[row], values[row, reach:], 0.0
        running[row, 0] = 0.0
        for group in range(running.shape[1] - 1):
            part = 0.0
            for s in range(
                np.uint64(GROUP * group), np.uint64(min(GROUP * group + GROUP, segments))
            ):
                part += (np.float64(near[s]) + far[s]) * halves[s]
            running[row, group + 1] = total = total + part


@inline
def _weigh(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    weights, peak = work.weights, work.sums[0]
    for i in range(count):
        weights[0, i], peak[i] = 1.0, -np.inf
    for axis in range(len(prefix.t)):
        t = prefix.t[axis, first:]
        for corner in range((1 << axis) - 1, -1, -1):
            for i in range(count):
                weight = weights[corner, i]
                weights[2 * corner, i], weights[2 * corner + 1, i] = (
                    weight * (1 - t[i]),
                    weight * t[i],
                )
    for scaling in range(2 if len(level.shifts) else 0):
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
def _running(
    level: Level, prefix: Prefix, first: int, count: int, ahead: int, work: Work, out: np.ndarray
) -> None:
    """The blended mass before the group that is so far `ahead` of each point's own."""
    width, rows = level.running.shape[1], prefix.rows[first:]
    groups, at = work.places[0], work.places[1]
    for i in range(count):
        out[i], at[i] = 0.0, np.uint64(rows[i] * width + ahead) + groups[i]
    for corner in range(len(prefix.steps)):
        weights, table = work.weights[corner], level.running[prefix.steps[corner] :].flat
        for i in range(count):
            out[i] += weights[i] * table[at[i]]


@inline
def _nodes(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    """The blended values at the nodes of each point's group."""
    nodes, last = work.nodes, np.uint64(level.values.shape[1] - 1)
    for j in range(GROUP + 1):
        for i in range(count):
            nodes[j, i] = 0.0
    for corner in range(len(prefix.steps)):
        for i in range(count):
            row = level.values[np.uint64(prefix.rows[first + i] + prefix.steps[corner])]
            weight, start = work.weights[corner, i], work.places[0, i] * np.uint64(GROUP)
            for j in range(GROUP + 1):
                nodes[j, i] += weight * row[min(start + np.uint64(j), last)]


@inline
def _mass(level: Level, work: Work, i: int, j: int) -> float:
    size = level.halves[work.places[0, i] * np.uint64(GROUP) + np.uint64(j)]
    return (work.nodes[j, i] + work.nodes[j + level.reach, i]) * size


@inline
def _totals(level: Level, prefix: Prefix, first: int, count: int, work: Work) -> None:
    _weigh(level, prefix, first, count, work)
    for i in range(count):
        work.places[0, i] = 0
    _running(level, prefix, first, count, level.running.shape[1] - 1, work, work.sums[0])


@kernel
def invert_axis(
    level: Level, prefix: Prefix, u: np.ndarray, work: Work, segments: np.ndarray, t: np.ndarray
) -> None:
    """Find the segment of each quantile `u`, and the way through it: NaN if there is no mass."""
    total, target, low, high = work.sums[0], work.sums[1], work.sums[2], work.sums[3]
    groups = work.places[0]
    for first in range(0, len(u), BATCH):
        count = min(BATCH, len(u) - first)
        _totals(level, prefix, first, count, work)
        for i in range(count):
            target[i] = min(u[first + i], BELOW_ONE) * total[i]
        size = level.running.shape[1] - 1
        while size > 1:
            _running(level, prefix, first, count, size // 2, work, low)
            for i in range(count):
                groups[i] += np.uint64((size // 2) * (low[i] <= target[i]))
            size -= size // 2
        _running(level, prefix, first, count, 0, work, low)
        _running(level, prefix, first, count, 1, work, high)
        _nodes(level, prefix, first, count, work)
        for i in range(count):
            mass = 0.0
            for j in range(GROUP):
                mass += _mass(level, work, i, j)
            rest = min((target[i] - low[i]) / (high[i] - low[i]), BELOW_ONE) * mass
            found, before, running = 0, 0.0, 0.0
            for j in range(GROUP - 1):
                running += _mass(level, work, i, j)
                found += running <= rest
                before = running if running <= rest else before
            low[i] = 1.0 if u[first + i] == 1.0 else (rest - before) / _mass(level, work, i, found)
            high[i], target[i] = work.nodes[found, i], work.nodes[found + level.reach, i]
            segments[first + i] = GROUP * np.int64(groups[i]) + found if total[i] > 0.0 else 0
        out = t[first:]
        for i in range(count):
            out[i] = quantile(high[i], target[i], min(low[i], 1.0)) if total[i] > 0.0 else np.nan


@kernel
def cumulate_axis(
    level: Level, prefix: Prefix, segments: np.ndarray, t: np.ndarray, work: Work, u: np.ndarray
) -> None:
    """The inverse of `invert_axis`."""
    total, low = work.sums[0], work.sums[2]
    for first in range(0, len(u), BATCH):
        count = min(BATCH, len(u) - first)
        _totals(level, prefix, first, count, work)
        for i in range(count):
            work.places[0, i] = segments[first + i] // GROUP
        _running(level, prefix, first, count, 0, work, low)
        _nodes(level, prefix, first, count, work)
        for i in range(count):
            segment, z, part = segments[first + i], t[first + i], 0.0
            for j in range(segment % GROUP):
                part += _mass(level, work, i, j)
            a, b = work.nodes[segment % GROUP, i], work.nodes[segment % GROUP + level.reach, i]
            part += level.halves[segment] * z * (a * (2.0 - z) + b * z)
            u[first + i] = min((low[i] + part) / total[i], 1.0) if total[i] > 0.0 else np.nan


@kernel
def place(
    measured: np.ndarray,
    shown: np.ndarray,
    measure: int,
    limits: np.ndarray,
    segments: np.ndarray,
    t: np.ndarray,
    work: Work,
    out: np.ndarray,
) -> None:
    """Write the user's coordinate that lies the way `t` through each of the rising `segments`."""
    x, ends = work.sums[0], work.sums[2:]
    for first in range(0, len(t), BATCH):
        count = min(BATCH, len(t) - first)
        for i in range(count):
            segment = np.uint64(segments[first + i])
            start, stop = measured[segment, 0], measured[segment, 1]
            x[i] = start + (stop - start) * t[first + i]
            ends[0, i], ends[1, i] = shown[segment, 0], shown[segment, 1]
        if measure != LINEAR:
            unmeasure(measure, limits, ends, x, count)
        for i in range(count):
            inside = min(max(x[i], ends[0, i]), ends[1, i]) if t[first + i] < 1.0 else ends[1, i]
            out[first + i] = inside if t[first + i] > 0.0 else ends[0, i]

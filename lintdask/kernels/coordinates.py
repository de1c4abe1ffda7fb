"""From a place in a cell to the user's coordinates, never leaving the cell."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arithmetic import greater, lesser, to_float32, to_float64
from .elementary import asin, cbrt
from .jit import inline
from .scratch import NARROW, ROW, Scratch
from .vectors import copies, leading, load, numbers_of, store, store_rows

#: The measures. Along an axis, places are drawn in a *measured* coordinate, in which equal steps
#: hold equal volumes; `unmeasure` turns that into the user's.
LINEAR, LATITUDE, COLATITUDE, CYLINDRICAL, SPHERICAL, POLAR = range(6)


class Frame(NamedTuple):
    """Where cells lie. The cells of all axes are numbered in one run, axis after axis."""

    #: (cells, 2): each cell's two ends in the coordinate of its axis's measure.
    measured: np.ndarray
    #: (cells, 2): the same ends in the user's coordinate.
    shown: np.ndarray
    #: (k,): one of the measure constants above. See `measures_of`.
    measure: np.ndarray | None
    #: (k, 2): the two poles of a `POLAR` axis; 0 and the unit of a radius.
    limits: np.ndarray
    #: (k, 2): where a periodic axis starts, and its period; (0, 0) for any other.
    wrap: np.ndarray


def measures_of(codes: Sequence[int]) -> np.ndarray | None:
    """Return `Frame.measure`. It is None if all are linear, so that no other is compiled."""
    return np.array(codes, np.int64) if any(code != LINEAR for code in codes) else None


@inline
def _inside(x: float, low: float, high: float, single: bool) -> float:
    """Return the number nearest `x` that is strictly between `low` and `high` in the output.

    The output is float32 if `single`. If it has no such number, return its last one below `high`.
    """
    if single:
        # Rounding to float32 may have moved an end inward already. If not, take the next float.
        least = np.nextafter(np.float32(low), np.float32(np.inf))
        least = np.float32(low) if np.float32(low) > low else least
        most = np.nextafter(np.float32(high), np.float32(-np.inf))
        most = np.float32(high) if np.float32(high) < high else most
        return lesser(greater(x, least), most)
    return lesser(greater(x, np.nextafter(low, np.inf)), np.nextafter(high, -np.inf))


@inline
def unmeasure(
    measure: int, limits: np.ndarray, ends: np.ndarray, t: np.ndarray, count: int
) -> None:
    """Turn the measured coordinates t[:count] into the user's, in place.

    `limits` (2,) is the axis's row of `Frame.limits`. `ends` (2, count) holds the ends of the
    points' cells in the user's coordinate.
    """
    low = limits[0]
    high = limits[1]
    if measure == LATITUDE:
        # t = sin(latitude) × 180 / π, for a latitude in degrees.
        for i in range(count):
            t[i] = asin(t[i] * (math.pi / 180.0)) * (180.0 / math.pi)
    elif measure == COLATITUDE:
        # t = sin(colatitude - π / 2), in radians.
        for i in range(count):
            t[i] = asin(t[i]) + math.pi / 2
    elif measure == CYLINDRICAL:
        # t = r² / 2, with r in units of `high`.
        for i in range(count):
            t[i] = math.sqrt(2.0 * max(t[i], 0.0)) * high
    elif measure == SPHERICAL:
        # t = r³ / 3, with r in units of `high`.
        for i in range(count):
            t[i] = cbrt(3.0 * t[i]) * high
    elif measure == POLAR:
        # t = sin²(angle / 2), for the angle from the pole that is nearer to the point's cell.
        for i in range(count):
            angle = asin(math.sqrt(max(t[i], 0.0))) * ((high - low) * (2 / math.pi))
            nearer_high = ends[0, i] + ends[1, i] > low + high
            t[i] = high - angle if nearer_high else low + angle


@inline
def _look_up(all_ends: np.ndarray, cell: np.ndarray, count: int, ends: np.ndarray) -> None:
    """Copy the ends of each point's `cell` from `all_ends` (cells, 2) to `ends` (2, count)."""
    # Points come in memory order, so on the leading axes a whole batch often shares one cell.
    differing = np.uint32(0)
    for i in range(count):
        differing |= cell[i] ^ cell[0]
    if differing == 0:
        start = all_ends[cell[0], 0]
        stop = all_ends[cell[0], 1]
        for i in range(count):
            ends[0, i] = start
            ends[1, i] = stop
        return

    for i in range(count):
        # Never true. An early exit keeps the loop scalar, and so free of gather instructions,
        # which are slower than plain loads.
        if cell[i] >= len(all_ends):
            break
        start = all_ends[cell[i], 0]
        stop = all_ends[cell[i], 1]
        ends[0, i] = start
        ends[1, i] = stop


@inline
def _has_strays(scratch: Scratch, axis: int, top: float, count: int, single: bool) -> bool:
    """Return whether some points may not lie strictly within their cells, and below `top`."""
    least_margin = copies(1.0, NARROW)
    highest = copies(-np.inf, NARROW)
    for i in range(0, count, NARROW):
        rounded = load(scratch.z, (axis, i), NARROW)
        if single:
            rounded = to_float64(to_float32(rounded))
        start = load(scratch.ends, (axis, 0, i), NARROW)
        stop = load(scratch.ends, (axis, 1, i), NARROW)
        # This is positive only between the ends, whichever of them is the lower.
        least_margin = lesser(least_margin, (rounded - start) * (stop - rounded))
        highest = greater(highest, rounded)
    return leading((least_margin > 0.0) & (highest < top)) < NARROW


@inline
def _confine(wrap: np.ndarray, scratch: Scratch, axis: int, count: int, single: bool) -> None:
    """Wrap points into one period, and move them where rounding would take them out of their cells.

    The cells' ends may rise or fall. The output is float32 if `single`.
    """
    origin, period = numbers_of(load(wrap, (axis, 0), 2))
    top = origin + period if period > 0.0 else np.inf
    if not _has_strays(scratch, axis, top, count, single):  # Few batches have a point to move.
        return

    for i in range(count):
        place = scratch.z[axis, i]
        start = scratch.ends[axis, 0, i]
        stop = scratch.ends[axis, 1, i]
        low = lesser(start, stop)
        high = greater(start, stop)
        # The part of a cell that lies beyond the period's end belongs at its start.
        if high > top and place >= top:
            place -= period
            low = greater(origin, low - period)
            high -= period
        high = lesser(high, top)
        rounded = to_float64(to_float32(place)) if single else place
        scratch.z[axis, i] = place if low < rounded < high else _inside(place, low, high, single)


@inline
def _interleave(z: np.ndarray, out: np.ndarray) -> None:
    """Copy `z` (k, count) to `out` (count, k)."""
    count, k = out.shape
    # Up to three axes go as vectors, and what is left goes one by one.
    in_vectors = count - count % NARROW if k <= 3 else 0
    for i in range(0, in_vectors, NARROW):
        x0 = load(z, i, NARROW)
        if k == 1:
            store_rows(out, i, (x0,))
        elif k == 2:
            store_rows(out, 2 * i, (x0, load(z, ROW + i, NARROW)))
        else:
            store_rows(out, 3 * i, (x0, load(z, ROW + i, NARROW), load(z, 2 * ROW + i, NARROW)))
    for axis in range(k):
        for i in range(np.uint64(in_vectors), np.uint64(count)):
            out[i, axis] = z[axis, i]


@inline
def locate(frame: Frame, scratch: Scratch, count: int) -> None:
    """Write to the scratch the measured ends of its first `count` points' cells."""
    for axis in range(len(scratch.z)):
        _look_up(frame.measured, scratch.cells[axis], count, scratch.ends[axis])


@inline
def _bend(
    measure: np.ndarray | None, frame: Frame, scratch: Scratch, axis: int, count: int
) -> None:
    """On a curved axis, bring the scratch's points and ends into the user's coordinate."""
    if measure is not None and measure[axis] != LINEAR:
        ends = scratch.ends[axis]
        _look_up(frame.shown, scratch.cells[axis], count, ends)
        unmeasure(measure[axis], frame.limits[axis], ends, scratch.z[axis], count)


@inline
def emit(frame: Frame, scratch: Scratch, out: np.ndarray) -> None:
    """Write to `out` (count, k) the points at the scratch's places between its measured ends."""
    count = len(out)
    single = out.itemsize == 4
    for axis in range(len(scratch.z)):
        for i in range(0, count, NARROW):
            start = load(scratch.ends, (axis, 0, i), NARROW)
            stop = load(scratch.ends, (axis, 1, i), NARROW)
            store(scratch.z, (axis, i), start + (stop - start) * load(scratch.z, (axis, i), NARROW))
        _bend(frame.measure, frame, scratch, axis, count)
        _confine(frame.wrap, scratch, axis, count, single)
    _interleave(scratch.z, out)

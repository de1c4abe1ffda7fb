"""From a place in a cell to the user's coordinates, never leaving the cell."""

import math
from typing import NamedTuple

import numpy as np

from .elementary import asin, cbrt
from .jit import inline
from .scratch import Scratch

#: The measures. Along an axis, places are drawn in a *measured* coordinate, in which equal steps
#: hold equal volumes; `unmeasure` turns that into the user's.
LINEAR, LATITUDE, COLATITUDE, CYLINDRICAL, SPHERICAL, POLAR = range(6)


class Frame(NamedTuple):
    """Where cells lie. The cells of all axes are numbered in one run, axis after axis."""

    #: (cells, 2): each cell's two ends in the coordinate of its axis's measure.
    measured: np.ndarray
    #: (cells, 2): the same ends in the user's coordinate.
    shown: np.ndarray
    #: (k,): one of the measure constants above.
    measure: np.ndarray
    #: (k, 2): the two poles of a `POLAR` axis; 0 and the unit of a radius.
    limits: np.ndarray
    #: (k, 2): where a periodic axis starts, and its period; (0, 0) for any other.
    wrap: np.ndarray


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
        return min(max(x, np.float64(least)), np.float64(most))
    return min(max(x, np.nextafter(low, np.inf)), np.nextafter(high, -np.inf))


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
def _confine(
    x: np.ndarray, ends: np.ndarray, origin: float, period: float, count: int, single: bool
) -> None:
    """Wrap x[:count] into one period, and move it where rounding would take it out of its cell.

    The cells' `ends` (2, count) may rise or fall. The output is float32 if `single`.
    """
    top = origin + period if period > 0.0 else np.inf

    # Few batches have a point to move. This loop has no branch, so it vectorises.
    strays = 0
    for i in range(count):
        low = min(ends[0, i], ends[1, i])
        high = min(max(ends[0, i], ends[1, i]), top)
        rounded = np.float64(np.float32(x[i])) if single else x[i]
        strays |= (rounded <= low) | (rounded >= high)
    if not strays:
        return

    for i in range(count):
        low = min(ends[0, i], ends[1, i])
        high = max(ends[0, i], ends[1, i])
        # The part of a cell that lies beyond the period's end belongs at its start.
        if high > top and x[i] >= top:
            x[i] -= period
            low = max(origin, low - period)
            high -= period
        high = min(high, top)
        rounded = np.float64(np.float32(x[i])) if single else x[i]
        if not low < rounded < high:
            x[i] = _inside(x[i], low, high, single)


@inline
def _interleave(z: np.ndarray, out: np.ndarray) -> None:
    """Copy `z` (k, count) to `out` (count, k), three axes at a time and then the rest."""
    count = len(out)
    for triple in range(len(z) // 3):
        for i in range(count):
            for axis in range(3):
                out[i, 3 * triple + axis] = z[3 * triple + axis, i]
    for axis in range(np.uint64(len(z) - len(z) % 3), np.uint64(len(z))):
        for i in range(count):
            out[i, axis] = z[axis, i]


@inline
def emit(frame: Frame, scratch: Scratch, located: bool, out: np.ndarray) -> None:
    """Write the points at the scratch's places in its cells to `out` (count, k).

    If they are `located`, the scratch holds the measured ends of those cells already.
    """
    count = len(out)
    z = scratch.z
    single = out.itemsize == 4
    for axis in range(len(z)):
        x = z[axis]
        ends = scratch.ends[axis]
        if not located:
            _look_up(frame.measured, scratch.cells[axis], count, ends)
        for i in range(count):
            x[i] = ends[0, i] + (ends[1, i] - ends[0, i]) * x[i]
        if frame.measure[axis] != LINEAR:
            _look_up(frame.shown, scratch.cells[axis], count, ends)
            unmeasure(frame.measure[axis], frame.limits[axis], ends, x, count)
        _confine(x, ends, frame.wrap[axis, 0], frame.wrap[axis, 1], count, single)

    # The usual widths get loops of their own, which the compiler turns into vector shuffles.
    flat = out.flat
    if len(z) == 1:
        for i in range(count):
            flat[i] = z[0, i]
    elif len(z) == 2:
        for i in range(count):
            x0 = z[0, i]
            x1 = z[1, i]
            flat[2 * i] = x0
            flat[2 * i + 1] = x1
    elif len(z) == 3:
        for i in range(count):
            x0 = z[0, i]
            x1 = z[1, i]
            x2 = z[2, i]
            flat[3 * i] = x0
            flat[3 * i + 1] = x1
            flat[3 * i + 2] = x2
    else:
        _interleave(z, out)

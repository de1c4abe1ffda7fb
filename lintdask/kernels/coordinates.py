"""From a place in a cell to the user's coordinates, never leaving the cell."""

import math
from typing import NamedTuple

import numpy as np

from .elementary import asin, cbrt
from .jit import inline
from .scratch import Scratch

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
    """The output number nearest `x` strictly between `low` and `high`; failing that, `low`."""
    if single:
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
    """Turn `t` into the user's coordinate, in which the points' cells have these `ends`."""
    low, high = limits[0], limits[1]
    if measure == LATITUDE:
        for i in range(count):
            t[i] = asin(t[i] * (math.pi / 180.0)) * (180.0 / math.pi)
    elif measure == COLATITUDE:
        for i in range(count):
            t[i] = asin(t[i]) + math.pi / 2
    elif measure == CYLINDRICAL:
        for i in range(count):
            t[i] = math.sqrt(2.0 * max(t[i], 0.0)) * high
    elif measure == SPHERICAL:
        for i in range(count):
            t[i] = cbrt(3.0 * t[i]) * high
    elif measure == POLAR:
        for i in range(count):
            angle = asin(math.sqrt(max(t[i], 0.0))) * ((high - low) * (2 / math.pi))
            t[i] = high - angle if ends[0, i] + ends[1, i] > low + high else low + angle


@inline
def _look_up(table: np.ndarray, cell: np.ndarray, count: int, ends: np.ndarray) -> None:
    differing = np.uint32(0)
    for i in range(count):
        differing |= cell[i] ^ cell[0]
    if differing == 0:
        a, b = table[cell[0], 0], table[cell[0], 1]
        for i in range(count):
            ends[0, i], ends[1, i] = a, b
        return
    # The early exit keeps the loop scalar: gather instructions are slower than plain loads.
    for i in range(count):
        if cell[i] >= len(table):
            break
        ends[0, i], ends[1, i] = table[cell[i], 0], table[cell[i], 1]


@inline
def _confine(
    x: np.ndarray, ends: np.ndarray, origin: float, period: float, count: int, single: bool
) -> None:
    """Wrap `x` into one period, and move it where rounding would take it out of its cell."""
    strays = 0
    top = origin + period if period > 0.0 else np.inf
    for i in range(count):
        low, high = min(ends[0, i], ends[1, i]), min(max(ends[0, i], ends[1, i]), top)
        rounded = np.float64(np.float32(x[i])) if single else x[i]
        strays |= (rounded <= low) | (rounded >= high)
    for i in range(count if strays else 0):
        low, high = min(ends[0, i], ends[1, i]), max(ends[0, i], ends[1, i])
        if high > top and x[i] >= top:
            x[i], low, high = x[i] - period, max(origin, low - period), high - period
        high = min(high, top)
        if not low < (np.float64(np.float32(x[i])) if single else x[i]) < high:
            x[i] = _inside(x[i], low, high, single)


@inline
def _interleave(z: np.ndarray, out: np.ndarray) -> None:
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
    count, z = len(out), scratch.z
    for axis in range(len(z)):
        x, ends = z[axis], scratch.ends[axis]
        if not located:
            _look_up(frame.measured, scratch.cells[axis], count, ends)
        for i in range(count):
            x[i] = ends[0, i] + (ends[1, i] - ends[0, i]) * x[i]
        if frame.measure[axis] != LINEAR:
            _look_up(frame.shown, scratch.cells[axis], count, ends)
            unmeasure(frame.measure[axis], frame.limits[axis], ends, x, count)
        _confine(x, ends, frame.wrap[axis, 0], frame.wrap[axis, 1], count, out.itemsize == 4)
    # The usual widths get loops of their own, which the compiler turns into vector shuffles.
    flat = out.flat
    if len(z) == 1:
        for i in range(count):
            flat[i] = z[0, i]
    elif len(z) == 2:
        for i in range(count):
            flat[2 * i], flat[2 * i + 1] = z[0, i], z[1, i]
    elif len(z) == 3:
        for i in range(count):
            flat[3 * i], flat[3 * i + 1], flat[3 * i + 2] = z[0, i], z[1, i], z[2, i]
    else:
        _interleave(z, out)

"""Drawing from, and integrating over, loose boxes."""

import numpy as np

from .bins import bin_of
from .coordinates import Frame, emit
from .inversion import invert
from .jit import inline, kernel
from .lattice import item_at
from .scratch import BATCH, Scratch


@kernel
def draw_from_boxes(
    values: np.ndarray,
    frame: Frame,
    running: np.ndarray,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """As `draw_from_cells`, for boxes with corner `values` (m, 2^k).

    Box b spans the frame's cell d * m + b on axis d.
    """
    k = out.shape[1]
    corners, cells, z = scratch.corners, scratch.cells, scratch.z
    box = -1
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        for i in range(count):
            box = item_at(running, box, u[0, skip + first + i])
            for corner in range(2**k):
                corners[corner, i] = values[box, corner]
            for axis in range(k):
                cells[axis, i] = axis * len(values) + box
        invert(corners, u[1:], skip + first, count, z)
        emit(frame, scratch, False, out[first : first + count])


def bin_boxes(
    values: np.ndarray, spans: np.ndarray, edges: list[np.ndarray], single: bool
) -> np.ndarray:
    """Integrate boxes over the table of bins between `edges`.

    `values` (m, 2^k) are scaled so that they add up to each box's mass. `spans` is (k, m, 2).
    With `single`, a bin gets the mass whose points lie in it once they are float32.
    """
    bins = np.array([len(line) - 1 for line in edges], np.int64)
    lines = np.zeros((len(edges), bins.max() + 1))
    for row, line in zip(lines, edges):
        row[: len(line)] = line
    out, indices = np.zeros(bins), np.empty((3, len(bins)), np.int64)
    _bin_boxes(
        values, spans, lines, bins, single, indices, np.empty(values.shape[1]), out.reshape(-1)
    )
    return out


@inline
def _part_below(edge: float, low: float, high: float, single: bool) -> float:
    """The part of a box's length whose points lie below `edge`. Rounding keeps them inside it."""
    if single and low < edge < high:
        above = np.float32(edge)
        above = above if above >= edge else np.nextafter(above, np.float32(np.inf))
        below = np.nextafter(above, np.float32(-np.inf))
        edge = high if above >= high else low if below <= low else 0.5 * (np.float64(above) + below)
    return min(max((edge - low) / (high - low), 0.0), 1.0)


@kernel
def _bin_boxes(
    values: np.ndarray,
    spans: np.ndarray,
    edges: np.ndarray,
    bins: np.ndarray,
    single: bool,
    indices: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    k = len(bins)
    begin, end, at = indices[0], indices[1], indices[2]
    for box in range(len(values)):
        overlapped = 1
        for axis in range(k):
            line, low, high = (
                edges[axis, : bins[axis] + 1],
                spans[axis, box, 0],
                spans[axis, box, 1],
            )
            begin[axis], end[axis] = bin_of(line, low), bin_of(line, high) + 1
            overlapped *= end[axis] - begin[axis] if low < high else 0
        for number in range(overlapped):
            for axis in range(k - 1, -1, -1):
                number, at[axis] = divmod(number, end[axis] - begin[axis])
            for corner in range(2**k):
                work[corner] = values[box, corner]
            flat, faces = 0, 2**k
            for axis in range(k):
                index, faces = begin[axis] + at[axis], faces // 2
                flat = flat * bins[axis] + index
                low, high = spans[axis, box, 0], spans[axis, box, 1]
                a = _part_below(edges[axis, index], low, high, single)
                b = _part_below(edges[axis, index + 1], low, high, single)
                for c in range(faces):
                    work[c] = (b - a) * (work[c] * (2.0 - a - b) + work[faces + c] * (a + b))
            out[flat] += work[0]

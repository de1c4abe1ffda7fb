"""Drawing from, and integrating over, loose boxes."""

import numpy as np

from .bins import bin_of
from .coordinates import Frame, emit, locate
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
    """Fill `out` (points, k) from boxes with corner `values` (m, 2^k) and `running` mass (m + 1,).

    Box b spans the frame's cell d * m + b on axis d. `u` and `skip` are as in
    `lattice.draw_from_cells`.
    """
    k = out.shape[1]
    corners = scratch.corners
    cells = scratch.cells
    z = scratch.z
    box = -1  # None has been found yet.
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        for i in range(count):
            box = item_at(running, box, u[0, skip + first + i])
            for corner in range(2**k):
                corners[corner, i] = values[box, corner]
            for axis in range(k):
                cells[axis, i] = axis * len(values) + box
        rows = out[first : first + count]
        invert(corners, u[1:], skip + first, z, rows)
        locate(frame, scratch, count)
        emit(frame, scratch, rows)


def bin_boxes(
    values: np.ndarray, spans: np.ndarray, edges: list[np.ndarray], single: bool
) -> np.ndarray:
    """Return the mass of some boxes in each bin between the `edges` of the k axes.

    `values` (m, 2^k) are scaled so that they add up to each box's mass. `spans` is (k, m, 2).
    With `single`, a bin gets the mass whose points lie in it once they are float32.
    """
    bins = np.array([len(line) - 1 for line in edges], np.int64)
    padded = np.zeros((len(edges), bins.max() + 1))
    for row, line in zip(padded, edges):
        row[: len(line)] = line

    indices = np.empty((3, len(bins)), np.int64)
    work = np.empty(values.shape[1])
    out = np.zeros(bins)
    _bin_boxes(values, spans, padded, bins, single, indices, work, out.reshape(-1))
    return out


@inline
def _part_below(edge: float, low: float, high: float, single: bool) -> float:
    """Return the part of a box from `low` to `high` whose points lie below `edge`.

    With `single`, that is once they have been rounded to float32.
    """
    if single and low < edge < high:
        # Points part halfway between the two float32 around the edge. But they are kept inside
        # their box, so if one of the two is not, all points go to the other side.
        above = np.float32(edge)
        if above < edge:
            above = np.nextafter(above, np.float32(np.inf))
        below = np.nextafter(above, np.float32(-np.inf))
        if above >= high:
            edge = high
        elif below <= low:
            edge = low
        else:
            edge = 0.5 * (np.float64(above) + below)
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
    """Add the boxes' masses to flat `out`, as `bin_boxes` describes.

    Row d of `edges` makes bins[d] bins. `indices` (3, k) and `work` (2^k,) are scratch.
    """
    k = len(bins)
    # On each axis: the range of the bins that a box overlaps, and the way from its start to one.
    begin = indices[0]
    end = indices[1]
    offset = indices[2]
    for box in range(len(values)):
        overlapped = 1
        for axis in range(k):
            line = edges[axis, : bins[axis] + 1]
            low = spans[axis, box, 0]
            high = spans[axis, box, 1]
            begin[axis] = bin_of(line, low)
            end[axis] = bin_of(line, high) + 1
            # A flat box has no mass, and no length to divide by.
            overlapped *= end[axis] - begin[axis] if low < high else 0

        for number in range(overlapped):
            rest = number
            for axis in range(k - 1, -1, -1):
                rest, offset[axis] = divmod(rest, end[axis] - begin[axis])
            for corner in range(2**k):
                work[corner] = values[box, corner]
            flat = 0
            face_size = 2**k
            for axis in range(k):
                index = begin[axis] + offset[axis]
                face_size //= 2
                flat = flat * bins[axis] + index
                low = spans[axis, box, 0]
                high = spans[axis, box, 1]
                a = _part_below(edges[axis, index], low, high, single)
                b = _part_below(edges[axis, index + 1], low, high, single)
                # A low corner's mass is spread as 2(1 - z), and a high one's as 2z. Integrating
                # both from a to b leaves a box with one axis fewer.
                for corner in range(face_size):
                    from_low = work[corner] * (2.0 - a - b)
                    from_high = work[face_size + corner] * (a + b)
                    work[corner] = (b - a) * (from_low + from_high)
            out[flat] += work[0]

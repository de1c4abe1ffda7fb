"""Rounding expected counts up or down without bias, and drawing so many points in each cell.

This is the pivotal method. One item at a time is undecided, and holds a fraction. It meets the next
one, and at random one of the two takes the other's fraction, or as much of it as makes a whole.
That leaves every expectation as it was. The last undecided item takes what the total needs, so a
total that was itself rounded without bias can be split again: among chunks, tiles and cells.
"""

import numpy as np

from .bins import bin_of
from .coordinates import Frame, emit
from .jit import inline, kernel
from .lattice import Cells
from .scratch import BATCH, TILE, Scratch
from .uniforms import uniform_at

#: `pick_cells` may write so many entries beyond those that it is asked for.
SLACK = 4


@inline
def _round(
    expected: np.ndarray, total: int, key: np.uint64, first: int, u: np.ndarray, counts: np.ndarray
) -> None:
    for i in range(len(expected)):
        u[i], counts[i] = uniform_at(key, first + i), np.int64(expected[i])
    held, fraction, left = np.uint64(0), 0.0, total
    for i in range(len(expected)):
        own = expected[i] - counts[i]
        both = fraction + own
        whole = both >= 1.0
        takes_over = u[i] * (2.0 - both if whole else both) < (1.0 - own if whole else own)
        left -= counts[i] + whole
        counts[held if takes_over else np.uint64(i)] += whole
        held, fraction = np.uint64(i) if takes_over else held, both - whole
    if left == 1 and fraction > 0.0:
        counts[held] += 1
        return
    while left:  # Only by floating-point error, in counts beyond 1e15 or with a chance of 1e-16.
        most = 0
        for i in range(len(expected)):
            most = i if (counts[i], expected[i]) > (counts[most], expected[most]) else most
        counts[most] += np.sign(left)
        left -= np.sign(left)


@kernel
def _round_all(
    expected: np.ndarray, total: int, key: np.uint64, u: np.ndarray, counts: np.ndarray
) -> None:
    _round(expected, total, key, 0, u, counts)


def rounded(expected: np.ndarray, total: int, key: np.uint64) -> np.ndarray:
    """Return counts that add up to `total`, which is the sum of `expected` rounded up or down."""
    counts = np.empty(expected.size, np.int64)
    _round_all(expected.ravel(), total, key, np.empty(len(counts)), counts)
    return counts


@kernel
def pick_cells(
    values: np.ndarray,
    weights: np.ndarray,
    scales: np.ndarray,
    starts: np.ndarray,
    key: np.uint64,
    begin: int,
    work: np.ndarray,
    counts: np.ndarray,
    picked: np.ndarray,
) -> None:
    """Write tile × `TILE` + cell for a chunk's points from number `begin` on.

    A tile's first point is in `starts`, and its cells expect values × weights × its scale.
    """
    wanted, across = len(picked) - SLACK, (values.shape[1] + TILE - 1) // TILE
    for tile in range(bin_of(starts, begin), len(scales)):
        at, total = starts[tile] - begin, starts[tile + 1] - starts[tile]
        if at >= wanted:
            break
        if total == 0:
            continue
        row, column = divmod(tile, across)
        source, sizes = values[row, column * TILE :], weights[column * TILE :]
        expected = work[0, : min(TILE, len(source))]
        for i in range(len(expected)):
            expected[i] = source[i] * sizes[i] * scales[tile]
        _round(expected, total, key, tile * TILE, work[1], counts)
        within = at >= 0 and at + total <= wanted
        for i in range(len(expected)):
            if within and counts[i] <= SLACK:  # Writing too many has no branch to mispredict.
                for j in range(SLACK):
                    picked[np.uint64(at + j)] = tile * TILE + i
            else:
                for j in range(max(at, 0), min(at + counts[i], wanted)):
                    picked[j] = tile * TILE + i
            at += counts[i]


@kernel
def draw_in_cells(
    mesh: Cells,
    frame: Frame,
    picked: np.ndarray,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Put a point uniformly into each of the cells that `pick_cells` has `picked`."""
    last, cells, z, outer = len(mesh.shape) - 1, scratch.cells, scratch.z, scratch.outer
    across = (mesh.shape[last] + TILE - 1) // TILE
    for first in range(0, len(out), BATCH):
        own, begin = picked[first : min(first + BATCH, len(out))], 0
        while begin < len(own):
            tile, end = own[begin] // TILE, begin + 1
            for stride in (16, 1):
                while end + stride <= len(own) and own[end + stride - 1] < (tile + 1) * TILE:
                    end += stride
            rest, column = divmod(tile, across)
            for axis in range(last - 1, -1, -1):
                rest, outer[axis] = divmod(rest, mesh.shape[axis])
                for i in range(np.uint64(begin), np.uint64(end)):
                    cells[axis, i] = mesh.first[axis] + outer[axis]
            offset = mesh.first[last] + (column - tile) * TILE
            for i in range(np.uint64(begin), np.uint64(end)):
                cells[last, i] = own[i] + offset
            begin = end
        for axis in range(last + 1):
            uniform = u[1 + axis, skip + first :]
            for i in range(len(own)):
                z[axis, i] = uniform[i]
        emit(frame, scratch, False, out[first : first + len(own)])

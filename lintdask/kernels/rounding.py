"""Rounding expected counts up or down without bias, and drawing so many points in each cell.

This is the pivotal method. One item at a time is undecided, and holds a fraction. It meets the next
one, and at random one of the two takes the other's fraction, or as much of it as makes a whole.
That leaves every expectation as it was. The last undecided item takes what the total needs, so a
total that was itself rounded without bias can be split again: among chunks, tiles and cells.
"""

import numpy as np

from .bins import bin_of
from .coordinates import Frame, emit, locate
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
    """Write to `counts` each of `expected`, rounded up or down so that they add up to `total`.

    The uniforms are those of the stream `key` from number `first` on. `u` is scratch for them.
    """
    for i in range(len(expected)):
        u[i] = uniform_at(key, first + i)
        counts[i] = np.int64(expected[i])

    # The undecided item, the fraction that it holds, and the points that no item has yet.
    held = np.uint64(0)
    fraction = 0.0
    left = total
    for i in range(len(expected)):
        own = expected[i] - counts[i]
        both = fraction + own
        # Of the two items one stays undecided. The other is rounded up if their fractions make a
        # whole, and else down. The outcomes are random, so a branch would be mispredicted.
        whole = both >= 1.0
        # The chance that the new item is the one to stay, which keeps both expectations.
        denominator = 2.0 - both if whole else both
        numerator = 1.0 - own if whole else own
        takes_over = u[i] * denominator < numerator
        left -= counts[i] + whole
        decided = held if takes_over else np.uint64(i)
        counts[decided] += whole
        held = np.uint64(i) if takes_over else held
        fraction = both - whole

    if left == 1 and fraction > 0.0:
        counts[held] += 1
        return

    # Any other difference comes from floating-point error, in counts beyond 1e15 or with a chance
    # of 1e-16. The largest item absorbs it.
    while left:
        most = 0
        for i in range(len(expected)):
            if (counts[i], expected[i]) > (counts[most], expected[most]):
                most = i
        counts[most] += np.sign(left)
        left -= np.sign(left)


@kernel
def _round_all(
    expected: np.ndarray, total: int, key: np.uint64, u: np.ndarray, counts: np.ndarray
) -> None:
    """Run `_round` for Python, which cannot call an inline helper."""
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
    """Write to `picked` (m + SLACK,) the cells of m of a chunk's points, from number `begin` on.

    A cell is written as its tile × `TILE` + its index in the tile. `starts` (tiles + 1,) holds the
    number of each tile's first point. A cell expects its entry in `values` (rows, length), times
    that in `weights` (length,), times its tile's in `scales` (tiles,). `work` (2, TILE) and
    `counts` (TILE,) are scratch.
    """
    wanted = len(picked) - SLACK
    tiles_in_row = (values.shape[1] + TILE - 1) // TILE
    for tile in range(bin_of(starts, begin), len(scales)):
        # This is negative in a tile whose points start before `begin`.
        at = starts[tile] - begin
        total = starts[tile + 1] - starts[tile]
        if at >= wanted:
            break
        if total == 0:
            continue

        row, column = divmod(tile, tiles_in_row)
        source = values[row, column * TILE :]
        sizes = weights[column * TILE :]
        expected = work[0, : min(TILE, len(source))]
        for i in range(len(expected)):
            expected[i] = source[i] * sizes[i] * scales[tile]
        _round(expected, total, key, tile * TILE, work[1], counts)

        all_wanted = at >= 0 and at + total <= wanted
        for i in range(len(expected)):
            if all_wanted and counts[i] <= SLACK:
                # A loop of fixed length has no branch to mispredict. The next cells overwrite
                # the entries that are too many.
                for j in range(SLACK):
                    picked[np.uint64(at + j)] = tile * TILE + i
            else:
                for j in range(max(at, 0), min(at + counts[i], wanted)):
                    picked[j] = tile * TILE + i
            at += counts[i]


@kernel
def draw_in_cells(
    axes: Cells,
    frame: Frame,
    picked: np.ndarray,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Fill `out` (m, k) with a uniform point in each of the cells that `pick_cells` has `picked`.

    Point i takes its uniforms from u[1:, skip + i].
    """
    last = len(axes.shape) - 1
    cells = scratch.cells
    z = scratch.z
    outer = scratch.outer
    tiles_in_row = (axes.shape[last] + TILE - 1) // TILE
    for first in range(0, len(out), BATCH):
        batch = picked[first : min(first + BATCH, len(out))]
        begin = 0
        while begin < len(batch):
            tile = batch[begin] // TILE
            # The cells rise, so the end of the tile's run can be sought in long strides first.
            end = begin + 1
            for stride in (16, 1):
                while end + stride <= len(batch) and batch[end + stride - 1] < (tile + 1) * TILE:
                    end += stride

            rest, column = divmod(tile, tiles_in_row)
            for axis in range(last - 1, -1, -1):
                rest, outer[axis] = divmod(rest, axes.shape[axis])
                for i in range(np.uint64(begin), np.uint64(end)):
                    cells[axis, i] = axes.first[axis] + outer[axis]
            # A picked cell counts from tile × TILE, and its entry from the tile's start in its row.
            offset = axes.first[last] + (column - tile) * TILE
            for i in range(np.uint64(begin), np.uint64(end)):
                cells[last, i] = batch[i] + offset
            begin = end

        for axis in range(last + 1):
            uniform = u[1 + axis, skip + first :]
            for i in range(len(batch)):
                z[axis, i] = uniform[i]
        locate(frame, scratch, len(batch))
        emit(frame, scratch, out[first : first + len(batch)])

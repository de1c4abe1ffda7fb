"""Drawing from one chunk of a grid.

Values come as (rows, last axis). Each row is cut into tiles, and a running total of the tiles'
masses lets sorted positions skip every tile that gets no point. A tile is treated as a chunk is:
it has its own vertices and zeros for its neighbours', so the tiles' densities add up exactly.

A *position* is a fraction of the chunk's mass. It picks an *item* of a tile: a cell in
`draw_from_cells`, and a vertex in `draw_from_vertices`.
"""

import math
from typing import NamedTuple

import numpy as np

from .arithmetic import greater, lesser, magnitude, where
from .bins import bin_of
from .coordinates import Frame, emit, locate
from .elementary import accumulate
from .inversion import invert
from .jit import frozen, inline, kernel
from .scratch import BATCH, LINE, NARROW, ROW, TILE, WIDE, Scratch
from .vectors import copies, leading, load, load_pairs, load_up_to_end, numbers_of, store

#: A mass times this is less than the mass, so a search for it ends at an item that has some.
BELOW_ONE = 1.0 - 2.0**-52
#: Where a tile's vertices start in a line of the scratch: on a cache line, with room before them.
_OWN = NARROW


class Cells(NamedTuple):
    """A chunk's axes. Vertex v and cell c of axis d are entries first[d] + v and first[d] + c.

    With linear interpolation cell c lies between vertices c - 1 and c, so there is one more cell
    than vertices. With constant interpolation cell c belongs to vertex c.
    """

    #: (k,): the number of vertices on each axis.
    shape: np.ndarray
    first: np.ndarray
    #: Each cell's size.
    widths: np.ndarray
    #: The integral of each vertex's share of the interpolant.
    weights: np.ndarray
    #: The fraction of that which lies in the cell before the vertex. Only the O(k) kernel needs
    #: it, and only with linear interpolation. Otherwise it is None.
    before: np.ndarray | None
    #: (k, 2): 1 where the density stays flat beyond the first or last vertex, 0 where it falls.
    flat: np.ndarray


class Walk(NamedTuple):
    """The path through a chunk's tiles along which positions are laid out."""

    #: 0, and then the running total of the tiles' masses.
    running: np.ndarray
    #: Empty for C order. Otherwise the tiles in the order of a path that turns back at the end of
    #: each row, and so runs backwards through the items of every other row.
    winding: np.ndarray


@kernel
def _tile_sums(values: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        for tile in range(out.shape[1]):
            begin = tile * TILE
            end = lesser(begin + TILE, values.shape[1])
            end_of_fours = end - (end - begin) % 4
            # Four running sums hide the latency of addition without leaving the order open.
            sums = copies(0.0, 4)
            for i in range(begin, end_of_fours, 4):
                sums = sums + load(values, (row, i), 4) * load(weights, i, 4)
            s0, s1, s2, s3 = numbers_of(sums)
            for i in range(end_of_fours, end):
                s0 += values[row, i] * weights[i]
            out[row, tile] = (s0 + s1) + (s2 + s3)


def tile_sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sums (rows, tiles) of `values` (rows, length) × `weights` over each tile."""
    rows, length = values.shape
    tiles_in_row = (length + TILE - 1) // TILE
    out = np.empty((rows, tiles_in_row))
    _tile_sums(frozen(values), frozen(weights), out)
    return out


@inline
def item_at(running: np.ndarray, previous: int, fraction: float) -> int:
    """Return the tile or box in which `fraction` of the `running` mass is reached.

    Fractions rise, so the search goes on from the `previous` result. Pass -1 if there is none.
    """
    target = lesser(fraction, BELOW_ONE) * running[-1]
    found = previous
    if found < 0:
        found = bin_of(running, target)
    while found < len(running) - 2 and running[found + 1] <= target:
        found += 1
    return found


@inline
def _follow(walk: Walk, step: int, length: int) -> tuple[int, bool]:
    """Return the tile at a `step` of a walk through rows of `length`, and if it runs backwards."""
    if len(walk.winding) == 0:
        return step, False
    tile = walk.winding[step]
    tiles_in_row = (length + TILE - 1) // TILE
    rows_walked = step // tiles_in_row
    return tile, rows_walked % 2 == 1


@inline
def _add_up(within: np.ndarray, size: int) -> None:
    """Turn the masses of a tile's `size` items into the running masses that `_search` takes."""
    accumulate(within, size)
    within[-1] = within[size - 1]
    # No target is at or above NaN, so every search ends at the last item at the latest.
    store(within, size - 1, copies(np.nan, NARROW))


@inline
def _search(scratch: Scratch, begin: int, end: int, backwards: bool) -> None:
    """Pick for each target from `begin` to `end` the first item whose running mass is above it.

    The targets rise, or fall if the tile is walked `backwards`.
    """
    within = scratch.within
    targets = scratch.z
    groups = (end - begin + WIDE - 1) // WIDE
    # So many running masses are not above any target that is still to come.
    passed = 0
    for number in range(groups):
        i = begin + WIDE * (groups - 1 - number if backwards else number)
        highest = targets[0, i if backwards else lesser(i + WIDE, end) - 1]
        own = load(targets, i, WIDE)
        # Counting the masses that are not above a target has no branch to mispredict.
        items = copies(passed, WIDE)
        while True:
            for step in range(NARROW):
                items = where(within[np.uint64(passed + step)] <= own, items + 1, items)
            if within[np.uint64(passed + NARROW - 1)] <= highest:
                passed += NARROW
            else:
                break
        passed += leading(load(within, passed, NARROW) <= highest)
        store(scratch.picked, i, items)


@inline
def _pick(
    position: np.ndarray,
    begin: int,
    running: np.ndarray,
    step: int,
    backwards: bool,
    scratch: Scratch,
) -> int:
    """Pick an item for each position from `begin` on that lies in one tile; return their end.

    The tile is at this `step` of the `running` mass, and its items are loaded in the
    scratch. The items are written to `scratch.picked`. One without mass is never picked.
    """
    total = running[-1]
    low = running[step]
    high = running[step + 1]

    # The tile's own running mass is in another unit than the chunk's.
    mass = scratch.within[-1]
    origin = high if backwards else low
    limit = mass * BELOW_ONE
    scale = mass / (high - low)

    # Positions rise, so the first that lies beyond the tile ends its run.
    end = begin
    inside = WIDE
    while inside == WIDE and end < len(position):
        fractions = load_up_to_end(position, end, WIDE)
        in_chunk = lesser(fractions, BELOW_ONE) * total
        # The places `z` are not drawn until the whole batch has been picked, so their room is free.
        store(scratch.z, end, lesser(magnitude(in_chunk - origin) * scale, limit))
        inside = leading(fractions * total < high)
        end += inside
    # The first position is in the tile, even if it is 1.
    end = greater(lesser(end, len(position)), begin + 1)
    _search(scratch, begin, end, backwards)
    return end


@inline
def _load_cells(
    values: np.ndarray,
    axes: Cells,
    tile: int,
    outer: np.ndarray,
    lines: np.ndarray,
    within: np.ndarray,
) -> None:
    """Copy the 2^(k-1) lines of vertices around a tile of cells.

    `outer` gets the tile's cell on each axis (the first cell on the last axis), and `within` the
    cells' running mass. The last row of `lines` is scratch.
    """
    last = len(axes.shape) - 1
    length = values.shape[1]
    tiles_in_row = (length + TILE - 1) // TILE
    rest, column = divmod(tile, tiles_in_row)
    start = column * TILE
    size = lesser(TILE, length - start)
    outer[last] = start
    for axis in range(last - 1, -1, -1):
        rest, outer[axis] = divmod(rest, axes.shape[axis] + 1)

    # A line holds the tile's `size` vertices, and one more at each end for the outer cells.
    summed = lines[-1]
    for i in range(0, LINE, NARROW):
        store(summed, i, copies(0.0, NARROW))
    sum_before = 0.0
    sum_after = 0.0
    for corner in range(len(lines) - 1):
        # A line beyond the chunk is its outermost one times `flat`: a copy of it, or zeros.
        row = 0
        factor = 1.0
        for axis in range(last):
            side = (corner >> (last - 1 - axis)) & 1
            vertex = outer[axis] - 1 + side
            if vertex < 0:
                vertex = 0
                factor *= axes.flat[axis, 0]
            elif vertex == axes.shape[axis]:
                vertex -= 1
                factor *= axes.flat[axis, 1]
            row = row * axes.shape[axis] + vertex

        for i in range(0, size, NARROW):
            line = load_up_to_end(values, (row, start + i), NARROW) * factor
            store(lines, (corner, _OWN + i), line)
            store(summed, _OWN + i, load(summed, _OWN + i, NARROW) + line)

        # The vertices of a neighbouring tile count as zeros: that tile draws their share.
        before = lines[corner, _OWN] * axes.flat[last, 0] if start == 0 else 0.0
        after = (
            lines[corner, _OWN + size - 1] * axes.flat[last, 1] if start + size == length else 0.0
        )
        lines[corner, _OWN - 1] = before
        lines[corner, _OWN + size] = after
        sum_before += before
        sum_after += after
    summed[_OWN - 1] = sum_before
    summed[_OWN + size] = sum_after

    # The tile's cells differ in size only along the last axis, so only that width counts.
    cell_count = size + 1
    first_cell = axes.first[last] + start
    for i in range(0, cell_count, NARROW):
        both_sides = load(summed, _OWN - 1 + i, NARROW) + load(summed, _OWN + i, NARROW)
        store(within, i, both_sides * load_up_to_end(axes.widths, first_cell + i, NARROW))
    _add_up(within, cell_count)


@inline
def _note_entries(axes: Cells, scratch: Scratch, begin: int, end: int) -> None:
    """Write to the scratch's cells the entries of the items picked from `begin` to `end`."""
    cells = scratch.cells
    outer = scratch.outer
    last = len(outer) - 1
    for axis in range(last):
        entry = axes.first[axis] + outer[axis]
        for i in range(np.uint64(begin), np.uint64(end)):
            cells[axis, i] = entry
    offset = axes.first[last] + outer[last]
    for i in range(np.uint64(begin), np.uint64(end)):
        cells[last, i] = offset + scratch.picked[i]


@inline
def _note_curved_entries(
    measure: np.ndarray | None, axes: Cells, scratch: Scratch, begin: int, end: int
) -> None:
    """Note the entries if there is a curved `measure`: only then does `emit` look them up."""
    if measure is not None:
        _note_entries(axes, scratch, begin, end)


@inline
def _note_corners(scratch: Scratch, begin: int, end: int) -> None:
    """Copy the values around the cells picked from `begin` to `end` from the lines to the corners.

    Line j gives the corners 2j and 2j + 1.
    """
    # Four points at a time, as their cells have to stay in the processor's few plain registers.
    for i in range(begin, end, 4):
        cells = load(scratch.picked, i, 4)
        for line in range(len(scratch.lines) - 1):
            low, high = load_pairs(scratch.lines, line * LINE + _OWN - 1, cells)
            store(scratch.corners, 2 * line * ROW + i, low)
            store(scratch.corners, (2 * line + 1) * ROW + i, high)


@inline
def _note_ends(axes: Cells, measured: np.ndarray, scratch: Scratch, begin: int, end: int) -> None:
    """Write to the scratch the `measured` ends of the cells picked from `begin` to `end`."""
    outer = scratch.outer
    last = len(outer) - 1
    for axis in range(last):
        entry = axes.first[axis] + outer[axis]
        start, stop = numbers_of(load(measured, (entry, 0), 2))
        low = copies(start, NARROW)
        high = copies(stop, NARROW)
        for i in range(begin, end, NARROW):
            store(scratch.ends, (axis, 0, i), low)
            store(scratch.ends, (axis, 1, i), high)

    entry = axes.first[last] + outer[last]
    for i in range(begin, end, NARROW):
        low, high = load_pairs(measured, (entry, 0), load(scratch.picked, i, NARROW) << 1)
        store(scratch.ends, (last, 0, i), low)
        store(scratch.ends, (last, 1, i), high)


@kernel
def draw_from_cells(
    values: np.ndarray,
    axes: Cells,
    frame: Frame,
    walk: Walk,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Fill `out` (m, k) by picking cells by mass and inverting the interpolant: O(2^k) a point.

    Column skip + i of `u` (1 + k, >= skip + m) makes out[i]: row 0 holds rising fractions of the
    chunk's mass, the other rows uniforms. `walk` goes through the tiles of cells.
    """
    running = walk.running
    # The tile in the scratch stays there from one batch to the next. At first there is none.
    loaded_step = -1
    backwards = False
    for first in range(0, len(out), BATCH):
        count = lesser(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            step = item_at(running, loaded_step, position[begin])
            if step != loaded_step:
                tile, backwards = _follow(walk, step, values.shape[1])
                _load_cells(values, axes, tile, scratch.outer, scratch.lines, scratch.within)
                loaded_step = step
            end = _pick(position, begin, running, loaded_step, backwards, scratch)
            _note_corners(scratch, begin, end)
            _note_ends(axes, frame.measured, scratch, begin, end)
            _note_curved_entries(frame.measure, axes, scratch, begin, end)
            begin = end
        rows = out[first : first + count]
        invert(scratch.corners, u[1:], skip + first, scratch.z, rows)
        emit(frame, scratch, rows)


@inline
def _load_vertices(
    values: np.ndarray, axes: Cells, tile: int, outer: np.ndarray, within: np.ndarray
) -> None:
    """Write the running mass of a tile of vertices to `within`.

    `outer` (k,) gets the index of the tile's first vertex.
    """
    last = len(axes.shape) - 1
    length = values.shape[1]
    tiles_in_row = (length + TILE - 1) // TILE
    row, column = divmod(tile, tiles_in_row)
    start = column * TILE
    outer[last] = start
    rest = row
    for axis in range(last - 1, -1, -1):
        rest, outer[axis] = divmod(rest, axes.shape[axis])

    size = lesser(TILE, length - start)
    first_vertex = axes.first[last] + start
    for i in range(0, size, NARROW):
        own = load_up_to_end(values, (row, start + i), NARROW)
        store(within, i, own * load_up_to_end(axes.weights, first_vertex + i, NARROW))
    _add_up(within, size)


@inline
def _enter_cells(
    before: np.ndarray | None, axes: Cells, axis: int, u: np.ndarray, count: int, scratch: Scratch
) -> None:
    """Draw a place under each picked vertex's tent on one axis, from the uniforms u[:count].

    The scratch holds the vertices' entries, and gets those of the cells before or after them, and
    the places in those cells. `before` is that of the `axes`: as an argument, it decides which
    half of this is compiled.
    """
    cell = scratch.cells[axis]
    z = scratch.z[axis]
    if before is None:  # A vertex has one cell, in which the density is constant.
        for i in range(0, count, NARROW):
            store(z, i, load_up_to_end(u, i, NARROW))
        return

    # The entries of the two outer cells if the density is flat in them, and else of no cell.
    first = axes.first[axis]
    beyond = first + axes.shape[axis]
    flat_first = first if axes.flat[axis, 0] else -1
    flat_last = beyond if axes.flat[axis, 1] else -1

    # The shares are looked up in a loop of their own, so that the next one can be vectorised.
    for i in range(count):
        if cell[i] >= len(before):  # Never true; see `coordinates._look_up`.
            break
        z[i] = before[cell[i]]

    for i in range(count):
        share_before = z[i]
        after = u[i] >= share_before
        # What is left of u once it has chosen the side is uniform again: u / share before the
        # vertex, and (1 - u) / (1 - share) after it. One formula for both needs no branch.
        uniform = abs(np.float64(after) - u[i]) / abs(np.float64(after) - share_before)
        entered = np.int64(cell[i]) + after
        # The tent rises linearly from the cell's far end, so its mass grows as the depth squared.
        is_flat = (entered == flat_first) | (entered == flat_last)
        depth = uniform if is_flat else math.sqrt(uniform)
        cell[i] = entered
        z[i] = 1.0 - depth if after else depth


@kernel
def draw_from_vertices(
    values: np.ndarray,
    axes: Cells,
    frame: Frame,
    walk: Walk,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Fill `out` (m, k) by picking vertices by mass and moving off along each axis: O(k) a point.

    The move is uniform in constant cells, and else triangular. `walk` goes through tiles of
    vertices; the other arguments are those of `draw_from_cells`.
    """
    running = walk.running
    # The tile in the scratch stays there from one batch to the next. At first there is none.
    loaded_step = -1
    backwards = False
    for first in range(0, len(out), BATCH):
        count = lesser(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            step = item_at(running, loaded_step, position[begin])
            if step != loaded_step:
                tile, backwards = _follow(walk, step, values.shape[1])
                _load_vertices(values, axes, tile, scratch.outer, scratch.within)
                loaded_step = step
            end = _pick(position, begin, running, loaded_step, backwards, scratch)
            _note_entries(axes, scratch, begin, end)
            begin = end
        for axis in range(len(axes.shape)):
            _enter_cells(axes.before, axes, axis, u[1 + axis, skip + first :], count, scratch)
        locate(frame, scratch, count)
        emit(frame, scratch, out[first : first + count])

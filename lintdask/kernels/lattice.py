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

from .bins import bin_of
from .coordinates import LINEAR, Frame, emit
from .elementary import accumulate
from .instructions import count_of_eight
from .inversion import invert
from .jit import inline, kernel
from .scratch import BATCH, LINE, ROW, TILE, Scratch

#: A mass times this is less than the mass, so a search for it ends at an item that has some.
BELOW_ONE = 1.0 - 2.0**-52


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
    #: The fraction of that which lies in the cell before the vertex; for the O(k) kernel only.
    before: np.ndarray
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
            v = values[row, tile * TILE :]
            w = weights[tile * TILE :]
            size = min(TILE, len(v))
            # Four running sums hide the latency of addition without leaving the order open.
            s0 = s1 = s2 = s3 = 0.0
            for quad in range(size // 4):
                s0 += v[4 * quad] * w[4 * quad]
                s1 += v[4 * quad + 1] * w[4 * quad + 1]
                s2 += v[4 * quad + 2] * w[4 * quad + 2]
                s3 += v[4 * quad + 3] * w[4 * quad + 3]
            for i in range(size - size % 4, size):
                s0 += v[i] * w[i]
            out[row, tile] = (s0 + s1) + (s2 + s3)


def tile_sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the sums (rows, tiles) of `values` (rows, length) × `weights` over each tile."""
    rows, length = values.shape
    tiles_in_row = (length + TILE - 1) // TILE
    out = np.empty((rows, tiles_in_row))
    _tile_sums(values, weights, out)
    return out


@inline
def item_at(running: np.ndarray, previous: int, fraction: float) -> int:
    """Return the tile or box in which `fraction` of the `running` mass is reached.

    Fractions rise, so the search goes on from the `previous` result. Pass -1 if there is none.
    """
    target = min(fraction, BELOW_ONE) * running[-1]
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
def _prepare_search(within: np.ndarray, size: int) -> None:
    """Prepare a tile's `size` running masses for `_search`: pad them, and list every eighth."""
    for i in range(size, LINE):
        within[i] = np.inf
    for i in range(TILE // 8):
        within[LINE + i] = within[8 * i + 7]


@inline
def _search(within: np.ndarray, size: int, targets: np.ndarray, picked: np.ndarray) -> None:
    """Write to `picked`, for each of the `targets`, the first of `size` running masses above it."""
    # Counting those that are not above it, eight at a time, has no branch to mispredict. The 16
    # masses that are listed apart give the group of eight, and that group gives the item.
    for i in range(len(targets)):
        target = targets[i]
        group = count_of_eight(within, LINE, target) + count_of_eight(within, LINE + 8, target)
        item = 8 * group + count_of_eight(within, 8 * group, target)
        picked[i] = min(item, size - 1)


@inline
def _pick(
    position: np.ndarray,
    begin: int,
    running: np.ndarray,
    step: int,
    size: int,
    backwards: bool,
    scratch: Scratch,
) -> int:
    """Pick an item for each position from `begin` on that lies in one tile; return their end.

    The tile is at this `step` of the `running` mass, and its `size` items are loaded in the
    scratch. The items are written to `scratch.picked`. One without mass is never picked.
    """
    total = running[-1]
    low = running[step]
    high = running[step + 1]

    # The tile's own running mass is in another unit than the chunk's.
    mass = scratch.within[size - 1]
    origin = high if backwards else low
    limit = mass * BELOW_ONE
    scale = mass / (high - low)

    # Positions rise, so the end of the tile's run can be sought in long strides first.
    rest = position[begin:]
    count = np.uint64(1)
    for stride in (np.uint64(16), np.uint64(1)):
        while count + stride <= len(rest) and rest[count + stride - np.uint64(1)] * total < high:
            count += stride

    # The places `z` are not drawn until the whole batch has been picked, so their room is free.
    targets = scratch.z[0, :count]
    for i in range(len(targets)):
        in_chunk = min(rest[i], BELOW_ONE) * total
        targets[i] = min(abs(in_chunk - origin) * scale, limit)
    _search(scratch.within, size, targets, scratch.picked[begin:])
    return begin + len(targets)


@inline
def _load_cells(
    values: np.ndarray,
    axes: Cells,
    tile: int,
    outer: np.ndarray,
    lines: np.ndarray,
    within: np.ndarray,
) -> int:
    """Copy the 2^(k-1) lines of vertices around a tile of cells, and return how many cells.

    `outer` gets the tile's cell on each axis (the first cell on the last axis), and `within` the
    cells' running mass. The last row of `lines` is scratch.
    """
    last = len(axes.shape) - 1
    length = values.shape[1]
    tiles_in_row = (length + TILE - 1) // TILE
    rest, column = divmod(tile, tiles_in_row)
    start = column * TILE
    size = min(TILE, length - start)
    outer[last] = start
    for axis in range(last - 1, -1, -1):
        rest, outer[axis] = divmod(rest, axes.shape[axis] + 1)

    # A line holds the tile's `size` vertices, and one more at each end for the outer cells.
    summed = lines[len(lines) - 1]
    for i in range(size + 2):
        summed[i] = 0.0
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

        source = values[row, start:]
        line = lines[corner]
        inner = lines[corner, 1:]
        inner_sums = summed[1:]
        for i in range(size):
            value = source[i] * factor
            inner[i] = value
            inner_sums[i] += value

        # The vertices of a neighbouring tile count as zeros: that tile draws their share.
        line[0] = line[1] * axes.flat[last, 0] if start == 0 else 0.0
        line[size + 1] = line[size] * axes.flat[last, 1] if start + size == length else 0.0
        summed[0] += line[0]
        summed[size + 1] += line[size + 1]

    # The tile's cells differ in size only along the last axis, so only that width counts.
    cell_count = size + 1
    widths = axes.widths[axes.first[last] + start :]
    for i in range(cell_count):
        within[i] = (summed[i] + summed[i + 1]) * widths[i]
    accumulate(within, cell_count)
    _prepare_search(within, cell_count)
    return cell_count


@inline
def _note_entries(
    axes: Cells, outer: np.ndarray, picked: np.ndarray, begin: int, end: int, cells: np.ndarray
) -> None:
    """Write to `cells` (k, batch) the entries of the items picked from `begin` to `end`.

    They all lie in the tile that starts at `outer`.
    """
    last = len(outer) - 1
    for axis in range(last):
        entry = axes.first[axis] + outer[axis]
        for i in range(np.uint64(begin), np.uint64(end)):
            cells[axis, i] = entry
    offset = np.uint32(axes.first[last] + outer[last])
    for i in range(np.uint64(begin), np.uint64(end)):
        cells[last, i] = offset + picked[i]


@inline
def _note_corners(
    lines: np.ndarray, picked: np.ndarray, begin: int, end: int, corners: np.ndarray
) -> None:
    """Copy from `lines` to `corners` the values around the cells picked from `begin` to `end`.

    Line j gives the corners 2j and 2j + 1.
    """
    # As integers, since a processor stores twice as many of them in a cycle.
    source = lines.view(np.int64)
    target = corners.view(np.int64)
    line_count = len(lines) - 1

    # Four lines at a time, as flat arrays in which the compiler knows the rows' distances.
    for group in range(line_count // 4):
        four_lines = source[4 * group : 4 * group + 4].flat
        eight_corners = target[8 * group : 8 * group + 8].flat
        for i in range(np.uint64(begin), np.uint64(end)):
            if picked[i] > TILE:  # Never true; see `coordinates._look_up`.
                break
            cell = np.int64(picked[i])
            point = np.int64(i)
            for corner in range(8):
                vertex = (corner >> 1) * LINE + cell + (corner & 1)
                eight_corners[corner * ROW + point] = four_lines[vertex]

    # The number of lines is a power of two, so this is for one axis or two.
    for line in range(line_count % 4):
        for i in range(np.uint64(begin), np.uint64(end)):
            target[2 * line, i] = source[line, picked[i]]
            target[2 * line + 1, i] = source[line, picked[i] + np.uint32(1)]


@inline
def _note_ends(
    axes: Cells,
    measured: np.ndarray,
    outer: np.ndarray,
    picked: np.ndarray,
    begin: int,
    end: int,
    ends: np.ndarray,
) -> None:
    """Write to `ends` (k, 2, batch) the `measured` ends of the cells picked from `begin` to `end`.

    They all lie in the tile that starts at `outer`.
    """
    last = len(outer) - 1
    for axis in range(last):
        low, high = measured[axes.first[axis] + outer[axis]]
        for i in range(np.uint64(begin), np.uint64(end)):
            ends[axis, 0, i] = low
            ends[axis, 1, i] = high

    along = measured[axes.first[last] + outer[last] :]
    lows = ends[last, 0]
    highs = ends[last, 1]
    for i in range(np.uint64(begin), np.uint64(end)):
        if picked[i] > TILE:  # Never true; see `coordinates._look_up`.
            break
        low = along[picked[i], 0]
        high = along[picked[i], 1]
        lows[i] = low
        highs[i] = high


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
    k = len(axes.shape)
    corners, cells, z, ends, picked, lines, within, outer = scratch
    curved = False
    for axis in range(k):
        curved |= frame.measure[axis] != LINEAR

    running = walk.running
    # The tile in the scratch stays there from one batch to the next. At first there is none.
    loaded_step = -1
    size = 0
    backwards = False
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            step = item_at(running, loaded_step, position[begin])
            if step != loaded_step:
                tile, backwards = _follow(walk, step, values.shape[1])
                size = _load_cells(values, axes, tile, outer, lines, within)
                loaded_step = step
            end = _pick(position, begin, running, loaded_step, size, backwards, scratch)
            _note_corners(lines, picked, begin, end, corners)
            _note_ends(axes, frame.measured, outer, picked, begin, end, ends)
            if curved:  # Only then does `emit` look up the cells' ends in the user's coordinate.
                _note_entries(axes, outer, picked, begin, end, cells)
            begin = end
        invert(corners, u[1:], skip + first, count, z)
        emit(frame, scratch, True, out[first : first + count])


@inline
def _load_vertices(
    values: np.ndarray, axes: Cells, tile: int, outer: np.ndarray, within: np.ndarray
) -> int:
    """Write the running mass of a tile of vertices to `within`, and return how many vertices.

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

    source = values[row, start:]
    weights = axes.weights[axes.first[last] + start :]
    size = min(TILE, length - start)
    for i in range(size):
        within[i] = source[i] * weights[i]
    accumulate(within, size)
    _prepare_search(within, size)
    return size


@inline
def _enter_cells(
    axes: Cells, axis: int, u: np.ndarray, count: int, cell: np.ndarray, z: np.ndarray
) -> None:
    """Draw a place under each picked vertex's tent on one axis, from the uniforms u[:count].

    `cell` holds the vertices' entries, and gets those of the cells before or after them. `z` gets
    the places in those cells.
    """
    # The entries of the two outer cells if the density is flat in them, and else of no cell.
    first = axes.first[axis]
    beyond = first + axes.shape[axis]
    flat_first = first if axes.flat[axis, 0] else -1
    flat_last = beyond if axes.flat[axis, 1] else -1

    # The shares are looked up in a loop of their own, so that the next one can be vectorised.
    before = axes.before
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
    constant: bool,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Fill `out` (m, k) by picking vertices by mass and moving off along each axis: O(k) a point.

    The move is uniform if `constant`, else triangular. `walk` goes through tiles of vertices;
    the other arguments are those of `draw_from_cells`.
    """
    k = len(axes.shape)
    _, cells, z, _, picked, _, within, outer = scratch

    running = walk.running
    # The tile in the scratch stays there from one batch to the next. At first there is none.
    loaded_step = -1
    size = 0
    backwards = False
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            step = item_at(running, loaded_step, position[begin])
            if step != loaded_step:
                tile, backwards = _follow(walk, step, values.shape[1])
                size = _load_vertices(values, axes, tile, outer, within)
                loaded_step = step
            end = _pick(position, begin, running, loaded_step, size, backwards, scratch)
            _note_entries(axes, outer, picked, begin, end, cells)
            begin = end
        for axis in range(k):
            uniform = u[1 + axis, skip + first :]
            if constant:
                for i in range(count):
                    z[axis, i] = uniform[i]
            else:
                _enter_cells(axes, axis, uniform, count, cells[axis], z[axis])
        emit(frame, scratch, False, out[first : first + count])

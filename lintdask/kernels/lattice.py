"""Drawing from one chunk of a grid.

Values come as (rows, last axis). Each row is cut into tiles, and a running total of the tiles'
masses lets sorted positions skip every tile that gets no point. A tile is treated as a chunk is:
it has its own vertices and zeros for its neighbours', so the tiles' densities add up exactly.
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

BELOW_ONE = 1.0 - 2.0**-52


class Cells(NamedTuple):
    """A chunk's axes. Vertex v and cell c of axis d are entries first[d] + v and first[d] + c.

    With linear interpolation cell c lies between vertices c - 1 and c, so there is one more cell
    than vertices. With constant interpolation cell c belongs to vertex c.
    """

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
            v, w = values[row, tile * TILE :], weights[tile * TILE :]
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
    """Sum values × weights over each tile, giving (rows, tiles)."""
    out = np.empty((len(values), -(-values.shape[1] // TILE)))
    _tile_sums(values, weights, out)
    return out


@inline
def item_at(running: np.ndarray, tile: int, fraction: float) -> int:
    """The tile or box that holds `fraction` of the mass, looking on from `tile` (-1 at first)."""
    target = min(fraction, BELOW_ONE) * running[-1]
    if tile < 0:
        tile = bin_of(running, target)
    while tile < len(running) - 2 and running[tile + 1] <= target:
        tile += 1
    return tile


@inline
def _follow(walk: Walk, step: int, length: int) -> tuple[int, bool]:
    """The tile at a step of the walk through rows of `length`, and whether it runs backwards."""
    if len(walk.winding) == 0:
        return step, False
    return walk.winding[step], step // ((length + TILE - 1) // TILE) % 2 == 1


@inline
def _index(within: np.ndarray, size: int) -> None:
    """Prepare a tile's `size` running masses for `_search`: pad them, and list every eighth."""
    for i in range(size, TILE + 8):
        within[i] = np.inf
    for i in range(TILE // 8):
        within[TILE + 8 + i] = within[8 * i + 7]


@inline
def _search(within: np.ndarray, size: int, targets: np.ndarray, picked: np.ndarray) -> None:
    """For each of the `targets`, find the first of `size` running masses that exceeds it.

    Counting those that do not, eight at a time, has no branch to mispredict.
    """
    for i in range(len(targets)):
        target = targets[i]
        eighths = count_of_eight(within, TILE + 8, target) + count_of_eight(
            within, TILE + 16, target
        )
        picked[i] = min(8 * eighths + count_of_eight(within, 8 * eighths, target), size - 1)


@inline
def _pick(
    position: np.ndarray,
    begin: int,
    running: np.ndarray,
    tile: int,
    size: int,
    backwards: bool,
    scratch: Scratch,
) -> int:
    """Pick an item of `tile` for each position from `begin` on that lies in it; return the end.

    The tile's `size` items are loaded in the scratch. An item without mass is never picked.
    """
    total, low, high = running[-1], running[tile], running[tile + 1]
    mass = scratch.within[size - 1]
    origin, limit = high if backwards else low, mass * BELOW_ONE
    scale = mass / (high - low)
    rest, count = position[begin:], np.uint64(1)
    for stride in (np.uint64(16), np.uint64(1)):
        while count + stride <= len(rest) and rest[count + stride - np.uint64(1)] * total < high:
            count += stride
    targets = scratch.z[0, :count]
    for i in range(len(targets)):
        targets[i] = min(abs(min(rest[i], BELOW_ONE) * total - origin) * scale, limit)
    _search(scratch.within, size, targets, scratch.picked[begin:])
    return begin + len(targets)


@inline
def _load_cells(
    values: np.ndarray,
    mesh: Cells,
    tile: int,
    outer: np.ndarray,
    lines: np.ndarray,
    within: np.ndarray,
) -> int:
    """Copy the 2^(k-1) lines of vertices around a tile of cells, and return how many cells.

    `outer` gets the tile's cell on each axis (the first cell on the last axis), and `within` the
    cells' running mass. The last row of `lines` is scratch.
    """
    last, length = len(mesh.shape) - 1, values.shape[1]
    rest, column = divmod(tile, (length + TILE - 1) // TILE)
    start = column * TILE
    size = min(TILE, length - start)
    outer[last] = start
    for axis in range(last - 1, -1, -1):
        rest, outer[axis] = divmod(rest, mesh.shape[axis] + 1)
    summed = lines[len(lines) - 1]
    for i in range(size + 2):
        summed[i] = 0.0
    for corner in range(len(lines) - 1):
        row, factor = 0, 1.0
        for axis in range(last):
            vertex = outer[axis] - 1 + ((corner >> (last - 1 - axis)) & 1)
            if vertex < 0:
                vertex, factor = 0, factor * mesh.flat[axis, 0]
            elif vertex == mesh.shape[axis]:
                vertex, factor = vertex - 1, factor * mesh.flat[axis, 1]
            row = row * mesh.shape[axis] + vertex
        source, line, inner, sums = (
            values[row, start:],
            lines[corner],
            lines[corner, 1:],
            summed[1:],
        )
        for i in range(size):
            inner[i] = value = source[i] * factor
            sums[i] += value
        line[0] = line[1] * mesh.flat[last, 0] if start == 0 else 0.0
        line[size + 1] = line[size] * mesh.flat[last, 1] if start + size == length else 0.0
        summed[0] += line[0]
        summed[size + 1] += line[size + 1]
    widths = mesh.widths[mesh.first[last] + start :]
    for i in range(size + 1):
        within[i] = (summed[i] + summed[i + 1]) * widths[i]
    accumulate(within, size + 1)
    _index(within, size + 1)
    return size + 1


@inline
def _number(
    mesh: Cells, outer: np.ndarray, picked: np.ndarray, begin: int, end: int, cells: np.ndarray
) -> None:
    """Note the entry on each axis of the points from `begin` to `end`, all in one tile."""
    last = len(outer) - 1
    for axis in range(last):
        entry = mesh.first[axis] + outer[axis]
        for i in range(np.uint64(begin), np.uint64(end)):
            cells[axis, i] = entry
    offset = np.uint32(mesh.first[last] + outer[last])
    for i in range(np.uint64(begin), np.uint64(end)):
        cells[last, i] = offset + picked[i]


@inline
def _gather(
    lines: np.ndarray, picked: np.ndarray, begin: int, end: int, corners: np.ndarray
) -> None:
    """Copy the corners of the cells of the points from `begin` to `end`, four lines at a time."""
    # As integers, since a processor stores twice as many of them in a cycle.
    source, target, count = lines.view(np.int64), corners.view(np.int64), len(lines) - 1
    for group in range(count // 4):
        a, b = source[4 * group : 4 * group + 4].flat, target[8 * group : 8 * group + 8].flat
        for i in range(np.uint64(begin), np.uint64(end)):
            if picked[i] > TILE:  # Never true; see `coordinates._look_up`.
                break
            cell, point = np.int64(picked[i]), np.int64(i)
            for corner in range(8):
                b[corner * ROW + point] = a[(corner >> 1) * LINE + cell + (corner & 1)]
    for line in range(count % 4):
        for i in range(np.uint64(begin), np.uint64(end)):
            target[2 * line, i] = source[line, picked[i]]
            target[2 * line + 1, i] = source[line, picked[i] + np.uint32(1)]


@inline
def _locate(
    mesh: Cells,
    measured: np.ndarray,
    outer: np.ndarray,
    picked: np.ndarray,
    begin: int,
    end: int,
    ends: np.ndarray,
) -> None:
    """Note the ends of the cells of the points from `begin` to `end`, all in one tile."""
    last = len(outer) - 1
    for axis in range(last):
        low, high = measured[mesh.first[axis] + outer[axis]]
        for i in range(np.uint64(begin), np.uint64(end)):
            ends[axis, 0, i], ends[axis, 1, i] = low, high
    along, lows, highs = measured[mesh.first[last] + outer[last] :], ends[last, 0], ends[last, 1]
    for i in range(np.uint64(begin), np.uint64(end)):
        if picked[i] > TILE:  # Never true; see `coordinates._look_up`.
            break
        lows[i], highs[i] = along[picked[i], 0], along[picked[i], 1]


@kernel
def draw_from_cells(
    values: np.ndarray,
    mesh: Cells,
    frame: Frame,
    walk: Walk,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Pick cells by mass and invert the interpolant in them: O(2^k) a point.

    Column skip + i of `u` (1 + k, m) makes out[i]: row 0 holds rising fractions of the chunk's
    mass, the other rows uniforms. `walk` goes through the tiles of cells.
    """
    k = len(mesh.shape)
    corners, cells, z, ends, picked, lines, within, outer = scratch
    curved = False
    for axis in range(k):
        curved |= frame.measure[axis] != LINEAR
    running, tile, size, backwards = walk.running, -1, 0, False
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            found = item_at(running, tile, position[begin])
            if found != tile:
                tile, (stored, backwards) = found, _follow(walk, found, values.shape[1])
                size = _load_cells(values, mesh, stored, outer, lines, within)
            end = _pick(position, begin, running, tile, size, backwards, scratch)
            _gather(lines, picked, begin, end, corners)
            _locate(mesh, frame.measured, outer, picked, begin, end, ends)
            if curved:
                _number(mesh, outer, picked, begin, end, cells)
            begin = end
        invert(corners, u[1:], skip + first, count, z)
        emit(frame, scratch, True, out[first : first + count])


@inline
def _load_vertices(
    values: np.ndarray, mesh: Cells, tile: int, outer: np.ndarray, within: np.ndarray
) -> int:
    """As `_load_cells`, for a tile of vertices."""
    last, length = len(mesh.shape) - 1, values.shape[1]
    row, column = divmod(tile, (length + TILE - 1) // TILE)
    start = outer[last] = column * TILE
    rest = row
    for axis in range(last - 1, -1, -1):
        rest, outer[axis] = divmod(rest, mesh.shape[axis])
    source, weights = values[row, start:], mesh.weights[mesh.first[last] + start :]
    size = min(TILE, length - start)
    for i in range(size):
        within[i] = source[i] * weights[i]
    accumulate(within, size)
    _index(within, size)
    return size


@inline
def _step(
    mesh: Cells, axis: int, u: np.ndarray, count: int, cell: np.ndarray, z: np.ndarray
) -> None:
    """Step from vertices into the cell before or after, by the vertex's share of the density."""
    first, beyond = mesh.first[axis], mesh.first[axis] + mesh.shape[axis]
    flat_first = first if mesh.flat[axis, 0] else -1
    flat_last = beyond if mesh.flat[axis, 1] else -1
    before = mesh.before
    for i in range(count):
        if cell[i] >= len(before):  # Never true; see `coordinates._look_up`.
            break
        z[i] = before[cell[i]]
    for i in range(count):
        after = u[i] >= z[i]
        depth = abs(np.float64(after) - u[i]) / abs(np.float64(after) - z[i])
        entered = np.int64(cell[i]) + after
        depth = depth if (entered == flat_first) | (entered == flat_last) else math.sqrt(depth)
        cell[i] = entered
        z[i] = 1.0 - depth if after else depth


@kernel
def draw_from_vertices(
    values: np.ndarray,
    mesh: Cells,
    frame: Frame,
    walk: Walk,
    constant: bool,
    u: np.ndarray,
    skip: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    """Pick vertices by value × weight and take one step on each axis: O(k) a point.

    The step is uniform if `constant`, else triangular. `walk` goes through tiles of vertices;
    the other arguments are those of `draw_from_cells`.
    """
    k = len(mesh.shape)
    _, cells, z, _, picked, _, within, outer = scratch
    running, tile, size, backwards = walk.running, -1, 0, False
    for first in range(0, len(out), BATCH):
        count = min(BATCH, len(out) - first)
        position = u[0, skip + first : skip + first + count]
        begin = 0
        while begin < count:
            found = item_at(running, tile, position[begin])
            if found != tile:
                tile, (stored, backwards) = found, _follow(walk, found, values.shape[1])
                size = _load_vertices(values, mesh, stored, outer, within)
            end = _pick(position, begin, running, tile, size, backwards, scratch)
            _number(mesh, outer, picked, begin, end, cells)
            begin = end
        for axis in range(k):
            uniform = u[1 + axis, skip + first :]
            if constant:
                for i in range(count):
                    z[axis, i] = uniform[i]
            else:
                _step(mesh, axis, uniform, count, cells[axis], z[axis])
        emit(frame, scratch, False, out[first : first + count])

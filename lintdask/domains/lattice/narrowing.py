"""Dividing a chunk of a grid by a mask.

The density is a sum of one term for each value. The terms that lie wholly inside the mask stay a
grid, and those wholly outside are dropped. Only the rest, along the border, become fragments.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...ground.values import Summary
from ..chunk import LoadedChunk, Narrowed
from ..fragments import Fragments, Ruler, closed_in, most_fragments
from ..wanted import ALL, NONE, SOME, Wanted
from .ranges import in_coordinates, with_wraps

#: The most boxes of cells on a border that are halved again.
_MOST_BOXES = 2**17


class _Lattice(Protocol):
    """What is asked of a `LatticeChunk` here."""

    summary: Summary

    @property
    def rulers(self) -> list[Ruler]: ...

    @property
    def cell_ends(self) -> list[np.ndarray]: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def only(self, chosen: np.ndarray) -> LoadedChunk: ...

    def fragments(self, cells: np.ndarray, chosen: np.ndarray) -> Fragments: ...


def _with_middles(cuts: np.ndarray) -> np.ndarray:
    return np.union1d(cuts, (cuts[:-1] + cuts[1:]) // 2)


def _recut(covers: np.ndarray, axis: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return the covers between `new` cuts of an axis, among which are all the `old`."""
    return covers.repeat(np.diff(new.searchsorted(old)), axis=axis)


def _places(chosen: np.ndarray) -> tuple[np.ndarray, ...]:
    """As `np.nonzero`, which takes ten times as long on several axes."""
    return np.unravel_index(np.flatnonzero(chosen), chosen.shape)


def covers_of_cells(cells: Sequence[np.ndarray], wanted: Wanted) -> np.ndarray:
    """Return the cover of each cell, given the (n, 2) `cells` of each axis.

    An axis that does not decide it has the length 1. Boxes of cells are halved while they lie on
    the border, so the work goes by its length.
    """
    cuts = [np.array([0, len(ends)]) for ends in cells]
    covers = np.full([1] * len(cells), SOME)
    while True:
        doubtful = _places(covers == SOME)
        if not 0 < len(doubtful[0]) <= _MOST_BOXES:
            break
        ranges = [line[at[:, None] + [0, 1]] for line, at in zip(cuts, doubtful)]
        covers[doubtful] = wanted.cover(in_coordinates(np.stack(ranges, axis=1), cells))
        if all(covers.shape[axis] == len(cells[axis]) for axis in wanted.columns):
            return covers
        for axis in wanted.columns:
            finer = _with_middles(cuts[axis])
            covers = _recut(covers, axis, cuts[axis], finer)
            cuts[axis] = finer
    for axis in wanted.columns:
        covers = covers.repeat(np.diff(cuts[axis]), axis=axis)
    return covers


def _of_neighbours(combine: np.ufunc, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """Combine each entry with the next along some axes, which become one shorter."""
    for axis in axes:
        before = (slice(None),) * axis
        array = combine(array[*before, :-1], array[*before, 1:])
    return array


def narrowed(
    chunk: _Lattice, wanted: Wanted, spare: int = 0, in_fragments: bool = True
) -> Narrowed:
    """Divide a chunk. Its fragments, if it may be `in_fragments`, get `spare` further axes."""
    rulers = [*chunk.rulers, *[Ruler()] * spare]
    wanted = with_wraps(wanted, rulers)
    ends = chunk.cell_ends
    of_cells = covers_of_cells(ends, wanted)

    # With linear interpolation, a value reaches into the cell on either side.
    linear = [axis for axis in wanted.columns if len(ends[axis]) > chunk.shape[axis]]
    inside = _of_neighbours(np.minimum, of_cells, linear) == ALL
    on_border = (_of_neighbours(np.maximum, of_cells, linear) != NONE) & ~inside
    whole = chunk.only(inside) if inside.any() else None

    margins = [(1, 1) if axis in linear else (0, 0) for axis in range(len(ends))]
    reached = _of_neighbours(np.maximum, np.pad(on_border, margins), linear) & (of_cells != NONE)
    counts = tuple(map(len, ends))
    reached = np.broadcast_to(reached, counts)
    if not in_fragments or np.count_nonzero(reached) > most_fragments(len(rulers)):
        return Narrowed(border=chunk.only(on_border), inner_values=whole)

    cells = _places(reached)
    fragments = chunk.fragments(np.column_stack(cells), on_border).with_unit_axes(spare)
    fragments = fragments._replace(covers=np.broadcast_to(of_cells, counts)[cells])
    return closed_in(fragments, rulers, wanted, chunk.summary, whole)

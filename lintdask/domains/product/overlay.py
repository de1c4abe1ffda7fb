"""The proof that a mask is constant in each cell of a grid, which also says what it is there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...ground.digests import digest
from ..lattice.axis import Axis
from ..lattice.domain import Lattice
from ..lattice.locator import Locator
from ..placed.domain import PlacedLattice

#: Two edges are the same if rounding alone parts them: by this share of the largest coordinate,
_ROUNDING = 2.0**-46
#: and by no more than this share of the cell.
_SLIVER = 1e-6
#: The cells of a longer axis are not listed, so it must be evenly spaced.
_MOST_LISTED = 2**20


class Pairing(NamedTuple):
    """How one of a mask's own axes lies along one of the grid's."""

    grid_axis: int
    #: For each of the grid's cells, the mask's cell that holds it; or -1 if none does.
    cells: range | np.ndarray


def _ends(axis: Axis, begin: int, end: int) -> np.ndarray:
    """Return (cells, 2): the lower and the upper end of some cells."""
    return np.sort(axis.cells(begin, end), axis=1)


def _slack(cells: np.ndarray, grid: Axis, mask: Axis) -> np.ndarray:
    """Return how far each of the grid's `cells` may reach into another cell of the mask."""
    largest = np.abs([grid.bounds, mask.bounds]).max()
    return np.minimum(_ROUNDING * largest, _SLIVER * (cells[:, 1] - cells[:, 0]))


def _are_cut(low: np.ndarray, high: np.ndarray, edges: np.ndarray) -> bool:
    """Return whether any of some rising `edges` lies inside an interval from `low` to `high`."""
    return bool((edges.searchsorted(low, "right") < edges.searchsorted(high, "left")).any())


def _holders(cells: np.ndarray, grid: Axis, mask: Axis) -> np.ndarray | None:
    """Return the mask's cell for each of the grid's `cells`; None if an edge runs through one."""
    slack = _slack(cells, grid, mask)
    low = cells[:, 0] + slack
    high = cells[:, 1] - slack
    edges = np.unique(_ends(mask, 0, mask.size))
    if _are_cut(low, high, edges):
        return None
    if turn := mask.full_turn:
        # A point beyond the mask's ends is looked up whole turns away.
        beyond = (low < edges[0]) | (high > edges[-1])
        shifts = np.floor((low[beyond] - edges[0]) / turn) * turn
        if _are_cut(low[beyond] - shifts, high[beyond] - shifts, np.union1d(edges, edges + turn)):
            return None
    return Locator(mask).indices(cells.mean(axis=1, keepdims=True), 0)


def _listed_cells(grid: Axis, mask: Axis) -> np.ndarray | None:
    """Return `Pairing.cells`, by a look at every cell of both axes."""
    cells = _ends(grid, 0, grid.size)
    # The points of a cell that wraps come back at the bottom of the axis.
    bottom, top = grid.bounds
    wrapping = np.flatnonzero(cells[:, 1] > top)
    returns = np.maximum(cells[wrapping] - grid.period, bottom)
    found = _holders(np.vstack([np.minimum(cells, top), returns]), grid, mask)
    if found is None or (found[wrapping] != found[grid.size :]).any():
        return None
    return found[: grid.size]


def _even_cells(grid: Axis, mask: Axis) -> range | None:
    """Return `Pairing.cells` for axes in even steps, of which the mask's has all the grid's."""
    if grid.coordinates.step is None or mask.coordinates.step is None or grid.size < 4:
        return None
    # The outermost cells may be cut short or wrap, so their neighbours must agree too.
    tried = [0, 1, grid.size - 2, grid.size - 1]
    cells = np.vstack([_ends(grid, i, i + 1) for i in tried])
    found = Locator(mask).indices(cells.mean(axis=1, keepdims=True), 0).tolist()
    step = found[1] - found[0]
    if abs(step) != 1 or min(found) < 0 or found != [found[0] + step * i for i in tried]:
        return None
    holders = np.vstack([_ends(mask, i, i + 1) for i in found])
    slack = _slack(cells, grid, mask)
    holds = (holders[:, 0] <= cells[:, 0] + slack) & (cells[:, 1] - slack <= holders[:, 1])
    wraps_alike = cells.max() <= grid.bounds[1] or mask.full_turn == grid.period
    return range(found[0], found[-1] + step, step) if holds.all() and wraps_alike else None


def _paired(grid: Axis, mask: Axis) -> range | np.ndarray | None:
    """Return `Pairing.cells` for two axes, if the mask is constant in each of the grid's cells."""
    even = _even_cells(grid, mask)
    if even is not None or max(grid.size, mask.size) > _MOST_LISTED:
        return even
    return _listed_cells(grid, mask)


def _plain_axes(lattice: Lattice) -> dict[int, int]:
    """Return the own axis for each column of the points that no placement gives."""
    plain = (d for d in range(len(lattice.axes)) if d not in lattice.pixel_axes)
    return {lattice.dims.index(lattice.names[d]): d for d in plain}


def _placed_columns(lattice: PlacedLattice) -> list[int]:
    """Return the columns of the points that the placement gives, in its order."""
    names = lattice.placement.names or [lattice.names[d] for d in lattice.placed]
    return [lattice.dims.index(name) for name in names]


def _have_same_pixels(grid: Lattice, mask: Lattice, columns: Sequence[int]) -> bool:
    """Return whether a placed mask gives each point the place on its pixels that the grid does."""
    if not (isinstance(grid, PlacedLattice) and isinstance(mask, PlacedLattice)):
        return False
    same_columns = [columns[column] for column in _placed_columns(mask)] == _placed_columns(grid)
    return same_columns and digest(*mask.placement.signature) == digest(*grid.placement.signature)


def overlay(grid: Lattice, mask: Lattice, columns: Sequence[int]) -> list[Pairing] | None:
    """Return a pairing for each of a mask's own axes; None unless the product is a grid.

    `columns` has the column of the grid's points for each of the mask's coordinates.
    """
    if not (grid.constant and mask.constant):
        return None
    if mask.pixel_axes and not _have_same_pixels(grid, mask, columns):
        return None
    partners: dict[int, int | None] = dict(zip(mask.pixel_axes, grid.pixel_axes))
    plain = _plain_axes(grid)
    partners |= {d: plain.get(columns[column]) for column, d in _plain_axes(mask).items()}

    pairings: list[Pairing] = []
    for d, axis in enumerate(mask.axes):
        partner = partners[d]
        if partner is None or any(each.grid_axis == partner for each in pairings):
            return None
        cells = _paired(grid.axes[partner], axis)
        if cells is None:
            return None
        pairings.append(Pairing(partner, cells))
    return pairings

"""Choosing bins that follow the cells, so that faults within and between cells show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.axis import Axis
from ..domains.lattice import Lattice
from ..domains.placed import PlacedLattice
from ..sampling.density import Density

_MAX_CELLS = 4096
_MAX_PARTS = 16


def _grid_lines(axis: Axis, cuts: np.ndarray) -> np.ndarray:
    """Return the ends of an axis's cells; of a long axis, of a selection and those at its seams."""
    if axis.size <= _MAX_CELLS:
        cells = axis.cells(0, axis.size)
    else:
        spread = np.linspace(0, axis.size - 1, _MAX_CELLS // 4).astype(np.int64)
        seams = thinned(cuts, _MAX_CELLS // 4)[:-1]
        cells = np.concatenate([axis.cells(i, i + 1) for i in np.union1d(spread, seams).tolist()])
    ends, (low, high) = cells.ravel(), axis.bounds
    return np.clip(np.where(ends > high, ends - axis.period, ends), low, high)


def thinned(edges: np.ndarray, bins: int) -> np.ndarray:
    """Return every 2^j-th of `edges` and the last, which leaves at most `bins` bins."""
    stride = 2 ** max(math.ceil(math.log2((len(edges) - 1) / bins)), 0)
    return np.append(edges[:-1:stride], edges[-1])


def _at_rounding_boundaries(edges: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Move `edges` halfway between float32 numbers, where rounding takes no point across them.

    Points are kept in their cells, so the `lines` stay, and edges too near to them go.
    """
    single = edges.astype(np.float32)
    step = np.spacing(np.abs(single)).astype(np.float64)
    after = np.clip(lines.searchsorted(edges), 1, len(lines) - 1)
    clear = np.minimum(edges - lines[after - 1], lines[after] - edges) > 3 * step
    return (single + np.copysign(step / 2, single))[clear]


def _subdivided(lines: np.ndarray, most: int, single: bool) -> np.ndarray:
    """Return `lines`, and between each two the edges of up to `most` equal parts."""
    lines = thinned(np.unique(lines), 2 * _MAX_CELLS)
    pieces = min(2 ** int(math.log2(max(_MAX_CELLS // len(lines), 2))), most)
    inner = (lines[:-1, None] + np.diff(lines)[:, None] * np.arange(1, pieces) / pieces).ravel()
    return np.union1d(lines, _at_rounding_boundaries(inner, lines) if single else inner)


def fine_edges(parts: Sequence[Density], single: bool) -> list[np.ndarray]:
    """Return rising edges for each axis that cut its cells into equal parts."""
    result, bounds = [], [part.bounds for part in parts]
    grids = [part.domain for part in parts if isinstance(part.domain, Lattice)]
    for d in range(len(parts[0].dims)):
        lines: list[Any] = [
            *(each[d] for each in bounds),
            *(_grid_lines(g.axes[d], g.cuts[d]) for g in grids),
        ]
        # Boxes share no lines, so their bins are even, and as many as there is room for.
        most = _MAX_PARTS if len(grids) == len(parts) else _MAX_CELLS
        result.append(_subdivided(np.concatenate(lines), most, single))
    return result


def own_edges(lattice: PlacedLattice, single: bool) -> list[np.ndarray]:
    """As `fine_edges`, along a placed grid's own axes.

    Rounding to float32 moves a point anywhere in its pixel, so such bins are then whole pixels.
    """
    edges = []
    for d, (axis, cuts) in enumerate(zip(lattice.axes, lattice.cuts)):
        whole = single and d in lattice.placed
        lines = _grid_lines(replace(axis, constant=True) if whole else axis, cuts)
        edges.append(
            _subdivided(
                np.append(lines, axis.bounds), 1 if whole else _MAX_PARTS, single and not whole
            )
        )
    return edges


def joint_edges(edges: Sequence[np.ndarray], bins: int) -> list[np.ndarray]:
    """Thin the axes' `edges`, the finest first, until their table has at most `bins` bins."""
    result = list(edges)
    while math.prod(len(line) - 1 for line in result) > bins:
        d = max(range(len(result)), key=lambda d: len(result[d]))
        result[d] = thinned(result[d], len(result[d]) // 2)
    return result

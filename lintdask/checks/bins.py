"""Choosing bins that follow the cells, so that faults within and between cells show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..domains.boxes.domain import BoxChunk, BoxSet
from ..domains.lattice.axis import Axis
from ..domains.lattice.domain import Lattice
from ..domains.placed.domain import PlacedLattice
from ..runtime.chunk_tasks import Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import relative_masses

_MAX_CELLS = 4096
_MAX_PARTS = 16
#: How many boxes lend their faces to the bins, and how many even lines they get beside those.
_BOXES, _EVEN_LINES = 768, 65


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


def _weighty_spans(counts: np.ndarray, boxes: BoxSet, loads: Loads) -> list[np.ndarray]:
    found = []
    for chunk, supplied in loads:
        loaded = cast(BoxChunk, boxes.load(chunk, supplied))
        running, count = loaded.running_masses(), counts[chunk]
        picked = running.searchsorted((np.arange(count) + 0.5) / count * running[-1], "right") - 1
        found.append(loaded.spans[:, np.unique(picked)])
    return found


def _box_lines(part: Density) -> list[np.ndarray]:
    """Return even lines on each axis, and the faces of boxes that are picked by their mass."""
    masses = part.masses()
    running = np.cumsum(relative_masses([masses])[0])
    marks = (np.arange(_BOXES) + 0.5) / _BOXES * running[-1]
    counts = np.bincount(running.searchsorted(marks[marks > 0], "right"), minlength=len(running))
    found = [np.array([np.linspace(low, high, _EVEN_LINES) for low, high in part.bounds])]
    map_chunks(
        "bins",
        part.domain,
        masses.listings,
        np.flatnonzero(counts),
        partial(_weighty_spans, counts),
        lambda _, spans: found.extend(each.reshape(len(each), -1) for each in spans),
    )
    return list(np.hstack(found))


def fine_edges(parts: Sequence[Density], single: bool) -> list[np.ndarray]:
    """Return rising edges for each axis that cut its cells, or its boxes, into equal parts."""
    lines: list[list[Any]] = [[] for _ in parts[0].dims]
    for part in parts:
        if isinstance(grid := part.domain, Lattice):
            own = list(map(_grid_lines, grid.axes, grid.cuts))
        else:
            own = _box_lines(part)
        for along, ends, more in zip(lines, part.bounds, own):
            along += [ends, more]
    return [_subdivided(np.concatenate(along), _MAX_PARTS, single) for along in lines]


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

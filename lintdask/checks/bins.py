"""Choosing bins that follow the cells, so that faults within and between cells show."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..domains.base import BinAxis, Domain
from ..domains.lattice.lines import coarsened
from ..runtime.chunk_tasks import Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import relative_masses

#: An axis has about so many bins, of which a cell has at most so many.
_BINS = 4096
_MOST_PARTS = 16
#: How many loose cells lend their ends to the bins, and how many even lines they get beside those.
_LOOSE_CELLS = 768
_EVEN_LINES = 65


def _at_rounding_boundaries(edges: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Move `edges` halfway between float32 numbers, where rounding takes no point across them.

    Points are kept in their cells, so the `lines` stay, and edges too near to them go.
    """
    single = edges.astype(np.float32)
    step = np.spacing(np.abs(single)).astype(np.float64)
    after = np.clip(lines.searchsorted(edges), 1, len(lines) - 1)
    clear = np.minimum(edges - lines[after - 1], lines[after] - edges) > 3 * step
    return (single + np.copysign(step / 2, single))[clear]


def _subdivided(lines: np.ndarray, single: bool) -> np.ndarray:
    """Return rising `lines`, and between each two the edges of some equal parts."""
    parts = min(2 ** int(math.log2(max(_BINS // len(lines), 2))), _MOST_PARTS)
    inner = (lines[:-1, None] + np.diff(lines)[:, None] * np.arange(1, parts) / parts).ravel()
    return np.union1d(lines, _at_rounding_boundaries(inner, lines) if single else inner)


def _bin_lines(counts: np.ndarray, domain: Domain, loads: Loads) -> list[np.ndarray]:
    return [domain.load(chunk, supplied).bin_lines(counts[chunk]) for chunk, supplied in loads]


def _loose_axes(part: Density) -> list[BinAxis]:
    """Return even lines on each axis, and the ends of cells that are picked by their mass."""
    masses = part.masses()
    running = np.cumsum(relative_masses([masses]).relative)
    marks = (np.arange(_LOOSE_CELLS) + 0.5) / _LOOSE_CELLS * running[-1]
    counts = np.bincount(running.searchsorted(marks[marks > 0], "right"), minlength=len(running))
    found = [np.array([np.linspace(low, high, _EVEN_LINES) for low, high in part.bounds])]

    def take(chunks: list[int], lines: list[np.ndarray]) -> None:
        found.extend(lines)

    chunks = np.flatnonzero(counts)
    map_chunks("bins", part.domain, masses.listings, chunks, partial(_bin_lines, counts), take)
    return list(map(BinAxis, part.dims, np.hstack(found)))


def bin_axes(part: Density, single: bool) -> list[BinAxis]:
    """Return the axes of a density's bins, for points that are float32 if `single`."""
    return part.domain.bin_axes(single) or _loose_axes(part)


def fine_edges(of_densities: Sequence[Sequence[BinAxis]], single: bool) -> list[np.ndarray]:
    """Return rising edges for each axis that cut the cells of some densities into equal parts."""
    edges = []
    for axes in zip(*of_densities):
        lines = coarsened(np.unique(np.concatenate([axis.lines for axis in axes])), 2 * _BINS)
        divisible = all(axis.divisible for axis in axes)
        edges.append(_subdivided(lines, single) if divisible else lines)
    return edges


def joint_edges(edges: Sequence[np.ndarray], bins: int) -> list[np.ndarray]:
    """Coarsen the axes' `edges`, the finest first, until their table has at most `bins` bins."""
    result = list(edges)
    while math.prod(len(line) - 1 for line in result) > bins:
        finest = max(range(len(result)), key=lambda d: len(result[d]))
        result[finest] = coarsened(result[finest], len(result[finest]) // 2)
    return result

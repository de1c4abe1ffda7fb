"""A few points to try a function or a field on, before a draw depends on it."""

from collections.abc import Sequence

import numpy as np

from ..domains.summaries import Masses
from ..fields.opened import Opened
from ..runtime.rows import Rows
from ..runtime.sinks import MakeBlocks, sink_all_blocks
from .allocations.base import Allocation
from .allocations.random import Random
from .masses import relative_masses
from .orders import order_of
from .plan import SHARE, Plan

#: So many points come from at most so many chunks. Runs store a digest of the values at them.
_POINTS = 1024
_CHUNKS = 8


def _only_block(blocks: range, make: MakeBlocks) -> Rows:
    (rows,) = make(0)
    return rows


def at_even_steps(running: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the chunks at even steps along their running mass, and how many fall in each."""
    marks = (np.arange(steps) + 0.5) / steps * running[-1]
    return np.unique(running.searchsorted(marks), return_counts=True)


def probe_points(parts: Sequence[Opened], masses: Sequence[Masses]) -> np.ndarray:
    """Return some points of the densities, which are always the same for the same densities."""
    running = np.cumsum(relative_masses(masses).relative)
    if not running[-1]:
        low, high = np.transpose(parts[0].bounds)
        return np.linspace(low, high, _POINTS // _CHUNKS)

    chunks, _ = at_even_steps(running, _CHUNKS)
    return points_from(masses, chunks, _POINTS // len(chunks))


def points_from(masses: Sequence[Masses], chunks: np.ndarray, each: int) -> np.ndarray:
    """Return so many points from each of some chunks, always the same."""
    shares = np.zeros(len(chunks), SHARE)
    shares["chunk"] = chunks
    shares["count"] = each
    return points_of(masses, Random(), Plan(0, shares))


def points_of(masses: Sequence[Masses], allocation: Allocation, plan: Plan) -> np.ndarray:
    """Return the points of a small plan."""
    blocks: list[Rows] = []
    order = order_of(masses, allocation, plan, plan.n, "float64")
    sink_all_blocks(order, _only_block, blocks.append)
    ((points,),) = blocks
    return points

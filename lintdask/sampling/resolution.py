"""Noticing that a grid is too coarse for the function that it was made from.

Each chunk is tried while its values are at hand, so that none is evaluated again for this.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..domains.base import Domain
from ..domains.chunk import LoadedChunk
from ..kernels.elementary import below_peak
from ..progress import log
from . import streams

#: Points in all, and the fewest in a large chunk, which may turn out to have all the mass.
_POINTS = 2048
_IN_A_CHUNK = 128
#: The total variation distance above which a grid is too coarse.
_TOO_COARSE = 0.05


class Comparison(NamedTuple):
    """One chunk, held against its function."""

    log_mass: float
    #: The logarithm of the function over the interpolant, at points drawn from the chunk.
    log_ratios: np.ndarray


def compare_with_function(
    domain: Domain, chunk: int, arrays: Sequence[np.ndarray], loaded: LoadedChunk | None = None
) -> list[Comparison]:
    """On a worker: return the comparison of a chunk; none unless it has a function and has mass."""
    if domain.function is None:
        return []
    loaded = loaded or domain.prepare(chunk, arrays)
    if not loaded.summary.mass:
        return []

    k = len(domain.dims)
    # A point may cost 2^k evaluations, and all together should add at most a sixteenth.
    affordable = arrays[0].size // 2 ** (k + 4)
    count = max(_POINTS // domain.count, min(_IN_A_CHUNK, affordable), 1)
    points = np.empty((count, k))
    loaded.draw(streams.plain(0, domain.free, chunk, count, range(count)), points, quasi=False)
    try:
        with np.errstate(all="ignore"):
            ratios = domain.log_misfit(chunk, arrays, points)
    except Exception:  # A function need only be defined at the grid's own coordinates.
        return []
    log_mass = math.log(loaded.summary.mass) + loaded.summary.shift
    return [Comparison(log_mass, np.where(ratios < np.inf, ratios, 0.0))]


def warn_if_coarse(domain: Domain, comparisons: Sequence[Comparison]) -> None:
    """Estimate the share of the points that are in the wrong place, and warn if it is large."""
    if not comparisons:
        return
    # Each point stands for an equal part of its chunk's mass.
    log_parts = np.concatenate(
        [np.full(len(ratios), log_mass - math.log(len(ratios))) for log_mass, ratios in comparisons]
    )
    log_ratios = np.concatenate([each.log_ratios for each in comparisons])
    drawn, _ = below_peak(log_parts, (0,))
    true, _ = below_peak(log_parts + log_ratios, (0,))
    if domain.constant and not true.any():  # It is a function of whole numbers.
        return
    distance = np.maximum(drawn / drawn.sum() - true / (true.sum() or 1.0), 0).sum()
    if distance > _TOO_COARSE:
        log.warning(
            "The grid is too coarse for %s: an estimated %.0f %% of the points will be in the "
            "wrong place (a total variation distance of %.2f). Put more coordinates where its "
            "mass is, or use Boxes.from_function, which refines where it is needed.",
            domain.label,
            100 * distance,
            distance,
        )

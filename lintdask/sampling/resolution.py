"""Noticing that a grid is too coarse for the function that it was made from.

Each chunk is tried while its values are at hand, so that none is evaluated again for this.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..domains.base import Domain
from ..domains.lattice.domain import Lattice
from ..domains.lattice.locator import Locator
from ..ground.layout import region_shape
from ..kernels.elementary import below_peak, log_sum, logarithms
from ..progress import log
from . import streams

#: Points in all, and the fewest in a large chunk, which may turn out to have all the mass.
_POINTS, _IN_A_CHUNK = 2048, 128
#: The total variation distance above which a grid is too coarse.
_TOO_COARSE = 0.05


class Trial(NamedTuple):
    chunk: int
    log_mass: float
    #: The logarithm of the function over the interpolant, at points drawn from the chunk.
    log_ratios: np.ndarray


def _logs(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    usable = lattice.rules.usable(values)
    return usable if lattice.rules.quantity == "log-density" else logarithms(usable)


def _log_interpolant(
    lattice: Lattice,
    function: Callable[[np.ndarray], np.ndarray],
    chunk: int,
    values: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """The corners that lie in other chunks are evaluated."""
    axes, (m, k) = lattice.axes, points.shape
    low, t = np.empty((k, m), np.int64), np.empty((k, m))
    for d, axis in enumerate(axes):
        Locator(axis).locate(points, d, low[d], t[d])
    sides = np.array(list(np.ndindex(*[1 if axes[0].constant else 2] * k)))[..., None]
    weights = np.where(sides, t, 1 - t).prod(axis=1)
    corners = ((low + sides) % np.array(lattice.shape)[:, None]).transpose(0, 2, 1)
    local = corners - [span.start for span in lattice.region(chunk)]
    own, found = ((local >= 0) & (local < values.shape)).all(axis=2), np.zeros(weights.shape)
    found[own] = values[tuple(local[own].T)]
    if (elsewhere := ~own & (weights > 0)).any():
        wanted, which = np.unique(corners[elsewhere], axis=0, return_inverse=True)
        places = [[a.nodes(i, i + 1)[0] for a, i in zip(axes, row)] for row in wanted.tolist()]
        found[elsewhere] = function(np.array(places))[which.ravel()]
    return log_sum(_logs(lattice, found) + logarithms(weights), (0,))


def try_between_values(domain: Domain, chunk: int, arrays: Sequence[np.ndarray]) -> list[Trial]:
    """On a worker: compare a chunk with its function, if it has one and has mass."""
    function = domain.inputs[0][0].function
    if function is None or not isinstance(domain, Lattice) or domain.axes[0].counted:
        return []
    loaded, k = domain.prepare(chunk, arrays), len(domain.axes)
    if not loaded.summary.mass:
        return []
    values = arrays[0].reshape(region_shape(domain.region(chunk)))
    count = max(_POINTS // domain.count, min(_IN_A_CHUNK, values.size // 2 ** (k + 4)), 1)
    loaded.draw(streams.plain(0, k, chunk, count, 0, count), points := np.empty((count, k)), False)
    try:
        with np.errstate(all="ignore"):
            exact = _logs(domain, function(points.copy()))
            ratios = exact - _log_interpolant(domain, function, chunk, values, points)
    except Exception:  # A function need only be defined at the grid's own coordinates.
        return []
    log_mass = math.log(loaded.summary.mass) + loaded.summary.shift
    return [Trial(chunk, log_mass, np.where(ratios < np.inf, ratios, 0.0))]


def warn_if_coarse(domain: Domain, trials: Sequence[Trial]) -> None:
    if not trials:
        return
    assert isinstance(domain, Lattice)
    logs = np.concatenate(
        [np.full(len(t.log_ratios), t.log_mass - math.log(len(t.log_ratios))) for t in trials]
    )
    drawn = below_peak(logs, (0,))[0]
    true = below_peak(logs + np.concatenate([t.log_ratios for t in trials]), (0,))[0]
    if domain.axes[0].constant and not true.any():  # It is a function of whole numbers.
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

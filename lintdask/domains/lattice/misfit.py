"""How far the interpolant of a grid lies from the function that the grid was made from."""

from collections.abc import Callable, Sequence

import numpy as np

from ...ground.layout import Region
from ...ground.values import Rules
from ...kernels.elementary import log_sum, logarithms
from .axis import Axis
from .locator import Locator


def _logs(rules: Rules, values: np.ndarray) -> np.ndarray:
    usable = rules.usable(values)
    return usable if rules.quantity == "log-density" else logarithms(usable)


def _corners(axes: Sequence[Axis], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (corners, m, k) indices of the values around each point, and their weights."""
    m, k = points.shape
    low = np.empty((k, m), np.int64)
    t = np.empty((k, m))
    for d, axis in enumerate(axes):
        Locator(axis).locate(points, d, low[d], t[d])
    per_axis = 1 if axes[0].constant else 2
    sides = np.array(list(np.ndindex(*[per_axis] * k)))[..., None]
    weights = np.where(sides, t, 1 - t).prod(axis=1)
    sizes = np.array([axis.size for axis in axes])
    indices = (low + sides) % sizes[:, None]
    return indices.transpose(0, 2, 1), weights


def log_misfit(
    function: Callable[[np.ndarray], np.ndarray],
    axes: Sequence[Axis],
    rules: Rules,
    region: Region,
    values: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """Return the logarithm of `function` over the interpolant, at points from one chunk.

    The chunk lies in `region` and has these `values`.
    """
    exact = _logs(rules, function(points.copy()))  # A copy, as the function may write to it.

    corners, weights = _corners(axes, points)
    local = corners - [span.start for span in region]
    in_chunk = ((local >= 0) & (local < values.shape)).all(axis=2)
    found = np.zeros(weights.shape)
    found[in_chunk] = values[tuple(local[in_chunk].T)]

    # Corners in other chunks are evaluated, each once.
    elsewhere = ~in_chunk & (weights > 0)
    if elsewhere.any():
        wanted, which = np.unique(corners[elsewhere], axis=0, return_inverse=True)
        places = [[a.nodes(i, i + 1)[0] for a, i in zip(axes, row)] for row in wanted.tolist()]
        found[elsewhere] = function(np.array(places))[which.ravel()]
    return exact - log_sum(_logs(rules, found) + logarithms(weights), (0,))

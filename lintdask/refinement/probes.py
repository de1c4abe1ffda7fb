"""Measuring how far boxes are from their function, at points that refinement did not choose."""

from typing import NamedTuple

import numpy as np

from ..kernels.elementary import exp_below, logarithms
from .evaluator import Evaluator
from .partition import Mesh, Scores

#: How many times their own size the surroundings of boxes are in which leaks are looked for.
_REACHES = np.array([2.0, 3.0, 5.0, 9.0])


class Verdict(NamedTuple):
    """Total variation distances."""

    distance: float
    standard_error: float
    #: What lies just outside the boxes that have mass, in neighbours too large to notice it.
    leak: float


def _picked(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    running = np.cumsum(chances)
    marks = (np.arange(count) + rng.random(count)) * (running[-1] / count)
    return np.minimum(running.searchsorted(marks, "right"), len(chances) - 1)


def _around(spans: np.ndarray, reach: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    low, sides = spans[..., 0], spans[..., 1] - spans[..., 0]
    return low + sides * (0.5 + reach[:, None] * (rng.random(low.shape) - 0.5))


def _shares(logs: np.ndarray, unit: float) -> np.ndarray:
    return exp_below(np.minimum(logs - unit, 300.0), 0.0)


def probe(
    mesh: Mesh, scores: Scores, function: Evaluator, count: int, rng: np.random.Generator
) -> Verdict:
    """Evaluate the function at up to twice `count` points, which the mesh is then held to.

    Half of them give an importance sample of the distance: they go where the mass and the errors
    are, and some anywhere. The others lie around the boxes that have the mass.
    """
    spans, total = mesh.tree.spans[: mesh.count], float(scores.mass.sum())
    if total < 1e-9:
        return Verdict(1.0, 0.0, 0.0)
    mass, unit = scores.mass / total, scores.log_unit + np.log(total)
    volumes = (spans[..., 1] - spans[..., 0]).prod(axis=1)
    chances = 0.4 * mass + 0.4 * scores.error / (scores.error.sum() or 1.0)
    chances += 0.12 * volumes + 0.08 / mesh.count
    chances /= chances.sum()
    # A thin ridge is lost at its ends, where the boxes have little mass.
    fringe = mass + np.sqrt(mass) / np.sqrt(mass).sum()
    within, sources = _picked(chances, count, rng), _picked(fringe, count, rng)
    reach = rng.choice(_REACHES, count)
    outer = _around(spans[sources], reach, rng)
    inside = ((outer > 0) & (outer < 1)).all(axis=1)
    points = np.vstack([_around(spans[within], np.ones(count), rng), outer[inside]])
    # In a box of a few floats, a random place may well be the pole that made it so small.
    logs = function.logs(points, chosen=True)
    interpolated, log_volumes, excess = mesh.confront(points, logs)

    weights = log_volumes[:count] - logarithms(chances[within] * count)
    true, ours = (_shares(each[:count] + weights, unit) for each in (logs, interpolated))
    # The boxes' own mass is known exactly, so only the difference is estimated.
    whole = max(1 + (true - ours).sum(), 1e-300) if ours.sum() < 2 * true.sum() else true.sum()
    terms = 0.5 * np.abs(true / (whole or 1.0) - ours)

    expected = fringe[sources] * (count / 2)
    stood_for = logarithms(volumes[sources] * reach**function.k / expected)[inside]
    weights = np.minimum(stood_for, log_volumes[count:])
    true, ours = (_shares(each[count:] + weights, unit) for each in (logs, interpolated))
    leak = float(np.maximum(true - ours, 0.0)[excess[count:] > 1].sum())
    distance, spread = min(float(terms.sum()), 1.0), float(terms.std() * count**0.5)
    return Verdict(distance, spread, leak / (1 + leak))

"""Looking for a function's modes before any box is halved.

A narrow mode shows far from its peak as a value that is tiny, but above those around it. So every
local maximum on a coarse lattice is followed uphill, however low it is.
"""

import numpy as np

from ..errors import InputError
from .evaluator import Evaluator

#: The lattice's points along each axis, by the number of dimensions.
_SIDES = (1024, 96, 32, 16, 9, 6)
#: The most maxima that are climbed from, and the most other points that refinement is held to.
_STARTS, _KEPT = 256, 2048
_CLIMBS, _RETRIES = 200, 16
#: A climb ends where a step changes the logarithm by less than this, or is too short.
_LEVEL, _SHORTEST = 0.1, 2.0**-44

#: Places (m, k) in the unit cube, and the logarithms of the function there.
Known = tuple[np.ndarray, np.ndarray]


def _maxima(logs: np.ndarray) -> np.ndarray:
    """Return the flat indices of values that are above their neighbours; of equals, the first."""
    found = logs > -np.inf
    for d in range(logs.ndim):
        values, own = logs.swapaxes(0, d), found.swapaxes(0, d)
        own[1:] &= values[1:] > values[:-1]
        own[:-1] &= values[:-1] >= values[1:]
    return np.flatnonzero(found)


def _highest(logs: np.ndarray, count: int) -> np.ndarray:
    least = np.partition(logs, -count)[-count] if len(logs) > count else -np.inf
    above, equal = np.flatnonzero(logs > least), np.flatnonzero((logs == least) & (logs > -np.inf))
    return np.append(above, equal[:: len(equal) // (count - len(above) + 1) + 1])


def _climbed(function: Evaluator, start: Known, first_steps: np.ndarray, budget: int) -> Known:
    """Climb from all the starts at once: along each axis, and on in the latest direction."""
    (places, logs), k = start, function.k
    steps, drift = np.repeat(first_steps[:, None], k, axis=1), np.zeros(places.shape)
    active, directions = np.arange(len(places)), np.vstack([np.eye(k), -np.eye(k)])
    for _ in range(_CLIMBS):
        if not len(active := active[: budget // (2 * k + 2)]):
            break
        here, height = places[active], logs[active, None]
        moves = steps[active, None] * directions, drift[active, None] * [[1.0], [3.0]]
        tried = np.clip(here[:, None] + np.hstack(moves), 0.0, 1.0)
        new = (tried != here[:, None]).any(axis=2)
        found = np.repeat(height, 2 * k + 2, axis=1)
        found[new] = function.logs(tried[new], chosen=True)
        budget -= int(new.sum())
        rows, best = np.arange(len(active)), found.argmax(axis=1)
        rises = found[rows, best] > height[:, 0]
        places[active] = np.where(rises[:, None], tried[rows, best], here)
        logs[active] = np.maximum(found[rows, best], height[:, 0])
        drift[active] = 0.7 * drift[active] + (places[active] - here)
        sides = found[:, : 2 * k].reshape(-1, 2, k)
        better = (sides > height[..., None]).any(axis=1)
        level = (sides >= height[..., None] - _LEVEL).all(axis=1) | (steps[active] < _SHORTEST)
        # Not by factors of two, or a step would come back to places that were tried before.
        steps[active] = np.minimum(
            steps[active] * np.where(better, 1.3, np.where(level, 1, 0.4)), 0.5
        )
        active = active[~level.all(axis=1) | (logs[active] > height[:, 0] + _LEVEL / 5)]
    return places, logs


def _lattice(function: Evaluator, rng: np.random.Generator, side: int) -> Known:
    index = np.indices([side] * function.k).reshape(function.k, -1).T
    places = (index + rng.uniform(0.1, 0.9, function.k)) / side
    return places, function.logs(places)


def landmarks(function: Evaluator, hints: np.ndarray, rng: np.random.Generator) -> Known:
    """Return the peaks that can be found from a lattice or from `hints`, and other high places."""
    k, budget = function.k, function.most // 8
    side = max(min(_SIDES[k - 1], int(budget ** (1 / k))), 2)
    places, logs = _lattice(function, rng, side)
    # Hints are climbed from with long steps and with short: a long one may leave a narrow mode.
    hinted = np.tile(function.logs(hints, chosen=True), 2)
    for _ in range(_RETRIES):
        if logs.max() > -np.inf or len(hints) or function.left < function.most / 2 + len(logs):
            break
        places, logs = _lattice(function, rng, side)
    maxima = _maxima(logs.reshape([side] * k))
    maxima = maxima[_highest(logs[maxima], _STARTS)]
    starts = np.vstack([hints, hints, places[maxima]]), np.append(hinted, logs[maxima])
    steps = np.repeat([1e-6, 1e-2, 0.5 / side], [len(hints), len(hints), len(maxima)])
    peaks, heights = _climbed(function, starts, steps, min(budget, function.left // 2))
    if not (heights > -np.inf).any():
        raise InputError(
            f"{function.label} is zero at all of the {function.count:,} points tried within the "
            "bounds. Pass hints near its modes, or narrower bounds. If it underflows, return its "
            'logarithm and pass quantity="log-density".'
        )
    high = _highest(logs, _KEPT)
    found = np.concatenate([heights, hinted[: len(hints)], logs[high]])
    return np.vstack([peaks, hints, places[high]]), found

"""Looking for a function's modes before any box is halved.

A narrow mode shows far from its peak as a value that is tiny, but above those around it. So every
local maximum on a coarse lattice is followed uphill, however low it is.
"""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .evaluator import Evaluator

#: The lattice's points along each axis, by the number of dimensions.
_SIDES = (1024, 96, 32, 16, 9, 6)
#: How often a lattice that finds no mass is shifted and tried again.
_RETRIES = 16
#: How many maxima are climbed from, and how many other points refinement is held to.
_STARTS = 256
_KEPT = 2048
#: The most moves in a climb.
_MOVES = 200
#: A climb ends where a step changes the logarithm by less than `_LEVEL`, or is too short.
_LEVEL = 0.1
_SHORTEST = 2.0**-44


class Known(NamedTuple):
    """Places (m, k) in the unit cube, and the logarithms (m,) of the function there."""

    places: np.ndarray
    logs: np.ndarray

    def take(self, rows: np.ndarray) -> "Known":
        return Known(self.places[rows], self.logs[rows])


def _joined(*parts: Known) -> Known:
    places = np.vstack([part.places for part in parts])
    logs = np.concatenate([part.logs for part in parts])
    return Known(places, logs)


def _maxima(logs: np.ndarray) -> np.ndarray:
    """Return the flat indices of values that are above their neighbours; of equals, the first."""
    is_maximum = logs > -np.inf
    for axis in range(logs.ndim):
        values = logs.swapaxes(0, axis)
        view = is_maximum.swapaxes(0, axis)
        view[1:] &= values[1:] > values[:-1]
        view[:-1] &= values[:-1] >= values[1:]
    return np.flatnonzero(is_maximum)


def _highest(logs: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of about `count` of the highest `logs`, none of them minus infinity."""
    least = np.partition(logs, -count)[-count] if len(logs) > count else -np.inf
    above = np.flatnonzero(logs > least)
    # Ties are thinned evenly, so that those taken from a plateau are spread over it.
    tied = np.flatnonzero((logs == least) & (logs > -np.inf))
    room = count - len(above)
    stride = len(tied) // (room + 1) + 1
    return np.append(above, tied[::stride])


def _places_to_try(here: np.ndarray, steps: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Return the places (m, 2k + 2, k) to which climbs may move. The arguments are all (m, k).

    They are a step up each axis, a step down each axis, and once and three times the `drift`.
    """
    k = here.shape[1]
    directions = np.vstack([np.eye(k), -np.eye(k)])
    along_axes = steps[:, None] * directions
    onward = drift[:, None] * [[1.0], [3.0]]
    moves = np.concatenate([along_axes, onward], axis=1)
    return np.clip(here[:, None] + moves, 0.0, 1.0)


def _adapted(
    steps: np.ndarray, heights: np.ndarray, found: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next `steps` (m, k) of climbs, and on which axes (m, k) the ground is level.

    From the logarithms `heights` (m,), they have `found` (m, 2k + 2) at `_places_to_try`.
    """
    k = steps.shape[1]
    sides = found[:, : 2 * k].reshape(-1, 2, k)
    middle = heights[:, None, None]
    better = (sides > middle).any(axis=1)
    level = (sides >= middle - _LEVEL).all(axis=1) | (steps < _SHORTEST)

    # Not by factors of two, or a step would come back to places that were tried before.
    factors = np.select([better, level], [1.3, 1.0], default=0.4)
    return np.minimum(steps * factors, 0.5), level


def _climbed(function: Evaluator, start: Known, first_steps: np.ndarray, budget: int) -> Known:
    """Return the peaks that climbs from all the starts reach, within a `budget` of evaluations."""
    places = start.places.copy()
    logs = start.logs.copy()
    steps = np.repeat(first_steps[:, None], function.k, axis=1)
    # A fading sum of the latest moves, which points along a ridge that no axis follows.
    drift = np.zeros(places.shape)
    tries = 2 * function.k + 2

    active = np.arange(len(places))
    for _ in range(_MOVES):
        active = active[: budget // tries]
        if not len(active):
            break
        here = places[active]
        heights = logs[active]

        # A move goes nowhere if it leaves the cube from a face, or if there is no drift.
        tried = _places_to_try(here, steps[active], drift[active])
        new = (tried != here[:, None]).any(axis=2)
        found = np.repeat(heights[:, None], tries, axis=1)
        found[new] = function.logs(tried[new], chosen=True)
        budget -= int(new.sum())

        rows = np.arange(len(active))
        best = found.argmax(axis=1)
        best_logs = found[rows, best]
        rises = best_logs > heights
        places[active] = np.where(rises[:, None], tried[rows, best], here)
        logs[active] = np.maximum(best_logs, heights)
        drift[active] = 0.7 * drift[active] + (places[active] - here)

        steps[active], level = _adapted(steps[active], heights, found)
        still_rising = logs[active] > heights + _LEVEL / 5
        active = active[~level.all(axis=1) | still_rising]
    return Known(places, logs)


def _lattice(function: Evaluator, rng: np.random.Generator, side: int) -> Known:
    """Evaluate the function on a randomly shifted lattice of side^k points, in C order."""
    index = np.indices((side,) * function.k).reshape(function.k, -1).T
    places = (index + rng.uniform(0.1, 0.9, function.k)) / side
    return Known(places, function.logs(places))


def _lattice_with_mass(function: Evaluator, rng: np.random.Generator, side: int) -> Known:
    """Try lattices until one finds mass, within half of all evaluations. Return the last."""
    lattice = _lattice(function, rng, side)
    for _ in range(_RETRIES):
        has_mass = lattice.logs.max() > -np.inf
        spent = function.left < function.most / 2 + len(lattice.logs)
        if has_mass or spent:
            break
        lattice = _lattice(function, rng, side)
    return lattice


def landmarks(function: Evaluator, hints: np.ndarray, rng: np.random.Generator) -> Known:
    """Return the peaks that can be found from a lattice or from `hints`, and other high places."""
    k = function.k
    # The lattice and the climbs may each take this many evaluations.
    budget = function.most // 8
    affordable_side = int(budget ** (1 / k))
    side = max(min(_SIDES[k - 1], affordable_side), 2)
    if len(hints):
        lattice = _lattice(function, rng, side)
    else:
        lattice = _lattice_with_mass(function, rng, side)
    hinted = Known(hints, function.logs(hints, chosen=True))

    maxima = lattice.take(_maxima(lattice.logs.reshape((side,) * k)))
    maxima = maxima.take(_highest(maxima.logs, _STARTS))
    # Hints are climbed from with short steps and with long: a long one may leave a narrow mode.
    starts = _joined(hinted, hinted, maxima)
    steps = np.repeat([1e-6, 1e-2, 0.5 / side], [len(hints), len(hints), len(maxima.logs)])
    peaks = _climbed(function, starts, steps, min(budget, function.left // 2))
    if not (peaks.logs > -np.inf).any():
        raise InputError(
            f"{function.label} is zero at all of the {function.count:,} points tried within the "
            "bounds. Pass hints near its modes, or narrower bounds. If it underflows, return its "
            'logarithm and pass quantity="log-density".'
        )

    high_places = lattice.take(_highest(lattice.logs, _KEPT))
    return _joined(peaks, hinted, high_places)

"""Following a function uphill from many places at once, by its values alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .evaluator import Evaluator

#: The most moves in a climb.
_MOVES = 200
#: A climb ends where a step changes the logarithm by less than this, or is too short.
_LEVEL = 0.1


class Known(NamedTuple):
    """Places (m, k) in the unit cube, and the logarithms (m,) of the function there."""

    places: np.ndarray
    logs: np.ndarray

    def take(self, rows: np.ndarray) -> "Known":
        return Known(self.places[rows], self.logs[rows])


def joined(*parts: Known) -> Known:
    places = np.vstack([part.places for part in parts])
    logs = np.concatenate([part.logs for part in parts])
    return Known(places, logs)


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
    steps: np.ndarray, heights: np.ndarray, found: np.ndarray, too_short: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next `steps` (m, k) of climbs, and on which axes (m, k) the ground is level.

    From the logarithms `heights` (m,), they have `found` (m, 2k + 2) at `_places_to_try`.
    """
    k = steps.shape[1]
    sides = found[:, : 2 * k].reshape(-1, 2, k)
    middle = heights[:, None, None]
    better = (sides > middle).any(axis=1)
    level = (sides >= middle - _LEVEL).all(axis=1) | too_short

    # Not by factors of two, or a step would come back to places that were tried before.
    factors = np.select([better, level], [1.3, 1.0], default=0.4)
    return np.minimum(steps * factors, 0.5), level


def climbed(
    function: Evaluator,
    start: Known,
    first_steps: np.ndarray,
    budget: int,
    shortest: float | np.ndarray = 2.0**-44,
    arrived: Callable[[Known], np.ndarray] | None = None,
) -> Known:
    """Return the peaks that climbs from all the starts reach, within a `budget` of evaluations.

    `first_steps` and the `shortest` broadcast to (m, k). A climb does not move along an axis whose
    step is zero. It ends early at a place where `arrived` is true.
    """
    places = start.places.copy()
    logs = start.logs.copy()
    steps = np.broadcast_to(first_steps, places.shape).copy()
    shortest = np.broadcast_to(shortest, places.shape)
    # A fading sum of the latest moves, which points along a ridge that no axis follows.
    drift = np.zeros(places.shape)
    tries = 2 * function.k + 2

    active = np.arange(len(places))
    for _ in range(_MOVES):
        if arrived:
            active = active[~arrived(Known(places[active], logs[active]))]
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

        too_short = steps[active] < shortest[active]
        steps[active], level = _adapted(steps[active], heights, found, too_short)
        still_rising = logs[active] > heights + _LEVEL / 5
        active = active[~level.all(axis=1) | still_rising]
    return Known(places, logs)

"""Looking for a function's modes before any box is halved, and again before the boxes are accepted.

A narrow mode shows far from its peak as a value that is tiny, but above those around it. So every
local maximum on a coarse lattice is followed uphill, however low it is.
"""

import numpy as np

from ..errors import InputError
from ..kernels.elementary import exp_below
from ..kernels.refinement import LACKING
from .climbs import Known, climbed, joined
from .evaluator import Evaluator
from .partition import Partition

#: The lattice's points along each axis, by the number of dimensions.
_SIDES = (16384, 96, 32, 16, 9, 6)
#: How often a lattice that finds no mass is shifted and tried again.
_RETRIES = 16
#: How many maxima are climbed from, and how many other points refinement is held to.
_STARTS = 256
_KEPT = 2048


def _maxima(logs: np.ndarray) -> np.ndarray:
    """Return the flat indices of values that are above their neighbours; of equals, the first."""
    is_maximum = logs > -np.inf
    for axis in range(logs.ndim):
        values = logs.swapaxes(0, axis)
        view = is_maximum.swapaxes(0, axis)
        view[1:] &= values[1:] > values[:-1]
        view[:-1] &= values[:-1] >= values[1:]
    return np.flatnonzero(is_maximum)


def _bumps(logs: np.ndarray) -> np.ndarray:
    """Return how far each of a lattice's `logs` lies above the lines between its neighbours.

    A mode's foot on the slope of another mode is no maximum, but it is a bump. The slope's own
    curvature is taken off, as the median along each axis. The result is flat, and never NaN.
    """
    total = np.zeros(logs.shape)
    for axis in range(logs.ndim):
        values = logs.swapaxes(0, axis)
        with np.errstate(invalid="ignore", over="ignore"):
            above = values[1:-1] - (values[:-2] + values[2:]) / 2
        finite = np.isfinite(above)
        if finite.any():
            usual = np.median(above[finite][::7])
            total.swapaxes(0, axis)[1:-1] += np.where(finite, above - usual, 0.0)
    return total.ravel()


def highest(logs: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of about `count` of the highest `logs`, none of them minus infinity."""
    least = np.partition(logs, -count)[-count] if len(logs) > count else -np.inf
    above = np.flatnonzero(logs > least)
    # Ties are thinned evenly, so that those taken from a plateau are spread over it.
    tied = np.flatnonzero((logs == least) & (logs > -np.inf))
    room = count - len(above)
    stride = len(tied) // (room + 1) + 1
    return np.append(above, tied[::stride])


def _side(k: int, budget: int) -> int:
    """Return the points along each axis of a lattice that takes `budget` evaluations at most."""
    return min(_SIDES[k - 1], int(budget ** (1 / k)))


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


def landmarks(
    function: Evaluator, hints: np.ndarray, rng: np.random.Generator
) -> tuple[Known, Known]:
    """Return the peaks that can be found from a lattice or from `hints`; and other high places."""
    # The lattice and the climbs may each take this many evaluations.
    budget = function.most // 8
    side = max(_side(function.k, budget), 2)
    if len(hints):
        lattice = _lattice(function, rng, side)
    else:
        lattice = _lattice_with_mass(function, rng, side)
    hinted = Known(hints, function.logs(hints, chosen=True))

    maxima = lattice.take(_maxima(lattice.logs.reshape((side,) * function.k)))
    maxima = maxima.take(highest(maxima.logs, _STARTS))
    # Hints are climbed from with short steps and with long: a long one may leave a narrow mode.
    starts = joined(hinted, hinted, maxima)
    steps = np.repeat([1e-6, 1e-2, 0.5 / side], [len(hints), len(hints), len(maxima.logs)])
    peaks = climbed(function, starts, steps[:, None], min(budget, function.left // 2))
    if not (peaks.logs > -np.inf).any():
        raise InputError(
            f"{function.label} is zero at all of the {function.count:,} points tried within the "
            "bounds. Pass hints near its modes, or narrower bounds. If it underflows, return its "
            'logarithm and pass quantity="log-density".'
        )

    high_places = lattice.take(highest(lattice.logs, _KEPT))
    return peaks, joined(hinted, high_places)


def _thinned(places: Known, count: int) -> Known:
    """Return about `count` of the `places`: the highest, and as many taken evenly from all."""
    evenly = np.arange(0, len(places.logs), len(places.logs) // (count // 2) + 1)
    return places.take(np.union1d(highest(places.logs, count // 2), evenly))


def search_again(
    function: Evaluator,
    partition: Partition,
    surprises: Known,
    least: float,
    budget: int,
    rng: np.random.Generator,
) -> None:
    """Look for modes that the boxes lack, and hold them to what is found.

    Climbs start from the maxima and the bumps of a new lattice, and from `surprises`: places where
    the boxes are too low. A mass whose logarithm is below `least` does not matter.
    """

    def is_covered(here: Known) -> np.ndarray:
        interpolated, log_volumes, _ = partition.confront(here.places, here.logs)
        return (here.logs + log_volumes > least) & (here.logs < interpolated + LACKING)

    end = function.count + budget
    side = _side(function.k, budget // 2)
    if side < 2:
        return
    lattice = _lattice(function, rng, side)
    interpolated = partition.confront(lattice.places, lattice.logs).interpolated
    shape = (side,) * function.k
    maxima = lattice.take(_maxima(lattice.logs.reshape(shape)))
    heights = _bumps(lattice.logs.reshape(shape))
    tops = _maxima(np.where(heights > LACKING, heights, -np.inf).reshape(shape))
    bumps = lattice.take(tops[highest(heights[tops], _STARTS // 4)])
    surprises = joined(surprises, lattice.take(lattice.logs > interpolated + LACKING))

    starts = joined(_thinned(maxima, _STARTS), bumps, _thinned(surprises, _STARTS // 2))
    log_volumes = partition.confront(starts.places, starts.logs).log_volumes
    # A step as long as its box could leave a narrow mode for a wide one.
    steps = np.minimum(exp_below(log_volumes / function.k, 0.0) / 8, 0.5 / side)
    peaks = climbed(function, starts, steps[:, None], end - function.count, arrived=is_covered)
    partition.confront(peaks.places, peaks.logs)

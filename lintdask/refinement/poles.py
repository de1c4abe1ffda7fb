"""Telling a pole with a finite integral from one without.

Boxes cannot: each halving towards the pole of 1/x adds the same mass, which soon is a small share.

Around a point in k dimensions, the shell at a distance of 2^-j holds a mass of about f × 2^-jk. The
integral is finite if those fall faster than 1/j. A pole may also be a line or a sheet. So the same
is tried on fewer axes, after a step aside along the others.
"""

import itertools

import numpy as np

from ..kernels.elementary import LN2, logarithms
from .climbs import Known, climbed
from .evaluator import Evaluator
from .partition import Partition, log_of
from .search import highest

#: The depths j of the shells that are tried. Floats reach the first few anywhere, and the rest
#: where a bound is zero.
_DEPTHS = np.array(
    [8, 10, 12, 15, 19, 23, 29, 36, 44, 56, 70, 86, 108, 134, 168, 210, 262, 328, 400]
)
#: Shells lie no closer than this share of a coordinate, and a pole is located far more closely.
_CLOSEST = 2.0**-45
_LOCATED = 2.0**-51
#: A place this close to a low bound is taken to be on it.
_ON_THE_BOUND = 2.0**-40
_ASIDE = 2.0**-16
_DIRECTIONS = 8
#: A peak is no pole if the logarithm at its top is so near to that on the innermost shell.
_CORE = 1.0
#: How many of the search's highest peaks are examined.
_PEAKS = 8
#: By so much may the logarithm of j times a shell's mass fall, and still count as level.
_SLACK = 0.05


def _located(function: Evaluator, places: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the peaks near `places` (m, k), as closely as floats allow."""
    start = Known(places, function.logs(places, chosen=True))
    shortest = _LOCATED * np.maximum(places + function.offsets, _ASIDE)
    peaks = climbed(function, start, steps, function.left // 2, shortest).places
    return np.where((peaks < _ON_THE_BOUND) & (steps > 0), 0.0, peaks)


def _shells(
    function: Evaluator, pole: np.ndarray, axes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the depths (n,) that floats reach, and the function's logarithms (n, directions).

    There are none if the function levels off within the innermost shell.
    """
    closest = _CLOSEST * (pole + function.offsets)[axes].max()
    depths = _DEPTHS[np.ldexp(1.0, -_DEPTHS) >= closest]
    nothing = depths[:0], np.empty((0, _DIRECTIONS))
    if function.left <= len(depths) * _DIRECTIONS or not len(depths):
        return nothing

    signs = rng.choice([-1.0, 1.0], (_DIRECTIONS // 2, function.k))
    directions = np.vstack([signs, -signs]) * rng.uniform(0.3, 1, (_DIRECTIONS, function.k)) * axes
    offsets = np.ldexp(directions, -depths[:, None, None])
    # What would leave the cube goes the other way.
    leaves = (pole + offsets <= 0) | (pole + offsets >= 1)
    places = pole + np.where(leaves, -offsets, offsets)

    logs = function.values(np.vstack([pole, *places]))
    if not function.logarithmic:
        finite = logs < np.inf
        logs[finite] = logarithms(logs[finite])
    centre = logs[0]
    shells = logs[1:].reshape(-1, _DIRECTIONS)
    if np.isfinite(centre) and (np.abs(shells[-1] - centre) < _CORE).all():
        return nothing
    return depths, shells


def _steepness(
    function: Evaluator, pole: np.ndarray, axes: np.ndarray, rng: np.random.Generator
) -> float:
    """Return the most dimensions in which a rise as steep as that along `axes` has infinite mass.

    That is about p, where the function is r^-p. `axes` (k,) is true for those to move along.
    """
    depths, logs = _shells(function, pole, axes, rng)
    if len(depths) < 3:
        return 0.0
    before_overflow = np.flatnonzero((logs < np.inf).mean(axis=1) > 0.5)
    if len(before_overflow) < 3:
        return np.inf

    # Three shells, as a hard edge between two of them also makes a steep rise.
    innermost = before_overflow[-3:]
    depths = depths[innermost, None]
    logs = logs[innermost]
    logs = logs[:, np.isfinite(logs).all(axis=0)]
    if not logs.size:
        return 0.0
    rises = np.diff(logs + logarithms(depths), axis=0) + _SLACK
    powers = rises / (LN2 * np.diff(depths, axis=0))
    return float(np.median(powers.min(axis=0)))


def _diverges(function: Evaluator, pole: np.ndarray, rng: np.random.Generator) -> bool:
    k = function.k
    steepness = _steepness(function, pole, np.ones(k, bool), rng)
    if steepness >= k:
        return True

    # Across a line or a sheet the function rises no more steeply than it did along all axes. The
    # margin is for shells that could not go as deep.
    every = itertools.product([False, True], repeat=k)
    subsets = np.array([axes for axes in every if 0 < sum(axes) <= min(steepness + 0.2, k - 1)])
    if not 0 < len(subsets) <= function.left:
        return False
    inwards = np.where(pole < 0.5, 1.0, -1.0)
    aside = pole + inwards * _ASIDE * rng.uniform(0.5, 1, subsets.shape) * ~subsets
    places = _located(function, aside, _ASIDE * subsets)
    return any(
        _steepness(function, place, axes, rng) >= axes.sum() for place, axes in zip(places, subsets)
    )


def _first_divergent(
    function: Evaluator, places: np.ndarray, steps: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Examine the peaks that lie within about `steps` (m, k) of `places` (m, k)."""
    with function.limited_to(allowance(function)):
        places = _located(function, places[: function.left], steps[: function.left])
        # Several may have led to one pole.
        _, firsts = np.unique(np.round(places / _ASIDE), axis=0, return_index=True)
        for place in places[firsts]:
            if _diverges(function, place, rng):
                return place
    return None


def allowance(function: Evaluator) -> int:
    """Return the evaluations to set aside for examining poles."""
    return min(function.most // 16, 2**16)


def among_peaks(function: Evaluator, peaks: Known, rng: np.random.Generator) -> np.ndarray | None:
    """Return a place (k,) at one of the search's `peaks` with infinite mass around it, or None."""
    places = peaks.places[highest(peaks.logs, _PEAKS)]
    return _first_divergent(function, places, np.full(places.shape, _ON_THE_BOUND / 4), rng)


def among_boxes(
    function: Evaluator, partition: Partition, peaks: Known, rng: np.random.Generator
) -> np.ndarray | None:
    """As `among_peaks`, for the poles that only halving came upon."""
    places = partition.poles
    steps = np.full(places.shape, _ON_THE_BOUND / 4)

    tops = partition.tree.corners[: partition.count].max(axis=1)
    top = tops.max() if function.logarithmic else log_of(tops.max())
    if top > peaks.logs.max() + _CORE:
        span = partition.spans[tops.argmax()]
        places = np.vstack([span.mean(axis=1), places])
        steps = np.vstack([span[:, 1] - span[:, 0], steps])
    return _first_divergent(function, places, steps, rng)

"""Measuring how far boxes are from their function, at points that refinement did not choose."""

from typing import NamedTuple

import numpy as np

from ..kernels.elementary import exp_below, logarithms
from ..kernels.refinement import LACKING, MISSED
from .climbs import Known
from .evaluator import Evaluator
from .partition import Partition

#: Leaks are looked for in surroundings that are so many times as wide as their box.
_REACHES = np.array([2.0, 3.0, 5.0, 9.0])


class Verdict(NamedTuple):
    """How far the boxes are from the function, in total variation distance."""

    distance: float
    standard_error: float
    #: What lies just outside the boxes that have mass, in neighbours too large to notice it.
    leak: float
    #: The probes at which the function is far above the boxes.
    surprises: Known

    @property
    def error(self) -> float:
        """The estimate to report."""
        return self.distance + self.standard_error + self.leak

    @property
    def bound(self) -> float:
        """What the distance is unlikely to exceed."""
        return self.error + self.standard_error


def _chances(
    mass: np.ndarray, error: np.ndarray, volumes: np.ndarray, count: int, scouts: int
) -> np.ndarray:
    """Return each box's chance of a probe, when there are `count` of them and some `scouts`.

    The former go mostly by mass and error. The scouts look for what no box shows: in empty space
    by volume, and among the known mass by boxes.
    """
    # The masses and the volumes each add up to one. The errors may all be zero.
    evenly = 1 / len(mass)
    chances = count * (0.4 * mass + 0.4 * error / (error.sum() or 1.0))
    chances += count * (0.12 * volumes + 0.08 * evenly)
    chances += scouts * (0.4 * volumes + 0.4 * evenly + 0.2 * mass)
    return chances / chances.sum()


def _picked(chances: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` boxes, one from each of as many equal intervals of the running `chances`."""
    running = np.cumsum(chances)
    marks = (np.arange(count) + rng.random(count)) * (running[-1] / count)
    # Rounding may take the last mark to the very end.
    return np.minimum(running.searchsorted(marks, "right"), len(chances) - 1)


def _around(spans: np.ndarray, reach: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a uniform point in each of the boxes (m, k, 2), widened `reach` (m,) times."""
    low = spans[..., 0]
    sides = spans[..., 1] - low
    from_centre = reach[:, None] * (rng.random(low.shape) - 0.5)
    return low + sides * (0.5 + from_centre)


def _shares(logs: np.ndarray, log_unit: float) -> np.ndarray:
    """Return exp(logs - log_unit), capped so that even its squares are finite."""
    return exp_below(np.minimum(logs - log_unit, 300.0), 0.0)


def _distance(true: np.ndarray, ours: np.ndarray) -> tuple[float, float]:
    """Return the total variation distance, and its standard error, from an importance sample.

    Each probe stands for a `true` mass of the function, and for one of `ours`, the boxes. Both are
    in units of the boxes' whole mass.
    """
    # The boxes' own mass is known exactly, so only the difference need be estimated. That is not
    # used where the function has half their mass or less.
    by_difference = max(1 + (true - ours).sum(), 1e-300)
    true_total = by_difference if ours.sum() < 2 * true.sum() else true.sum()
    terms = 0.5 * np.abs(true / (true_total or 1.0) - ours)
    distance = min(float(terms.sum()), 1.0)
    standard_error = float(terms.std() * len(terms) ** 0.5)
    return distance, standard_error


def _leak(true: np.ndarray, ours: np.ndarray, excess: np.ndarray) -> float:
    """Return the share of all mass that the boxes lack at probes where their edges missed it."""
    lacking = np.maximum(true - ours, 0.0)
    leak = float(lacking[excess > MISSED].sum())
    return leak / (1 + leak)


def probe(
    partition: Partition,
    function: Evaluator,
    count: int,
    rng: np.random.Generator,
    scouts: int = 0,
) -> Verdict:
    """Return how far the boxes are from the function, by up to 2 `count` + `scouts` evaluations.

    The *inner* probes, `count` and the `scouts`, are an importance sample of the distance. The
    *outer* ones lie around the boxes that have the mass, and look for leaks. The partition is held
    to all of them.
    """
    scores = partition.scores()
    total = float(scores.mass.sum())
    if total < 1e-9:  # The boxes have next to no mass beside their errors.
        nowhere = Known(np.empty((0, function.k)), np.empty(0))
        return Verdict(distance=1.0, standard_error=0.0, leak=0.0, surprises=nowhere)
    mass = scores.mass / total
    spans = partition.spans
    volumes = (spans[..., 1] - spans[..., 0]).prod(axis=1)

    chances = _chances(mass, scores.error, volumes, count, scouts)
    # A thin ridge is lost at its ends, where the boxes have little mass. The root favours those.
    fringe = mass + np.sqrt(mass) / np.sqrt(mass).sum()

    # All these draw from one generator, so another order would give other boxes.
    inside = count + scouts
    inner_boxes = _picked(chances, inside, rng)
    outer_boxes = _picked(fringe, count, rng)
    reach = rng.choice(_REACHES, count)
    outer = _around(spans[outer_boxes], reach, rng)
    inner = _around(spans[inner_boxes], np.ones(inside), rng)

    in_cube = ((outer > 0) & (outer < 1)).all(axis=1)
    points = np.vstack([inner, outer[in_cube]])
    # In a box of a few floats, a random place may well be the pole that made it so small.
    logs = function.logs(points, chosen=True)
    interpolated, log_volumes, excess = partition.confront(points, logs)

    # A probe stands for the volume that it was drawn in, over the number expected there.
    inner_weights = log_volumes[:inside] - logarithms(chances[inner_boxes] * inside)
    expected = fringe[outer_boxes] * (count / 2)  # The fringe adds up to 2.
    surroundings = volumes[outer_boxes] * reach**function.k
    outer_weights = logarithms(surroundings / expected)[in_cube]
    # But it stands for no more than the box in which it fell.
    outer_weights = np.minimum(outer_weights, log_volumes[inside:])

    log_weights = np.concatenate([inner_weights, outer_weights])
    true = _shares(logs + log_weights, scores.log_mass)
    ours = _shares(interpolated + log_weights, scores.log_mass)
    distance, standard_error = _distance(true[:inside], ours[:inside])
    leak = _leak(true[inside:], ours[inside:], excess[inside:])
    surprises = Known(points, logs).take(logs > interpolated + LACKING)
    return Verdict(distance, standard_error, leak, surprises)

"""Halving and probing in turn, until the boxes are close enough to the function."""

from typing import NamedTuple

import numpy as np

from ..progress import log
from .evaluator import Evaluator
from .partition import Partition
from .probes import probe
from .search import landmarks

#: The errors that edges show are brought down to this share of the mass before the first probes,
#: and by at most `_STRIDE` between probes: what those find is cheap to mend while boxes are few.
_FIRST_TARGET = 0.4
_STRIDE = 4.0
_FEWEST_PROBES = 2**11
_MOST_PROBES = 2**16
#: Halving ends when the evaluations that are left would not halve one in so many of the boxes.
_ONE_IN = 256


class Refined(NamedTuple):
    """Boxes in the function's own coordinates, and their estimated distance from it."""

    #: (m, k), (m, k) and (m, 2^k).
    mins: np.ndarray
    maxs: np.ndarray
    corners: np.ndarray
    error: float


def _most_gainful(boxes: np.ndarray, gains: np.ndarray, wanted: float, room: int) -> np.ndarray:
    """Return, in rising order, the fewest `boxes` whose `gains` add up to what is `wanted`.

    `gains` has an entry for every box of the partition. No more than `room` are returned.
    """
    best_first = boxes[np.argsort(-gains[boxes], kind="stable")]
    needed = np.cumsum(gains[best_first]).searchsorted(wanted) + 1
    return np.sort(best_first[: min(needed, room)])


def _halve_until(partition: Partition, target: float, function: Evaluator, reserve: int) -> bool:
    """Halve the worst boxes, a round at a time. Return whether their errors reached `target`.

    `reserve` evaluations are left unspent.
    """
    scores = partition.scores()
    while scores.error.sum() > target:
        can_halve = partition.tree.worst[: partition.count] >= 0
        above_even_share = scores.error > target / partition.count
        boxes = np.flatnonzero(above_even_share & can_halve)
        room = (function.left - reserve) // partition.cost

        spent = room < max(partition.count // _ONE_IN, 1)
        out_of_reach = scores.error[~can_halve].sum() > target
        if not len(boxes) or spent or out_of_reach:
            return False

        # A round aims 5 % below the target, and halves no more boxes than that takes.
        wanted = scores.error.sum() - target + 0.05 * target
        if len(boxes) > room or scores.gain[boxes].sum() > wanted:
            boxes = _most_gainful(boxes, scores.gain, wanted, room)
        partition.halve(boxes)
        scores = partition.scores()
    return True


def _probe_count(function: Evaluator, distance: float) -> int:
    """Return the `count` with which `probe` can measure a `distance`, within the budget."""
    wanted = int(np.clip(20 / distance, _FEWEST_PROBES, _MOST_PROBES))
    # Probing takes up to twice its count of evaluations.
    affordable = min(function.most // 32, function.left // 2)
    return max(min(wanted, affordable), 1)


def _warn(function: Evaluator, spent: bool, error: float, tolerance: float) -> None:
    """Log that the tolerance was missed: as evaluations were `spent`, or else boxes too small."""
    if spent:
        cause = f"after {function.count:,} evaluations"
        advice = "Raise max_evaluations, or the tolerance."
    else:
        cause = "at boxes too small to halve"
        advice = "Check that it has a finite integral."
    log.warning(
        "Refining %s ended %s, with an estimated error of %.2g where the tolerance is %g. %s",
        function.label,
        cause,
        error,
        tolerance,
        advice,
    )


def refine(function: Evaluator, tolerance: float, hints: np.ndarray) -> Refined:
    """Return boxes within `tolerance` of the function; or warn, and return the closest reached.

    `hints` are (m, k) places in the unit cube.
    """
    # With a fixed seed, the same function gives the same boxes.
    rng = np.random.default_rng(0)
    known = landmarks(function, hints, rng)
    partition = Partition(function, rng)
    partition.confront(known.places, known.logs, keep_all=True)

    # What halving is to bring the boxes' errors down to, and what the probes should then find.
    target = _FIRST_TARGET
    expected = _FIRST_TARGET
    most_leak = tolerance / 4
    while True:
        count = _probe_count(function, max(tolerance, expected))
        reserve = 4 * count  # Enough to probe twice.
        reached = _halve_until(partition, target, function, reserve)

        scores = partition.scores()
        distance, standard_error, leak = probe(partition, scores, function, count, rng)
        error = distance + standard_error + leak
        bound = distance + 2 * standard_error + leak
        if not reached:  # A mode that is known but not resolved would escape the probes.
            error = max(error, float(scores.doubt.sum()))

        # The last verdict must come from probes whose number was chosen for the tolerance.
        enough_probes = expected <= tolerance
        if reached and enough_probes and bound <= tolerance and leak <= most_leak:
            break
        if not reached or function.left < reserve:
            if error > tolerance:
                least_round = partition.cost * (partition.count // _ONE_IN + 1)
                spent = function.left < reserve + least_round
                _warn(function, spent, min(error, 1.0), tolerance)
            break

        # What the probes found is mended at the same target, if that gives enough to do.
        expected = bound
        known_error = float(partition.scores().error.sum())
        little_to_mend = known_error < 1.25 * target
        too_far = bound > tolerance or leak > most_leak
        if little_to_mend and too_far:
            # The distance is taken to fall in proportion to the boxes' errors.
            factor = float(np.clip(0.85 * tolerance / (bound or 1.0), 1 / _STRIDE, 0.9))
            if known_error > 0:
                target = min(known_error, target)
            target *= factor
            expected *= factor

    mins, maxs, corners = partition.boxes()
    return Refined(mins, maxs, corners, min(error, 1.0))

"""Choosing the boxes to halve, a round at a time."""

import numpy as np

from .evaluator import Evaluator
from .partition import Partition, Scores, log_of

#: Halving ends when the evaluations that are left would not halve one in so many of the boxes.
_ONE_IN = 256
#: A box is *outstanding* if its error, or its doubt, is so many times an even share of the target.
_MOST_ERROR = 8.0
_MOST_DOUBT = 2.0


def least_round(partition: Partition) -> int:
    """Return the evaluations without which halving does not go on."""
    return partition.cost * max(partition.count // _ONE_IN, 1)


def log_even_share(scores: Scores, target: float) -> float:
    """Return the logarithm of the mass by which each box may be wrong, if all are alike."""
    return scores.log_unit + log_of(target / len(scores.error))


def _most_gainful(boxes: np.ndarray, gains: np.ndarray, wanted: float, room: int) -> np.ndarray:
    """Return, in rising order, the fewest `boxes` whose `gains` add up to what is `wanted`.

    `gains` has an entry for every box of the partition. No more than `room` are returned.
    """
    best_first = boxes[np.argsort(-gains[boxes], kind="stable")]
    needed = np.cumsum(gains[best_first]).searchsorted(wanted) + 1
    return np.sort(best_first[: min(needed, room)])


def outstanding(partition: Partition, scores: Scores, target: float) -> np.ndarray:
    """Return the boxes that are outstanding, and can be halved."""
    even_share = target / partition.count
    far_above = scores.error > _MOST_ERROR * even_share
    far_above |= scores.doubt > _MOST_DOUBT * even_share
    return np.flatnonzero(far_above & partition.can_halve)


def settle(partition: Partition, target: float, function: Evaluator, reserve: int) -> bool:
    """Halve the outstanding boxes until there are none. Return whether that was reached.

    The open end of a thin part is such a box. It adds little to the sum of the errors, however much
    mass lies beyond it. `reserve` evaluations are left unspent.
    """
    while True:
        scores = partition.scores()
        boxes = outstanding(partition, scores, target)
        if not len(boxes):
            return True
        room = (function.left - reserve) // partition.cost
        if room < 1:
            return False
        if len(boxes) > room:
            boxes = _most_gainful(boxes, scores.gain, np.inf, room)
        partition.halve(boxes, log_even_share(scores, target))


def halve_until(partition: Partition, target: float, function: Evaluator, reserve: int) -> bool:
    """Halve the worst boxes, and `settle` them. Return whether their errors reached `target`.

    `reserve` evaluations are left unspent.
    """
    # What was too little to follow at the last target may matter at this one.
    partition.follow(np.arange(partition.count), log_even_share(partition.scores(), target))
    scores = partition.scores()
    while scores.error.sum() > target:
        can_halve = partition.can_halve
        above_even_share = scores.error > target / partition.count
        boxes = np.flatnonzero(above_even_share & can_halve)
        room = (function.left - reserve) // partition.cost

        spent = function.left - reserve < least_round(partition)
        out_of_reach = scores.error[~can_halve].sum() > target
        if not len(boxes) or spent or out_of_reach:
            return False

        # A round aims 5 % below the target, and halves no more boxes than that takes.
        wanted = scores.error.sum() - target + 0.05 * target
        if len(boxes) > room or scores.gain[boxes].sum() > wanted:
            boxes = _most_gainful(boxes, scores.gain, wanted, room)
        partition.halve(boxes, log_even_share(scores, target))
        scores = partition.scores()
    return settle(partition, target, function, reserve)

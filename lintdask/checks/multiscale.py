"""Testing a table of counts at every scale at once.

A table is merged pair by pair, along one axis after another, until one bin is left. Given the sum
of a pair, the count in its first half is binomial, and independent of every other such split. A
randomised quantile turns each into an exactly normal score, however few points it has.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

#: Splits that can hardly vary would only add noise to a sum of squares.
_MIN_VARIANCE = 0.5
#: Above any score that a tail probability can give: the least float is the normal tail at 38.5.
_BEYOND_FLOATS = 39.0


class Caution(NamedTuple):
    """The allowances that the tests make for points that are not independent. By default, none."""

    #: The fewest points with which a split counts, by the number of axes that its table resolves.
    fewest: Callable[[int], int] = lambda _: 1
    #: By how much the variance of a split may exceed the binomial's, by its number of points.
    dispersion: Callable[[np.ndarray], np.ndarray | float] = lambda _: 1.0
    #: How many splits of one scale may vary as one.
    linked: int = 1


class Level(NamedTuple):
    """The splits at one scale."""

    #: The p-value of their sum of squared scores, unless none can vary enough.
    p_value: float | None
    splits: int
    #: The largest score that owes nothing to the randomising.
    score: float
    #: The bins in which that score's count was taken: for a split, its lighter half.
    worst: tuple[slice, ...]


def any_of(p_value: float, tests: int) -> float:
    """Return the chance that the least of so many independent p-values is this small (Šidák)."""
    if p_value >= 1:
        return 1.0
    # 1 - (1 - p)^tests, in a form that keeps the digits of a tiny p.
    return -math.expm1(tests * math.log1p(-p_value))


def _halves(table: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the second bin of each pair of neighbours along `axis`."""
    front = np.moveaxis(table, axis, 0)
    if len(front) % 2:  # An odd bin at the end is paired with an empty one.
        front = np.concatenate([front, np.zeros_like(front[:1])])
    return np.moveaxis(front[0::2], 0, axis), np.moveaxis(front[1::2], 0, axis)


def _merged(table: np.ndarray, axis: int) -> np.ndarray:
    """Return the sum of each pair of neighbours along `axis`."""
    first, second = _halves(table, axis)
    return first + second


def _scores(
    count: np.ndarray,
    total: np.ndarray,
    p: np.ndarray | float,
    rng: np.random.Generator,
    dispersion: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return two absolute normal scores for each binomial count.

    The first is randomised, which makes it exactly normal. The second is the least that any
    randomising could give.
    """
    below = stats.binom.cdf(count - 1, total, p)
    at = stats.binom.pmf(count, total, p)
    above = stats.binom.sf(count, total, p)

    # Sharing the count's own chance at random between the two tails makes each of them uniform.
    # The smaller tail gives the score, as one near 1 has lost its digits.
    u = rng.random(len(count))
    exact = -special.ndtri(np.minimum(below + u * at, above + (1 - u) * at))
    least = -special.ndtri(np.minimum(np.minimum(below, above) + at, 0.5))

    # Beyond the range of a float the score only has to rank the regions.
    deviations = np.abs(count - total * p) / np.sqrt(total * p * (1 - p) + 1)
    rough = np.maximum(deviations, _BEYOND_FLOATS)
    exact = np.where(np.isfinite(exact), exact, rough)
    least = np.where(np.isfinite(least), least, rough)

    widening = dispersion**0.5
    return exact / widening, least / widening


def _longest(table: np.ndarray) -> int:
    """Return the axis with the most bins; the last of them, if there are several."""
    return table.ndim - 1 - int(np.argmax(table.shape[::-1]))


def _level(
    scores: np.ndarray,
    least: np.ndarray,
    variance: np.ndarray,
    first: np.ndarray,
    sizes: np.ndarray,
    linked: int,
) -> Level:
    """Sum up the scores at one scale. The worst region has `sizes` finest bins from `first` on."""
    telling = scores[variance >= _MIN_VARIANCE]
    linked = min(linked, len(telling))
    p_value = None
    if linked:
        # Splits that vary as one add the same square several times, for one degree of freedom.
        p_value = stats.chi2.sf(np.sum(telling**2) / linked, len(telling) / linked)
    ends = zip(first.tolist(), (first + sizes).tolist())
    worst = tuple(slice(start, stop) for start, stop in ends)
    return Level(p_value, len(scores), float(least.max()), worst)


def levels(
    observed: np.ndarray, probability: np.ndarray, rng: np.random.Generator, caution: Caution
) -> Iterator[Level]:
    """Yield the evidence at each scale, finest first."""
    sizes = np.ones(observed.ndim, np.int64)  # How many of the finest bins make one bin now.
    while observed.size > 1:
        axis = _longest(observed)
        needed = caution.fewest(observed.squeeze().ndim)
        first_counts, second_counts = _halves(observed, axis)
        first_shares, second_shares = _halves(probability, axis)
        observed = first_counts + second_counts
        probability = first_shares + second_shares

        tested = np.nonzero((observed >= needed) & (first_shares > 0) & (second_shares > 0))
        total = observed[tested]
        if len(total):
            # The lighter half is the one tested: a chance near 1 would have lost its digits.
            second_is_lighter = (second_shares < first_shares)[tested]
            count = np.where(second_is_lighter, second_counts[tested], first_counts[tested])
            p = np.minimum(first_shares, second_shares)[tested] / probability[tested]
            scores, least = _scores(count, total, p, rng, caution.dispersion(total))

            # From the worst pair's index in the merged table to that of its lighter half.
            worst = int(np.argmax(least))
            index = np.array([along[worst] for along in tested])
            index[axis] *= 2
            if second_is_lighter[worst]:
                index[axis] += 1
            variance = total * p * (1 - p)
            yield _level(scores, least, variance, index * sizes, sizes, caution.linked)
        sizes[axis] *= 2


def paired_levels(
    observed: np.ndarray, reference: np.ndarray, rng: np.random.Generator, caution: Caution
) -> Iterator[Level]:
    """Yield the evidence at each scale, finest first, against the counts of a second sample.

    Given how many points of both lie in a bin, the first sample's are binomial.
    """
    sizes = np.ones(observed.ndim, np.int64)  # How many of the finest bins make one bin now.
    p = observed.sum() / (observed.sum() + reference.sum())
    while observed.size > 1 and p > 0:
        needed = caution.fewest(observed.squeeze().ndim)
        both = observed + reference
        # A bin should expect about `needed` of the first sample's points. If that is 1, this
        # bound lets in every bin that has a point of either sample.
        tested = np.nonzero(both * p >= needed - 1 + p)
        total = both[tested]
        if len(total):
            scores, least = _scores(observed[tested], total, p, rng, caution.dispersion(total * p))
            worst = int(np.argmax(least))
            index = np.array([along[worst] for along in tested])
            variance = total * p * (1 - p)
            yield _level(scores, least, variance, index * sizes, sizes, caution.linked)

        axis = _longest(observed)
        observed = _merged(observed, axis)
        reference = _merged(reference, axis)
        sizes[axis] *= 2


def combined(found: Sequence[Level]) -> float:
    """Return one p-value for all the levels."""
    # A level's sum of squares shows a broad fault, and the top score of all splits a local one.
    p_values = [level.p_value for level in found if level.p_value is not None]
    top_score = max((level.score for level in found), default=0.0)
    splits = sum(level.splits for level in found)
    both_tails = 2 * special.ndtr(-top_score)
    p_values.append(any_of(both_tails, splits))
    return any_of(min(p_values), len(p_values))

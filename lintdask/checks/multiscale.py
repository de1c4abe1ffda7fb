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


class Caution(NamedTuple):
    """What allows for points that are not independent."""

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
    #: The largest score that owes nothing to the randomising, and the bins of its lighter half.
    score: float
    worst: tuple[slice, ...]


def any_of(p_value: float, tests: int) -> float:
    """Return the chance that the least of so many independent p-values is this small (Šidák)."""
    return 1.0 if p_value >= 1 else -math.expm1(tests * math.log1p(-p_value))


def _halves(table: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    front = np.moveaxis(table, axis, 0)
    if len(front) % 2:
        front = np.concatenate([front, np.zeros_like(front[:1])])
    return np.moveaxis(front[0::2], 0, axis), np.moveaxis(front[1::2], 0, axis)


def _scores(
    count: np.ndarray,
    total: np.ndarray,
    p: np.ndarray | float,
    rng: np.random.Generator,
    dispersion: np.ndarray | float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of each binomial count's normal score: randomised, and at least."""
    at, u = stats.binom.pmf(count, total, p), rng.random(len(count))
    below, above = stats.binom.cdf(count - 1, total, p), stats.binom.sf(count, total, p)
    exact = -special.ndtri(np.minimum(below + u * at, above + (1 - u) * at))
    least = -special.ndtri(np.minimum(np.minimum(below, above) + at, 0.5))
    # Beyond the range of a float the score only has to rank the regions.
    rough = np.maximum(np.abs(count - total * p) / np.sqrt(total * p * (1 - p) + 1), 39.0)
    exact, least = (np.where(np.isfinite(z), z, rough) / dispersion**0.5 for z in (exact, least))
    return exact, least


def _longest(table: np.ndarray) -> int:
    return table.ndim - 1 - int(np.argmax(table.shape[::-1]))


def _level(
    scores: np.ndarray,
    least: np.ndarray,
    variance: np.ndarray,
    first: np.ndarray,
    sizes: np.ndarray,
    linked: int,
) -> Level:
    telling, p_value = scores[variance >= _MIN_VARIANCE], None
    if linked := min(linked, len(telling)):
        p_value = stats.chi2.sf(np.sum(telling**2) / linked, len(telling) / linked)
    worst = tuple(map(slice, first.tolist(), (first + sizes).tolist()))
    return Level(p_value, len(scores), float(least.max()), worst)


def levels(
    observed: np.ndarray, probability: np.ndarray, rng: np.random.Generator, caution: Caution
) -> Iterator[Level]:
    """Yield the evidence at each scale, finest first."""
    sizes = np.ones(observed.ndim, np.int64)
    while observed.size > 1:
        axis, needed = _longest(observed), caution.fewest(observed.squeeze().ndim)
        counts, shares = _halves(observed, axis), _halves(probability, axis)
        observed, probability = counts[0] + counts[1], shares[0] + shares[1]
        live = np.nonzero((observed >= needed) & (shares[0] > 0) & (shares[1] > 0))
        if len(live[0]):
            second = (shares[1] < shares[0])[live]
            count = np.where(second, counts[1][live], counts[0][live])
            total, p = observed[live], np.minimum(*shares)[live] / probability[live]
            scores, least = _scores(count, total, p, rng, caution.dispersion(total))
            at = int(np.argmax(least))
            index = np.array([along[at] for along in live])
            index[axis] = 2 * index[axis] + second[at]
            yield _level(scores, least, total * p * (1 - p), index * sizes, sizes, caution.linked)
        sizes[axis] *= 2


def paired_levels(
    observed: np.ndarray, reference: np.ndarray, rng: np.random.Generator, caution: Caution
) -> Iterator[Level]:
    """As `levels`, against the counts of a second sample.

    Given how many points of both lie in a bin, the first sample's are binomial.
    """
    sizes, p = np.ones(observed.ndim, np.int64), observed.sum() / (observed.sum() + reference.sum())
    while observed.size > 1 and p > 0:
        needed = caution.fewest(observed.squeeze().ndim)
        live = np.nonzero((both := observed + reference) * p >= needed - 1 + p)
        if len(total := both[live]):
            scores, least = _scores(observed[live], total, p, rng, caution.dispersion(total * p))
            first = np.array([along[least.argmax()] for along in live]) * sizes
            yield _level(scores, least, total * p * (1 - p), first, sizes, caution.linked)
        axis = _longest(observed)
        observed, reference = (np.add(*_halves(table, axis)) for table in (observed, reference))
        sizes[axis] *= 2


def combined(found: Sequence[Level]) -> float:
    """Return one p-value from each level's sum, for broad faults, and the top score, for local."""
    p_values = [level.p_value for level in found if level.p_value is not None]
    top = max((level.score for level in found), default=0.0)
    p_values.append(any_of(2 * special.ndtr(-top), sum(level.splits for level in found)))
    return any_of(min(p_values), len(p_values))

"""Thinned points: those of another allocation that pass a mask.

The proposals that pass are independent draws from density × mask, however many they are. So a trial
that falls short only shows how many the next one needs, and of one that suffices, any n that are
chosen without regard to their places will do.
"""

from collections.abc import Sequence

import numpy as np

from ...domains.base import Domain
from ...domains.summaries import Masses
from ...options.records import SampleOptions
from ..masses import Weights
from ..plan import Plan, Thinning, chosen_seed
from ..streams import Purpose, generator
from .base import Allocation
from .direct import mean_count
from .sieve import Sieve
from .trials import MOST_PROPOSALS, TELLING, Proposer, require_feasible


def _choose_among(rng: np.random.Generator, count: int, sizes: np.ndarray) -> np.ndarray:
    """Choose `count` items uniformly from groups of these `sizes`; return how many from each.

    NumPy's hypergeometric numbers stop at a thousand million items. Choosing each item with one
    chance is uniform too, whatever number it gives, and the next round makes up the difference.
    """
    chosen = np.zeros(len(sizes), np.int64)
    while short := count - int(chosen.sum()):
        if short > 0:
            left = sizes - chosen
            chosen += rng.binomial(left, short / left.sum())
        else:
            chosen -= rng.binomial(chosen, -short / chosen.sum())
    return chosen


class Thinned(Allocation):
    """It goes by the masses that its proposer was made with."""

    def __init__(self, proposer: Proposer) -> None:
        self._proposer = proposer
        self.quasi = proposer.proposing.quasi

    # ---- The split ----

    def split(self, masses: Sequence[Masses], options: SampleOptions) -> Plan:
        seed = chosen_seed(options)
        if not options.n:  # With an intensity, or no points at all, there is no count to make up.
            return self._all_that_pass(options, seed).plan(seed)
        trial = self._proposer.for_count(options.n).enough(seed, options.n)
        passed = trial.pieces["passed"].astype(np.int64)
        trial.pieces["kept"] = _choose_among(generator(seed, Purpose.SURPLUS), options.n, passed)
        return trial.plan(seed)

    def _all_that_pass(self, options: SampleOptions, seed: int) -> Thinning:
        """Return the one trial of an intensity, which needs no making up."""
        intensity = options.intensity or 0.0
        proposer = self._proposer.for_one_trial(intensity)
        expected = mean_count(intensity, proposer.weights)
        if expected > MOST_PROPOSALS:
            require_feasible(expected, self._expected_passing(intensity) / expected)
        trial = proposer.trial(options, seed, 0)
        if trial.proposals.n and not trial.passed:
            # An empty sample is fair, unless nothing can ever pass. In that case this raises.
            proposer.at_random.enough(seed, 1)
        return trial

    def _expected_passing(self, intensity: float) -> float:
        """Return an estimate of how many proposals pass."""
        at_random = self._proposer.at_random
        return mean_count(intensity, at_random.mass_kept(at_random.enough(0, TELLING)))

    def expected_count(self, masses: Sequence[Masses], options: SampleOptions) -> float:
        if not options.intensity or not self._proposer.weights.relative.any():
            return 0.0
        return self._expected_passing(options.intensity)

    def drawn_masses(self, masses: Sequence[Masses], plan: Plan) -> Weights:
        assert plan.thinning is not None
        return self._proposer.mass_kept(plan.thinning)

    # ---- The rows ----

    def stretches(self, plan: Plan) -> np.ndarray:
        """Return one for each piece of which any point is kept."""
        assert plan.thinning is not None
        pieces = plan.thinning.pieces
        proposer = self._proposer.as_in(plan.thinning)
        stretches = proposer.stretches(plan.proposals, plan.thinning.piece_rows)
        stretches["count"] = pieces["kept"]
        stretches["row"] = np.cumsum(stretches["count"]) - stretches["count"]
        stretches["passed"] = pieces["passed"]
        return stretches[stretches["count"] > 0]

    def drawer(self, plan: Plan, domains: Sequence[Domain]) -> Sieve:
        assert plan.thinning is not None
        return self._proposer.as_in(plan.thinning).sieve(plan.proposals, domains)

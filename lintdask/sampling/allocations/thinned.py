"""Thinned points: how many proposals there are, and how many of each piece are kept.

Each chunk is proposed from in proportion to its mass times the most that the mask is there, and a
proposal passes with the mask's value over that most. Those that pass are independent draws from
density × mask, however many they are. So a trial that falls short only shows how many the next one
needs, and of one that suffices, any n that are chosen without regard to their places will do.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ...domains.base import Domain
from ...domains.summaries import Masses
from ...errors import InputError
from ...fields.base import Field
from ...fields.opened import Opened
from ...options.parsing import MAX_COUNT
from ...options.records import SampleOptions
from ...progress import stage
from ...runtime.budget import Needs
from ...runtime.graph import new_name
from ...runtime.sinks import sink_all_blocks
from ..masses import Weights, relative_masses
from ..orders import order_of
from ..plan import PIECE, Plan, Thinning, chosen_seed, piece_starts
from ..streams import Purpose, generator, stream_key
from .base import Allocation
from .direct import Direct, mean_count
from .random import Random
from .sieve import PIECE_STRETCH, Counted, Sieve, count_passed

#: The least and the most proposals in a first trial.
_LEAST_FIRST = 2**14
_MOST_FIRST = 2**19
#: The most in a trial that only serves to find the rate at which they pass.
_MOST_FOR_ESTIMATE = 2**24
#: So many must pass before their rate is believed.
_TELLING = 64
#: A draw is refused if it needs more proposals than this,
_MOST_PROPOSALS = 10**9
#: and they pass at a lower rate than this.
_LEAST_RATE = 1e-3
_NARROWER = (
    "Select the part of the grid where keep is above zero, with sel (--sel), or pass smaller "
    "chunks (--chunks)."
)


def _piece_rows(proposals: int) -> int:
    """Return the length of a piece. It decides the bytes, so it follows from the count alone."""
    # A large trial has up to a million pieces, of between 2^18 and 2^21 proposals.
    return 2 ** min(max(proposals.bit_length() - 20, 18), 21)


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


def _require_feasible(proposals: float, rate: float) -> None:
    if proposals > MAX_COUNT / 2 or (proposals > _MOST_PROPOSALS and rate < _LEAST_RATE):
        raise InputError(
            f"the acceptance of keep is about {rate:.1e}, so the draw would need about "
            f"{proposals:.0e} proposed points. {_NARROWER}"
        )


@dataclass(eq=False, repr=False)
class Thinned(Allocation):
    """The points of another allocation that pass a mask."""

    proposing: Direct
    #: For each density.
    masks: Sequence[Field]
    #: For each chunk: the least that the mask is there, and what its proposals are weighed with.
    floors: np.ndarray
    ceilings: np.ndarray
    needs: Needs
    #: Tells these masks from all others.
    name: str

    def __post_init__(self) -> None:
        self.quasi = self.proposing.quasi

    @classmethod
    def of(
        cls, proposing: Direct, masks: Sequence[Field], parts: Sequence[Opened], needs: Needs
    ) -> Self:
        """Return the allocation that thins each of some densities by its mask."""
        limits = np.concatenate([mask.limits(part) for mask, part in zip(masks, parts)])
        least, most = np.clip(limits, 0.0, 1.0).T
        return cls(proposing, masks, least, proposing.ceilings(most), needs, new_name("masks"))

    # ---- The split ----

    def split(self, masses: Sequence[Masses], options: SampleOptions) -> Plan:
        seed = chosen_seed(options)
        if not options.n:  # With an intensity, or no points at all, there is no count to make up.
            return self._all_that_pass(masses, options, seed).plan(seed)
        trial = self.enough(masses, options.dtype, seed, options.n)
        passed = trial.pieces["passed"].astype(np.int64)
        trial.pieces["kept"] = _choose_among(generator(seed, Purpose.SURPLUS), options.n, passed)
        return trial.plan(seed)

    def _weights(self, masses: Sequence[Masses]) -> Weights:
        """Return the mass of each chunk's proposals."""
        relative, log_unit = relative_masses(masses)
        proposed = relative * self.ceilings
        if relative.any() and not proposed.any():
            raise InputError(
                "keep is nowhere above 0 where the density has mass, so no point can be drawn. "
                "Check that both have the same coordinates."
            )
        return Weights(proposed, log_unit)

    def _trial(
        self, masses: Sequence[Masses], options: SampleOptions, seed: int, number: int
    ) -> Thinning:
        """Propose the points of some options, and count on the workers how many pass."""
        own_seed = int(stream_key(seed, Purpose.PROPOSALS, number)) >> 11  # 53 bits, for JSON.
        proposals = self.proposing.split_by(self._weights(masses), replace(options, seed=own_seed))
        piece_rows = _piece_rows(proposals.n)
        starts = piece_starts(proposals, piece_rows)
        pieces = np.zeros(len(starts) - 1, PIECE)

        # The order of the proposals, in which a row only says whether its proposal passes.
        plain = order_of(masses, self.proposing, proposals, piece_rows, options.dtype)
        sieve = self._sieve(proposals, [each.domain for each in masses])
        marking = replace(
            plain,
            stretches=self._proposal_stretches(proposals),
            filler=partial(sieve.mark, options.dtype),
            k=1,
            dtypes=["bool"],
            needs=self.needs,
        )
        with stage("keep", proposals.n, "proposals") as advance:

            def take(counted: Counted) -> None:
                first = int(starts.searchsorted(counted.first_proposal))
                end = first + len(counted.passed)
                pieces["passed"][first:end] = counted.passed
                advance(int(starts[end] - starts[first]))

            sink_all_blocks(marking, partial(count_passed, proposals.starts, piece_rows), take)
        pieces["kept"] = pieces["passed"]
        return Thinning(proposals, piece_rows, pieces)

    def enough(self, masses: Sequence[Masses], dtype: str, seed: int, n: int) -> Thinning:
        """Make ever larger trials, and return one in which at least `n` proposals pass."""
        # A small draw is done with the first, if an eighth of its proposals pass.
        size = min(max(8 * n, _LEAST_FIRST), _MOST_FIRST)
        number = tried = passed = 0
        while True:
            trial = self._trial(masses, SampleOptions(n=size, dtype=dtype), seed, number)
            # The size of the first is a guess, so it may have a large surplus. Leaving that out at
            # random would undo the evenness of quasi-random points.
            too_uneven = self.quasi and number == 0 and trial.passed > n
            if trial.passed >= n and not too_uneven:
                return trial
            tried += size
            passed += trial.passed
            if passed < min(_TELLING, n) and size < _MOST_FOR_ESTIMATE:
                size = min(16 * size, _MOST_FOR_ESTIMATE)  # The rate is low, and not yet known.
            else:
                size = self._size_for(n, tried, passed, number)
            number += 1

    def _size_for(self, n: int, tried: int, passed: int, number: int) -> int:
        """Return how many proposals are likely to give `n`, after the trial of this `number`."""
        if not passed:
            # With 95 % confidence, a rate is below 3 in so many tries if none of them succeeds.
            raise InputError(
                f"keep passed none of {tried:,} proposed points, so it is nowhere above 0 "
                f"where the density has mass, or its acceptance is below {3 / tried:.0e}. "
                f"{_NARROWER}"
            )
        rate = passed / tried
        _require_feasible(n / rate, rate)
        # The margin is in standard errors: of the rate, and of the count to come. It grows with
        # each trial that fell short, and is small for quasi-random points, which a surplus harms.
        error = math.sqrt((1 - rate) * (1 / passed + 1 / n))
        margin = number / 2 + (1 if self.quasi else 3)
        return math.ceil(n / rate * (1 + error * margin))

    def _all_that_pass(
        self, masses: Sequence[Masses], options: SampleOptions, seed: int
    ) -> Thinning:
        """Return the one trial of an intensity, which needs no making up."""
        expected = mean_count(options.intensity or 0.0, self._weights(masses))
        if expected > _MOST_PROPOSALS:
            _require_feasible(expected, self._acceptance(masses, options.dtype))
        trial = self._trial(masses, options, seed, 0)
        if trial.proposals.n and not trial.passed:
            # An empty sample is fair, unless nothing can ever pass. In that case this raises.
            self._enough_at_random(masses, options.dtype, seed, 1)
        return trial

    def _enough_at_random(
        self, masses: Sequence[Masses], dtype: str, seed: int, n: int
    ) -> Thinning:
        """As `enough`, but with independent proposals, whose rate is the plainest estimate."""
        return replace(self, proposing=Random()).enough(masses, dtype, seed, n)

    def _acceptance(self, masses: Sequence[Masses], dtype: str) -> float:
        """Return an estimate of the rate at which proposals pass."""
        trial = self._enough_at_random(masses, dtype, 0, _TELLING)
        return trial.passed / trial.proposals.n

    def expected_count(self, masses: Sequence[Masses], options: SampleOptions) -> float:
        proposals = mean_count(options.intensity or 0.0, self._weights(masses))
        return proposals * self._acceptance(masses, options.dtype) if proposals else 0.0

    def drawn_masses(self, masses: Sequence[Masses], plan: Plan) -> Weights:
        assert plan.thinning is not None
        proposed, log_unit = self._weights(masses)
        return Weights(proposed * (plan.thinning.passed / plan.proposals.n), log_unit)

    # ---- The rows ----

    def _proposal_stretches(self, proposals: Plan) -> np.ndarray:
        """Return a `PIECE_STRETCH` for each share, of which every proposal has a row."""
        own = self.proposing.stretches(proposals)
        stretches = np.zeros(len(own), PIECE_STRETCH)
        for name in own.dtype.names or ():
            stretches[name] = own[name]
        stretches["tries"] = own["count"]
        stretches["floor"] = self.floors[own["chunk"]]
        stretches["ceiling"] = self.ceilings[own["chunk"]]
        return stretches

    def stretches(self, plan: Plan) -> np.ndarray:
        """Return one for each piece of which any point is kept."""
        assert plan.thinning is not None
        pieces = plan.thinning.pieces
        starts = piece_starts(plan.proposals, plan.thinning.piece_rows)
        share_of_piece = plan.proposals.starts.searchsorted(starts[:-1], "right") - 1
        stretches = self._proposal_stretches(plan.proposals)[share_of_piece]
        stretches["count"] = pieces["kept"]
        stretches["row"] = np.cumsum(stretches["count"]) - stretches["count"]
        stretches["first_proposal"] = starts[:-1]
        stretches["tries"] = np.diff(starts)
        stretches["passed"] = pieces["passed"]
        return stretches[stretches["count"] > 0]

    def _sieve(self, proposals: Plan, domains: Sequence[Domain]) -> Sieve:
        propose = self.proposing.drawer(proposals, domains)
        return Sieve(propose, self.masks, len(domains[0].dims), self.name)

    def drawer(self, plan: Plan, domains: Sequence[Domain]) -> Sieve:
        return self._sieve(plan.proposals, domains)

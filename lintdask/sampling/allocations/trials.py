"""The trials of a thinned draw: where points are proposed, and how many it takes.

Each chunk is proposed from in proportion to its mass times the most that the mask is there, and a
proposal passes with the mask's value over that most. If few pass, the chunks are *narrowed* to the
parts in which the mask may keep a point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from ...domains.base import Domain
from ...errors import InputError
from ...fields.base import Field, Site
from ...options.parsing import MAX_COUNT
from ...options.records import SampleOptions
from ...progress import stage
from ...runtime.budget import Needs
from ...runtime.graph import new_name
from ...runtime.sinks import sink_all_blocks
from ..masses import Weights, relative_masses
from ..orders import order_of
from ..plan import PIECE, Plan, Thinning, piece_starts
from ..streams import Purpose, stream_key
from .direct import Direct
from .narrowing import Narrowing
from .random import Random
from .sieve import PIECE_STRETCH, Counted, Sieve, count_passed

#: The least and the most proposals in a first trial.
_LEAST_FIRST = 2**14
_MOST_FIRST = 2**19
#: The most in a trial that only serves to find the rate at which they pass.
_MOST_FOR_ESTIMATE = 2**24
#: So many must pass before their rate is believed.
TELLING = 64
#: A draw is refused if it needs more proposals than this,
MOST_PROPOSALS = 10**9
#: and they pass at a lower rate than this.
_LEAST_RATE = 1e-3
#: Below this rate the chunks are narrowed, which takes a pass over them.
_LOW_RATE = 1 / 8
#: The trials with narrowed chunks are numbered from here, so that their seeds are their own.
_FIRST_NARROWED = 2**16
_NARROWER = (
    "Select the part of the grid where keep is above zero, with sel (--sel), or pass smaller "
    "chunks (--chunks). A region or a grid as keep is quicker than a function."
)


def _piece_rows(proposals: int) -> int:
    """Return the length of a piece. It decides the bytes, so it follows from the count alone."""
    # A large trial has up to a million pieces, of between 2^18 and 2^21 proposals.
    return 2 ** min(max(proposals.bit_length() - 20, 18), 21)


def require_feasible(proposals: float, rate: float) -> None:
    if proposals > MAX_COUNT / 2 or (proposals > MOST_PROPOSALS and rate < _LEAST_RATE):
        raise InputError(
            f"the acceptance of keep is about {rate:.1e}, so the draw would need about "
            f"{proposals:.0e} proposed points. {_NARROWER}"
        )


@dataclass(eq=False, repr=False)
class Proposer:
    """Proposes the points of an allocation, and counts those that pass a mask."""

    proposing: Direct
    #: For each density: its mask; and itself, with the masses that every method goes by.
    masks: Sequence[Field]
    sites: Sequence[Site]
    dtype: str
    #: For each chunk: the least that the mask is there, and what its proposals are weighed with.
    floors: np.ndarray
    ceilings: np.ndarray
    needs: Needs
    #: Tells these masks from all others.
    name: str
    narrowing: Narrowing | None = None

    @classmethod
    def of(
        cls,
        proposing: Direct,
        masks: Sequence[Field],
        sites: Sequence[Site],
        dtype: str,
        needs: Needs,
    ) -> Self:
        """Return the one for some densities, each with its mask."""
        limits = np.concatenate([mask.limits(site.part) for mask, site in zip(masks, sites)])
        least, most = np.clip(limits, 0.0, 1.0).T
        ceilings = proposing.ceilings(most)
        return cls(proposing, masks, sites, dtype, least, ceilings, needs, new_name("masks"))

    @cached_property
    def at_random(self) -> "Proposer":
        """The same with independent proposals, whose rate is the plainest estimate."""
        if self.proposing == Random():
            return self
        return replace(self, proposing=Random(), narrowing=None)

    @cached_property
    def for_many(self) -> "Proposer":
        """The one to make a large trial, as a small one shows."""
        return self.fit_for(self.at_random.trial(SampleOptions(n=_LEAST_FIRST), 0, 0))

    def for_one_trial(self, intensity: float) -> "Proposer":
        """Return the one for an intensity: with narrowed chunks, if that saves many proposals."""
        return self.for_many if intensity * self.weights.total() > _MOST_FIRST else self

    def mass_kept(self, trial: Thinning) -> Weights:
        """Return masses that add up to that of density × mask, as a trial estimates it."""
        proposed, log_unit = self.as_in(trial).weights
        return Weights(proposed * (trial.passed / trial.proposals.n), log_unit)

    def for_estimates(self) -> "Proposer":
        """Return one with the same masks that draws independent float64 points."""
        return replace(self, proposing=Random(), dtype="float64", name=new_name("masks"))

    # ---- Where the proposals come from ----

    @cached_property
    def narrowed(self) -> "Proposer | None":
        """The same with narrowed chunks; None if they are so already, or cannot be."""
        if self.narrowing is not None:
            return None
        parts = [site.part for site in self.sites]
        single = self.dtype == "float32"
        narrowing = Narrowing.of(self.masks, parts, single)
        return None if narrowing is None else replace(self, narrowing=narrowing)

    def as_in(self, trial: Thinning) -> "Proposer":
        """Return the one that has made a trial."""
        return (self.narrowed or self) if trial.narrowed else self

    def fit_for(self, trial: Thinning) -> "Proposer":
        """Return the one that should go on after a trial."""
        is_low = trial.passed < _LOW_RATE * trial.proposals.n
        return (self.narrowed or self) if is_low else self

    @cached_property
    def weights(self) -> Weights:
        """The mass of each chunk's proposals."""
        masses = [site.masses for site in self.sites]
        relative, log_unit = relative_masses(masses)
        proposed = relative * self.ceilings
        if self.narrowing is not None:
            parts = [site.part for site in self.sites]
            proposed *= self.narrowing.shares_left(parts, masses, self.floors < self.ceilings)
        if relative.any() and not proposed.any():
            raise InputError(
                "keep is nowhere above 0 where the density has mass, so no point can be drawn. "
                "Check that both have the same coordinates."
            )
        return Weights(proposed, log_unit)

    # ---- Trials ----

    def trial(self, options: SampleOptions, seed: int, number: int) -> Thinning:
        """Propose the points of some options, and count on the workers how many pass."""
        narrowed = self.narrowing is not None
        if narrowed:
            number += _FIRST_NARROWED
        own_seed = int(stream_key(seed, Purpose.PROPOSALS, number)) >> 11  # 53 bits, for JSON.
        proposals = self.proposing.propose(self.weights, replace(options, seed=own_seed))
        piece_rows = _piece_rows(proposals.n)
        starts = piece_starts(proposals, piece_rows)
        pieces = np.zeros(len(starts) - 1, PIECE)

        # The order of the proposals, in which a row only says whether its proposal passes.
        masses = [site.masses for site in self.sites]
        plain = order_of(masses, self.proposing, proposals, piece_rows, self.dtype)
        sieve = self.sieve(proposals, [each.domain for each in masses])
        marking = replace(
            plain,
            stretches=self.stretches(proposals),
            filler=partial(sieve.mark, self.dtype),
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
        return Thinning(proposals, piece_rows, pieces, narrowed)

    def enough(self, seed: int, n: int) -> Thinning:
        """Make ever larger trials, and return one in which at least `n` proposals pass."""
        # A small draw is done with the first, if an eighth of its proposals pass.
        size = min(max(8 * n, _LEAST_FIRST), _MOST_FIRST)
        number = tried = passed = 0
        while True:
            trial = self.trial(SampleOptions(n=size), seed, number)
            # The size of the first is a guess, so it may have a large surplus. Leaving that out at
            # random would undo the evenness of quasi-random points.
            too_uneven = self.proposing.quasi and number == 0 and trial.passed > n
            if trial.passed >= n and not too_uneven:
                return trial
            if number == 0 and (fitter := self.fit_for(trial)) is not self:
                return fitter.enough(seed, n)
            tried += size
            passed += trial.passed
            if passed < min(TELLING, n) and size < _MOST_FOR_ESTIMATE:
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
        require_feasible(n / rate, rate)
        # The margin is in standard errors: of the rate, and of the count to come. It grows with
        # each trial that fell short, and is small for quasi-random points, which a surplus harms.
        error = math.sqrt((1 - rate) * (1 / passed + 1 / n))
        margin = number / 2 + (1 if self.proposing.quasi else 3)
        return math.ceil(n / rate * (1 + error * margin))

    # ---- The rows of the proposals ----

    def stretches(self, proposals: Plan) -> np.ndarray:
        """Return a `PIECE_STRETCH` for each share, of which every proposal has a row."""
        own = self.proposing.stretches(proposals)
        stretches = np.zeros(len(own), PIECE_STRETCH)
        for name in own.dtype.names or ():
            stretches[name] = own[name]
        stretches["tries"] = own["count"]
        stretches["floor"] = self.floors[own["chunk"]]
        stretches["ceiling"] = self.ceilings[own["chunk"]]
        return stretches

    def sieve(self, proposals: Plan, domains: Sequence[Domain]) -> Sieve:
        propose = self.proposing.drawer(proposals, domains)
        return Sieve(propose, self.masks, len(domains[0].dims), self.name, self.narrowing)

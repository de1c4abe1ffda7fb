"""The trials of a thinned draw: where points are proposed, and how many it takes.

Each chunk is proposed from in proportion to its mass times the most that the mask is there, and a
proposal passes with the mask's value over that most. If few pass, or many would be tested against a
region, the chunks are *narrowed*: to the parts in which the mask may keep a point, and with strata
of their own for those in which it keeps all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
from ...runtime.rows import Blocks
from ...runtime.sinks import sink_all_blocks
from ..masses import Weights, relative_masses
from ..orders import order_of
from ..plan import PIECE, Plan, Thinning, piece_starts
from ..streams import Purpose, stream_key
from .direct import Direct
from .narrowing import BORDER, STRATA, Guide, Narrowing, guides_of
from .random import Random
from .sieve import PIECE_STRETCH, Counted, Sieve, all_pass, counts_of_blocks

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
#: They are also narrowed if each one on a region's border would have so many proposals to test;
_MANY_TESTS = 2**16
#: or more in proportion, if it has more values than this.
_MANY_VALUES = 2**18
#: In a trial, a whole piece has so many rows; see `Proposer._count`.
_ROWS_OF_A_PIECE = 64
#: The trials with narrowed chunks are numbered from these, so that their seeds are their own.
_FIRST_THOROUGH = 2**16
_FIRST_FOR_A_COUNT = 2**17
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
    #: The number of points that the `narrowing` was made for; see `narrowed`.
    narrowed_for: int | None = None
    #: If it is narrowed: the one that it was made from.
    whole: "Proposer | None" = None
    #: What `narrowed` has returned, which the rows and the next round of a stream ask for again.
    _made: dict[int, "Proposer"] = field(default_factory=dict, init=False)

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
        return replace(self.whole or self, proposing=Random())

    def for_count(self, n: int) -> "Proposer":
        """Return the one for `n` points: with narrowed chunks, if that spares many tests."""
        proposed = self.weights.relative
        on_border = proposed[self._is_cut & (proposed > 0)]
        if not len(on_border) or not any(mask.is_region for mask in self.masks):
            return self
        tests = n * math.fsum(on_border) / math.fsum(proposed)
        values = max(site.part.domain.size / site.part.domain.count for site in self.sites)
        repaying = _MANY_TESTS * max(values / _MANY_VALUES, 1) * len(on_border)
        return self.narrowed(n) if tests >= repaying else self

    @cached_property
    def _for_many(self) -> "Proposer":
        """The one to make a large trial, as a small one shows."""
        return self.fit_for(self.at_random.trial(SampleOptions(n=_LEAST_FIRST), 0, 0))

    def for_one_trial(self, intensity: float) -> "Proposer":
        """Return the one for an intensity: with narrowed chunks, if that saves much work."""
        if intensity * self.weights.total() <= _MOST_FIRST:
            return self
        # Only once few proposals are lost does their number tell that of the points.
        rough = self._for_many
        fine = self.for_count(int(min(intensity * rough.weights.total(), MAX_COUNT)))
        # The fine one may leave so much that its lost proposals outweigh the tests that it spares.
        is_better = fine is not self and fine.weights.total() <= 2 * rough.weights.total()
        return fine if is_better else rough

    def mass_kept(self, trial: Thinning) -> Weights:
        """Return masses that add up to that of density × mask, as a trial estimates it."""
        proposed, log_unit = self.as_in(trial).weights
        return Weights(proposed * (trial.passed / trial.proposals.n), log_unit)

    def for_estimates(self) -> "Proposer":
        """Return one with the same masks that draws independent float64 points."""
        return replace(self, proposing=Random(), dtype="float64", name=new_name("masks"))

    # ---- Where the proposals come from ----

    @property
    def _is_cut(self) -> np.ndarray:
        """Which chunks have proposals that may fail."""
        return self.floors < self.ceilings

    @cached_property
    def _guides(self) -> list[Guide | None]:
        return guides_of(self.masks, [site.part for site in self.sites])

    def narrowed(self, n: int) -> "Proposer":
        """Return the same with narrowed chunks, if they can be.

        They are cut as finely as `n` points repay; or with 0, thoroughly, until most points pass.
        """
        if self.whole is not None:
            return self.whole.narrowed(n)
        if not any(self._guides):
            return self
        if n not in self._made:
            cut = np.flatnonzero(self._is_cut)
            points = None
            if n and self.proposing.keeps_cells_whole:
                points = np.zeros(len(cut))
            elif n:
                proposed = self.weights.relative
                points = n * (proposed[cut] / math.fsum(proposed))
            narrowing = Narrowing(self._guides, self.dtype == "float32", cut, points)
            self._made[n] = replace(self, narrowing=narrowing, narrowed_for=n, whole=self)
        return self._made[n]

    def as_in(self, trial: Thinning) -> "Proposer":
        """Return the one that has made a trial."""
        return self if trial.narrowed_for is None else self.narrowed(trial.narrowed_for)

    def fit_for(self, trial: Thinning) -> "Proposer":
        """Return the one that should go on after a trial."""
        is_low = trial.passed < _LOW_RATE * trial.proposals.n
        return self.narrowed(0) if is_low else self

    @cached_property
    def weights(self) -> Weights:
        """The mass of each chunk's proposals; if they are narrowed, of each of its strata."""
        masses = [site.masses for site in self.sites]
        # The masses of the other chunks may not be known, so they must not decide the unit.
        relative, log_unit = relative_masses(masses, among=self.ceilings > 0)
        proposed = relative * self.ceilings
        if self.narrowing is not None:
            shares = self.narrowing.shares([site.part for site in self.sites], masses)
            proposed = (proposed[:, None] * shares).ravel()
        if not proposed.any() and any(len(each.occupied) for each in masses):
            raise InputError(
                "keep is nowhere above 0 where the density has mass, so no point can be drawn. "
                "Check that both have the same coordinates."
            )
        return Weights(proposed, log_unit)

    def _propose(self, options: SampleOptions) -> Plan:
        plan = self.proposing.propose(self.weights, options)
        if self.narrowing is None:
            return plan
        # The allocation has taken each stratum for a chunk. It may have strata of its own.
        shares = plan.shares.copy()
        shares["chunk"], ours = np.divmod(plan.shares["chunk"], STRATA)
        shares["stratum"] = plan.shares["stratum"] * STRATA + ours
        return Plan(plan.seed, shares)

    # ---- Trials ----

    def trial(self, options: SampleOptions, seed: int, number: int) -> Thinning:
        """Propose the points of some options, and count on the workers how many pass."""
        if self.narrowing is not None:
            number += _FIRST_FOR_A_COUNT if self.narrowed_for else _FIRST_THOROUGH
        own_seed = int(stream_key(seed, Purpose.PROPOSALS, number)) >> 11  # 53 bits, for JSON.
        proposals = self._propose(replace(options, seed=own_seed))
        piece_rows = _piece_rows(proposals.n)
        stretches = self.stretches(proposals, piece_rows)

        pieces = np.zeros(len(stretches), PIECE)
        pieces["passed"] = stretches["tries"]
        tested = ~all_pass(stretches)
        if tested.any():
            pieces["passed"][tested] = self._count(proposals, stretches[tested], piece_rows)
        pieces["kept"] = pieces["passed"]
        return Thinning(proposals, piece_rows, pieces, self.narrowed_for)

    def _count(self, proposals: Plan, stretches: np.ndarray, piece_rows: int) -> np.ndarray:
        """Return how many proposals pass in each of some pieces.

        The runtime makes rows, and shares them out evenly. So a piece gets rows in proportion to
        its proposals, of which the first holds its count.
        """
        stretches["count"] = np.ceil(stretches["tries"] * (_ROWS_OF_A_PIECE / piece_rows))
        starts = np.append(0, np.cumsum(stretches["count"]))
        stretches["row"] = starts[:-1]
        masses = [site.masses for site in self.sites]
        sieve = self.sieve(proposals, [each.domain for each in masses])
        counting = replace(
            order_of(masses, self.proposing, proposals, piece_rows, self.dtype),
            stretches=stretches,
            blocks=Blocks(int(starts[-1]), _ROWS_OF_A_PIECE),
            filler=partial(sieve.count, self.dtype),
            k=1,
            dtypes=["uint32"],
            needs=self.needs,
        )

        passed = np.zeros(len(stretches), np.uint32)
        with stage("keep", int(stretches["tries"].sum()), "proposals") as advance:

            def take(counted: Counted) -> None:
                first = counted.first_block * _ROWS_OF_A_PIECE
                own = slice(*starts.searchsorted([first, first + len(counted.rows)]))
                passed[own] = counted.rows[starts[own] - first]
                advance(int(stretches["tries"][own].sum()))

            sink_all_blocks(counting, counts_of_blocks, take)
        return passed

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

    def stretches(self, proposals: Plan, piece_rows: int) -> np.ndarray:
        """Return a `PIECE_STRETCH` for each piece. Its `row` and `count` are yet to be set."""
        starts = piece_starts(proposals, piece_rows)
        share_of_piece = proposals.starts.searchsorted(starts[:-1], "right") - 1
        own = self.proposing.stretches(proposals)[share_of_piece]
        stretches = np.zeros(len(own), PIECE_STRETCH)
        for name in own.dtype.names or ():
            stretches[name] = own[name]
        stretches["first_proposal"] = starts[:-1]
        stretches["tries"] = np.diff(starts)
        stretches["floor"] = self.floors[own["chunk"]]
        stretches["ceiling"] = self.ceilings[own["chunk"]]
        if self.narrowing is not None:
            stretches["floor"][own["stratum"] % STRATA != BORDER] = 1
        return stretches

    def sieve(self, proposals: Plan, domains: Sequence[Domain]) -> Sieve:
        propose = self.proposing.drawer(proposals, domains)
        return Sieve(propose, self.masks, len(domains[0].dims), self.name, self.narrowing)

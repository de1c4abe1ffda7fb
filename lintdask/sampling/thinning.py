"""Planning a thinned draw: how many proposals there are, and how many of each piece are kept.

Each chunk is proposed from in proportion to its mass times the most that the mask is there, and a
proposal passes with the mask's value over that most. Those that pass are independent draws from
density × mask, however many they are. So a trial that falls short only shows how many the next one
needs, and of one that suffices, any n that are chosen without regard to their places will do.
"""

import itertools
import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..options.parsing import MAX_COUNT
from ..options.records import SampleOptions
from ..progress import stage
from ..runtime.batches import store_blocks
from ..runtime.blocks import Draw
from .masses import Masses, relative_masses
from .plan import PIECE, Plan, Thinning, block_rows_for, chosen_seed, make_plan, poisson_mean
from .stages import Rows, Stages
from .streams import Purpose, generator, stream_key

#: The least and the most proposals in a first trial; and the most in one that only estimates.
_FIRST_TRIAL, _LAST_ESTIMATE = (2**14, 2**19), 2**24
#: So many must pass before their rate is believed.
_TELLING = 64
#: A draw is refused that needs more proposals than this, of which less than this share pass.
_MOST_PROPOSALS, _LEAST_RATE = 10**9, 1e-3
_NARROWER = (
    "Select the part of the grid where keep is above zero, with sel (--sel), or pass smaller "
    "chunks (--chunks)."
)


def _count_passed(
    cuts: np.ndarray,
    block_rows: int,
    blocks: range,
    make: Callable[..., Generator[Rows, None, None]],
    *args: Any,
) -> tuple[int, list[int]]:
    """On a worker: return the first piece of some blocks, and how many pass in each of theirs.

    `cuts` are the first proposals of the shares, and then the number of proposals.
    """
    passed = list[int]()
    with closing(make(0, *args)) as coming:
        for block, (marks,) in zip(blocks, coming):
            first = block * block_rows
            own = cuts[cuts.searchsorted(first, "right") : cuts.searchsorted(first + len(marks))]
            passed += map(np.count_nonzero, np.split(marks, own - first))
    return blocks.start * block_rows, passed


def _share_out(rng: np.random.Generator, count: int, sizes: np.ndarray) -> np.ndarray:
    """Choose `count` items uniformly from groups of these `sizes`; return how many from each.

    NumPy's hypergeometric numbers stop at a thousand million items. Choosing each item with one
    chance is uniform too, whatever number it gives, and the next round makes up the difference.
    """
    chosen = np.zeros(len(sizes), np.int64)
    while short := count - int(chosen.sum()):
        among = sizes - chosen if short > 0 else chosen
        chosen += np.sign(short) * rng.binomial(among, abs(short) / among.sum())
    return chosen


def _require_feasible(proposals: float, rate: float) -> None:
    if proposals > MAX_COUNT / 2 or (proposals > _MOST_PROPOSALS and rate < _LEAST_RATE):
        raise InputError(
            f"the acceptance of keep is about {rate:.1e}, so the draw would need about "
            f"{proposals:.0e} proposed points. {_NARROWER}"
        )


class Thinner:
    """Plans the thinned draws from some densities."""

    def __init__(self, all_masses: Sequence[Masses], stages: Stages, limits: np.ndarray) -> None:
        self._masses, self._stages, self._limits = all_masses, replace(stages, columns=None), limits
        self._k = len(all_masses[0].domain.dims)
        masses, self.log_unit = relative_masses(all_masses)
        #: The mass of each chunk's proposals, in units of exp(log_unit).
        self.masses = masses * limits[:, 1]
        if masses.any() and not self.masses.any():
            raise InputError(
                "keep is nowhere above 0 where the density has mass, so no point can be drawn. "
                "Check that both have the same coordinates."
            )

    def _trial(self, options: SampleOptions, seed: int, number: int) -> Thinning:
        own = int(stream_key(seed, Purpose.PROPOSALS, number)) >> 11
        given = replace(options, seed=own, shuffle=False)
        plan = make_plan(given, self._k, self.masses, self.log_unit)
        # The pieces decide the bytes, so their length follows from the proposals alone.
        plan = replace(plan, block_rows=2 ** min(max(plan.n.bit_length() - 20, 18), 21))
        cuts = Thinning.cuts(plan)
        pieces = np.zeros(len(cuts) - 1, PIECE)
        with stage("keep", plan.n, "proposals") as advance:

            def take(found: tuple[int, list[int]]) -> None:
                first = int(cuts.searchsorted(found[0]))
                pieces["passed"][first : first + len(found[1])] = found[1]
                advance(int(cuts[first + len(found[1])] - cuts[first]))

            draw = Draw(self._masses, plan, self._stages, self._limits)
            count = partial(_count_passed, plan.starts, plan.block_rows)
            store_blocks(draw, np.arange(plan.blocks), count, take)
        pieces["kept"] = pieces["passed"]
        return Thinning(plan, pieces)

    def _enough(self, options: SampleOptions, seed: int, n: int) -> Thinning:
        """Return a trial in which at least `n` proposals pass."""
        size, tried, passed = min(max(8 * n, _FIRST_TRIAL[0]), _FIRST_TRIAL[1]), 0, 0
        for number in itertools.count():
            trial = self._trial(replace(options, n=size), seed, number)
            own = int(trial.pieces["passed"].sum())
            tried, passed = tried + size, passed + own
            # Leaving many quasi-random points out at random would undo their evenness.
            if own >= n and not (options.qmc and number == 0 and own > n):
                return trial
            if passed < min(_TELLING, n) and size < _LAST_ESTIMATE:
                size = min(16 * size, _LAST_ESTIMATE)
                continue
            if not passed:
                raise InputError(
                    f"keep passed none of {tried:,} proposed points, so it is nowhere above 0 "
                    f"where the density has mass, or its acceptance is below {3 / tried:.0e}. "
                    f"{_NARROWER}"
                )
            rate = passed / tried
            _require_feasible(n / rate, rate)
            error = math.sqrt((1 - rate) * (1 / passed + 1 / n))
            size = math.ceil(n / rate * (1 + error * (number / 2 + (1 if options.qmc else 3))))
        raise AssertionError

    def plan(self, options: SampleOptions) -> Plan:
        seed = chosen_seed(options)
        if not options.n:
            if (expected := self._expected_proposals(options)) > _MOST_PROPOSALS:
                _require_feasible(expected, self._acceptance(options))
            trial = self._trial(options, seed, 0)
            if trial.proposals.n and not trial.pieces["passed"].any():
                self._enough(SampleOptions(n=1, dtype=options.dtype), seed, 1)  # It may refuse.
        else:
            trial = self._enough(options, seed, options.n)
            passed = trial.pieces["passed"].astype(np.int64)
            trial.pieces["kept"] = _share_out(generator(seed, Purpose.SURPLUS), options.n, passed)
        n = int(trial.pieces["kept"].sum())
        return trial.plan(seed, options.shuffle, block_rows_for(options, n, self._k))

    def _expected_proposals(self, options: SampleOptions) -> float:
        return poisson_mean(options.intensity or 0.0, math.fsum(self.masses), self.log_unit)

    def _acceptance(self, options: SampleOptions) -> float:
        trial = self._enough(SampleOptions(n=1, dtype=options.dtype), 0, _TELLING)
        return float(trial.pieces["passed"].sum()) / trial.proposals.n

    def expected_count(self, options: SampleOptions) -> float:
        """Return an estimate of the number of points that an intensity gives."""
        proposals = self._expected_proposals(options)
        return proposals and proposals * self._acceptance(options)

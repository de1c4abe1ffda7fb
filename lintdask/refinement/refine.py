"""Halving and probing in turn, until the boxes are close enough to the function."""

from typing import NamedTuple

import numpy as np

from ..kernels.elementary import exp_below
from ..progress import log
from . import poles
from .climbs import joined
from .evaluator import Evaluator
from .floor import add_floor
from .halving import halve_until, least_round, log_even_share, outstanding, settle
from .partition import Partition
from .probes import Verdict, probe
from .search import landmarks, search_again

#: The errors that edges show are brought down to this share of the mass before the first probes,
#: and by at most `_STRIDE` between probes: what those find is cheap to mend while boxes are few.
_FIRST_TARGET = 0.4
_STRIDE = 4.0
_FEWEST_PROBES = 2**11
_MOST_PROBES = 2**16
#: By the number of dimensions.
_FEWEST_SCOUTS = (2**13, 2**15, 2**15, 2**16, 2**17, 2**17)
#: The floor's mass, as a share of the error.
_FLOOR = 1 / 32
#: The further evaluations for a function without a finite integral, for which none would do.
_FOR_NOTHING = 2**17


class Refined(NamedTuple):
    """Boxes in the function's own coordinates, and their estimated distance from it."""

    #: (m, k), (m, k) and (m, 2^k).
    mins: np.ndarray
    maxs: np.ndarray
    corners: np.ndarray
    error: float


class _Budget(NamedTuple):
    """The evaluations that are kept from halving, for each of the later steps."""

    scouts: int
    search: int
    poles: int

    def reserve(self, count: int) -> int:
        """Return what it takes to probe with a `count`, then to audit, and to examine poles."""
        return 4 * count + self.scouts + self.search + self.poles


def _budget(function: Evaluator) -> _Budget:
    return _Budget(
        scouts=min(function.most // 32, 2**17),
        search=min(function.most // 16, 2**17),
        poles=poles.allowance(function),
    )


def _probe_count(function: Evaluator, distance: float) -> int:
    """Return the `count` with which `probe` can measure a `distance`, within the budget."""
    wanted = int(np.clip(20 / distance, _FEWEST_PROBES, _MOST_PROBES))
    # Probing takes up to twice its count of evaluations, and so does the audit after it.
    affordable = min(function.most // 32, function.left // 4)
    return max(min(wanted, affordable), 1)


def _audit(
    partition: Partition,
    function: Evaluator,
    target: float,
    tolerance: float,
    rng: np.random.Generator,
) -> Verdict:
    """Test boxes that seem finished, with evaluations that neither built nor chose them.

    What these find is followed up, and the mass that this adds counts as a leak.
    """
    budget = _budget(function)
    count = _probe_count(function, tolerance)
    before = partition.scores()
    # A function that took many evaluations has many places to hide mass.
    wanted = max(_FEWEST_SCOUTS[function.k - 1], function.count // 16)
    scouts = min(wanted, budget.scouts, function.left // 4)
    verdict = probe(partition, function, count, rng, scouts)
    least = log_even_share(before, target)
    affordable = min(budget.search, function.left - budget.poles)
    search_again(function, partition, verdict.surprises, least, max(affordable, 0), rng)

    settle(partition, target, function, budget.reserve(count))
    after = partition.scores()
    if not before.mass.any():
        return verdict
    # Mass that went counts as well: the probes measured the boxes as they were before.
    found = 1 - float(exp_below(np.array(-abs(after.log_mass - before.log_mass)), 0.0))
    # Neither of these shows in probes: a mode that is known but not resolved, and a pole's core.
    unresolved = float(after.doubt[outstanding(partition, after, target)].sum())
    unresolved += float(after.error[~partition.can_halve].sum())
    return verdict._replace(leak=max(verdict.leak, found, unresolved))


def _approach(
    partition: Partition, function: Evaluator, tolerance: float, rng: np.random.Generator
) -> tuple[float, bool]:
    """Bring the boxes within `tolerance`, or as close as can be.

    Return their error, and whether the evaluations ran out.
    """

    def passes(verdict: Verdict) -> bool:
        return verdict.bound <= tolerance and verdict.leak <= tolerance / 4

    # What halving is to bring the boxes' errors down to, and what the probes should then find.
    target = _FIRST_TARGET
    expected = _FIRST_TARGET
    while True:
        count = _probe_count(function, max(tolerance, expected))
        reserve = _budget(function).reserve(count)
        reached = halve_until(partition, target, function, reserve)
        spent = function.left < reserve + least_round(partition)
        if spent or not reached:
            return _audit(partition, function, target, tolerance, rng).error, spent

        verdict = probe(partition, function, count, rng)
        if passes(verdict):
            verdict = _audit(partition, function, target, tolerance, rng)
            if passes(verdict):
                return verdict.error, False

        # What the probes found is mended at the same target, if that gives enough to do.
        expected = verdict.bound
        known_error = float(partition.scores().error.sum())
        if known_error < 1.25 * target:
            # The distance is taken to fall in proportion to the boxes' errors.
            factor = float(np.clip(0.85 * tolerance / verdict.bound, 1 / _STRIDE, 0.9))
            if known_error > 0:
                target = min(known_error, target)
            target *= factor
            expected *= factor


def _warn_of_pole(function: Evaluator, pole: np.ndarray) -> None:
    log.warning(
        "Refining %s found no finite integral: it rises too steeply towards %s. The boxes hold an "
        "arbitrary part of its mass. Move the bounds off that place, or soften the function there.",
        function.label,
        function.place(pole),
    )


def _warn_of_error(function: Evaluator, spent: bool, error: float, tolerance: float) -> None:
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
    peaks, others = landmarks(function, hints, rng)
    pole = poles.among_peaks(function, peaks, rng)
    partition = Partition(function, rng)
    partition.confront(*joined(peaks, others), keep_all=True)

    with function.limited_to(function.left if pole is None else function.count + _FOR_NOTHING):
        error, spent = _approach(partition, function, tolerance / (1 + _FLOOR), rng)
    if pole is None:
        pole = poles.among_boxes(function, partition, peaks, rng)
    floor = _FLOOR * float(np.clip(error, 1e-12, 1.0))
    add_floor(partition, floor, function.logarithmic)
    error = min(error + floor, 1.0)

    if pole is not None:
        error = 1.0
        _warn_of_pole(function, pole)
    elif error > tolerance:
        _warn_of_error(function, spent, error, tolerance)
    return Refined(*partition.boxes(), error)

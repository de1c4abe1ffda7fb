"""Halving and probing in turn, until the boxes are close enough to the function."""

from typing import NamedTuple

import numpy as np

from ..progress import log
from .evaluator import Evaluator
from .partition import Mesh
from .probes import probe
from .search import landmarks

#: The errors that edges show are brought down to this share of the mass before the first probes,
#: and by at most this factor between probes: what those find is cheap to mend while boxes are few.
_FIRST_TARGET, _STRIDE = 0.4, 4.0
_FEWEST_PROBES, _MOST_PROBES = 2**11, 2**16


class Refined(NamedTuple):
    mins: np.ndarray
    maxs: np.ndarray
    corners: np.ndarray
    error: float


def _halve_until(mesh: Mesh, target: float, function: Evaluator, reserve: int) -> bool:
    """Halve the worst boxes, a round at a time. Return whether their errors reached `target`."""
    while (excess := (scores := mesh.scores()).error.sum() - target) > 0:
        can_halve = mesh.tree.worst[: mesh.count] >= 0
        boxes = np.flatnonzero((scores.error > target / mesh.count) & can_halve)
        room, wanted = (function.left - reserve) // mesh.cost, excess + 0.05 * target
        if (
            not len(boxes)
            or room < max(mesh.count // 256, 1)
            or scores.error[~can_halve].sum() > target
        ):
            return False
        if len(boxes) > room or scores.gain[boxes].sum() > wanted:
            boxes = boxes[np.argsort(-scores.gain[boxes], kind="stable")]
            boxes = np.sort(
                boxes[: min(np.cumsum(scores.gain[boxes]).searchsorted(wanted) + 1, room)]
            )
        mesh.halve(boxes)
    return True


def _warn(function: Evaluator, spent: bool, error: float, tolerance: float) -> None:
    cause, advice = (
        (f"after {function.count:,} evaluations", "Raise max_evaluations, or the tolerance.")
        if spent
        else ("at boxes too small to halve", "Check that it has a finite integral.")
    )
    log.warning(
        "Refining %s ended %s, with an estimated error of %.2g where the tolerance is %g. %s",
        function.label,
        cause,
        error,
        tolerance,
        advice,
    )


def refine(function: Evaluator, tolerance: float, hints: np.ndarray) -> Refined:
    """`hints` are (m, k) places in the unit cube. The same function gives the same boxes."""
    rng = np.random.default_rng(0)
    known, mesh, target = landmarks(function, hints, rng), Mesh(function, rng), _FIRST_TARGET
    mesh.confront(*known, keep_all=True)
    expected = target
    while True:
        count = int(np.clip(20 / max(tolerance, expected), _FEWEST_PROBES, _MOST_PROBES))
        count = max(min(count, function.most // 32, function.left // 2), 1)
        reached = _halve_until(mesh, target, function, reserve=4 * count)
        scores = mesh.scores()
        distance, spread, leak = probe(mesh, scores, function, count, rng)
        error, bound = distance + spread + leak, distance + 2 * spread + leak
        if not reached:  # A mode that is known but not resolved would escape the probes.
            error = max(error, float(scores.doubt.sum()))
        if reached and bound <= tolerance and leak <= tolerance / 4 and expected <= tolerance:
            break
        if not reached or function.left < 4 * count:
            if error > tolerance:
                spent = function.left < 4 * count + mesh.cost * (mesh.count // 256 + 1)
                _warn(function, spent, min(error, 1.0), tolerance)
            break
        expected = bound
        # What the probes found is mended at the same target, if that gives enough to do.
        known_error = float(mesh.scores().error.sum())
        if known_error < 1.25 * target and (bound > tolerance or leak > tolerance / 4):
            factor = float(np.clip(0.85 * tolerance / (bound or 1.0), 1 / _STRIDE, 0.9))
            target, expected = factor * (min(known_error, target) or target), factor * bound
    return Refined(*mesh.boxes(), min(error, 1.0))

"""From the arguments of `Boxes.from_function` to a density."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.boxes.domain import BoxSet
from ..errors import InputError, InputTypeError
from ..fields.at_points import checked_points
from ..ground.functions import UserFunction
from ..ground.values import Rules
from ..options.convert import as_pair, is_flat
from ..options.parsing import real_number, whole_number
from ..options.records import GridOptions
from ..sampling.density import Density
from ..sources.assembly.box_set import box_names, box_quantity
from ..sources.opening import boxes_density
from .evaluator import Evaluator
from .refine import refine
from .stencils import stencil

MAX_DIMENSIONS = 6


def _checked_bounds(bounds: Any) -> np.ndarray:
    """Return the ends (k, 2) of the axes, from a list or a dict of pairs, or from one pair."""
    pairs = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    if is_flat(pairs):
        pairs = [pairs]
    if not hasattr(pairs, "__len__"):
        raise InputTypeError(f"bounds is {bounds!r}, but must hold a (low, high) for each axis.")
    if not 1 <= len(pairs) <= MAX_DIMENSIONS:
        raise InputError(
            f"bounds has {len(pairs)} axes, but refinement takes 1 to {MAX_DIMENSIONS}. Give one "
            "(low, high) for each axis."
        )

    ends = np.array([as_pair(f"entry {d} of bounds", pair) for d, pair in enumerate(pairs)])
    falling = ends[:, 0] > ends[:, 1]
    if falling.any():
        d = falling.argmax()
        raise InputError(f"entry {d} of bounds is {ends[d].tolist()}. Give the low end first.")
    return ends


def _checked_tolerance(given: object) -> float:
    tolerance = real_number("tolerance", given)
    if not 0 < tolerance < 1:
        raise InputError(
            f"tolerance is {tolerance:g}, but must lie between 0 and 1: it is the share of the "
            "points that may be in the wrong place."
        )
    return tolerance


def _checked_evaluations(given: object, k: int) -> int:
    """Return `max_evaluations`, which must be enough for the stencils of eight boxes."""
    fewest = 8 * len(stencil(k))
    # The places that have been evaluated are numbered in 32 bits.
    return whole_number("max_evaluations", given, fewest, 2**32 - 1)


def _unit_hints(hints: Any, bounds: np.ndarray, most: int) -> np.ndarray:
    """Return the checked `hints` as (m, k) places in the unit cube, which stands for `bounds`."""
    k = len(bounds)
    if hints is None or (hasattr(hints, "__len__") and not len(hints)):
        return np.empty((0, k))
    # A flat list is one point; or, with one axis, any number of them.
    if is_flat(hints) and (k == 1 or len(hints) == k):
        hints = np.reshape(hints, (-1, k))
    points = np.asarray(checked_points(hints, k, "hints"), np.float64)

    low, high = bounds.T
    inside = ((points >= low) & (points <= high)).all(axis=1)
    if not inside.all():
        row = inside.argmin()
        raise InputError(
            f"hint {row}, {points[row].tolist()}, lies outside the bounds {bounds.tolist()}. "
            "Leave it out, or widen them."
        )
    if len(points) > most // 8:
        raise InputError(
            f"there are {len(points):,} hints, but max_evaluations allows {most // 8:,}. Give "
            "fewer, or raise it."
        )
    return (points - low) / (high - low)


def refined_density(
    pdf: Callable[[np.ndarray], object],
    bounds: object,
    tolerance: object,
    max_evaluations: object,
    hints: object,
    options: GridOptions,
) -> Density[BoxSet]:
    """Check the arguments of `Boxes.from_function`, refine `pdf`, and return its boxes."""
    function = UserFunction(pdf)
    ends = _checked_bounds(bounds)
    k = len(ends)
    if isinstance(bounds, Mapping) and options.dims is None:
        options = replace(options, dims=list(bounds))
    tolerance = _checked_tolerance(tolerance)
    most = _checked_evaluations(max_evaluations, k)
    unit_hints = _unit_hints(hints, ends, most)
    rules = Rules(quantity=box_quantity(options))

    evaluator = Evaluator(function, ends, box_names(options, k), rules, most)
    mins, maxs, corners, error = refine(evaluator, tolerance, unit_hints)

    density = boxes_density(mins, maxs, corners, options)
    density.domain.inputs[0][0].label = f"the boxes of {function.label}"
    density.refinement = {"error": error, "evaluations": evaluator.count}
    return density

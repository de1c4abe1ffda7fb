"""From the arguments of `Boxes.from_function` to a density."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..domains.boxes.domain import BoxSet
from ..errors import InputError, InputTypeError
from ..fields.at_points import checked_points
from ..ground.values import Rules
from ..options.convert import as_pair, is_flat
from ..options.parsing import real_number, whole_number
from ..options.records import GridOptions
from ..sampling.density import Density
from ..sources.assembly.box_set import box_names, box_quantity
from ..sources.formats.function import UserFunction
from ..sources.opening import boxes_density
from .evaluator import Evaluator
from .partition import stencil
from .refine import refine

MAX_DIMENSIONS = 6


def _checked_bounds(bounds: Any) -> np.ndarray:
    pairs = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    pairs = [pairs] if is_flat(pairs) else pairs
    if not hasattr(pairs, "__len__"):
        raise InputTypeError(f"bounds is {bounds!r}, but must hold a (low, high) for each axis.")
    if not 1 <= len(pairs) <= MAX_DIMENSIONS:
        raise InputError(
            f"bounds has {len(pairs)} axes, but refinement takes 1 to {MAX_DIMENSIONS}. Give one "
            "(low, high) for each axis."
        )
    ends = np.array([as_pair(f"entry {d} of bounds", pair) for d, pair in enumerate(pairs)])
    for d in np.flatnonzero(ends[:, 0] > ends[:, 1]):
        raise InputError(f"entry {d} of bounds is {ends[d].tolist()}. Give the low end first.")
    return ends


def _unit_hints(hints: Any, bounds: np.ndarray, most: int) -> np.ndarray:
    k, (low, high) = len(bounds), bounds.T
    if hints is None or (hasattr(hints, "__len__") and not len(hints)):
        return np.empty((0, k))
    if is_flat(hints) and (k == 1 or len(hints) == k):
        hints = np.reshape(hints, (-1, k))
    points = np.asarray(checked_points(hints, k, "hints"), np.float64)
    for row in np.flatnonzero(~((points >= low) & (points <= high)).all(axis=1)):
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
    function, ends = UserFunction(pdf), _checked_bounds(bounds)
    if isinstance(bounds, Mapping) and options.dims is None:
        options = replace(options, dims=list(bounds))
    if not 0 < (tolerance := real_number("tolerance", tolerance)) < 1:
        raise InputError(
            f"tolerance is {tolerance:g}, but must lie between 0 and 1: it is the share of the "
            "points that may be in the wrong place."
        )
    most = whole_number("max_evaluations", max_evaluations, 8 * len(stencil(len(ends))), 2**32 - 1)
    unit, rules = _unit_hints(hints, ends, most), Rules(quantity=box_quantity(options))
    evaluator = Evaluator(function, ends, box_names(options, len(ends)), rules, most)
    mins, maxs, corners, error = refine(evaluator, tolerance, unit)
    density = boxes_density(mins, maxs, corners, options)
    density.domain.inputs[0][0].label = f"the boxes of {function.label}"
    density.refinement = {"error": error, "evaluations": evaluator.count}
    return density

"""The period of an axis that is only said to be periodic."""

import copy

import numpy as np

from ...errors import InputError
from ..description import AxisMetadata
from .circles import jumps
from .stored_axis import StoredAxis


def _even_span(name: str, positions: np.ndarray, precision: np.dtype) -> tuple[float, float]:
    """Return the distance from the first position to the last, without and with one more step.

    The steps must be even, but for rounding.
    """
    steps = np.diff(positions)
    span = abs(float(positions[-1] - positions[0]))
    rounding = 4 * np.finfo(precision).eps * np.abs(positions).max()
    slack = 1e-6 * span / len(steps) + rounding
    if not np.ptp(steps) <= slack:  # Written so that NaN fails too.
        raise InputError(
            f"the period of {name} does not follow from its coordinates, whose steps vary from "
            f'{steps.min():.8g} to {steps.max():.8g}. Give it, as in periodic={{"{name}": 360}} '
            f"(--periodic {name}=360)."
        )
    return span, span * len(positions) / len(steps)


def _without_jumps(axis: StoredAxis) -> np.ndarray:
    """Return the positions, moved by whole turns if that makes them run one way."""
    turns = jumps(axis.positions, axis.turn) if axis.turn else None
    if turns is None:
        return axis.positions
    return axis.positions + turns * axis.turn


def implied_period(
    meta: AxisMetadata, size: int, coords: object, extent: tuple[float, float] | None
) -> float:
    """Return an axis's period: the length of its extent, of its cells, or of `size` even steps."""
    if extent is not None:
        return abs(extent[1] - extent[0])
    # A copy, since a `StoredAxis` changes its metadata.
    axis = StoredAxis(copy.copy(meta), size, coords, None)
    if axis.bounds is not None:
        lengths = [float(np.abs(np.diff(axis.bounds)).sum())]
    elif size < 2:
        return 0.0
    else:
        lengths = list(_even_span(meta.name, _without_jumps(axis), axis.precision))
    # A longitude may repeat its first value, and single precision does not give quite 360.
    once_around = any(abs(length - axis.turn) <= 1e-6 * axis.turn for length in lengths)
    return axis.turn if once_around else lengths[-1]

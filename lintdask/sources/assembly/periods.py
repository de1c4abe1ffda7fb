"""The period of an axis that is only said to be periodic."""

import copy

import numpy as np

from ...errors import InputError
from ..description import AxisMetadata
from .circles import jumps
from .stored_axis import StoredAxis


def _even_span(name: str, positions: np.ndarray, precision: np.dtype) -> tuple[float, float]:
    """Return the distance from the first position to the last, and that with one more step."""
    steps, span = np.diff(positions), abs(float(positions[-1] - positions[0]))
    slack = 1e-6 * span / len(steps) + 4 * np.finfo(precision).eps * np.abs(positions).max()
    if not np.ptp(steps) <= slack:
        raise InputError(
            f"the period of {name} does not follow from its coordinates, whose steps vary from "
            f'{steps.min():.8g} to {steps.max():.8g}. Give it, as in periodic={{"{name}": 360}} '
            f"(--periodic {name}=360)."
        )
    return span, span * len(positions) / len(steps)


def implied_period(
    meta: AxisMetadata, size: int, coords: object, extent: tuple[float, float] | None
) -> float:
    """Return the length of the extent, of the cells, or of `size` even steps."""
    if extent is not None:
        return abs(extent[1] - extent[0])
    axis = StoredAxis(copy.copy(meta), size, coords, None)
    if axis.bounds is not None:
        lengths = [float(np.abs(np.diff(axis.bounds)).sum())]
    elif size < 2:
        return 0.0
    else:
        turns = jumps(axis.positions, axis.turn) if axis.turn else None
        positions = axis.positions if turns is None else axis.positions + turns * axis.turn
        lengths = list(_even_span(meta.name, positions, axis.precision))
    # A longitude may repeat its first value, and single precision does not give quite 360.
    once_around = any(abs(length - axis.turn) <= 1e-6 * axis.turn for length in lengths)
    return axis.turn if once_around else lengths[-1]

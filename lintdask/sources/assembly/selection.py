"""`isel` and `sel`: from what the user typed to a range of stored indices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...domains.coordinates import Coordinates
from ...errors import InputError, suggest
from ...options.convert import recordable
from ...options.parsing import as_date, real_number
from ..description import AxisMetadata
from .coordinates import stored_coordinates, stored_positions
from .dates import Clock


def by_index(name: str, size: int, wanted: int | slice) -> slice:
    """Resolve an index, or a range without its end, as Python does."""
    if isinstance(wanted, slice):
        begin, end, _ = wanted.indices(size)
        if begin < end:
            return slice(begin, end)
    elif -size <= wanted < size:
        return slice(wanted % size, wanted % size + 1)
    raise InputError(
        f"isel {name}={recordable(wanted)} selects nothing: the indices of {name} run from 0 to "
        f"{size - 1}."
    )


def _by_label(meta: AxisMetadata, labels: list[str], wanted: Any) -> slice:
    if str(wanted) not in labels:
        raise InputError(f"{meta.name} has no label {wanted!r}. {suggest(wanted, labels)}")
    return slice(labels.index(str(wanted)), labels.index(str(wanted)) + 1)


def _interval(meta: AxisMetadata, value: Any, step: float) -> tuple[float, float]:
    """Return the stored numbers that count as `value`."""
    date = as_date(value)
    if date and " since " in (meta.units or ""):
        return Clock(meta.name, str(meta.units), meta.calendar).interval(date)
    if date and len(date.fields) > 1:
        raise InputError(
            f"sel {meta.name}={value} is a date, but {meta.name} has no units such as 'days since "
            "2000-01-01'. Select by number, or by index with isel."
        )
    number = real_number(f"sel for {meta.name}", value)
    # Coordinates stored as float32 differ from the decimals that people type for them.
    slack = min(2.0**-23 * max(abs(number), step), 0.01 * step)
    return number - slack, number + slack


def _refuse_bare_years(meta: AxisMetadata, ends: list[Any], positions: np.ndarray) -> None:
    for end in ends if " since " in (meta.units or "") else ():
        if isinstance(end, int) and 1000 <= end <= 2999:
            low, high = _interval(meta, str(end), 0.0)
            if low <= positions.max() and positions.min() <= high:
                raise InputError(
                    f'sel {meta.name}={end} is ambiguous. Write "{end}" for the year, or {end}.0 '
                    f"for {meta.units}."
                )


def by_value(meta: AxisMetadata, size: int, coordinates: Coordinates | None, wanted: Any) -> slice:
    """Resolve a coordinate, date or label, or a range that includes both its ends."""
    if meta.labels is not None and coordinates is None:
        return _by_label(meta, meta.labels, wanted)
    if meta.refusal:
        raise InputError(meta.refusal)
    positions = stored_positions(meta, size) if coordinates is None else coordinates.nodes(0, size)
    steps = np.abs(np.diff(positions))
    step = float(steps[steps > 0].min(initial=max(abs(positions[0]), np.ptp(positions), 1e-300)))
    ranged = isinstance(wanted, slice)
    ends = [wanted.start, wanted.stop] if ranged else [wanted, wanted]
    intervals = [
        (open_end, open_end) if end is None else _interval(meta, end, step)
        for end, open_end in zip(ends, (-np.inf, np.inf))
    ]
    wraps = meta.period or "east" in (meta.units or "")
    if wraps and intervals[0][0] > intervals[1][1] and positions[0] < positions[-1]:
        raise InputError(
            f"sel {meta.name}={recordable(wanted)} would cross the end of {meta.name}, but a "
            "selection is one range of it. Open the two parts, and sample them as a list."
        )
    _refuse_bare_years(meta, ends, positions)
    low, high = min(a for a, _ in intervals), max(b for _, b in intervals)
    found = np.flatnonzero((positions >= low) & (positions <= high))
    dated = " since " in (meta.units or "") and any(as_date(end) for end in ends)
    if not len(found) and not ranged and meta.cell_centred and size > 1:
        cells = (coordinates or stored_coordinates(meta, size, slice(0, size))[0]).cells(0, size)
        inner = (low, high) if dated else ((low + high) / 2,) * 2
        holds = (cells.min(axis=1) <= inner[0]) & (inner[1] <= cells.max(axis=1))
        found = np.flatnonzero(holds)[-1:]
    typed = f"sel {meta.name}={recordable(wanted)}"
    if not len(found):
        spell: Callable[[float], str] = "{:.10g}".format
        if dated:
            spell = Clock(meta.name, str(meta.units), meta.calendar).spell
        nearest = int(np.nanargmin(np.maximum(low - positions, positions - high)))
        raise InputError(
            f"{typed} selects nothing: {meta.name} runs from {spell(positions[0])} to "
            f"{spell(positions[-1])}, and the nearest is {spell(positions[nearest])} "
            f"(isel {meta.name}={nearest})."
        )
    if found[-1] - found[0] + 1 != len(found):
        raise InputError(f"{typed} is no single range, as {meta.name} is out of order. Use isel.")
    return slice(int(found[0]), int(found[-1]) + 1)

"""`isel` and `sel`: from what the user typed to a range of stored indices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..domains.ticks import Ticks
from ..errors import InputError, suggest
from ..options import recordable
from ..parsing import as_date, real_number
from .dates import Clock
from .description import AxisHint
from .placing import stored_positions, stored_ticks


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


def _by_label(hint: AxisHint, labels: list[str], wanted: Any) -> slice:
    if str(wanted) not in labels:
        raise InputError(f"{hint.name} has no label {wanted!r}. {suggest(wanted, labels)}")
    return slice(labels.index(str(wanted)), labels.index(str(wanted)) + 1)


def _interval(hint: AxisHint, value: Any, step: float) -> tuple[float, float]:
    """Return the stored numbers that count as `value`."""
    date = as_date(value)
    if date and " since " in (hint.units or ""):
        return Clock(hint.name, str(hint.units), hint.calendar).interval(date)
    if date and len(date.fields) > 1:
        raise InputError(
            f"sel {hint.name}={value} is a date, but {hint.name} has no units such as 'days since "
            "2000-01-01'. Select by number, or by index with isel."
        )
    number = real_number(f"sel for {hint.name}", value)
    # Coordinates stored as float32 differ from the decimals that people type for them.
    slack = min(2.0**-23 * max(abs(number), step), 0.01 * step)
    return number - slack, number + slack


def _refuse_bare_years(hint: AxisHint, ends: list[Any], positions: np.ndarray) -> None:
    for end in ends if " since " in (hint.units or "") else ():
        if isinstance(end, int) and 1000 <= end <= 2999:
            low, high = _interval(hint, str(end), 0.0)
            if low <= positions.max() and positions.min() <= high:
                raise InputError(
                    f'sel {hint.name}={end} is ambiguous. Write "{end}" for the year, or {end}.0 '
                    f"for {hint.units}."
                )


def by_value(hint: AxisHint, size: int, ticks: Ticks | None, wanted: Any) -> slice:
    """Resolve a coordinate, date or label, or a range that includes both its ends."""
    if hint.labels is not None and ticks is None:
        return _by_label(hint, hint.labels, wanted)
    if hint.refusal:
        raise InputError(hint.refusal)
    positions = stored_positions(hint, size) if ticks is None else ticks.nodes(0, size)
    steps = np.abs(np.diff(positions))
    step = float(steps[steps > 0].min(initial=max(abs(positions[0]), np.ptp(positions), 1e-300)))
    ranged = isinstance(wanted, slice)
    ends = [wanted.start, wanted.stop] if ranged else [wanted, wanted]
    intervals = [
        (open_end, open_end) if end is None else _interval(hint, end, step)
        for end, open_end in zip(ends, (-np.inf, np.inf))
    ]
    wraps = hint.period or "east" in (hint.units or "")
    if wraps and intervals[0][0] > intervals[1][1] and positions[0] < positions[-1]:
        raise InputError(
            f"sel {hint.name}={recordable(wanted)} would cross the end of {hint.name}, but a "
            "selection is one range of it. Open the two parts, and sample them as a list."
        )
    _refuse_bare_years(hint, ends, positions)
    low, high = min(a for a, _ in intervals), max(b for _, b in intervals)
    found = np.flatnonzero((positions >= low) & (positions <= high))
    dated = " since " in (hint.units or "") and any(as_date(end) for end in ends)
    if not len(found) and not ranged and hint.cell_centred and size > 1:
        cells = (ticks or stored_ticks(hint, size, slice(0, size))[0]).cells(0, size)
        inner = (low, high) if dated else ((low + high) / 2,) * 2
        holds = (cells.min(axis=1) <= inner[0]) & (inner[1] <= cells.max(axis=1))
        found = np.flatnonzero(holds)[-1:]
    typed = f"sel {hint.name}={recordable(wanted)}"
    if not len(found):
        spell: Callable[[float], str] = "{:.10g}".format
        if dated:
            spell = Clock(hint.name, str(hint.units), hint.calendar).spell
        nearest = int(np.nanargmin(np.maximum(low - positions, positions - high)))
        raise InputError(
            f"{typed} selects nothing: {hint.name} runs from {spell(positions[0])} to "
            f"{spell(positions[-1])}, and the nearest is {spell(positions[nearest])} "
            f"(isel {hint.name}={nearest})."
        )
    if found[-1] - found[0] + 1 != len(found):
        raise InputError(f"{typed} is no single range, as {hint.name} is out of order. Use isel.")
    return slice(int(found[0]), int(found[-1]) + 1)

"""Typed numbers and dates among the coordinates of an axis."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...options.dates import DATE_ADVICE, Date, as_date, date_in_digits, readings
from ...options.parsing import real_number
from .dates import Clock
from .stored_axis import StoredAxis

#: Stored times are rounded, so a step this many seconds before a boundary counts as on it.
_SLACK_SECONDS = 1e-3


class Finder:
    """Finds typed numbers and dates among an axis's coordinates, at their stored precision."""

    def __init__(self, axis: StoredAxis) -> None:
        self._axis = axis
        self._meta = axis.meta
        self.positions = self._rounded(axis.positions)
        steps = np.abs(np.diff(self.positions))
        # An axis of one value has no step, so the size of its coordinate stands in.
        fallback = max(abs(self.positions[0]), np.ptp(self.positions), 1e-300)
        #: The smallest step. All slack stays well below it, so that no neighbour is caught.
        self._step = float(steps[steps > 0].min(initial=np.nan_to_num(fallback, nan=1e300)))

    def _rounded(self, numbers: ArrayLike) -> np.ndarray:
        """Return numbers as float64, with only the digits that the stored type keeps."""
        with np.errstate(over="ignore"):
            return np.asarray(numbers).astype(self._axis.precision).astype(np.float64)

    @property
    def _has_dates(self) -> bool:
        return " since " in (self._meta.units or "")

    @property
    def clock(self) -> Clock:
        return Clock(self._meta.name, str(self._meta.units), self._meta.calendar)

    def date(self, value: object) -> Date | None:
        """Return the date that `value` means on this axis, or None if it is no date."""
        if self._has_dates:
            return as_date(f"sel for {self._meta.name}", value) or self._date_in_digits(value)
        if any(len(date.fields) > 1 for date in readings(value)):
            raise InputError(
                f"sel {self._meta.name}={value} is a date, but {self._meta.name} has no units such "
                "as 'days since 2000-01-01'. Select by number, or by index with isel."
            )
        return None  # What looks like a year is a number here.

    def _distance(self, low: float, high: float) -> float:
        """Return how far an interval lies outside the coordinates; 0 if it is among them."""
        return max(np.nanmin(self.positions) - high, low - np.nanmax(self.positions), 0.0)

    def _date_in_digits(self, value: object) -> Date | None:
        """Return the date that a number such as 20170116 spells, if that is nearer to the axis."""
        date = date_in_digits(value)
        if date is None:
            return None
        number = float(str(value))
        try:
            to_date = self._distance(*self._date_interval(date))
        except InputError:  # The calendar has no such day, or the units can place no date.
            return None
        to_number = self._distance(number, number)
        if to_date == to_number == 0 and number not in self.positions:
            raise InputError(
                f"sel {self._meta.name}={value} is ambiguous. Write the date like {date.day}, or "
                f"{number:.1f} for {self._meta.units}."
            )
        return date if to_date < to_number else None

    def _number(self, value: object) -> float:
        name = f"sel for {self._meta.name}"
        try:
            return real_number(name, value)
        except InputError:
            if not self._has_dates or not isinstance(value, str):
                raise
        raise InputError(
            f"{name} is {value!r}, which is neither a date nor a number of {self._meta.units}. "
            f"{DATE_ADVICE}"
        )

    def interval(self, value: object) -> tuple[float, float]:
        """Return the lowest and the highest stored number that count as `value`."""
        if date := self.date(value):
            return self._date_interval(date)
        return self._number_interval(self._number(value))

    def slack(self, value: object) -> float:
        """Return by how much, at most, the `interval` of `value` allows for rounding."""
        if self.date(value):
            return self._time_slack(self.clock)
        low, high = self.interval(value)
        return (high - low) / 2

    def _time_slack(self, clock: Clock) -> float:
        """Return how far, in stored units, a time may lie before a boundary that it is on."""
        return min(_SLACK_SECONDS / clock.unit, 0.01 * self._step)

    def _date_interval(self, date: Date) -> tuple[float, float]:
        clock = self.clock
        steps_below_a_second = self._step * clock.unit < 0.999
        start, stop = self._rounded(clock.interval(date, fine=steps_below_a_second)).tolist()
        slack = self._time_slack(clock)
        # `stop` belongs to the next date, so the interval ends just before it.
        before_stop = np.nextafter(stop - slack, -np.inf)
        # But a date may be too short for the stored precision, and must still hold its start.
        at_least = start + slack if stop == start else start
        return start - slack, max(before_stop, at_least)

    def _number_interval(self, number: float) -> tuple[float, float]:
        # Coordinates that were once float32 differ from the decimals that people type for them.
        size = max(abs(number), self._axis.turn, self._step)
        float32_error = 2.0**-23 * size
        single = self._axis.precision.itemsize < 8 or self._were_single
        part_of_step = 0.25 if single else 0.01
        slack = min(float32_error, part_of_step * self._step)
        rounded = float(self._rounded(number))
        return min(number - slack, number, rounded), max(number + slack, number, rounded)

    @cached_property
    def _were_single(self) -> bool:
        """Whether float64 coordinates are uneven by just what float32 would make them."""
        with np.errstate(over="ignore"):
            fit_float32 = (self.positions.astype(np.float32) == self.positions).all()
        steps = np.abs(np.diff(self.positions))
        if not fit_float32 or not len(steps):
            return False
        return bool(0 < np.ptp(steps) <= 2.0**-21 * np.abs(self.positions).max())

    def refuse_bare_year(self, end: object) -> None:
        """Refuse an integer that might be a stored number, or a year that the axis covers."""
        if not (self._has_dates and isinstance(end, int) and 1000 <= end <= 2999):
            return
        low, high = self.interval(str(end))
        if low <= self.positions.max() and self.positions.min() <= high:
            raise InputError(
                f'sel {self._meta.name}={end} is ambiguous. Write "{end}" for the year, or '
                f"{end}.0 for {self._meta.units}."
            )

    def cells_of_date(self, low: float, high: float) -> np.ndarray:
        """Return the cells whose middle lies in a date, or else the one that has most of it."""
        assert self._axis.bounds is not None
        start, stop = np.sort(self._rounded(self._axis.bounds), axis=1).T
        middle = (start + stop) / 2
        found = np.flatnonzero((low <= middle) & (middle <= high))
        if len(found):
            return found

        # The date's own interval begins a little early, which is no part of the cell before.
        slack = 2 * self._time_slack(self.clock)
        date_start = low + slack
        date_stop = max(high, low + 2 * slack)
        shared = np.minimum(stop, date_stop) - np.maximum(start, date_start)
        if np.nanmax(shared) > 0:
            return np.array([np.nanargmax(shared)])
        return found

    def cell_holding(self, low: float, high: float) -> np.ndarray:
        """Return the index of the last cell that holds all of an interval, in an array; or none."""
        indices, _, cells = self._axis.in_order()
        starts, stops = cells.T
        holds = (starts <= low) & (high <= stops)
        turn = self._axis.turn
        if turn and not holds.any():
            # On a circle, the interval may have been typed in another turn.
            shift = np.floor((low - starts) / turn) * turn
            holds = (starts <= low - shift) & (high - shift <= stops)
        return indices[holds][-1:]

    def nothing(self, typed: str, low: float, high: float, dated: bool) -> InputError:
        """Return the error for an interval without a value, which names the nearest one."""
        spell: Callable[[float], str] = self.clock.spell if dated else "{:.10g}".format
        name = self._meta.name
        positions = self.positions
        distances = np.maximum(low - positions, positions - high)
        nearest = int(np.nanargmin(distances))
        # What was taken for a number may have been meant as a date, as 201701 or 2017.01.
        advice = f" {DATE_ADVICE}" if self._has_dates and not dated else ""
        return InputError(
            f"{typed} selects nothing: {name} runs from {spell(positions[0])} to "
            f"{spell(positions[-1])}, and the nearest is {spell(positions[nearest])} "
            f"(isel {name}={nearest}).{advice}"
        )

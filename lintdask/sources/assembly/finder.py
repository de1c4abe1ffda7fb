"""Typed numbers and dates among the coordinates of an axis."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...options.parsing import Date, as_date, real_number
from .circles import Selection
from .dates import Clock
from .stored_axis import StoredAxis

#: Stored times are rounded, so a step this many seconds before a boundary counts as on it.
_SLACK_SECONDS = 1e-3


class Finder:
    """Finds typed numbers and dates among an axis's coordinates, at their stored precision."""

    def __init__(self, axis: StoredAxis) -> None:
        self._axis, self._meta = axis, axis.meta
        self.positions = self._rounded(axis.positions)
        steps = np.abs(np.diff(self.positions))
        fallback = max(abs(self.positions[0]), np.ptp(self.positions), 1e-300)
        self._step = float(steps[steps > 0].min(initial=np.nan_to_num(fallback, nan=1e300)))

    def _rounded(self, numbers: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(numbers).astype(self._axis.precision).astype(np.float64)

    @property
    def clock(self) -> Clock:
        return Clock(self._meta.name, str(self._meta.units), self._meta.calendar)

    def date(self, value: object) -> Date | None:
        date = as_date(value)
        if date and " since " in (self._meta.units or ""):
            return date
        if date and len(date.fields) > 1:
            raise InputError(
                f"sel {self._meta.name}={value} is a date, but {self._meta.name} has no units such "
                "as 'days since 2000-01-01'. Select by number, or by index with isel."
            )
        return None

    def interval(self, value: object) -> tuple[float, float]:
        """Return the lowest and the highest stored number that count as `value`."""
        if date := self.date(value):
            clock = self.clock
            low, high = self._rounded(
                clock.interval(date, fine=self._step * clock.unit < 0.999)
            ).tolist()
            slack = min(_SLACK_SECONDS / clock.unit, 0.01 * self._step)
            return low - slack, max(
                np.nextafter(high - slack, -np.inf), low + slack * (high == low)
            )
        number = real_number(f"sel for {self._meta.name}", value)
        # Coordinates that were once float32 differ from the decimals that people type for them.
        size = max(abs(number), self._axis.turn, self._step)
        single = self._axis.precision.itemsize < 8 or self._were_single
        slack = min(2.0**-23 * size, (0.25 if single else 0.01) * self._step)
        near = [number, float(self._rounded(number))]
        return min(number - slack, *near), max(number + slack, *near)

    @cached_property
    def _were_single(self) -> bool:
        """Whether float64 coordinates are uneven by just what float32 would make them."""
        with np.errstate(over="ignore"):
            exact = (self.positions.astype(np.float32) == self.positions).all()
        steps = np.abs(np.diff(self.positions))
        return bool(
            exact and len(steps) and 0 < np.ptp(steps) <= 2.0**-21 * np.abs(self.positions).max()
        )

    def refuse_bare_year(self, end: object) -> None:
        if " since " in (self._meta.units or "") and isinstance(end, int) and 1000 <= end <= 2999:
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
        # The date's own interval begins a little early, which is no part of the cell before.
        slack = 2 * min(_SLACK_SECONDS / self.clock.unit, 0.01 * self._step)
        shared = np.minimum(stop, max(high, low + 2 * slack)) - np.maximum(start, low + slack)
        return (
            found if len(found) or not np.nanmax(shared) > 0 else np.array([np.nanargmax(shared)])
        )

    def cell_holding(self, low: float, high: float) -> np.ndarray:
        """Return the last cell that holds all of an interval, if any does."""
        axis, everything = self._axis, slice(0, self._axis.size)
        whole = (axis.circle and axis.circle.by_index(everything)) or Selection(everything)
        reasons = list(self._meta.reasons)
        coordinates, first = axis.coordinates(whole)
        self._meta.reasons = reasons
        cells = np.sort(coordinates.cells(first, first + len(whole.indices)), axis=1)
        shift = np.zeros(len(cells))
        if axis.turn and not ((cells[:, 0] <= low) & (high <= cells[:, 1])).any():
            shift = np.floor((low - cells[:, 0]) / axis.turn) * axis.turn
        return whole.indices[(cells[:, 0] <= low - shift) & (high - shift <= cells[:, 1])][-1:]

    def nothing(self, typed: str, low: float, high: float, dated: bool) -> InputError:
        spell: Callable[[float], str] = self.clock.spell if dated else "{:.10g}".format
        name, positions = self._meta.name, self.positions
        nearest = int(np.nanargmin(np.maximum(low - positions, positions - high)))
        return InputError(
            f"{typed} selects nothing: {name} runs from {spell(positions[0])} to "
            f"{spell(positions[-1])}, and the nearest is {spell(positions[nearest])} "
            f"(isel {name}={nearest})."
        )

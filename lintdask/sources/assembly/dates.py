"""Between dates and the numbers in which a CF time axis is stored."""

import datetime as dt
import re
from functools import partial
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...options.parsing import Date

_SECONDS = {
    r"weeks?": 604800,
    r"days?|ds?": 86400,
    r"hours?|hrs?|hs?": 3600,
    r"minutes?|mins?": 60,
    r"seconds?|secs?|s": 1,
    r"milliseconds?|m(illi)?secs?|ms": 1e-3,
    r"microseconds?|(u|micro)secs?|us": 1e-6,
    r"nanoseconds?|ns": 1e-9,
}
#: The units that have a fixed length only in some calendars.
_BY_CALENDAR = {
    "360_day": {r"months?": 30 * 86400},
    **{name: {r"common_years?": 365 * 86400} for name in ("noleap", "365_day")},
}


def is_duration(units: str) -> bool:
    return any(re.fullmatch(text, units.strip().lower()) for text in _SECONDS)


def from_datetime64(times: np.ndarray) -> tuple[np.ndarray, str]:
    """Return datetime64 or timedelta64 values as numbers in their own unit, and that unit."""
    names = {"D": "days", "h": "hours", "m": "minutes", "s": "seconds", "ms": "milliseconds"}
    names |= {"us": "microseconds", "ns": "nanoseconds"}
    unit = np.datetime_data(times.dtype)[0]
    unit = unit if unit in names else "D"
    numbers = times.astype(f"{times.dtype.kind}8[{unit}]").astype(np.int64)
    since = " since 1970-01-01" if times.dtype.kind == "M" else ""
    return np.where(np.isnat(times), np.nan, numbers), names[unit] + since


class Clock:
    """The units and the calendar of one time axis."""

    def __init__(self, name: str, units: str, calendar: str | None) -> None:
        unit, _, epoch = units.partition(" since ")
        self.name, self._calendar = name, (calendar or "standard").lower()
        self.in_seconds = f"seconds since {epoch}"
        known = _SECONDS | _BY_CALENDAR.get(self._calendar, {})
        seconds = [size for text, size in known.items() if re.fullmatch(text, unit.strip().lower())]
        if not seconds:
            raise InputError(
                f"{name} is in {units!r}, which has no fixed length, so a date cannot be placed "
                "on it. Select by number, or by index with isel."
            )
        #: The seconds in one stored unit.
        self.unit = seconds[0]

    def _seconds_to(self, date: object) -> float:
        import cftime

        return float(cftime.date2num(cast(Any, date), self.in_seconds, self._calendar))

    def interval(self, date: Date, fine: bool = False) -> tuple[float, float]:
        """Return the stored numbers at which `date` begins and at which the next one does.

        Unless it is `fine`, a fraction of a second stands for the whole second.
        """
        import cftime

        fields = (*date.fields, 1, 1)[: max(len(date.fields), 3)]
        make: Any = partial(cftime.datetime, calendar=self._calendar)
        try:
            start = make(*fields)
            if len(date.fields) < 3:
                months = start.month - 1 + (12 if len(date.fields) == 1 else 1)
                stop = start.replace(year=start.year + months // 12, month=months % 12 + 1)
            else:
                stop = start + dt.timedelta(seconds=(86400, 3600, 60, 1)[len(fields) - 3])
            low, high = (self._seconds_to(end) - date.offset for end in (start, stop))
        except ValueError as error:
            spelt = "-".join(f"{field:02d}" for field in date.fields[:3])
            raise InputError(f"{spelt} is no date on {self.name}: {error}.") from None
        if fine and date.fraction:
            low += float(f"0.{date.fraction}")
            high = low + 10.0 ** -len(date.fraction)
        return low / self.unit, high / self.unit

    def converted(self, numbers: np.ndarray, other: "Clock") -> np.ndarray:
        """Return times on an `other` clock of the same calendar as numbers on this one."""
        import cftime

        try:
            shift = self._seconds_to(cftime.num2date(0, other.in_seconds, self._calendar))
        except ValueError as error:
            raise InputError(f"the units of {other.name} cannot be read: {error}.") from None
        return (numbers * other.unit + shift) / self.unit

    def spell(self, number: float) -> str:
        import cftime

        date = cftime.num2date(round(number * self.unit), self.in_seconds, self._calendar)
        return str(date.isoformat()).removesuffix("T00:00:00")

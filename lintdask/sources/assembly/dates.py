"""Between dates and the numbers in which a CF time axis is stored."""

import datetime as dt
import re
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...options.dates import DATE_ADVICE, Date

#: The seconds in each unit of time, by a pattern for its spellings.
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
    "noleap": {r"common_years?": 365 * 86400},
    "365_day": {r"common_years?": 365 * 86400},
}
#: CF's names for the units of NumPy's datetime64.
_NUMPY_UNITS = {
    "D": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
#: The seconds in a date that is given to the day, hour, minute or second, by its count of fields.
_DATE_SECONDS = {3: 86400, 4: 3600, 5: 60, 6: 1}


def _seconds_in(unit: str, known: Mapping[str, float]) -> float | None:
    for pattern, seconds in known.items():
        if re.fullmatch(pattern, unit.strip().lower()):
            return seconds
    return None


def is_duration(units: str) -> bool:
    """Return whether `units` are a fixed length of time without an epoch, such as "hours"."""
    return _seconds_in(units, _SECONDS) is not None


def from_datetime64(times: np.ndarray) -> tuple[np.ndarray, str]:
    """Return datetime64 or timedelta64 values as numbers, and the CF units of those.

    They keep their own unit, from days to nanoseconds. Any other becomes days.
    """
    unit = np.datetime_data(times.dtype)[0]
    if unit not in _NUMPY_UNITS:
        unit = "D"
    numbers = times.astype(f"{times.dtype.kind}8[{unit}]").astype(np.int64)
    since = " since 1970-01-01" if times.dtype.kind == "M" else ""
    return np.where(np.isnat(times), np.nan, numbers), _NUMPY_UNITS[unit] + since


def _start_and_stop(fields: tuple[int, ...], calendar: str) -> tuple[Any, Any]:
    """Return the moments at which a year, a month, a day or less begins, and the next one does."""
    import cftime

    moment: Any = partial(cftime.datetime, calendar=calendar)
    if len(fields) >= 3:
        start = moment(*fields)
        return start, start + dt.timedelta(seconds=_DATE_SECONDS[len(fields)])

    # Years and months have no fixed length, so they are counted in months.
    year = fields[0]
    month = fields[1] if len(fields) == 2 else 1
    start = moment(year, month, 1)
    length = 1 if len(fields) == 2 else 12
    years_on, months_on = divmod(start.month - 1 + length, 12)
    return start, start.replace(year=start.year + years_on, month=months_on + 1)


class Clock:
    """The units and the calendar of one time axis."""

    def __init__(self, name: str, units: str, calendar: str | None) -> None:
        self.name = name
        self._calendar = (calendar or "standard").lower()
        unit, _, epoch = units.partition(" since ")
        #: The units in which cftime is asked, since it knows fewer than `_SECONDS` does.
        self.in_seconds = f"seconds since {epoch}"
        seconds = _seconds_in(unit, _SECONDS | _BY_CALENDAR.get(self._calendar, {}))
        if seconds is None:
            raise InputError(
                f"{name} is in {units!r}, which has no fixed length, so a date cannot be placed "
                "on it. Select by number, or by index with isel."
            )
        #: The seconds in one stored unit.
        self.unit = seconds

    def _seconds_to(self, date: object) -> float:
        """Return the seconds from the epoch to a date of cftime's."""
        import cftime

        return float(cftime.date2num(cast(Any, date), self.in_seconds, self._calendar))

    def interval(self, date: Date, fine: bool = False) -> tuple[float, float]:
        """Return the stored numbers at which `date` begins and at which the next one does.

        Unless it is `fine`, a fraction of a second stands for the whole second.
        """
        try:
            start, stop = _start_and_stop(date.fields, self._calendar)
            low = self._seconds_to(start) - date.offset
            high = self._seconds_to(stop) - date.offset
        except ValueError as error:
            raise InputError(
                f"{date.day} is no date on {self.name}: {error}. {DATE_ADVICE}"
            ) from None
        if fine and date.fraction:
            low += float(f"0.{date.fraction}")
            high = low + 10.0 ** -len(date.fraction)
        return low / self.unit, high / self.unit

    def converted(self, numbers: np.ndarray, other: "Clock") -> np.ndarray:
        """Return times on an `other` clock of the same calendar as numbers on this one."""
        import cftime

        try:
            other_epoch = cftime.num2date(0, other.in_seconds, self._calendar)
            shift = self._seconds_to(other_epoch)
        except ValueError as error:
            raise InputError(f"the units of {other.name} cannot be read: {error}.") from None
        return (numbers * other.unit + shift) / self.unit

    def spell(self, number: float) -> str:
        """Return a stored number as an ISO date, to the second, and without a time at midnight."""
        import cftime

        date = cftime.num2date(round(number * self.unit), self.in_seconds, self._calendar)
        return str(date.isoformat()).removesuffix("T00:00:00")

"""Between dates and the numbers in which a CF time axis is stored."""

import datetime as dt
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...options.parsing import Date

_SECONDS = {"day": 86400, "d": 86400, "hour": 3600, "hr": 3600, "h": 3600, "minute": 60, "min": 60}
_SECONDS_FINE = {"second": 1, "sec": 1, "": 1, "millisecond": 1e-3, "microsecond": 1e-6}
_UNITS = {**_SECONDS, **_SECONDS_FINE, "nanosecond": 1e-9, "week": 604800}
#: Stored times are rounded, so a step this many seconds before a boundary counts as on it.
_SLACK = 1e-3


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
        self._name, self._calendar = name, (calendar or "standard").lower()
        self._in_seconds = f"seconds since {epoch}"
        if (seconds := _UNITS.get(unit.strip().lower().removesuffix("s"))) is None:
            raise InputError(
                f"{name} is in {units!r}, which has no fixed length, so a date cannot be placed "
                "on it. Select by number, or by index with isel."
            )
        self._unit = seconds

    def interval(self, date: Date) -> tuple[float, float]:
        """Return the stored numbers at which `date` begins and at which the next one does."""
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
            ends: Any = cftime.date2num([start, stop], self._in_seconds, self._calendar)
        except ValueError as error:
            spelt = "-".join(f"{field:02d}" for field in date.fields[:3])
            raise InputError(f"{spelt} is no date on {self._name}: {error}.") from None
        low, high = (float(end - date.offset - _SLACK) / self._unit for end in ends)
        return low, high

    def spell(self, number: float) -> str:
        import cftime

        date = cftime.num2date(round(number * self._unit), self._in_seconds, self._calendar)
        return str(date.isoformat()).removesuffix("T00:00:00")

"""Dates as people type them. One that can be read in two ways is never guessed."""

import datetime as dt
import numbers
import re
from typing import NamedTuple

from ..errors import InputError

DATE_ADVICE = "Write a date like 2017-01-16, 2017-01 or 2017-01-16T12:00."

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_YEAR = r"(?P<year>\d{4})"
_MONTH = r"(?P<month>\d\d?)"
_DAY = r"(?P<day>\d\d?)"
_NAME = r"(?P<month>[a-z]{3,9})"
_NTH = rf"{_DAY}(?:st|nd|rd|th)?"
#: What stands between two numbers of a date; and beside the name of a month.
_MARK = r"(?: ?[-/.] ?|[_ ])"
_GAP = r"[-/.,_ ]*"
#: Its groups are the hour, minute and second, the fraction, and the UTC offset.
_TIME = (
    r"(?:(?:t|,? )(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:\.(?P<fraction>\d+))?)?)? ?(?P<offset>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
#: A day's date as eight digits, and a time without colons.
_PACKED_DAY = rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)"
_PACKED_TIME = r"(?P<hour>\d\d)(?:(?P<minute>\d\d)(?P<second>\d\d)?)?"

#: The forms in which the order of the fields is certain. A month has no dot: 2017.01 is a number.
_FORMS = (
    _YEAR,
    rf"{_YEAR} ?[-/] ?{_MONTH}",
    rf"{_MONTH} ?[-/] ?{_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}",
    rf"{_NAME}{_GAP}{_YEAR}",
    rf"{_YEAR}{_MARK}{_MONTH}{_MARK}{_DAY}{_TIME}",
    rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_NTH}{_TIME}",
    rf"{_NTH}{_GAP}{_NAME}{_GAP}{_YEAR}{_TIME}",
    rf"{_NAME}{_GAP}{_NTH}[-/.,_ ]+{_YEAR}{_TIME}",
    rf"{_PACKED_DAY}(?=[t ]){_TIME}",
    rf"{_PACKED_DAY}t{_PACKED_TIME}(?P<offset>z|[+-]\d\d(?:\d\d)?)?",
)
#: The two ways to read a date that ends with its year.
_YEAR_LAST = (
    rf"{_DAY}{_MARK}{_MONTH}{_MARK}{_YEAR}{_TIME}",
    rf"{_MONTH}{_MARK}{_DAY}{_MARK}{_YEAR}{_TIME}",
)


class Date(NamedTuple):
    """A year, month, day, hour, minute or second: as many fields as were given."""

    fields: tuple[int, ...]
    #: Seconds ahead of UTC.
    offset: int
    #: The digits after the seconds' decimal point.
    fraction: str = ""

    @property
    def day(self) -> str:
        """Its year, month and day, as far as it has them, in the form of ISO 8601."""
        return "-".join(f"{field:02d}" for field in self.fields[:3])


def _seconds_ahead(offset: str | None) -> int:
    """Return the seconds in a UTC offset such as "z", "+02", "-0330" or "+05:45"."""
    if offset is None:
        return 0
    digits = re.sub(r"\D", "", offset).ljust(4, "0")
    seconds = int(digits[:2]) * 3600 + int(digits[2:]) * 60
    return -seconds if offset.startswith("-") else seconds


def _month_named(word: str) -> str | None:
    """Return the number, as text, of the month whose English name begins with `word`."""
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(word):
            return str(number)
    return None


def _read(form: str, text: str) -> Date | None:
    """Return the date that `text` spells in one form, or None."""
    match = re.fullmatch(form, text)
    if match is None:
        return None
    parts = match.groupdict()
    if parts.get("month", "").isalpha():
        parts["month"] = _month_named(parts["month"])
        if parts["month"] is None:
            return None
    names = ("year", "month", "day", "hour", "minute", "second")
    fields = tuple(int(parts[name]) for name in names if parts.get(name))
    return Date(fields, _seconds_ahead(parts.get("offset")), parts.get("fraction") or "")


def _is_possible(date: Date) -> bool:
    """Return whether some calendar may have the month and the day of a date."""
    _, month, day, *_ = date.fields
    return 1 <= month <= 12 and 1 <= day <= 31


def readings(value: object) -> list[Date]:
    """Return the dates that `value` may spell: none, one, or two as for 01/02/2017."""
    if isinstance(value, numbers.Number):  # The number 2020 is not the year "2020".
        return []
    typed = value.isoformat() if isinstance(value, dt.date) else str(value)
    text = " ".join(typed.lower().split())
    for form in _FORMS:
        if date := _read(form, text):
            return [date]
    found = (_read(form, text) for form in _YEAR_LAST)
    return list(dict.fromkeys(date for date in found if date and _is_possible(date)))


def as_date(name: str, value: object) -> Date | None:
    """Return the date that `value` spells, or None. Refuse one whose day may be its month."""
    found = readings(value)
    if len(found) > 1:
        raise InputError(
            f"{name} is {value!r}, which is ambiguous: the day or the month may come first. Write "
            f"the date like {found[0].day} or {found[1].day}, as year, month and day."
        )
    return found[0] if found else None


def date_in_digits(value: object) -> Date | None:
    """Return the date that a whole number such as 20170116 or 2017011612 may stand for."""
    date = _read(rf"{_PACKED_DAY}(?:{_PACKED_TIME})?", str(value).strip())
    return date if date and _is_possible(date) else None

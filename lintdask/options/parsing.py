"""Numbers, ranges and dates as people type them. Only the standard library is imported."""

import datetime as dt
import numbers
import re
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

from ..errors import InputError, InputTypeError

#: Counts are exact in the float64 arithmetic of the split up to here.
MAX_COUNT = 2**53

_SUFFIXES = {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_DATE = re.compile(
    r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?"
    r" ?(Z|[+-]\d\d(?::?\d\d)?)?)?)?)?"
)


def _decimal(name: str, text: str) -> Decimal:
    plain = text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", plain):
        raise InputError(
            f"{name} is {text!r}, which is ambiguous: the mark may separate thousands or "
            f"decimals. Write {re.sub('[.,]', '', plain)} if it separates thousands."
        )
    if re.fullmatch(r"\d{1,3}([,.' \u00a0\u202f])\d{3}(\1\d{3})*", plain):
        plain = re.sub(r"\D", "", plain)
    try:
        if plain[-1:] in _SUFFIXES:
            return Decimal(plain[:-1]).scaleb(_SUFFIXES[plain[-1]])
        return Decimal(plain)
    except InvalidOperation:
        raise InputError(
            f"{name} is {text!r}, which is not a number. Write it like 1000000, 1_000_000 or 1e6."
        ) from None


def whole_number(name: str, value: object, low: int = 0, high: int = MAX_COUNT) -> int:
    """Return an integer, from one or from a float or text that spells one exactly."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal | str):
        raise InputTypeError(f"{name} is {value!r}, but must be a whole number.")
    if isinstance(value, str):
        exact = _decimal(name, value)
    else:
        exact = Decimal(int(value) if isinstance(value, numbers.Integral) else float(value))
    if not exact.is_finite() or exact != exact.to_integral_value():
        raise InputError(f"{name} is {value}, but must be a whole number.")
    if not low <= exact <= high:
        limit = f"{high:,}" if high < 10**10 else f"about {high:.0e}".replace("+", "")
        raise InputError(f"{name} is {value}, but must lie between {low:,} and {limit}.")
    return int(exact)


def real_number(name: str, value: object) -> float:
    """Return a finite float, from a number or from text."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise InputTypeError(f"{name} is {value!r}, but must be a number.")
    try:
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, which is not a number. Write it like 0.25 or 2.5e-1."
        ) from None
    if number - number != 0:
        raise InputError(f"{name} is {value}, but must be finite.")
    return number


class Date(NamedTuple):
    """A year, month, day, hour, minute or second: as many fields as were given."""

    fields: tuple[int, ...]
    #: Seconds ahead of UTC.
    offset: int
    #: The digits after the seconds' decimal point.
    fraction: str = ""


def as_date(value: object) -> Date | None:
    """Return the date that `value` spells in ISO 8601 order, or None."""
    if isinstance(value, numbers.Number):
        return None
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    match = _DATE.fullmatch(re.sub(r"^(\d{4})/(\d\d?)/", r"\1-\2-", text))
    if match is None:
        return None
    *fields, fraction, zone = match.groups()
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    offset = int(digits[:2]) * 3600 + int(digits[2:]) * 60
    return Date(
        tuple(int(field) for field in fields if field is not None),
        -offset if zone and zone[0] == "-" else offset,
        fraction or "",
    )


def as_range(text: str) -> str | slice:
    """Split `low:high`, where either end may be left out or be a time with colons of its own."""
    if ":" not in text or as_date(text):
        return text.strip()
    splits = [(text[: m.start()].strip(), text[m.end() :].strip()) for m in re.finditer(":", text)]
    for low, high in splits:
        if len(splits) == 1 or all(not end or as_date(end) for end in (low, high)):
            return slice(low or None, high or None)
    raise InputError(f"{text!r} is neither one value nor a range. Write LOW:HIGH, with no step.")

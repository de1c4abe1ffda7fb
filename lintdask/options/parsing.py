"""Numbers and ranges as people type them. Only the standard library is imported."""

import math
import numbers
import re
from decimal import Decimal, InvalidOperation

from ..errors import InputError, InputTypeError
from .dates import DATE_ADVICE, date_in_digits, readings

#: Counts are exact in the float64 arithmetic of the split up to here.
MAX_COUNT = 2**53

#: The power of ten that each suffix of a count stands for.
_SUFFIXES = {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
#: Such as 1.000 or 1,000, which is a thousand in some countries and one in others.
_AMBIGUOUS = r"[1-9]\d{0,2}[.,]\d{3}"
#: Digits in groups of three with one kind of mark between, which may be a non-breaking space.
_GROUPED = r"\d{1,3}([,.' \u00a0\u202f])\d{3}(\1\d{3})*"


def _decimal(name: str, text: str) -> Decimal:
    """Return the number that `text` spells, with every digit: a float would round a long one."""
    plain = text.strip()
    if re.fullmatch(_AMBIGUOUS, plain):
        raise InputError(
            f"{name} is {text!r}, which is ambiguous: the mark may separate thousands or "
            f"decimals. Write {re.sub('[.,]', '', plain)} if it separates thousands."
        )
    if re.fullmatch(_GROUPED, plain):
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
    elif isinstance(value, numbers.Integral):
        exact = Decimal(int(value))  # Decimal does not take NumPy's integers as they are.
    else:
        exact = Decimal(float(value))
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
        # `float` does not read the typographic minus sign.
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except ValueError:
        raise InputError(
            f"{name} is {value!r}, which is not a number. Write it like 0.25 or 2.5e-1."
        ) from None
    if not math.isfinite(number):
        raise InputError(f"{name} is {value}, but must be finite.")
    return number


def _may_be_date(text: str) -> bool:
    return bool(readings(text) or date_in_digits(text))


def as_range(text: str) -> str | slice:
    """Return `low:high` as a slice of two texts, and a single value as it is.

    Either end may be left out, or be a time with colons of its own.
    """
    if ":" not in text or _may_be_date(text):
        return text.strip()
    colons = [at for at, character in enumerate(text) if character == ":"]
    for at in colons:
        low = text[:at].strip()
        high = text[at + 1 :].strip()
        # Among several colons, the range's own has a date or nothing on either side.
        if len(colons) == 1 or all(not end or _may_be_date(end) for end in (low, high)):
            return slice(low or None, high or None)
    raise InputError(
        f"{text!r} is neither one value nor a range. Write LOW:HIGH, with no step. {DATE_ADVICE}"
    )

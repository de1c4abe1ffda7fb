"""The scheduled time: where it goes into a job, and what it does to the seed."""

import datetime as dt
import hashlib
import json
import re
from contextlib import suppress

from ..errors import InputError
from ..options.dates import date_in_digits, readings
from ..progress import log
from ..storage.locations import redact

_PLACEHOLDER = re.compile(r"\{at:([^{}]*)\}")
#: The letters that may follow a % in its format, for `strftime`.
_DIRECTIVES = "YymdjHIMSpGVuwWUaAbBFTzZ%"
#: The fields that a date has where they are not typed, from the year to the second.
_START = (1, 1, 1, 0, 0, 0)


def _moment(text: str) -> dt.datetime:
    """Return the moment at which a typed month, day or time begins, or raise a ValueError."""
    # Python would take the ninth of a run of digits for the mark between the date and the time.
    date = date_in_digits(text)
    if date is None:
        with suppress(ValueError):
            return dt.datetime.fromisoformat(text.strip())
        found = readings(text)
        date = found[0] if len(found) == 1 else None
    if date is None or len(date.fields) < 2:  # Four digits may as well be a time of day.
        raise ValueError(text)
    year, month, day, hour, minute, second = date.fields + _START[len(date.fields) :]
    zone = dt.timezone(dt.timedelta(seconds=date.offset))
    return dt.datetime(year, month, day, hour, minute, second, tzinfo=zone)


def scheduled_time(text: str | None) -> dt.datetime:
    """Return `text`, or the present, in UTC. A time without an offset is in UTC already."""
    if text is None:
        return dt.datetime.now(dt.UTC)
    try:
        time = _moment(text)
    except ValueError:
        days = [date.day for date in readings(text)]
        doubt = f", and may mean {' or '.join(days)}" if len(days) > 1 else ""
        raise InputError(
            f"--at is {text!r}, which is not an ISO 8601 time{doubt}. Write it like 2027-01-31 or "
            "2027-01-31T02:00:00+01:00."
        ) from None
    return time.astimezone(dt.UTC) if time.tzinfo else time.replace(tzinfo=dt.UTC)


def spellings(text: str, at: dt.datetime) -> list[str]:
    """Return what each `{at:…}` in `text` stands for."""
    formats = _PLACEHOLDER.findall(text)
    for spec in formats:
        letters = re.findall(r"%(.?)", spec)  # A % at the very end gives an empty one.
        if not letters or not all(letter and letter in _DIRECTIVES for letter in letters):
            raise InputError(f"{{at:{spec}}} is not a time format. Write it like {{at:%Y-%m-%d}}.")
    return [at.strftime(spec) for spec in formats]


def fill(text: str, at: dt.datetime) -> str:
    """Replace each `{at:…}` in `text`, and nothing else."""
    rest = _PLACEHOLDER.sub("", text)
    if re.search(r"\{\s*at\b", rest):  # A near miss, such as {at} or { at:%Y}.
        log.warning("%s is taken as it is. The time goes in as {at:%%Y-%%m-%%d}.", redact(text))
    spelt = iter(spellings(text, at))
    return _PLACEHOLDER.sub(lambda _: next(spelt), text)


def run_seed(seed: int | None, slot: list[str], realisation: int | None) -> int | None:
    """Return one run's seed, which differs for each time slot and each realisation."""
    if seed is None:
        return None
    if not slot and realisation is None:
        return seed
    # Scheduled runs depend on this recipe, so it never changes.
    key = json.dumps([seed, slot, realisation]).encode()
    # Of the 64 bits, 53 are kept: so many pass through every JSON reader.
    return int.from_bytes(hashlib.sha256(key).digest()[:8], "big") >> 11

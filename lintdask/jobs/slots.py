"""The scheduled time: where it goes into a job, and what it does to the seed."""

import datetime as dt
import hashlib
import json
import re

from ..errors import InputError
from ..progress import log
from ..storage.locations import redact

_FIELD = re.compile(r"\{at:([^{}]*)\}")
_DIRECTIVES = "YymdjHIMSpGVuwWUaAbBFTzZ%"


def scheduled_time(text: str | None) -> dt.datetime:
    """Return `text`, or the present, in UTC. A time without an offset is in UTC already."""
    if text is None:
        return dt.datetime.now(dt.UTC)
    try:
        time = dt.datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"--at is {text!r}, which is not an ISO 8601 time. Write it like 2027-01-31 or "
            "2027-01-31T02:00:00+01:00."
        ) from None
    return time.astimezone(dt.UTC) if time.tzinfo else time.replace(tzinfo=dt.UTC)


def spellings(text: str, at: dt.datetime) -> list[str]:
    """Return what each `{at:…}` in `text` stands for."""
    formats = _FIELD.findall(text)
    for spec in formats:
        letters = re.findall(r"%(.?)", spec)
        if not letters or not all(letter and letter in _DIRECTIVES for letter in letters):
            raise InputError(f"{{at:{spec}}} is not a time format. Write it like {{at:%Y-%m-%d}}.")
    return [at.strftime(spec) for spec in formats]


def fill(text: str, at: dt.datetime) -> str:
    """Replace each `{at:…}` in `text`, and nothing else."""
    if re.search(r"\{\s*at\b", _FIELD.sub("", text)):
        log.warning("%s is taken as it is. The time goes in as {at:%%Y-%%m-%%d}.", redact(text))
    spelt = iter(spellings(text, at))
    return _FIELD.sub(lambda _: next(spelt), text)


def run_seed(seed: int | None, slot: list[str], realisation: int | None) -> int | None:
    """Return one run's seed. Scheduled runs depend on it, so this recipe never changes."""
    if seed is None or (not slot and realisation is None):
        return seed
    key = json.dumps([seed, slot, realisation]).encode()
    return int.from_bytes(hashlib.sha256(key).digest()[:8], "big") >> 11

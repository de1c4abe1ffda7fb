"""The few units whose size matters: angles and lengths."""

import math
import re
from collections.abc import Mapping
from typing import Literal

_DEGREES = r"(?:(?:arc_?|angular_|decimal[_ ])?deg(?:ree)?s?|°)"
_ANGLES = {
    rf"{_DEGREES}(?:[_ ]?(?:north|south|east|west|n|e|w))?": 180.0,
    r"rad(?:ian)?s?(?:[_ ]?(?:north|east))?": math.pi,
    r"m(?:illi)?rad(?:ian)?s?": 1000 * math.pi,
    r"grad(?:e|ian)?s?|gons?": 200.0,
    r"arc[-_ ]?min(?:ute)?s?": 180.0 * 60,
    r"arc[-_ ]?sec(?:ond)?s?": 180.0 * 3600,
}
_PREFIXES = {"k|kilo": 1e3, "": 1.0, "c|centi": 1e-2, "m|milli": 1e-3, "u|µ|μ|micro": 1e-6}
_LENGTHS = {rf"(?:{prefix})(?:m|meters?|metres?)": size for prefix, size in _PREFIXES.items()}


def _look_up(table: Mapping[str, float], units: str | None) -> float | None:
    text = (units or "").strip()
    return next((v for k, v in table.items() if re.fullmatch(k, text, re.IGNORECASE)), None)


def half_turn(units: str | None) -> float | None:
    """Return how many of `units` make a half-turn, if they are an angle's."""
    return _look_up(_ANGLES, units)


def compass(units: str | None) -> Literal["x", "y"] | None:
    """Return the direction that units such as `degrees_east` name."""
    found = re.fullmatch(
        rf"(?:{_DEGREES}|radians?)[_ ]?(north|n|south|east|e|west)", (units or "").strip().lower()
    )
    return None if found is None else "y" if found[1][0] in "ns" else "x"


def conversion(old: str | None, new: str | None) -> float:
    """Return the factor from one angle or length to another; 1 if they are anything else."""
    if (before := half_turn(old)) and (after := half_turn(new)):
        return after / before
    if (before := _look_up(_LENGTHS, old)) and (after := _look_up(_LENGTHS, new)):
        return before / after
    return 1.0


def is_physical(units: str | None) -> bool:
    """Return whether `units` are those of an angle or a length."""
    other = re.search(r"\b(f(oo|ee)?t|miles?|yards?|[kM]?pc|au)\b|foot", units or "", re.IGNORECASE)
    return bool(other or half_turn(units) or _look_up(_LENGTHS, units))


def same_units(a: str | None, b: str | None) -> bool:
    """Return whether nothing shows two units to differ. Angles and lengths have many spellings."""
    if not a or not b or a.strip() == b.strip() or (a.startswith("deg") and b.startswith("deg")):
        return True
    return any(
        (size := _look_up(table, a)) is not None and size == _look_up(table, b)
        for table in (_ANGLES, _LENGTHS)
    )

"""The few units whose size matters: angles and lengths."""

import math
import re
from collections.abc import Mapping
from typing import Literal

_DEGREES = r"(?:(?:arc_?|angular_|decimal[_ ])?deg(?:ree)?s?|°)"
#: For a pattern of each angular unit's spellings: how many of the unit make a half-turn.
_ANGLES = {
    rf"{_DEGREES}(?:[_ ]?(?:north|south|east|west|n|e|w))?": 180.0,
    r"rad(?:ian)?s?(?:[_ ]?(?:north|east))?": math.pi,
    r"m(?:illi)?rad(?:ian)?s?": 1000 * math.pi,
    r"grad(?:e|ian)?s?|gons?": 200.0,
    r"arc[-_ ]?min(?:ute)?s?": 180.0 * 60,
    r"arc[-_ ]?sec(?:ond)?s?": 180.0 * 3600,
}
_PREFIXES = {"k|kilo": 1e3, "": 1.0, "c|centi": 1e-2, "m|milli": 1e-3, "u|µ|μ|micro": 1e-6}
#: For a pattern of each metric length's spellings: its size in metres.
_LENGTHS = {rf"(?:{prefix})(?:m|meters?|metres?)": size for prefix, size in _PREFIXES.items()}
#: Lengths that are recognised as such, but never converted.
_OTHER_LENGTHS = r"\b(f(oo|ee)?t|miles?|yards?|[kM]?pc|au)\b|foot"


def _look_up(sizes: Mapping[str, float], units: str | None) -> float | None:
    """Return the entry of `sizes` whose pattern matches `units`, if there is one."""
    text = (units or "").strip()
    for pattern, size in sizes.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return size
    return None


def half_turn(units: str | None) -> float | None:
    """Return how many of `units` make a half-turn, if they are an angle's."""
    return _look_up(_ANGLES, units)


def full_turn(units: str | None) -> float:
    """Return how many of `units` make a whole turn; 0 if they are not an angle's."""
    half = half_turn(units)
    return 0.0 if half is None else 2 * half


def compass(units: str | None) -> Literal["x", "y"] | None:
    """Return "x" for units such as `degrees_east`, and "y" for those such as `degrees_north`."""
    text = (units or "").strip().lower()
    found = re.fullmatch(rf"(?:{_DEGREES}|radians?)[_ ]?(north|n|south|east|e|west)", text)
    if found is None:
        return None
    return "y" if found[1] in ("north", "n", "south") else "x"


def conversion(old: str | None, new: str | None) -> float:
    """Return the factor from one angle or length to another; 1 if they are anything else."""
    old_half_turn = half_turn(old)
    new_half_turn = half_turn(new)
    if old_half_turn and new_half_turn:
        return new_half_turn / old_half_turn
    old_metres = _look_up(_LENGTHS, old)
    new_metres = _look_up(_LENGTHS, new)
    if old_metres and new_metres:
        return old_metres / new_metres
    return 1.0


def is_physical(units: str | None) -> bool:
    """Return whether `units` are those of an angle or a length."""
    if re.search(_OTHER_LENGTHS, units or "", re.IGNORECASE):
        return True
    return bool(half_turn(units) or _look_up(_LENGTHS, units))


def same_units(a: str | None, b: str | None) -> bool:
    """Return whether two units are the same, however spelt. A missing one agrees with any."""
    if not a or not b:
        return True
    if a.strip() == b.strip():
        return True
    if a.startswith("deg") and b.startswith("deg"):
        return True
    for sizes in (_ANGLES, _LENGTHS):
        size = _look_up(sizes, a)
        if size is not None and size == _look_up(sizes, b):
            return True
    return False

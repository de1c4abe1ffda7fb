"""Knowing latitudes and longitudes by their attributes or their names, and finding them."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Literal

from ...ground import units
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import map_direction

#: What models put before and after lat and lon, as in XLAT, clat, geolon, latc and LONGXY.
_BEFORE = r"(?:[cersxtuv]|geo|grid|nav|sub)?"
_AFTER = r"(?:s|[cftuv]|i?xy|rho|psi|cell|edge|vertex)?"
#: The words by which a name shows a latitude, "y", or a longitude, "x". NEMO has gphit and glamt.
_WORDS: dict[Literal["x", "y"], str] = {
    "y": rf"{_BEFORE}lat(?:itude)?{_AFTER}|gphi[tuvf]",
    "x": rf"{_BEFORE}(?:long?|longitude|lng){_AFTER}|glam[tuvf]",
}
#: Variables that hold the ends of cells, and not their places.
_BOUNDS = re.compile(r"bnds|bounds|vertices|corner|edges", re.IGNORECASE)
#: At most so many arrays are opened to see their units. At a URL, each may cost a request.
_MOST_OPENED = 1000
_MOST_REQUESTED = 64


def _direction_by_name(name: str) -> Literal["x", "y"] | None:
    """Return what a name such as nav_lat, latCell or Longitude_1km says that its variable is."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.rpartition("/")[2])
    words = [word.lower() for word in words]
    # In long_rho it is a longitude, but not in long_term_mean.
    if "long" in words[:-1] and len(words[words.index("long") + 1]) > 3:
        words.remove("long")
    for direction, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return direction
    return None


def seeming_direction(name: str, attrs: Mapping[str, Any]) -> Literal["x", "y"] | None:
    """Return "y" for what seems a latitude and "x" for a longitude, if only by its name."""
    if direction := map_direction(attrs):
        return direction
    unit = text_attribute(attrs, "units")
    if unit and not unit.lower().startswith("deg") and not units.half_turn(unit):
        return None
    if standard_name := text_attribute(attrs, "standard_name"):
        return _direction_by_name(standard_name)
    # A long name may speak of a latitude, as in "cosine of latitude", without being one.
    long_name = text_attribute(attrs, "long_name").lower().partition(" ")[0]
    by_long_name = long_name if long_name in ("latitude", "longitude") else ""
    axis_type = text_attribute(attrs, "_CoordinateAxisType")
    return _direction_by_name(f"{name.rpartition('/')[2]} {by_long_name} {axis_type}")


def is_geographic(name: str, attrs: Mapping[str, Any]) -> bool:
    """Return whether a variable seems to be a latitude or a longitude, if only by its name."""
    return seeming_direction(name, attrs) is not None


def _geographic_among(source: Source, names: Iterable[str]) -> dict[str, Variable]:
    """Return those of some neighbours that are latitudes or longitudes along some axis."""
    assert source.neighbours is not None
    found = {}
    for name in names:
        if _BOUNDS.search(name.rpartition("/")[2]):
            continue
        # An array that cannot be opened must not keep the user from one that can.
        with suppress(Exception):
            other = source.neighbours.get(name)
            if other is None or other.data.ndim == 0 or other.data.dtype.kind not in "iuf":
                continue
            if is_geographic(name, other.attrs):
                found[name] = other
    return found


def _most_opened(source: Source) -> int:
    """Return how many arrays are opened whose names give no hint."""
    if not any(source.variable.dims or ()):  # Who leaves axes unnamed writes no CF units either.
        return 0
    return _MOST_REQUESTED if source.reader.remote else _MOST_OPENED


def _worth_opening(source: Source, names: list[str]) -> list[str]:
    promising = [name for name in names if is_geographic(name, {})]
    return promising + names[: _most_opened(source)]


def in_own_group(source: Source) -> dict[str, Variable]:
    """Return the latitudes and longitudes beside an array, whether it names them or not."""
    assert source.neighbours is not None
    return _geographic_among(source, _worth_opening(source, list(source.neighbours.names())))


def in_other_groups(source: Source) -> dict[str, Variable]:
    """Return the latitudes and longitudes in the other groups of an array's file, by path."""
    assert source.neighbours is not None
    paths: list[str] = []
    with suppress(Exception):  # A user may not be allowed to list all the other groups.
        paths.extend(source.neighbours.elsewhere())
    return _geographic_among(source, _worth_opening(source, paths))

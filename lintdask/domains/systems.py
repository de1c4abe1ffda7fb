"""The two axes of a map, and going from one reference system to another."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError
from .units import compass, conversion, half_turn

if TYPE_CHECKING:
    from pyproj import CRS

#: Longitude and latitude on the Earth, which is what they are if nothing says otherwise.
LON_LAT = "OGC:CRS84"
_ANGLES = {"x": ("lon", "long", "longitude", "ra", "glon"), "y": ("lat", "latitude", "dec", "glat")}
_OTHERS = {"x": ("x", "easting"), "y": ("y", "northing")}


@functools.lru_cache(maxsize=64)
def system_of(text: str) -> "CRS":
    import pyproj

    return pyproj.CRS.from_user_input(text)


def same_system(a: str, b: str) -> bool:
    return a == b or system_of(a).equals(system_of(b), ignore_axis_order=True)


class MapAxes(NamedTuple):
    """Which columns run east and north."""

    x: int
    y: int
    crs: str | None
    #: For each, the factor from its units to those of the reference system.
    scales: tuple[float, float]
    #: The period of x, if it is a longitude.
    turn: float


def map_axes(columns: Sequence[Mapping[str, str]], crs: str | None) -> MapAxes | None:
    """Find the axes of a map among columns with a `name` and perhaps `units`."""
    found = []
    for direction in "xy":
        names = _ANGLES[direction] + _OTHERS[direction]
        marked = [d for d, each in enumerate(columns) if compass(each.get("units")) == direction]
        named = [d for d, each in enumerate(columns) if each["name"].lower() in names]
        if len(matches := marked or named) != 1:
            return None
        found.append(matches[0])
    units = [columns[d].get("units") for d in found]
    if crs is None and compass(units[0]):
        crs = LON_LAT
    if crs is None:
        angle = columns[found[0]]["name"].lower() in _ANGLES["x"]
        turn = 2 * (half_turn(units[0] or "degrees") or 0.0) * angle
        return MapAxes(found[0], found[1], None, (1.0, 1.0), turn)
    system = system_of(crs)
    unit = system.axis_info[0].unit_name
    x, y = (conversion(each, unit) for each in units)
    turn = 2 * (half_turn(units[0] or unit) or 0.0) * system.is_geographic
    return MapAxes(found[0], found[1], crs, (x, y), turn)


class Reprojection:
    """Puts the coordinates of another map in place of two columns of some points."""

    def __init__(self, source: MapAxes, target: MapAxes, what: str) -> None:
        import pyproj

        self._source, self._target, self.columns = source, target, (source.x, source.y)
        systems = [system_of(each.crs or LON_LAT) for each in (source, target)]
        try:
            self._transformer = pyproj.Transformer.from_crs(systems[0], systems[1], always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(
                f"{what} cannot be transformed between the reference systems {systems[0].name} "
                f"and {systems[1].name}. Bring both into one system first."
            ) from None

    def __call__(self, points: np.ndarray) -> np.ndarray:
        source, columns, moved = self._source, self.columns, points.astype(np.float64)
        x, y = (moved[:, d] * scale for d, scale in zip(columns, source.scales))
        found = self._transformer.transform(x, y)
        for d, values, scale in zip(columns, found, self._target.scales):
            moved[:, d] = values / scale
        return moved

"""The two axes of a map, and going from one reference system to another."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, import_extra
from .units import compass, conversion, half_turn

if TYPE_CHECKING:
    from pyproj import CRS

#: Longitude and latitude on the Earth, which is what they are if nothing says otherwise.
LON_LAT = "OGC:CRS84"
#: A frame on the sky is spelt as this, astropy's name for it, and any equinox after a colon.
SKY = "sky:"
_ANGLES = {
    "x": ("lon", "long", "longitude", "ra", "glon", "elon"),
    "y": ("lat", "latitude", "dec", "glat", "elat"),
}
_OTHERS = {"x": ("x", "easting"), "y": ("y", "northing")}


@functools.lru_cache(maxsize=64)
def system_of(text: str) -> "CRS":
    import pyproj

    return pyproj.CRS.from_user_input(text)


def on_the_sky(crs: str | None) -> bool:
    return crs is not None and crs.startswith(SKY)


def same_system(a: str, b: str) -> bool:
    if a == b or on_the_sky(a) or on_the_sky(b):
        return a == b
    return system_of(a).equals(system_of(b), ignore_axis_order=True)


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
    if crs is None or on_the_sky(crs):
        angle = columns[found[0]]["name"].lower() in _ANGLES["x"]
        turn = 2 * (half_turn(units[0] or "degrees") or 0.0) * angle
        return MapAxes(found[0], found[1], crs, (1.0, 1.0), turn)
    system = system_of(crs)
    unit = system.axis_info[0].unit_name
    x, y = (conversion(each, unit) for each in units)
    turn = 2 * (half_turn(units[0] or unit) or 0.0) * system.is_geographic
    return MapAxes(found[0], found[1], crs, (x, y), turn)


def _sky_frame(crs: str) -> Any:
    coordinates = import_extra("astropy.coordinates", "fits", "Going from one sky frame to another")
    name, _, equinox = crs.removeprefix(SKY).partition(":")
    frame = coordinates.frame_transform_graph.lookup_name(name)
    return frame and frame(**({"equinox": equinox} if equinox else {}))


def _across_the_sky(old: str, new: str, lon: np.ndarray, lat: np.ndarray) -> tuple[Any, Any]:
    from astropy.coordinates import SkyCoord

    given = SkyCoord(lon, np.clip(lat, -90, 90), unit="deg", frame=_sky_frame(old))
    found = given.transform_to(_sky_frame(new), merge_attributes=False).spherical
    return found.lon.deg, found.lat.deg


def _transformation(
    old: str, new: str
) -> Callable[[np.ndarray, np.ndarray], tuple[Any, Any]] | None:
    import pyproj

    if on_the_sky(old) or on_the_sky(new):
        known = all(on_the_sky(each) and _sky_frame(each) is not None for each in (old, new))
        return functools.partial(_across_the_sky, old, new) if known else None
    try:
        return pyproj.Transformer.from_crs(system_of(old), system_of(new), always_xy=True).transform
    except pyproj.exceptions.ProjError:
        return None


class Reprojection:
    """Puts the coordinates of another map in place of two columns of some points."""

    def __init__(self, source: MapAxes, target: MapAxes, what: str) -> None:
        self._source, self._target, self.columns = source, target, (source.x, source.y)
        old, new = source.crs or LON_LAT, target.crs or LON_LAT
        if (transformation := _transformation(old, new)) is None:
            a, b = (each if on_the_sky(each) else system_of(each).name for each in (old, new))
            raise InputError(
                f"{what} cannot be transformed between the reference systems {a} and {b}. Bring "
                "both into one system first."
            )
        self._transform = transformation

    def __call__(self, points: np.ndarray) -> np.ndarray:
        source, columns, moved = self._source, self.columns, points.astype(np.float64)
        x, y = (moved[:, d] * scale for d, scale in zip(columns, source.scales))
        for d, values, scale in zip(columns, self._transform(x, y), self._target.scales):
            moved[:, d] = values / scale
        return moved

"""The two axes of a map, and going from one reference system to another."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import InputError, import_extra
from .globe import Transform, Unfolded, folds, transform_between
from .units import compass, conversion, full_turn

if TYPE_CHECKING:
    from pyproj import CRS

#: Longitude and latitude on the Earth, which is what they are if nothing says otherwise.
LON_LAT = "OGC:CRS84"
#: A frame on the sky is spelt as this, astropy's name for it, and any equinox after a colon.
SKY = "sky:"
#: The names by which a column is known to run east (x) or north (y): as an angle, or otherwise.
_ANGLE_NAMES = {
    "x": ("lon", "long", "longitude", "ra", "glon", "elon"),
    "y": ("lat", "latitude", "dec", "glat", "elat"),
}
_OTHER_NAMES = {"x": ("x", "easting"), "y": ("y", "northing")}


@functools.lru_cache(maxsize=64)
def system_of(text: str) -> "CRS":
    """Return the reference system that `text` spells, in any form that pyproj reads."""
    import pyproj

    return pyproj.CRS.from_user_input(text)


def on_the_sky(crs: str | None) -> bool:
    """Return whether `crs` names one of astropy's frames, which pyproj does not know."""
    return crs is not None and crs.startswith(SKY)


def same_system(a: str, b: str) -> bool:
    """Return whether two texts spell one reference system, whatever the order of its axes."""
    if a == b:
        return True
    if on_the_sky(a) or on_the_sky(b):
        return False
    return system_of(a).equals(system_of(b), ignore_axis_order=True)


def named_as_on_earth(name: str) -> bool:
    """Return whether an axis has one of the names of the Earth's longitude."""
    return name.lower() in ("lon", "long", "longitude")


def turns_onto(low: float, high: float, x: np.ndarray, turn: float) -> list[float]:
    """Return the whole turns, as distances, that may move some of `x` to between two ends."""
    if not turn or not x.size:
        return [0.0]
    # No convention counts its longitudes further away, and an end may be infinite.
    first = np.fmax(np.ceil((low - np.fmax.reduce(x, axis=None)) / turn), -3)
    last = np.fmin(np.floor((high - np.fmin.reduce(x, axis=None)) / turn), 3)
    return [laps * turn for laps in range(-3, 4) if first <= laps <= last]


class MapAxes(NamedTuple):
    """Which columns run east and north."""

    x: int
    y: int
    crs: str | None
    #: For each, the factor from its units to those of the reference system.
    scales: tuple[float, float]
    #: The period of x, if it is a longitude; else 0.
    turn: float


def _column_running(direction: str, columns: Sequence[Mapping[str, str]]) -> int | None:
    """Return the position of the column that runs along "x" or "y", if exactly one does."""
    names = _ANGLE_NAMES[direction] + _OTHER_NAMES[direction]
    by_units = [d for d, each in enumerate(columns) if compass(each.get("units")) == direction]
    by_name = [d for d, each in enumerate(columns) if each["name"].lower() in names]
    matches = by_units or by_name
    return matches[0] if len(matches) == 1 else None


def map_axes(columns: Sequence[Mapping[str, str]], crs: str | None) -> MapAxes | None:
    """Find the axes of a map among columns with a `name` and perhaps `units`."""
    x = _column_running("x", columns)
    y = _column_running("y", columns)
    if x is None or y is None:
        return None
    x_units = columns[x].get("units")
    y_units = columns[y].get("units")
    if crs is None and compass(x_units):
        crs = LON_LAT

    if crs is None or on_the_sky(crs):
        # There is no system that pyproj could be asked about, so the name has to tell.
        is_longitude = columns[x]["name"].lower() in _ANGLE_NAMES["x"]
        system_unit = "degrees"
        scales = (1.0, 1.0)
    else:
        system = system_of(crs)
        is_longitude = system.is_geographic
        system_unit = system.axis_info[0].unit_name
        scales = (conversion(x_units, system_unit), conversion(y_units, system_unit))
    turn = full_turn(x_units or system_unit) if is_longitude else 0.0
    return MapAxes(x, y, crs, scales, turn)


def _sky_frame(crs: str) -> Any:
    """Return the astropy frame that `crs` names, or None if astropy has no such frame."""
    coordinates = import_extra("astropy.coordinates", "fits", "Going from one sky frame to another")
    name, _, equinox = crs.removeprefix(SKY).partition(":")
    frame_class = coordinates.frame_transform_graph.lookup_name(name)
    if frame_class is None:
        return None
    return frame_class(equinox=equinox) if equinox else frame_class()


def _across_the_sky(old: str, new: str, lon: np.ndarray, lat: np.ndarray) -> tuple[Any, Any]:
    """Return the longitudes and latitudes in the `new` frame of places in the `old`, in degrees."""
    from astropy.coordinates import SkyCoord

    # astropy refuses a latitude beyond a pole, by however little.
    given = SkyCoord(lon, np.clip(lat, -90, 90), unit="deg", frame=_sky_frame(old))
    # Merging would put the old frame's equinox in place of the new frame's default one.
    found = given.transform_to(_sky_frame(new), merge_attributes=False).spherical
    return found.lon.deg, found.lat.deg


def _transformation(old: str, new: str) -> Transform | None:
    """Return the function that takes (x, y) from `old` to `new`, or None if there is none."""
    import pyproj

    if on_the_sky(old) or on_the_sky(new):
        known = all(on_the_sky(each) and _sky_frame(each) is not None for each in (old, new))
        return functools.partial(_across_the_sky, old, new) if known else None
    try:
        make = Unfolded if folds(system_of(new)) else transform_between
        return make(system_of(old), system_of(new))
    except pyproj.exceptions.ProjError:
        return None


def system_name(crs: str) -> str:
    """Return what people call a reference system."""
    return crs if on_the_sky(crs) else system_of(crs).name


class Reprojection:
    """Takes points from one map's reference system and units to another's."""

    def __init__(self, source: MapAxes, target: MapAxes, what: str) -> None:
        self.source = source
        self.target = target
        #: The two columns of the points that change.
        self.columns = (source.x, source.y)
        old = source.crs or LON_LAT
        new = target.crs or LON_LAT
        transformation = _transformation(old, new)
        if transformation is None:
            raise InputError(
                f"{what} cannot be transformed between the reference systems {system_name(old)} "
                f"and {system_name(new)}. Bring both into one system first."
            )
        self._transform = transformation

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return a float64 copy of `points`, with the target's x and y in place of the source's."""
        x_column, y_column = self.columns
        moved = points.astype(np.float64)
        x = moved[:, x_column] * self.source.scales[0]
        y = moved[:, y_column] * self.source.scales[1]
        x, y = self._transform(x, y)
        moved[:, x_column] = x / self.target.scales[0]
        moved[:, y_column] = y / self.target.scales[1]
        return moved

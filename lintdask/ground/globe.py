"""Places on a map as unit vectors, for which there is no pole, no seam and no edge."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import forks

#: Two places whose vectors lie further apart than this are not the same, whatever was rounded.
_FAR = 1e-2

Transform = Callable[[np.ndarray, np.ndarray], tuple[Any, Any]]


def vectors(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return (m, 3) for longitudes and latitudes in radians. Infinities give NaN."""
    with np.errstate(invalid="ignore"):
        across = np.cos(lat)
        return np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])


def _transformed(transformer: Any, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
    with forks.undisturbed():  # In each thread it first opens PROJ's database, under a lock.
        return transformer.transform(x, y)


@functools.lru_cache(maxsize=16)  # Between two datums, PROJ takes 0.1 s to find its ways.
def transform_between(old: Any, new: Any) -> Transform:
    """Return the function that takes (x, y) from one of pyproj's systems to another."""
    import pyproj

    # Without always_xy, a system such as EPSG:4326 takes and gives the latitude first.
    with forks.undisturbed():
        return functools.partial(
            _transformed, pyproj.Transformer.from_crs(old, new, always_xy=True)
        )


forks.in_child(transform_between.cache_clear)


class OnGlobe:
    """Takes (x, y) in one system to vectors on the globe that another is based on."""

    def __init__(self, old: Any, new: Any) -> None:
        base = new.geodetic_crs
        self._transform = transform_between(old, base)
        self._radians = base.axis_info[0].unit_conversion_factor

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        lon, lat = self._transform(x, y)
        return vectors(lon * self._radians, lat * self._radians)


def has_globe(system: Any) -> bool:
    """Return whether one of pyproj's systems is based on latitudes and longitudes."""
    return system.geodetic_crs is not None and system.geodetic_crs.is_geographic


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.norm(a - b, axis=1) > _FAR


@functools.lru_cache(maxsize=64)
def folds(system: Any) -> bool:
    """Return whether a projection lays a far part of the globe over the part that it is for.

    The Swiss one, for instance, has the same coordinates for Bern and for its antipode.
    """
    if not system.is_projected or not has_globe(system):
        return False
    base = system.geodetic_crs
    radians = base.axis_info[0].unit_conversion_factor
    degrees = np.meshgrid(np.arange(-175.0, 180, 10), np.arange(-85.0, 90, 10))
    lon, lat = np.reshape(degrees, (2, -1)) * math.radians(1)
    forward = transform_between(base, system)
    x, y = forward(lon / radians, lat / radians)
    other_lon, other_lat = transform_between(system, base)(x, y)
    x_again, y_again = forward(other_lon, other_lat)
    is_other = _apart(vectors(lon, lat), vectors(other_lon * radians, other_lat * radians))
    with np.errstate(invalid="ignore"):
        return bool((is_other & (np.hypot(x_again - x, y_again - y) < 1)).any())


class Unfolded:
    """A transform into a projection that `folds`, which gives NaN for the far part."""

    def __init__(self, old: Any, new: Any) -> None:
        self._transform = transform_between(old, new)
        self._before = OnGlobe(old, new)
        self._after = OnGlobe(new, new)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> tuple[Any, Any]:
        new_x, new_y = self._transform(x, y)
        is_far = _apart(self._before(x, y), self._after(new_x, new_y))
        return np.where(is_far, np.nan, new_x), np.where(is_far, np.nan, new_y)

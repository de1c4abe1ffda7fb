"""What every reader of regions gives: a geometry for each feature, and a reference system."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...fields.shapes import Shape, import_shapely
from ...ground.systems import same_system, system_of
from ...progress import log
from ...wording import shortened


@dataclass(frozen=True)
class Features:
    """The features of one layer, in their order and not yet repaired. See `Shape`."""

    #: A shapely geometry for each, or None.
    geometries: list[Any]
    label: str
    crs: str | None = None
    crs_unknown: bool = False
    short_way: frozenset[int] = frozenset()
    #: The positions of those in which the reader had to close a ring.
    unclosed: frozenset[int] = frozenset()

    @property
    def has_polygons(self) -> bool:
        shapely = import_shapely()
        is_area = shapely.get_dimensions(self.geometries) == 2
        return bool((is_area & ~shapely.is_empty(self.geometries)).any())

    def as_shape(self) -> Shape:
        """Return them as a shape that has yet to be settled."""
        shapely = import_shapely()
        if not self.has_polygons:
            raise InputError(
                f"{self.label} has no area, so no point can lie in it: {self._content()}. Give "
                "polygons."
            )
        vertices, positions = shapely.get_coordinates(self.geometries, return_index=True)
        not_finite = ~np.isfinite(vertices).all(axis=1)
        if not_finite.any():
            raise not_finite_error(set(positions[not_finite]), self.label, vertices[not_finite][0])
        if self.unclosed:
            log.warning(
                "In %s, a ring does not end where it begins. It is closed with a straight edge.",
                named(self.unclosed, self.label),
            )
        flat = shapely.force_2d(self.geometries)
        collection = shapely.geometrycollections(flat)
        return Shape(
            collection, self.crs, self.label, self.crs_unknown, tuple(flat), self.short_way
        )

    def _content(self) -> str:
        kinds = {
            each.geom_type for each in self.geometries if each is not None and not each.is_empty
        }
        if kinds:
            return f"it holds only {' and '.join(sorted(kinds))} geometries"
        return "its geometries are missing or empty" if self.geometries else "it has no features"


class Layer(NamedTuple):
    """A set of features in a file, which has not been read yet."""

    name: str
    read: Callable[[], Features]
    #: False if the file declares it to hold lines or points.
    may_have_polygons: bool = True


def named(positions: Collection[int], label: str) -> str:
    """Return some features of a source as messages name them."""
    import_shapely()
    from ...fields.shape_repairs import features_named

    return features_named(positions, label)


def not_finite_error(positions: Collection[int], label: str, vertex: np.ndarray) -> InputError:
    return InputError(
        f"in {named(positions, label)}, a vertex is at ({vertex[0]:g}, {vertex[1]:g}), but "
        "coordinates must be finite numbers. Correct or remove it. A failed reprojection is a "
        "common cause."
    )


def system_in(text: str, label: str) -> str | None:
    """Return the WKT of the reference system that a file names, or None for a mere stand-in."""
    import pyproj

    try:
        system = system_of(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"the reference system in {label} cannot be understood: {shortened(text)!r}. Set it "
            "again, as with `ogr2ogr -a_srs`."
        ) from None
    # A GeoPackage must name a system, so it has two that stand for none.
    if system.is_engineering or system.name.lower().startswith("undefined"):
        return None
    return str(system.to_wkt())


def joined(parts: Sequence[Features], label: str) -> Features:
    """Return the features of several parts in one sequence. They must share a reference system."""
    systems = list(dict.fromkeys(part.crs for part in parts))
    names = sorted({system_of(crs).name if crs else "none" for crs in systems})
    for crs in systems[1:]:
        if not (crs and systems[0] and same_system(crs, systems[0])):
            raise InputError(
                f"the parts of {label} are in different reference systems: {', '.join(names)}. "
                "Bring them into one."
            )
    geometries: list[Any] = []
    short_way: set[int] = set()
    unclosed: set[int] = set()
    for part in parts:
        short_way.update(len(geometries) + position for position in part.short_way)
        unclosed.update(len(geometries) + position for position in part.unclosed)
        geometries += part.geometries
    crs_unknown = parts[0].crs_unknown
    return Features(
        geometries, label, systems[0], crs_unknown, frozenset(short_way), frozenset(unclosed)
    )

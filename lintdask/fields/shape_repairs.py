"""From features as they were given to one valid area, with a warning for each kind of repair."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from ..errors import InputError
from ..progress import log
from ..wording import plural
from .shape_jumps import OnCircle, Reading
from .shape_rings import mended, polygons_in, simple_parts, united

#: A message names at most this many features.
_NAMED = 5


def features_named(positions: Collection[int], label: str) -> str:
    """Return, say, "features 0, 4 and 7 (counted from 0) of a.shp"."""
    names = [str(position) for position in sorted(positions)[:_NAMED]]
    if len(positions) > _NAMED:
        names.append(f"{len(positions) - _NAMED:,} more")
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return f"{plural(len(positions), 'feature')} {listed} (counted from 0) of {label}"


@dataclass
class _Findings:
    """What was wrong with the features, by their positions."""

    absent: set[int] = field(default_factory=set)
    with_lines: set[int] = field(default_factory=set)
    #: The reason for each.
    invalid: dict[int, str] = field(default_factory=dict)
    #: The longitudes at the ends of a long edge of each.
    short: dict[int, tuple[float, float]] = field(default_factory=dict)
    doubtful: dict[int, tuple[float, float]] = field(default_factory=dict)
    polar: set[int] = field(default_factory=set)

    def check(self, position: int, geometry: Any) -> bool:
        """Return whether a geometry is valid, and note the reason if it is not."""
        if geometry.is_valid:
            return True
        self.invalid.setdefault(position, shapely.is_valid_reason(geometry))
        return False

    @property
    def first_reason(self) -> str:
        return self.invalid[min(self.invalid)]

    def warn(self, label: str, turn: float) -> None:
        def say(positions: Collection[int], text: str) -> None:
            log.warning("In %s, %s", features_named(positions, label), text)

        if self.absent:
            say(self.absent, "the geometry is missing or empty, so it adds nothing to the region.")
        if self.with_lines:
            say(self.with_lines, "lines and points are left out, as they have no area.")
        if self.invalid:
            say(
                self.invalid,
                f"a polygon is not valid ({self.first_reason}). It is repaired: all that its "
                "outlines enclose is kept, but for its holes.",
            )
        if self.short:
            start, end = self.short[min(self.short)]
            say(
                self.short,
                f"an edge jumps from longitude {start:g} to {end:g}, and is taken the short way "
                f"round. {_either_way(start, end, turn)}",
            )
        if self.polar:
            say(self.polar, "a ring goes round a pole, and is closed over that pole.")
        if self.doubtful:
            start, end = self.doubtful[min(self.doubtful)]
            say(
                self.doubtful,
                f"an edge from longitude {start:g} to {end:g} could go either way round, and is "
                f"taken the long way, through {(start + end) / 2:g}. "
                f"{_either_way(start, end, turn)}",
            )


def _either_way(start: float, end: float, turn: float) -> str:
    """Return how to write each meaning of a long edge so that it leaves no doubt."""
    low, high = sorted((start, end))
    short = f"{low + turn:g} for {low:g}" if low < 0 else f"{high - turn:g} for {high:g}"
    return (
        f"To say which is meant, write {short} for the short way, or give such edges a vertex at "
        f"{(low + high) / 2:g} for the long way, as shapely.segmentize does."
    )


def _taken_short(
    polygon: Any, position: int, turn: float, said_short: bool, found: _Findings
) -> Any | None:
    """Return the area of a polygon that jumps across the end of the longitudes; else None."""
    west, _, east, _ = polygon.bounds
    if not turn or east - west <= turn / 2:
        return None
    on_circle = OnCircle(polygon, turn, said_short)
    if on_circle.reading is Reading.DOUBTFUL:
        found.doubtful.setdefault(position, on_circle.witness.first_jump)
    if on_circle.reading is not Reading.SHORT:
        return None
    if on_circle.witness.winding:
        found.polar.add(position)
    else:
        found.short.setdefault(position, on_circle.witness.first_jump)
    for outline in on_circle.outlines():
        found.check(position, outline)
    return on_circle.area()


def _repaired(geometry: Any, position: int, turn: float, said_short: bool, found: _Findings) -> Any:
    """Return a feature as a valid area, which may be empty. A sound one is returned as it is."""
    if geometry.is_empty:
        found.absent.add(position)
        return shapely.Polygon()
    polygons = polygons_in(geometry)
    if len(polygons) < len(list(simple_parts(geometry))):
        found.with_lines.add(position)

    short = [_taken_short(polygon, position, turn, said_short, found) for polygon in polygons]
    is_polygonal = geometry.geom_type in ("Polygon", "MultiPolygon")
    if is_polygonal and all(area is None for area in short) and found.check(position, geometry):
        return geometry

    # Part by part, so that parts which overlap do not cancel out.
    areas = []
    for polygon, area in zip(polygons, short):
        if area is None:
            area = polygon if found.check(position, polygon) else mended(polygon)
        areas.append(area)
    return united(areas)


def _plainly_sound(features: Sequence[Any], turn: float) -> np.ndarray:
    """Return which features need no closer look. It is quick for the thousands of a census."""
    kinds = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
    sound = np.isin(shapely.get_type_id(features), kinds)
    sound &= shapely.is_valid(features) & ~shapely.is_empty(features)
    if turn:
        west, _, east, _ = shapely.bounds(features).T
        sound &= east - west <= turn / 2
    return sound


def repaired_union(
    features: Sequence[Any], label: str, turn: float, short_way: Collection[int]
) -> Any:
    """Return features as one valid area. The arguments are as `Shape` has them."""
    found = _Findings()
    sound = _plainly_sound(features, turn)
    areas = []
    for position, geometry in enumerate(features):
        if geometry is None:
            found.absent.add(position)
        elif sound[position]:
            areas.append(geometry)
        else:
            areas.append(_repaired(geometry, position, turn, position in short_way, found))

    union = united(areas)
    if not union.area:
        fault = ""
        if found.invalid:
            fault = f" A polygon is not valid: {found.first_reason}."
        raise InputError(f"{label} has no area, so no point can lie in it.{fault} Give polygons.")
    found.warn(label, turn)
    return union

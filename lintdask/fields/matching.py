"""Which of the points' coordinates each axis of a field stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..domains.base import Domain
from ..domains.placed.domain import PlacedLattice
from ..domains.placed.healpix import Healpix
from ..errors import InputError
from ..ground.systems import MapAxes, Reprojection, map_axes, on_the_sky, same_system
from ..ground.units import same_units
from ..sampling.density import Density, columns_of, is_named


class Route(NamedTuple):
    """The column of the points for each of a field's axes, once they are converted."""

    columns: tuple[int, ...]
    convert: Reprojection | None = None


def direct(domain: Domain) -> Route:
    return Route(tuple(range(len(domain.dims))))


@dataclass(frozen=True)
class Space:
    """The coordinates of the points from one density."""

    #: The `name` of each, with its `units` and `calendar` where they are known.
    columns: list[dict[str, str]]
    crs: str | None
    #: Whether they are those of a HEALPix map, which may as well be of the sky as of the Earth.
    whole_sphere: bool = False

    @classmethod
    def of(cls, part: Density, parts: Sequence[Density] = ()) -> "Space":
        crs = next(filter(None, (each.domain.crs for each in (part, *parts))), None)
        placed = part.domain.placement if isinstance(part.domain, PlacedLattice) else None
        return cls(columns_of(parts or [part]), crs, isinstance(placed, Healpix))

    @property
    def names(self) -> list[str]:
        return [column["name"] for column in self.columns]

    @property
    def on_map(self) -> MapAxes | None:
        return map_axes(self.columns, self.crs)

    def require_map(self, what: str) -> MapAxes:
        if (found := self.on_map) is None:
            raise InputError(
                f"{what} needs to know which axes are x and y, but they are "
                f"{', '.join(self.names)}. Name them x and y, or lon and lat, with dims (--dims)."
            )
        return found


_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


def _require_alike(what: str, own: dict[str, str], theirs: dict[str, str]) -> None:
    calendars = {_CALENDARS.get(c, c) for each in (own, theirs) if (c := each.get("calendar"))}
    if len(calendars) > 1:
        kind = "calendar"
    elif not same_units(own.get("units"), theirs.get("units")):
        kind = "units"
    else:
        return
    raise InputError(
        f"{what} has {own['name']} in the {kind} {own[kind]!r}, but the points have it in "
        f"{theirs[kind]!r}. Convert its coordinates first."
    )


def route_to(field: Density, space: Space, what: str) -> Route:
    """Match axes by name; and those of two maps by direction, transforming where they differ."""
    own, names = Space.of(field), space.names
    known, convert = dict[int, int](), None
    source, target = space.on_map, own.on_map
    if source is not None and target is not None and source.crs and target.crs:
        known = {target.x: source.x, target.y: source.y}
        # Degrees with no system are on the Earth, unless they are those of a map of the sky.
        undeclared = not (space.crs and own.crs) and on_the_sky(space.crs or own.crs)
        alike = space.whole_sphere if own.crs else own.whole_sphere
        alike |= own.names[target.x] == names[source.x]
        if not (same_system(source.crs, target.crs) or (undeclared and alike)):
            convert = Reprojection(source, target, what)
    elif space.crs and own.crs and not same_system(space.crs, own.crs):
        raise InputError(
            f"{what} is in another reference system than the points, and one of the two lacks an x "
            "or a y axis, so it cannot be transformed. Reproject it first."
        )
    if not is_named(field) and len(own.columns) == len(names):
        known = dict(enumerate(range(len(names))))
    for d, column in enumerate(own.columns):
        if d not in known and column["name"] not in names:
            raise InputError(
                f"{what} has the axis {column['name']}, but the points have only "
                f"{', '.join(names)}. Select one value of it with isel or sel, or rename it with "
                f"dims."
            )
        if convert is None or d not in known:
            known[d] = known[d] if d in known else names.index(column["name"])
            _require_alike(what, column, space.columns[known[d]])
    return Route(tuple(known[d] for d in range(len(own.columns))), convert)

"""Which of the points' coordinates each axis of a field stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..domains.base import Domain
from ..errors import InputError
from ..ground.systems import (
    LON_LAT,
    MapAxes,
    Reprojection,
    map_axes,
    named_as_on_earth,
    on_the_sky,
    same_system,
    system_name,
)
from ..ground.units import same_units
from .opened import Opened, columns_of
from .roles import Role

#: CF's other names for its calendars.
_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


class Route(NamedTuple):
    """The way from points to the axes of a field."""

    #: The column of the points for each axis.
    columns: tuple[int, ...]
    #: What takes the points into the field's reference system first.
    convert: Reprojection | None = None


def direct(domain: Domain) -> Route:
    """Return the route to a domain from its own points."""
    return Route(tuple(range(len(domain.dims))))


@dataclass(frozen=True)
class Space:
    """The coordinates of the points from one density."""

    #: The `name` of each, with its `units` and `calendar` where they are known.
    columns: list[dict[str, str]]
    crs: str | None
    #: See `Domain.tiles_sphere`.
    whole_sphere: bool = False

    @classmethod
    def of(cls, part: Opened, parts: Sequence[Opened] = ()) -> "Space":
        """Return that of a density. In a list of `parts`, the others give what it lacks."""
        systems = (each.domain.crs for each in (part, *parts))
        crs = next(filter(None, systems), None)
        return cls(columns_of(parts or [part]), crs, part.domain.tiles_sphere)

    @property
    def names(self) -> list[str]:
        return [column["name"] for column in self.columns]

    @property
    def on_map(self) -> MapAxes | None:
        """The columns that are x and y, if two are."""
        return map_axes(self.columns, self.crs)

    def on_earth(self) -> "Space":
        """Return it with lon and lat taken for the Earth's, if nothing else says what they are."""
        axes = self.on_map
        if axes is None or axes.crs or not axes.turn or not named_as_on_earth(self.names[axes.x]):
            return self
        return replace(self, crs=LON_LAT)

    def require_map(self, what: str) -> MapAxes:
        """Return `on_map`, or refuse `what` needs it."""
        found = self.on_map
        if found is None:
            raise InputError(
                f"{what} needs to know which axes are x and y, but they are "
                f"{', '.join(self.names)}. Name them x and y, or lon and lat, with dims (--dims)."
            )
        return found


def calendar_of(name: str | None) -> str:
    """Return the one name by which a calendar goes here."""
    spelt = (name or "standard").lower()
    return _CALENDARS.get(spelt, spelt)


def _require_alike(what: str, own: dict[str, str], theirs: dict[str, str]) -> None:
    """Refuse an axis of a field whose numbers mean other things than the points' do."""
    given = (column.get("calendar") for column in (own, theirs))
    calendars = {calendar_of(name) for name in given if name}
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


def _on_one_sky(own: Space, space: Space, same_x_name: bool) -> bool:
    """Return whether degrees with no system, which are usually the Earth's, are the other's sky."""
    if (space.crs and own.crs) or not on_the_sky(space.crs or own.crs):
        return False
    without_system = space if own.crs else own
    return without_system.whole_sphere or same_x_name


def _match_maps(own: Space, space: Space, what: str) -> tuple[dict[int, int], Reprojection | None]:
    """If both are maps: return the points' columns for the field's x and y, and any conversion."""
    source = space.on_map
    target = own.on_map
    if source is None or target is None or not source.crs or not target.crs:
        if space.crs and own.crs and not same_system(space.crs, own.crs):
            raise InputError(
                f"{what} is in another reference system than the points, and one of the two lacks "
                "an x or a y axis, so it cannot be transformed. Reproject it first."
            )
        return {}, None
    columns = {target.x: source.x, target.y: source.y}
    same_x_name = own.names[target.x] == space.names[source.x]
    if same_system(source.crs, target.crs) or _on_one_sky(own, space, same_x_name):
        return columns, None
    return columns, Reprojection(source, target, what)


def _require_clear_order(field: Opened, part: Opened, what: str) -> None:
    """Refuse a `Grid` without names whose shape suggests other axes than its place in the order."""
    own = field.domain.axis_sizes
    theirs = dict(zip(part.dims, part.domain.axis_sizes))
    by_position = tuple(theirs.get(name) for name in field.dims)
    if own and own != by_position and own == tuple(theirs.values())[-len(own) :]:
        raise InputError(
            f"{what} has the shape {own} of the grid's last axes, but neither has names to match "
            "them by. Name the axes of both with dims, or pass the array in place of the Grid."
        )


def route_to(field: Opened, part: Opened, space: Space, role: Role) -> Route:
    """Return the route to a field from the points of a density, which lie in `space`."""
    with role.opening():
        if field.fitting is None and not field.is_named and len(field.dims) < len(part.dims):
            _require_clear_order(field, part, str(role))
        return find_route(field, space, str(role))


def find_route(field: Opened, space: Space, what: str) -> Route:
    """Match axes by name; and those of two maps by direction, transforming where they differ."""
    own = Space.of(field)
    names = space.names
    if set(own.names) <= set(names):
        matched, convert = _match_maps(own, space, what)
    else:  # Names such as lon and longitude may be all that there is to go by.
        matched, convert = _match_maps(own.on_earth(), space.on_earth(), what)
    if not field.is_named and len(own.columns) == len(names):
        matched = {d: d for d in range(len(names))}

    columns = []
    for d, axis in enumerate(own.columns):
        if d not in matched and axis["name"] not in names:
            raise InputError(
                f"{what} has the axis {axis['name']}, but the points have only "
                f"{', '.join(names)}. Select one value of it with isel (--isel {axis['name']}=0) "
                "or sel, or rename it with dims."
            )
        column = matched[d] if d in matched else names.index(axis["name"])
        is_converted = convert is not None and d in matched
        if not is_converted:
            _require_alike(what, axis, space.columns[column])
        columns.append(column)
    return Route(tuple(columns), convert)


#: What `info` and a run's record say of how something was laid over a density. It has `axes`, from
#: each of its own to the points'; what they were matched `by`; and the `interpolation`, with its
#: `reason`. It may list the axes that were `selected`.
Match = dict[str, Any]


def transformed(convert: Reprojection | None) -> str:
    """Return the words to add to what placed something, if points are transformed for it."""
    if convert is None:
        return ""
    return f", after transforming the points to {system_name(convert.target.crs or LON_LAT)}"


def match_of(field: Opened, route: Route, space: Space) -> Match:
    """Describe how a grid is matched."""
    fitting = field.fitting
    by = "its coordinates" if field.is_named else "its coordinates, in the order of its axes"
    return {
        "axes": {name: space.names[column] for name, column in zip(field.dims, route.columns)},
        "by": (fitting.by if fitting else by) + transformed(route.convert),
        "selected": fitting.selected if fitting else [],
        "interpolation": "constant" if field.domain.constant else "linear",
        "reason": fitting.reason if fitting else "as it was opened",
    }


def match_of_function(space: Space) -> Match:
    return {"axes": dict(zip(space.names, space.names)), "by": "calling it with the points"}

"""Axes that are left in indices, although the file holds latitudes or longitudes along them."""

import re
from collections.abc import Mapping

from ..description import AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .cf import auxiliary_coordinates, map_direction
from .counting import holds_indices
from .geographic import in_other_groups, in_own_group, is_geographic, seeming_direction
from .lines import line_of

#: The names that libraries give to axes that have none. They differ from group to group.
_MADE_UP = re.compile(r"|(phony_)?dim_\d+|fakeDim\d+")
#: Axes whose consecutive whole numbers are times, and no index.
_CALENDAR = re.compile(r"(year|month|day|hour)s?|doy|dayofyear", re.IGNORECASE)
#: A warning names at most so many variables.
_MOST_NAMED = 4


def has_latitude_and_longitude(description: Description) -> bool:
    """Return whether two axes already say where on a map the values lie."""
    directions = {
        meta.direction or seeming_direction(meta.name, meta.attrs)
        for meta in description.axes
        if not holds_indices(meta)
    }
    return {"x", "y"} <= directions


def may_place(meta: AxisMetadata, name: str, other: Variable) -> bool:
    """Return whether a variable that lies along an axis might say more of it than the axis does."""
    if other.data.dtype.kind not in "iuf":
        return False
    if meta.positions is not None:
        is_own = other is meta.positions or name.rpartition("/")[2] == meta.name
        if is_own or _CALENDAR.fullmatch(meta.name):
            return False
        # Beside a latitude in whole degrees, lat_weight is no other latitude.
        is_line = other.data.ndim == 1
        if is_line and is_geographic(meta.name, meta.attrs) and not map_direction(other.attrs):
            return False
    # Models write the same map of latitudes at every time.
    return not (meta.is_time and other.data.ndim > 2)


def _is_unnamed(dims: tuple[str, ...] | None) -> bool:
    return all(_MADE_UP.fullmatch(dim) for dim in dims or ())


def _shared_axes(source: Source, other: Variable) -> dict[int, int]:
    """Return, for each of the array's axes that `other` has too, its position in `other`.

    They are matched by name and length; or by shape, if either array has no names.
    """
    shape = tuple(source.reader.shape)
    theirs = tuple(other.data.shape)
    if not _is_unnamed(source.variable.dims) and not _is_unnamed(other.dims):
        axes = list(zip(other.dims or (), theirs))
        own = zip(source.variable.dims or (), shape)
        return {d: axes.index(axis) for d, axis in enumerate(own) if axis in axes}
    for start in reversed(range(len(shape) - len(theirs) + 1)):
        if shape[start : start + len(theirs)] == theirs:
            return {start + i: i for i in range(len(theirs))}
    return {}


def _along(
    source: Source, description: Description, axes: list[int], found: Mapping[str, Variable]
) -> dict[str, list[int]]:
    """Return those of the variables `found` that vary along some of `axes`, with those axes."""
    along = {}
    for name, other in found.items():
        shared = _shared_axes(source, other)
        met = [d for d in axes if d in shared and may_place(description.axes[d], name, other)]
        if met and other.data.ndim > 1 and (line := line_of(other)) is not None:
            met = [d for d in met if shared[d] == line.axis]
        if met:
            along[name] = met
    return along


def _silently_in_indices(source: Source, description: Description) -> list[int]:
    """Return the axes that are in indices, and that are neither refused nor warned of."""
    spoken_for: set[int] = set()
    for caveat in description.caveats:
        if list(caveat.unless) == ["coords"] and caveat.test is None:
            spoken_for.update(caveat.axes or range(len(description.axes)))
    if description.placing is not None:
        spoken_for.update(description.placing.axes, description.placing.metadata)
    return [
        d
        for d, (meta, size) in enumerate(zip(description.axes, source.reader.shape))
        if size > 1
        and d not in spoken_for
        and not (meta.refusal or meta.is_channel or meta.settled or meta.unborrowed)
        and holds_indices(meta)
    ]


def read(source: Source, description: Description) -> None:
    """Warn, once for all of them, of the axes whose places the file seems to hold."""
    if source.neighbours is None or source.own_axes or has_latitude_and_longitude(description):
        return
    axes = _silently_in_indices(source, description)
    if not axes:
        return
    listed = {
        name: each
        for name, each in auxiliary_coordinates(source).items()
        if each is not None and is_geographic(name, each.attrs)
    }
    along = _along(source, description, axes, listed | in_own_group(source))
    along = along or _along(source, description, axes, in_other_groups(source))
    if not along:
        return
    met = sorted({d for each in along.values() for d in each})
    dims = " and ".join(description.axes[d].name for d in met)
    names = " and ".join(list(along)[:_MOST_NAMED])
    text = (
        f"Points come in the indices of {dims}, although the source seems to hold their places, "
        f"in {names}. If each of those follows one axis, pass it as coords (--coords). Regrid a "
        "mesh, a swath or a list of stations, or pass extent (--extent) to sample in other terms."
    )
    description.caveats.append(Caveat(text, met, ["coords"]))

"""Latitudes and other coordinates that are stored apart from the axes, but only follow them.

Models such as WRF, NEMO and ROMS write them in two dimensions even if the grid is rectilinear.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...ground import units
from ...ground.systems import system_of
from ..description import AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute
from .cf import map_direction, read_coordinate
from .counting import holds_indices, only_counts
from .geographic import in_own_group, is_geographic, seeming_direction
from .lines import Line, first_line, line_of, numbers_in
from .unplaced import may_place

#: The attributes that say what kind of place a coordinate is.
_MARKS = ("units", "standard_name")
#: The other attributes that bear on a line of unpacked coordinates.
_DETAILS = ("bounds", "calendar", "axis", "modulo")


def _along(meta: AxisMetadata, variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return those of some variables that may say where the values along an axis lie."""
    return {
        name: each
        for name, each in variables.items()
        if meta.name in (each.dims or ())
        and may_place(meta, name, each)
        # Other lines beside an axis's own coordinates cast no doubt on those.
        and (each.data.ndim > 1 or holds_indices(meta))
    }


def _best_beside(source: Source, meta: AxisMetadata) -> dict[str, Variable]:
    """Return the latitudes and longitudes along an axis that share the most axes with the array.

    A staggered grid has others for each kind of point.
    """
    beside = _along(meta, in_own_group(source))
    own_dims = set(source.variable.dims or ())
    shared = {name: len(own_dims & set(each.dims or ())) for name, each in beside.items()}
    return {name: each for name, each in beside.items() if shared[name] == max(shared.values())}


def _candidates(
    source: Source, meta: AxisMetadata, listed: Mapping[str, Variable], search: bool
) -> dict[str, Variable]:
    """Return the variables that best say where the values along an axis lie."""
    named = _along(meta, listed)
    geographic = {name: each for name, each in named.items() if is_geographic(name, each.attrs)}
    if not geographic and search:
        geographic = _best_beside(source, meta)
    marked = {name: each for name, each in geographic.items() if map_direction(each.attrs)}
    if marked and all(each.data.ndim == 1 for each in geographic.values()):
        return marked  # The others are such as cos_lat.
    if geographic:
        return geographic
    # Beside an index, one other coordinate may be a mere label, but a pair of them is a plane.
    spanning = {name: each for name, each in named.items() if each.data.ndim > 1}
    is_plane = holds_indices(meta) and len(spanning) > 1
    return spanning if meta.positions is None or is_plane else {}


def _wants_places(meta: AxisMetadata) -> bool:
    """Return whether an axis has no coordinates, or nothing says what they are."""
    return holds_indices(meta) or (only_counts(meta) and not meta.is_time)


def _lines_by_axis(
    source: Source, description: Description, listed: Mapping[str, Variable]
) -> dict[int, dict[str, Line]]:
    """Return the lines along each axis that wants places, if nothing is curved along it."""
    sure = {meta.direction for meta in description.axes if not _wants_places(meta)}
    search = not {"x", "y"} <= sure
    checked: dict[str, Line | None] = {}
    by_axis = {}
    for d, (meta, size) in enumerate(zip(description.axes, source.reader.shape)):
        if meta.refusal or meta.is_channel or size < 2 or not _wants_places(meta):
            continue
        candidates = _candidates(source, meta, listed, search)
        for name in candidates.keys() - checked.keys():
            checked[name] = line_of(candidates[name])
        lines = {name: line for name in candidates if (line := checked[name]) is not None}
        if candidates and len(lines) == len(candidates):
            own = {name: line for name, line in lines.items() if line.dim == meta.name}
            if all(len(line.numbers) == size for line in own.values()):
                by_axis[d] = own
    return by_axis


def _only_line(lines: Mapping[str, Line]) -> tuple[str, Line] | None:
    """Return the line along an axis, if all say the same and it could be the axis's coordinates."""
    directions = {seeming_direction(name, line.coordinate.attrs) for name, line in lines.items()}
    if len(directions) != 1:  # A latitude and a longitude along one axis are a list of places.
        return None
    name, line = next(iter(lines.items()))
    if line.runs_one_way and all(line.matches(other.numbers) for other in lines.values()):
        return name, line
    return None


def _is_off_the_globe(line: Line) -> bool:
    """Return whether what is marked as a latitude or a longitude cannot be one."""
    direction = map_direction(line.coordinate.attrs)
    if direction is None:
        return False
    half_turn = units.half_turn(text_attribute(line.coordinate.attrs, "units")) or 180.0
    limit = half_turn / 2 if direction == "y" else 4 * half_turn
    return bool(np.abs(line.numbers).max() > limit + line.slack)


def _cells(source: Source, line: Line) -> Variable | None:
    """Return the (m, 2) ends of the cells along a line, from its coordinate's corners."""
    assert source.neighbours is not None
    name = text_attribute(line.coordinate.attrs, "bounds")
    corners = source.neighbours.get(name) if name else None
    shape = line.coordinate.data.shape
    if corners is None or len(shape) == 1 or corners.data.shape[:-1] != shape:
        return None
    region = (*first_line(shape, line.axis), slice(0, corners.data.shape[-1]))
    centres = line.numbers[:, None]
    offsets = numbers_in(corners, region).reshape(len(centres), -1) - centres
    offsets = line.short_way(offsets)
    ends = np.column_stack([offsets.min(axis=1), offsets.max(axis=1)])
    # Each corner of an upright cell lies at one of its two ends.
    from_nearer_end = np.abs(offsets[:, :, None] - ends[:, None, :]).min(axis=2)
    if not (from_nearer_end <= line.slack).all():
        return None
    return Variable(None, {}, centres + ends)


def _repeats_axis(meta: AxisMetadata, line: Line) -> bool:
    return isinstance(meta.positions, Variable) and line.matches(numbers_in(meta.positions))


def _lend(
    source: Source, description: Description, d: int, name: str, line: Line, marked: bool
) -> None:
    """Give axis `d` the coordinates of a line. Its units are believed if it is `marked`."""
    meta = description.axes[d]
    description.axes[d] = AxisMetadata(meta.name, direction=meta.direction, unborrowed=meta)
    theirs = line.coordinate
    marks = {key: theirs.attrs[key] for key in _MARKS if marked and key in theirs.attrs}
    if isinstance(meta.positions, Variable) and _repeats_axis(meta, line):
        own = replace(meta.positions, attrs={**meta.attrs, **marks})
        read_coordinate(source, description, d, meta.name, own)
    else:
        attrs = marks | {key: theirs.attrs[key] for key in _DETAILS if key in theirs.attrs}
        stored_type = theirs.stored_type or theirs.data.dtype
        coordinate = Variable((meta.name,), attrs, line.numbers, stored_type)
        read_coordinate(source, description, d, name, coordinate, _cells(source, line))
    placed = description.axes[d]
    placed.cell_centred |= meta.cell_centred
    placed.reasons.append(f"{name} varies along this axis alone")


def _warn_of_other_numbers(description: Description, axes: list[int], names: list[str]) -> None:
    text = (
        f"The places in {' and '.join(names)} are not used: points come in the axes' own "
        "coordinates, which are other numbers. Pass the ones that you mean as coords (--coords)."
    )
    description.caveats.append(Caveat(text, axes, ["coords"]))


def straighten(
    source: Source, description: Description, listed: Mapping[str, Variable]
) -> set[int]:
    """Return the axes that are shown not to be curvilinear, and place those that surely can be.

    `listed` are the coordinates that the array names. What is left in indices is for
    `unplaced.read` to warn of.
    """
    by_axis = _lines_by_axis(source, description, listed)
    usable = {d: found for d, lines in by_axis.items() if (found := _only_line(lines))}
    directions = [seeming_direction(name, line.coordinate.attrs) for name, line in usable.values()]
    # Where nothing ties them to the array, it takes both a latitude and a longitude to be sure.
    directions += [map_direction(meta.attrs) for meta in description.axes]
    is_pair = directions.count("x") == directions.count("y") == 1
    # An idealised run has metres under the name and the units of a latitude.
    marked = not any(_is_off_the_globe(line) for _, line in usable.values())
    # Points in degrees must not be labelled with a projection.
    projected = description.crs is not None and not system_of(description.crs).is_geographic

    straight = set(by_axis)
    disputed: list[int] = []
    for d, lines in by_axis.items():
        meta = description.axes[d]
        if d in usable and _repeats_axis(meta, usable[d][1]):
            _lend(source, description, d, *usable[d], marked and not projected)
        elif not holds_indices(meta):
            if lines:
                disputed.append(d)
        elif d in usable and (is_pair or usable[d][0] in listed) and not projected:
            _lend(source, description, d, *usable[d], marked)
        elif not all(is_geographic(name, line.coordinate.attrs) for name, line in lines.items()):
            straight.remove(d)  # `unplaced.read` speaks only of latitudes and longitudes.
    if disputed:
        _warn_of_other_numbers(description, disputed, [n for d in disputed for n in by_axis[d]])
    return straight

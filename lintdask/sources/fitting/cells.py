"""What a field takes over from the grid's cells, along the axes on which it has the same ones."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...domains.lattice.axis import Axis
from ...domains.lattice.coordinates import Coordinates
from ...domains.lattice.domain import Lattice
from ...errors import InputError
from ...fields.matching import Route
from .frame import Frame, GridAxis

#: Two places are the same within this part of a cell, as either may have been stored as float32.
_TOLERANCE = 0.01
#: Axes that are longer than this are not compared, as they may not fit in memory.
_LONGEST = 2**24


def with_grid_axes(own: Lattice, partners: dict[int, GridAxis], frame: Frame) -> Lattice:
    """Give some of a field's own axes the coordinates of the grid's, and any placement."""
    theirs = frame.lattice
    axes = list(own.axes)
    position = {}
    for d, partner in partners.items():
        assert partner.own is not None
        position[partner.own] = d
        like = axes[d]
        axis = theirs.axes[partner.own]
        axes[d] = replace(axis, name=partner.name, constant=like.constant, counted=False)

    placed = [position[d] for d in theirs.pixel_axes if d in position]
    if not placed:
        on_map = frame.space.on_map
        names = {partner.name for partner in partners.values()}
        is_on_map = on_map is not None and frame.space.names[on_map.x] in names
        return replace(own, axes=tuple(axes), crs=frame.space.crs if is_on_map else own.crs)
    if len(placed) < len(theirs.pixel_axes) or own.pixel_axes:
        names = {theirs.names[d] for d in theirs.pixel_axes}
        raise InputError(
            f"the grid's pixels are placed on {' and '.join(sorted(names))} together, but it does "
            "not have all of those. Broadcast it to them first."
        )
    return theirs.placing_of(replace(own, axes=tuple(axes), crs=theirs.crs), placed)


# ---- Along one axis ----


def _as_longitude(axis: Axis, turn: float) -> Axis:
    """Return an axis that is found in any turn, if the points' coordinate has turns by nature."""
    return replace(axis, turn=turn) if turn and not axis.full_turn else axis


def _goes_once_round(axis: Axis, turn: float) -> bool:
    """Return whether one more step would bring an axis back to its first value."""
    if not turn or axis.size < 2:
        return False
    first = axis.nodes(0, 2)
    last = axis.nodes(axis.size - 2, axis.size)
    gap = turn - abs(last[1] - first[0])
    shorter, longer = sorted([np.ptp(first), np.ptp(last)])
    return bool((1 - _TOLERANCE) * shorter <= gap <= (1 + _TOLERANCE) * longer)


def _periodic(axis: Axis, period: float) -> Axis:
    with suppress(InputError):  # Its own coordinates or its measure may not allow it.
        return replace(axis, period=axis.period or period)
    return axis


def _has_stored_span(axis: Axis, partner: GridAxis) -> bool:
    """Return whether an axis is as long as the grid's stored one, in values and in distance."""
    step = partner.first_step
    if step is None or axis.size != step.axis.size:
        return False
    span = np.ptp(step.with_options().positions)
    return bool(abs(np.ptp(axis.nodes(0, axis.size)) - span) <= _TOLERANCE * span)


def _with_declared_period(axis: Axis, partner: GridAxis) -> Axis:
    """Return an axis with the period that the user has given the grid's, if it fills that."""
    if partner.given("periodic") is None:
        return axis
    is_whole = _goes_once_round(axis, partner.period) or _has_stored_span(axis, partner)
    return _periodic(axis, partner.period) if is_whole else axis


def _without_gap(axis: Axis) -> Axis:
    """Return longitudes all round the globe as periodic. Cells leave no gap, and need not be."""
    has_gap = not axis.cell_centred and _goes_once_round(axis, axis.full_turn)
    return _periodic(axis, axis.full_turn) if has_gap else axis


class _Shared(NamedTuple):
    """The values that a field and the grid have at the same places, by their indices in each."""

    own: np.ndarray
    theirs: np.ndarray


def _own_cells(axis: Axis) -> np.ndarray:
    return np.sort(axis.coordinates.cells(axis.first, axis.first + axis.size), axis=1)


def _shared_nodes(own: Axis, theirs: Axis) -> _Shared | None:
    """Return the shared values, unless either axis has one among the other's that it lacks."""
    if max(own.size, theirs.size) > _LONGEST:
        return None
    nodes = own.nodes(0, own.size)
    order = np.argsort(nodes)
    line = nodes[order]
    slack = _TOLERANCE * np.ptp(_own_cells(own), axis=1).min()
    wanted = theirs.nodes(0, theirs.size)
    if own.full_turn:
        wanted = wanted - np.floor((wanted - line[0] + slack) / own.full_turn) * own.full_turn

    among = np.flatnonzero((wanted >= line[0] - slack) & (wanted <= line[-1] + slack))
    found = np.minimum(line.searchsorted(wanted[among] - slack), own.size - 1)
    if not len(among) or (np.abs(line[found] - wanted[among]) > slack).any():
        return None
    # Neighbours must be neighbours in both. Only at a seam may they lie far apart.
    steps = np.abs(np.diff(found))[np.diff(among) == 1]
    at_seam = steps >= own.size - 2 if own.full_turn else np.zeros(len(steps), bool)
    return _Shared(order[found], among) if ((steps == 1) | at_seam).all() else None


def on_same_cells(own: Axis, theirs: Axis) -> Axis | None:
    """Return a field's axis with the grid's centring and edges; None if it has other cells."""
    shared = _shared_nodes(own, theirs)
    if shared is None:
        return None
    nodes = own.nodes(0, own.size)
    shifts = nodes[shared.own] - theirs.nodes(0, theirs.size)[shared.theirs]
    their_cells = _own_cells(theirs)[shared.theirs] + shifts[:, None]
    cells = _own_cells(own)
    slack = _TOLERANCE * np.ptp(their_cells, axis=1, keepdims=True)
    agree = bool((np.abs(cells[shared.own] - their_cells) <= slack).all())
    # One place in common says nothing of the step.
    if not agree and (own.coordinates.has_cells or len(shared.own) == 1):
        return None
    if not theirs.cell_centred:
        return own

    with suppress(InputError):  # Its period may contradict the grid's edges.
        if agree:
            return replace(own, cell_centred=True)
        rising = cells[::-1] if own.descending else cells
        edges = np.append(rising[:, 0], rising[-1, 1])
        at = own.size - 1 - shared.own if own.descending else shared.own
        edges[at] = their_cells[:, 0]
        edges[at + 1] = their_cells[:, 1]
        if (np.diff(edges) > 0).all():
            coordinates = Coordinates(own.size, nodes, edges[::-1] if own.descending else edges)
            return replace(own, coordinates=coordinates, first=0, cell_centred=True)
    return None


def _has_same_pixels(own: Lattice, route: Route, theirs: Lattice) -> bool:
    """Return whether neighbouring pixels of a placed grid are such pixels of a placed field too."""
    if len(own.pixel_axes) != len(theirs.pixel_axes):
        return False
    middle = np.array([axis.nodes(axis.size // 2, axis.size // 2 + 1)[0] for axis in theirs.axes])
    places = np.vstack([middle, middle + np.eye(len(middle))[list(theirs.pixel_axes)]])
    found = own.to_own(theirs.to_world(places)[:, route.columns])[:, own.pixel_axes]
    steps = np.abs(found[1:] - found[0]).sum(axis=1)
    is_whole = np.abs(found - np.rint(found)) <= _TOLERANCE
    return bool(is_whole.all() and (np.abs(steps - 1) <= 2 * _TOLERANCE).all())


# ---- All the axes ----


def _partner(frame: Frame, column: int) -> GridAxis | None:
    """Return the grid's own axis for a column of the points, unless that is placed."""
    name = frame.space.names[column]
    found = (axis for axis in frame.own_axes if axis.name == name and not frame.is_pixels(axis))
    return next(found, None)


def _with_measure(axis: Axis, partner: GridAxis, theirs: Axis) -> Axis:
    """Return an axis with the measure that the user has given the grid's, if any."""
    if partner.given("measure") is not None:
        with suppress(InputError):  # It may reach where the measure is not defined.
            return replace(axis, measure=theirs.measure, half_turn=theirs.half_turn)
    return axis


def on_grid_cells(
    own: Lattice, route: Route, frame: Frame, borrowed: Sequence[int], keeps_centring: bool
) -> tuple[Lattice, bool]:
    """Return a field with what it takes over along each axis, and whether it has the same cells.

    Its own axes that are `borrowed` are the grid's already.
    """
    theirs = frame.lattice
    on_map = frame.space.on_map
    axes = list(own.axes)
    same = True
    if not set(own.pixel_axes) <= set(borrowed):
        same = route.convert is None and _has_same_pixels(own, route, theirs)
    for d, axis in enumerate(own.axes):
        if d in borrowed or d in own.pixel_axes:
            continue
        column = route.columns[own.dims.index(axis.name)]
        is_converted = route.convert is not None and column in route.convert.columns
        if on_map is not None and column == on_map.x and not is_converted:
            axis = _as_longitude(axis, on_map.turn)
        partner = None if is_converted else _partner(frame, column)
        alike = None
        if partner is not None and partner.own is not None:
            their_axis = theirs.axes[partner.own]
            if partner.given("periodic") is None:
                axis = _as_longitude(axis, their_axis.full_turn or partner.period)
            axis = _with_declared_period(axis, partner)
            alike = on_same_cells(axis, their_axis)
            if alike is not None:
                axis = _with_measure(axis if keeps_centring else alike, partner, their_axis)
        same &= alike is not None
        axes[d] = _without_gap(axis)
    return replace(own, axes=tuple(axes)), same

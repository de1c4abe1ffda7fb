"""Settling whether and how a grid is placed, and which of its pixels a selection holds."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...domains.lattice.domain import Lattice
from ...domains.placed.affine import Affine, is_invertible
from ...domains.placed.domain import PlacedLattice
from ...domains.placed.placement import Placement
from ...errors import InputError
from ...options.convert import recordable
from ...options.parsing import real_number
from ...options.records import GridOptions
from ..conventions.healpix import UNSEEN, bare_map
from ..description import AxisMetadata, Description, Placing
from .names import AxisFinder, require_distinct

#: The ranges that `sel` asks for, by the column of the placement's world coordinates.
Box = dict[int, tuple[float, float]]
#: The window of a selection is found from about so many places.
_PROBES = 2**16


def asks_for_linear(given: GridOptions) -> bool:
    """Return whether the options ask for vertices or for linear interpolation."""
    return given.interpolation == "linear" or given.centering == "vertex"


def first_indices(placing: Placing) -> tuple[int, ...]:
    """Return the placement's index for the first value of each placed axis."""
    return placing.first or (0,) * len(placing.axes)


def pixel_ends(placing: Placing, spans: Sequence[slice]) -> np.ndarray:
    """Return the placement's (k, 2) indices for the first and last pixel of each span."""
    stored = np.array([(span.start, span.stop - 1) for span in spans])
    return stored + np.array(first_indices(placing))[:, None]


def is_longitude(placement: Placement, column: int) -> bool:
    return placement.sphere is not None and column == placement.sphere[1]


def _by_matrix(rows: list[list[float]], description: Description, given: GridOptions) -> Placing:
    """Return the placing for the option `affine`, whose matrix has these `rows`."""
    metas = description.axes
    shape = description.reader.shape
    names = AxisFinder(metas, shape)
    with suppress(InputError):  # The selection may use names that are yet to be given.
        names.leave_out_selected(given)
    matrix = np.array(rows)
    axes = names.axes_for(len(rows))
    if axes is None:
        raise InputError(
            f"affine is for {len(rows)} axes, but the grid has {len(names.remaining)}. Select one "
            "value of each of the others, with isel."
        )
    square = matrix[:, :-1]
    if not is_invertible(square):
        raise InputError(
            f"affine is {rows}, which flattens the grid. Its rows must be independent."
        )

    fresh = {d: AxisMetadata(metas[d].name, cell_centred=metas[d].cell_centred) for d in axes}
    mixes_axes = np.count_nonzero(square) > np.count_nonzero(square.diagonal())
    if mixes_axes:
        return Placing(tuple(axes), Affine(matrix), metadata=fresh, reason="the option affine")
    # A diagonal matrix only scales and shifts each axis, which needs no placement.
    for i, (d, meta) in enumerate(fresh.items()):
        meta.positions = EvenSpacing(float(matrix[i, -1]), float(matrix[i, i]), shape[d])
        meta.reasons.append("coordinates from the option affine")
    return Placing((), None, metadata=fresh)


def _require_one_way(given: GridOptions) -> None:
    """Refuse two options that would both place the grid."""
    ways = [name for name in ("affine", "healpix", "coords", "extent") if name in given.given()]
    if len(ways) < 2:
        return
    # A HEALPix map takes one axis, so a dict may give coordinates to the others.
    by_name = all(isinstance(each, Mapping | None) for each in (given.coords, given.extent))
    if ways[0] == "affine" or (ways[0] == "healpix" and not by_name):
        raise InputError(f"{ways[0]} and {ways[1]} both place the grid. Give one of the two.")


def _is_overruled(placing: Placing, metas: list[AxisMetadata], given: GridOptions) -> bool:
    """Return whether `coords` or `extent` may be meant for an axis that the metadata places."""
    taken = set(placing.axes or placing.metadata)
    other_names = set()
    for d, meta in enumerate(metas):
        if d not in taken:
            other_names.add(meta.name)
            other_names.add(placing.metadata.get(d, meta).name)
    for option in (given.coords, given.extent):
        if option is None:
            continue
        if not isinstance(option, Mapping) or not set(option) <= other_names:
            return True
    return False


def _put_in_place(placing: Placing, description: Description, given: GridOptions) -> None:
    """Give the description the placing's metadata, its defaults and its reference system."""
    metas = description.axes
    for d, meta in placing.metadata.items():
        metas[d] = replace(meta, reasons=list(meta.reasons))
    # A placed axis counts pixels, so its own coordinates, measure and refusal all go.
    for d in placing.axes:
        metas[d] = AxisMetadata(
            metas[d].name, cell_centred=metas[d].cell_centred, direction=metas[d].direction
        )
    # Masses cannot be interpolated, so that default gives way to the user's options.
    if not (placing.defaults.quantity == "mass" and asks_for_linear(given)):
        description.defaults = replace(description.defaults, **placing.defaults.given())
    description.crs = placing.crs or description.crs


def _add_unseen(description: Description) -> None:
    """Take HEALPix's own marker as missing too."""
    fills = set(description.packing.fills)
    if description.reader.dtype.kind == "f":
        fills.update(UNSEEN)
    description.packing = replace(description.packing, fills=tuple(sorted(fills)))


def choose_placing(description: Description, given: GridOptions) -> Placing | None:
    """Apply the options' placing, or else the metadata's, to the description.

    Return it if it has a placement, and None if every axis can do with coordinates.
    """
    _require_one_way(given)
    if given.affine is not None:
        placing = _by_matrix(given.affine, description, given)
        description.crs = None
    elif given.healpix is not None:
        with_order = description.with_order or partial(bare_map, description)
        placing = with_order(given.healpix)
    elif description.placing is None or _is_overruled(description.placing, description.axes, given):
        return None
    else:
        placing = description.placing

    _put_in_place(placing, description, given)
    if placing.placement is None:
        return None
    if placing.placement.tiles_sphere:
        if asks_for_linear(given):
            raise InputError(
                "a HEALPix map has no values between its pixels, so it cannot have linear "
                "interpolation or vertices. Leave them out."
            )
        _add_unseen(description)
    return placing


def pixel_extents(placing: Placing, description: Description) -> dict[int, tuple[float, float]]:
    """Return an extent for each placed axis that puts every value at its pixel's index."""
    found = {}
    for d, first in zip(placing.axes, first_indices(placing)):
        meta = description.axes[d]
        size = description.reader.shape[d]
        if meta.period or meta.measure != "linear":
            raise InputError(
                f"{meta.name} is placed by {placing.reason}, so it cannot have a period or a "
                "measure of its own. Leave them out."
            )
        # A lone vertex gets a width too, as `from_extent` refuses an extent without one.
        half = 0.5 if meta.cell_centred or size == 1 else 0.0
        last = first + size - 1
        found[d] = (first - half, last + half)
    return found


def _world_column(placing: Placing, key: Any, names: AxisFinder) -> int | None:
    """Return the column of the world's coordinates that a key of `sel` names, if it names one."""
    assert placing.placement is not None
    world_names = placing.placement.names
    if world_names:
        return world_names.index(key) if key in world_names else None
    d = names.find("sel", key)
    return placing.axes.index(d) if d in placing.axes else None


def _world_range(key: Any, value: Any, comes_round: bool) -> tuple[float, float]:
    """Return the lower and the upper end of an entry of `sel`."""
    if not isinstance(value, slice):
        raise InputError(
            f"sel {key}={recordable(value)} is one coordinate, but the pixels of this grid do "
            "not lie along it. Give a range, or select by index with isel."
        )
    start = -np.inf if value.start is None else real_number(f"sel {key}", value.start)
    stop = np.inf if value.stop is None else real_number(f"sel {key}", value.stop)
    if not comes_round:
        return min(start, stop), max(start, stop)
    # Longitudes with the high end first, as in 350:10, cross the seam.
    turn = 360 if stop < start else 0
    return start, stop + turn


def take_box(
    placing: Placing, sel: Mapping[Any, Any], names: AxisFinder
) -> tuple[Box, dict[Any, Any]]:
    """Split `sel` into the ranges of the placement's coordinates, and the rest."""
    assert placing.placement is not None
    box = {}
    rest = {}
    for key, value in sel.items():
        column = _world_column(placing, key, names)
        if column is None:
            rest[key] = value
        else:
            box[column] = _world_range(key, value, is_longitude(placing.placement, column))
    return box, rest


def holds(placement: Placement, box: Box, places: np.ndarray) -> np.ndarray:
    """Return which of some places among the pixels are in the world, and there lie in `box`."""
    return in_box(placement, box, placement.to_world(places))


def in_box(placement: Placement, box: Box, world: np.ndarray) -> np.ndarray:
    """Return which of some points in the world lie in `box`."""
    inside = ~np.isnan(world).any(axis=1)
    for column, (low, high) in box.items():
        x = world[:, column]
        if is_longitude(placement, column) and np.isfinite(high - low):
            x = low + (x - low) % 360  # Into the turn that begins at `low`.
        inside &= (x >= low) & (x <= high)
    return inside


def _probes(ends: np.ndarray, count: int) -> np.ndarray:
    """Return places that fill the (k, 2) `ends` evenly, with `count` along each axis."""
    lines = [np.linspace(low, high, count) for low, high in ends]
    columns = np.meshgrid(*lines, indexing="ij")
    return np.stack(columns, axis=-1).reshape(-1, len(ends))


def _places_in_box(placement: Placement, box: Box, ends: np.ndarray, count: int) -> np.ndarray:
    """Return a spread of places that lie both within the pixels' `ends` and in `box`."""
    # Where the box is open, the image's own bounds close it.
    world = placement.bounds(ends[None].astype(float))[0]
    for column, asked in box.items():
        world[column] = np.where(np.isfinite(asked), asked, world[column])
    # A small box may lie between the places of the image, and a small image between the box's.
    of_image = _probes(ends, count)
    of_box = placement.to_own(_probes(world, count))
    places = np.vstack([of_image, of_box])
    in_image = (places >= ends[:, 0] - 0.5) & (places <= ends[:, 1] + 0.5)
    places = places[in_image.all(axis=1)]
    return places[holds(placement, box, places)]


def window(placing: Placing, box: Box, spans: Sequence[slice]) -> list[slice]:
    """Narrow the `spans` of the placed axes to about the pixels whose middles lie in `box`."""
    placement = placing.placement
    assert placement is not None
    # Such pixels are numbered along one axis, in which a box need not be one range.
    if placement.tiles_sphere:
        return list(spans)
    ends = pixel_ends(placing, spans)
    count = round(_PROBES ** (1 / len(spans)))
    places = _places_in_box(placement, box, ends, count)
    if not len(places):
        raise InputError(
            "sel selects nothing: no pixel lies in its ranges. `lintdask info` shows the grid's."
        )
    # The box's edge lies somewhere between the probes. What is taken in excess is masked.
    margin = 2 * np.ptp(ends, axis=1) / count + 1
    first = np.array(first_indices(placing))
    lows = places.min(axis=0) - margin - first
    highs = places.max(axis=0) + margin - first
    return [
        slice(max(int(low), span.start), min(int(high) + 1, span.stop))
        for low, high, span in zip(lows, highs, spans)
    ]


def placed(lattice: Lattice, placing: Placing, given: GridOptions) -> PlacedLattice:
    """Return a lattice of pixels together with its placement."""
    assert placing.placement is not None
    # Only a density is multiplied by the sizes of its pixels.
    is_density = lattice.rules.quantity != "mass"
    weighted = is_density and (placing.weighted or given.quantity is not None)
    parts = {each.name: getattr(lattice, each.name) for each in fields(Lattice)}
    axes = tuple(lattice.kept.index(d) for d in placing.axes)
    found = PlacedLattice(**parts, placement=placing.placement, placed=axes, weighted=weighted)
    # The world's coordinates may have the name of another axis.
    require_distinct(found.dims)
    return found

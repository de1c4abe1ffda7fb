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
from ...domains.placed.domain import PlacedLattice, over_pixels
from ...domains.placed.healpix import Healpix
from ...domains.placed.placement import Placement
from ...domains.placed.wcs import WorldSystem
from ...errors import InputError
from ...ground.digests import digest
from ...ground.layout import Layout, Region
from ...ground.reader import Listing, Reader
from ...options.convert import recordable
from ...options.parsing import real_number
from ...options.records import GridOptions
from ..conventions.healpix import UNSEEN, bare_map
from ..description import AxisMetadata, Description, Placing
from ..formats.view import Range, ViewReader
from .names import AxisFinder, require_distinct

#: A range of the world's coordinates for some of a placement's columns.
Box = dict[int, tuple[float, float]]
#: The window of a selection is found from about so many places.
_PROBES = 2**16


def _by_matrix(rows: list[list[float]], description: Description, names: AxisFinder) -> Placing:
    matrix, shape, metas = np.array(rows), description.reader.shape, description.axes
    longer = [d for d in names.remaining if shape[d] > 1]
    axes = next(
        (a for a in (range(len(shape)), names.remaining, longer) if len(a) == len(rows)), None
    )
    if axes is None:
        raise InputError(
            f"affine is for {len(rows)} axes, but the grid has {len(names.remaining)}. Select one "
            "value of each of the others, with isel."
        )
    if not is_invertible(square := matrix[:, :-1]):
        raise InputError(
            f"affine is {rows}, which flattens the grid. Its rows must be independent."
        )
    fresh = {d: AxisMetadata(metas[d].name, cell_centred=metas[d].cell_centred) for d in axes}
    if np.count_nonzero(square) > np.count_nonzero(square.diagonal()):
        return Placing(tuple(axes), Affine(matrix), metadata=fresh, reason="the option affine")
    for i, (d, meta) in enumerate(fresh.items()):
        meta.positions = EvenSpacing(float(matrix[i, -1]), float(matrix[i, i]), shape[d])
        meta.reasons.append("coordinates from the option affine")
    return Placing((), None, metadata=fresh)


def choose_placing(description: Description, given: GridOptions) -> Placing | None:
    """Return the placing that holds, having put its metadata and its defaults in place."""
    metas, placing = description.axes, description.placing
    names = AxisFinder(metas, description.reader.shape)
    ways = [name for name in ("affine", "healpix", "coords", "extent") if name in given.given()]
    by_name = all(isinstance(each, Mapping | None) for each in (given.coords, given.extent))
    if len(ways) > 1 and ways[0] in ("affine", "healpix") and (ways[0] == "affine" or not by_name):
        raise InputError(f"{ways[0]} and {ways[1]} both place the grid. Give one of the two.")
    if given.affine is not None:
        with suppress(InputError):  # The selection may use names that are yet to be given.
            names.leave_out_selected(given)
        placing, description.crs = _by_matrix(given.affine, description, names), None
    elif given.healpix is not None:
        placing = (description.with_order or partial(bare_map, description))(given.healpix)
    elif placing is not None and ways:
        named = [option for option in (given.coords, given.extent) if option is not None]
        own = {*placing.axes} or {*placing.metadata}
        others = {
            n
            for d in set(range(len(metas))) - own
            for n in (metas[d].name, placing.metadata.get(d, metas[d]).name)
        }
        if not all(isinstance(each, Mapping) and set(each) <= others for each in named):
            return None
    if placing is None:
        return None
    for d, meta in placing.metadata.items():
        metas[d] = replace(meta, reasons=list(meta.reasons))
    for d in placing.axes:
        metas[d] = AxisMetadata(
            metas[d].name, cell_centred=metas[d].cell_centred, direction=metas[d].direction
        )
    defaults = placing.defaults
    if defaults.quantity == "mass" and (
        given.interpolation == "linear" or given.centering == "vertex"
    ):
        defaults = GridOptions()
    description.defaults = replace(description.defaults, **defaults.given())
    description.crs = placing.crs or description.crs
    if isinstance(placing.placement, Healpix):
        if given.interpolation == "linear" or given.centering == "vertex":
            raise InputError(
                "a HEALPix map has no values between its pixels, so it cannot have linear "
                "interpolation or vertices. Leave them out."
            )
        fills = (*description.packing.fills, *UNSEEN * (description.reader.dtype.kind == "f"))
        description.packing = replace(description.packing, fills=tuple(sorted(set(fills))))
    return placing


def pixel_extents(placing: Placing, description: Description) -> dict[int, tuple[float, float]]:
    """Return the ends of the placed axes, on which each value lies at its index."""
    found = {}
    for d, first in zip(placing.axes, placing.first or [0] * len(placing.axes)):
        meta, size = description.axes[d], description.reader.shape[d]
        if meta.period or meta.measure != "linear":
            raise InputError(
                f"{meta.name} is placed by {placing.reason}, so it cannot have a period or a "
                f"measure of its own. Leave them out."
            )
        half = 0.5 * (meta.cell_centred or size == 1)
        found[d] = first - half, first + size - 1 + half
    return found


def take_box(
    placing: Placing, sel: Mapping[Any, Any], names: AxisFinder
) -> tuple[Box, dict[Any, Any]]:
    """Split `sel` into the ranges of the placement's coordinates, and the rest."""
    assert placing.placement is not None
    box, rest, world = {}, {}, placing.placement.names
    for key, value in sel.items():
        if world and key in world:
            column = world.index(key)
        elif not world and (d := names.find("sel", key)) in placing.axes:
            column = placing.axes.index(d)
        else:
            rest[key] = value
            continue
        if not isinstance(value, slice):
            raise InputError(
                f"sel {key}={recordable(value)} is one coordinate, but the pixels of this grid do "
                f"not lie along it. Give a range, or select by index with isel."
            )
        ends = zip((value.start, value.stop), (-np.inf, np.inf))
        low, high = (
            open_end if end is None else real_number(f"sel {key}", end) for end, open_end in ends
        )
        turns = placing.placement.sphere is not None and column == placing.placement.sphere[1]
        box[column] = (
            (low, high + 360 * (high < low)) if turns else (min(low, high), max(low, high))
        )
    return box, rest


def _holds(placement: Placement, box: Box, own: np.ndarray) -> np.ndarray:
    world = placement.to_world(own)
    inside = ~np.isnan(world).any(axis=1)
    for column, (low, high) in box.items():
        x = world[:, column]
        if (
            placement.sphere is not None
            and column == placement.sphere[1]
            and np.isfinite(high - low)
        ):
            x = low + (x - low) % 360
        inside &= (x >= low) & (x <= high)
    return inside


def window(placing: Placing, box: Box, spans: Sequence[slice]) -> list[slice]:
    """Narrow the `spans` of the placed axes to about the pixels whose middles lie in `box`."""
    placement, first = placing.placement, np.array(placing.first or 0)
    assert placement is not None
    if isinstance(placement, Healpix):
        return list(spans)
    ends = np.array([(span.start, span.stop - 1) for span in spans]) + first[..., None]
    count = round(_PROBES ** (1 / len(spans)))

    def mesh(box: np.ndarray) -> np.ndarray:
        lines = np.meshgrid(*(np.linspace(low, high, count) for low, high in box), indexing="ij")
        return np.stack(lines, axis=-1).reshape(-1, len(box))

    world = placement.bounds(ends[None].astype(float))[0]
    for column, asked in box.items():
        world[column] = np.where(np.isfinite(asked), asked, world[column])
    # A small box may lie between the places of the image, and a small image between the box's.
    places = np.vstack([mesh(ends), placement.to_own(mesh(world))])
    places = places[((places >= ends[:, 0] - 0.5) & (places <= ends[:, 1] + 0.5)).all(axis=1)]
    if not len(places := places[_holds(placement, box, places)]):
        raise InputError(
            "sel selects nothing: no pixel lies in its ranges. `lintdask info` shows the grid's."
        )
    margin = 2 * np.ptp(ends, axis=1) / count + 1
    lows, highs = places.min(axis=0) - margin - first, places.max(axis=0) + margin - first
    return [
        slice(max(int(a), s.start), min(int(b) + 1, s.stop)) for a, b, s in zip(lows, highs, spans)
    ]


class MaskingReader(ViewReader):
    """Takes as missing the pixels whose middles lie outside a box, or off the sky."""

    def __init__(self, inner: Reader, placing: Placing, box: Box) -> None:
        super().__init__(inner, [Range(0, size) for size in inner.shape])
        assert placing.placement is not None
        self._axes, self._first = placing.axes, placing.first or (0,) * len(placing.axes)
        self._placement, self._box = placing.placement, box

    @property
    def identity(self) -> str:
        return f"{super().identity} {self._box} {digest(*self._placement.signature)}"

    def listing(self, layout: Layout) -> Listing | None:
        found = super().listing(layout)
        return found and replace(found, absent=None)

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        values = super().read(region, supplied)
        lines = {
            d: np.arange(region[d].start, region[d].stop) + float(f)
            for d, f in zip(self._axes, self._first)
        }
        inside = over_pixels(partial(_holds, self._placement, self._box), lines, len(region))
        return np.ma.MaskedArray(values, np.ma.getmaskarray(values) | ~inside)


def masked(reader: Reader, placing: Placing, box: Box, region: Region) -> Reader:
    """Return a reader without the pixels that are not selected, or are nowhere."""
    ends = np.array([(region[d].start, region[d].stop - 1) for d in placing.axes], float)
    ends += np.array(placing.first or 0)[..., None]
    edged = isinstance(placing.placement, WorldSystem) and placing.placement.has_edge(ends)
    return MaskingReader(reader, placing, box) if box or edged else reader


def placed(lattice: Lattice, placing: Placing, given: GridOptions) -> PlacedLattice:
    assert placing.placement is not None
    weighted = lattice.rules.quantity != "mass" and (placing.weighted or given.quantity is not None)
    own = {each.name: getattr(lattice, each.name) for each in fields(Lattice)}
    axes = tuple(lattice.kept.index(d) for d in placing.axes)
    found = PlacedLattice(**own, placement=placing.placement, placed=axes, weighted=weighted)
    require_distinct(found.dims)
    return found

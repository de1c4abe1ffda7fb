"""HEALPix maps, as FITS, CF, xdggs and the Zarr convention for global grids describe them."""

import math
import numbers
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...domains.placed.healpix import FINEST, Healpix, Order
from ...errors import InputError
from ...ground.systems import SKY
from ...options.records import GridOptions
from ..description import AxisMetadata, Caveat, Description, Placing
from ..source import Source, Variable
from .attributes import number_attribute, text_attribute
from .cf import auxiliary_coordinates
from .crs import grid_mapping
from .meshes import global_grid

#: HEALPix's marker for a missing value, and the same after a time in single precision.
UNSEEN = (-1.6375e30, float(np.float32(-1.6375e30)))
_FRAMES = {"C": "icrs", "Q": "icrs", "EQ": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
_ORDERS = {"nest": "nested", "nested": "nested", "ring": "ring", "nuniq": "nuniq", "zuniq": "zuniq"}
_SLICE = 2**22


def _nside_of(size: int) -> int:
    return nside if 12 * (nside := math.isqrt(size // 12)) ** 2 == size else 0


def _placing(
    description: Description, d: int, placement: Healpix, first: int = 0, crs: str | None = None
) -> Placing:
    name = description.axes[d].name
    own = AxisMetadata("pixel" if name.startswith("dim_") else name, cell_centred=True)
    defaults = GridOptions(interpolation="constant")
    return Placing(
        (d,), placement, (first,), {d: own}, defaults=defaults, crs=crs, reason="HEALPix"
    )


def _require_nside(order: str, nside: int) -> None:
    if not 0 < nside <= 2**FINEST or (order == "nested" and nside & (nside - 1)):
        raise InputError(
            f"a HEALPix map in {order} order cannot have the nside {nside}. In nested order it "
            f"must be a power of two."
        )


def bare_map(description: Description, order: Order) -> Placing:
    """Return the placing of an array whose last axis, or its only one that fits, is a whole map."""
    shape = description.reader.shape
    if not (fitting := [d for d, size in enumerate(shape) if _nside_of(size)]):
        raise InputError(
            f"{description.reader.label} has the shape {shape}, but a HEALPix map has 12 × nside² "
            "pixels along one axis. Give the whole map, with NaN where it is empty."
        )
    _require_nside(order, nside := _nside_of(shape[fitting[-1]]))
    return _placing(description, fitting[-1], Healpix(order, nside))


def _first_of_run(cells: Variable) -> int | None:
    """Return the first of some pixels' numbers if they are consecutive. They may be many."""
    first = int(np.asarray(cells.data[:1])[0])
    for begin in range(0, cells.data.shape[0], _SLICE):
        some = np.asarray(cells.data[begin : begin + _SLICE])
        if not np.array_equal(some, np.arange(first + begin, first + begin + len(some))):
            return None
    return first


def _from_zuniq(numbers: np.ndarray) -> np.ndarray:
    """Such a number is (2 × pixel + 1) × 4^(29 - level)."""
    step = np.maximum(numbers & -numbers, 1)
    return (4 ** (FINEST + 1)) // step + (numbers // step - 1) // 2


def _described(
    description: Description, d: int, attrs: Mapping[str, Any], cells: Variable | None, order: str
) -> Placing:
    size = description.reader.shape[d]
    sides = (
        n for name in ("healpix_nside", "NSIDE", "nside") for n in number_attribute(attrs, name)
    )
    names = ("refinement_level", "healpix_level", "level", "resolution", "order")
    levels = (attrs[name] for name in names if isinstance(attrs.get(name), numbers.Real))
    nside = int(next(sides, 0) or next((2 ** int(level) for level in levels), 0) or _nside_of(size))
    frame = text_attribute(attrs, "COORDSYS").strip().upper()
    frame = _FRAMES.get(frame[:2], _FRAMES.get(frame[:1], frame.lower()))
    made = partial(_placing, description, d, crs=f"{SKY}{frame}" if frame else None)
    if order in ("nuniq", "zuniq"):
        if cells is None:
            raise InputError("this multi-order HEALPix map lacks its pixels' numbers. Add them.")
        listed = np.asarray(cells.data[...], np.int64)
        placement = Healpix("nuniq", 0, _from_zuniq(listed) if order == "zuniq" else listed)
    else:
        _require_nside(order, nside)
        own: Order = "ring" if order == "ring" else "nested"
        whole = cells is None and size == 12 * nside**2
        first = (
            0
            if whole
            else _first_of_run(cells)
            if cells
            else next(iter(number_attribute(attrs, "FIRSTPIX")), None)
        )
        if first is not None and 0 <= first <= min(12 * nside**2, 2**40) - size:
            return made(Healpix(own, nside), int(first))
        if cells is None:
            raise InputError(
                f"this HEALPix map has {size:,} of the {12 * nside**2:,} pixels of nside {nside}, "
                f"and does not say which. Add their numbers as a coordinate."
            )
        placement = Healpix(own, nside, cells.data[...])
    placement.require_sound()
    return made(placement)


def _pixel_axis(
    source: Source, description: Description, attrs: Mapping[str, Any]
) -> tuple[int, Variable | None] | None:
    """Return the axis of the pixels, and the variable that numbers them if there is one."""
    names = [meta.name for meta in description.axes]
    own = {m.name: m.positions for m in description.axes if isinstance(m.positions, Variable)}
    along = {
        n: v
        for n, v in (auxiliary_coordinates(source) | own).items()
        if v and len(v.dims or ()) == 1
    }
    if (
        (named := text_attribute(attrs, "coordinate"))
        and source.neighbours
        and (found := source.neighbours.get(named))
    ):
        along[named] = found
    for name, each in along.items():
        marked = (
            global_grid([each.attrs])
            or text_attribute(each.attrs, "standard_name") == "healpix_index"
        )
        if (marked or name in (named, "cell_ids")) and each.dims and each.dims[0] in names:
            return names.index(each.dims[0]), each
    wanted, shape = (
        (text_attribute(attrs, "spatial_dimension"), "cell", "cells", "pixel"),
        source.reader.shape,
    )
    fitting = [d for d, n in enumerate(names) if n in wanted] or [
        d for d, size in enumerate(shape) if _nside_of(size) and not description.axes[d].is_time
    ]
    if not fitting:
        return None
    cells = own.get(names[fitting[-1]])
    return fitting[-1], cells if cells and cells.data.dtype.kind in "iu" else None


def _declarations(source: Source, description: Description) -> dict[str, Any]:
    """Return all the attributes that declare HEALPix, the nearest to the array last."""
    coordinates = [
        *auxiliary_coordinates(source).values(),
        *(m.positions for m in description.axes),
    ]
    holders = [group.attrs for group in source.groups[:1]]
    holders += [each.attrs for each in coordinates if isinstance(each, Variable)]
    found: dict[str, Any] = {}
    for attrs in (*holders, grid_mapping(source, description), source.variable.attrs):
        if global_grid([attrs]) == "a HEALPix map":
            found |= attrs["dggs"] if isinstance(attrs.get("dggs"), Mapping) else attrs
    return found


def read(source: Source, description: Description) -> None:
    attrs = _declarations(source, description)
    if not attrs or not (found := _pixel_axis(source, description, attrs)):
        return
    d, cells = found
    turned = any(number_attribute(attrs, "rot_latlon"))
    if turned or text_attribute(attrs, "compression") not in ("", "none"):
        return  # It stays refused.
    for meta in description.axes:
        meta.refusal = None if "a HEALPix map" in (meta.refusal or "") else meta.refusal
    names = ("indexing_scheme", "healpix_order", "ORDERING", "order")
    order = next(
        filter(None, (_ORDERS.get(str(attrs.get(name)).strip().lower()) for name in names)), None
    )
    order = order or {True: "nested", False: "ring", None: None}.get(attrs.get("nest"))
    description.with_order = partial(_described, description, d, attrs, cells)
    description.axes[d].refusal = (
        f"{description.axes[d].name} numbers the pixels of a HEALPix map, whose order is not "
        f"given. "
        'Pass healpix="nested" or "ring" (--healpix).'
    )
    if order is not None:
        description.placing = _described(description, d, attrs, cells, order)
    if "pix" in text_attribute(source.variable.attrs, "units"):
        text = (
            f"The values are in {source.variable.attrs['units']}, but are read as a density per "
            'steradian. Pass quantity="mass" (--quantity mass) to read each as its pixel\'s amount.'
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))
    if not re.fullmatch(
        "|.*sphere.*", str(attrs.get("ellipsoid") or attrs.get("inverse_flattening") or "")
    ):
        text = (
            "This HEALPix map lies on an ellipsoid, which is not applied: its latitudes come as "
            "authalic ones, up to 0.13° from the geodetic. Convert them if that matters."
        )
        description.caveats.append(Caveat(text))

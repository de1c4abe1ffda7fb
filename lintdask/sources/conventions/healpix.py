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
from .meshes import HEALPIX_MAP, global_grid
from .solid_angles import STERADIANS, square_degree_in

#: HEALPix's marker for a missing value, and what it becomes in data that were once float32.
UNSEEN = (-1.6375e30, float(np.float32(-1.6375e30)))
#: astropy's frames, by the first letters of COORDSYS. "E" is ecliptic, but "EQ" equatorial.
_FRAMES = {"C": "icrs", "Q": "icrs", "EQ": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
_ORDERS = {"nest": "nested", "nested": "nested", "ring": "ring", "nuniq": "nuniq", "zuniq": "zuniq"}
_PER_STERADIAN = re.compile(r"/ ?sr\b|\bsr\W*-1")
#: So many pixels' numbers are read at a time, to see whether they are consecutive.
_READ_AT_ONCE = 2**22
#: The numbers of consecutive pixels become the float64 coordinates of their axis, and must leave
#: digits for a fraction. Pixels beyond this are listed one by one instead.
_LAST_CONSECUTIVE = 2**40


def _nside_of(size: int) -> int:
    """Return the nside of a whole map of `size` pixels, or 0 if no map has so many."""
    nside = math.isqrt(size // 12)
    return nside if 12 * nside**2 == size else 0


def _placing(
    description: Description, d: int, placement: Healpix, first: int = 0, crs: str | None = None
) -> Placing:
    """Return the placing that makes axis `d` the pixels of a map, from the `first` on."""
    name = description.axes[d].name
    if name.startswith("dim_"):
        name = "pixel"
    return Placing(
        axes=(d,),
        placement=placement,
        first=(first,),
        metadata={d: AxisMetadata(name, cell_centred=True)},
        defaults=GridOptions(interpolation="constant"),
        crs=crs,
        reason="HEALPix",
    )


def _require_nside(order: str, nside: int) -> None:
    power_of_two = (nside & (nside - 1)) == 0
    if not 0 < nside <= 2**FINEST or (order == "nested" and not power_of_two):
        raise InputError(
            f"a HEALPix map in {order} order cannot have the nside {nside}. In nested order it "
            "must be a power of two."
        )


def bare_map(description: Description, order: Order) -> Placing:
    """Return the placing of an array without metadata, along its last axis that is a whole map."""
    shape = description.reader.shape
    fitting = [d for d, size in enumerate(shape) if _nside_of(size)]
    if not fitting:
        raise InputError(
            f"{description.reader.label} has the shape {shape}, but a HEALPix map has 12 × nside² "
            "pixels along one axis. Give the whole map, with NaN where it is empty."
        )
    d = fitting[-1]
    nside = _nside_of(shape[d])
    _require_nside(order, nside)
    return _placing(description, d, Healpix(order, nside))


def _first_if_consecutive(cells: Variable) -> int | None:
    """Return the first of some pixels' numbers if they are consecutive, and else None."""
    first = int(np.asarray(cells.data[:1])[0])
    for begin in range(0, cells.data.shape[0], _READ_AT_ONCE):
        some = np.asarray(cells.data[begin : begin + _READ_AT_ONCE])
        if not np.array_equal(some, np.arange(first + begin, first + begin + len(some))):
            return None
    return first


def _zuniq_to_nuniq(zuniq: np.ndarray) -> np.ndarray:
    """Convert the numbers of a multi-order map's pixels from one scheme to the other.

    A ZUNIQ number is (2 × pixel + 1) × 4^(29 - level), and a NUNIQ one 4^(level + 1) + pixel.
    """
    # The first factor is odd, so the lowest bit that is set is the second.
    power = np.maximum(zuniq & -zuniq, 1)
    pixels = (zuniq // power - 1) // 2
    return (4 ** (FINEST + 1)) // power + pixels


def _stated_nside(attrs: Mapping[str, Any]) -> float:
    """Return the nside that an attribute gives, or 0."""
    for name in ("healpix_nside", "NSIDE", "nside"):
        if found := number_attribute(attrs, name):
            return found[0]
    return 0


def _nside_from_level(attrs: Mapping[str, Any]) -> float:
    """Return the nside of the level that an attribute gives, or 0."""
    for name in ("refinement_level", "healpix_level", "level", "resolution", "order", "ORDER"):
        # As text, `order` is the numbering of the pixels.
        if isinstance(attrs.get(name), numbers.Real):
            return 2 ** int(attrs[name])
    return 0


def _stated_order(attrs: Mapping[str, Any]) -> str | None:
    """Return how the pixels are numbered, if an attribute says so."""
    for name in ("indexing_scheme", "healpix_order", "ORDERING", "order"):
        spelt = str(attrs.get(name)).strip().lower()
        if spelt in _ORDERS:
            return _ORDERS[spelt]
    return {True: "nested", False: "ring", None: None}.get(attrs.get("nest"))


def _sky_frame(attrs: Mapping[str, Any]) -> str | None:
    coordsys = text_attribute(attrs, "COORDSYS").strip().upper()
    if not coordsys:
        return None
    frame = _FRAMES.get(coordsys[:2]) or _FRAMES.get(coordsys[:1]) or coordsys.lower()
    return SKY + frame


def _multi_order(cells: Variable | None, order: str, steradian: float) -> Healpix:
    """Return the placement of a map whose pixels have several sizes."""
    if cells is None:
        raise InputError("this multi-order HEALPix map lacks its pixels' numbers. Add them.")
    listed = np.asarray(cells.data[...], np.int64)
    if order == "zuniq":
        listed = _zuniq_to_nuniq(listed)
    placement = Healpix("nuniq", 0, listed, steradian=steradian)
    placement.require_sound()
    return placement


def _first_pixel(
    attrs: Mapping[str, Any], cells: Variable | None, size: int, nside: int
) -> float | None:
    """Return the number of the first of `size` pixels, if they are known to be consecutive."""
    if cells is not None:
        return _first_if_consecutive(cells)
    if size == 12 * nside**2:
        return 0
    stated = number_attribute(attrs, "FIRSTPIX")
    # LASTPIX is often one too large. Beyond that, the pixels cannot be all those in between.
    last = number_attribute(attrs, "LASTPIX")
    if not stated or (last and abs(last[0] - stated[0] - size) > 1):
        return None
    return stated[0]


def _declared_map(
    description: Description, d: int, attrs: Mapping[str, Any], cells: Variable | None, order: str
) -> Placing:
    """Return the placing of a map along axis `d`, whose pixels may be numbered by `cells`."""
    size = description.reader.shape[d]
    nside = int(_stated_nside(attrs) or _nside_from_level(attrs) or _nside_of(size))
    crs = _sky_frame(attrs)
    steradian = (attrs["square_degree"] or STERADIANS) / STERADIANS
    if order in ("nuniq", "zuniq"):
        return _placing(description, d, _multi_order(cells, order, steradian), crs=crs)

    _require_nside(order, nside)
    scheme: Order = "ring" if order == "ring" else "nested"
    total = 12 * nside**2
    # Consecutive pixels need no list of their numbers, which would be held in memory.
    first = _first_pixel(attrs, cells, size, nside)
    if first is not None and 0 <= first <= min(total, _LAST_CONSECUTIVE) - size:
        return _placing(
            description, d, Healpix(scheme, nside, steradian=steradian), int(first), crs
        )
    if cells is None:
        raise InputError(
            f"this HEALPix map has {size:,} of the {total:,} pixels of nside {nside}, "
            "and does not say which. Add their numbers as a coordinate."
        )
    placement = Healpix(scheme, nside, cells.data[...], steradian=steradian)
    placement.require_sound()
    return _placing(description, d, placement, crs=crs)


def _coordinate_variables(description: Description) -> dict[str, Variable]:
    """Return the axes' coordinate variables, by the names of the axes."""
    return {
        meta.name: meta.positions
        for meta in description.axes
        if isinstance(meta.positions, Variable)
    }


def _axis_by_coordinate(
    source: Source, description: Description, attrs: Mapping[str, Any]
) -> tuple[int, Variable] | None:
    """Return the axis of a coordinate that is marked as the pixels' numbers, and that variable."""
    coordinates = auxiliary_coordinates(source) | _coordinate_variables(description)
    candidates = {
        name: each for name, each in coordinates.items() if each and len(each.dims or ()) == 1
    }
    declared = text_attribute(attrs, "coordinate")
    if declared and source.neighbours:
        found = source.neighbours.get(declared)
        if found is not None:
            candidates[declared] = found

    dims = [meta.name for meta in description.axes]
    for name, each in candidates.items():
        marked = (
            global_grid([each.attrs])
            or text_attribute(each.attrs, "standard_name") == "healpix_index"
            or name in (declared, "cell_ids")
        )
        if marked and each.dims and each.dims[0] in dims:
            return dims.index(each.dims[0]), each
    return None


def _axis_by_name_or_size(
    source: Source, description: Description, attrs: Mapping[str, Any]
) -> tuple[int, Variable | None] | None:
    """Return the axis that looks like the pixels', and its coordinates if they are integers."""
    axes = description.axes
    usual_names = (text_attribute(attrs, "spatial_dimension"), "cell", "cells", "pixel")
    named = [d for d, meta in enumerate(axes) if meta.name in usual_names]
    # Twelve months are as many as the pixels of nside 1.
    sized = [
        d for d, size in enumerate(source.reader.shape) if _nside_of(size) and not axes[d].is_time
    ]
    fitting = named or sized
    if not fitting:
        return None
    d = fitting[-1]
    cells = _coordinate_variables(description).get(axes[d].name)
    if cells is not None and cells.data.dtype.kind in "iu":
        return d, cells
    return d, None


def _declarations(source: Source, description: Description) -> dict[str, Any]:
    """Return all the attributes that declare HEALPix. Those nearest to the array prevail."""
    coordinates = [
        *auxiliary_coordinates(source).values(),
        *(meta.positions for meta in description.axes),
    ]
    holders = [group.attrs for group in source.groups[:1]]
    holders += [each.attrs for each in coordinates if isinstance(each, Variable)]
    holders += [grid_mapping(source, description), source.variable.attrs]
    found: dict[str, Any] = {}
    for attrs in holders:
        if global_grid([attrs]) != HEALPIX_MAP:
            continue
        # The Zarr convention keeps everything in this one attribute.
        dggs = attrs.get("dggs")
        found.update(dggs if isinstance(dggs, Mapping) else attrs)
    return found


def _add_caveats(source: Source, description: Description, attrs: Mapping[str, Any]) -> None:
    """Warn of values that are per pixel, and of a map on an ellipsoid. Note a sure density."""
    units = text_attribute(source.variable.attrs, "units")
    column = text_attribute(attrs, "column").upper()
    # Among pixels of one size, a density and amounts differ only in their total.
    sizes_differ = _stated_order(attrs) in ("nuniq", "zuniq")
    if "pix" in units or (sizes_differ and not units and column in ("PROB", "COUNTS")):
        text = (
            f"The values are {f'in {units}' if units else f'called {column}'}, but are read as a "
            'density per steradian. Pass quantity="mass" (--quantity mass) to read each as its '
            "pixel's amount."
        )
        description.caveats.append(Caveat(text, unless=["quantity"]))
    elif sizes_differ and len(description.axes) == 1:
        if attrs["square_degree"] or _PER_STERADIAN.search(units):
            description.is_density = f"in {units}"
        elif not units and "DENSITY" in column:
            description.is_density = f"called {column}"
    figure = str(attrs.get("ellipsoid") or attrs.get("inverse_flattening") or "")
    if figure and not re.fullmatch(".*sphere.*", figure):
        text = (
            "This HEALPix map lies on an ellipsoid, which is not applied: its latitudes come as "
            "authalic ones, up to 0.13° from the geodetic. Convert them if that matters."
        )
        description.caveats.append(Caveat(text))


def read(source: Source, description: Description) -> None:
    """Place the pixels of a HEALPix map, which `meshes.read` has refused so far."""
    attrs = _declarations(source, description)
    if not attrs:
        return
    # Only FITS is sure to have astropy at hand, to read the units.
    attrs["square_degree"] = square_degree_in(attrs) if source.world else None
    found: tuple[int, Variable | None] | None = _axis_by_coordinate(source, description, attrs)
    if found is None:
        found = _axis_by_name_or_size(source, description, attrs)
    if found is None:
        return
    d, cells = found
    rotated = any(number_attribute(attrs, "rot_latlon"))
    compressed = text_attribute(attrs, "compression") not in ("", "none")
    if rotated or compressed:
        return  # It stays refused.

    for meta in description.axes:
        if meta.refusal and HEALPIX_MAP in meta.refusal:
            meta.refusal = None
    # A placing lifts this refusal, whether the attributes give the order or the user does.
    description.axes[d].refusal = (
        f"{description.axes[d].name} numbers the pixels of a HEALPix map, whose order is not "
        'given. Pass healpix="nested" or "ring" (--healpix).'
    )
    description.with_order = partial(_declared_map, description, d, attrs, cells)
    order = _stated_order(attrs)
    if order is not None:
        description.placing = _declared_map(description, d, attrs, cells, order)
    _add_caveats(source, description, attrs)

"""Rasters: their reference system, and the affine transforms of GeoZarr and GDAL."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...domains.lattice.domain import Lattice
from ...domains.placed.affine import Affine, is_invertible
from ...errors import InputError
from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description, Placing
from ..source import Group, Source
from .attributes import finite_attribute, malformed, number_attribute, text_attribute
from .crs import ReferenceSystem, declares_system, grid_mapping, reference_system
from .curvilinear import are_indices

_NAMES = {
    "y": ("y", "lat", "latitude", "row", "northing"),
    "x": ("x", "lon", "longitude", "col", "column", "easting"),
}


def _inherited(ancestors: Sequence[Group]) -> dict[str, Any]:
    """Return the attributes that reach an array from its groups, given with its path below each.

    They are its own group's, and in a pyramid the top group's with those of the array's level.
    """
    own = dict(ancestors[0][0]) if ancestors else {}
    for depth, (attrs, path) in enumerate(ancestors):
        pyramid = attrs.get("multiscales")
        layout = pyramid.get("layout", []) if isinstance(pyramid, Mapping) else []
        if not isinstance(layout, list) or not all(isinstance(each, Mapping) for each in layout):
            raise malformed("multiscales", pyramid, "a table with a list of levels")
        for i, level in enumerate(layout):
            name = level.get("asset") or level.get("group") or level.get("path")
            if f"{path}/".startswith(f"{name}/"):
                merged = {**level, **(own if depth else {})}
                if i and "spatial:transform" in attrs and "spatial:transform" not in merged:
                    merged["spatial:transform_type"] = "pyramid level's relative"
                return {**attrs, "spatial:shape": None, **merged}
    return own


def _raster_axes(
    attrs: Mapping[str, Any], axes: list[AxisMetadata], placed: bool
) -> dict[str, int]:
    """Return the positions of the row axis, "y", and the column axis, "x". A slice may lack one."""
    names = [meta.name for meta in axes]
    wanted = text_attribute(attrs, "spatial:dimensions").split()[-2:]
    if len(wanted) == 2 and set(wanted) & set(names):
        return {key: names.index(name) for key, name in zip("yx", wanted) if name in names}
    found = {}
    for key, known in _NAMES.items():
        marked = [d for d, meta in enumerate(axes) if meta.direction == key]
        named = [d for d, name in enumerate(names) if name.lower() in known]
        if len(matches := marked or named) == 1 and (placed or axes[matches[0]].positions):
            found[key] = matches[0]
    if not placed or (not wanted and len(found) == 2):
        return found
    if wanted and (len(axes) < 2 or not names[-1].startswith("dim_")):
        raise InputError(
            f"spatial:dimensions is {wanted}, but the array's axes are {names}. Correct the store."
        )
    if len(axes) < 2 or (found and axes[min(found.values())].positions):
        return found
    for meta, name in zip(axes[-2:], wanted):
        meta.name = name
    return {"y": len(axes) - 2, "x": len(axes) - 1}


def _mark_geographic(
    description: Description, raster: Mapping[str, int], system: ReferenceSystem
) -> None:
    for direction, d in raster.items():
        meta = description.axes[d]
        degrees = (meta.units or system.unit).startswith("deg")
        half_turn = (
            180.0 if degrees else units.half_turn(meta.units) if meta.units else system.half_turn
        )
        if half_turn is None:
            text = (
                f"The reference system {system.name} is geographic, but {meta.name} is in "
                f"{meta.units}. It is taken as a length; pass measure (--measure) to say otherwise."
            )
            description.caveats += [Caveat(text, [d], ["coords", "measure"])] * (direction == "y")
            continue
        meta.half_turn = half_turn
        if direction == "x":
            meta.turn = 2 * half_turn
            meta.units = meta.units or ("degrees_east" if degrees else system.unit)
        elif meta.measure != "latitude":
            meta.measure = "latitude"
            meta.units = "degrees_north" if degrees else meta.units or system.unit
            meta.reasons = [reason for reason in meta.reasons if "measure" not in reason]
            meta.reasons.append("the latitude measure, as the reference system is geographic")


def _read_system(
    description: Description, raster: Mapping[str, int], system: ReferenceSystem
) -> None:
    description.crs = system.text
    description.notes.append(f"the reference system is {system.name}")
    if system.kind == "geographic":
        _mark_geographic(description, raster, system)
    elif system.kind == "unknown" and not any(
        units.compass(description.axes[d].units) for d in raster.values()
    ):
        text = (
            f"pyproj cannot read the reference system {system.name!r}, so the axes are taken as "
            "lengths. Correct it, or pass measure (--measure): latitude for one in degrees."
        )
        description.caveats.append(Caveat(text, list(raster.values()), ["coords", "measure"]))


def _transform(attrs: Mapping[str, Any]) -> tuple[str, list[float]]:
    """Return the attribute that holds the transform, and its six numbers in GeoZarr's order."""
    if numbers := finite_attribute(attrs, "spatial:transform", 6, 9):
        return "spatial:transform", [float(number) for number in numbers[:6]]
    numbers = finite_attribute(attrs, "GeoTransform", 6)
    return "GeoTransform", [float(numbers[i]) for i in (1, 2, 0, 4, 5, 3) if numbers]


def _read_transform(
    source: Source, description: Description, raster: Mapping[str, int], attrs: Mapping[str, Any]
) -> None:
    origin, numbers = _transform(attrs)
    a, b, c, d, e, f = numbers
    on_nodes = text_attribute(attrs, "spatial:registration") == "node"
    shape = [source.reader.shape[position] for position in raster.values()]
    fits = (number_attribute(attrs, "spatial:shape") or shape)[-2:] == shape
    for direction, position in raster.items():
        meta, (step, start) = description.axes[position], (e, f) if direction == "y" else (a, c)
        if b or d or not step:
            meta.refusal = (
                f"the {origin} {numbers} of this rotated or sheared grid cannot be applied: it is "
                "singular, or may describe another part of the raster. Pass the path of the array "
                "that it describes, or pass affine (--affine)."
            )
        elif meta.positions is None and not (source.whole and fits):
            meta.refusal = (
                f"{meta.name} has no coordinates, and {origin} may describe another part or level "
                "of the raster. Pass the path of the array that it describes, or pass coords."
            )
        elif meta.positions is None:
            size = source.reader.shape[position]
            meta.positions = EvenSpacing(start + step / 2 * (not on_nodes), step, size)
            meta.reasons.append(f"coordinates from {origin}")


def _rotation(
    source: Source, description: Description, raster: Mapping[str, int], attrs: Mapping[str, Any]
) -> Placing | None:
    """Return the placing of a whole raster whose rows do not run along x."""
    origin, (a, b, c, d, e, f) = _transform(attrs)
    if not (b or d) or len(raster) != 2:
        return None
    axes = raster["y"], raster["x"]
    shape, metas = [source.reader.shape[i] for i in axes], [description.axes[i] for i in axes]
    fits = source.whole and (number_attribute(attrs, "spatial:shape") or shape)[-2:] == shape
    half = 0.5 * (text_attribute(attrs, "spatial:registration") != "node")
    matrix = np.array([[e, d, f + (d + e) * half], [b, a, c + (a + b) * half]])
    if not fits or not is_invertible(matrix[:, :2]) or not all(map(are_indices, metas)):
        return None
    geographic = metas[0].measure == "latitude" and metas[0].half_turn == 180
    return Placing(axes, Affine(matrix, [each.units for each in metas], geographic), reason=origin)


def _pixels(attrs: Mapping[str, Any], origin: str | None) -> str | None:
    """Return the attribute which says that the values fill pixels; None if they are points."""
    if "spatial:registration" in attrs:
        on_nodes = text_attribute(attrs, "spatial:registration") == "node"
        return None if on_nodes else origin or "spatial:registration"
    if kind := text_attribute(attrs, "AREA_OR_POINT").strip().lower():
        return None if kind == "point" else origin or "AREA_OR_POINT"
    return origin or ("_CRS" if "_CRS" in attrs else None)


def _refusal(attrs: Mapping[str, Any], system: ReferenceSystem | None) -> str | None:
    if (kind := text_attribute(attrs, "spatial:transform_type") or "affine") != "affine":
        return f"a {kind} transform is not supported. Regrid the raster."
    if system is not None and system.kind == "rotated":
        return f"this is a rotated-pole grid, which is not supported. {REGRID}"
    if attrs.get("gcps") is not None:
        return f"this raster is placed only by control points, which is not supported. {REGRID}"
    return None


def _all_linear(lattice: Lattice) -> bool:
    return all(axis.measure == "linear" for axis in lattice.axes)


def _notice_unused(
    source: Source, description: Description, system: ReferenceSystem | None, used: bool
) -> None:
    """Warn of a reference system that might make a latitude of an axis that looks like none."""
    axes = list(enumerate(description.axes))
    bare = [
        d
        for d, m in axes
        if m.positions and not m.is_time and not m.units and m.measure == "linear"
    ]
    mapping = text_attribute(source.variable.attrs, "grid_mapping")
    if system is None and mapping and not grid_mapping(source, description):
        text = (
            f"The grid mapping {mapping} is not "
            f"there{', as a DataArray may not carry it' * source.detached}, so the axes are taken "
            f"as lengths. Pass the Dataset or the path to open_grid, or pass measure."
        )
        bare = [d for d in bare if description.axes[d].name.lower() in _NAMES["y"]]
    elif system is not None and not used and system.kind == "geographic":
        text = (
            f"The reference system {system.name} is geographic, but nothing says which axis is the "
            "latitude, so all are taken as lengths. Pass measure (--measure AXIS=latitude)."
        )
        bare = [d for d, meta in axes if meta.positions and (d in bare or meta.half_turn)]
        description.caveats += [Caveat(text, bare, ["coords", "measure"], test=_all_linear)] * (
            len(bare) > 1
        )
        return
    else:
        return
    description.caveats += [Caveat(text, bare, ["coords", "measure"])] if bare else []


def read(source: Source, description: Description) -> None:
    """Place the raster's axes. Coordinate variables, where there are any, take precedence."""
    holders = [_inherited(source.groups), grid_mapping(source, description), source.variable.attrs]
    attrs = {name: value for holder in holders for name, value in holder.items()}
    # A grid mapping's own system comes before a copy in the array, which may be stale.
    nearest = next(filter(declares_system, [holders[1], holders[2], holders[0]]), {})
    system, (origin, numbers) = reference_system(nearest), _transform(attrs)
    refusal, boxed = _refusal(attrs, system), "spatial:bbox" in attrs
    raster = _raster_axes(attrs, description.axes, bool(numbers or refusal or boxed))
    for meta in description.axes:
        if text_attribute(meta.attrs, "standard_name") in ("grid_latitude", "grid_longitude"):
            meta.refusal = (
                f"{meta.name} belongs to a rotated-pole grid, which is not supported. {REGRID}"
            )
    if refusal:
        for d in raster.values() or range(len(description.axes))[-2:]:
            description.axes[d].refusal = refusal
        return
    if numbers:
        _read_transform(source, description, raster, attrs)
    pixels = _pixels(attrs, origin if numbers else None)
    for direction, d in raster.items():
        meta = description.axes[d]
        meta.direction = "y" if direction == "y" else "x"
        if meta.positions is None and boxed and not meta.refusal:
            text = (
                "The raster has a spatial:bbox, which does not say which way its rows run, and no "
                "transform, so points come in pixel indices. Pass extent (--extent) to place them."
            )
            description.caveats.append(Caveat(text, [d], ["coords"]))
        elif pixels and (numbers or meta.positions) and not meta.cell_centred:
            meta.cell_centred = True
            meta.reasons.append(f"cells, as {pixels} describes pixels")
    known = {key: d for key, d in raster.items() if numbers or description.axes[d].positions}
    if system is not None and known:
        _read_system(description, known, system)
    description.placing = _rotation(source, description, raster, attrs) if numbers else None
    _notice_unused(source, description, system, bool(known))

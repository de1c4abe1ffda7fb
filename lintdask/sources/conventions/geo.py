"""Rasters: their reference system, and the affine transforms of GeoZarr and GDAL."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...domains.lattice.domain import Lattice
from ...domains.placed.affine import Affine, is_invertible
from ...errors import InputError
from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description, Placing
from ..source import Group, Source
from .attributes import finite_attribute, malformed, number_attribute, text_attribute
from .counting import are_indices, holds_indices
from .crs import ReferenceSystem, declares_system, grid_mapping, reference_system

#: What a raster's row axis, "y", and its column axis, "x", may be called.
_NAMES = {
    "y": ("y", "lat", "latitude", "row", "northing"),
    "x": ("x", "lon", "longitude", "col", "column", "easting"),
}
#: The stored axes that are a raster's "y" and "x", in that order. A slice may lack one.
RasterAxes = Mapping[str, int]


class _Transform(NamedTuple):
    """The map x = a × column + b × row + c, y = d × column + e × row + f."""

    #: The name of the attribute that holds it.
    attribute: str
    #: From a to f, which is GeoZarr's order.
    numbers: list[float]


def _pyramid_levels(attrs: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the levels of a group that is a GeoZarr pyramid, and none for any other group."""
    pyramid = attrs.get("multiscales")
    if not isinstance(pyramid, Mapping):  # OME-Zarr's attribute of this name is a list.
        return []
    levels = pyramid.get("layout", [])
    if not isinstance(levels, list) or not all(isinstance(each, Mapping) for each in levels):
        raise malformed("multiscales", pyramid, "a table with a list of levels")
    return levels


def _inherited(ancestors: Sequence[Group]) -> dict[str, Any]:
    """Return the attributes that an array inherits from the groups above it.

    They are its own group's, and in a pyramid also the top group's and those of the array's level.
    """
    own_group = dict(ancestors[0].attrs) if ancestors else {}
    for depth, (attrs, path) in enumerate(ancestors):
        for i, level in enumerate(_pyramid_levels(attrs)):
            name = level.get("asset") or level.get("group") or level.get("path")
            if not f"{path}/".startswith(f"{name}/"):
                continue
            of_level = dict(level)
            if depth > 0:
                of_level.update(own_group)
            # The top group's transform fits only the first level. `_refusal` refuses this type.
            if i > 0 and "spatial:transform" in attrs and "spatial:transform" not in of_level:
                of_level["spatial:transform_type"] = "pyramid level's relative"
            # Nor need the top group's shape be this level's.
            return {**attrs, "spatial:shape": None, **of_level}
    return own_group


def _recognised_axes(axes: list[AxisMetadata], placed: bool) -> dict[str, int]:
    """Return the raster's axes as far as CF's attributes, or else their names, single them out."""
    found = {}
    for direction, known in _NAMES.items():
        marked = [d for d, meta in enumerate(axes) if meta.direction == direction]
        named = [d for d, meta in enumerate(axes) if meta.name.lower() in known]
        matches = marked or named
        if len(matches) == 1 and (placed or axes[matches[0]].positions):
            found[direction] = matches[0]
    return found


def _raster_axes(attrs: Mapping[str, Any], axes: list[AxisMetadata], placed: bool) -> RasterAxes:
    """Find the row axis and the column axis. Unnamed ones get the names that are declared.

    `placed` says that the attributes locate a raster, so that the array must be one.
    """
    names = [meta.name for meta in axes]
    declared = text_attribute(attrs, "spatial:dimensions").split()[-2:]
    if len(declared) == 2 and set(declared) & set(names):
        return {key: names.index(name) for key, name in zip("yx", declared) if name in names}

    found = _recognised_axes(axes, placed)
    if not placed:
        return found
    if not declared and len(found) == 2:
        return found
    if declared and (len(axes) < 2 or not names[-1].startswith("dim_")):
        raise InputError(
            f"spatial:dimensions is {declared}, but the array's axes are {names}. Correct the "
            "store."
        )
    # A slice that has lost one of the raster's axes must not be given another in its place.
    if len(axes) < 2 or (found and axes[min(found.values())].positions):
        return found

    for meta, name in zip(axes[-2:], declared):
        meta.name = name
    return {"y": len(axes) - 2, "x": len(axes) - 1}


def _mark_geographic(description: Description, raster: RasterAxes, system: ReferenceSystem) -> None:
    """Make the raster's axes a latitude and a longitude, unless their units are no angle's."""
    for direction, d in raster.items():
        meta = description.axes[d]
        in_degrees = (meta.units or system.unit).startswith("deg")
        half_turn: float | None
        if in_degrees:
            half_turn = 180.0
        elif meta.units:
            half_turn = units.half_turn(meta.units)
        else:
            half_turn = system.half_turn

        if half_turn is None:
            # Only a latitude would have had another measure.
            if direction == "y":
                text = (
                    f"The reference system {system.name} is geographic, but {meta.name} is in "
                    f"{meta.units}. It is taken as a length; pass measure (--measure) to say "
                    "otherwise."
                )
                description.caveats.append(Caveat(text, [d], ["coords", "measure"]))
            continue

        meta.half_turn = half_turn
        if direction == "x":
            meta.turn = 2 * half_turn
            if not meta.units:
                meta.units = "degrees_east" if in_degrees else system.unit
        elif meta.measure != "latitude":
            meta.measure = "latitude"
            if in_degrees:
                meta.units = "degrees_north"
            elif not meta.units:
                meta.units = system.unit
            # `cf.read` may have given a reason for the linear measure.
            meta.reasons = [reason for reason in meta.reasons if "measure" not in reason]
            meta.reasons.append("the latitude measure, as the reference system is geographic")


def _read_system(description: Description, raster: RasterAxes, system: ReferenceSystem) -> None:
    """Record the reference system, and apply what it says of the raster's axes."""
    description.crs = system.text
    description.notes.append(f"the reference system is {system.name}")
    if system.kind == "geographic":
        _mark_geographic(description, raster, system)
    elif system.kind == "unknown":
        # Units such as degrees_north say all that the system would.
        if any(units.compass(description.axes[d].units) for d in raster.values()):
            return
        text = (
            f"pyproj cannot read the reference system {system.name!r}, so the axes are taken as "
            "lengths. Correct it, or pass measure (--measure): latitude for one in degrees."
        )
        description.caveats.append(Caveat(text, list(raster.values()), ["coords", "measure"]))


def _find_transform(attrs: Mapping[str, Any]) -> _Transform | None:
    # Nine numbers are the whole 3 × 3 matrix, whose last row says nothing.
    if numbers := finite_attribute(attrs, "spatial:transform", 6, 9):
        return _Transform("spatial:transform", [float(number) for number in numbers[:6]])
    if numbers := finite_attribute(attrs, "GeoTransform", 6):
        c, a, b, f, d, e = map(float, numbers)  # GDAL puts each offset first.
        return _Transform("GeoTransform", [a, b, c, d, e, f])
    return None


def _damage(attrs: Mapping[str, Any]) -> str | None:
    """Return what is wrong with the transform in some attributes, if it can place no raster."""
    try:
        transform = _find_transform(attrs)
    except InputError as error:
        return str(error)
    if transform is None:
        return None
    a, b, _, d, e, _ = transform.numbers
    if a * e != b * d:
        return None
    return (
        f"the {transform.attribute} {text_attribute(attrs, transform.attribute)} is singular: it "
        "gives the pixels no area. Correct it in the source."
    )


def _on_nodes(attrs: Mapping[str, Any]) -> bool:
    """Return whether GeoZarr's registration says that the values are points, and not pixels."""
    return text_attribute(attrs, "spatial:registration") == "node"


def _value_offset(attrs: Mapping[str, Any]) -> float:
    """Return how many pixels a value lies from the place that the transform gives its index."""
    # A transform gives a pixel's corner, and the value belongs to its centre.
    return 0.0 if _on_nodes(attrs) else 0.5


def _is_whole_raster(source: Source, raster: RasterAxes, attrs: Mapping[str, Any]) -> bool:
    """Return whether the array is surely the raster that the transform describes."""
    shape = [source.reader.shape[d] for d in raster.values()]
    declared = number_attribute(attrs, "spatial:shape") or shape
    return source.whole and declared[-2:] == shape


def _read_transform(
    source: Source,
    description: Description,
    raster: RasterAxes,
    attrs: Mapping[str, Any],
    transform: _Transform,
) -> None:
    """Give coordinates from the transform to those of the raster's axes that have none."""
    a, b, c, d, e, f = transform.numbers
    whole = _is_whole_raster(source, raster, attrs)
    for direction, axis in raster.items():
        meta = description.axes[axis]
        step = e if direction == "y" else a
        start = f if direction == "y" else c
        if b or d:
            # This refusal holds only if `_rotated_placing` cannot place the axis either.
            meta.refusal = (
                f"the {transform.attribute} {transform.numbers} of this rotated or sheared grid "
                "cannot be applied: it is singular, or may describe another part of the raster. "
                "Pass the path of the array that it describes, or pass affine (--affine)."
            )
        elif meta.positions is None and not whole:
            meta.refusal = (
                f"{meta.name} has no coordinates, and {transform.attribute} may describe another "
                "part or level of the raster. Pass the path of the array that it describes, or "
                "pass coords."
            )
        elif meta.positions is None:
            first = start + step * _value_offset(attrs)
            meta.positions = EvenSpacing(first, step, source.reader.shape[axis])
            meta.reasons.append(f"coordinates from {transform.attribute}")


def _rotated_placing(
    source: Source,
    description: Description,
    raster: RasterAxes,
    attrs: Mapping[str, Any],
    transform: _Transform,
) -> Placing | None:
    """Return the placing of a whole raster that is rotated or sheared; None for any other."""
    a, b, c, d, e, f = transform.numbers
    if not (b or d) or len(raster) != 2 or not _is_whole_raster(source, raster, attrs):
        return None
    # This takes (row, column) to (y, x), since points come in the order of the array's axes.
    offset = _value_offset(attrs)
    matrix = np.array([[e, d, f + (d + e) * offset], [b, a, c + (a + b) * offset]])
    rows = description.axes[raster["y"]]
    columns = description.axes[raster["x"]]
    if not (is_invertible(matrix[:, :2]) and are_indices(rows) and are_indices(columns)):
        return None
    geographic = rows.measure == "latitude" and rows.half_turn == 180
    placement = Affine(matrix, [rows.units, columns.units], geographic)
    return Placing((raster["y"], raster["x"]), placement, reason=transform.attribute)


def _pixel_attribute(attrs: Mapping[str, Any], transform: _Transform | None) -> str | None:
    """Return the name of an attribute which implies that the values fill pixels, if they do."""
    area_or_point = text_attribute(attrs, "AREA_OR_POINT").strip().lower()
    if "spatial:registration" in attrs:
        if _on_nodes(attrs):
            return None
        name = "spatial:registration"
    elif area_or_point == "point":
        return None
    elif area_or_point:
        name = "AREA_OR_POINT"
    elif "_CRS" in attrs:  # GDAL wrote it, and GDAL's pixels are areas by default.
        name = "_CRS"
    else:
        name = None
    return transform.attribute if transform else name


def _read_pixels(
    description: Description,
    raster: RasterAxes,
    attrs: Mapping[str, Any],
    transform: _Transform | None,
) -> None:
    """Give the raster's axes their directions, and make them cells if the values fill pixels."""
    attribute = _pixel_attribute(attrs, transform)
    for direction, d in raster.items():
        meta = description.axes[d]
        meta.direction = "y" if direction == "y" else "x"
        if meta.positions is None and "spatial:bbox" in attrs and not meta.refusal:
            text = (
                "The raster has a spatial:bbox, which does not say which way its rows run, and no "
                "transform, so points come in pixel indices. Pass extent (--extent) to place them."
            )
            description.caveats.append(Caveat(text, [d], ["coords"]))
        elif attribute and (transform or meta.positions) and not meta.cell_centred:
            meta.cell_centred = True
            meta.reasons.append(f"cells, as {attribute} describes pixels")


def _refusal(attrs: Mapping[str, Any], system: ReferenceSystem | None) -> str | None:
    """Return why the raster cannot be placed at all, if it cannot."""
    kind = text_attribute(attrs, "spatial:transform_type") or "affine"
    if kind != "affine":
        return f"a {kind} transform is not supported. Regrid the raster."
    if system is not None and system.kind == "rotated":
        return f"this is a rotated-pole grid, which is not supported. {REGRID}"
    if attrs.get("gcps") is not None:
        return f"this raster is placed only by control points, which is not supported. {REGRID}"
    return None


def _refuse_rotated_pole_axes(description: Description) -> None:
    for meta in description.axes:
        if text_attribute(meta.attrs, "standard_name") in ("grid_latitude", "grid_longitude"):
            meta.refusal = (
                f"{meta.name} belongs to a rotated-pole grid, which is not supported. {REGRID}"
            )


def _has_bare_numbers(meta: AxisMetadata) -> bool:
    """Return whether an axis has coordinates, but nothing that says what they are."""
    return bool(meta.positions) and not meta.is_time and not meta.units and meta.measure == "linear"


def _notice_lost_mapping(source: Source, description: Description) -> None:
    """Warn if the array names a grid mapping that is not there, and an axis may be a latitude."""
    mapping = text_attribute(source.variable.attrs, "grid_mapping")
    if not mapping or grid_mapping(source, description):
        return
    axes = [
        d
        for d, meta in enumerate(description.axes)
        if _has_bare_numbers(meta) and meta.name.lower() in _NAMES["y"]
    ]
    if axes:
        cause = ", as a DataArray may not carry it" if source.detached else ""
        text = (
            f"The grid mapping {mapping} is not there{cause}, so the axes are taken as lengths. "
            "Pass the Dataset or the path to open_grid, or pass measure."
        )
        description.caveats.append(Caveat(text, axes, ["coords", "measure"]))


def _all_linear(lattice: Lattice) -> bool:
    return all(axis.measure == "linear" for axis in lattice.axes)


def _notice_unknown_latitude(description: Description, system: ReferenceSystem) -> None:
    """Warn that a geographic system is not applied, as several axes might be its latitude."""
    axes = [
        d
        for d, meta in enumerate(description.axes)
        if _has_bare_numbers(meta) or (meta.positions and meta.half_turn)
    ]
    if len(axes) > 1:
        text = (
            f"The reference system {system.name} is geographic, but nothing says which axis is the "
            "latitude, so all are taken as lengths. Pass measure (--measure AXIS=latitude)."
        )
        description.caveats.append(Caveat(text, axes, ["coords", "measure"], test=_all_linear))


def read(source: Source, description: Description) -> None:
    """Place the raster's axes. Coordinate variables, where there are any, take precedence."""
    inherited = _inherited(source.groups)
    mapping = grid_mapping(source, description)
    own = source.variable.attrs
    attrs = {**inherited, **mapping, **own}
    # A grid mapping's own system comes before a copy in the array, which may be stale.
    declaring = next(filter(declares_system, [mapping, own, inherited]), {})
    system = reference_system(declaring)
    # A damaged one is left to `require_transform`, as the axes may not need it.
    transform = None if _damage(attrs) else _find_transform(attrs)
    refusal = _refusal(attrs, system)
    placed = bool(transform or refusal or "spatial:bbox" in attrs)
    raster = _raster_axes(attrs, description.axes, placed)

    _refuse_rotated_pole_axes(description)
    if refusal:
        refused = [description.axes[d] for d in raster.values()]
        for meta in refused or description.axes[-2:]:
            meta.refusal = refusal
        return

    if transform:
        _read_transform(source, description, raster, attrs, transform)
    _read_pixels(description, raster, attrs, transform)
    # A system says nothing of an axis that has only indices.
    located = {key: d for key, d in raster.items() if transform or description.axes[d].positions}
    if system is None:
        _notice_lost_mapping(source, description)
    elif located:
        _read_system(description, located, system)
    elif system.kind == "geographic":
        _notice_unknown_latitude(description, system)
    # This comes last, as it takes the units and the measure that the system gave the axes.
    if transform:
        description.placing = _rotated_placing(source, description, raster, attrs, transform)


def require_transform(source: Source, description: Description) -> None:
    """Refuse the raster's axes that nothing has placed, if its transform is damaged."""
    inherited = _inherited(source.groups)
    attrs = {**inherited, **grid_mapping(source, description), **source.variable.attrs}
    damage = _damage(attrs)
    if damage is None:
        return
    raster = _raster_axes(attrs, description.axes, placed=True)
    for meta in [description.axes[d] for d in raster.values()] or description.axes[-2:]:
        if holds_indices(meta) and not meta.is_channel:
            meta.refusal = (
                f"{source.reader.label}: {damage} Or place {meta.name}, which has no other "
                "coordinates, with coords (--coords) or extent (--extent)."
            )

"""Rasters placed by an affine transform: GeoZarr's `spatial:transform`, and GDAL's."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...domains.coordinates import EvenSpacing
from ...errors import InputError
from ..description import AxisMetadata, Description
from ..source import Group, Source
from .attributes import text_attribute

# WGS 84 in two and three dimensions, NAD83, NAD27, ETRS89, GDA94, GDA2020 and SIRGAS 2000.
_GEOGRAPHIC = re.compile(r"EPSG:(4326|4979|4269|4267|4258|4283|7844|4674)|OGC:CRS84|GEOG(CS|CRS).*")


_NAMES = (("y", "lat", "latitude", "row"), ("x", "lon", "longitude", "col", "column"))


def _inherited(ancestors: Sequence[Group]) -> dict[str, Any]:
    """Return the attributes that reach an array from its groups, given with its path below each.

    They are its own group's, and in a pyramid the top group's with those of the array's level.
    """
    own = dict(ancestors[0][0]) if ancestors else {}
    for depth, (attrs, path) in enumerate(ancestors):
        pyramid = attrs.get("multiscales")
        for i, level in enumerate(
            pyramid.get("layout", ()) if isinstance(pyramid, Mapping) else ()
        ):
            name = level.get("asset") or level.get("group") or level.get("path")
            if f"{path}/".startswith(f"{name}/"):
                merged = {**level, **(own if depth else {})}
                if i and "spatial:transform" in attrs and "spatial:transform" not in merged:
                    merged["spatial:transform_type"] = "pyramid level's relative"
                return {**attrs, "spatial:shape": None, **merged}
    return own


def _is_geographic(attrs: Mapping[str, Any]) -> bool:
    names = ("proj:code", "proj:wkt2", "crs_wkt")
    json = attrs.get("proj:projjson")
    return (isinstance(json, Mapping) and json.get("type") == "GeographicCRS") or any(
        _GEOGRAPHIC.match(text_attribute(attrs, name).strip()) for name in names
    )


def _raster_axes(attrs: Mapping[str, Any], axes: list[AxisMetadata]) -> list[int]:
    """Return the positions of the row axis and the column axis."""
    names = [meta.name for meta in axes]
    wanted = list(attrs.get("spatial:dimensions", ()))[-2:]
    if len(wanted) == 2 and set(wanted) <= set(names):
        return [names.index(name) for name in wanted]
    rows, columns = (
        [d for d, name in enumerate(names) if name.lower() in known] for known in _NAMES
    )
    if not wanted and len(rows) == len(columns) == 1:
        return rows + columns
    if len(axes) < 2 or (wanted and not names[-1].startswith("dim_")):
        raise InputError(
            f"spatial:dimensions is {wanted}, but the array's axes are {names}. Correct the store."
        )
    for meta, name in zip(axes[-2:], wanted):
        meta.name = name
    return [len(axes) - 2, len(axes) - 1]


def read(source: Source, description: Description) -> None:
    """Place the two raster axes. Coordinate variables, where there are any, take precedence."""
    variable, group, axes = source.variable, source.neighbours, description.axes
    if group is None:
        return
    mapping = group.get(text_attribute(variable.attrs, "grid_mapping") or "spatial_ref")
    attrs = {**_inherited(source.groups), **(mapping.attrs if mapping else {}), **variable.attrs}
    placed = "spatial:transform" in attrs or "GeoTransform" in attrs
    named = all(
        any(h.name.lower() in known and h.positions is not None for h in axes) for known in _NAMES
    )
    if _is_geographic(attrs) and len(axes) > 1 and (placed or named):
        _mark_geographic(*(axes[position] for position in _raster_axes(attrs, axes)))
    if (kind := attrs.get("spatial:transform_type", "affine")) != "affine":
        for position in _raster_axes(attrs, axes):
            axes[position].refusal = f"a {kind} transform is not supported. Regrid the raster."
        return
    if "spatial:transform" in attrs:
        origin, numbers = "spatial:transform", list(attrs["spatial:transform"])
    elif len(words := text_attribute(attrs, "GeoTransform").split()) == 6 and len(axes) > 1:
        origin, numbers = "GeoTransform", [float(words[i]) for i in (1, 2, 0, 4, 5, 3)]
    else:
        return
    if len(numbers) not in (6, 9):
        raise InputError(f"{origin} has {len(numbers)} numbers, not 6. Correct the store.")
    a, b, c, d, e, f = map(float, numbers[:6])
    cells = attrs.get("spatial:registration", "pixel") != "node"
    rows, columns = _raster_axes(attrs, axes)
    shape = [variable.data.shape[rows], variable.data.shape[columns]]
    fits = list(attrs.get("spatial:shape") or shape)[-2:] == shape
    for position, step, start in ((rows, e, f), (columns, a, c)):
        meta = axes[position]
        if b or d or not step:
            meta.refusal = (
                f"this is a rotated or sheared grid, which is not supported: its {origin} is "
                f"{numbers[:6]}. Reproject it to north-up, or pass coords (--coords)."
            )
            continue
        if meta.positions is None and not (source.whole and fits):
            meta.refusal = (
                f"{meta.name} has no coordinates, and {origin} may describe another part or level "
                "of the raster. Pass the path of the array that it describes, or pass coords."
            )
        elif meta.positions is None:
            meta.positions = EvenSpacing(
                start + step / 2 * cells, step, variable.data.shape[position]
            )
            meta.reasons.append(f"coordinates from {origin}")
        if cells and not meta.cell_centred:
            meta.cell_centred = True
            meta.reasons.append(f"cells, as {origin} describes pixels")


def _mark_geographic(rows: AxisMetadata, columns: AxisMetadata) -> None:
    if rows.measure != "latitude" and (rows.units or "deg").startswith("deg"):
        rows.measure, rows.units = "latitude", "degrees_north"
        columns.units = columns.units or "degrees_east"
        rows.reasons.append("the latitude measure, as the reference system is geographic")

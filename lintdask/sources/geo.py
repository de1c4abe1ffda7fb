"""Rasters placed by an affine transform: GeoZarr's `spatial:transform`, and GDAL's."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..domains.ticks import Ruler
from ..errors import InputError
from .cf import text_attribute
from .description import AxisHint, Variable

# WGS 84 in two and three dimensions, NAD83, NAD27, ETRS89, GDA94, GDA2020 and SIRGAS 2000.
_GEOGRAPHIC = re.compile(r"EPSG:(4326|4979|4269|4267|4258|4283|7844|4674)|OGC:CRS84|GEOG(CS|CRS).*")


_NAMES = (("y", "lat", "latitude", "row"), ("x", "lon", "longitude", "col", "column"))


def inherited(ancestors: Sequence[tuple[Mapping[str, Any], str]]) -> dict[str, Any]:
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


def _raster_axes(attrs: Mapping[str, Any], axes: list[AxisHint]) -> list[int]:
    """Return the positions of the row axis and the column axis."""
    names = [hint.name for hint in axes]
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
    for hint, name in zip(axes[-2:], wanted):
        hint.name = name
    return [len(axes) - 2, len(axes) - 1]


def read_transform(
    variable: Variable,
    parent_attrs: Mapping[str, Any],
    group: Mapping[str, Variable],
    axes: list[AxisHint],
    as_stored: bool = True,
) -> None:
    """Place the two raster axes. Coordinate variables, where there are any, take precedence.

    Unless the array is `as_stored` it may have been sliced, which a transform does not follow.
    """
    mapping = group.get(text_attribute(variable.attrs, "grid_mapping") or "spatial_ref")
    attrs = {**parent_attrs, **(mapping.attrs if mapping else {}), **variable.attrs}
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
        hint = axes[position]
        if b or d or not step:
            hint.refusal = (
                f"this is a rotated or sheared grid, which is not supported: its {origin} is "
                f"{numbers[:6]}. Reproject it to north-up, or pass coords (--coords)."
            )
            continue
        if hint.positions is None and not (as_stored and fits):
            hint.refusal = (
                f"{hint.name} has no coordinates, and {origin} may describe another part or level "
                "of the raster. Pass the path of the array that it describes, or pass coords."
            )
        elif hint.positions is None:
            hint.positions = Ruler(start + step / 2 * cells, step, variable.data.shape[position])
            hint.reasons.append(f"coordinates from {origin}")
        if cells and not hint.cell_centred:
            hint.cell_centred = True
            hint.reasons.append(f"cells, as {origin} describes pixels")


def _mark_geographic(rows: AxisHint, columns: AxisHint) -> None:
    if rows.measure != "latitude" and (rows.units or "deg").startswith("deg"):
        rows.measure, rows.units = "latitude", "degrees_north"
        columns.units = columns.units or "degrees_east"
        rows.reasons.append("the latitude measure, as the reference system is geographic")

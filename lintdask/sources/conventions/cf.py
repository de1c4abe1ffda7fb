"""The CF conventions, as NetCDF, xarray and their Zarr stores use them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..description import AxisMetadata, Description
from ..source import Source, Variable
from .attributes import text_attribute

_NORTH = re.compile(r"degrees?[_ ]?(north|n)", re.IGNORECASE)
_EAST = re.compile(r"degrees?[_ ]?(east|e)", re.IGNORECASE)
_WAY_OUT = "Regrid it, or pass coords (--coords) or extent (--extent) to sample in other terms."


def _is_latitude(attrs: Mapping[str, Any]) -> bool:
    units = text_attribute(attrs, "units")
    named = text_attribute(attrs, "standard_name") == "latitude"
    return bool(_NORTH.fullmatch(units)) or (named and (not units or units.startswith("deg")))


def _is_geographic(name: str, attrs: Mapping[str, Any]) -> bool:
    named = text_attribute(attrs, "standard_name") or name.lower()
    east = _EAST.fullmatch(text_attribute(attrs, "units"))
    return bool(
        _is_latitude(attrs) or east or re.fullmatch(r"(\w+_|x)?(lat|long?)(itude)?(_\w+)?", named)
    )


def _read_coordinate(meta: AxisMetadata, name: str, group: Mapping[str, Variable]) -> None:
    coordinate = group[name]
    attrs = coordinate.attrs
    if coordinate.data.dtype.kind in "SUTO":
        items = np.asarray(coordinate.data[...]).tolist()
        meta.labels = [item.decode() if isinstance(item, bytes) else str(item) for item in items]
        meta.is_channel = True
        return
    meta.positions = coordinate
    meta.units = text_attribute(attrs, "units") or None
    meta.reasons.append(f"coordinates from the variable {name}")
    if " since " in (meta.units or "") or coordinate.data.dtype.kind == "M":
        meta.is_time, meta.calendar = True, text_attribute(attrs, "calendar") or "standard"
    if _is_latitude(attrs):
        meta.measure = "latitude"
        meta.reasons.append("the latitude measure, as its attributes mark it as a latitude")
    elif name.lower() in ("lat", "latitude"):
        meta.reasons.append("the linear measure, as it lacks the units degrees_north")
    if text_attribute(attrs, "standard_name") in ("grid_latitude", "grid_longitude"):
        meta.refusal = f"{name} belongs to a rotated-pole grid, which is not supported. {_WAY_OUT}"
    if bounds := text_attribute(attrs, "bounds"):
        found = group.get(bounds)
        if found is not None and found.data.shape == (*coordinate.data.shape, 2):
            meta.bounds, meta.cell_centred = found, True
            meta.reasons.append(f"cells from the bounds in {bounds}")
        else:
            meta.reasons.append(f"its bounds {bounds} are not there, and are ignored")


def read(source: Source, description: Description) -> None:
    """Fill in the axes from the coordinate variables."""
    variable, group, axes = source.variable, source.neighbours, description.axes
    if group is None:
        return
    listed = text_attribute(variable.attrs, "coordinates").split()
    auxiliary = {name: found for name in listed if (found := group.get(name)) is not None}
    for meta, size in zip(axes, variable.data.shape):
        meta.is_time = meta.name.lower() in ("time", "t")
        meta.is_channel = meta.name.lower() in ("band", "channel")
        own = group.get(meta.name) if variable.dims else None
        along = [name for name, other in auxiliary.items() if other.dims == (meta.name,)]
        if own is not None and own is not variable and own.data.ndim == 1:
            if own.data.shape != (size,):
                meta.refusal = (
                    f"the variable {meta.name} has {own.data.shape[0]} coordinates for an axis of "
                    f"{size} values. Correct the source, or pass coords (--coords)."
                )
                continue
            _read_coordinate(meta, meta.name, group)
        elif len(along) == 1:
            _read_coordinate(meta, along[0], group)
        elif along:
            meta.refusal = (
                f"{meta.name} has several coordinates ({', '.join(along)}), as an unstructured "
                f"grid does, which is not supported. {_WAY_OUT}"
            )
        _refuse_curvilinear(meta, auxiliary)
    mapping = group.get(text_attribute(variable.attrs, "grid_mapping"))
    if mapping and text_attribute(mapping.attrs, "grid_mapping_name").startswith("rotated"):
        for meta in axes[-2:]:
            meta.refusal = f"this is a rotated-pole grid, which is not supported. {_WAY_OUT}"


def _refuse_curvilinear(meta: AxisMetadata, auxiliary: Mapping[str, Variable]) -> None:
    """A projected axis with units of its own is rectilinear, whatever latitudes go with it."""
    curved = [
        name
        for name, other in auxiliary.items()
        if other.data.ndim > 1
        and meta.name in (other.dims or ())[-2:]
        and (meta.positions is None or _is_geographic(name, other.attrs))
    ]
    named = isinstance(meta.positions, Variable) and "standard_name" in meta.positions.attrs
    if curved and not (meta.units or named):
        meta.refusal = (
            f"this is a curvilinear grid, which is not supported: the coordinates "
            f"{' and '.join(curved)} vary along more than one axis. {_WAY_OUT}"
        )

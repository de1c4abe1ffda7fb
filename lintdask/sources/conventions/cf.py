"""CF's coordinate variables and their bounds, as NetCDF, xarray and their Zarr stores use them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import text_attribute


def map_direction(attrs: Mapping[str, Any]) -> Literal["x", "y"] | None:
    """Return whether a variable's attributes mark it as a longitude or a latitude."""
    unit = text_attribute(attrs, "units").strip()
    angle = not unit or unit.startswith("deg") or units.half_turn(unit)
    named = text_attribute(attrs, "standard_name").strip() if angle else ""
    return units.compass(unit) or (
        "y" if named == "latitude" else "x" if named == "longitude" else None
    )


def auxiliary_coordinates(source: Source) -> dict[str, Variable | None]:
    """Return the coordinates that the attributes name, with None for one that is not there."""
    if source.neighbours is None:
        return {}
    dims = set(source.variable.dims or ())
    found = {
        n: source.neighbours.get(n)
        for n in text_attribute(source.variable.attrs, "coordinates").split()
    }
    # xarray lists in the group those that no variable lists.
    for name in (
        text_attribute(source.groups[0].attrs, "coordinates").split() if source.groups else ()
    ):
        if (
            (other := source.neighbours.get(name))
            and len(other.dims or ()) > 1
            and dims >= set(other.dims or ())
        ):
            found.setdefault(name, other)
    return found


def _read_angle(meta: AxisMetadata, name: str) -> None:
    attrs, kind = meta.attrs, map_direction(meta.attrs)
    meta.half_turn = units.half_turn(meta.units)
    named = text_attribute(attrs, "standard_name"), text_attribute(attrs, "axis").lower()
    projected: list[Literal["x", "y"]] = ["x", "y"]
    meta.direction = kind or next(
        (d for d in projected if {f"projection_{d}_coordinate", d} & set(named)), None
    )
    if kind == "y":
        meta.measure = "latitude"
        meta.reasons.append("the latitude measure, as its attributes mark it as a latitude")
    elif name.lower() in ("lat", "latitude"):
        meta.reasons.append("the linear measure, as it lacks the units degrees_north")
    if kind == "x":
        meta.turn = 2 * (meta.half_turn or 180.0)
    elif re.fullmatch(r"\d+\.?\d*(e-?\+?\d+)?", modulo := text_attribute(attrs, "modulo").strip()):
        meta.turn = float(modulo)


def _read_bounds(source: Source, description: Description, d: int, name: str) -> None:
    assert source.neighbours is not None
    meta, size = description.axes[d], source.reader.shape[d]
    found = source.neighbours.get(name)
    if (
        found is not None
        and found.data.shape == (2, size)
        and (size != 2 or (found.dims or ())[1:] == (meta.name,))
    ):
        found = replace(found, data=np.asarray(found.data[...]).T)
    if found is not None and found.data.shape == (size, 2):
        meta.bounds, meta.cell_centred, meta.single_cell = found, True, source.own_axes
        meta.reasons.append(f"cells from the bounds in {name}")
        return
    meta.reasons.append(f"its bounds {name} are not there, and are ignored")
    if found is not None:
        text = (
            f"The bounds {name} of {meta.name} have the shape {found.data.shape}, not {(size, 2)}, "
            'so they are not used. Correct them, or pass the edges as coords with centering="cell".'
        )
    elif source.detached:
        text = (
            f"{meta.name} has the cell bounds {name}, which a DataArray does not carry, so they "
            f"are not used. To use them, pass the Dataset or the path to open_grid."
        )
    else:
        return
    description.caveats.append(Caveat(text, [d], ["coords", "centering"], bears_on_sel=True))


def _read_coordinate(
    source: Source, description: Description, d: int, name: str, coordinate: Variable
) -> None:
    meta, attrs = description.axes[d], coordinate.attrs
    if coordinate.data.dtype.kind in "SUTO":
        items = np.asarray(coordinate.data[...]).tolist()
        meta.labels = [
            item.decode(errors="replace") if isinstance(item, bytes) else str(item)
            for item in items
        ]
        meta.is_channel = True
        return
    meta.positions = coordinate
    meta.units = text_attribute(attrs, "units") or None
    meta.reasons.append(f"coordinates from the variable {name}")
    if " since " in (meta.units or "") or coordinate.data.dtype.kind == "M":
        own = "one of its own" if "month_lengths" in attrs else "standard"
        meta.is_time, meta.calendar = True, text_attribute(attrs, "calendar") or own
    _read_angle(meta, name)
    if bounds := text_attribute(attrs, "bounds"):
        _read_bounds(source, description, d, bounds)
    elif seasons := text_attribute(attrs, "climatology"):
        text = (
            f"{meta.name} is a climatology: each of its cells in {seasons} is a season of many "
            "years. Those cells are not used, and the times are taken as they are. Select one, or "
            "pass coords."
        )
        description.caveats.append(Caveat(text, [d], ["coords", "centering"]))


def read(source: Source, description: Description) -> None:
    """Fill in the axes from the coordinate variables."""
    if source.neighbours is None:
        return
    auxiliary = auxiliary_coordinates(source)
    for d, (meta, size) in enumerate(zip(description.axes, source.reader.shape)):
        meta.is_time = meta.name.lower() in ("time", "t") and not source.own_axes
        meta.is_channel = meta.name.lower() in ("band", "channel") and not source.own_axes
        own = source.neighbours.get(meta.name) if source.variable.dims else None
        along = {
            name: each for name, each in auxiliary.items() if each and each.dims == (meta.name,)
        }
        if own is not None and own.data.ndim == 1:
            along = {meta.name: own}
        if len(along) > 1:
            meta.refusal = (
                f"{meta.name} has several coordinates ({', '.join(along)}), as an unstructured "
                f"grid does, which is not supported. {REGRID}"
            )
            continue
        for name, coordinate in along.items():
            if coordinate.data.shape == (size,):
                _read_coordinate(source, description, d, name, coordinate)
            else:
                meta.refusal = (
                    f"the variable {name} has {coordinate.data.shape[0]} coordinates for an axis "
                    f"of {size} values. Correct the source, or pass coords (--coords)."
                )

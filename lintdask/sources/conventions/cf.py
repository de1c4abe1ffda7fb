"""CF's coordinate variables and their bounds, as NetCDF, xarray and their Zarr stores use them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...ground import units
from ..description import REGRID, AxisMetadata, Caveat, Description
from ..source import Source, Variable
from .attributes import as_text, text_attribute


def map_direction(attrs: Mapping[str, Any]) -> Literal["x", "y"] | None:
    """Return "x" if attributes mark a longitude, "y" if they mark a latitude, and else None."""
    unit = text_attribute(attrs, "units").strip()
    if direction := units.compass(unit):
        return direction
    may_be_angle = not unit or unit.startswith("deg") or units.half_turn(unit)
    if not may_be_angle:
        return None
    standard_name = text_attribute(attrs, "standard_name").strip()
    if standard_name == "latitude":
        return "y"
    if standard_name == "longitude":
        return "x"
    return None


def auxiliary_coordinates(source: Source) -> dict[str, Variable | None]:
    """Return the coordinates that the attributes name, with None for one that is not there."""
    if source.neighbours is None:
        return {}
    listed = text_attribute(source.variable.attrs, "coordinates").split()
    found = {name: source.neighbours.get(name) for name in listed}
    if not source.groups:
        return found

    # xarray lists in the group those that no variable lists.
    dims = set(source.variable.dims or ())
    for name in text_attribute(source.groups[0].attrs, "coordinates").split():
        other = source.neighbours.get(name)
        if other is None or other.dims is None:
            continue
        if len(other.dims) > 1 and set(other.dims) <= dims:
            found.setdefault(name, other)
    return found


def coordinates_along(auxiliary: Mapping[str, Variable | None], dim: str) -> dict[str, Variable]:
    """Return those of some coordinates that run along the axis `dim` alone."""
    return {name: each for name, each in auxiliary.items() if each and each.dims == (dim,)}


def _projected_direction(attrs: Mapping[str, Any]) -> Literal["x", "y"] | None:
    """Return the axis of a map that `standard_name` or `axis` names, if either does."""
    names = {text_attribute(attrs, "standard_name"), text_attribute(attrs, "axis").lower()}
    if names & {"projection_x_coordinate", "x"}:
        return "x"
    if names & {"projection_y_coordinate", "y"}:
        return "y"
    return None


def _read_angle(meta: AxisMetadata, name: str) -> None:
    """Set an axis's direction on a map, and the measure and the turn that it has as an angle."""
    geographic = map_direction(meta.attrs)
    meta.half_turn = units.half_turn(meta.units)
    meta.direction = geographic or _projected_direction(meta.attrs)

    if geographic == "y":
        meta.measure = "latitude"
        meta.reasons.append("the latitude measure, as its attributes mark it as a latitude")
    elif name.lower() in ("lat", "latitude"):
        meta.reasons.append("the linear measure, as it lacks the units degrees_north")

    modulo = text_attribute(meta.attrs, "modulo").strip()
    if geographic == "x":
        half_turn = meta.half_turn or 180.0  # A longitude without units is in degrees.
        meta.turn = 2 * half_turn
    elif re.fullmatch(r"\d+\.?\d*(e-?\+?\d+)?", modulo):
        meta.turn = float(modulo)


def _has_ends_first(bounds: Variable, dim: str, size: int) -> bool:
    """Return whether bounds are stored as (2, size), the other way round from CF's."""
    if bounds.data.shape != (2, size):
        return False
    # With two cells, only the names of the dimensions can tell.
    return size != 2 or (bounds.dims or ())[1:] == (dim,)


def _read_bounds(
    source: Source, description: Description, d: int, name: str, found: Variable | None
) -> None:
    """Give axis `d` the cells `found` in the variable `name`, or say why it cannot have them."""
    meta = description.axes[d]
    size = source.reader.shape[d]
    if found is not None and _has_ends_first(found, meta.name, size):
        found = replace(found, data=np.asarray(found.data[...]).T)
    if found is not None and found.data.shape == (size, 2):
        meta.bounds = found
        meta.cell_centred = True
        meta.single_cell = source.own_axes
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
            "are not used. To use them, pass the Dataset or the path to open_grid."
        )
    else:
        return
    # A date is looked up in the cells, so they matter even if `sel` drops the axis.
    description.caveats.append(Caveat(text, [d], ["coords", "centering"], bears_on_sel=True))


def _calendar(attrs: Mapping[str, Any]) -> str:
    if calendar := text_attribute(attrs, "calendar"):
        return calendar
    # CF lets a file define a calendar by the lengths of its months.
    return "one of its own" if "month_lengths" in attrs else "standard"


def read_coordinate(
    source: Source,
    description: Description,
    d: int,
    name: str,
    coordinate: Variable,
    cells: Variable | None = None,
) -> None:
    """Fill in axis `d` from its coordinate variable, which holds labels or positions.

    `cells` stands in for the bounds that it names.
    """
    assert source.neighbours is not None
    meta = description.axes[d]
    attrs = coordinate.attrs
    if coordinate.data.dtype.kind in "SUTO":  # NumPy's three kinds of text, and objects.
        items = np.asarray(coordinate.data[...]).tolist()
        meta.labels = [as_text(item) for item in items]
        meta.is_channel = True
        return

    meta.positions = coordinate
    meta.units = text_attribute(attrs, "units") or None
    meta.reasons.append(f"coordinates from the variable {name}")
    if " since " in (meta.units or "") or coordinate.data.dtype.kind == "M":
        meta.is_time = True
        meta.calendar = _calendar(attrs)
    _read_angle(meta, name)
    if bounds := text_attribute(attrs, "bounds"):
        _read_bounds(source, description, d, bounds, cells or source.neighbours.get(bounds))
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
        # The names of an object's own axes, such as a histogram's, imply nothing.
        meta.is_time = meta.name.lower() in ("time", "t") and not source.own_axes
        meta.is_channel = meta.name.lower() in ("band", "channel") and not source.own_axes

        namesake = source.neighbours.get(meta.name) if source.variable.dims else None
        if namesake is not None and namesake.data.ndim == 1:
            along = {meta.name: namesake}
        else:
            along = coordinates_along(auxiliary, meta.name)
        if not along:
            continue
        if len(along) > 1:
            meta.refusal = (
                f"{meta.name} has several coordinates ({', '.join(along)}), as an unstructured "
                f"grid does, which is not supported. {REGRID}"
            )
            continue

        name, coordinate = along.popitem()
        if coordinate.data.shape == (size,):
            read_coordinate(source, description, d, name, coordinate)
        else:
            meta.refusal = (
                f"the variable {name} has {coordinate.data.shape[0]} coordinates for an axis "
                f"of {size} values. Correct the source, or pass coords (--coords)."
            )

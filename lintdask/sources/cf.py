"""The CF conventions, as NetCDF, xarray and their Zarr stores use them."""

import base64
import re
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..domains.values import Packing
from ..errors import InputError, NotFoundError, suggest
from ..progress import log
from .description import AxisHint, Variable

_NORTH = re.compile(r"degrees?[_ ]?(north|n)", re.IGNORECASE)
_EAST = re.compile(r"degrees?[_ ]?(east|e)", re.IGNORECASE)
_NETCDF_FILLS = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295},
}
_WAY_OUT = "Regrid it, or pass coords (--coords) or extent (--extent) to sample in other terms."


def text_attribute(attrs: Mapping[str, Any], name: str) -> str:
    value = attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _numbers(attrs: Mapping[str, Any], name: str) -> list[Any]:
    """Return an attribute's numbers. xarray writes a float `_FillValue` to Zarr 3 in base64."""
    value = attrs.get(name)
    if not isinstance(value, str | bytes):
        return [] if value is None else np.ravel(value).tolist()
    try:
        return [float(value)]
    except ValueError:
        pass
    try:
        return list(struct.unpack("<d", base64.b64decode(value, validate=True)))
    except (ValueError, struct.error):
        raise InputError(
            f"the attribute {name} is {value!r}, which is not a number. Correct it in the source."
        ) from None


def packing(attrs: Mapping[str, Any], notes: list[str], fill: Any = None) -> Packing:
    """Read how values are packed. `fill` is one more number that means missing."""
    fills = [] if fill is None else [np.asarray(fill).item()]
    for name in ("_FillValue", "missing_value"):
        for number in _numbers(attrs, name):
            notes.append(f"{number:g} is missing: the attribute {name}")
            fills.append(number)
    [scale, *_], [offset, *_] = (
        _numbers(attrs, "scale_factor") or [1],
        _numbers(attrs, "add_offset") or [0],
    )
    if (scale, offset) != (1, 0):
        notes.append(f"values are unpacked as {scale:g} × stored + {offset:g}")
    if ignored := [name for name in ("valid_range", "valid_min", "valid_max") if name in attrs]:
        notes.append(f"{' and '.join(ignored)} is not applied")
        if not any(name in attrs for name in ("_FillValue", "missing_value")):
            log.warning(
                "The grid has a %s but no fill value. Values outside that range are taken as they "
                "are: if they mark missing data, set the attribute missing_value.",
                ignored[0],
            )
    return Packing(
        fills=tuple(sorted({number for number in fills if number == number})),
        scale=float(scale),
        offset=float(offset),
        unsigned=text_attribute(attrs, "_Unsigned").lower() == "true",
    )


def netcdf_fill(attrs: Mapping[str, Any], dtype: np.dtype) -> float | None:
    """Return what NetCDF leaves in the unwritten parts of a variable that names no fill value."""
    return None if "_FillValue" in attrs else _NETCDF_FILLS.get(dtype.str[1:])


def choose_variable(variables: Mapping[str, Variable], wanted: str | None, where: str) -> str:
    """Return `wanted`, or the only variable that could be a density."""
    helpers: set[str] = set()
    for variable in variables.values():
        helpers.update(variable.dims or ())
        for name in ("bounds", "climatology", "coordinates", "grid_mapping", "cell_measures"):
            helpers.update(text_attribute(variable.attrs, name).split())
    plausible = sorted(
        name
        for name, variable in variables.items()
        if name.rpartition("/")[2] not in helpers
        and not name.endswith(("_bnds", "_bounds"))
        and variable.data.ndim > 0
        and variable.data.dtype.kind in "biuf"
    )
    if wanted is not None:
        if wanted not in variables:
            listed = f" It holds {', '.join(plausible)}." if plausible else ""
            raise NotFoundError(
                f"{where} has no variable {wanted!r}.{listed} {suggest(wanted, sorted(variables))}"
            )
        return wanted
    if not plausible:
        raise InputError(f"{where} holds no array of real numbers. Check the path.")
    if len(plausible) > 1:
        raise InputError(
            f"{where} holds several variables: {', '.join(plausible)}. Choose one, as in "
            f'variable="{plausible[0]}" (--variable {plausible[0]}).'
        )
    return plausible[0]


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


def _read_coordinate(hint: AxisHint, name: str, group: Mapping[str, Variable]) -> None:
    coordinate = group[name]
    attrs = coordinate.attrs
    if coordinate.data.dtype.kind in "SUTO":
        items = np.asarray(coordinate.data[...]).tolist()
        hint.labels = [item.decode() if isinstance(item, bytes) else str(item) for item in items]
        hint.is_channel = True
        return
    hint.positions = coordinate
    hint.units = text_attribute(attrs, "units") or None
    hint.reasons.append(f"coordinates from the variable {name}")
    if " since " in (hint.units or "") or coordinate.data.dtype.kind == "M":
        hint.is_time, hint.calendar = True, text_attribute(attrs, "calendar") or "standard"
    if _is_latitude(attrs):
        hint.measure = "latitude"
        hint.reasons.append("the latitude measure, as its attributes mark it as a latitude")
    elif name.lower() in ("lat", "latitude"):
        hint.reasons.append("the linear measure, as it lacks the units degrees_north")
    if text_attribute(attrs, "standard_name") in ("grid_latitude", "grid_longitude"):
        hint.refusal = f"{name} belongs to a rotated-pole grid, which is not supported. {_WAY_OUT}"
    if bounds := text_attribute(attrs, "bounds"):
        found = group.get(bounds)
        if found is not None and found.data.shape == (*coordinate.data.shape, 2):
            hint.bounds, hint.cell_centred = found, True
            hint.reasons.append(f"cells from the bounds in {bounds}")
        else:
            hint.reasons.append(f"its bounds {bounds} are not there, and are ignored")


def read_axes(variable: Variable, group: Mapping[str, Variable], axes: list[AxisHint]) -> None:
    """Fill in `axes` from the coordinate variables in `group`."""
    listed = text_attribute(variable.attrs, "coordinates").split()
    auxiliary = {name: found for name in listed if (found := group.get(name)) is not None}
    for hint, size in zip(axes, variable.data.shape):
        hint.is_time = hint.name.lower() in ("time", "t")
        hint.is_channel = hint.name.lower() in ("band", "channel")
        own = group.get(hint.name) if variable.dims else None
        along = [name for name, other in auxiliary.items() if other.dims == (hint.name,)]
        if own is not None and own is not variable and own.data.ndim == 1:
            if own.data.shape != (size,):
                hint.refusal = (
                    f"the variable {hint.name} has {own.data.shape[0]} coordinates for an axis of "
                    f"{size} values. Correct the source, or pass coords (--coords)."
                )
                continue
            _read_coordinate(hint, hint.name, group)
        elif len(along) == 1:
            _read_coordinate(hint, along[0], group)
        elif along:
            hint.refusal = (
                f"{hint.name} has several coordinates ({', '.join(along)}), as an unstructured "
                f"grid does, which is not supported. {_WAY_OUT}"
            )
        _refuse_curvilinear(hint, auxiliary)
    mapping = group.get(text_attribute(variable.attrs, "grid_mapping"))
    if mapping and text_attribute(mapping.attrs, "grid_mapping_name").startswith("rotated"):
        for hint in axes[-2:]:
            hint.refusal = f"this is a rotated-pole grid, which is not supported. {_WAY_OUT}"


def _refuse_curvilinear(hint: AxisHint, auxiliary: Mapping[str, Variable]) -> None:
    """A projected axis with units of its own is rectilinear, whatever latitudes go with it."""
    curved = [
        name
        for name, other in auxiliary.items()
        if other.data.ndim > 1
        and hint.name in (other.dims or ())[-2:]
        and (hint.positions is None or _is_geographic(name, other.attrs))
    ]
    named = hint.positions is not None and "standard_name" in hint.positions.attrs
    if curved and not (hint.units or named):
        hint.refusal = (
            f"this is a curvilinear grid, which is not supported: the coordinates "
            f"{' and '.join(curved)} vary along more than one axis. {_WAY_OUT}"
        )

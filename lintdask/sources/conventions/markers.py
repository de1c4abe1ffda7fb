"""Which stored numbers stand for a missing value."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ..source import Source
from .attributes import number_attribute, text_attribute

#: What NetCDF leaves in the unwritten parts of a variable that names no fill value.
NETCDF_FILLS: dict[str, float] = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i1": -127, "i2": -32767, "i4": -2147483647, "i8": -9223372036854775806},
    **{"u1": 255, "u2": 65535, "u4": 4294967295, "u8": 18446744073709551614},
}
CF_NAMES = ("_FillValue", "missing_value")
_OTHER_NAMES = re.compile(r"(gdal)?nodata(values?|vals)?|fillvalue|(code)?missingvalue")


class Marker(NamedTuple):
    number: float
    #: Where it was found: the name of an attribute, or "fill" for the container's own.
    origin: str
    reason: str


def names_a_marker(name: object) -> bool:
    return bool(_OTHER_NAMES.fullmatch(re.sub("[_ -]", "", str(name).lower())))


def unreadable(attrs: Mapping[str, Any]) -> list[str]:
    """Return the attributes that are named like a marker outside CF, but hold no number."""
    names = []
    for name in (name for name in attrs if name not in CF_NAMES and names_a_marker(name)):
        try:
            number_attribute(attrs, name)
        except InputError:
            names.append(name)
    return names


def declared(attrs: Mapping[str, Any]) -> list[Marker]:
    """Return the markers in the attributes, CF's first."""
    others = [name for name in attrs if names_a_marker(name)]
    skipped = {*CF_NAMES, *unreadable(attrs)}
    return [
        Marker(number, name, f"the attribute {name}")
        for name in (*CF_NAMES, *(name for name in others if name not in skipped))
        for number in number_attribute(attrs, name)
        if number == number
    ]


def flips_sign(attrs: Mapping[str, Any], dtype: np.dtype) -> bool:
    """Return whether `_Unsigned` says that integers of this type hold those of the other sign."""
    said = text_attribute(attrs, "_Unsigned").strip().lower()
    return (dtype.kind, said) in (("i", "true"), ("u", "false"))


def as_stored(number: float, attrs: Mapping[str, Any], dtype: np.dtype) -> float:
    """Return the stored number for one that may be written in the sense of `_Unsigned`."""
    if not flips_sign(attrs, dtype) or not math.isfinite(number):
        return number
    limits, values = np.iinfo(dtype), 2 ** (8 * dtype.itemsize)
    options = (number, int(number) - values, int(number) + values)
    return next((each for each in options if limits.min <= each <= limits.max), number)


def _zarr_reason(source: Source, fill: float, dtype: np.dtype) -> str | None:
    attrs = source.variable.attrs
    if "_ARRAY_DIMENSIONS" in attrs and (source.container == "zarr2" or fill != 0):
        return "xarray's mask in this layout"
    by_gdal = "_CRS" in attrs or "COLOR_INTERPRETATION" in attrs
    if (by_gdal or (fill != 0 and "AREA_OR_POINT" in attrs)) and "nodata" not in attrs:
        return "GDAL's nodata"
    extreme = dtype.kind != "f" and dtype.itemsize > 1 and fill == np.iinfo(dtype).max
    return "a customary marker" if extreme or not -999 < fill < 1e19 else None


def _bytes_are_data(source: Source, attrs: Mapping[str, Any], default: float | None) -> bool:
    """Return whether a variable says that it was never filled, or that its fill is valid."""
    with suppress(InputError):
        ends = [*number_attribute(attrs, "valid_range"), *number_attribute(attrs, "valid_max")]
        ends += number_attribute(attrs, "valid_min")
        if default is not None and any(end * default >= default**2 for end in ends):
            return True
    return source.fill is not None and math.isnan(source.fill)


def of_container(source: Source, attrs: Mapping[str, Any], dtype: np.dtype) -> list[Marker]:
    """Return the value of what was never written, if it means missing and is not data."""
    fill = source.fill
    if dtype.kind not in "iuf":
        return []
    if source.container == "netcdf":
        # With the other sign it is in the middle of the range, where NetCDF reads it as data.
        default = None if flips_sign(attrs, dtype) else NETCDF_FILLS.get(dtype.str[1:])
        named = "_FillValue" in attrs or (
            dtype.itemsize == 1 and _bytes_are_data(source, attrs, default)
        )
        return (
            [] if named or default is None else [Marker(default, "fill", "NetCDF's default fill")]
        )
    if fill is None or fill != fill or not (reason := _zarr_reason(source, fill, dtype)):
        return []
    return [Marker(fill, "fill", f"the fill value, which is {reason}")]


def bears_on_decoding(name: object) -> bool:
    return name in ("scale_factor", "add_offset", "_Unsigned") or names_a_marker(name)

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
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i1": -127,
    "i2": -32767,
    "i4": -2147483647,
    "i8": -9223372036854775806,
    "u1": 255,
    "u2": 65535,
    "u4": 4294967295,
    "u8": 18446744073709551614,
}
CF_NAMES = ("_FillValue", "missing_value")
#: The names of all attributes that hold a marker, in lower case and without separators.
_MARKER_NAMES = re.compile(r"(gdal)?nodata(values?|vals)?|fillvalue|(code)?missingvalue")
#: A fill value from here up is taken for a marker, although nothing declares it one.
VAST = 1e19
#: One of these attributes shows that an array is a raster which GDAL has read or written.
_OF_RASTERS = {"AREA_OR_POINT", "_CRS", "grid_mapping", "nodata", "nodatavals"}


class Marker(NamedTuple):
    """A stored number that stands for a missing value."""

    number: float
    #: Where it was found: the name of an attribute, or "fill" for the container's own.
    origin: str
    #: Why it is a marker, as `lintdask info` and warnings say it.
    reason: str


def is_nan(number: float) -> bool:
    # `math.isnan` raises for an integer that is too large for a float.
    return number != number


def netcdf_fill(dtype: np.dtype) -> float | None:
    """Return NetCDF's default fill for a type, if it has one."""
    return NETCDF_FILLS.get(dtype.str[1:])  # The first character is the byte order.


def names_a_marker(name: object) -> bool:
    """Return whether an attribute of this name holds a marker, in any of its spellings."""
    plain = re.sub("[_ -]", "", str(name).lower())
    return bool(_MARKER_NAMES.fullmatch(plain))


def _names_outside_cf(attrs: Mapping[str, Any]) -> list[str]:
    return [name for name in attrs if name not in CF_NAMES and names_a_marker(name)]


def unreadable(attrs: Mapping[str, Any]) -> list[str]:
    """Return the attributes that are named like a marker outside CF, but hold no number."""
    names = []
    for name in _names_outside_cf(attrs):
        try:
            number_attribute(attrs, name)
        except InputError:
            names.append(name)
    return names


def declared(attrs: Mapping[str, Any]) -> list[Marker]:
    """Return the markers in the attributes, CF's first. Only CF's must be readable."""
    skipped = unreadable(attrs)
    others = [name for name in _names_outside_cf(attrs) if name not in skipped]
    found = []
    for name in (*CF_NAMES, *others):
        for number in number_attribute(attrs, name):
            if not is_nan(number):  # NaN is missing anyway.
                found.append(Marker(number, name, f"the attribute {name}"))
    return found


def flips_sign(attrs: Mapping[str, Any], dtype: np.dtype) -> bool:
    """Return whether `_Unsigned` says that a signed type holds unsigned numbers, or the reverse."""
    said = text_attribute(attrs, "_Unsigned").strip().lower()
    return (dtype.kind, said) in (("i", "true"), ("u", "false"))


def wrapped_into(number: float, dtype: np.dtype) -> float:
    """Return the integer of `dtype` with the bits of `number`: -1 for 255 as an int8.

    A number that fits neither the signed nor the unsigned type is returned as it is.
    """
    if not math.isfinite(number):
        return number
    limits = np.iinfo(dtype)
    modulus = 2 ** (8 * dtype.itemsize)
    for candidate in (number, int(number) - modulus, int(number) + modulus):
        if limits.min <= candidate <= limits.max:
            return candidate
    return number


def as_stored(number: float, attrs: Mapping[str, Any], dtype: np.dtype) -> float:
    """Return a marker as `dtype` stores it. With `_Unsigned`, it may be written in either sign."""
    return wrapped_into(number, dtype) if flips_sign(attrs, dtype) else number


def _why_fill_is_missing(source: Source, fill: float, dtype: np.dtype) -> str | None:
    """Return why the fill value of a Zarr or HDF5 array is a marker, or None if it is data."""
    attrs = source.variable.attrs
    # In Zarr 2, xarray stores `_FillValue` as the fill value. In Zarr 3, a 0 is only the default.
    if "_ARRAY_DIMENSIONS" in attrs and (source.container == "zarr2" or fill != 0):
        return "xarray's mask in this layout"
    by_gdal = "_CRS" in attrs or "COLOR_INTERPRETATION" in attrs
    perhaps_by_gdal = fill != 0 and "AREA_OR_POINT" in attrs
    if (by_gdal or perhaps_by_gdal) and "nodata" not in attrs:
        return "GDAL's nodata"
    largest_integer = dtype.kind != "f" and dtype.itemsize > 1 and fill == np.iinfo(dtype).max
    if largest_integer or not -999 < fill < VAST:
        return "a customary marker"
    return None


def _bytes_are_data(source: Source, attrs: Mapping[str, Any], default: float) -> bool:
    """Return whether a variable says that its `default` fill is valid, or it was never filled."""
    with suppress(InputError):
        ends = []
        for name in ("valid_range", "valid_max", "valid_min"):
            ends += number_attribute(attrs, name)
        # An end at the default or beyond it, away from zero. The default is -127 or 255.
        if any(end * default >= default**2 for end in ends):
            return True
    # The formats give NaN as the fill of a NetCDF variable that is not filled.
    return source.fill is not None and math.isnan(source.fill)


def _of_netcdf(source: Source, attrs: Mapping[str, Any], dtype: np.dtype) -> list[Marker]:
    """Return NetCDF's default fill, if that is what marks the variable's missing values."""
    default = netcdf_fill(dtype)
    if default is None or "_FillValue" in attrs:
        return []
    # With the other sign it is in the middle of the range, where NetCDF reads it as data.
    if flips_sign(attrs, dtype):
        return []
    if dtype.itemsize == 1 and _bytes_are_data(source, attrs, default):
        return []
    return [Marker(default, "fill", "NetCDF's default fill")]


def of_container(source: Source, attrs: Mapping[str, Any], dtype: np.dtype) -> list[Marker]:
    """Return the container's fill value as a marker, or nothing if that value is data."""
    if dtype.kind not in "iuf":
        return []
    if source.container == "netcdf":
        return _of_netcdf(source, attrs, dtype)
    fill = source.fill
    if fill is None or is_nan(fill):
        return []
    reason = _why_fill_is_missing(source, fill, dtype)
    if reason is None:
        return []
    return [Marker(fill, "fill", f"the fill value, which is {reason}")]


def meant_by_gdal(found: list[Marker], attrs: Mapping[str, Any], dtype: np.dtype) -> list[Marker]:
    """Return the largest float32 as a marker, if a raster's nodata is that in too few digits."""
    if dtype != np.float32 or not attrs.keys() & _OF_RASTERS:
        return []
    largest = float(np.finfo(np.float32).max)
    for marker in found:
        if largest * (1 - 1e-5) < abs(marker.number) < largest:
            number = math.copysign(largest, marker.number)
            reason = f"the largest float32, which GDAL takes {marker.number:g} for"
            # With enough digits, it is rounded to that anyway.
            if np.float32(marker.number) != number:
                return [Marker(number, "GDAL", reason)]
    return []


def bears_on_decoding(name: object) -> bool:
    """Return whether an attribute of this name changes what the stored numbers mean."""
    return name in ("scale_factor", "add_offset", "_Unsigned") or names_a_marker(name)

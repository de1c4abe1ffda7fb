"""How stored numbers become values, by whichever library they were read."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...ground.values import ExpectedRange, Packing
from ..description import Caveat, Description
from ..source import Source
from . import markers
from .attributes import finite_attribute, malformed, number_attribute, text_attribute
from .markers import Marker, is_nan

#: No density comes near this in a file, but a multiple of NetCDF's default fill does.
_LIKE_A_MARKER = 1e30


def _scaling(attrs: Mapping[str, Any]) -> tuple[float, float]:
    """Return `scale_factor` and `add_offset`, which are 1 and 0 if they are absent."""
    scales = finite_attribute(attrs, "scale_factor", 1) or [1.0]
    offsets = finite_attribute(attrs, "add_offset", 1) or [0.0]
    # Stored fingerprints hold the repr of these, so they must be Python floats.
    return float(scales[0]), float(offsets[0])


def _as_fills(numbers: Iterable[float | None]) -> tuple[float, ...]:
    """Return the distinct numbers in order, without None and NaN."""
    # Stored fingerprints hold the repr of the fills, so each keeps its type: 1 is not 1.0.
    return tuple(sorted({n for n in numbers if n is not None and not is_nan(n)}))


def packing_of(attrs: Mapping[str, Any], dtype: np.dtype) -> Packing:
    """Return the packing that some attributes declare."""
    declared = markers.declared(attrs)
    fills = _as_fills(markers.as_stored(marker.number, attrs, dtype) for marker in declared)
    scale, offset = _scaling(attrs)
    said = text_attribute(attrs, "_Unsigned").strip().lower()
    unsigned = said == "true"
    signed = dtype.kind == "u" and said == "false"
    return Packing(fills, scale, offset, unsigned, signed)


class _Stored:
    """An array as it is in its file, before any library has decoded it."""

    def __init__(self, source: Source) -> None:
        self._decoding = source.decoding
        # A library takes away the attributes that it applies.
        applied = source.decoding.attrs if source.decoding else {}
        self.attrs = {**applied, **source.variable.attrs}
        self.dtype = source.variable.stored_type or source.reader.dtype
        self.markers = [
            *markers.of_container(source, self.attrs, self.dtype),
            *markers.declared(self.attrs),
        ]
        if source.masked_by is None:  # Otherwise GDAL itself is asked.
            self.markers += markers.meant_by_gdal(self.markers, self.attrs, self.dtype)

    @property
    def declared_markers(self) -> list[Marker]:
        """The markers in the attributes, without the container's fill value."""
        return [marker for marker in self.markers if marker.origin != "fill"]

    @property
    def fill_is_missing(self) -> bool:
        """Whether the container's fill value is one of the markers."""
        return any(marker.origin == "fill" for marker in self.markers)

    def _can_hold(self, number: float) -> bool:
        if self.dtype.kind not in "iu":
            return True
        limits = np.iinfo(self.dtype)
        return limits.min <= number <= limits.max and number == int(number)

    def as_read(self, number: float) -> float:
        """Return what the reader gives for a stored number: NaN, if a library has masked it."""
        number = markers.as_stored(number, self.attrs, self.dtype)
        if self._decoding is None:
            return number
        if not self._can_hold(number):
            return math.nan
        with np.errstate(over="ignore"):
            return self._decoding.apply(np.array([number], self.dtype)).item()


def _stated_range(attrs: Mapping[str, Any]) -> tuple[str, list[float]]:
    """Return what CF's valid range is called here, and its two ends. An open end is infinite."""
    lows = number_attribute(attrs, "valid_min") or [-math.inf]
    highs = number_attribute(attrs, "valid_max") or [math.inf]
    both = number_attribute(attrs, "valid_range")
    if len(both) not in (0, 2):
        raise malformed("valid_range", attrs["valid_range"], "two numbers")
    if both:
        return "valid_range", both
    names = [name for name in ("valid_min", "valid_max") if name in attrs]
    return " and ".join(names), [lows[0], highs[0]]


def _unpacked_range(stored: _Stored, ends: list[float], integers: bool) -> tuple[float, float]:
    """Return a valid range as values, widened by what rounding may do to them.

    `integers` says whether its `ends` were written as integers.
    """
    dtype = stored.dtype
    if markers.flips_sign(stored.attrs, dtype):
        other_kind = "u" if dtype.kind == "i" else "i"
        meant = np.dtype(f"{other_kind}{dtype.itemsize}")
        ends = [markers.wrapped_into(end, meant) for end in ends]

    scale, offset = _scaling(stored.attrs)
    packed = (scale, offset) != (1, 0)
    # Floats as the range of packed integers are taken to be unpacked already.
    if packed and (integers or dtype.kind == "f"):
        ends = sorted(end * scale + offset for end in ends)

    def margin(end: float) -> float:
        if dtype.kind == "f":
            # The attribute and the values may have been rounded to single precision apart.
            return 2.0**-22 * min(abs(end), 1e300)
        return abs(scale) / 2 if packed else 0.0

    low, high = ends
    return low - margin(low), high + margin(high)


def _valid_range(stored: _Stored, source: Source) -> ExpectedRange | None:
    """Return CF's valid range in terms of the unpacked values, if there is one."""
    name, ends = _stated_range(stored.attrs)
    finite_ends = [end for end in ends if math.isfinite(end)]
    if not finite_ends:
        return None
    integers = all(isinstance(end, int) for end in finite_ends)
    if source.derived and source.from_file and integers and stored.dtype.kind == "f":
        return None  # It may be the range of packed numbers, of which nothing else is left.
    warning = (
        f"lie outside the {name} ({ends[0]:g} to {ends[1]:g}). That range is not applied, so they "
        "count as they are. If they mark missing data, set the attribute missing_value, or mask "
        "them."
    )
    low, high = _unpacked_range(stored, ends, integers)
    return ExpectedRange(low, high, warning)


def _may_hold_default_fill(source: Source) -> bool:
    """Return whether vast values in a computed array would more likely be a marker than data."""
    if not source.derived:
        return False
    if source.container == "netcdf":
        return True
    named_float32 = source.variable.dims is not None and source.reader.dtype == np.float32
    origin_unknown = source.container is None and not source.operands and not source.whole
    return named_float32 and origin_unknown


def _expected_range(source: Source, stored: _Stored, notes: list[str]) -> ExpectedRange | None:
    """Return which values are to be counted and warned of, if any."""
    try:
        valid = _valid_range(stored, source)
    except InputError:  # It would not be applied anyway.
        valid = None
        notes.append("the valid range cannot be read")
    if valid is not None:
        notes.append("the valid range is not applied; values outside it are warned of")
        return valid

    if source.container == "netcdf" and stored.dtype.itemsize == 1 and stored.fill_is_missing:
        fill = stored.markers[0].number  # The container's comes first.
        warning = (
            f"are {fill:g}, NetCDF's default fill, and are taken as missing. Other tools "
            "read such bytes as data: if they are, give the variable another _FillValue."
        )
        return ExpectedRange(-math.inf, math.inf, warning, stored.as_read(fill))
    if not stored.declared_markers and _may_hold_default_fill(source):
        warning = (
            f"are beyond {_LIKE_A_MARKER:g}, in an array that may have been computed. If they come "
            "from NetCDF's default fill value, mask that first."
        )
        return ExpectedRange(-_LIKE_A_MARKER, _LIKE_A_MARKER, warning)
    return None


def _operand_markers(source: Source) -> list[Marker]:
    """Return the markers of the arrays that a source is computed from, unless they are masked."""
    if not source.derived:
        return []
    found = []
    for operand in source.operands:
        masked_by_xarray = set(markers.CF_NAMES)
        if operand.container == "zarr2":  # There xarray takes the fill value for `_FillValue`.
            masked_by_xarray.add("fill")
        for marker in _Stored(operand).markers:
            if source.operands_masked and marker.origin in masked_by_xarray:
                continue
            found.append(marker._replace(reason=f"{marker.reason}, in {operand.reader.label}"))
    return found


def _warn_of_arithmetic(
    source: Source, description: Description, stored: _Stored, of_operands: list[Marker]
) -> None:
    """Warn if the values were computed from an array with a marker, which may now be data."""
    if not source.derived:
        return
    doubtful = []
    if source.from_file:
        doubtful += stored.declared_markers
    doubtful += of_operands
    if source.container == "netcdf" and source.fill is not None:
        doubtful.append(Marker(source.fill, "fill", "NetCDF's default fill"))
    if not doubtful:
        return
    marker = doubtful[0]
    text = (
        f"The values were computed from an array in which {marker.number:g} is missing "
        f"({marker.reason}). If that number went through the arithmetic, it now counts as data. "
        "Mask it first, as xarray and rioxarray do when they open a file with mask_and_scale=True, "
        "and then drop the attribute."
    )
    description.caveats.append(Caveat(text))


def _warn_of_unreadable(description: Description, stored: _Stored) -> None:
    """Warn of each attribute such as `nodata` that holds no number."""
    for name in markers.unreadable(stored.attrs):
        if "data" in name.lower():
            text = (
                f"The attribute {name} is {stored.attrs[name]!r}, which is no number, so it marks "
                "nothing as missing."
            )
            description.caveats.append(Caveat(text))


def _fill_is_data(source: Source, stored: _Stored) -> bool:
    """Return whether a Zarr or HDF5 array has a fill value that counts as a value."""
    if source.fill is None or source.container == "netcdf":
        return False
    return not is_nan(source.fill) and not stored.fill_is_missing


def _other_fills(source: Source, fills: tuple[float, ...]) -> tuple[tuple[float, ...], ...]:
    """Return the other `fills` under which a stored run may have recorded this source.

    They are CF's markers as written, alone or with one that a container may add, and the vast
    fill values of the operands.
    """
    declared = markers.declared(source.variable.attrs)
    written = [marker.number for marker in declared if marker.origin in markers.CF_NAMES]
    default = markers.netcdf_fill(source.reader.dtype)
    of_operands = [each.fill for each in source.operands if (each.fill or 0) >= markers.VAST]
    choices = [
        _as_fills(written),
        _as_fills([source.fill, *written]),
        _as_fills([default, *written]),
        _as_fills(of_operands),
    ]
    # They are told apart by repr, as in a fingerprint: (1,) and (1.0,) are equal, but differ there.
    distinct = {repr(choice): choice for choice in choices}
    distinct.pop(repr(fills), None)
    return tuple(distinct.values())


def _left_to_the_mask(packing: Packing, masked_by: str) -> Packing:
    """Return the packing of a raster in which GDAL goes by something else than the nodata."""
    if not packing.fills:
        return packing
    nodata = packing.fills[0]
    warning = (
        f"are {nodata:g}, the raster's nodata, but count as they are: GDAL goes by its "
        f"{masked_by} alone, which does not mark them. If they are missing, mark them there."
    )
    counted = ExpectedRange(-math.inf, math.inf, warning, nodata)
    return replace(packing, expected=counted, mask_decides=True)


def read(source: Source, description: Description) -> None:
    """Work out which stored numbers are missing, and how the others are unpacked."""
    if source.packing is not None:
        description.packing = source.packing
        return
    notes = description.notes
    stored = _Stored(source)
    # Only the attributes that no library has applied yet are left to apply.
    packing = packing_of(source.variable.attrs, source.reader.dtype)

    of_operands = _operand_markers(source)
    # So large a marker comes through sums such as 1 + delta unchanged, and is never a density.
    surviving = [
        marker
        for marker in of_operands
        if marker.number >= markers.VAST and isinstance(marker.number, float)
    ]
    numbers = [stored.as_read(marker.number) for marker in stored.markers]
    numbers += [marker.number for marker in surviving]
    fills = _as_fills(numbers)
    instead_of_nodata = None if source.masked_by == "nodata" else source.masked_by
    if instead_of_nodata:
        notes.append(f"missing values are those of the raster's {instead_of_nodata}")
    else:
        for marker in (*stored.markers, *surviving):
            notes.append(f"{marker.number:g} is missing: {marker.reason}")
    if _fill_is_data(source, stored):
        notes.append(f"the fill value {source.fill:g} is data")

    _warn_of_arithmetic(source, description, stored, of_operands)
    _warn_of_unreadable(description, stored)
    expected = _expected_range(source, stored, notes)

    scale, offset = _scaling(stored.attrs)
    if (scale, offset) != (1, 0):
        notes.append(f"values are unpacked as {scale:g} × stored + {offset:g}")
    # With an offset, a zero is stored as the nearest integer, and unpacks to within half a step.
    zero_slack = 0.499 * abs(scale) if offset and stored.dtype.kind in "iu" else 0.0
    description.packing = replace(
        packing,
        fills=fills,
        zero_slack=zero_slack,
        expected=expected,
        other_fills=_other_fills(source, fills),
    )
    if instead_of_nodata:
        description.packing = _left_to_the_mask(description.packing, instead_of_nodata)

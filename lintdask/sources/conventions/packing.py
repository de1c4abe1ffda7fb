"""How stored numbers become values, by whichever library they were read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...ground.values import ExpectedRange, Packing
from ..description import Caveat, Description
from ..source import Source
from . import markers
from .attributes import finite_attribute, malformed, number_attribute, text_attribute
from .markers import Marker

#: No density comes near this in a file, but a multiple of NetCDF's default fill does.
_LIKE_A_MARKER = 1e30


def _scaling(attrs: Mapping[str, Any]) -> tuple[float, float]:
    scale, offset = (finite_attribute(attrs, name, 1) for name in ("scale_factor", "add_offset"))
    return float(scale[0]) if scale else 1.0, float(offset[0]) if offset else 0.0


def packing_of(attrs: Mapping[str, Any], dtype: np.dtype) -> Packing:
    """Return the packing that some attributes declare."""
    fills = {markers.as_stored(each.number, attrs, dtype) for each in markers.declared(attrs)}
    said = text_attribute(attrs, "_Unsigned").strip().lower()
    signed = dtype.kind == "u" and said == "false"
    return Packing(tuple(sorted(fills)), *_scaling(attrs), said == "true", signed)


class _Stored:
    """An array as it is in its file, and the way from its numbers to the reader's."""

    def __init__(self, source: Source) -> None:
        self._decoding = source.decoding
        self.attrs = {**(source.decoding.attrs if source.decoding else {}), **source.variable.attrs}
        self.dtype = source.variable.stored_type or source.reader.dtype
        self.markers = [
            *markers.of_container(source, self.attrs, self.dtype),
            *markers.declared(self.attrs),
        ]

    def holds(self, number: float) -> bool:
        if self.dtype.kind not in "iu":
            return True
        limits = np.iinfo(self.dtype)
        return limits.min <= number <= limits.max and number == int(number)

    def as_read(self, number: float) -> float:
        """Return what the reader gives for a stored number: NaN, if a library has masked it."""
        number = markers.as_stored(number, self.attrs, self.dtype)
        if self._decoding is None:
            return number
        if not self.holds(number):
            return math.nan
        with np.errstate(over="ignore"):
            return self._decoding.apply(np.array([number], self.dtype)).item()


def _valid_range(stored: _Stored, source: Source) -> ExpectedRange | None:
    """Return CF's valid range in unpacked terms, where it is stated for packed integers too."""
    attrs, dtype = stored.attrs, stored.dtype
    lows, highs = (number_attribute(attrs, name) for name in ("valid_min", "valid_max"))
    if len(both := number_attribute(attrs, "valid_range")) not in (0, 2):
        raise malformed("valid_range", attrs["valid_range"], "two numbers")
    ends = both or [(lows or [-math.inf])[0], (highs or [math.inf])[0]]
    if not (given := [end for end in ends if math.isfinite(end)]):
        return None
    integers = all(isinstance(end, int) for end in given)
    if source.derived and source.from_file and integers and dtype.kind == "f":
        return None  # It may be the range of packed numbers, of which nothing else is left.
    name = (
        "valid_range" if both else " and ".join(n for n in ("valid_min", "valid_max") if n in attrs)
    )
    warning = (
        f"lie outside the {name} ({ends[0]:g} to {ends[1]:g}). That range is not applied, so they "
        "count as they are. If they mark missing data, set the attribute missing_value, or mask "
        "them."
    )
    if markers.flips_sign(attrs, dtype):
        other = np.dtype(f"{'u' if dtype.kind == 'i' else 'i'}{dtype.itemsize}")
        ends = [
            markers.as_stored(end, {"_Unsigned": str(other.kind == "i")}, other) for end in ends
        ]
    scale, offset = _scaling(attrs)
    slack = 0.0
    if (scale, offset) != (1, 0) and (integers or dtype.kind == "f"):
        ends = sorted(end * scale + offset for end in ends)
    if (scale, offset) != (1, 0) and dtype.kind != "f":
        slack = abs(scale) / 2
    # The attribute and the values may have been rounded to single precision apart.
    rounding = 2.0**-22 * (dtype.kind == "f")
    low, high = (
        end + side * (slack + rounding * min(abs(end), 1e300)) for end, side in zip(ends, (-1, 1))
    )
    return ExpectedRange(low, high, warning)


def _behind(source: Source) -> list[Marker]:
    """Return the markers of the stored arrays of an expression that nothing has masked."""
    found = []
    for operand in source.operands if source.derived else ():
        masked = {*markers.CF_NAMES, *["fill"] * (operand.container == "zarr2")}
        found += [
            marker._replace(reason=f"{marker.reason}, in {operand.reader.label}")
            for marker in _Stored(operand).markers
            if not (source.operands_masked and marker.origin in masked)
        ]
    return found


def _arithmetic(found: Sequence[Marker]) -> Caveat:
    return Caveat(
        f"The values were computed from an array in which {found[0].number:g} is missing "
        f"({found[0].reason}). If that number went through the arithmetic, it now counts as data. "
        "Mask it first, as xarray and rioxarray do when they open a file with mask_and_scale=True, "
        "and then drop the attribute."
    )


def _other_fills(source: Source, fills: tuple[float, ...]) -> tuple[tuple[float, ...], ...]:
    """Return CF's markers as written, with each choice of those that a container may add."""
    written = [
        m.number for m in markers.declared(source.variable.attrs) if m.origin in markers.CF_NAMES
    ]
    default = markers.NETCDF_FILLS.get(source.reader.dtype.str[1:])
    behind = [each.fill for each in source.operands if (each.fill or 0) >= 1e19]
    choices: list[Sequence[Any]] = [written, [source.fill, *written], [default, *written], behind]
    others = (tuple(sorted({n for n in choice if n is not None and n == n})) for choice in choices)
    return tuple({repr(other): other for other in others if repr(other) != repr(fills)}.values())


def _may_hold_default_fill(source: Source) -> bool:
    """Return whether vast values in a computed array would more likely be a marker than data."""
    single = source.variable.dims is not None and source.reader.dtype == np.float32
    unknown = single and source.container is None and not source.operands and not source.whole
    return source.derived and (unknown or source.container == "netcdf")


def read(source: Source, description: Description) -> None:
    if source.packing is not None:
        description.packing = source.packing
        return
    stored, notes = _Stored(source), description.notes
    packing = packing_of(source.variable.attrs, source.reader.dtype)
    own, behind = stored.markers, _behind(source)
    numbers = [stored.as_read(marker.number) for marker in own]
    # So large a marker comes through sums such as 1 + delta unchanged, and is never a density.
    kept = [m for m in behind if m.number >= 1e19 and isinstance(m.number, float)]
    fills = tuple(sorted({n for n in (*numbers, *(m.number for m in kept)) if n == n}))
    notes += [f"{marker.number:g} is missing: {marker.reason}" for marker in (*own, *kept)]
    if (
        source.fill is not None
        and source.container != "netcdf"
        and source.fill == source.fill
        and not any(m.origin == "fill" for m in own)
    ):
        notes.append(f"the fill value {source.fill:g} is data")
    in_attrs = [marker for marker in own if marker.origin != "fill"]
    if source.derived and source.container == "netcdf" and source.fill is not None:
        behind = [*behind, Marker(source.fill, "fill", "NetCDF's default fill")]
    if source.derived and (doubtful := [*in_attrs * source.from_file, *behind]):
        description.caveats.append(_arithmetic(doubtful))
    description.caveats += [
        Caveat(
            f"The attribute {name} is {stored.attrs[name]!r}, which is no number, so it marks "
            f"nothing as missing."
        )
        for name in markers.unreadable(stored.attrs)
        if "data" in name.lower()
    ]
    try:
        expected = _valid_range(stored, source)
    except InputError:  # It would not be applied anyway.
        expected = None
        notes.append("the valid range cannot be read")
    if expected is not None:
        notes.append("the valid range is not applied; values outside it are warned of")
    elif source.container == "netcdf" and stored.dtype.itemsize == 1 and len(own) > len(in_attrs):
        warning = (
            f"are {own[0].number:g}, NetCDF's default fill, and are taken as missing. Other tools "
            "read such bytes as data: if they are, give the variable another _FillValue."
        )
        expected = ExpectedRange(-math.inf, math.inf, warning, numbers[0])
    elif not in_attrs and _may_hold_default_fill(source):
        expected = ExpectedRange(
            -_LIKE_A_MARKER,
            _LIKE_A_MARKER,
            f"are beyond {_LIKE_A_MARKER:g}, in an array that may have been computed. If they come "
            "from NetCDF's default fill value, mask that first.",
        )
    scale, offset = _scaling(stored.attrs)
    if (scale, offset) != (1, 0):
        notes.append(f"values are unpacked as {scale:g} × stored + {offset:g}")
    # The integer nearest to zero stands for it, and unpacks to within half a step of it.
    slack = 0.499 * abs(scale) if offset and stored.dtype.kind in "iu" else 0.0
    description.packing = replace(
        packing,
        fills=fills,
        zero_slack=slack,
        expected=expected,
        other_fills=_other_fills(source, fills),
    )

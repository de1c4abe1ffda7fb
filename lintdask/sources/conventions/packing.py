"""Which stored numbers mean a missing value, and how the others are unpacked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.values import Packing
from ...progress import log
from ..description import Description
from ..source import Source
from .attributes import number_attribute, text_attribute

_NETCDF_FILLS = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295},
}


def packing_of(attrs: Mapping[str, Any], notes: list[str], fill: float | None = None) -> Packing:
    """Read how values are packed. `fill` is one more number that means missing."""
    fills = [] if fill is None else [np.asarray(fill).item()]
    for name in ("_FillValue", "missing_value"):
        for number in number_attribute(attrs, name):
            notes.append(f"{number:g} is missing: the attribute {name}")
            fills.append(number)
    [scale, *_], [offset, *_] = (
        number_attribute(attrs, "scale_factor") or [1],
        number_attribute(attrs, "add_offset") or [0],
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


def _container_fill(source: Source, notes: list[str]) -> float | None:
    """Return the value of what was never written, if it means missing and is not data."""
    attrs, dtype, fill = source.variable.attrs, source.reader.dtype, source.fill
    if source.container == "netcdf":
        return None if "_FillValue" in attrs else _NETCDF_FILLS.get(dtype.str[1:])
    if fill is None or dtype.kind not in "iuf" or fill != fill:
        return None
    if "_ARRAY_DIMENSIONS" in attrs and (source.container == "zarr2" or fill != 0):
        notes.append(f"{fill:g} is missing: the fill value, which is xarray's mask in this layout")
        return fill
    extreme = dtype.kind != "f" and dtype.itemsize > 1 and fill == np.iinfo(dtype).max
    if extreme or not -999 < float(fill) < 1e19:
        notes.append(f"{fill:g} is missing: the fill value, which is a customary marker")
        return fill
    notes.append(f"the fill value {fill:g} is data")
    return None


def read(source: Source, description: Description) -> None:
    notes = description.notes
    packing = packing_of(source.variable.attrs, notes, _container_fill(source, notes))
    # Such a marker comes through sums such as 1 + delta unchanged, and is never a density.
    behind = {each.fill for each in source.operands if each.reader.dtype.kind == "f"}
    fills = sorted(fill for fill in behind if fill is not None and fill >= 1e19)
    notes += [f"{fill:g} is missing: the fill value of a Zarr array behind it" for fill in fills]
    description.packing = replace(packing, fills=(*packing.fills, *fills))

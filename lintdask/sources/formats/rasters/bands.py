"""Which band of a raster is meant, and how its values are stored."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import NotFoundError, suggest
from ....options.convert import WholeNumber
from ....progress import log
from ....storage.locations import Location


def choose(names: Sequence[str], variable: str, location: Location) -> int:
    """Return the number, from 1, of the band that `variable` numbers or names."""
    named = names.index(variable) + 1 if variable in names else None
    is_a_number = variable.isdecimal() and 1 <= int(variable) <= len(names)
    numbered = int(variable) if is_a_number else None
    band = (numbered or named) if isinstance(variable, WholeNumber) else (named or numbered)
    if band is None:
        raise NotFoundError(
            f"{location} has no band {variable!r}. Its bands are numbered from 1 to {len(names)}. "
            f"{suggest(variable, names)}"
        )
    if named and numbered and named != numbered:
        other = named if band == numbered else numbered
        log.warning(
            "%s",
            f"In {location}, {variable} is the number of one band and the description of band "
            f"{named}. Band {band} is taken. For the other, give the number {other}.",
        )
    return band


def have_misleading_names(names: Sequence[str]) -> bool:
    """Return whether some band's description is the number of another."""
    numbers = [str(number) for number in range(1, len(names) + 1)]
    return any(name != own and name in numbers for name, own in zip(names, numbers))


def attributes(dataset: Any, index: int) -> dict[str, Any]:
    """Return how a band's values are stored, under CF's names."""
    attrs = {
        "_FillValue": dataset.nodatavals[index],
        "scale_factor": dataset.scales[index],
        "add_offset": dataset.offsets[index],
        "units": dataset.units[index],
        "dtype": dataset.dtypes[index],
    }
    return {name: value for name, value in attrs.items() if value is not None}


def differ(dataset: Any) -> bool:
    """Return whether the bands are stored in different ways, and so cannot be one array."""
    ways = {repr(attributes(dataset, index)) for index in range(dataset.count)}
    return len(ways) > 1


class Masking:
    """What GDAL's mask band goes by, for one band."""

    def __init__(self, dataset: Any, index: int) -> None:
        self._flags = {flag.name for flag in dataset.mask_flag_enums[index]}
        self._nodata = dataset.nodatavals[index]
        self._dtype = np.dtype(dataset.dtypes[index])

    @property
    def _is_by_nodata(self) -> bool:
        return self._flags == {"nodata"} and self._nodata is not None

    @property
    def must_be_read(self) -> bool:
        """Whether the mask may mark a pixel that is neither NaN nor equal to the nodata."""
        if self._is_by_nodata:
            # A finite float has neighbours that GDAL counts as it, and an integer may be rounded.
            return math.isfinite(self._nodata)
        return "all_valid" not in self._flags

    @property
    def origin(self) -> str | None:
        """In words, what marks the missing pixels, unless that is the band's nodata or nothing."""
        if "all_valid" in self._flags:
            return None
        if self._is_by_nodata:
            # rasterio gives a nodata as a float, in which such integers run together.
            is_blurred = self._dtype.kind in "iu" and abs(self._nodata) >= 2**53
            return "exact nodata" if is_blurred else None
        if "alpha" in self._flags:
            return "alpha band"
        if "nodata" in self._flags:
            return "NODATA_VALUES" if "per_dataset" in self._flags else "exact nodata"
        return "mask band"

    @property
    def is_plain(self) -> bool:
        """Whether it is a mask of all bands, or marks in practice what equals the nodata."""
        if not self._is_by_nodata:
            return bool(self._flags & {"all_valid", "per_dataset"})
        if not math.isfinite(self._nodata):
            return True
        # From 2**20 on, GDAL counts the next whole number as a float32's nodata.
        limit = 2**20 if self._dtype.kind == "f" else 2**53
        return float(self._nodata).is_integer() and abs(self._nodata) < limit

"""How stored numbers become values, and holding our way of doing that to astropy's."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ....ground.layout import Region
from ....ground.reader import Reader
from ...conventions.packing import packing_of

#: So many values are compared with astropy's when a file is opened.
COMPARED = 4096
#: The scale and the zero that make unsigned integers of 64 bits.
_UNSIGNED_64 = ((None, 2**63), (1, 2**63))


class Scaling(NamedTuple):
    """The keywords of an image or a column. Each is None if it is not set."""

    scale: Any
    zero: Any
    #: The stored integer that stands for a missing value.
    blank: Any

    @classmethod
    def of_image(cls, header: Any) -> "Scaling":
        return cls(header.get("BSCALE"), header.get("BZERO"), _whole(header.get("BLANK")))

    @classmethod
    def of_column(cls, column: Any) -> "Scaling":
        scale, zero = (None if each == "" else each for each in (column.bscale, column.bzero))
        return cls(scale, zero, _whole(column.null))

    @property
    def rescales(self) -> bool:
        return self.scale not in (None, 1) or bool(self.zero)

    def is_unsigned_64(self, stored: np.dtype) -> bool:
        """Return whether it makes uint64. As floats, the small ones would lose all their digits."""
        return stored.kind == "i" and stored.itemsize == 8 and self[:2] in _UNSIGNED_64

    def attributes(self, stored: np.dtype) -> dict[str, Any]:
        """Return what is to be done to the stored numbers, under CF's names."""
        attrs = {"scale_factor": self.scale, "add_offset": self.zero}
        if stored.kind in "iu":  # In FITS only integers have a blank. Floats use NaN.
            attrs["_FillValue"] = self.blank
        return {name: value for name, value in attrs.items() if value is not None}

    def left_by_astropy(self) -> dict[str, Any]:
        """Return what is still to be done once astropy has scaled integers: to find the blanks."""
        if self.blank is None:
            return {}
        scale = 1 if self.scale in (None, 1) else self.scale
        zero = self.zero or 0
        # As integers, the largest numbers keep all their digits.
        return {"_FillValue": self.blank * scale + (int(zero) if zero == int(zero) else zero)}


def _whole(blank: Any) -> int | None:
    """Return a blank if it is an integer. astropy ignores any other."""
    return int(blank) if isinstance(blank, int | np.integer) else None


def _agree(stored: np.ndarray, scaling: Scaling, theirs: np.ndarray) -> bool:
    """Return whether some `stored` numbers give the values that astropy has made of them."""
    ours = packing_of(scaling.attributes(stored.dtype), stored.dtype).decode(stored)
    if ours.shape != theirs.shape:
        return False
    # astropy may work in float32, and may leave blanks as numbers.
    slack = 2.0**-21 * (np.abs(ours) + abs(scaling.zero or 0)) if scaling.rescales else 0.0
    with np.errstate(invalid="ignore"):
        same = (ours == theirs) | (np.abs(ours - theirs) <= slack)
    blank = stored == scaling.blank if stored.dtype.kind in "iu" else np.isnan(theirs)
    return bool((same | (np.isnan(ours) & blank)).all())


def can_scale(
    stored: Reader, scaling: Scaling, window: Region, library: Callable[[Region], np.ndarray]
) -> bool:
    """Return whether a reader's numbers, scaled by us, are the `library`'s values in a window."""
    if scaling.is_unsigned_64(stored.dtype):
        return False
    try:
        theirs = library(window)
    except (ValueError, TypeError):  # astropy fails on a blank among signed bytes.
        return True
    return _agree(stored.read(window, None), scaling, theirs)

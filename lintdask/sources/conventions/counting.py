"""Telling an axis that only numbers its values from one whose coordinates are places."""

import re

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...ground import units
from ..description import AxisMetadata
from ..source import Variable
from .attributes import text_attribute

#: Ways of writing that a coordinate has no units. The first is the empty text.
_NO_UNITS = re.compile(
    r"|1|-|none|n/?a|index|indices|counts?|unitless|(non-?)?dimension(al|less)"
    r"|(grid[_ ]?)?(points?|cells?|index)|pixels?"
)
#: Standard names of coordinates that are places, even if they lack units.
_PLACED = re.compile(
    r"projection_[xy]\w*coordinate|(grid_)?(latitude|longitude)|depth|height|altitude|time"
)


def are_indices(meta: AxisMetadata) -> bool:
    """Return whether an axis has no coordinates, or they begin as consecutive whole numbers."""
    if not isinstance(meta.positions, Variable):
        return meta.positions is None
    first = np.asarray(meta.positions.data[:64])
    if first.dtype.kind not in "iuf":
        return False
    return bool((first % 1 == 0).all() and (np.diff(first) == 1).all())


def only_counts(meta: AxisMetadata) -> bool:
    """Return whether an axis only numbers its values: nothing marks its coordinates as places."""
    if isinstance(meta.positions, EvenSpacing):  # It comes from a transform.
        return False
    unitless = _NO_UNITS.fullmatch((meta.units or "").strip().lower())
    named_as_place = _PLACED.fullmatch(text_attribute(meta.attrs, "standard_name"))
    return bool(unitless and not named_as_place)


def holds_indices(meta: AxisMetadata) -> bool:
    """Return whether an axis has no coordinates, or only a running index."""
    if meta.positions is None:
        return True
    return not units.is_physical(meta.units) and not meta.is_time and are_indices(meta)

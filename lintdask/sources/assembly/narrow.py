"""The cells of an axis that a range touches, where it is too narrow to hold two of its values."""

import math
from typing import NamedTuple

import numpy as np

from ...domains.lattice.coordinates import Coordinates, pairs
from ...errors import InputError
from .circles import Selection
from .stored_axis import StoredAxis


class Cells(NamedTuple):
    """Rising cells of an axis. On a vertex-centred one, they lie between the values."""

    #: (m, 2): their ends.
    ends: np.ndarray
    #: (m, 2): the positions of the lowest and the highest value that each needs.
    values: np.ndarray
    #: The stored index of the lowest of those.
    indices: np.ndarray

    def where(self, chosen: np.ndarray) -> "Cells":
        return Cells(self.ends[chosen], self.values[chosen], self.indices[chosen])

    def as_axis(self) -> Selection:
        """Return the first as a selection that keeps its axis."""
        index = int(self.indices[0])
        # It rises even on a falling axis, as one cell does when it is saved and opened again.
        cell = Coordinates(1, self.values[0, :1].copy(), edges=self.ends[0].copy())
        return Selection(slice(index, index + 1), widened=True, cell=cell)


def cells_of(axis: StoredAxis) -> Cells | None:
    """Return the cells of at most one turn, or None if the axis has none that can be told."""
    meta = axis.meta
    has_width = axis.size > 1 or (meta.cell_centred and axis.bounds is not None)
    if meta.is_channel or meta.refusal or not has_width:
        return None
    try:
        indices, positions, ends = axis.in_order()
    except InputError:  # Its coordinates are out of order, or its bounds overlap.
        return None
    circle = axis.circle
    order = np.argsort(positions[: circle.lap if circle else None])
    indices = indices[order]
    positions = positions[order]
    ends = ends[order]

    comes_round = circle is not None and circle.start is None
    first_again = positions[0] + axis.turn
    if not meta.cell_centred:
        between = pairs(np.append(positions, first_again) if comes_round else positions)
        return Cells(between, between, indices[: len(between)])
    if comes_round and meta.period and axis.bounds is None:
        # The two outer cells share the gap, as they do in the whole grid.
        ends[-1, 1] = (positions[-1] + first_again) / 2
        ends[0, 0] = ends[-1, 1] - axis.turn
    return Cells(ends, np.column_stack([positions, positions]), indices)


def touched(axis: StoredAxis, low: float, high: float) -> Cells | None:
    """Return the cells that a range reaches into, on the range's own turn; None if there are none.

    If `low` is not below `high`, that is the cell which holds the place between them.
    """
    cells = cells_of(axis)
    if cells is None:
        return None
    if axis.turn and math.isfinite(high - low):
        # The range begins in one turn, and may end in the next.
        turns = math.floor((low - cells.ends[0, 0]) / axis.turn)
        shifts = [(turns + more) * axis.turn for more in (-1, 0, 1)]
        cells = Cells(
            np.vstack([cells.ends + shift for shift in shifts]),
            np.vstack([cells.values + shift for shift in shifts]),
            np.tile(cells.indices, len(shifts)),
        )
    starts, stops = cells.ends.T
    if low < high:
        found = np.flatnonzero((starts < high) & (low < stops))
    else:
        place = (low + high) / 2
        found = np.flatnonzero((starts <= place) & (place <= stops))[-1:]
    return cells.where(found) if len(found) else None

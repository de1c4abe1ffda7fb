"""What a FITS file says of where an array lies: in its header, and in other HDUs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class System(NamedTuple):
    """A world coordinate system of astropy's, for all of a header's axes or for some."""

    wcs: Any
    #: The array's axis for each of its own; None for one that the array lacks.
    axes: tuple[int | None, ...]
    #: The header that gives just this system, if there is one.
    header: Any = None

    @property
    def groups(self) -> list[list[int]]:
        """The sets of its own axes that are tied together, as the two of the sky are."""
        depends = self.wcs.axis_correlation_matrix
        tied = depends | depends.T | np.eye(len(depends), dtype=bool)
        for _ in depends:  # Each round follows the ties a step further.
            tied = tied @ tied
        sets = sorted({tuple(np.flatnonzero(row).tolist()) for row in tied})
        return [list(each) for each in sets if len(each) > 1]


class Line(NamedTuple):
    """The coordinates of one axis, which another HDU holds."""

    #: The name of that HDU, and of what it measures.
    hdu: str
    name: str
    #: (m,) positions, or the (m, 2) ends of bins.
    values: np.ndarray
    units: str | None
    #: The array's axis, if the file says which it is.
    axis: int | None = None


@dataclass
class World:
    """All that places one array."""

    systems: Sequence[System] = ()
    #: For each axis of the array for which astropy refuses the header: its reason.
    faults: dict[int, str] = field(default_factory=dict)
    lines: Sequence[Line] = ()
    #: How many axes of length one were added after the array's own, for axes that it lacks.
    added: int = 0

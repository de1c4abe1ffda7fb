"""What a chunk is told of a mask, so that it can tell where points need no test, or none is due."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

#: A box's *cover* is how much of it a mask keeps. It is `NONE` only if the mask is sure to be 0
#: throughout, and `ALL` only if it is sure to be 1. `SOME` is never wrong.
NONE, SOME, ALL = np.arange(3, dtype=np.int8)


def cover_of(may_meet: np.ndarray, within: np.ndarray | bool = False) -> np.ndarray:
    """Return the covers of boxes that `may_meet` a mask, and that lie `within` where it is 1."""
    return np.where(may_meet, np.where(within, ALL, SOME), NONE)


class Wanted(NamedTuple):
    """The places at which points are wanted."""

    #: The coordinates that decide it.
    columns: tuple[int, ...]
    #: Returns the cover of each of (m, k, 2) boxes.
    cover: Callable[[np.ndarray], np.ndarray]
    #: Which of (m, k) points are such places. It only guides where cells are cut.
    holds: Callable[[np.ndarray], np.ndarray]
    #: The coordinates along which cells may be cut.
    divisible: tuple[int, ...]
    #: Whether the points are float32, of which a part of a cell must still hold many.
    single: bool
    #: About how many points the chunk gets: cells are cut where that spares enough tests. With
    #: None, they are cut until most points would pass, whatever that costs.
    points: float | None

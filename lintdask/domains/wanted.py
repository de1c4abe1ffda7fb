"""What a chunk is told of a mask, so that it can leave out where no point would be kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Wanted(NamedTuple):
    """The places at which points are wanted."""

    #: The coordinates that decide it.
    columns: tuple[int, ...]
    #: Which of (m, k, 2) boxes may hold such a place. It must never be wrong in saying no.
    may_meet: Callable[[np.ndarray], np.ndarray]
    #: Which of (m, k) points are such places. It only guides where cells are cut.
    holds: Callable[[np.ndarray], np.ndarray]
    #: The coordinates along which cells may be cut.
    divisible: tuple[int, ...]
    #: Whether the points are float32, of which a part of a cell must still hold many.
    single: bool

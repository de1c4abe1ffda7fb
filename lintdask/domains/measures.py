"""The coordinates in which an axis is interpolated and integrated."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels import coordinates
from ..kernels.elementary import sin


class Measure(NamedTuple):
    """A rising map from the user's coordinate, which must lie between `low` and `high`."""

    code: int
    low: float
    high: float
    forward: Callable[[np.ndarray], np.ndarray]


MEASURES = {
    "linear": Measure(coordinates.LINEAR, -math.inf, math.inf, lambda x: x),
    "latitude": Measure(
        coordinates.LATITUDE, -90.0, 90.0, lambda x: sin(x * (math.pi / 180)) * (180 / math.pi)
    ),
    "colatitude": Measure(coordinates.COLATITUDE, 0.0, math.pi, lambda x: sin(x - math.pi / 2)),
    "cylindrical": Measure(coordinates.CYLINDRICAL, 0.0, 1e150, lambda x: x * x / 2),
    "spherical": Measure(coordinates.SPHERICAL, 0.0, 1e100, lambda x: x * x * x / 3),
}

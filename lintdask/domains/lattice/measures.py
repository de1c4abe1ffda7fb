"""The coordinates in which an axis is interpolated and integrated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...kernels import coordinates
from ...kernels.elementary import LN2, sin

#: The size of a half-turn in the unit that each angular measure has unless another is declared.
HALF_TURNS = {"latitude": 180.0, "colatitude": math.pi}
_POWERS = {"cylindrical": 2, "spherical": 3}
#: Within this many radians of a pole, the sine of an angle has lost four digits of it.
_NEAR_POLE = 1e-2


@dataclass(frozen=True)
class Measure:
    """A map from the user's coordinate, which must lie between `low` and `high`."""

    #: It differs between any two measures that give different points.
    name: str
    code: int
    low: float
    high: float
    #: A power of two in which radii are taken, so that their powers do not underflow.
    unit: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """See `kernels.coordinates.Frame`."""
        return (self.low, self.high) if self.code == coordinates.POLAR else (0.0, self.unit)

    @property
    def size(self) -> tuple[float, float]:
        """A step of one in `forward` is a mass of this factor times e to this power."""
        if self.code == coordinates.POLAR:
            return (self.high - self.low) * (2 / math.pi), 0.0
        power = 3 if self.code == coordinates.SPHERICAL else 2
        return 1.0, power * (math.frexp(self.unit)[1] - 1) * LN2

    def log_slope(self, x: np.ndarray) -> np.ndarray:
        """Return the logarithm of the measure for a unit of the user's coordinate at `x`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.code in (coordinates.CYLINDRICAL, coordinates.SPHERICAL):
                return np.log(np.abs(x)) * (1 + (self.code == coordinates.SPHERICAL))
            if self.code == coordinates.LINEAR:
                return np.zeros(x.shape)
            from_pole = np.maximum(np.minimum(x - self.low, self.high - x), 0.0)
            return np.log(np.sin(from_pole * (math.pi / (self.high - self.low))))

    def forward(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Map (m, j) places in m `cells`. Only places in one cell can be compared."""
        match self.code:
            case coordinates.LATITUDE:
                return sin(x * (math.pi / 180)) * (180 / math.pi)
            case coordinates.COLATITUDE:
                return sin(x - math.pi / 2)
            case coordinates.CYLINDRICAL:
                return (x / self.unit) * (x / self.unit) / 2
            case coordinates.SPHERICAL:
                x = x / self.unit
                return x * x * x / 3
            case coordinates.POLAR:  # The haversine of the angle from the cell's nearer pole.
                upper = cells[:, :1] + cells[:, 1:] > self.low + self.high
                angle = np.where(upper, self.high - x, x - self.low)
                return sin(angle * (math.pi / 2 / (self.high - self.low))) ** 2
        return x


_PLAIN = {
    "linear": (coordinates.LINEAR, -math.inf, math.inf),
    "latitude": (coordinates.LATITUDE, -90.0, 90.0),
    "colatitude": (coordinates.COLATITUDE, 0.0, math.pi),
    "cylindrical": (coordinates.CYLINDRICAL, 0.0, 1e150),
    "spherical": (coordinates.SPHERICAL, 0.0, 1e100),
}


def _polar(name: str, low: float, high: float) -> Measure:
    return Measure(f"{name} between {low!r} and {high!r}", coordinates.POLAR, low, high)


def measure_named(name: str, half_turn: float | None = None) -> Measure:
    """Return a measure; an angular one in the unit of which `half_turn` make a half-turn."""
    if name not in HALF_TURNS or half_turn is None or half_turn == HALF_TURNS[name]:
        return Measure(name, *_PLAIN[name])
    low = -half_turn / 2 if name == "latitude" else 0.0
    return _polar(name, low, low + half_turn)


def precise_for(measure: Measure, cells: np.ndarray, bounds: tuple[float, float]) -> Measure:
    """Return `measure`, or a form of it that keeps the digits of these `cells`, if it would not."""
    cells = cells[cells[:, 0] != cells[:, 1]]
    if measure.name in _POWERS and 0 < bounds[1] < 1:
        if (cells.max(axis=1) ** _POWERS[measure.name] < 1e-290).any():
            unit = math.ldexp(1.0, math.frexp(bounds[1])[1])
            return replace(measure, name=f"{measure.name} in {unit!r}", unit=unit)
    elif measure.name in HALF_TURNS:
        polar = _polar(measure.name, measure.low, measure.high)
        for some, least in ((cells, 2.0**-41), (np.array([bounds]), 2.0**-21)):
            ends = polar.forward(some, some)
            near = ends.max(axis=1) < (_NEAR_POLE / 2) ** 2
            if (np.abs(ends[:, 1] - ends[:, 0])[near] < least).any():
                return polar
    return measure

"""The coordinates in which an axis is interpolated and integrated."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...kernels import coordinates
from ...kernels.elementary import LN2, sin

#: The size of a half-turn in the unit that each angular measure has unless another is declared.
HALF_TURNS = {"latitude": 180.0, "colatitude": math.pi}
#: The power of the radius that each radial measure goes by.
_POWERS = {"cylindrical": 2, "spherical": 3}
#: Within this many radians of a pole, the sine of an angle has lost four digits of it.
_NEAR_POLE = 1e-2
#: The least size, as a haversine, that the plain measure is trusted with near a pole: for a cell,
#: and for the whole axis. The sine is near ±1 there, where floats are 2^-53 apart.
_LEAST_CELL = 2.0**-41
_LEAST_AXIS = 2.0**-21


@dataclass(frozen=True)
class Measure:
    """A map from the user's coordinate to one in which a cell's size is its length.

    The user's coordinate must lie between `low` and `high`.
    """

    #: It differs between any two measures that give different points.
    name: str
    #: Which formula it has: one of the constants in `kernels.coordinates`.
    code: int
    low: float
    high: float
    #: A power of two in which radii are taken, so that their powers do not underflow.
    unit: float = 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """What the kernels need to undo `forward`: the two poles, or 0 and the unit of a radius."""
        if self.code == coordinates.POLAR:
            return self.low, self.high
        return 0.0, self.unit

    @property
    def size(self) -> tuple[float, float]:
        """The true size of a step of one in `forward`, as (a, b) for a × exp(b)."""
        if self.code == coordinates.POLAR:
            # The haversine is (1 - cos θ) / 2, and a radian is (high - low) / π of the user's unit.
            return (self.high - self.low) * (2 / math.pi), 0.0
        # unit^power may underflow, so it is given as a logarithm. Only a radius has a unit but 1.
        power = 3 if self.code == coordinates.SPHERICAL else 2
        log2_unit = math.frexp(self.unit)[1] - 1
        return 1.0, power * log2_unit * LN2

    def log_slope(self, x: np.ndarray) -> np.ndarray:
        """Return the logarithm of the true size per unit of the user's coordinate, at `x`."""
        # The size is zero at the origin and at a pole, where -inf is the right answer.
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.code == coordinates.LINEAR:
                return np.zeros(x.shape)
            if self.code == coordinates.CYLINDRICAL:
                return np.log(np.abs(x))
            if self.code == coordinates.SPHERICAL:
                return np.log(np.abs(x)) * 2
            # For every kind of angle, it is the sine of the angle from the nearer pole.
            from_pole = np.maximum(np.minimum(x - self.low, self.high - x), 0.0)
            return np.log(np.sin(from_pole * (math.pi / (self.high - self.low))))

    def forward(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the measure's coordinate of (m, j) places, of which row i lies in cells[i].

        Only results for one cell can be compared: two cells may be measured from opposite poles.
        """
        match self.code:
            case coordinates.LATITUDE:
                return sin(x * (math.pi / 180)) * (180 / math.pi)
            case coordinates.COLATITUDE:
                return sin(x - math.pi / 2)  # -cos x, within the range that our sine takes.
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


#: Each measure's code and range. A radius ends where its square or cube would reach 1e300.
_PLAIN = {
    "linear": (coordinates.LINEAR, -math.inf, math.inf),
    "latitude": (coordinates.LATITUDE, -90.0, 90.0),
    "colatitude": (coordinates.COLATITUDE, 0.0, math.pi),
    "cylindrical": (coordinates.CYLINDRICAL, 0.0, 1e150),
    "spherical": (coordinates.SPHERICAL, 0.0, 1e100),
}


def _polar(name: str, low: float, high: float) -> Measure:
    """Return the measure of an angle whose poles are at `low` and `high`, in any unit."""
    return Measure(f"{name} between {low!r} and {high!r}", coordinates.POLAR, low, high)


def measure_named(name: str, half_turn: float | None = None) -> Measure:
    """Return the measure called `name`. For an angle, `half_turn` gives the size of its unit."""
    if name not in HALF_TURNS or half_turn is None or half_turn == HALF_TURNS[name]:
        return Measure(name, *_PLAIN[name])
    low = -half_turn / 2 if name == "latitude" else 0.0
    return _polar(name, low, low + half_turn)


def _is_tiny_near_pole(polar: Measure, cells: np.ndarray, least: float) -> bool:
    """Return whether one of `cells` lies near a pole, and has a size below `least`."""
    ends = polar.forward(cells, cells)
    near_pole = ends.max(axis=1) < (_NEAR_POLE / 2) ** 2  # The haversine of a small θ is (θ / 2)².
    sizes = np.abs(ends[:, 1] - ends[:, 0])
    return bool((sizes[near_pole] < least).any())


def precise_for(measure: Measure, cells: np.ndarray, bounds: tuple[float, float]) -> Measure:
    """Return `measure`, or another form of it if the plain one would lose the sizes of `cells`."""
    cells = cells[cells[:, 0] != cells[:, 1]]  # A cell without width has no size to lose.
    top = bounds[1]
    if measure.name in _POWERS and 0 < top < 1:
        volumes = cells.max(axis=1) ** _POWERS[measure.name]
        if (volumes < 1e-290).any():  # Floats begin to underflow at about 1e-308.
            unit = math.ldexp(1.0, math.frexp(top)[1])  # The next power of two above the top.
            return replace(measure, name=f"{measure.name} in {unit!r}", unit=unit)
    elif measure.name in HALF_TURNS:
        polar = _polar(measure.name, measure.low, measure.high)
        if _is_tiny_near_pole(polar, cells, _LEAST_CELL):
            return polar
        if _is_tiny_near_pole(polar, np.array([bounds]), _LEAST_AXIS):
            return polar
    return measure

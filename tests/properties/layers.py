"""What fields, masks and regions have in common, and the values that the first two hold."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import xarray as xr

from .seeds import chance

FILL = -99


class Refusal(IntEnum):
    """What the rules say of refusing a case. Of several parts, the highest counts."""

    WRONG = 0
    ALLOWED = 1
    REQUIRED = 2


@dataclass
class Layer:
    """A field, a mask or a region."""

    #: What is passed to lintdask.
    given: object
    #: Functions of place. Where the rules leave a choice there are several, and one must fit.
    readings: list
    story: dict
    refusal: Refusal = Refusal.WRONG
    #: The windows that hold all that is kept. None stands for the whole scene.
    windows: list | None = None
    #: For an angle, the whole turn.
    turn: float | None = None
    #: Whether it is stored beside the grid, and passed by name.
    beside: bool = False


def known_function(rng, spans, turns):
    """A function of place from -1 to 1, with a few waves over each span or turn."""
    numbers = {name: rng.uniform(1, 3) / span for name, span in spans.items()}
    numbers |= {name: rng.integers(1, 4) / turn for name, turn in turns.items()}
    phases = {name: rng.random() for name in numbers}

    def function(place):
        waves = [np.sin(2 * np.pi * (numbers[a] * x + phases[a])) for a, x in place.items()]
        return np.mean(waves, axis=0)

    return function


@dataclass(frozen=True)
class Content:
    """A kind of values, made from those of the known function."""

    name: str
    #: From the function's values to these, as floats with NaN where they are missing.
    make: object
    dtype: str = "float64"
    #: Whether the rules make it constant, wherever it lies.
    constant: bool = True
    #: Whether it is stored as whole numbers with a fill value, which xarray has decoded.
    decoded: bool = False
    units: str | None = None
    turn: float | None = None

    def numbers(self, values):
        """The values that `make` gave, as a user holds them."""
        if self.turn:
            values = (values + self.turn / 2) % self.turn - self.turn / 2
        return values.astype(self.dtype)

    def array(self, values, dims, coords=None):
        if self.decoded:
            stored = np.nan_to_num(values, nan=FILL).astype("int16")
            array = xr.DataArray(stored, coords, dims, attrs={"_FillValue": FILL})
            return xr.decode_cf(array.to_dataset(name="value"), decode_times=False).value
        attrs = {"units": self.units} if self.units else {}
        return xr.DataArray(self.numbers(values), coords, dims, attrs=attrs)

    @property
    def needs_metadata(self):
        return self.decoded or self.units is not None


def with_gaps(values, f):
    return np.where(np.sin(997 * f) > 0.9, np.nan, values)


def labels(f):
    # They are far apart, so that a blend of two is seldom a third.
    return np.floor(40 * f + 50) * 7


def angle(units, turn):
    """Angles around half a turn, where their numbers jump."""
    return Content(
        f"angles in {units}", lambda f: turn * (0.5 + f / 6), constant=False, units=units, turn=turn
    )


FLOATS = Content("floats", lambda f: f, constant=False)
LABELS = Content("labels", labels, "int32")
FIELDS = [
    FLOATS,
    FLOATS,
    FLOATS,
    Content("floats with gaps", lambda f: with_gaps(f, f), constant=False),
    LABELS,
    LABELS,
    Content("decoded labels", lambda f: with_gaps(labels(f), f), decoded=True),
    angle("degrees_east", 360),
    angle("degrees", 360),
    angle("radians", 2 * np.pi),
]
MASKS = [
    Content("booleans", lambda f: 1.0 * (f > 0), "bool"),
    Content("bytes", lambda f: 1.0 * (f > 0), "uint8"),
    Content("floats of 0 and 1", lambda f: 1.0 * (f > 0), "float32"),
    Content("floats of NaN and 1", lambda f: np.where(f > 0, 1, np.nan)),
    Content("decoded 0, 1 and missing", lambda f: with_gaps(1.0 * (f > 0), f), decoded=True),
    Content("chances", lambda f: (f + 0.4).clip(0, 0.9), constant=False),
    Content("chances", lambda f: (f + 0.4).clip(0, 0.9), constant=False),
]


def plain(contents):
    """Those that a NumPy array can hold."""
    return [content for content in contents if not content.needs_metadata]


def function_layer(rng, scene, contents):
    """A field or a mask that is a Python function."""
    content = next(content for content in contents if not content.constant)
    names = [name for name in scene.bounds if chance(rng, 0.7)] or list(scene.bounds)
    spans = {name: high - low for name, (low, high) in scene.bounds.items()}
    function = known_function(rng, spans, scene.turns)

    def reading(place):
        return content.make(function({name: place[name] for name in names}))

    def given(points):
        return reading(dict(zip(scene.bounds, points.astype(float).T)))

    return Layer(given, [reading], {"form": f"a function of {names}"})

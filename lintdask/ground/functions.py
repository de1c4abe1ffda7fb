"""Calling a user's function of points, and checking what it returns."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..errors import InputError, InputTypeError

#: Takes (m, k) points, and should return m numbers.
Function = Callable[[np.ndarray], object]
#: A function is given at most so many points at a time, which bounds the memory that it takes.
AT_ONCE = 2**16


def function_label(function: Function) -> str:
    """Return what messages and records call a function."""
    named = function.func if isinstance(function, partial) else function
    return f"the function {getattr(named, '__name__', type(named).__name__)}"


class UserFunction:
    """A function that stands for a density. Its values come back as float64."""

    _ALLOWED = "real numbers"

    def __init__(self, function: Function, label: str | None = None) -> None:
        if not callable(function):
            raise InputTypeError(f"pdf is a {type(function).__name__}, but must be a function.")
        self._function = function
        self.label = label or function_label(function)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        m, k = points.shape
        if m == k or m == 1:
            # A result of the right shape could then be an accident of summing the wrong axis.
            return self.once(np.repeat(points, k + 1, axis=0))[:: k + 1]
        return self.once(points)

    def once(self, points: np.ndarray) -> np.ndarray:
        """Evaluate each point just once, for a caller that has seen the function work."""
        m, k = points.shape
        try:
            result = np.asanyarray(self._function(points))
        except (TypeError, ValueError, IndexError) as error:
            error.add_note(
                f"lintdask called {self.label} with one array of shape ({m}, {k}), a row for each "
                f"point. It must return {m} values; for one point at a time, use a loop in it."
            )
            raise
        if result.dtype.kind not in "biuf":
            raise InputTypeError(
                f"{self.label} returned {result.dtype} values. It must return {self._ALLOWED}."
            )
        is_lone_value = m == 1 and result.size == 1
        if result.shape not in ((m,), (m, 1)) and not is_lone_value:
            raise InputError(
                f"{self.label} returned the shape {result.shape} for points of shape ({m}, {k}). "
                f"It must return one value for each row: the shape ({m},)."
            )
        return self._converted(result).reshape(m)

    def _converted(self, result: np.ndarray) -> np.ndarray:
        return np.ma.filled(result.astype(np.float64), np.nan)


class TypedFunction(UserFunction):
    """A function that stands for a field. Its values keep their type, as they may be labels."""

    _ALLOWED = "real numbers or booleans; give labels as whole numbers"

    def _converted(self, result: np.ndarray) -> np.ndarray:
        return super()._converted(result) if np.ma.isMaskedArray(result) else result

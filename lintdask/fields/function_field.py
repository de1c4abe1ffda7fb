"""A user's function of the points, as a field or as a mask."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, InputTypeError
from ..ground.digests import as_text, digest
from ..ground.functions import AT_ONCE, Function, TypedFunction, function_label
from .base import Field


class FunctionField(Field):
    """It is called with a bounded number of points at a time."""

    def __init__(self, function: Function, what: str, probe: np.ndarray) -> None:
        """It is tried on the `probe` points, which show its type and tell it from others."""
        self._function = TypedFunction(function, label=what)
        self._source = function_label(function)
        found = self._call(probe)
        if found.dtype.kind == "f":
            self.dtype = np.result_type(found.dtype, np.float32).name
            # Single precision, so that the last bit of the C library's functions does not count.
            with np.errstate(over="ignore"):
                found = found.astype(np.float32)
        else:
            self.dtype = found.dtype.name
        self._fingerprint = digest(found)

    def _call(self, points: np.ndarray) -> np.ndarray:
        return self._function(points.astype(np.float64))  # A copy, as it may write to them.

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        for first in range(0, len(points), AT_ONCE):
            found = self._call(points[first : first + AT_ONCE])
            if out.dtype.kind != "f" and not np.can_cast(found.dtype, out.dtype):
                raise InputTypeError(
                    f"{self._function.label} returned {out.dtype} values at first, and then "
                    f"{found.dtype}. It must always return one type."
                )
            out[first : first + len(found)] = found

    def record(self) -> dict[str, Any]:
        return {
            "kind": "function",
            "source": self._source,
            "fingerprint": as_text(self._fingerprint),
            "listing": None,  # Nothing shows that a function is the same but calling it.
        }


class FunctionMask(FunctionField):
    """Every value is checked, since no pass could see them all beforehand."""

    def __init__(self, function: Function, probe: np.ndarray, names: Sequence[str]) -> None:
        """`names` are those of the points' coordinates."""
        super().__init__(function, "keep", probe)
        self.dtype = "float64"
        self._names = names
        self.at(probe)  # So that most faults show before anything is written.

    def fill(self, points: np.ndarray, out: np.ndarray) -> None:
        super().fill(points, out)
        wrong = (out < 0) | (out > 1)
        if wrong.any():
            i = int(wrong.argmax())
            place = ", ".join(f"{name}={x:.8g}" for name, x in zip(self._names, points[i]))
            raise InputError(
                f"keep is {out[i]:.6g} at {place}, but must lie between 0 and 1. Divide it by "
                "its largest value."
            )

"""A user's function over the unit cube, evaluated on the workers and counted."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..ground.functions import UserFunction
from ..ground.values import Rules
from ..kernels.elementary import logarithms
from ..runtime import waves
from ..runtime.cluster import Common, capacity, is_in_process, require_lintdask_everywhere

_MOST_ROWS = 2**15
#: Less work than this is not worth a task.
_TASK_SECONDS = 0.004


class _Timed(NamedTuple):
    values: np.ndarray
    seconds: float


def _timed(function: UserFunction, points: np.ndarray) -> _Timed:
    start = time.perf_counter()
    # Corners fall on round numbers, which is where functions have their poles.
    with np.errstate(divide="ignore", invalid="ignore"):
        values = function.once(points)
    return _Timed(values, time.perf_counter() - start)


class Evaluator:
    """Its callers give places in the unit cube, which stands for the function's bounds."""

    def __init__(
        self,
        function: UserFunction,
        bounds: np.ndarray,
        dims: Sequence[str],
        rules: Rules,
        most: int,
    ) -> None:
        """`bounds` is (k, 2). Callers keep to the `most` evaluations, by what is `left`."""
        require_lintdask_everywhere()
        self._evaluate = partial(_timed, function)
        self._evaluate_there = Common(self._evaluate)
        self._dims = dims
        self.label = function.label
        self.bounds = bounds
        self.k = len(bounds)
        #: (k,): how far the low bounds are from zero, in units of the ranges.
        self.offsets = np.abs(bounds[:, 0]) / (bounds[:, 1] - bounds[:, 0])
        self.logarithmic = rules.quantity == "log-density"
        self.most = most
        #: The evaluations so far.
        self.count = 0
        #: For one point, as last measured.
        self._seconds = np.inf
        # Asking Dask takes longer than most calls of the function, so it is asked once.
        self._in_process = is_in_process()
        self._most_tasks = 2 * max(capacity().threads, 1)

    @property
    def left(self) -> int:
        return self.most - self.count

    @contextmanager
    def limited_to(self, count: int) -> Iterator[None]:
        """Within this, no more than `count` evaluations are `left`."""
        most = self.most
        self.most = min(most, self.count + count)
        try:
            yield
        finally:
            self.most = most

    def to_world(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.bounds.T
        return np.where(unit < 1, np.minimum(low + unit * (high - low), high), high)

    def place(self, unit: np.ndarray) -> str:
        return ", ".join(f"{name}={x:.8g}" for name, x in zip(self._dims, self.to_world(unit)))

    def _task_count(self, m: int) -> int:
        """Return into how many parts `m` points are cut."""
        worthwhile = min(m * self._seconds / _TASK_SECONDS, self._most_tasks)
        # Parts longer than k show whether the function sums over the wrong axis.
        telling = m // (self.k + 1)
        return max(min(int(worthwhile), telling), math.ceil(m / _MOST_ROWS), 1)

    def _on_workers(self, points: np.ndarray) -> np.ndarray:
        parts = np.array_split(points, self._task_count(len(points)))
        found: dict[int, _Timed] = {}
        if len(parts) == 1 and self._in_process:
            found[0] = self._evaluate(points)
        else:
            there = self._evaluate_there
            waves.map_items("evaluate", there, len(parts), parts.__getitem__, found.__setitem__)
        self._seconds = sum(each.seconds for each in found.values()) / len(points)
        return np.concatenate([found[i].values for i in range(len(parts))])

    def values(self, unit: np.ndarray) -> np.ndarray:
        """Return the values at (m, k) places, with no mass for NaN. Some may be infinite."""
        if not len(unit):
            return np.empty(0)
        values = self._on_workers(self.to_world(unit))
        self.count += len(unit)
        negative = values < 0
        if not self.logarithmic and negative.any():
            at = int(negative.argmax())
            raise InputError(
                f"{self.label} is negative ({values[at]:.6g}) at {self.place(unit[at])}. If it "
                'gives logarithms, pass quantity="log-density"; otherwise clip it at zero.'
            )
        return np.fmax(values, -np.inf if self.logarithmic else 0.0)

    def logs(self, unit: np.ndarray, chosen: bool = False) -> np.ndarray:
        """Return the values' logarithms. A place that was `chosen` may be a pole, and is empty."""
        values = self.values(unit)
        infinite = values == np.inf
        if infinite.any() and not chosen:
            raise InputError(
                f"{self.label} is infinite at {self.place(unit[infinite.argmax()])}, a random "
                "place, so its mass is not finite. If it overflows, return its logarithm and pass "
                'quantity="log-density".'
            )
        values[infinite] = -np.inf if self.logarithmic else 0.0
        return values if self.logarithmic else logarithms(values)

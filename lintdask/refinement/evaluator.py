"""A user's function over the unit cube, evaluated on the workers and counted."""

import time
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..ground.values import Rules
from ..kernels.elementary import logarithms
from ..runtime.cluster import Common, capacity, require_lintdask_everywhere, run_tasks
from ..runtime.graph import IN_PROCESS, Graph, current_scheduler, new_name
from ..sources.formats.function import UserFunction

_MOST_ROWS = 2**15
#: Less work than this is not worth a task.
_TASK_SECONDS = 0.004


def _timed(part: int, function: UserFunction, points: np.ndarray) -> tuple[int, np.ndarray, float]:
    start = time.perf_counter()
    # Corners fall on round numbers, which is where functions have their poles.
    with np.errstate(divide="ignore", invalid="ignore"):
        return part, function.once(points), time.perf_counter() - start


class Evaluator:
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
        self._function, self._common, self._dims = function, Common(function), dims
        self.label, self.bounds, self.k = function.label, bounds, len(bounds)
        self.logarithmic, self.most, self.count = rules.quantity == "log-density", most, 0
        #: For one point, as last measured.
        self._seconds = np.inf

    @property
    def left(self) -> int:
        return self.most - self.count

    def to_world(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.bounds.T
        return np.where(unit < 1, np.minimum(low + unit * (high - low), high), high)

    def place(self, unit: np.ndarray) -> str:
        return ", ".join(f"{name}={x:.8g}" for name, x in zip(self._dims, self.to_world(unit)))

    def _on_workers(self, points: np.ndarray) -> np.ndarray:
        m, here = len(points), current_scheduler() in IN_PROCESS
        worthwhile = min(m * self._seconds / _TASK_SECONDS, 2 * max(capacity().threads, 1))
        # Parts longer than k show whether the function sums over the wrong axis.
        count = max(min(int(worthwhile), m // (self.k + 1)), -(-m // _MOST_ROWS), 1)
        parts, name = np.array_split(points, count), new_name("evaluate")

        def add(graph: Graph, i: int) -> None:
            graph.output((name, i), _timed, i, self._common.argument(graph), parts[i])

        found = [_timed(0, self._function, points)] if here and count == 1 else []
        if not found:
            run_tasks(count, add, found.append)
        self._seconds = sum(seconds for _, _, seconds in found) / m
        return np.concatenate([values for _, values, _ in sorted(found, key=lambda each: each[0])])

    def values(self, unit: np.ndarray) -> np.ndarray:
        """Return the values at (m, k) places, with no mass for NaN. Some may be infinite."""
        if not len(unit):
            return np.empty(0)
        values, self.count = self._on_workers(self.to_world(unit)), self.count + len(unit)
        if not self.logarithmic and (negative := values < 0).any():
            at = int(negative.argmax())
            raise InputError(
                f"{self.label} is negative ({values[at]:.6g}) at {self.place(unit[at])}. If it "
                'gives logarithms, pass quantity="log-density"; otherwise clip it at zero.'
            )
        return np.fmax(values, -np.inf if self.logarithmic else 0.0)

    def logs(self, unit: np.ndarray, chosen: bool = False) -> np.ndarray:
        """Return the values' logarithms. A place that was `chosen` may be a pole, and is empty."""
        values = self.values(unit)
        if (infinite := values == np.inf).any() and not chosen:
            raise InputError(
                f"{self.label} is infinite at {self.place(unit[infinite.argmax()])}, a random "
                "place, so its mass is not finite. If it overflows, return its logarithm and pass "
                'quantity="log-density".'
            )
        values[infinite] = -np.inf if self.logarithmic else 0.0
        return values if self.logarithmic else logarithms(values)

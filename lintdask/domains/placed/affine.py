"""A grid that is rotated or sheared."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.elementary import sin
from .placement import Placement


def _applied(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Without BLAS, whose last bits depend on the processor."""
    out = np.empty((len(matrix), len(points)))
    for row, weights in zip(out, matrix):
        np.multiply(points[:, 0], weights[0], out=row)
        for column, weight in zip(points.T[1:], weights[1:]):
            row += column * weight
    return out.T


def inverted(square: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverse and the size of the determinant, by elimination in a fixed order."""
    k, size = len(square), 1.0
    both = np.hstack([square, np.eye(k)])
    for d in range(k):
        pivot = d + int(np.abs(both[d:, d]).argmax())
        both[[d, pivot]] = both[[pivot, d]]
        size *= abs(float(both[d, d]))
        both[d] /= both[d, d]
        both[np.arange(k) != d] -= np.outer(np.delete(both[:, d], d), both[d])
    return both[:, k:], size


def is_invertible(square: np.ndarray) -> bool:
    lengths = np.abs(square).max(axis=1, keepdims=True)
    return bool(lengths.all() and np.linalg.cond(square / lengths) < 1e12)


class Affine(Placement):
    kind = "affine"
    is_linear = True

    def __init__(
        self, matrix: Any, units: Sequence[str | None] | None = None, geographic: bool = False
    ) -> None:
        """`matrix` is (k, k + 1), with the offsets last. A `geographic` one gives (lat, lon)."""
        self._matrix = np.array(matrix, np.float64)
        self._inverse, self._volume = inverted(self._matrix[:, :-1])
        self.units = tuple(units or [None] * len(self._matrix))
        self.sphere, self.size = ((0, 1), None) if geographic else (None, self._volume)

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        return _applied(self._matrix[:, :-1], own) + self._matrix[:, -1]

    def to_own(self, world: np.ndarray) -> np.ndarray:
        return _applied(self._inverse, world - self._matrix[:, -1])

    def sizes(self, own: np.ndarray) -> np.ndarray:
        if self.sphere is None:
            return super().sizes(own)
        return self._volume * sin(np.radians(np.maximum(90 - np.abs(self.to_world(own)[:, 0]), 0)))

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        reach = np.sort(self._matrix[:, :-1, None] * ends[:, None], axis=-1)
        return reach.sum(axis=2) + self._matrix[:, -1:]

    @property
    def signature(self) -> tuple[object, ...]:
        return self.kind, self._matrix, self.sphere

    def saved(self) -> dict[str, Any]:
        geographic = self.sphere is not None
        return {"matrix": self._matrix.tolist(), "units": self.units, "geographic": geographic}

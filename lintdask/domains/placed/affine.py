"""A grid that is rotated or sheared."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.elementary import sin
from .placement import Placement


def _applied(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the product of `matrix` with each of (m, k) `points`."""
    # `@` would use BLAS, whose last bits depend on the processor.
    out = np.empty((len(matrix), len(points)))
    for row, weights in zip(out, matrix):
        np.multiply(points[:, 0], weights[0], out=row)
        for column, weight in zip(points.T[1:], weights[1:]):
            row += column * weight
    return out.T


def inverted(square: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverse of a matrix, and the absolute value of its determinant."""
    # Gauss-Jordan elimination, written out because LAPACK's last bits depend on the processor.
    # The row operations that turn the left half into the identity turn the right into the inverse.
    k = len(square)
    augmented = np.hstack([square, np.eye(k)])
    determinant = 1.0
    for d in range(k):
        pivot = d + int(np.abs(augmented[d:, d]).argmax())
        augmented[[d, pivot]] = augmented[[pivot, d]]
        determinant *= abs(float(augmented[d, d]))
        augmented[d] /= augmented[d, d]
        others = np.arange(k) != d
        augmented[others] -= np.outer(augmented[others, d], augmented[d])
    return augmented[:, k:], determinant


def is_invertible(square: np.ndarray) -> bool:
    """Return whether a matrix is far enough from singular for its inverse to be of use."""
    row_scales = np.abs(square).max(axis=1, keepdims=True)
    if not row_scales.all():
        return False
    # Each row is scaled first, so that the units of the world's coordinates do not matter.
    return bool(np.linalg.cond(square / row_scales) < 1e12)


class Affine(Placement):
    """Places pixels by a matrix and an offset.

    The `matrix` is (k, k + 1), with the offsets last. A `geographic` one gives (lat, lon).
    """

    kind = "affine"
    is_linear = True

    def __init__(
        self, matrix: Any, units: Sequence[str | None] | None = None, geographic: bool = False
    ) -> None:
        self._matrix = np.array(matrix, np.float64)
        self._inverse, self._volume = inverted(self._matrix[:, :-1])
        self.units = tuple(units or [None] * len(self._matrix))
        self.sphere = (0, 1) if geographic else None
        self.size = None if geographic else self._volume  # On a sphere it depends on the latitude.

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        return _applied(self._matrix[:, :-1], own) + self._matrix[:, -1]

    def to_own(self, world: np.ndarray) -> np.ndarray:
        return _applied(self._inverse, world - self._matrix[:, -1])

    def sizes(self, own: np.ndarray) -> np.ndarray:
        if self.sphere is None:
            return super().sizes(own)
        latitude = self.to_world(own)[:, 0]
        # The cosine of the latitude is the sine of the angle from the nearer pole.
        from_pole = np.maximum(90 - np.abs(latitude), 0)
        return self._volume * sin(np.radians(from_pole))

    def bounds(self, ends: np.ndarray) -> np.ndarray:
        # A coordinate is a sum of one term for each axis, so it is least where every term is.
        terms = self._matrix[:, :-1, None] * ends[:, None]  # (box, coordinate, axis, end)
        return np.sort(terms, axis=-1).sum(axis=2) + self._matrix[:, -1:]

    def close_bounds(self, ends: np.ndarray) -> np.ndarray:
        return self.bounds(ends)

    @property
    def signature(self) -> tuple[object, ...]:
        return self.kind, self._matrix, self.sphere

    def saved(self) -> dict[str, Any]:
        geographic = self.sphere is not None
        return {"matrix": self._matrix.tolist(), "units": self.units, "geographic": geographic}

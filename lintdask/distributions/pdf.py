"""The probability density of a sample's points, in the user's coordinates."""

import math
from typing import Any

import numpy as np

from ..fields.at_points import field_at, points_of
from ..fields.grid_field import GridField
from ..runtime.budget import require_room
from ..sampling.density import Density
from ..sampling.masses import relative_masses, require_mass

#: Beyond this, an exponential overflows or underflows.
_MOST_EXPONENT = 700


class _Pdf:
    """The interpolant over the total mass, times the slopes of any curved measures."""

    def __init__(self, density: Density, logarithm: bool) -> None:
        require_room([density.domain])
        masses = density.masses()
        require_mass(masses, "pdf")
        self.field = GridField.of_density(density, masses)
        self._logarithm = logarithm
        self._log_slopes, log_factor = density.domain.curved_measures()
        self._log_factor = log_factor - relative_masses([masses]).log_total()

    @property
    def _is_plain_product(self) -> bool:
        """Whether it needs no logarithms, which are slow."""
        if self._logarithm or self.field.values.logarithmic or self._log_slopes:
            return False
        return abs(self._log_factor) <= _MOST_EXPONENT

    def _logs(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        logs = values if self.field.values.logarithmic else np.log(values)
        logs = logs + self._log_factor
        inside = logs > -np.inf
        for column, log_slope in self._log_slopes.items():
            logs[inside] += log_slope(points[inside, column].astype(np.float64))
        return logs

    def __call__(self, points: np.ndarray) -> np.ndarray:
        found = self.field.at(points)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self._is_plain_product:
                found *= math.exp(self._log_factor)
            elif self._logarithm:
                found = self._logs(points, found)
            else:
                found = np.exp(self._logs(points, found))
            if np.isnan(points.sum()):  # The sum is a quick way to see that none is NaN.
                found[np.isnan(points).any(axis=1)] = np.nan
        return found


def pdf(density: Density, points: object, logarithm: bool) -> Any:
    """Return the pdf at a user's points, or its `logarithm`."""
    checked = points_of(density, points)
    function = _Pdf(density, logarithm)
    return field_at(function.field, function, checked)

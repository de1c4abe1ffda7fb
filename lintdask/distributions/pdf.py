"""The probability density of a sample's points, in the user's coordinates."""

import math
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.lattice.domain import Lattice
from ..domains.lattice.measures import Measure, measure_named
from ..domains.placed.domain import PlacedLattice
from ..fields.at_points import field_at, points_of
from ..fields.field import GridField
from ..runtime.budget import require_room
from ..sampling.density import Density
from ..sampling.masses import log_total, require_mass


def _measures(domain: Domain) -> tuple[dict[int, Measure], float]:
    """Return the columns that have a curved measure, and the logarithm of a constant factor."""
    if not isinstance(domain, Lattice):
        return {}, 0.0
    placed = isinstance(domain, PlacedLattice) and domain
    columns = placed.others if placed else {d: d for d in range(len(domain.axes))}
    axes = ((column, domain.axes[d]) for d, column in columns.items())
    curved = {column: axis.metric for column, axis in axes if axis.measure != "linear"}
    if not placed or placed.placement.sphere is None:
        return curved, 0.0
    curved[placed.columns[placed.placement.sphere[0]]] = measure_named("latitude")
    return curved, math.log(placed.placement.square_degree)


class _Pdf:
    def __init__(self, density: Density, logarithm: bool) -> None:
        require_room([density.domain])
        require_mass(masses := density.masses(), "pdf")
        self.field, self._logarithm = GridField.of_density(density, masses), logarithm
        self._curved, factor = _measures(density.domain)
        self._log_factor = factor - log_total(masses)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        found, logarithmic = self.field.at(points), self.field.values.logarithmic
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if self._logarithm or logarithmic or self._curved or abs(self._log_factor) > 700:
                found = (found if logarithmic else np.log(found)) + self._log_factor
                inside = found > -np.inf
                for column, measure in self._curved.items():
                    found[inside] += measure.log_slope(points[inside, column].astype(np.float64))
                found = found if self._logarithm else np.exp(found)
            else:
                found *= math.exp(self._log_factor)
            if np.isnan(points.sum()):
                found[np.isnan(points).any(axis=1)] = np.nan
        return found


def pdf(density: Density, points: object, logarithm: bool) -> Any:
    given, function = points_of(density, points), _Pdf(density, logarithm)
    return field_at(function.field, function, given)

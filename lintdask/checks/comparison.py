"""Bringing points and their density into tables, by exact masses wherever those are known.

They are not known for density × keep, nor in the world's coordinates for a placed grid. A fresh
draw then stands in for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..domains.base import Bounds
from ..errors import InputError
from ..fields.at_points import OfRows, apply_to_rows
from ..fields.base import Field
from ..fields.grid_field import GridField
from ..fields.included import within
from ..fields.opened import columns_of
from ..ground.digests import digest
from ..options.records import SampleOptions
from ..runtime.arrays import DaskArray
from ..runtime.lazy import blocks_as_array
from ..sampling.density import Density
from ..sampling.pipeline import Ready, ready_for
from ..sampling.request import Request
from .bins import bin_axes, fine_edges
from .method import Method
from .tables import Table, View, as_points, count_points, exact_shares

_EVEN_BINS = 2**12
#: A small map across longitude 0 is shown with this share of its width on either side.
_MARGIN = 0.05
#: A fresh draw has twice as many points as those that are checked. For a few, it has up to twenty
#: times as many, but no more than this.
_SMALL_DRAW = 10**5
#: Thinned points that reach fewer bins than this along an axis get so many there instead.
_FEWEST_BINS = 16
_CLOSE_BINS = 256
#: Their reach is told from a fresh draw for so many.
_FOR_REACH = 256


class _Support(NamedTuple):
    """Where the points of one density can lie."""

    bounds: Bounds
    mask: Field | None
    #: Its interpolant, if the tables do not show where that is zero.
    density: GridField | None


def _is_excluded(supports: Sequence[_Support], points: np.ndarray) -> np.ndarray:
    """Return which points lie within the bounds of some density, but can have come from none."""
    inside = np.zeros(len(points), bool)
    allowed = np.zeros(len(points), bool)
    for bounds, mask, density in supports:
        rows = np.flatnonzero(within(bounds, points))
        inside[rows] = True
        if density is not None:
            rows = rows[density.at(points[rows]) > density.values.missing]
        if mask is not None:
            rows = rows[mask.at(points[rows]) > 0]
        allowed[rows] = True
    return inside & ~allowed


def _around_zero(column: int, points: np.ndarray) -> np.ndarray:
    """Return points whose longitudes run from -180 to 180."""
    moved = points.astype(np.float64)
    moved[moved[:, column] > 180, column] -= 360
    return moved


class _Binning(NamedTuple):
    """The axes along which points are counted."""

    #: The `name` of each, with its `units` where they are known.
    columns: list[dict[str, str]]
    edges: list[np.ndarray]
    #: What takes points to those axes, unless they are the points' own.
    convert: OfRows | None = None


def _by_cells(parts: Sequence[Density], single: bool) -> _Binning:
    """Return bins that follow the cells. For one mapped density, they lie along its own axes."""
    axes = [bin_axes(part, single) for part in parts]
    edges = fine_edges(axes, single)
    domain = parts[0].domain
    if domain.is_mapped:
        columns = [{"name": axis.name} for axis in axes[0]]
        return _Binning(columns, edges, domain.for_workers().to_own)
    return _Binning(columns_of(parts), edges)


def _evenly(parts: Sequence[Density]) -> _Binning:
    """Return even bins over all that the points can reach."""
    ends = np.array([part.bounds for part in parts])
    bounds = np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])
    convert = None
    across_zero = parts[0].domain.across_zero() if len(parts) == 1 else None
    if across_zero is not None:
        column, longitudes = across_zero
        bounds[column] = longitudes + np.ptp(longitudes) * np.array([-_MARGIN, _MARGIN])
        convert = partial(_around_zero, column)
    edges = [np.linspace(low, high, _EVEN_BINS + 1) for low, high in bounds]
    return _Binning(columns_of(parts), edges, convert)


def _around_points(edges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the edges of an axis; or finer ones, if some points have only a few of its bins."""
    low = float(x.min())
    high = float(x.max())
    among = edges[(edges >= low) & (edges <= high)]
    if len(among) >= _FEWEST_BINS:
        return edges
    return np.unique([edges[0], edges[-1], *among, *np.linspace(low, high, _CLOSE_BINS + 1)])


class Comparison:
    """Some points, and the densities that they should follow."""

    def __init__(
        self, parts: Sequence[Density], points: object, method: Method, in_pixels: bool
    ) -> None:
        """With `in_pixels`, the bins serve a verdict and not a picture.

        A placed grid is then compared along its own axes if it can be.
        """
        self._parts = parts
        self._keep = method.keep
        self._points = as_points(points, len(parts[0].dims))
        self._single = self._points.dtype == np.float32
        self.thinned = bool(self._keep) and not all(mask.keeps_all for mask in self._ready.masks)

        is_known = len(parts) == 1 and parts[0].domain.knows_bin_masses
        on_own_axes = in_pixels and is_known and not self.thinned
        self._in_world = any(part.domain.is_mapped for part in parts) and not on_own_axes
        #: Whether the masses in the bins are known.
        self.is_exact = not (self.thinned or self._in_world)
        binning = _evenly(parts) if self._in_world else _by_cells(parts, self._single)
        self.columns, self.edges, self._convert = binning
        if self.thinned and in_pixels:
            # A region may lie within one bin, in which nothing could be seen of its points.
            some = self._fresh_points(_FOR_REACH, 0).compute()
            some = some if self._convert is None else self._convert(some)
            self.edges = list(map(_around_points, self.edges, some.T))

    @cached_property
    def _ready(self) -> Ready:
        """A draw like that of the points. Only a comparison that may need one makes it."""
        options = SampleOptions(n=1, dtype="float32" if self._single else "float64")
        request = Request(self._parts, options, keep=self._keep)
        request.warns_of_gaps = False  # The user has heard that from the draw itself.
        return ready_for(request)

    def _counts(self, points: DaskArray, views: Sequence[View]) -> tuple[int, list[np.ndarray]]:
        if self._convert is not None:
            meta = np.empty((0, len(self.edges)))
            points = apply_to_rows(self._convert, points, meta, in_memory=False)
        return count_points(points, self.edges, views)

    def _probabilities(self, views: Sequence[View]) -> list[np.ndarray]:
        if self._in_world:  # No bin is known to be empty.
            return [np.ones([len(line) - 1 for line in view.values()]) for view in views]
        # Points that are converted are float64, whatever they were.
        single = self._single and self._convert is None
        return exact_shares(self._parts, self.edges, views, single)

    def _fresh_points(self, n: int, seed: int) -> DaskArray:
        ready = self._ready
        count = max(2 * n, min(20 * n, _SMALL_DRAW))
        plan = ready.split(replace(ready.request.options, n=count, seed=seed))
        return blocks_as_array(ready.order(plan))

    def tables(self, views: Sequence[View]) -> tuple[int, list[Table]]:
        """Return the number of points and a table for each view, whose edges are among its own."""
        probabilities = self._probabilities(views)
        n, observed = self._counts(self._points, views)
        if n == 0:
            raise InputError("there are no points to compare with the density.")
        if self.is_exact:
            return n, list(map(Table, views, observed, probabilities))
        # Seeded by the counts, so that the same points get the same verdict.
        _, reference = self._counts(self._fresh_points(n, digest(*observed)), views)
        return n, list(map(Table, views, observed, probabilities, reference))

    def excluded(self) -> int:
        """Return how many points lie where they cannot, although no table shows it."""
        if self.is_exact:
            return 0
        ready = self._ready
        supports = []
        for i, part in enumerate(self._parts):
            mask = ready.masks[i] if ready.masks else None
            density = GridField.of_density(part, ready.inputs.masses[i]) if self._in_world else None
            supports.append(_Support(part.bounds, mask, density))
        test = partial(_is_excluded, supports)
        found = apply_to_rows(test, self._points, np.empty(0, bool), in_memory=False)
        return int(found.sum().compute())

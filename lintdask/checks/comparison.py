"""Bringing points and their density into tables, by exact masses wherever those are known.

They are not known for density × keep, nor in the world's coordinates for a placed grid. A fresh
draw then stands in for them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np

from ..domains.base import Bounds
from ..domains.placed.domain import PlacedLattice
from ..errors import InputError
from ..fields.at_points import apply_to_rows
from ..fields.catalogue import Catalogue
from ..fields.field import GridField
from ..ground.digests import digest
from ..options.records import SampleOptions
from ..sampling.density import Density, columns_of
from ..sampling.stages import Mask
from .bins import fine_edges, own_edges
from .method import Method
from .tables import Table, View, as_points, count_points, tabulate

#: For each density: where it lies, its mask, and its interpolant if the tables do not show that.
_Support = Sequence[tuple[Bounds, Mask | None, GridField | None]]


def _is_excluded(support: _Support, points: np.ndarray) -> np.ndarray:
    inside, allowed = np.zeros((2, len(points)), bool)
    for bounds, mask, density in support:
        low, high = np.transpose(bounds)
        rows = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        inside[rows] = True
        if density is not None:
            rows = rows[density.at(points[rows]) > density.values.missing]
        allowed[rows if mask is None else rows[mask.at(points[rows]) > 0]] = True
    return inside & ~allowed


def _around_zero(column: int, points: np.ndarray) -> np.ndarray:
    moved = points.astype(np.float64)
    moved[:, column] -= 360 * (moved[:, column] > 180)
    return moved


class Comparison:
    """Some points, and the densities that they should follow."""

    def __init__(
        self, parts: Sequence[Density], points: object, method: Method, in_pixels: bool
    ) -> None:
        """`in_pixels`, a placed grid is compared along its own axes if it can be."""
        self._parts, self._points = parts, as_points(points, len(parts[0].dims))
        single = self._points.dtype == np.float32
        options = SampleOptions(n=1, dtype="float32" if single else "float64")
        self._catalogue = Catalogue(parts, options, keep=method.keep) if method.keep else None
        self.thinned = self._catalogue is not None and any(
            m.mask for m in self._catalogue.ready_masks
        )
        placed = [part.domain for part in parts if isinstance(part.domain, PlacedLattice)]
        self.columns, self._convert = columns_of(parts), None
        self._in_world = bool(placed) and not (in_pixels and len(parts) == 1 and not self.thinned)
        if self._in_world:
            self._catalogue = self._catalogue or Catalogue(parts, options)
            self.edges = self._even_edges(placed[0])
        elif placed:
            self._convert = placed[0].for_workers().to_own
            self.columns = [
                {"name": f"{name} index" if d in placed[0].placed else name}
                for d, name in enumerate(placed[0].names)
            ]
            self.edges = own_edges(placed[0], single)
        else:
            self.edges = fine_edges(parts, single)

    def _even_edges(self, placed: PlacedLattice) -> list[np.ndarray]:
        ends = np.array([part.bounds for part in self._parts])
        bounds = np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])
        sphere = placed.placement.sphere
        if (
            sphere is not None
            and len(self._parts) == 1
            and np.ptp(bounds[lon := placed.columns[sphere[1]]]) == 360
        ):
            mesh = np.meshgrid(*(np.linspace(*axis.bounds, 9) for axis in placed.axes))
            outline = _around_zero(lon, placed.to_world(np.reshape(mesh, (len(mesh), -1)).T))[
                :, lon
            ]
            if placed.free == len(placed.axes) and np.ptp(outline) < 120:  # A field across 0.
                self._convert = partial(_around_zero, lon)
                bounds[lon] = np.array([outline.min(), outline.max()]) + np.ptp(outline) * np.array(
                    [-0.05, 0.05]
                )
        return [np.linspace(low, high, 2**12 + 1) for low, high in bounds]

    def _converted(self, points: da.Array) -> da.Array:
        meta = np.empty((0, len(self.edges)))
        return (
            points if self._convert is None else apply_to_rows(self._convert, points, meta, False)
        )

    @property
    def is_exact(self) -> bool:
        return not (self.thinned or self._in_world)

    def tables(self, views: Sequence[View]) -> tuple[int, list[Table]]:
        """Return the number of points and a table for each view, whose edges are among its own."""
        points = self._converted(self._points)
        if self._in_world:
            n, observed = count_points(points, self.edges, views)
            tables = [Table(view, each, np.ones(each.shape)) for view, each in zip(views, observed)]
        else:
            n, tables = tabulate(self._parts, points, self.edges, views)
        if n == 0:
            raise InputError("there are no points to compare with the density.")
        if self.is_exact or (catalogue := self._catalogue) is None:
            return n, tables
        seed = digest(*(table.observed for table in tables))
        plan = catalogue.plan(
            replace(catalogue.options, n=max(2 * n, min(20 * n, 10**5)), seed=seed)
        )
        _, counts = count_points(self._converted(catalogue.draw(plan).array()), self.edges, views)
        return n, [replace(table, reference=own) for table, own in zip(tables, counts)]

    def excluded(self) -> int:
        """Return how many points lie where no table shows that they cannot."""
        if self.is_exact or (catalogue := self._catalogue) is None:
            return 0
        masks = [each.mask for each in catalogue.ready_masks] or [None] * len(self._parts)
        support = [
            (part.bounds, mask, GridField.of_density(part, masses) if self._in_world else None)
            for part, mask, masses in zip(self._parts, masks, catalogue.masses)
        ]
        found = apply_to_rows(
            partial(_is_excluded, support), self._points, np.empty(0, bool), False
        )
        return int(found.sum().compute())

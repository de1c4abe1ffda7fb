"""What is drawn from in place of a grid and its mask, so that no point need be dropped."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...ground.digests import digest, folded
from ...ground.layout import Layout
from ...ground.values import Rules, Summary
from ...kernels.elementary import logarithms
from ..base import Domain, Place
from ..chunk import LoadedChunk
from ..lattice.domain import Lattice
from .factor import Factor
from .overlay import overlay


def _times(values: np.ndarray, factor: np.ndarray, logarithmic: bool) -> np.ndarray:
    """Return usable values times a mask. If they are `logarithmic`, so is the result."""
    is_whole = factor.dtype.kind != "f"
    if logarithmic:
        return np.where(factor, values, -np.inf) if is_whole else values + logarithms(factor)
    if is_whole:
        return np.multiply(values, factor, dtype=values.dtype)
    try:
        with np.errstate(under="raise"):
            return values * factor
    except FloatingPointError:  # In float32, a small value times a small chance loses its digits.
        with np.errstate(under="ignore"):
            return np.multiply(values, factor, dtype=np.float64)


class _Unread(LoadedChunk):
    """A chunk throughout which the mask is 0. It has no mass, so nothing is drawn from it."""

    kind = Lattice.kind
    summary = Summary(0.0, 0.0, 0)

    def draw(self, batches: Any, out: np.ndarray, quasi: bool) -> None:
        raise AssertionError("a chunk without mass has no points")

    def running_masses(self) -> np.ndarray:
        return np.zeros(1)

    def extremes(self) -> np.ndarray:
        raise AssertionError("a chunk without mass has no points")


@dataclass(eq=False, repr=False)
class Product(Domain):
    """It has the grid's chunks, and reports the grid's faults. It serves only to draw from."""

    grid: Lattice
    factor: Factor
    #: Whether to leave the grid unread where the mask is 0 throughout a chunk.
    skips_masked: bool = False

    kind = Lattice.kind

    def __post_init__(self) -> None:
        grid = self.grid
        self.dims = grid.dims
        self.rules = grid.rules
        self.crs = grid.crs
        self.inputs = (*grid.inputs, (self.factor, Layout(grid.cuts)))
        #: The same cells, for values that have been decoded.
        self._cells = replace(grid, rules=Rules(quantity=grid.rules.quantity))

    def for_workers(self) -> Self:
        return replace(self, grid=self.grid.for_workers(), factor=self.factor.for_workers())

    def fetch(self, chunk: int, supplied: Sequence[Any]) -> list[Any]:
        if self.skips_masked and not self.factor.reaches(self.grid.region(chunk)):
            return list(supplied)
        return super().fetch(chunk, supplied)

    def read(self, chunk: int, supplied: Sequence[Any]) -> list[np.ndarray]:
        factor = self.factor.read(self.grid.region(chunk), None)
        if self.skips_masked and not factor.any():
            return [np.empty(0), factor]
        return [*self.grid.read(chunk, supplied), factor]

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        raw, factor = arrays
        if not raw.size:
            return _Unread()
        values, own, _ = self.rules.checked(self.grid.stored_values(chunk, arrays))
        product = _times(values, factor, self.rules.quantity == "log-density")
        loaded = self._cells.prepare(chunk, [product])
        found = loaded.summary
        checksum = digest(own.checksum, found.checksum)
        loaded.summary = own._replace(mass=found.mass, shift=found.shift, checksum=checksum)
        return loaded

    def geometry(self) -> np.ndarray:
        return folded(self.grid.geometry()) + self.factor.geometry(self.inputs[1][1])

    def place(self, chunk: int, flat: int) -> Place:
        return self.grid.place(chunk, flat)

    @property
    def free(self) -> int:
        return self.grid.free

    @property
    def function(self) -> Callable[[np.ndarray], np.ndarray] | None:
        return self.grid.function

    def log_misfit(
        self, chunk: int, arrays: Sequence[np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        return self.grid.log_misfit(chunk, arrays, points)

    @property
    def label(self) -> str:
        return f"{self.grid.label} with the mask {self.factor.label}"


def product_of(density: Domain, mask: Domain, columns: Sequence[int]) -> Product | None:
    """Return a density times a mask that takes these `columns` of its points, if that is a grid."""
    if not (isinstance(density, Lattice) and isinstance(mask, Lattice)):
        return None
    pairings = overlay(density, mask, columns)
    return None if pairings is None else Product(density, Factor(density, mask, pairings))

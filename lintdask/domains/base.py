"""What the sampler needs from anything that can be sampled."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..ground.layout import Layout
from ..ground.reader import Reader
from ..ground.values import Rules, Summary
from .moments import Moments

MAX_DIMENSIONS = 8

#: The lowest and the highest coordinate on each axis.
Bounds = tuple[tuple[float, float], ...]

#: Numbers (1 + k, m), the first column to use, and how many. Row 0 holds rising fractions of a
#: chunk's mass, and the others uniforms.
Batch = tuple[np.ndarray, int, int]


class Extents(NamedTuple):
    """Boxes in which the chunks' points lie. A chunk at the seam of a periodic axis has several."""

    #: (m,): the chunk of each box; and (m, k, 2): its ends on each axis.
    chunks: np.ndarray
    ends: np.ndarray


class Rounding(NamedTuple):
    """A chunk's expected and actual number of points, and the streams that round its parts'."""

    expected: float
    points: int
    keys: tuple[np.uint64, np.uint64]


class LoadedChunk(ABC):
    """One chunk, in a worker's memory. Several threads may draw from it at once."""

    summary: Summary

    def __sizeof__(self) -> int:
        """Dask goes by this to spill and to place tasks."""
        return sum(each.nbytes for each in vars(self).values() if isinstance(each, np.ndarray))

    @abstractmethod
    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        """Turn the numbers of one batch after another into the rows of `out`."""

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        """As `draw`, from point `begin` on, where each cell has its expected count rounded."""
        raise NotImplementedError

    def origins(self, batches: Iterable[Batch], out: np.ndarray) -> None:
        """Write the number of the box in which `draw` puts each point; a grid has none."""
        out[:] = -1

    @abstractmethod
    def running_masses(self) -> np.ndarray:
        """Return 0 and the running mass of the rows or boxes that quasi-random points visit."""

    @abstractmethod
    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        """Add to `out` the exact mass in each bin between rising `edges`, times `scale`.

        It is that of float32 points if they are `single`. For a grid, the edges must allow for it.
        """

    @abstractmethod
    def moments(self) -> Moments:
        """Return the mean and the covariance of its points. It must have mass."""


class Domain(ABC):
    """A density in chunks that can each be read and sampled without any other."""

    dims: tuple[str, ...]
    rules: Rules
    #: The reference system of its coordinates, as a code or WKT.
    crs: str | None = None
    #: The arrays that a chunk is read from. Their layouts have equally many chunks.
    inputs: tuple[tuple[Reader, Layout], ...]

    @property
    def count(self) -> int:
        return self.inputs[0][1].count

    @property
    def free(self) -> int:
        """How many uniforms place a point."""
        return len(self.dims)

    @property
    def label(self) -> str:
        return self.inputs[0][0].label

    @property
    def in_graph(self) -> bool:
        """Whether some of its values travel in the task graph."""
        return any(reader.in_graph for reader, _ in self.inputs)

    @property
    def bounds(self) -> Bounds | None:
        """The ends of each axis, if they are known without reading every chunk."""
        return None

    def extents(self) -> Extents | None:
        """Return where the chunks lie, if that is known without reading them."""
        return None

    @property
    def units(self) -> list[dict[str, str]]:
        """The `units` and `calendar` of each axis, where they are known."""
        return [{} for _ in self.dims]

    @property
    def remote(self) -> bool:
        return any(reader.remote for reader, _ in self.inputs)

    def for_workers(self) -> Self:
        """Return a copy without the values that travel in the task graph."""
        light = copy.copy(self)
        light.inputs = tuple((reader.for_workers(), layout) for reader, layout in self.inputs)
        return light

    def fetch(self, chunk: int, supplied: Sequence[Any]) -> list[Any]:
        """Do the waiting for `load`, and return what to give it."""
        pairs = zip(self.inputs, supplied)
        return [reader.fetch(layout.region(chunk), each) for (reader, layout), each in pairs]

    def read(self, chunk: int, supplied: Sequence[Any]) -> list[np.ndarray]:
        """Return a chunk's stored numbers, given what its task brought for each input."""
        pairs = zip(self.inputs, supplied)
        return [reader.read(layout.region(chunk), each) for (reader, layout), each in pairs]

    def load(self, chunk: int, supplied: Sequence[Any]) -> LoadedChunk:
        return self.prepare(chunk, self.read(chunk, supplied))

    @abstractmethod
    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        """Prepare a chunk from the stored numbers of each input."""

    @abstractmethod
    def place(self, chunk: int, flat: int) -> tuple[tuple[int, ...], str]:
        """Return the stored index of a chunk's value number `flat`, and its place in words."""

    @abstractmethod
    def geometry(self) -> np.ndarray:
        """Return for each chunk a uint64 that identifies all but its stored numbers."""

    @abstractmethod
    def require_float32(self) -> None:
        """Refuse float32 points where it is already clear that they cannot stay in their cells."""

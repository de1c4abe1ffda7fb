"""What the sampler needs from anything that can be sampled."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .layout import Layout
from .reader import Reader
from .values import Rules, Summary

MAX_DIMENSIONS = 8

#: The lowest and the highest coordinate on each axis.
Bounds = tuple[tuple[float, float], ...]


class LoadedChunk(ABC):
    """One chunk, in a worker's memory."""

    summary: Summary

    @abstractmethod
    def draw(self, u: np.ndarray, skip: int, out: np.ndarray, quasi: bool) -> None:
        """Turn the columns of `u` (1 + k, m) from `skip` on into the rows of `out`.

        Row 0 of `u` holds rising fractions of the chunk's mass, and the others uniforms.
        """

    @abstractmethod
    def extremes(self) -> np.ndarray:
        """Return the lowest and the highest coordinate of its cells, as (2, k)."""

    @abstractmethod
    def running_masses(self) -> np.ndarray:
        """Return 0 and the running mass of the rows or boxes that quasi-random points visit."""

    @abstractmethod
    def binned(self, edges: Sequence[np.ndarray]) -> np.ndarray:
        """Return the exact mass in each bin between rising `edges`, in the summary's unit."""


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

    @property
    def units(self) -> list[dict[str, str]]:
        """The `units` and `calendar` of each axis, where they are known."""
        return [{} for _ in self.dims]

    def load(self, chunk: int, supplied: Sequence[Any]) -> LoadedChunk:
        """Read a chunk, given what its task brought for each input."""
        pairs = zip(self.inputs, supplied)
        return self.prepare(chunk, [r.read(layout.region(chunk), c) for (r, layout), c in pairs])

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

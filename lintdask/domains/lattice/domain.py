"""A rectilinear grid: its axes, its reader and its chunks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ...ground.digests import digest
from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Reader
from ...ground.values import Rules
from ..base import Bounds, Domain, Extents, LoadedChunk
from .axis import Axis, Window
from .chunk import LatticeChunk


@dataclass(eq=False, repr=False)
class Lattice(Domain):
    """The `kept` stored axes of a reader are the grid's; on the others one index is selected."""

    reader: Reader
    layout: Layout
    kept: tuple[int, ...]
    axes: tuple[Axis, ...]
    rules: Rules
    crs: str | None = None

    def __post_init__(self) -> None:
        #: The names of its own axes. They are those of the points' columns unless it is placed.
        self.names = self.dims = tuple(axis.name for axis in self.axes)
        self.inputs = ((self.reader, self.layout),)

    def __repr__(self) -> str:
        lines, width = [f"<lintdask.Grid of {self.label}>", self.summary], max(map(len, self.names))
        for axis in self.axes:
            span = f"from {axis.bounds[0]:.8g} to {axis.bounds[1]:.8g} {axis.units or ''}".rstrip()
            words = ", ".join([f"{axis.counted_values} {span}", *axis.traits])
            lines.append(f"{axis.name:<{width}}  {words}")
        return "\n  ".join(lines)

    @property
    def summary(self) -> str:
        interpolation = "constant" if self.axes[0].constant else "linear"
        chunks = " × ".join(map(str, self.of_kept(self.layout.largest)))
        return (
            f"{self.reader.dtype} {self.rules.quantity}, {interpolation} interpolation, "
            f"{self.count:,} chunk{'s' * (self.count != 1)} of {chunks}"
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def bounds(self) -> Bounds:
        return tuple(axis.bounds for axis in self.axes)

    @property
    def units(self) -> list[dict[str, str]]:
        pairs = ({"units": axis.units, "calendar": axis.calendar} for axis in self.axes)
        return [{key: value for key, value in pair.items() if value} for pair in pairs]

    def of_kept(self, per_stored_axis: Sequence[int]) -> tuple[int, ...]:
        return tuple(per_stored_axis[d] for d in self.kept)

    @property
    def cuts(self) -> tuple[np.ndarray, ...]:
        """For each of the grid's own axes, the indices at which chunks begin, and its size."""
        return tuple(self.layout.cuts[d] - self.layout.cuts[d][0] for d in self.kept)

    def stored_indices(self, axis: int, indices: Any) -> Any:
        """Return the indices by which the user knows some of those along one of the axes."""
        d = self.kept[axis]
        return self.reader.stored_index(d, self.layout.whole[d].start + indices)

    def extents(self) -> Extents:
        each = [axis.intervals(cuts) for axis, cuts in zip(self.axes, self.cuts)]
        index = np.indices([len(owners) for owners, _ in each]).reshape(len(each), -1)
        chunks = [owners[i] for (owners, _), i in zip(each, index)]
        return Extents(
            np.ravel_multi_index(chunks, self.of_kept(self.layout.shape)),
            np.stack([ends[i] for (_, ends), i in zip(each, index)], axis=1),
        )

    def region(self, chunk: int) -> Region:
        """Return a chunk's place in the grid, as opposed to its place in the stored array."""
        stored, origin = self.layout.region(chunk), self.layout.whole
        return tuple(
            slice(stored[d].start - origin[d].start, stored[d].stop - origin[d].start)
            for d in self.kept
        )

    def to_own(self, points: np.ndarray) -> np.ndarray:
        """Return the places of some points on its own axes."""
        return points

    def weights(self, chunk: int) -> np.ndarray | float:
        """Return what turns a chunk's values into a density over its own axes."""
        return 1.0

    def windows(self, chunk: int, scaled: bool = True) -> list[Window]:
        spans = zip(self.axes, self.region(chunk))
        return [axis.window(span.start, span.stop, scaled) for axis, span in spans]

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        raw = arrays[0].reshape(region_shape(self.region(chunk)))
        return LatticeChunk(self, chunk, raw)

    def place(self, chunk: int, flat: int) -> tuple[tuple[int, ...], str]:
        region = self.region(chunk)
        local = np.unravel_index(flat, region_shape(region))
        at = [span.start + int(i) for span, i in zip(region, local)]
        index = tuple(self.stored_indices(d, i) for d, i in enumerate(at))
        words = [f"{axis.name}={axis.nodes(i, i + 1)[0]:.8g}" for axis, i in zip(self.axes, at)]
        return index, f"{', '.join(words)}, index ({', '.join(map(str, index))})"

    def geometry(self) -> np.ndarray:
        return self._geometry

    @cached_property
    def _geometry(self) -> np.ndarray:
        per_axis = []
        for cuts, axis in zip(self.cuts, self.axes):
            codes = [
                digest(self.rules.signature, *axis.signature(a, b))
                for a, b in pairwise(cuts.tolist())
            ]
            per_axis.append(np.array(codes, np.uint64))
        return reduce(lambda a, b: np.add.outer(a * np.uint64(2**32 + 15), b), per_axis).ravel()

    def require_float32(self) -> None:
        for axis in self.axes:
            axis.require_float32()

    def for_workers(self) -> Self:
        return replace(self, reader=self.reader.for_workers())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_geometry"}

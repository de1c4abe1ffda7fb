"""A rectilinear grid: its axes, its reader and its chunks."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ...ground.digests import digest, folded
from ...ground.layout import Layout, Region, region_shape, regular, whole
from ...ground.reader import Reader
from ...ground.values import Rules
from ...kernels.scratch import TILE
from ..base import BinAxis, Bounds, CurvedMeasures, Domain, Place
from ..chunk import LoadedChunk
from ..lookup import Extents, Lookup
from ..saved import SavedChunk, SavedForm, SavedVariable
from . import saved
from .axis import Axis, Window
from .chunk import LatticeChunk, along
from .lines import cell_lines
from .locator import Locator
from .lookup import LatticeLookup, shell_of
from .misfit import log_misfit
from .ranges import in_coordinates, occupied_ranges, unwrapped
from .words import LatticeWords


@dataclass(eq=False, repr=False)
class Lattice(Domain):
    """Values in rows and columns. It has axes of its own, which are the points' unless placed."""

    reader: Reader
    layout: Layout
    #: The stored axis behind each of its own. On the others, one index is selected.
    kept: tuple[int, ...]
    axes: tuple[Axis, ...]
    rules: Rules
    crs: str | None = None

    kind = LatticeChunk.kind

    def __post_init__(self) -> None:
        #: The names of its own axes.
        self.names = tuple(axis.name for axis in self.axes)
        self.dims = self.names
        self.inputs = ((self.reader, self.layout),)

    def __getstate__(self) -> dict[str, object]:
        # The digests are as many as the chunks, and no task needs them.
        return {name: value for name, value in vars(self).items() if name != "_geometry"}

    # ---- Its own axes ----

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each of its own axes."""
        return tuple(axis.size for axis in self.axes)

    @property
    def pixel_axes(self) -> tuple[int, ...]:
        """Those of its own axes that a placement maps."""
        return ()

    def of_kept(self, per_stored_axis: Sequence[int]) -> tuple[int, ...]:
        """Return, of some numbers for each stored axis, those for its own."""
        return tuple(per_stored_axis[d] for d in self.kept)

    @property
    def cuts(self) -> tuple[np.ndarray, ...]:
        """For each of its own axes, the indices at which chunks begin, and its size."""
        return tuple(self.layout.cuts[d] - self.layout.cuts[d][0] for d in self.kept)

    def region(self, chunk: int) -> Region:
        """Return a chunk's place in the grid, as opposed to its place in the stored array."""
        stored = self.layout.region(chunk)
        origin = [span.start for span in self.layout.whole]
        return tuple(
            slice(stored[d].start - origin[d], stored[d].stop - origin[d]) for d in self.kept
        )

    def stored_indices(self, axis: int, indices: Any) -> Any:
        """Return the indices by which the user knows some of those along one of its own axes."""
        d = self.kept[axis]
        return self.reader.stored_index(d, self.layout.whole[d].start + indices)

    def windows(self, chunk: int, scaled: bool = True) -> list[Window]:
        """Return the part of each axis that a chunk covers; see `Axis.window`."""
        spans = zip(self.axes, self.region(chunk))
        return [axis.window(span.start, span.stop, scaled) for axis, span in spans]

    def weights(self, chunk: int) -> np.ndarray | float:
        """Return what turns a chunk's values into a density over its own axes."""
        return 1.0

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        """Return the points at some places on its own axes. It is the inverse of `to_own`."""
        return own

    def axes_to_keep(self, columns: Sequence[int]) -> list[int]:
        """Return its own axes for a marginal on some columns of the points."""
        return list(columns)

    def axes_to_give(self, columns: Sequence[int]) -> list[int]:
        """Return its own axes for the columns that are given in a transform from the unit cube."""
        return list(columns)

    def stays_placed(self, kept: Sequence[int]) -> bool:
        """Return whether a marginal on these of its own axes is placed."""
        return False

    def placing_of(self, other: "Lattice", pixel_axes: Sequence[int]) -> "Lattice":
        """Return another lattice with its placement, on axes that are like its `pixel_axes`."""
        return other

    def marginal_of(self, reader: Reader, kept: Sequence[int], crs: str | None) -> "Lattice":
        """Return the grid on some of its own axes whose values `reader` has."""
        layout = reader.default_layout(whole(reader.shape))
        axes = tuple(self.axes[d] for d in kept)
        rules = Rules(quantity=self.rules.quantity)
        return Lattice(reader, layout, tuple(range(len(kept))), axes, rules, crs)

    # ---- Counting and loading chunks ----

    def for_workers(self) -> Self:
        return replace(self, reader=self.reader.for_workers())

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        raw = self.stored_values(chunk, arrays)
        return LatticeChunk(self.axes, self.region(chunk), self.rules, self.weights(chunk), raw)

    def geometry(self) -> np.ndarray:
        return self._geometry

    @cached_property
    def _geometry(self) -> np.ndarray:
        rules = self.rules.signature
        per_axis = []
        for cuts, axis in zip(self.cuts, self.axes):
            codes = [digest(rules, *axis.signature(a, b)) for a, b in pairwise(cuts.tolist())]
            per_axis.append(np.array(codes, np.uint64))
        return reduce(lambda outer, inner: np.add.outer(folded(outer), inner), per_axis).ravel()

    # ---- Where things lie ----

    @property
    def bounds(self) -> Bounds:
        return tuple(axis.bounds for axis in self.axes)

    def extents(self) -> Extents:
        owners, intervals = zip(*map(Axis.intervals, self.axes, self.cuts))
        # A box for each way of taking one interval from every axis.
        picks = np.indices([len(each) for each in owners]).reshape(len(owners), -1)
        positions = [each[pick] for each, pick in zip(owners, picks)]
        chunks = np.ravel_multi_index(positions, self.of_kept(self.layout.shape))
        ends = np.stack([each[pick] for each, pick in zip(intervals, picks)], axis=1)
        return Extents(chunks, ends)

    @property
    def units(self) -> list[dict[str, str]]:
        return [saved.unit_attributes(axis) for axis in self.axes]

    @property
    def axis_sizes(self) -> tuple[int, ...]:
        return self.shape if self.names == self.dims else ()

    @property
    def turns(self) -> list[float]:
        return [axis.full_turn for axis in self.axes]

    def even_points(self, fractions: np.ndarray) -> np.ndarray:
        k = len(self.axes)
        low, high = np.transpose([axis.bounds for axis in self.axes])
        return self.to_world(low + fractions[:, :k] * (high - low), fractions[:, k:].T.copy())

    def points_in(self, chunk: int, fractions: np.ndarray) -> np.ndarray:
        ends = []
        for axis, span in zip(self.axes, self.region(chunk)):
            _, intervals = axis.intervals(np.array([span.start, span.stop]))
            # The others are only the cell that wraps.
            ends.append(max(intervals, key=np.ptp, default=axis.bounds))
        k = len(ends)
        low, high = np.transpose(ends)
        return self.to_world(low + fractions[:, :k] * (high - low), fractions[:, k:].T.copy())

    def place(self, chunk: int, flat: int) -> Place:
        region = self.region(chunk)
        local = np.unravel_index(flat, region_shape(region))
        at = [span.start + int(i) for span, i in zip(region, local)]
        index = tuple(self.stored_indices(d, i) for d, i in enumerate(at))
        words = [f"{axis.name}={axis.nodes(i, i + 1)[0]:.8g}" for axis, i in zip(self.axes, at)]
        return Place(index, f"{', '.join(words)}, index ({', '.join(map(str, index))})")

    # ---- Drawing ----

    @property
    def constant(self) -> bool:
        return self.axes[0].constant  # All the axes have the same interpolation.

    @property
    def counted(self) -> bool:
        """Whether a value is its cell's whole mass."""
        return self.axes[0].counted

    def require_float32(self) -> None:
        for axis in self.axes:
            axis.require_float32()

    def require_rounding(self) -> None:
        if not self.constant:
            raise InputError(
                f'counts="rounded" needs constant interpolation, but that of {self.label} is '
                'linear. Pass quantity="mass" (--quantity mass) if the values are amounts for '
                'their cells, or else interpolation="constant".'
            )

    @property
    def function(self) -> Callable[[np.ndarray], np.ndarray] | None:
        # Amounts for cells are no density, so they cannot be compared with one between the cells.
        return None if self.counted else self.reader.function

    def log_misfit(
        self, chunk: int, arrays: Sequence[np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        assert self.function is not None
        values = self.stored_values(chunk, arrays)
        return log_misfit(self.function, self.axes, self.rules, self.region(chunk), values, points)

    # ---- A point's cell ----

    def index_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        # In a list, a grid without names of its own goes by those of the others.
        return tuple(columns) if self.names == self.dims else self.names

    def index_finder(self, axis: int) -> Callable[[np.ndarray], np.ndarray]:
        locator = Locator(replace(self.axes[axis], constant=True))
        return partial(_stored_index, self.for_workers(), locator, axis)

    def with_constant_cells(self) -> Self:
        return replace(self, axes=tuple(replace(axis, constant=True) for axis in self.axes))

    # ---- The value at points ----

    def lookup(self, columns: Sequence[int], extents: Callable[[], Extents]) -> Lookup:
        return LatticeLookup(self.axes, self.cuts, columns)

    def stored_values(self, chunk: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values without the axes that are selected away."""
        return arrays[0].reshape(region_shape(self.region(chunk)))

    def as_density(self, chunk: int, values: np.ndarray) -> np.ndarray:
        if self.counted:
            return self._per_size(chunk, values)
        weights = self.weights(chunk)
        if not np.any(weights != 1):
            return values
        if self.rules.quantity != "log-density":
            return values.astype(np.float64) * weights
        with np.errstate(divide="ignore"):
            return values.astype(np.float64) + np.log(weights)

    def _per_size(self, chunk: int, amounts: np.ndarray) -> np.ndarray:
        """Return the amounts in a chunk's cells over the cells' sizes; 0 where they have none."""
        values = amounts.astype(np.float64)
        for d, (axis, span) in enumerate(zip(self.axes, self.region(chunk))):
            window = replace(axis, counted=False).window(span.start, span.stop)
            sizes = np.where(window.widths > 0, window.widths * math.exp(window.log_unit), np.inf)
            values /= along(sizes, d, values.ndim)
        return values

    def searchable(
        self, chunk: int, arrays: Sequence[np.ndarray], values: np.ndarray, checksum: int
    ) -> tuple[Any, int]:
        return values, checksum

    def shell(self, searchable: Any) -> np.ndarray | None:
        return None if self.constant else shell_of(searchable)

    def curved_measures(self) -> CurvedMeasures:
        curved = ((d, axis) for d, axis in enumerate(self.axes) if axis.measure != "linear")
        return CurvedMeasures({d: axis.metric.log_slope for d, axis in curved})

    def require_mask(self) -> None:
        """Refuse nothing: any grid can be a mask."""

    def boxes_above_zero(self, chunk: int, values: np.ndarray, most: int) -> np.ndarray:
        ranges = occupied_ranges(values > 0, most)
        if not self.constant:
            ranges[..., 1] += 1  # A value reaches into the cell on either side.
        spans = zip(self.axes, self.region(chunk))
        cells = [unwrapped(axis.cells(span.start, span.stop), axis.period) for axis, span in spans]
        return in_coordinates(ranges, cells)

    # ---- Bins ----

    def bin_axes(self, single: bool) -> list[BinAxis]:
        pairs = zip(self.axes, self.cuts)
        return [BinAxis(axis.name, cell_lines(axis, cuts)) for axis, cuts in pairs]

    @property
    def quasi_rows(self) -> int:
        cells = []
        for axis, cuts in zip(self.axes, self.cuts):
            has_outer_cells = axis.cell_centred or axis.period or axis.constant
            count = axis.size + 1 if has_outer_cells else axis.size - 1
            seams = len(cuts) - 2  # A cell at a seam is in two chunks.
            cells.append(count + seams)
        # Along the last axis, cells go in tiles, and each chunk may end in a short one.
        tiles = cells[-1] // TILE + len(self.cuts[-1]) - 1
        return math.prod(cells[:-1]) * tiles

    # ---- Describing and saving itself ----

    def words(self) -> LatticeWords:
        return LatticeWords(self.axes, self.kept, self.rules, self.reader, self.layout, self.crs)

    def saved_attribute(self) -> dict[str, Any]:
        """Return what coordinate variables cannot say about it."""
        return saved.attribute(self.axes, self.rules, self.crs)

    def saved_variables(self) -> dict[str, SavedVariable]:
        """Return its CF coordinates and bounds."""
        return saved.coordinate_variables(self.axes)

    def in_equal_chunks(self) -> Self:
        return replace(self, layout=regular(self.layout.whole, self.layout.largest))

    def saved_form(self, facts: Mapping[str, Any]) -> SavedForm:
        chunks = self.of_kept(self.layout.largest)
        dtype = self.rules.packing.decode(np.zeros(1, self.reader.dtype)).dtype
        return saved.form(self.axes, chunks, dtype, self.saved_attribute(), self.saved_variables())

    def saved_chunks(self, chunk: int, arrays: Sequence[np.ndarray]) -> Iterator[SavedChunk]:
        values = self.rules.packing.decode(self.stored_values(chunk, arrays))
        yield SavedChunk(self.of_kept(self.layout.index(chunk)), values)


def _stored_index(lattice: Lattice, locator: Locator, axis: int, points: np.ndarray) -> np.ndarray:
    """Return the stored index of each point's cell, or nearest vertex, along one axis."""
    found = locator.indices(lattice.to_own(points), axis)
    return np.where(found < 0, -1, lattice.stored_indices(axis, found))

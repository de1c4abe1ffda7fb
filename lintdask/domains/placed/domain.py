"""A grid that is rectilinear only in its pixels. It is sampled there, and its points are mapped."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...ground.digests import digest
from ...ground.reader import Reader
from ..base import BinAxis, Bounds, CurvedMeasures
from ..chunk import LoadedChunk
from ..lattice import saved
from ..lattice.chunk import LatticeChunk
from ..lattice.domain import Lattice
from ..lattice.lines import cell_lines
from ..lattice.lookup import LatticeLookup
from ..lattice.measures import measure_named
from ..lookup import Extents, Lookup
from ..saved import SavedVariable
from .chunk import PlacedChunk
from .edge import GRAZE, Cuts, Footprints
from .lookup import PlacedLookup
from .pixels import PixelMap, over_pixels
from .placement import Placement
from .words import PlacedColumn, PlacedWords

#: A map of the sky that spans fewer degrees of longitude than this is a small field.
_SMALL_FIELD = 120


@dataclass(eq=False, repr=False, kw_only=True)
class PlacedLattice(Lattice):
    """A lattice, some of whose own axes count pixels that a placement maps to the world."""

    placement: Placement
    #: Which of the axes it takes, in its order.
    placed: tuple[int, ...]
    #: Whether values are for a unit of the world's area or volume, and not for a pixel.
    weighted: bool

    is_mapped = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._map = PixelMap(self.axes, self.placement, self.placed)
        mapped = self.placement.names or [self.names[d] for d in self.placed]
        self.dims = tuple(self._map.by_column(mapped, self.names))

    @cached_property
    def _key(self) -> int:
        """Equal for two lattices that are placed alike."""
        return digest(self.placed, self.weighted, *self.placement.signature)

    # ---- Its own axes ----

    @property
    def pixel_axes(self) -> tuple[int, ...]:
        return self.placed

    @cached_property
    def _is_cut(self) -> bool:
        """Whether some of its pixels reach beyond the edge of the sky."""
        ends = np.array([self.axes[d].bounds for d in self.placed])
        return self.placement.has_edge(ends + np.array([GRAZE, -GRAZE]))

    @property
    def _sizes(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.placement.close_sizes if self._is_cut else self.placement.sizes

    def _lines(self, chunk: int) -> dict[int, np.ndarray]:
        """Return the indices of a chunk's pixels along each placed axis."""
        region = self.region(chunk)
        return {d: self.axes[d].nodes(region[d].start, region[d].stop) for d in self.placed}

    def _cuts(self, chunk: int) -> Cuts | None:
        """Return what the edge of the sky leaves of a chunk's pixels; None if they are whole."""
        if not self._is_cut:
            return None
        footprints = Footprints(self.placement, [self.axes[d] for d in self.placed])
        cuts = footprints.cuts(self._lines(chunk), len(self.axes))
        return cuts if (cuts.shares < 1).any() else None

    def weights(self, chunk: int) -> np.ndarray | float:
        # An amount lies wholly in what is left of its pixel. A density loses the rest.
        cuts = None if self.counted else self._cuts(chunk)
        if not self.weighted:
            return 1.0 if cuts is None else cuts.shares
        if self.placement.size is not None:
            return self.placement.size or 1.0
        sizes = over_pixels(self._sizes, self._lines(chunk), len(self.axes))
        if cuts is None:
            return sizes
        sizes[cuts.partial] = self._sizes(cuts.middles)
        return sizes * cuts.shares

    def to_world(self, own: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
        return self._map.to_world(own, spare)

    def to_own(self, points: np.ndarray) -> np.ndarray:
        return self._map.to_own(points)

    @property
    def _unplaced(self) -> dict[int, int]:
        """The own axis for each column of the points that is not placed."""
        return {column: d for d, column in self._map.others.items()}

    def axes_to_keep(self, columns: Sequence[int]) -> list[int]:
        unplaced = [self._unplaced[column] for column in columns if column in self._unplaced]
        if len(unplaced) == len(columns):
            return unplaced
        together = self._map.columns
        if not set(together) <= set(columns) or list(columns) != sorted(columns):
            raise InputError(
                f"{' and '.join(self.dims[c] for c in together)} are placed together, by "
                f"{self.placement.kind}, so a marginal must keep all or none of them, in the "
                "grid's order. For one of them, make a histogram of a sample."
            )
        return sorted([*self.placed, *unplaced])

    def axes_to_give(self, columns: Sequence[int]) -> list[int]:
        if self.placement.spare:
            raise InputError(
                "the pixels of a HEALPix map do not lie along axes, so it has no transform from "
                "the unit cube. Draw from it with sample."
            )
        for column in columns:
            if column not in self._unplaced:
                raise InputError(
                    f"{self.dims[column]} cannot be given: it is placed by {self.placement.kind}, "
                    "and is no axis of the grid's values. Resample the grid on plain axes first."
                )
        return [self._unplaced[column] for column in columns]

    def stays_placed(self, kept: Sequence[int]) -> bool:
        return self.placed[0] in kept

    def marginal_of(self, reader: Reader, kept: Sequence[int], crs: str | None) -> Lattice:
        plain = super().marginal_of(reader, kept, crs)
        if not self.stays_placed(kept):
            return plain
        return self.placing_of(plain, [kept.index(d) for d in self.placed])

    def placing_of(self, other: Lattice, pixel_axes: Sequence[int]) -> Lattice:
        return replace(
            self,
            reader=other.reader,
            layout=other.layout,
            kept=other.kept,
            axes=other.axes,
            rules=other.rules,
            placed=tuple(pixel_axes),
        )

    # ---- Loading chunks, and where things lie ----

    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        weights = self.weights(chunk)
        raw = self.stored_values(chunk, arrays)
        # A point that falls off the sky is drawn again from the same vertex.
        by_vertex = self._is_cut
        inner = LatticeChunk(self.axes, self.region(chunk), self.rules, weights, raw, by_vertex)
        return PlacedChunk(inner, self._map, self.label, self._is_cut)

    def geometry(self) -> np.ndarray:
        key = self._key
        if self._is_cut and not self.counted:
            key = digest(key, "cut")  # A mass index may hold the masses of the whole pixels.
        return super().geometry() ^ np.uint64(key)

    @cached_property
    def bounds(self) -> Bounds:
        own = np.array([[axis.bounds for axis in self.axes]])
        (ends,) = self._map.boxes_in_world(own)
        return tuple((low, high) for low, high in ends.tolist())

    def extents(self) -> Extents:
        chunks, ends = super().extents()
        return Extents(chunks, self._map.boxes_in_world(ends))

    def close_extents(self) -> Extents:
        chunks, ends = super().extents()
        return Extents(chunks, self._map.chunk_boxes(ends))

    @property
    def units(self) -> list[dict[str, str]]:
        mapped = [{"units": each} if each else {} for each in self.placement.units]
        return self._map.by_column(mapped, super().units)

    @property
    def tiles_sphere(self) -> bool:
        return self.placement.tiles_sphere

    @property
    def turns(self) -> list[float]:
        mapped = [0.0] * len(self.placement.units)
        if self.placement.sphere is not None:
            mapped[self.placement.sphere[1]] = 360.0
        return self._map.by_column(mapped, super().turns)

    @property
    def cut_longitude(self) -> int | None:
        return self._map.cut_longitude

    # ---- Drawing ----

    @property
    def free(self) -> int:
        return len(self.axes) + self.placement.spare

    def require_float32(self) -> None:
        # Whether a pixel can hold a point shows only as it is drawn.
        for d in self._map.others:
            self.axes[d].require_float32()

    # ---- The value at points ----

    def lookup(self, columns: Sequence[int], extents: Callable[[], Extents]) -> Lookup:
        in_pixels = LatticeLookup(self.axes, self.cuts, range(len(self.axes)))
        return PlacedLookup(in_pixels, self._map, columns, self._key, self._sizes)

    def as_density(self, chunk: int, values: np.ndarray) -> np.ndarray:
        density = super().as_density(chunk, values)
        cuts = self._cuts(chunk)
        if cuts is None:
            return density
        # A value's mass is all in the part of its pixel that is on the sky.
        shares = np.where(cuts.shares > 0, cuts.shares, 1.0)
        if self.rules.quantity == "log-density":
            return density - np.log(shares)
        return density / shares

    def curved_measures(self) -> CurvedMeasures:
        own = super().curved_measures().log_slopes
        slopes = {column: own[d] for d, column in self._map.others.items() if d in own}
        if self.placement.sphere is None:
            return CurvedMeasures(slopes)
        latitude = self._map.columns[self.placement.sphere[0]]
        slopes[latitude] = measure_named("latitude").log_slope
        return CurvedMeasures(slopes, math.log(self.placement.square_degree))

    def boxes_above_zero(self, chunk: int, values: np.ndarray, most: int) -> np.ndarray:
        return self._map.close_boxes(super().boxes_above_zero(chunk, values, most))

    # ---- Bins ----

    @property
    def knows_bin_masses(self) -> bool:
        # A point that is drawn again stays in its pixel, but in a tent it may reach the next.
        return self.constant or not self._is_cut

    def bin_axes(self, single: bool) -> list[BinAxis]:
        found = super().bin_axes(single)
        for d in self.placed:
            name = f"{self.names[d]} index"
            if single or self._is_cut:
                # Rounding to float32, or the edge of the sky, moves a point anywhere in its pixel.
                pixels = cell_lines(replace(self.axes[d], constant=True), self.cuts[d])
                found[d] = BinAxis(name, pixels, divisible=False)
            else:
                found[d] = BinAxis(name, found[d].lines)
        return found

    def across_zero(self) -> tuple[int, np.ndarray] | None:
        if self.placement.sphere is None or self.placement.spare:
            return None
        column = self._map.columns[self.placement.sphere[1]]
        if np.ptp(self.bounds[column]) != 360:
            return None
        crossings = np.meshgrid(*(np.linspace(*axis.bounds, 9) for axis in self.axes))
        longitudes = self.to_world(np.reshape(crossings, (len(self.axes), -1)).T)[:, column]
        longitudes = np.where(longitudes > 180, longitudes - 360, longitudes)
        if np.ptp(longitudes) < _SMALL_FIELD:
            return column, np.array([longitudes.min(), longitudes.max()])
        return None

    # ---- Describing and saving itself ----

    def words(self) -> PlacedWords:
        columns = [
            PlacedColumn(self.dims[c], self.bounds[c], self.units[c].get("units"))
            for c in self._map.columns
        ]
        plain = (self.axes, self.kept, self.rules, self.reader, self.layout, self.crs)
        return PlacedWords(
            *plain, dims=self.dims, pixels=self._map, columns=columns, weighted=self.weighted
        )

    def _saved_placement(self) -> tuple[dict[str, Any], dict[str, SavedVariable]]:
        """Return the placement as JSON, and any array that goes with it."""
        arguments = self.placement.saved()
        axes = [self.axes[d] for d in self.placed]
        first = [round(float(axis.nodes(0, 1)[0])) for axis in axes]
        variables = {}
        cells = arguments.pop("cells", None)
        if cells is not None:
            # Of a selection, only the selected pixels' numbers are saved.
            own = cells[first[0] - arguments["first"] :][: axes[0].size]
            variables[saved.CELLS] = SavedVariable((axes[0].name,), {}, own)
            arguments |= {"first": first[0], "listed": True}
        described = {
            "kind": self.placement.kind,
            "arguments": arguments,
            "weighted": self.weighted,
            "axes": [axis.name for axis in axes],
            "first": first,
        }
        return described, variables

    def saved_attribute(self) -> dict[str, Any]:
        described, _ = self._saved_placement()
        version = 4 if "steradian" in described["arguments"] else 3
        return super().saved_attribute() | {"format": version, "placement": described}

    def saved_variables(self) -> dict[str, SavedVariable]:
        _, variables = self._saved_placement()
        return variables | saved.coordinate_variables(self.axes[d] for d in self._map.others)

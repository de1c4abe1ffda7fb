"""The contract of a domain: all that the rest of the code may ask of anything that is sampled.

A new kind writes the abstract methods. Each other method has a default that is right for loose
cells, or that refuses by name, so a kind adds only what it can do.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..errors import InputError, InputTypeError
from ..ground.layout import Layout, region_shape
from ..ground.reader import Reader, fetch_region, read_region
from ..ground.values import Rules
from .chunk import LoadedChunk, unavailable
from .lookup import Extents, Lookup, LooseLookup
from .saved import SavedChunk, SavedForm
from .words import Words

MAX_DIMENSIONS = 8

#: The lowest and the highest coordinate on each axis.
Bounds = tuple[tuple[float, float], ...]


class Place(NamedTuple):
    """Where one stored value lies."""

    #: Its index in the stored array. Of several faults, the one with the lowest is reported.
    stored_index: tuple[int, ...]
    #: The same for a message, such as "lat=51.2, lon=3.4, index (517, 1360)".
    words: str


class BinAxis(NamedTuple):
    """One of the axes along which `LoadedChunk.add_masses` takes its bins."""

    name: str
    #: Places at which bins should meet: the ends of the axis, and those of its cells.
    lines: np.ndarray
    #: Whether bins may be finer than that.
    divisible: bool = True


class CurvedMeasures(NamedTuple):
    """What turns a density over a measure, such as the sphere's area, into one over coordinates."""

    #: For some columns of the points: the logarithm of the measure for a unit of that coordinate.
    log_slopes: Mapping[int, Callable[[np.ndarray], np.ndarray]]
    #: The logarithm of a factor that is the same everywhere.
    log_factor: float = 0.0


class Domain(ABC):
    """A density in chunks that can each be read and sampled without any other.

    It holds no values, and travels to the workers.
    """

    #: What messages call this kind, such as "boxes".
    kind: ClassVar[str]
    #: The names of the points' coordinates.
    dims: tuple[str, ...]
    #: The arrays that a chunk is read from, each cut into equally many chunks. The first holds the
    #: values, and the others any geometry.
    inputs: tuple[tuple[Reader, Layout], ...]
    #: What the values mean, and which of them are errors.
    rules: Rules
    #: The reference system of the coordinates, as a code or WKT.
    crs: str | None = None

    # ---- Counting and loading chunks ----

    @property
    def count(self) -> int:
        """The number of chunks."""
        return self.inputs[0][1].count

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(region_shape(self.inputs[0][1].whole))

    @property
    def in_graph(self) -> bool:
        """Whether some of its values travel in the task graph."""
        return any(reader.in_graph for reader, _ in self.inputs)

    @property
    def remote(self) -> bool:
        """Whether reading a chunk waits for a network."""
        return any(reader.remote for reader, _ in self.inputs)

    @property
    def spool_bytes(self) -> int:
        """The scratch space that it needs at a time, for files that decode only from the start."""
        return sum(
            reader.spool_bytes
            for reader, layout in self.inputs
            # What is no larger than a chunk is read in one go.
            if reader.spool_bytes > math.prod(layout.largest) * (reader.dtype.itemsize + 1)
        )

    @property
    def paths(self) -> list[str]:
        """The paths or URLs that it reads, which no output may touch."""
        return [path for reader, _ in self.inputs for path in reader.paths]

    @property
    def indexable(self) -> bool:
        """Whether another process can tell, without reading, that its values are the same."""
        return all(reader.indexable for reader, _ in self.inputs)

    def for_workers(self) -> Self:
        """Return a copy without the values that travel in the task graph."""
        light = copy.copy(self)
        light.inputs = tuple((reader.for_workers(), layout) for reader, layout in self.inputs)
        return light

    def fetch(self, chunk: int, supplied: Sequence[Any]) -> list[Any]:
        """Do the waiting for `read`, and return what to give it as `supplied`."""
        pairs = zip(self.inputs, supplied)
        return [
            fetch_region(reader, layout.region(chunk), each) for (reader, layout), each in pairs
        ]

    def read(self, chunk: int, supplied: Sequence[Any]) -> list[np.ndarray]:
        """Return a chunk's stored numbers, given what its task brought for each input."""
        pairs = zip(self.inputs, supplied)
        return [read_region(reader, layout.region(chunk), each) for (reader, layout), each in pairs]

    def load(self, chunk: int, supplied: Sequence[Any]) -> LoadedChunk:
        """Read a chunk, and prepare it."""
        return self.prepare(chunk, self.read(chunk, supplied))

    @abstractmethod
    def prepare(self, chunk: int, arrays: Sequence[np.ndarray]) -> LoadedChunk:
        """Make a chunk ready to draw from, given its part of each input as it is stored."""

    @abstractmethod
    def geometry(self) -> np.ndarray:
        """Return for each chunk a uint64 digest of all that decides its points but its inputs.

        That is at least the kind, `dims` and `rules.signature`. Runs and mass indexes store it.
        """

    # ---- Where things lie ----

    @property
    def bounds(self) -> Bounds | None:
        """The ends of each axis; None if the chunks must be read for them."""
        return None

    def extents(self) -> Extents | None:
        """Return where the chunks' points lie; None if `LoadedChunk.extremes` must be asked."""
        return None

    def close_extents(self) -> Extents | None:
        """As `extents`, to rule chunks out by. These may get closer from release to release.

        The `extents` must not: they decide what the fingerprint of a field covers.
        """
        return self.extents()

    @property
    def units(self) -> list[dict[str, str]]:
        """The `units` and `calendar` of each coordinate, where they are known."""
        return [{} for _ in self.dims]

    @property
    def tiles_sphere(self) -> bool:
        """Whether its cells tile a whole sphere, which may as well be the sky as the Earth."""
        return False

    @property
    def axis_sizes(self) -> tuple[int, ...]:
        """The number of values along each coordinate; nothing if they do not lie along those."""
        return ()

    @property
    def turns(self) -> list[float]:
        """For each coordinate: the distance after which its lookup finds the same place; or 0."""
        return [0.0] * len(self.dims)

    @property
    def cut_longitude(self) -> int | None:
        """The coordinate that is given from 0 to 360, wherever on the circle its cells lie."""
        return None

    def even_points(self, fractions: np.ndarray) -> np.ndarray | None:
        """Return points that are spread over its cells as (m, `free`) fractions are over a cube.

        None if that cannot be done without reading.
        """
        return None

    def points_in(self, chunk: int, fractions: np.ndarray) -> np.ndarray | None:
        """As `even_points`, over the cells of one chunk."""
        return None

    def place(self, chunk: int, flat: int) -> Place:
        """Return where the value lies that is number `flat` of a chunk, in C order."""
        region = self.inputs[0][1].region(chunk)
        local = np.unravel_index(flat, region_shape(region))
        index = tuple(span.start + int(i) for span, i in zip(region, local))
        return Place(index, f"index ({', '.join(map(str, index))})")

    # ---- Drawing ----

    @property
    def free(self) -> int:
        """How many uniforms place a point in its cell."""
        return len(self.dims)

    @property
    def constant(self) -> bool:
        """Whether each cell has one value, which holds throughout it."""
        return False

    def require_float32(self) -> None:
        """Refuse float32 points if they cannot be kept in their cells."""
        raise unavailable('dtype="float32"', self.kind, "Leave it out.")

    def require_rounding(self) -> None:
        """Refuse rounded counts, unless its chunks have `LoadedChunk.draw_rounded`."""
        raise InputError(
            f'counts="rounded" is for the cells of a grid, and not for {self.kind}. Leave it out.'
        )

    @property
    def function(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The function of place that its interpolant stands for, if that can be compared."""
        return None

    def log_misfit(
        self, chunk: int, arrays: Sequence[np.ndarray], points: np.ndarray
    ) -> np.ndarray:
        """Return the logarithm of `function` over the interpolant, at points of one chunk."""
        raise unavailable("comparing with a function", self.kind)

    # ---- A point's cell ----

    #: If `LoadedChunk.origins` numbers its cells: what one is called, such as "box".
    cell_name: ClassVar[str | None] = None

    def index_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """Return the axes on which a point has an index. Its coordinates are called `columns`."""
        return ()

    def index_finder(self, axis: int) -> Callable[[np.ndarray], np.ndarray]:
        """Return what gives points their stored index on one of those axes; -1 for none."""
        return _no_index

    def with_constant_cells(self) -> "Domain":
        """Return the domain in which each point has the one stored value that it belongs to."""
        raise unavailable('keep="valid"', self.kind, "Leave out the cells with missing values.")

    # ---- The value at points ----

    def lookup(self, columns: Sequence[int], extents: Callable[[], Extents]) -> Lookup:
        """Return what finds its values at points, of which it takes these `columns`.

        `extents` says where its own chunks lie, which may take a pass over them.
        """
        return LooseLookup(extents(), columns)

    def stored_values(self, chunk: int, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """Return a chunk's values as they are stored, in the shape that the next two take."""
        return arrays[0]

    def as_density(self, chunk: int, values: np.ndarray) -> np.ndarray:
        """Return a chunk's decoded values as the density that its points are drawn from."""
        return values

    def searchable(
        self, chunk: int, arrays: Sequence[np.ndarray], values: np.ndarray, checksum: int
    ) -> tuple[Any, int]:
        """Return decoded `values` in the form that its lookup reads, and the chunk's checksum.

        `checksum` is that of the values alone, which leaves out any geometry among the inputs.
        """
        loaded = self.prepare(chunk, arrays)
        return loaded.cell_values(values), loaded.summary.checksum

    def shell(self, searchable: Any) -> np.ndarray | None:
        """Return those values of a chunk that points in other chunks need, if any do."""
        return None

    def curved_measures(self) -> CurvedMeasures:
        """Return how its values differ from a density over the points' own coordinates."""
        return CurvedMeasures({})

    def require_mask(self) -> None:
        """Refuse to serve as a mask, unless its lookup can bound it; see `Reach.patches`."""
        raise InputTypeError(f"keep cannot be {self.kind}. Pass a function of the points.")

    def boxes_above_zero(self, chunk: int, values: np.ndarray, most: int) -> np.ndarray:
        """Of a mask: return at most so many (k, 2) boxes, outside which a chunk's values give 0."""
        return np.tile([-np.inf, np.inf], (1, len(self.dims), 1))

    # ---- Bins ----

    #: Whether its bins lie along axes of its own, from which its points are mapped.
    is_mapped: ClassVar[bool] = False

    @property
    def knows_bin_masses(self) -> bool:
        """Whether `LoadedChunk.add_masses` is exact. If not, a fresh draw stands in for it."""
        return True

    def to_own(self, points: np.ndarray) -> np.ndarray:
        """Return the places of some points on the axes of its bins."""
        return points

    def bin_axes(self, single: bool) -> list[BinAxis] | None:
        """Return the axes of its bins; None if `LoadedChunk.bin_lines` must be asked.

        The points that will be counted in them are float32 if `single`.
        """
        return None

    def across_zero(self) -> tuple[int, np.ndarray] | None:
        """For a small map of the sky across longitude 0: return that column, and its two ends.

        The lower end is negative, although the points run from 0 to 360.
        """
        return None

    @property
    def quasi_rows(self) -> int:
        """At most how many parts `LoadedChunk.running_masses` has, in all chunks together."""
        return self.inputs[0][0].shape[0]

    # ---- Describing and saving itself ----

    @property
    def label(self) -> str:
        """What messages call its source. It never holds credentials."""
        return self.inputs[0][0].label

    def words(self) -> Words:
        """Return what describes it to a person, without reading a value."""
        return Words(self.kind, self.dims, self.rules, *self.inputs[0])

    def __repr__(self) -> str:
        return self.words().brief()

    def saved_form(self, facts: Mapping[str, Any]) -> SavedForm:
        """Return the arrays that it is saved as. Further `facts` may be stored with them."""
        raise unavailable("to_zarr", self.kind)

    def in_equal_chunks(self) -> Self:
        """Return it in the chunks that it is saved in: Zarr's all have one shape."""
        return self

    def saved_chunks(self, chunk: int, arrays: Sequence[np.ndarray]) -> Iterable[SavedChunk]:
        """Return what one chunk puts into each of the arrays of its `saved_form`."""
        raise unavailable("to_zarr", self.kind)


def _no_index(points: np.ndarray) -> np.ndarray:
    return np.full(len(points), -1)

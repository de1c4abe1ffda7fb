"""The contract of a loaded chunk: what a worker may ask of one part of a domain, in memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from ..errors import InputError
from ..ground.point_index import PointIndex
from ..ground.values import Summary
from .moments import Moments, Parts
from .wanted import Wanted


def unavailable(what: str, kind: str, advice: str = "") -> InputError:
    """Return the error for something that a kind of domain cannot do."""
    return InputError(f"{what} is not available for {kind}. {advice}".strip())


class Batch(NamedTuple):
    """The random numbers for some points: a column of `numbers` for each.

    The next batch overwrites them, so each must be used before the next one is taken.
    """

    #: (1 + free, m). Row 0 holds rising fractions of the chunk's mass, which choose the cells.
    #: The others hold the uniforms that place a point in its cell. All lie between 0 and 1, and
    #: a fraction may be 1.
    numbers: np.ndarray
    #: The first column to use, and how many.
    skip: int
    size: int


class Rounding(NamedTuple):
    """How the points of one chunk are rounded out over its cells."""

    #: The chunk's expected number of points, and the whole number that it got.
    expected: float
    points: int
    #: The random streams that round the counts of its tiles, and of the cells in those.
    keys: tuple[np.uint64, np.uint64]


class CellValues(ABC):
    """The values of one chunk's cells, in a form in which points can be looked up."""

    #: The memory that it takes.
    nbytes: int

    @abstractmethod
    def add(self, points: np.ndarray, logarithmic: bool, sums: np.ndarray) -> None:
        """Enter the value at each of (m, k) points in (2, m) `sums`, where NaN means none so far.

        Row 0 is the sum over the cells that hold the point. Row 1 is the value of just one cell
        that has the point on its border, so that a shared face does not count twice. It is used
        where row 0 stays NaN.

        Within a cell, missing corners are left out, and the others' weights renormalised. If the
        values are `logarithmic`, it is their exponentials that are interpolated and added.
        """

    def add_within(
        self, index: PointIndex, extent: np.ndarray, logarithmic: bool, sums: np.ndarray
    ) -> None:
        """As `add`, for the points of an `index`. All of its cells lie in the (k, 2) `extent`."""
        rows = index.within(extent)
        own = sums.take(rows, axis=1)
        self.add(index.points.take(rows, axis=0), logarithmic, own)
        sums[:, rows] = own


class Narrowed(NamedTuple):
    """Chunks whose densities add up to that of one, wherever points are wanted.

    They need only draw, and their masses are in its unit. None stands for one without mass.
    """

    #: Its points must be tested against the mask.
    border: "LoadedChunk | None" = None
    #: These two lie where the mask is sure to be 1: parts of cells, and the terms of whole values.
    inner_parts: "LoadedChunk | None" = None
    inner_values: "LoadedChunk | None" = None


class LoadedChunk(ABC):
    """One chunk, in a worker's memory. Several threads may draw from it at once."""

    #: The `kind` of its domain.
    kind: ClassVar[str]
    #: Its mass, checksum and faults. `Rules.clean` gives all but the mass. The checksum must
    #: cover every input, or a change to one would go unnoticed. The mass is in the unit of the
    #: cleaned values, which is exp(`shift`).
    summary: Summary

    def __sizeof__(self) -> int:
        """Return the bytes of its arrays. Dask goes by this to spill and to place tasks."""
        return sum(each.nbytes for each in vars(self).values() if isinstance(each, np.ndarray))

    @abstractmethod
    def draw(self, batches: Iterable[Batch], out: np.ndarray, quasi: bool) -> None:
        """Turn the numbers of one batch after another into the rows of (m, k) `out`.

        A point may depend on its own column of numbers alone. If they are `quasi`-random, the
        cells must be visited in the order of `running_masses`.
        """

    @abstractmethod
    def running_masses(self) -> np.ndarray:
        """Return 0, and then the running total of the masses of its cells, or of rows of them."""

    @abstractmethod
    def extremes(self) -> np.ndarray:
        """Return (k, 2): the lowest and the highest coordinate that its points can have."""

    def draw_rounded(
        self, rounding: Rounding, begin: int, batches: Iterable[Batch], out: np.ndarray
    ) -> None:
        """As `draw`, from point `begin` on, where each cell has its expected count rounded."""
        raise unavailable('counts="rounded"', self.kind)

    def narrowed(self, wanted: Wanted) -> Narrowed | None:
        """Leave out where no point is wanted, and set apart where all are.

        None says that all must stay and be tested, which makes a small region slow.
        """
        return None

    def origins(self, batches: Iterable[Batch], out: np.ndarray) -> None:
        """Write the cell in which `draw` puts each point: its row in the domain's whole input."""
        raise unavailable('include=["index"]', self.kind)

    def cell_values(self, values: np.ndarray) -> CellValues:
        """Return `values`, which are shaped as its first input, ready to be read at points.

        They are not those of `Rules.clean`: they have no shift, and may be NaN or logarithms.
        """
        raise unavailable("the value at a point (pdf, interpolate, or as a field)", self.kind)

    def bin_lines(self, count: int) -> np.ndarray:
        """Return (k, j) places at which bins should meet: the ends of about `count` cells."""
        return self.extremes()

    def add_masses(
        self, edges: Sequence[np.ndarray], scale: float, single: bool, out: np.ndarray
    ) -> None:
        """Add to `out` the exact mass in each bin between rising `edges`, times `scale`.

        `out` has an axis for each line of edges. The mass is in the unit of `summary.mass`. If the
        points are `single` (float32), rounding may have moved them across an edge.
        """
        raise unavailable("the mass in a bin (check and plot)", self.kind)

    def moments(self) -> Moments:
        """Return the mean and the covariance of its points. It must have mass."""
        raise unavailable("the mean or covariance", self.kind)

    def moment_parts(self) -> Parts:
        """Return its moments in parts. With a `Domain.cut_longitude`, each is for one sector."""
        return Parts.whole(self.moments())

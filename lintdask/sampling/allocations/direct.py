"""What the allocations have in common that keep every point that they draw."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ...domains.base import Domain
from ...domains.chunk import Batch, LoadedChunk
from ...domains.summaries import Masses
from ...errors import InputError
from ...fields.masks import Keep
from ...kernels.jit import frozen
from ...kernels.rows import take_columns
from ...kernels.scratch import aligned
from ...options.parsing import MAX_COUNT
from ...options.records import SampleOptions
from ...progress import log, timed
from ...runtime.rows import STRETCH, Portion
from ..masses import Weights, relative_masses
from ..plan import SHARE, Plan, chosen_seed
from ..streams import Purpose, generator
from .base import Allocation

#: The logarithm of an expected count that nobody means to ask for.
_VANISHING = math.log(1e-20)
#: In the number of a share's streams, the chunk has so many bits, and the stratum those above.
_CHUNK_BITS = 40

#: A stretch with the share that it is drawn from.
SHARE_STRETCH = np.dtype(
    [
        *STRETCH,
        ("stratum", "i8"),
        ("share_row", "i8"),
        ("share_count", "i8"),
        ("start", "f8"),
        ("step", "f8"),
    ]
)


class Share(NamedTuple):
    """One share on a worker, with all that decides its points."""

    #: Of the whole plan.
    seed: int
    n: int
    #: Tells its random streams from those of every other share.
    stream: int
    #: Its first row in the plan; and the rest as in `SHARE`.
    row: int
    size: int
    start: float
    step: float
    #: How many uniforms place a point in its cell.
    free: int


def mean_count(intensity: float, weights: Weights) -> float:
    """Return the intensity times the total mass, if so many points can be drawn."""
    mass = math.fsum(weights.relative)
    if intensity == 0 or mass == 0:
        return 0.0
    exponent = math.log(intensity) + math.log(mass) + weights.log_unit
    # The margin keeps a Poisson count around the mean within the limit too.
    if exponent > math.log(MAX_COUNT) - 1e-6:
        raise InputError(
            f"the intensity {intensity:g} asks for about 1e{exponent / math.log(10):.0f} points, "
            f"but the limit is {MAX_COUNT:.0e}. Lower it: it counts points per unit of mass."
        )
    if exponent < _VANISHING:
        log.warning(
            "The intensity %g times the total mass expects about 1e%.0f points, so there will be "
            "none. A Poisson process needs the density's true scale: remove the offset of a "
            "log-density, or give n.",
            intensity,
            exponent / math.log(10),
        )
    return math.exp(exponent) if weights.log_unit else intensity * mass


def empty_shares(chunks: int) -> np.ndarray:
    """Return a share without points for each chunk."""
    shares = np.zeros(chunks, SHARE)
    shares["chunk"] = np.arange(chunks)
    return shares


def _chosen_numbers(batches: Iterator[Batch], first: int, chosen: np.ndarray) -> Iterator[Batch]:
    """Yield the numbers of some rising `chosen` points, out of those from the `first` on."""
    own = np.empty((0, 0))
    for numbers, skip, size in batches:
        count = int(chosen.searchsorted(first + size))
        if count:
            if own.shape != numbers.shape:
                own = aligned(*numbers.shape)
            take_columns(numbers, frozen(chosen[:count]), skip - first, own)
            yield Batch(own, 0, count)
        chosen = chosen[count:]
        first += size


@dataclass(frozen=True)
class Direct(Allocation):
    """An allocation that keeps every point it draws. A new one writes `shares` and `numbers`."""

    quasi = False
    #: Whether a cell that a mask keeps all of must not be cut into parts.
    keeps_cells_whole: ClassVar[bool] = False

    # ---- Before anything is read ----

    def require_suited(self, domain: Domain) -> None:
        """Refuse a domain that it cannot draw from."""

    def masks_that_matter(self, keep: Sequence[Keep], options: SampleOptions) -> Sequence[Keep]:
        """Return `keep`, or nothing if that could change nothing. Refuse it if it cannot be had."""
        return keep

    # ---- The split ----

    def ceilings(self, most: np.ndarray) -> np.ndarray:
        """Return what to weigh each chunk's proposals with, given the `most` of a mask there."""
        return most

    def count_for(self, seed: int, mean: float) -> int:
        """Return the number of points, where an intensity expects `mean`."""
        return int(generator(seed, Purpose.COUNT).poisson(mean))

    @abstractmethod
    def shares(self, seed: int, n: int, masses: np.ndarray) -> np.ndarray:
        """Return `SHARE` rows that give `n` points to chunks with `masses`. Some may be empty."""

    def split(self, masses: Sequence[Masses], options: SampleOptions) -> Plan:
        with timed("split"):
            return self.split_by(relative_masses(masses), options)

    def split_by(self, weights: Weights, options: SampleOptions) -> Plan:
        """As `split`, for any weights of the chunks."""
        seed = chosen_seed(options)
        n = options.n
        if n is None:
            n = self.count_for(seed, mean_count(options.intensity or 0.0, weights))
        elif not weights.relative.any():
            raise InputError(
                "there is no mass to draw from: every value is zero or missing. Check the variable "
                "and the selection; `lintdask info` shows how a grid was read."
            )
        shares = self.shares(seed, n, weights.relative)
        return Plan(seed, shares[shares["count"] > 0])

    def propose(self, weights: Weights, options: SampleOptions) -> Plan:
        """As `split_by`, for points of which a mask will drop some."""
        return self.split_by(weights, options)

    def drawn_masses(self, masses: Sequence[Masses], plan: Plan) -> Weights:
        return relative_masses(masses)

    def expected_count(self, masses: Sequence[Masses], options: SampleOptions) -> float:
        return mean_count(options.intensity or 0.0, relative_masses(masses))

    # ---- The rows ----

    def stretches(self, plan: Plan) -> np.ndarray:
        """Return one for each share."""
        stretches = np.zeros(len(plan.shares), SHARE_STRETCH)
        for name in ("chunk", "stratum", "count", "start", "step"):
            stretches[name] = plan.shares[name]
        stretches["row"] = stretches["share_row"] = plan.starts[:-1]
        stretches["share_count"] = plan.shares["count"]
        return stretches

    def drawer(self, plan: Plan, domains: Sequence[Domain]) -> "ShareDrawer":
        return ShareDrawer(self, plan.seed, plan.n, tuple(domain.free for domain in domains))

    @abstractmethod
    def numbers(self, share: Share, loaded: LoadedChunk, rows: range) -> Iterator[Batch]:
        """Yield the random numbers for some of a share's points, which are counted from 0."""

    def draw(self, share: Share, loaded: LoadedChunk, rows: range, out: np.ndarray) -> None:
        """Write those points into `out`."""
        loaded.draw(self.numbers(share, loaded, rows), out, self.quasi)

    def chosen_numbers(
        self, share: Share, loaded: LoadedChunk, chosen: np.ndarray
    ) -> Iterator[Batch]:
        """As `numbers`, for some rising `chosen` points."""
        rows = range(int(chosen[0]), int(chosen[-1]) + 1)
        return _chosen_numbers(self.numbers(share, loaded, rows), rows.start, chosen)

    def draw_chosen(
        self, share: Share, loaded: LoadedChunk, chosen: np.ndarray, out: np.ndarray
    ) -> None:
        """As `draw`, for some rising `chosen` points. Those between them are never placed."""
        loaded.draw(self.chosen_numbers(share, loaded, chosen), out, self.quasi)


@dataclass(frozen=True)
class ShareDrawer:
    """The `Drawer` of a direct allocation, for one plan."""

    allocation: Direct
    seed: int
    n: int
    #: `Domain.free` of each density.
    free: tuple[int, ...]

    def __call__(self, portion: Portion, points: np.ndarray, origins: np.ndarray | None) -> None:
        self.draw_from(portion.skip, portion, points, origins)  # Its stretch is a whole share.

    def _share(self, portion: Portion) -> Share:
        stretch = portion.stretch
        return Share(
            seed=self.seed,
            n=self.n,
            stream=int(stretch["stratum"]) << _CHUNK_BITS | int(stretch["chunk"]),
            row=int(stretch["share_row"]),
            size=int(stretch["share_count"]),
            start=float(stretch["start"]),
            step=float(stretch["step"]),
            free=self.free[portion.part],
        )

    def draw_from(
        self, begin: int, portion: Portion, points: np.ndarray, origins: np.ndarray | None
    ) -> None:
        """Draw the points of a portion's share from number `begin` on."""
        share = self._share(portion)
        rows = range(begin, begin + len(points))
        self.allocation.draw(share, portion.loaded, rows, points)
        if origins is not None:
            portion.loaded.origins(self.allocation.numbers(share, portion.loaded, rows), origins)

    def draw_chosen(
        self, chosen: np.ndarray, portion: Portion, points: np.ndarray, origins: np.ndarray | None
    ) -> None:
        """Draw the points of a portion's share that have some rising numbers."""
        share = self._share(portion)
        loaded = portion.loaded
        self.allocation.draw_chosen(share, loaded, chosen, points)
        if origins is not None:
            loaded.origins(self.allocation.chosen_numbers(share, loaded, chosen), origins)

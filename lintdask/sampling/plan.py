"""The second stage: how many points each chunk gets, and which rows they are. Plain data."""

import math
import secrets
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.rounding import rounded
from ..options.parsing import MAX_COUNT
from ..options.records import SampleOptions
from ..progress import log
from .streams import Purpose, generator, jitter, stream_key

#: The logarithm of an expected count that nobody means to ask for.
_VANISHING = math.log(1e-20)

#: A chunk that has points: its number among all the domains' chunks, and how many. For
#: quasi-random points, also where its first stratum starts, and a stratum's length, in its mass.
#: For rounded counts, `start` is its expected count.
SHARE = np.dtype([("chunk", "<i8"), ("count", "<i8"), ("start", "<f8"), ("step", "<f8")])


@dataclass(frozen=True, eq=False)
class Plan:
    """Rows are the chunks' points, chunk after chunk, cut into blocks of `block_rows`."""

    seed: int
    k: int
    dtype: str
    qmc: bool
    shuffle: bool
    block_rows: int
    shares: np.ndarray
    rounded: bool = False
    #: The proposals of which the points are a part, if they are thinned.
    thinning: "Thinning | None" = None

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each share, and then the number of rows."""
        return np.append(0, np.cumsum(self.shares["count"]))

    @property
    def n(self) -> int:
        return int(self.starts[-1])

    @property
    def proposals(self) -> "Plan":
        return self if self.thinning is None else self.thinning.proposals

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_rows)

    def rows(self, block: int) -> tuple[int, int]:
        return block * self.block_rows, min((block + 1) * self.block_rows, self.n)

    def shares_of(self, begin: int, end: int) -> range:
        """Return the shares that have points among the rows from `begin` to `end`."""
        starts = self.starts
        return range(int(starts.searchsorted(begin, "right")) - 1, int(starts.searchsorted(end)))


#: Of the proposals in a piece: how many pass, and how many of those are not left out as surplus.
PIECE = np.dtype([("passed", "<u4"), ("kept", "<u4")])


@dataclass(frozen=True, eq=False)
class Thinning:
    """Proposals, in pieces that lie within one chunk and one of their blocks."""

    proposals: Plan
    pieces: np.ndarray

    @staticmethod
    def cuts(proposals: Plan) -> np.ndarray:
        """Return the first proposal of each piece, and then their number."""
        return np.union1d(proposals.starts, np.arange(0, proposals.n, proposals.block_rows))

    def plan(self, seed: int, shuffle: bool, block_rows: int) -> Plan:
        """Return the plan of the points that are kept."""
        shares, kept = self.proposals.shares.copy(), np.cumsum(self.pieces["kept"], dtype=np.int64)
        firsts = self.cuts(self.proposals).searchsorted(self.proposals.starts)
        shares["count"] = np.diff(np.append(0, kept)[firsts])
        own: dict[str, Any] = {
            "seed": seed,
            "shuffle": shuffle,
            "block_rows": block_rows,
            "thinning": self,
        }
        return replace(self.proposals, shares=shares[shares["count"] > 0], **own)


def multinomial(rng: np.random.Generator, n: int, masses: np.ndarray) -> np.ndarray:
    """Split `n` in proportion to `masses`, by halving them again and again with binomials.

    NumPy's multinomial gives rounding leftovers to the last category even if it has no mass.
    """
    levels = [masses]
    while len(levels[-1]) > 1:
        levels[-1] = np.append(levels[-1], [0.0] * (len(levels[-1]) % 2))
        levels.append(levels[-1][0::2] + levels[-1][1::2])
    counts = np.array([n], np.int64)
    for level in reversed(levels[:-1]):
        left, right = level[0::2], level[1::2]
        counts, total = counts[: len(left)], left + right
        # The lighter side is drawn, since 1 - p would lose a small probability.
        lighter = rng.binomial(counts, np.minimum(left, right) / np.where(total > 0, total, 1.0))
        first = np.where(left <= right, lighter, counts - lighter)
        counts = np.stack([first, counts - first], axis=1).ravel()
    return counts[: len(masses)]


def _stratified(seed: int, n: int, masses: np.ndarray, shares: np.ndarray) -> None:
    """Put point i at (i + its jitter) / n along the running mass of all chunks.

    One shift for all the points would pick the same few columns in every row of an even grid.
    """
    running = np.append(0.0, np.cumsum(masses))
    marks = running / running[-1] * n
    stratum = np.floor(marks).astype(np.int64)
    before = stratum + (jitter(seed, stratum) < marks - stratum)
    shares["count"] = np.diff(before)
    shares["step"] = 1 / np.where(shares["count"] > 0, np.diff(marks), 1.0)
    shares["start"] = (before[:-1] - marks[:-1]) * shares["step"]


def poisson_mean(intensity: float, mass: float, log_unit: float) -> float:
    """Return intensity × mass × exp(log_unit), if so many points can be drawn."""
    if intensity == 0 or mass == 0:
        return 0.0
    exponent = math.log(intensity) + math.log(mass) + log_unit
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
    return math.exp(exponent) if log_unit else intensity * mass


def block_rows_for(options: SampleOptions, n: int, k: int) -> int:
    """Return the size asked for, or one up to 64 MiB that divides `n` evenly among some cores."""
    blocks = max(-(-n // (2**21 if k <= 4 else 2**20)), min(-(-n // 2**20), 8), 1)
    return max(min(options.block_rows or -(-n // blocks), n), 1)


def chosen_seed(options: SampleOptions) -> int:
    # 53 bits pass through every JSON reader unchanged.
    return secrets.randbits(53) if options.seed is None else options.seed


def make_plan(options: SampleOptions, k: int, masses: np.ndarray, log_unit: float = 0.0) -> Plan:
    """Split the points over chunks that have `masses` × exp(log_unit)."""
    seed, n, is_rounded = chosen_seed(options), options.n, options.counts == "rounded"
    if n is None:
        mean = poisson_mean(options.intensity or 0.0, math.fsum(masses), log_unit)
        n = round(mean) if is_rounded else int(generator(seed, Purpose.COUNT).poisson(mean))
    elif not masses.any():
        raise InputError(
            "there is no mass to draw from: every value is zero or missing. Check the variable "
            "and the selection; `lintdask info` shows how a grid was read."
        )
    shares = np.zeros(len(masses), SHARE)
    shares["chunk"] = np.arange(len(masses))
    if is_rounded:
        shares["start"] = expected = masses * (n / (math.fsum(masses) or 1.0))
        shares["count"] = rounded(expected, n, stream_key(seed, Purpose.ROUNDING))
    elif options.qmc:
        _stratified(seed, n, masses, shares)
    else:
        shares["count"] = multinomial(generator(seed, Purpose.SPLIT), n, masses)
    block_rows, shares = block_rows_for(options, n, k), shares[shares["count"] > 0]
    return Plan(
        seed, k, options.dtype, options.qmc, options.shuffle, block_rows, shares, is_rounded
    )

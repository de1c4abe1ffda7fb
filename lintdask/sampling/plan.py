"""The outcome of the split: how many points each chunk gets, and which rows they are."""

import secrets
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..options.records import SampleOptions

#: A *share* is the points that one chunk gets in one *stratum*: a part of the domain with a count
#: of its own. An allocation that makes no such parts has stratum 0 alone.
SHARE = np.dtype(
    [
        ("chunk", "<i8"),  # Its number among the chunks of all the densities.
        ("stratum", "<i8"),
        ("count", "<i8"),
        ("start", "<f8"),  # Two numbers whose meaning is the allocation's.
        ("step", "<f8"),
    ]
)
#: Of the proposals in a piece: how many pass, and how many of those are not left out as surplus.
PIECE = np.dtype([("passed", "<u4"), ("kept", "<u4")])

#: The most rows in a block: 64 MiB with four coordinates. With more, it has half as many rows.
_MOST_ROWS = 2**21
#: A small draw is cut into up to so many blocks, to keep the cores busy;
_FEW_BLOCKS = 8
#: one for every so many rows.
_SMALL_BLOCK = 2**20


@dataclass(frozen=True, eq=False)
class Plan:
    """How many points each chunk gets. The rows are the points of one share after another."""

    seed: int
    #: `SHARE` rows, none empty, in the order of their chunks and then of their strata.
    shares: np.ndarray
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
        """The plan of all the points that are drawn, whether they are kept or not."""
        return self if self.thinning is None else self.thinning.proposals


def piece_starts(proposals: Plan, piece_rows: int) -> np.ndarray:
    """Return the first proposal of each piece, and then the number of proposals."""
    return np.union1d(proposals.starts, np.arange(0, proposals.n, piece_rows))


@dataclass(frozen=True, eq=False)
class Thinning:
    """Proposals, cut into *pieces* at each share's start and at each multiple of `piece_rows`."""

    proposals: Plan
    piece_rows: int
    #: A `PIECE` row for each.
    pieces: np.ndarray
    #: If they come from narrowed chunks: the number of points that those were narrowed for, or 0.
    narrowed_for: int | None = None

    @property
    def passed(self) -> int:
        """How many of the proposals pass."""
        return int(self.pieces["passed"].sum())

    def plan(self, seed: int) -> Plan:
        """Return the plan of the points that are kept."""
        kept_before = np.append(0, np.cumsum(self.pieces["kept"], dtype=np.int64))
        starts = piece_starts(self.proposals, self.piece_rows)
        first_pieces = starts.searchsorted(self.proposals.starts)
        shares = self.proposals.shares.copy()
        shares["count"] = np.diff(kept_before[first_pieces])
        return Plan(seed, shares[shares["count"] > 0], self)


def _rounded_up(numerator: int, denominator: int) -> int:
    """Return a quotient, exactly also for counts that a float cannot hold."""
    return -(-numerator // denominator)


def block_rows_for(options: SampleOptions, n: int, k: int) -> int:
    """Return the rows of a block: as many as were asked for, or a number that cuts `n` evenly."""
    most_rows = _MOST_ROWS if k <= 4 else _MOST_ROWS // 2
    for_the_cores = min(_rounded_up(n, _SMALL_BLOCK), _FEW_BLOCKS)
    blocks = max(_rounded_up(n, most_rows), for_the_cores, 1)
    rows = options.block_rows or _rounded_up(n, blocks)
    return max(min(rows, n), 1)


def chosen_seed(options: SampleOptions) -> int:
    """Return the seed that was given, or a fresh one."""
    # 53 bits pass through every JSON reader unchanged.
    return secrets.randbits(53) if options.seed is None else options.seed

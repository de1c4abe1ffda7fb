"""Rows in blocks, and the order for them that `sampling/` gives to the runtime."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..domains.chunk import LoadedChunk
from ..domains.summaries import Masses
from .budget import Needs
from .versions import Release

#: Consecutive rows of a sample: their (m, k) coordinates, and then any (m,) columns.
Rows = tuple[np.ndarray, ...]

#: The fields that every *stretch* has: `count` rows from `row` on, which come from one `chunk` in
#: one way. To make them, a mask is asked about `tries` points. Its further fields are the filler's.
STRETCH = [("row", "i8"), ("count", "i8"), ("chunk", "i8"), ("tries", "i8")]


class Blocks(NamedTuple):
    """`n` rows, cut into blocks that all have `rows` of them but the last."""

    n: int
    rows: int

    @property
    def number(self) -> int:
        """How many blocks there are."""
        return -(-self.n // self.rows)

    def span(self, block: int) -> range:
        """Return the rows of one block."""
        return range(block * self.rows, min((block + 1) * self.rows, self.n))

    def sizes(self) -> list[int]:
        """Return the number of rows in each block."""
        return [len(self.span(block)) for block in range(self.number)]


def meeting(starts: np.ndarray, rows: range) -> slice:
    """Of some runs of rows that begin at `starts`, return those that have any of the `rows`."""
    first = int(starts.searchsorted(rows.start, "right")) - 1
    return slice(first, int(starts.searchsorted(rows.stop)))


class Portion(NamedTuple):
    """What a filler is asked for: consecutive rows of one stretch."""

    stretch: np.void
    #: How many of the stretch's rows come before them.
    skip: int
    #: Which of the densities the chunk belongs to.
    part: int
    loaded: LoadedChunk


#: On a worker: writes a portion into the rows that it is given. It must give the same rows however
#: a stretch is cut into portions.
Filler = Callable[[Portion, Rows], None]


class Routes(Protocol):
    """The way of the rows through a shuffle.

    In each stage a node mixes what it gets, and cuts that into packets. The nodes of stage 0 get
    the blocks in their first order.
    """

    #: The number of the last stage, whose packets make the shuffled blocks.
    last_stage: int

    def senders(self, stage: int, node: int) -> list[tuple[int, int]]:
        """Return what a node gets from the stage before: for each packet, its node and number."""

    def senders_to_block(self, block: int) -> list[tuple[int, int]]:
        """As `senders`, for the packets of the last stage that make a block, end to end."""

    def packets(self, stage: int, node: int) -> np.ndarray:
        """Return the number of rows in each of a node's packets."""

    def mixer(self, stage: int, node: int) -> Callable[[Sequence[Sequence[object]], Rows], None]:
        """Return what a worker calls to mix a node's packets into some rows."""


@dataclass(frozen=True, eq=False)
class Order:
    """All that the runtime knows of a draw: which rows come from which chunk, and how."""

    #: Of each density. Their chunks are numbered in one sequence.
    masses: Sequence[Masses]
    #: In the order of the rows, none empty, and with those of one chunk together.
    stretches: np.ndarray
    blocks: Blocks
    filler: Filler
    #: A row has `k` numbers of the first type, and one of each of the other types.
    k: int
    dtypes: Sequence[str]
    #: The memory for a row's point, and for all else.
    point_bytes: int
    needs: Needs
    #: What a worker must have, to draw the same points as the client would.
    release: Release
    #: If the rows are shuffled: how.
    routes: Routes | None = None

"""What a worker does for a thinned draw: count the proposals that pass, and later keep them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import RunError
from ...fields.base import Field
from ...kernels.rows import accept, compress
from ...runtime.cache import CACHE, CacheKey, Shelf
from ...runtime.rows import Portion, Rows
from ...runtime.sinks import MakeBlocks
from ...runtime.worker import stop_if_abandoned
from ..streams import Purpose, generator, stream_key
from .direct import SHARE_STRETCH, ShareDrawer
from .narrowing import Narrowing

#: The rows that one piece keeps. `tries` is the number of its proposals, and the fields of
#: `SHARE_STRETCH` describe the share of proposals that it is a piece of.
PIECE_STRETCH = np.dtype(
    [
        *SHARE_STRETCH.descr,
        ("first_proposal", "i8"),
        ("passed", "i8"),
        ("floor", "f8"),  # See `trials.Proposer`.
        ("ceiling", "f8"),
    ]
)


def _all_pass(stretch: np.void) -> bool:
    """Return whether the mask is at its ceiling throughout the chunk, so that none need ask it."""
    return bool(stretch["floor"] >= stretch["ceiling"])


def _some_of(rng: np.random.Generator, total: int, count: int) -> np.ndarray:
    """Choose `count` numbers below `total`. NumPy does not promise that its own choice stays."""
    if 2 * count > total:
        left_out = _some_of(rng, total, total - count)
        return np.setdiff1d(np.arange(total), left_out, assume_unique=True)
    chosen = np.empty(0, np.int64)
    while len(chosen) < count:
        chosen = np.union1d(chosen, (rng.random(count - len(chosen)) * total).astype(np.int64))
    return chosen


@dataclass(frozen=True, repr=False)
class Sieve:
    """The `Drawer` of a thinned allocation, for one plan of proposals."""

    propose: ShareDrawer
    #: For each density.
    masks: Sequence[Field]
    #: The number of coordinates.
    k: int
    #: Tells these masks from all others.
    name: str
    narrowing: Narrowing | None

    def _narrowed(self, portion: Portion) -> Portion:
        """Return a portion with the chunk that its proposals come from."""
        if self.narrowing is None or _all_pass(portion.stretch):
            return portion
        number = int(portion.stretch["chunk"])
        return portion._replace(loaded=self.narrowing.chunk(portion.part, number, portion.loaded))

    def _key(self, first: int) -> CacheKey:
        """Return where the cache has which proposals passed, of the piece from `first` on."""
        return CacheKey((self.name, self.propose), first)

    def _ask_mask(self, portion: Portion, first: int, proposed: np.ndarray) -> np.ndarray:
        """Return which of the proposals from number `first` on pass."""
        chances = self.masks[portion.part].at(proposed)
        key = stream_key(self.propose.seed, Purpose.ACCEPTANCE)
        passed = np.empty(len(proposed), bool)
        even = self.propose.allocation.quasi
        accept(chances, portion.stretch["ceiling"], key, first, even, passed)
        return passed

    def mark(self, dtype: str, portion: Portion, rows: Rows) -> None:
        """The filler of a trial: write for each proposal of one piece whether it passes."""
        (marks,) = rows
        if _all_pass(portion.stretch):
            marks[:] = True
            return
        proposed = np.empty((len(marks), self.k), dtype)
        self.propose(self._narrowed(portion), proposed, None)
        first = int(portion.stretch["share_row"]) + portion.skip
        passed = self._ask_mask(portion, first, proposed)
        marks[:, 0] = passed
        # If this process draws the piece too, it need not ask the mask again.
        CACHE.put(self._key(first), np.packbits(passed), Shelf.SCRAPS)

    def _passing(self, portion: Portion, first: int, proposed: np.ndarray) -> np.ndarray:
        """Return which proposals of a piece pass, and hold that to what its trial counted."""
        piece = portion.stretch
        if _all_pass(piece):
            passed = np.ones(len(proposed), bool)
        elif (bits := CACHE.find(self._key(first))) is not None:
            passed = np.unpackbits(bits, count=len(proposed)).view(bool)
        else:
            passed = self._ask_mask(portion, first, proposed)
        found = np.count_nonzero(passed)
        if found != piece["passed"]:
            raise RunError(
                f"keep passed {piece['passed']:,} of some points at first, and {found:,} of the "
                "same ones now. It must give the same value for a point each time, and on every "
                "worker."
            )
        return passed

    def __call__(self, portion: Portion, points: np.ndarray, origins: np.ndarray | None) -> None:
        stop_if_abandoned()
        piece = portion.stretch
        first = int(piece["first_proposal"])
        proposed = np.empty((piece["tries"], self.k), points.dtype)
        cells = None if origins is None else np.empty(len(proposed), np.int64)
        begin = first - int(piece["share_row"])
        self.propose.draw_from(begin, self._narrowed(portion), proposed, cells)

        kept = self._passing(portion, first, proposed)
        surplus = int(piece["passed"] - piece["count"])
        if surplus:
            rng = generator(self.propose.seed, Purpose.SURPLUS, first)
            kept[np.flatnonzero(kept)[_some_of(rng, int(piece["passed"]), surplus)]] = False
        if portion.skip:
            kept[np.flatnonzero(kept)[: portion.skip]] = False  # An earlier block has these.

        compress(proposed.reshape(-1), kept, points.reshape(-1))
        if origins is not None and cells is not None:
            compress(cells, kept, origins)


class Counted(NamedTuple):
    """How many proposals pass in each of some consecutive pieces."""

    first_proposal: int
    passed: list[int]


def count_passed(
    share_starts: np.ndarray, piece_rows: int, blocks: range, make: MakeBlocks
) -> Counted:
    """The sink of a trial, whose blocks hold `piece_rows` marks each."""
    passed: list[int] = []
    with closing(make(0)) as coming:
        for block, (marks,) in zip(blocks, coming):
            first = block * piece_rows
            begin = share_starts.searchsorted(first, "right")
            end = share_starts.searchsorted(first + len(marks))
            pieces = np.split(marks, share_starts[begin:end] - first)
            passed += map(np.count_nonzero, pieces)
    return Counted(blocks.start * piece_rows, passed)

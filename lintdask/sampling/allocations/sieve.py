"""What a worker does for a thinned draw: count the proposals that pass, and later keep them."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...errors import RunError
from ...fields.base import Field
from ...kernels.rows import accept
from ...runtime.cache import CACHE, CacheKey, Shelf
from ...runtime.rows import Portion, Rows
from ...runtime.sinks import MakeBlocks
from ...runtime.worker import stop_if_abandoned
from ..streams import Purpose, generator, stream_key
from .direct import SHARE_STRETCH, ShareDrawer
from .narrowing import STRATA, Narrowing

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


def all_pass(stretches: np.ndarray | np.void) -> np.ndarray:
    """Return in which pieces the mask is at its ceiling throughout, so that none need ask it."""
    return np.greater_equal(stretches["floor"], stretches["ceiling"])


def _some_of(rng: np.random.Generator, total: int, count: int) -> np.ndarray:
    """Choose `count` rising numbers below `total`. NumPy's own choice may change with it."""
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
        if self.narrowing is None:
            return portion
        piece = portion.stretch
        strata = self.narrowing.strata(portion.part, int(piece["chunk"]), portion.loaded)
        loaded = strata[int(piece["stratum"]) % STRATA]
        if loaded is None:
            raise RunError(
                "keep divides a chunk otherwise than it did at first. It must be the same on every "
                "worker, as must the versions of shapely and pyproj."
            )
        return portion._replace(loaded=loaded)

    def _key(self, first: int) -> CacheKey:
        """Return where the cache has which proposals passed, of the piece from `first` on."""
        narrowing = None if self.narrowing is None else self.narrowing.name
        return CacheKey((self.name, narrowing, self.propose), first)

    def _test(self, portion: Portion, dtype: DTypeLike) -> tuple[np.ndarray, np.ndarray]:
        """Return all the proposals of a piece, and which of them pass."""
        piece = portion.stretch
        first = int(piece["first_proposal"])
        proposed = np.empty((piece["tries"], self.k), dtype)
        self.propose.draw_from(first - int(piece["share_row"]), portion, proposed, None)
        chances = self.masks[portion.part].at(proposed)
        key = stream_key(self.propose.seed, Purpose.ACCEPTANCE)
        passed = np.empty(len(proposed), bool)
        accept(chances, piece["ceiling"], key, first, self.propose.allocation.quasi, passed)
        # If this process comes to the piece again, it need not ask the mask again.
        CACHE.put(self._key(first), np.packbits(passed), Shelf.SCRAPS)
        return proposed, passed

    def count(self, dtype: str, portion: Portion, rows: Rows) -> None:
        """The filler of a trial: write in the first row of a piece how many proposals pass."""
        (counts,) = rows
        counts[:] = 0
        if not portion.skip:
            stop_if_abandoned()
            _, passed = self._test(self._narrowed(portion), dtype)
            counts[0] = np.count_nonzero(passed)

    def _known_to_pass(self, piece: np.void) -> np.ndarray | None:
        """Return which proposals of a piece pass, if that is known without a test."""
        if all_pass(piece):
            return np.ones(piece["tries"], bool)
        bits = CACHE.find(self._key(int(piece["first_proposal"])))
        return None if bits is None else np.unpackbits(bits, count=piece["tries"]).view(bool)

    def _kept(self, piece: np.void, passed: np.ndarray) -> np.ndarray:
        """Return the numbers in a piece of the proposals that pass, and are no surplus."""
        rows = np.flatnonzero(passed)
        if len(rows) != piece["passed"]:
            raise RunError(
                f"keep passed {piece['passed']:,} of some points at first, and {len(rows):,} of "
                "the same ones now. It must give the same value for a point each time, and on "
                "every worker."
            )
        surplus = len(rows) - int(piece["count"])
        if not surplus:
            return rows
        rng = generator(self.propose.seed, Purpose.SURPLUS, int(piece["first_proposal"]))
        passed[rows[_some_of(rng, len(rows), surplus)]] = False
        return np.flatnonzero(passed)

    def __call__(self, portion: Portion, points: np.ndarray, origins: np.ndarray | None) -> None:
        stop_if_abandoned()
        portion = self._narrowed(portion)
        piece = portion.stretch
        proposed = None
        passed = self._known_to_pass(piece)
        if passed is None:
            proposed, passed = self._test(portion, points.dtype)
        kept = self._kept(piece, passed)[portion.skip :][: len(points)]

        if proposed is not None and origins is None:
            proposed.take(kept, axis=0, out=points, mode="clip")
        else:
            kept += piece["first_proposal"] - piece["share_row"]
            self.propose.draw_chosen(kept, portion, points, origins)


class Counted(NamedTuple):
    """The rows of some consecutive blocks of a trial; see `Sieve.count`."""

    first_block: int
    rows: np.ndarray


def counts_of_blocks(blocks: range, make: MakeBlocks) -> Counted:
    """The sink of a trial."""
    with closing(make(0)) as coming:
        return Counted(blocks.start, np.concatenate([counts[:, 0].copy() for (counts,) in coming]))

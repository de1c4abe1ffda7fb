"""Independent points: one multinomial draw splits them over the chunks."""

from collections.abc import Iterator

import numpy as np

from ...domains.chunk import Batch, LoadedChunk
from .. import streams
from ..streams import Purpose, generator
from .direct import Direct, Share, empty_shares


def multinomial(rng: np.random.Generator, n: int, masses: np.ndarray) -> np.ndarray:
    """Split `n` in proportion to `masses`, by halving them again and again with binomials.

    NumPy's multinomial gives rounding leftovers to the last category even if it has no mass.
    """
    # Going up, each level has the sums of the pairs in the one below.
    levels = []
    sums = masses
    while len(sums) > 1:
        if len(sums) % 2:
            sums = np.append(sums, 0.0)
        levels.append(sums)
        sums = sums[0::2] + sums[1::2]

    # Going down, the count of each pair is split between its two.
    counts = np.array([n], np.int64)
    for level in reversed(levels):
        left = level[0::2]
        right = level[1::2]
        counts = counts[: len(left)]  # Without that of a zero that was appended.
        total = left + right
        # The lighter side is drawn, since 1 - p would lose a small probability.
        lighter = rng.binomial(counts, np.minimum(left, right) / np.where(total > 0, total, 1.0))
        to_left = np.where(left <= right, lighter, counts - lighter)
        counts = np.stack([to_left, counts - to_left], axis=1).ravel()
    return counts[: len(masses)]


def independent_numbers(share: Share, rows: range) -> Iterator[Batch]:
    """Yield plain random numbers for some of a share's points."""
    return streams.plain(share.seed, share.free, share.stream, share.size, rows)


class Random(Direct):
    """Every point is drawn independently of the others."""

    def shares(self, seed: int, n: int, masses: np.ndarray) -> np.ndarray:
        shares = empty_shares(len(masses))
        shares["count"] = multinomial(generator(seed, Purpose.SPLIT), n, masses)
        return shares

    def numbers(self, share: Share, loaded: LoadedChunk, rows: range) -> Iterator[Batch]:
        return independent_numbers(share, rows)

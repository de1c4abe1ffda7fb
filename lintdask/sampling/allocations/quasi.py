"""Quasi-random points: the chunks' running mass is cut into n intervals, with a point in each."""

from collections.abc import Iterator

import numpy as np

from ...domains.chunk import Batch, LoadedChunk
from ..sobol import Intervals, jitter, quasi_batches
from .direct import Direct, Share, empty_shares


def even_numbers(share: Share, loaded: LoadedChunk, rows: range) -> Iterator[Batch]:
    """Yield quasi-random numbers for some of a share's points; see `QuasiRandom`."""
    intervals = Intervals(share.row, share.start, share.step)
    running = loaded.running_masses()
    return quasi_batches(share.seed, share.free, share.stream, share.n, intervals, running, rows)


class QuasiRandom(Direct):
    """A share's `start` is where its first interval begins, and its `step` an interval's length.

    Both are fractions of its chunk's mass.
    """

    quasi = True

    def shares(self, seed: int, n: int, masses: np.ndarray) -> np.ndarray:
        """Put point i at i plus its own jitter, along a running mass that ends at n.

        One shift for all the points would pick the same few columns in every row of an even grid.
        """
        running = np.append(0.0, np.cumsum(masses))
        seams = running / running[-1] * n
        # Before a seam lie the points of all earlier intervals, and perhaps that of its own.
        interval = np.floor(seams).astype(np.int64)
        own_is_before = jitter(seed, interval) < seams - interval
        before = np.where(own_is_before, interval + 1, interval)

        shares = empty_shares(len(masses))
        shares["count"] = np.diff(before)
        shares["step"] = 1 / np.where(shares["count"] > 0, np.diff(seams), 1.0)
        shares["start"] = (before[:-1] - seams[:-1]) * shares["step"]
        return shares

    def numbers(self, share: Share, loaded: LoadedChunk, rows: range) -> Iterator[Batch]:
        return even_numbers(share, loaded, rows)

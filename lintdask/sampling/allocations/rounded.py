"""Rounded counts: each chunk, and each cell in it, gets its expected count rounded up or down."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...domains.base import Domain
from ...domains.chunk import Batch, LoadedChunk, Rounding
from ...errors import InputError
from ...fields.masks import Keep
from ...kernels.rounding import rounded
from ...options.records import SampleOptions
from ..masses import Weights
from ..plan import Plan, chosen_seed
from ..streams import Purpose, generator, stream_key
from .direct import Direct, Share, empty_shares, mean_count
from .quasi import even_numbers
from .random import independent_numbers


def _shares(seed: int, total: int, mean: float, masses: np.ndarray) -> np.ndarray:
    """Round out a `total`, which is `mean` or that rounded, over chunks with some masses."""
    expected = masses * (mean / (math.fsum(masses) or 1.0))
    shares = empty_shares(len(masses))
    shares["start"] = expected
    shares["count"] = rounded(expected, total, stream_key(seed, Purpose.ROUNDING))
    return shares


@dataclass(frozen=True)
class Rounded(Direct):
    """A share's `start` is its expected count."""

    #: Here it concerns only the points' places within their cells.
    quasi: bool = False
    keeps_cells_whole = True

    def require_suited(self, domain: Domain) -> None:
        domain.require_rounding()

    def masks_that_matter(self, keep: Sequence[Keep], options: SampleOptions) -> Sequence[Keep]:
        if all(isinstance(each, str) for each in keep):
            return ()  # With constant interpolation, every point is "valid".
        if options.n is not None:
            raise InputError(
                'counts="rounded" cannot be combined with both keep and n: making up n would undo '
                "the rounding. Give an intensity (--intensity) in place of n, or as keep a mask "
                "with constant interpolation on the grid's own cells."
            )
        return keep

    def ceilings(self, most: np.ndarray) -> np.ndarray:
        """A cell's proposals must be its rounded count, so a chunk has all of them or none."""
        return np.where(most > 0, 1.0, 0.0)

    def count_for(self, seed: int, mean: float) -> int:
        return round(mean)

    def shares(self, seed: int, n: int, masses: np.ndarray) -> np.ndarray:
        return _shares(seed, n, n, masses)

    def propose(self, weights: Weights, options: SampleOptions) -> Plan:
        """Round the total at random too. The nearest number would scale every cell's count."""
        seed = chosen_seed(options)
        mean = mean_count(options.intensity or 0.0, weights)
        goes_up = generator(seed, Purpose.COUNT).random() < mean % 1
        total = math.ceil(mean) if goes_up else math.floor(mean)
        shares = _shares(seed, total, mean, weights.relative)
        return Plan(seed, shares[shares["count"] > 0])

    def numbers(self, share: Share, loaded: LoadedChunk, rows: range) -> Iterator[Batch]:
        if not self.quasi:
            return independent_numbers(share, rows)
        # The chunk has a count of its own, so its intervals cut its own mass evenly.
        return even_numbers(share._replace(start=0.0, step=1 / share.size), loaded, rows)

    def draw(self, share: Share, loaded: LoadedChunk, rows: range, out: np.ndarray) -> None:
        of_tiles = stream_key(share.seed, Purpose.ROUNDING, share.stream, 1)
        of_cells = stream_key(share.seed, Purpose.ROUNDING, share.stream, 2)
        rounding = Rounding(share.start, share.size, (of_tiles, of_cells))
        loaded.draw_rounded(rounding, rows.start, self.numbers(share, loaded, rows), out)

    def draw_chosen(
        self, share: Share, loaded: LoadedChunk, chosen: np.ndarray, out: np.ndarray
    ) -> None:
        """A point's cell goes by its row here, so all the rows between are drawn too."""
        rows = range(int(chosen[0]), int(chosen[-1]) + 1)
        points = np.empty((len(rows), out.shape[1]), out.dtype)
        self.draw(share, loaded, rows, points)
        points.take(chosen - rows.start, axis=0, out=out, mode="clip")

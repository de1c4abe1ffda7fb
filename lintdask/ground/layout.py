"""How an array is cut into the chunks that are sampled. Integers only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

#: Values in a chunk that lintdask sizes itself: 8 MiB of float32, some milliseconds of work.
TARGET_VALUES = 2**21
#: Each value along an axis costs a row in the chunk's cell tables, so such chunks are not long.
TARGET_LENGTH = 2**16
#: Every stored chunk costs a request, however small it is, so only this many are joined.
MAX_JOINED = 64

Region = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """For each stored axis, the stored indices at which chunks begin, and the last one's end."""

    cuts: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def lengths(self) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(np.diff(cuts).tolist()) for cuts in self.cuts)

    @property
    def largest(self) -> tuple[int, ...]:
        return tuple(int(np.diff(cuts).max()) for cuts in self.cuts)

    @property
    def whole(self) -> Region:
        return tuple(slice(int(cuts[0]), int(cuts[-1])) for cuts in self.cuts)

    def index(self, chunk: int) -> tuple[int, ...]:
        """Return the place in the table of chunks of the one numbered `chunk` in C order."""
        index = []
        for cuts in reversed(self.cuts):
            chunk, i = divmod(chunk, len(cuts) - 1)
            index.append(i)
        return tuple(reversed(index))

    def region(self, chunk: int) -> Region:
        return tuple(
            slice(int(cuts[i]), int(cuts[i + 1])) for cuts, i in zip(self.cuts, self.index(chunk))
        )

    def covering(self, region: Region) -> Region:
        """Return the ranges, in the table of chunks, of the chunks that meet `region`."""
        return tuple(
            slice(
                int(cuts.searchsorted(span.start, "right")) - 1, int(cuts.searchsorted(span.stop))
            )
            for cuts, span in zip(self.cuts, region)
        )


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def whole(shape: Sequence[int]) -> Region:
    return tuple(slice(0, size) for size in shape)


def regular(region: Region, chunks: Sequence[int]) -> Layout:
    """Cut `region` into chunks of one shape, from its own start."""
    return Layout(
        tuple(
            np.append(np.arange(span.start, span.stop, size), span.stop)
            for span, size in zip(region, chunks)
        )
    )


def from_lengths(lengths: Sequence[Sequence[int]]) -> Layout:
    return Layout(tuple(np.unique(np.cumsum([0, *sizes])) for sizes in lengths))


def slabs(region: Region) -> Layout:
    """Cut an array without chunks of its own into pieces that are contiguous in C order."""
    room, chunks = TARGET_VALUES, []
    for size in reversed(region_shape(region)):
        pieces = -(-size // max(min(room, TARGET_LENGTH), 1))
        chunks.append(-(-size // pieces))
        room //= chunks[-1]
    return regular(region, chunks[::-1])


def grouped(region: Region, stored: Layout, ungrouped: Sequence[int] = ()) -> Layout:
    """Cut `region` along stored chunks, joining small ones except along the `ungrouped` axes."""
    covered = stored.covering(region)
    counts, sizes = region_shape(covered), list(stored.largest)
    factors = [1] * len(region)
    while 2 * math.prod(sizes) <= TARGET_VALUES and 2 * math.prod(factors) <= MAX_JOINED:
        growing = [
            d
            for d in reversed(range(len(region)))
            if factors[d] < counts[d] and d not in ungrouped and 2 * sizes[d] <= TARGET_LENGTH
        ]
        if not growing:
            break
        d = min(growing, key=sizes.__getitem__)
        factor = min(2 * factors[d], counts[d])
        sizes[d], factors[d] = sizes[d] // factors[d] * factor, factor
    return Layout(
        tuple(
            np.concatenate([[span.start], cuts[own][factor::factor], [span.stop]])
            for span, cuts, own, factor in zip(region, stored.cuts, covered, factors)
        )
    )

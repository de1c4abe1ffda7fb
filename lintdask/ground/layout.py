"""How an array is cut into the chunks that are sampled. Integers only."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError

#: Values in a chunk that lintdask sizes itself: 8 MiB of float32, some milliseconds of work.
TARGET_VALUES = 2**21
#: The most values along one axis of such a chunk. Each costs a row in the chunk's arrays of cells.
TARGET_LENGTH = 2**16
#: Every stored chunk costs a request, however small it is, so only this many are joined.
MAX_JOINED = 64
#: The client keeps some numbers for each chunk, so there can be at most so many.
MAX_CHUNKS = 10**8

#: A range of indices on each axis. Every slice has a start and a stop, and no step.
Region = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    """Where an array is cut into chunks, which are numbered in C order."""

    #: For each stored axis, the stored indices at which chunks begin, and the last one's end.
    cuts: tuple[np.ndarray, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chunks along each axis."""
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @property
    def count(self) -> int:
        """The number of chunks in all."""
        return math.prod(self.shape)

    @property
    def lengths(self) -> tuple[tuple[int, ...], ...]:
        """The chunks' lengths along each axis, in the form of a Dask array's `chunks`."""
        return tuple(tuple(np.diff(cuts).tolist()) for cuts in self.cuts)

    @property
    def largest(self) -> tuple[int, ...]:
        """The greatest length of a chunk along each axis."""
        return tuple(int(np.diff(cuts).max()) for cuts in self.cuts)

    @property
    def whole(self) -> Region:
        """The region that all the chunks cover together."""
        return tuple(slice(int(cuts[0]), int(cuts[-1])) for cuts in self.cuts)

    def index(self, chunk: int) -> tuple[int, ...]:
        """Return a chunk's position among the chunks along each axis."""
        index = []
        for cuts in reversed(self.cuts):
            chunk, i = divmod(chunk, len(cuts) - 1)
            index.append(i)
        return tuple(reversed(index))

    def region(self, chunk: int) -> Region:
        """Return the stored indices that a chunk covers."""
        return tuple(
            slice(int(cuts[i]), int(cuts[i + 1])) for cuts, i in zip(self.cuts, self.index(chunk))
        )

    def covering(self, region: Region) -> Region:
        """Return, for each axis, the range of positions of the chunks that meet `region`."""
        ranges = []
        for cuts, span in zip(self.cuts, region):
            first = int(cuts.searchsorted(span.start, "right")) - 1
            end = int(cuts.searchsorted(span.stop))
            ranges.append(slice(first, end))
        return tuple(ranges)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def whole(shape: Sequence[int]) -> Region:
    """Return the region that covers all of an array."""
    return tuple(slice(0, size) for size in shape)


def require_few_enough(count: int, what: str) -> None:
    """Refuse more chunks than can be kept track of. `what` has them."""
    if count > MAX_CHUNKS:
        raise InputError(
            f"{what} has {count:,} chunks, but lintdask takes at most {MAX_CHUNKS:,}. Pass larger "
            "chunks (--chunks), select a part with isel or sel, or store it in larger chunks."
        )


def regular(region: Region, chunks: Sequence[int]) -> Layout:
    """Cut `region` into chunks of one shape, from its own start. The last may be shorter."""
    cuts = []
    for span, length in zip(region, chunks):
        size = span.stop - span.start
        require_few_enough(_divide_up(size, length), f"an axis of {size:,} values")
        starts = np.arange(span.start, span.stop, length)
        cuts.append(np.append(starts, span.stop))
    return Layout(tuple(cuts))


def from_lengths(lengths: Sequence[Sequence[int]]) -> Layout:
    """Return the layout whose chunks have these lengths along each axis."""
    # `unique` drops chunks of length zero, which a Dask array may have.
    return Layout(tuple(np.unique(np.cumsum([0, *sizes])) for sizes in lengths))


def _divide_up(dividend: int, divisor: int) -> int:
    """Return the quotient, rounded up."""
    return -(-dividend // divisor)


def slabs(region: Region) -> Layout:
    """Cut an array without chunks of its own into pieces that are contiguous in C order."""
    room = TARGET_VALUES
    lengths = []
    # In C order the last axis is the contiguous one, so it has the first claim on the room.
    for size in reversed(region_shape(region)):
        longest = max(min(room, TARGET_LENGTH), 1)
        pieces = _divide_up(size, longest)
        length = _divide_up(size, pieces)  # The shortest that needs no more pieces.
        lengths.append(length)
        room //= length
    return regular(region, lengths[::-1])


def _joining_factors(
    stored_shape: Sequence[int], counts: Sequence[int], ungrouped: Sequence[int]
) -> list[int]:
    """Return how many stored chunks to join along each axis, out of the `counts` that it has.

    The shortest side of the joined chunk is doubled for as long as the limits allow.
    """
    sides = list(stored_shape)
    factors = [1] * len(counts)
    while 2 * math.prod(sides) <= TARGET_VALUES and 2 * math.prod(factors) <= MAX_JOINED:
        # Reversed, so that `min` takes the last axis among equally short ones.
        can_grow = [
            d
            for d in reversed(range(len(counts)))
            if factors[d] < counts[d] and d not in ungrouped and 2 * sides[d] <= TARGET_LENGTH
        ]
        if not can_grow:
            break
        shortest = min(can_grow, key=lambda d: sides[d])
        factors[shortest] = min(2 * factors[shortest], counts[shortest])
        sides[shortest] = stored_shape[shortest] * factors[shortest]
    return factors


def grouped(region: Region, stored: Layout, ungrouped: Sequence[int] = ()) -> Layout:
    """Cut `region` along stored chunks, joining small ones except along the `ungrouped` axes."""
    covered = stored.covering(region)
    factors = _joining_factors(stored.largest, region_shape(covered), ungrouped)
    cuts = []
    for span, stored_cuts, positions, factor in zip(region, stored.cuts, covered, factors):
        starts = stored_cuts[positions]
        # The region may begin and end inside a stored chunk, so the outer cuts are its own ends.
        cuts.append(np.concatenate([[span.start], starts[factor::factor], [span.stop]]))
    return Layout(tuple(cuts))

"""The numbers behind quasi-random points. As in `streams`, any range of them can be made alone."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..domains.chunk import Batch
from ..kernels.scratch import aligned
from ..kernels.uniforms import LANES, fill_at, fill_intervals, fill_sobol
from .streams import Purpose, generator, segment_length, stream_key

#: Rows that share one scrambling of the Sobol sequence.
SOBOL_RUN = 2**20
#: The first 2^10 points of a run are kept, and all later ones are made from them.
_OPENING_BITS = 10


class Intervals(NamedTuple):
    """The intervals of a chunk's running mass that have one point each."""

    #: The row of the first one's point.
    row: int
    #: Where it begins, and the length of each, as fractions of the chunk's mass.
    start: float
    step: float


class _Scrambled(NamedTuple):
    """What `fill_sobol` needs to give the points of a sequence that SciPy scrambled."""

    origin: np.ndarray
    directions: np.ndarray
    opening: np.ndarray


def jitter(seed: int, rows: np.ndarray) -> np.ndarray:
    """Return how far into its interval the point of each row lies, from 0 to 1."""
    out = np.empty(len(rows))
    fill_at(stream_key(seed, Purpose.SPLIT), rows, out)
    return out


@functools.lru_cache(maxsize=256)
def _scrambled(seed: int, run: int, free: int, bits: int) -> _Scrambled:
    """Return the sequence of one run, which has up to 2^bits points."""
    from scipy.stats import qmc

    engine = qmc.Sobol(free, bits=32, rng=generator(seed, Purpose.SOBOL, run))

    def take(count: int) -> np.ndarray:
        return (engine.random(count).T * 2.0**32).astype(np.uint32)

    opening = take(2**_OPENING_BITS)
    # In Gray-code order, point 2^j differs from the one before it by direction number j.
    pairs = [opening[:, 2**j - 1 : 2**j + 1] for j in range(_OPENING_BITS)]
    pairs.append(np.hstack([opening[:, -1:], take(1)]))
    for j in range(_OPENING_BITS + 1, bits):
        engine.fast_forward(2**j - 1 - engine.num_generated)
        pairs.append(take(2))
    directions = np.stack([pair[:, 0] ^ pair[:, 1] for pair in pairs], axis=1)
    from_origin = np.ascontiguousarray(opening ^ opening[:, :1])
    return _Scrambled(opening[:, 0].copy(), directions, from_origin)


def quasi_batches(
    seed: int,
    free: int,
    stream: int,
    n: int,
    intervals: Intervals,
    running: np.ndarray,
    rows: range,
) -> Iterator[Batch]:
    """Yield the numbers for some `rows` of one share of `n` points.

    Each tile of the chunk's `running` mass has a digital shift of its own. Otherwise the Sobol
    sequence, which has a period in each digit, would beat against the rows of a grid.
    """
    random_words = generator(seed, Purpose.SHIFTS, stream).bit_generator.random_raw
    shifts = random_words((free, len(running) - 1)).astype(np.uint32)
    key = stream_key(seed, Purpose.SPLIT)
    bits = (min(n, SOBOL_RUN) - 1).bit_length()
    length = segment_length(free)
    u = aligned(1 + free, min(length, len(rows)) + LANES)

    begin = rows.start
    while begin < rows.stop:
        row = intervals.row + begin
        run, index = divmod(row, SOBOL_RUN)
        count = min(length, rows.stop - begin, SOBOL_RUN - index)
        fill_intervals(key, row, begin, intervals.start, intervals.step, u[0, :count])
        fill_sobol(*_scrambled(seed, run, free, bits), index, running, shifts, count, u)
        yield Batch(u, 0, count)
        begin += count

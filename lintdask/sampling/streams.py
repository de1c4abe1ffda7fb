"""The random numbers behind every point.

Each stream comes from the seed and a fixed-length key that names a piece of work. Any range of a
share's points can be made without those before it, so the points do not depend on how rows are
grouped into blocks or tasks.
"""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..domains.chunk import Batch
from ..kernels.scratch import aligned
from ..kernels.uniforms import LANES, fill_segment

#: A share's points are sorted in *sweeps* of this many, each an independent pass through the chunk.
SWEEP = 2**24
#: The state of the generator has four words for each lane.
_STATE_WORDS = 4 * LANES


class Purpose(enum.IntEnum):
    """What a stream is for. The numbers decide the bytes of every draw, so they never change."""

    COUNT = 0  # The Poisson count of an intensity.
    SPLIT = 1  # The multinomial; or each quasi-random point's place in its interval.
    BOUNDARIES = 2  # Where the segments of a sweep end.
    LANES = 3  # The uniforms of those segments.
    SOBOL = 4  # The scrambling of a run of Sobol points.
    ROUTES = 5  # How many rows take each way through a shuffle.
    ORDER = 6  # The mixing in one node of a shuffle.
    SHIFTS = 7  # The digital shifts of Sobol points.
    ROUNDING = 8
    PROPOSALS = 9  # The seed of each trial of a thinned draw.
    ACCEPTANCE = 10  # Whether a proposal passes.
    SURPLUS = 11  # Which of those are left out.
    ROUNDS = 12  # The seed of each round of an endless stream.


def seed_sequence(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.SeedSequence:
    """Key a stream. SeedSequence ignores trailing zeros, so the key always has the same length."""
    key = seed.to_bytes(16, "little") + b"".join(v.to_bytes(8, "little") for v in (purpose, a, b))
    return np.random.SeedSequence(np.frombuffer(key, "<u4").astype(np.uint32))


def generator(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.Generator:
    """Return NumPy's generator for a stream."""
    return np.random.Generator(np.random.PCG64(seed_sequence(seed, purpose, a, b)))


def stream_key(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> Any:
    """Return the uint64 that names a SplitMix64 stream."""
    return seed_sequence(seed, purpose, a, b).generate_state(1, np.uint64)[0]


def segment_length(free: int) -> int:
    """Return how many points' numbers are made together: half a MiB, to stay in the L2 cache."""
    return 2**16 >> free.bit_length()


def _spans(rows: range, length: int) -> Iterator[tuple[int, range]]:
    """Cut rows at the multiples of `length`. Yield each span's number, and its rows within it."""
    for number in range(rows.start // length, -(-rows.stop // length)):
        first = number * length
        yield number, range(max(rows.start - first, 0), min(rows.stop - first, length))


def _boundaries(seed: int, stream: int, sweep: int, size: int, length: int) -> np.ndarray:
    """Return 0, every `length`-th of `size` sorted uniforms, and 1.

    Sorted uniforms are normalised sums of exponential spacings, and many spacings sum to a gamma.
    """
    if size <= length:
        return np.array([0.0, 1.0])
    rng = generator(seed, Purpose.BOUNDARIES, stream, sweep)
    whole = (size - 1) // length
    sums = np.zeros(whole + 2)
    sums[1:-1] = rng.standard_gamma(length, whole)
    sums[-1] = rng.standard_gamma(size + 1 - whole * length)  # With the gap after the last.
    running = sums.cumsum()
    return running / running[-1]


def plain(seed: int, free: int, stream: int, count: int, rows: range) -> Iterator[Batch]:
    """Yield independent numbers for some `rows` of the `count` points of a share.

    A point has one number that picks its cell, and `free` that place it there.
    """
    length = segment_length(free)
    state = aligned(_STATE_WORDS, dtype=np.uint64)
    u = np.empty((0, 0))
    for sweep, in_sweep in _spans(rows, SWEEP):
        size = min(SWEEP, count - sweep * SWEEP)
        boundaries = _boundaries(seed, stream, sweep, size, length)
        # Each segment starts from a state of its own, so those before the rows can be skipped.
        states = np.random.PCG64(seed_sequence(seed, Purpose.LANES, stream, sweep))
        states.advance(in_sweep.start // length * _STATE_WORDS)
        for segment, wanted in _spans(in_sweep, length):
            points = min(length, size - segment * length)
            # Every segment but the last ends with a point at its upper boundary.
            closed = segment * length + points < size
            # Whole lanes, and one more column for the gap after the last point.
            columns = (points // LANES + 1) * LANES
            if u.shape[1] != columns:
                u = aligned(1 + free, columns)
            state[:] = states.random_raw(_STATE_WORDS)
            fill_segment(state, u, points, boundaries[segment], boundaries[segment + 1], closed)
            yield Batch(u, wanted.start, len(wanted))

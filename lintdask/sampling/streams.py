"""The random numbers behind every point.

Each stream comes from the seed and a fixed-length key that names a piece of work. Any range of a
chunk's points can be made without those before it, so the points do not depend on how rows are
grouped into blocks or tasks.
"""

import enum
import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..domains.base import Batch
from ..kernels.scratch import aligned
from ..kernels.uniforms import LANES, fill_intervals, fill_segment, fill_sobol

#: A chunk's points are sorted in runs of this many, each an independent pass through the chunk.
SWEEP = 2**24
#: Rows that share one scrambling of the Sobol sequence.
SOBOL_RUN = 2**20
_OPENING_BITS = 10


class Purpose(enum.IntEnum):
    COUNT, SPLIT, BOUNDARIES, LANES, SOBOL, ROUTES, ORDER, SHIFTS = range(8)
    ROUNDING, PROPOSALS, ACCEPTANCE, SURPLUS, ROUNDS = range(8, 13)


def seed_sequence(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.SeedSequence:
    """Key a stream. SeedSequence ignores trailing zeros, so the key always has the same length."""
    key = seed.to_bytes(16, "little") + b"".join(v.to_bytes(8, "little") for v in (purpose, a, b))
    return np.random.SeedSequence(np.frombuffer(key, "<u4").astype(np.uint32))


def generator(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed_sequence(seed, purpose, a, b)))


def stream_key(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> Any:
    """Return the uint64 that names a SplitMix64 stream."""
    return seed_sequence(seed, purpose, a, b).generate_state(1, np.uint64)[0]


def _segment(k: int) -> int:
    """Return how many points' numbers are made together: half a MiB, to stay in the L2 cache."""
    return 2**16 >> k.bit_length()


def _boundaries(seed: int, chunk: int, sweep: int, size: int, length: int) -> np.ndarray:
    """Return 0, every `length`-th of `size` sorted uniforms, and 1.

    Sorted uniforms are normalised sums of exponential spacings, and many spacings sum to a gamma.
    """
    if size <= length:
        return np.array([0.0, 1.0])
    spacings = np.diff(np.append(np.arange(0, size, length), size + 1))
    running = np.cumsum(generator(seed, Purpose.BOUNDARIES, chunk, sweep).standard_gamma(spacings))
    return np.append(0.0, running / running[-1])


def plain(seed: int, k: int, chunk: int, count: int, begin: int, end: int) -> Iterator[Batch]:
    """Yield the numbers for the points from `begin` to `end` of the `count` in a chunk."""
    u, length = np.empty((0, 0)), _segment(k)
    state = aligned(4 * LANES, dtype=np.uint64)
    for sweep in range(begin // SWEEP, -(-end // SWEEP)):
        size = min(SWEEP, count - sweep * SWEEP)
        low, high = max(begin - sweep * SWEEP, 0), min(end - sweep * SWEEP, size)
        boundaries = _boundaries(seed, chunk, sweep, size, length)
        lanes = np.random.PCG64(seed_sequence(seed, Purpose.LANES, chunk, sweep))
        lanes.advance(low // length * 4 * LANES)
        for segment in range(low // length, -(-high // length)):
            first = segment * length
            points = min(length, size - first)
            if u.shape[1] != (columns := (points // LANES + 1) * LANES):
                u = aligned(1 + k, columns)
            a, b = boundaries[segment], boundaries[segment + 1]
            state[:] = lanes.random_raw(4 * LANES)
            fill_segment(state, u, points, a, b, first + points < size)
            skip = max(low - first, 0)
            yield u, skip, min(high - first, points) - skip


def sobol(rng: np.random.Generator, k: int, begin: int, end: int) -> np.ndarray:
    """Return the points from `begin` to `end` of a newly scrambled Sobol sequence, as (k, m)."""
    from scipy.stats import qmc

    engine = qmc.Sobol(k, bits=32, rng=rng)
    with warnings.catch_warnings():
        # The count need not be a power of two: each point is uniform on its own.
        warnings.filterwarnings("ignore", "The balance properties")
        # SciPy's fast_forward cannot start at 0, nor `random` return just the first point.
        points = engine.fast_forward(begin).random(end - begin) if begin else engine.random(end)
    return points.T


def jitter(seed: int, rows: np.ndarray) -> np.ndarray:
    """Return a uniform in [0, 1) for each row number: SplitMix64, which can start anywhere."""
    word = rows.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + stream_key(seed, Purpose.SPLIT)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word ^= word >> np.uint64(shift)
        word *= np.uint64(factor)
    return ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@functools.lru_cache(maxsize=256)
def _sobol_run(seed: int, run: int, k: int, bits: int) -> tuple[np.ndarray, ...]:
    """Return what `fill_sobol` needs for 2^bits points of a sequence that SciPy scrambled."""
    from scipy.stats import qmc

    engine = qmc.Sobol(k, bits=32, rng=generator(seed, Purpose.SOBOL, run))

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
    return opening[:, 0].copy(), directions, np.ascontiguousarray(opening ^ opening[:, :1])


def quasi(
    seed: int,
    k: int,
    n: int,
    chunk: int,
    first: int,
    strata: tuple[float, float],
    running: np.ndarray,
    begin: int,
    end: int,
) -> Iterator[Batch]:
    """Yield the numbers for the points from `begin` to `end` of one chunk's share of `n`.

    The share's `first` row is given, and the start and the step of its `strata`.
    Each tile of the chunk's `running` mass has a digital shift of its own. Otherwise the Sobol
    sequence, which has a period in each digit, would beat against the rows of a grid.
    """
    raw = generator(seed, Purpose.SHIFTS, chunk).bit_generator.random_raw
    shifts, key = raw((k, len(running) - 1)).astype(np.uint32), stream_key(seed, Purpose.SPLIT)
    u = aligned(1 + k, min(_segment(k), end - begin) + LANES)
    while begin < end:
        row = first + begin
        run, index = divmod(row, SOBOL_RUN)
        count = min(_segment(k), end - begin, SOBOL_RUN - index)
        origin, directions, opening = _sobol_run(seed, run, k, (min(n, SOBOL_RUN) - 1).bit_length())
        fill_intervals(key, row, begin, *strata, u[0, :count])
        fill_sobol(origin, directions, opening, index, running, shifts, count, u)
        yield u, 0, count
        begin += count

"""The random numbers behind every point.

Each stream comes from the seed and a fixed-length key that names a piece of work. Any range of a
chunk's points can be made without those before it, so the points do not depend on how rows are
grouped into blocks or tasks.
"""

import enum
import warnings
from collections.abc import Iterator

import numpy as np

from ..kernels.scratch import aligned
from ..kernels.uniforms import LANES, fill_segment

#: A chunk's points are sorted in runs of this many, each an independent pass through the chunk.
SWEEP = 2**24
#: Rows that share one scrambling of the Sobol sequence.
SOBOL_RUN = 2**20

#: Uniforms (1 + k, m), the first column to use, and how many.
Batch = tuple[np.ndarray, int, int]


class Purpose(enum.IntEnum):
    COUNT, SPLIT, BOUNDARIES, LANES, SOBOL, ROUTES, ORDER, SHIFTS = range(8)


def seed_sequence(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.SeedSequence:
    """Key a stream. SeedSequence ignores trailing zeros, so the key always has the same length."""
    key = seed.to_bytes(16, "little") + b"".join(v.to_bytes(8, "little") for v in (purpose, a, b))
    return np.random.SeedSequence(np.frombuffer(key, "<u4").astype(np.uint32))


def generator(seed: int, purpose: Purpose, a: int = 0, b: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed_sequence(seed, purpose, a, b)))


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
    key = seed_sequence(seed, Purpose.SPLIT).generate_state(1, np.uint64)
    word = rows.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word ^= word >> np.uint64(shift)
        word *= np.uint64(factor)
    return ((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def quasi(seed: int, k: int, begin: int, end: int) -> np.ndarray:
    """Return (1 + k, m) for the sample's rows `begin` to `end`: their jitter, and Sobol points."""
    u = np.empty((1 + k, end - begin))
    for first in range(begin, end, 2**15):
        rows = np.arange(first, min(first + 2**15, end))
        u[0, first - begin : first - begin + len(rows)] = jitter(seed, rows)
    for run in range(begin // SOBOL_RUN, -(-end // SOBOL_RUN)):
        first = run * SOBOL_RUN
        low, high = max(begin, first), min(end, first + SOBOL_RUN)
        rng = generator(seed, Purpose.SOBOL, run)
        u[1:, low - begin : high - begin] = sobol(rng, k, low - first, high - first)
    return u


def shift_apart(seed: int, chunk: int, running: np.ndarray, u: np.ndarray) -> None:
    """Give the Sobol points of each stretch of a chunk's `running` mass a digital shift of its own.

    Otherwise the sequence, which has a period in each digit, beats against the rows of a grid.
    """
    counts = np.diff(u[0].searchsorted(running[1:-1] / running[-1]), prepend=0, append=u.shape[1])
    rng = generator(seed, Purpose.SHIFTS, chunk)
    for row in u[1:]:
        digits = (row * 2.0**32).astype(np.uint32)
        digits ^= np.repeat(rng.bit_generator.random_raw(len(counts)).astype(np.uint32), counts)
        row[:] = (digits + 0.5) * 2.0**-32

"""Uniform random numbers, made in the cache just before they are used.

The generator is SFC64, bit for bit as NumPy has it, run as many independent lanes side by side
so that the processor's vector units step them together.
"""

from typing import Any

import numpy as np

from .elementary import accumulate, log
from .jit import inline, kernel

LANES = 64
_ONE_BITS = np.uint64(0x3FF0000000000000)


@kernel
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill flat `out`, a multiple of LANES long, with uniforms strictly between 0 and 1.

    `state` is uint64 of shape (4 * LANES,): all the lanes' a, then b, c and the counter.
    """
    for step in range(len(out) // LANES):
        row = out[step * LANES :]
        for lane in range(LANES):
            b, c = state[LANES + lane], state[2 * LANES + lane]
            word = state[lane] + b + state[3 * LANES + lane]
            state[lane] = b ^ (b >> np.uint64(11))
            state[LANES + lane] = c + (c << np.uint64(3))
            state[2 * LANES + lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
            state[3 * LANES + lane] += np.uint64(1)
            one_to_two: Any = np.uint64((word >> np.uint64(12)) | _ONE_BITS).view(np.float64)
            row[lane] = one_to_two - (1.0 - 2.0**-53)


@kernel
def fill_segment(
    state: np.ndarray, out: np.ndarray, count: int, low: float, high: float, closed: bool
) -> None:
    """Fill `out` (1 + k, > count): row 0 with sorted uniforms in (low, high), the rest plain.

    With `closed`, the last of the `count` sorted values is `high` itself, as it is when `high`
    is an order statistic of a larger sample.
    """
    for row in range(len(out)):
        fill_uniform(state, out[row])
    position = out[0]
    for i in range(len(position)):
        position[i] = -log(position[i])
    spacings = count if closed else count + 1
    accumulate(position, spacings)
    scale = (high - low) / position[spacings - 1]
    for i in range(count):
        position[i] = low + position[i] * scale


@inline
def _sobol_digits(directions: np.ndarray, index: int) -> np.uint32:
    """The digits by which a point of a Sobol sequence differs from the first."""
    gray, digits, bit = index ^ (index >> 1), np.uint32(0), 0
    while gray:
        digits ^= directions[bit] if gray & 1 else np.uint32(0)
        gray, bit = gray >> 1, bit + 1
    return np.uint32(digits)


@inline
def uniform_at(key: Any, index: int) -> float:
    """One number in [0, 1) of the SplitMix64 stream `key`, which can start anywhere."""
    word = np.uint64(index) * np.uint64(0x9E3779B97F4A7C15) + key
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53


@kernel
def fill_intervals(
    key: int, row: int, first: int, start: float, step: float, out: np.ndarray
) -> None:
    """Put one position at random in each stratum from number `first` on, which is that of `row`."""
    for i in range(len(out)):
        out[i] = max(start + (uniform_at(key, row + i) + (first + i)) * step, 0.0)


@kernel
def fill_sobol(
    origin: np.ndarray,
    directions: np.ndarray,
    opening: np.ndarray,
    index: int,
    running: np.ndarray,
    shifts: np.ndarray,
    count: int,
    u: np.ndarray,
) -> None:
    """Fill u[1:, :count] with a Sobol sequence from `index` on, shifted anew for each tile.

    The sequence starts at the digits `origin` (k,), and `opening` (k, 2^j) is how its first points
    differ from that. u[0] holds rising fractions of the tiles' `running` mass.
    """
    position, total, tiles, period = u[0], running[-1], len(running) - 1, opening.shape[1]
    tile, size = 0, tiles
    while size > 1:
        half = size >> 1
        tile += half * (running[tile + half] / total <= position[0])
        size -= half
    begin = 0
    while begin < count:
        within = (index + begin) % period
        stop = min(begin + period - within, count)
        for axis in range(len(origin)):
            base = origin[axis] ^ _sobol_digits(directions[axis], index + begin - within)
            digits, source = u[1 + axis, begin:stop].view(np.int64), opening[axis, within:]
            for i in range(len(digits)):
                digits[i] = source[i] ^ base
        begin = stop
    begin = 0
    while begin < count:
        while tile < tiles - 1 and running[tile + 1] / total <= position[begin]:
            tile += 1
        limit, end = running[tile + 1] / total if tile < tiles - 1 else np.inf, begin + 1
        for stride in (16, 1):
            while end + stride <= count and position[np.uint64(end + stride - 1)] < limit:
                end += stride
        for axis in range(len(origin)):
            row, shift = u[1 + axis, begin:end], np.int64(shifts[axis, tile])
            digits = row.view(np.int64)
            for i in range(len(row)):
                row[i] = ((digits[i] ^ shift) + 0.5) * 2.0**-32
        begin = end

"""Uniform random numbers, made in the cache just before they are used.

The generator is SFC64, bit for bit as NumPy has it, run as many independent lanes side by side
so that the processor's vector units step them together. Where a number is wanted by its index,
SplitMix64 gives it. Quasi-random points take theirs from a Sobol sequence.
"""

from typing import Any

import numpy as np

from .arithmetic import from_bits, lesser
from .elementary import accumulate, log
from .jit import inline, kernel
from .scratch import NARROW, WIDE
from .vectors import load, store

LANES = 64
#: 2^64 divided by the golden ratio: the step between the states of SplitMix64.
GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)
#: The bits of 1.0 as a float64.
_ONE_BITS = 0x3FF0000000000000
_STRETCH = 32 * LANES


@inline
def fill_uniform(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, whose size is a multiple of LANES, with uniforms strictly between 0 and 1.

    `state` is uint64 of shape (4 * LANES,): all the lanes' a, then b, c and the counter.
    """
    # A few lanes go through a stretch of `out` before the next ones do, with their state in
    # registers. The stretch stays in the L1 cache meanwhile.
    for begin in range(0, out.size, _STRETCH):
        end = lesser(begin + _STRETCH, out.size)
        for lane in range(0, LANES, NARROW):
            a = load(state, lane, NARROW)
            b = load(state, LANES + lane, NARROW)
            c = load(state, 2 * LANES + lane, NARROW)
            counter = load(state, 3 * LANES + lane, NARROW)
            for i in range(begin + lane, end, LANES):
                word = a + b + counter
                a = b ^ (b >> 11)
                b = c + (c << 3)
                c = ((c << 24) | (c >> 40)) + word
                counter = counter + 1
                # The top 52 bits become the mantissa of a number in [1, 2). Subtracting half a
                # step less than 1 keeps the result clear of both 0 and 1.
                one_to_two = from_bits((word >> 12) | _ONE_BITS)
                store(out, i, one_to_two - (1.0 - 2.0**-53))
            store(state, lane, a)
            store(state, LANES + lane, b)
            store(state, 2 * LANES + lane, c)
            store(state, 3 * LANES + lane, counter)


@kernel
def fill_segment(
    state: np.ndarray, out: np.ndarray, count: int, low: float, high: float, closed: bool
) -> None:
    """Fill `out` (1 + k, > count): row 0 with sorted uniforms in (low, high), the rest plain.

    With `closed`, the last of the `count` sorted values is `high` itself, as it is when `high`
    is an order statistic of a larger sample.
    """
    fill_uniform(state, out)

    # The gaps between sorted uniforms are exponential numbers, scaled to fill the range.
    position = out[0]
    for i in range(0, len(position), WIDE):
        store(position, i, 0.0 - log(load(position, i, WIDE)))
    spacings = count if closed else count + 1
    accumulate(position, spacings)
    scale = (high - low) / position[spacings - 1]
    for i in range(0, count, WIDE):
        store(position, i, low + load(position, i, WIDE) * scale)


@inline
def mix(word: np.uint64) -> np.uint64:
    """Return SplitMix64's scrambling of `word`. Different words give different results."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform_at(key: Any, index: int) -> float:
    """Return the uniform in [0, 1) that has this `index` in the SplitMix64 stream `key`."""
    word = mix(np.uint64(index) * GOLDEN_STEP + key)
    # A float64 holds 53 bits exactly.
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@kernel
def fill_at(key: np.uint64, indices: np.ndarray, out: np.ndarray) -> None:
    """Write to `out` (m,) the uniforms that have these `indices` (m,) in the stream `key`."""
    for i in range(len(out)):
        out[i] = uniform_at(key, indices[i])


@kernel
def fill_intervals(
    key: int, row: int, first: int, start: float, step: float, out: np.ndarray
) -> None:
    """Write to `out` (m,) one random position in each of m intervals, from number `first` on.

    Interval j begins at start + j × step. Interval `first` takes uniform number `row` of the
    stream `key`, and so on. A position below zero becomes zero.
    """
    for i in range(len(out)):
        in_steps = uniform_at(key, row + i) + (first + i)
        out[i] = max(start + in_steps * step, 0.0)


@inline
def _sobol_digits(directions: np.ndarray, index: int) -> np.uint32:
    """Return the digits by which point `index` of a Sobol sequence differs from the first."""
    # They are the XOR of the direction numbers that the bits of the index's Gray code choose.
    gray = index ^ (index >> 1)
    digits = np.uint32(0)
    bit = 0
    while gray:
        digits ^= directions[bit] if gray & 1 else np.uint32(0)
        gray >>= 1
        bit += 1
    return np.uint32(digits)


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

    The sequence starts at the digits `origin` (k,), and has the direction numbers `directions`
    (k, bits). `opening` (k, 2^j) is how its first points differ from the origin. u[0] holds rising
    fractions of the `running` mass (tiles + 1,), which say in which tile each point lies, and
    `shifts` (k, tiles) holds the tiles' digital shifts.
    """
    position = u[0]
    total = running[-1]
    tiles = len(running) - 1

    # The tile of the first point, by a bisection without a branch to mispredict.
    tile = 0
    size = tiles
    while size > 1:
        half = size >> 1
        tile += half * (running[tile + half] / total <= position[0])
        size -= half

    # From any multiple of 2^j on, the sequence repeats its opening, but for one XOR. The digits
    # wait in `u` as integers.
    period = opening.shape[1]
    begin = 0
    while begin < count:
        within = (index + begin) % period
        stop = min(begin + period - within, count)
        for axis in range(len(origin)):
            base = origin[axis] ^ _sobol_digits(directions[axis], index + begin - within)
            digits = u[1 + axis, begin:stop].view(np.int64)
            source = opening[axis, within:]
            for i in range(len(digits)):
                digits[i] = source[i] ^ base
        begin = stop

    # Each tile's points get its shift, or the sequence would beat against the rows of a grid.
    begin = 0
    while begin < count:
        while tile < tiles - 1 and running[tile + 1] / total <= position[begin]:
            tile += 1
        limit = running[tile + 1] / total if tile < tiles - 1 else np.inf
        # Positions rise, so the end of the tile's run can be sought in long strides first.
        end = begin + 1
        for stride in (16, 1):
            while end + stride <= count and position[np.uint64(end + stride - 1)] < limit:
                end += stride
        for axis in range(len(origin)):
            row = u[1 + axis, begin:end]
            shift = np.int64(shifts[axis, tile])
            digits = row.view(np.int64)
            for i in range(len(row)):
                # The half keeps the uniform clear of 0.
                row[i] = ((digits[i] ^ shift) + 0.5) * 2.0**-32
        begin = end

"""Uniform random numbers, made in the cache just before they are used.

The generator is SFC64, bit for bit as NumPy has it, run as many independent lanes side by side
so that the processor's vector units step them together.
"""

from typing import Any

import numpy as np

from .elementary import accumulate, log
from .jit import kernel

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

"""One pass over the bits of a chunk that both fingerprints it and shows whether it is clean."""

import numpy as np

from .jit import frozen, kernel
from .uniforms import GOLDEN_STEP

#: An odd number, so that multiplying by it loses no bits.
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


@kernel
def _scan(bits: np.ndarray) -> tuple[np.uint64, np.uint64]:
    """Return the checksum of a flat array of unsigned integers, and the highest of them."""
    checksum = np.uint64(0)
    highest = np.uint64(0)
    salt = np.uint64(0)
    for i in range(len(bits)):
        word = np.uint64(bits[i])
        highest = word if word > highest else highest
        # Each position has its own salt, or the sum would be the same for the words in any order.
        salt += GOLDEN_STEP
        word += salt
        word = (word ^ (word >> np.uint64(32))) * _MIXER
        checksum += word ^ (word >> np.uint64(29))
    return checksum, highest


def scan(values: np.ndarray) -> tuple[int, float]:
    """Return a position-sensitive checksum of floats, and their maximum if all are in [0, inf).

    Read as unsigned integers, such floats keep their order and lie below every other float, so
    the second result is NaN, infinite or has a minus sign exactly when some value does.
    """
    unsigned = np.dtype(f"u{values.itemsize}")
    checksum, highest = _scan(frozen(values).reshape(-1).view(unsigned))
    maximum = np.array(highest, unsigned).view(values.dtype)
    return int(checksum), float(maximum)


def checksum_bytes(array: np.ndarray) -> int:
    """Return the checksum of an array of any plain dtype."""
    word_size = next(size for size in (8, 4, 2, 1) if array.nbytes % size == 0)
    as_bytes = frozen(array).reshape(-1).view(np.uint8)
    checksum, _ = _scan(as_bytes.view(f"u{word_size}"))
    return int(checksum)

"""One pass over the bits of a chunk that both fingerprints it and shows whether it is clean."""

import numpy as np

from .jit import frozen, kernel

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXER = np.uint64(0xBF58476D1CE4E5B9)


@kernel
def _scan(bits: np.ndarray) -> tuple[np.uint64, np.uint64]:
    checksum, highest, salt = np.uint64(0), np.uint64(0), np.uint64(0)
    for i in range(len(bits)):
        word = np.uint64(bits[i])
        highest = max(highest, word)
        salt += _STRIDE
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
    return int(checksum), float(np.array(highest, unsigned).view(values.dtype))


def checksum_bytes(array: np.ndarray) -> int:
    """Return the checksum of an array of any plain dtype."""
    size = next(size for size in (8, 4, 2, 1) if array.nbytes % size == 0)
    return int(_scan(frozen(array).reshape(-1).view(np.uint8).view(f"u{size}"))[0])

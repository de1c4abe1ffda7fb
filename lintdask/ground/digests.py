"""Short numbers that tell values apart. Runs and mass indexes store them."""

import hashlib

import numpy as np


def digest(*parts: object) -> int:
    """Return 64 bits that identify some arrays, numbers, texts, and tuples or lists of those.

    All but arrays go by their repr. So an object of one of our classes must never be a part:
    renaming its field would change the digest, and every stored run would look changed.
    """
    state = hashlib.blake2b(digest_size=8)
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        # With the length, no two lists of parts run together into the same bytes.
        state.update(len(data).to_bytes(8, "little"))
        state.update(data)
    return int.from_bytes(state.digest(), "little")


def folded(earlier: np.ndarray) -> np.ndarray:
    """Scramble uint64 digests, so that adding another to them depends on the order."""
    return earlier * np.uint64(2**32 + 15)


def as_text(number: int) -> str:
    """Return a digest as a run's record spells it."""
    return f"{number:016x}"

"""The memory of blocks, which the tasks of one process use again."""

import math
import weakref
from collections import deque
from collections.abc import Sequence

import numpy as np

from .rows import Rows

#: Smaller arrays are not worth keeping.
_LEAST_BYTES = 2**22


class Buffers:
    """Hands out blocks, and takes their memory back once nothing refers to them.

    The system clears every page of a new array, which costs a fifth as much as drawing into it.
    """

    def __init__(self, k: int, dtypes: Sequence[str]) -> None:
        """A block has `k` coordinates of the first type, and a column of each of the others."""
        self.k = k
        self.dtypes = tuple(dtypes)
        #: For each array of a block, memory that has come back.
        self.free = [deque[np.ndarray](maxlen=2) for _ in dtypes]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Buffers, (self.k, self.dtypes)  # The memory stays behind.

    @property
    def row_bytes(self) -> int:
        sizes = [np.dtype(each).itemsize for each in self.dtypes]
        return self.k * sizes[0] + sum(sizes[1:])

    def empty(self, rows: int) -> Rows:
        """Return so many rows, with whatever they held before."""
        others = (self._empty(which, (rows,)) for which in range(1, len(self.dtypes)))
        return self._empty(0, (rows, self.k)), *others

    def _empty(self, which: int, shape: tuple[int, ...]) -> np.ndarray:
        dtype = np.dtype(self.dtypes[which])
        size = math.prod(shape) * dtype.itemsize
        if size < _LEAST_BYTES:
            return np.empty(shape, dtype)
        try:
            memory = self.free[which].pop()
        except IndexError:
            memory = np.empty(0, np.uint8)
        if not size <= len(memory) <= 1.25 * size:
            # A little more, since the nodes of a shuffle differ slightly in size.
            memory = np.empty(size + size // 64, np.uint8)
        # Every view of the result keeps `owner` alive, as its base is no array.
        owner = np.frombuffer(memory.data[:size], dtype)
        weakref.finalize(owner, _give_back, weakref.ref(self), which, memory).atexit = False
        return owner.reshape(shape)


def _give_back(buffers: "weakref.ref[Buffers]", which: int, memory: np.ndarray) -> None:
    alive = buffers()
    if alive is not None:
        alive.free[which].append(memory)

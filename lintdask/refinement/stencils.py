"""The places at which a box is evaluated, and the values that have been found at them."""

import numpy as np

from ..kernels import refinement
from .evaluator import Evaluator

#: How many places with an infinite value are remembered.
_POLES = 8


def stencil(k: int) -> np.ndarray:
    """Return a box's corners in C order, and then the midpoints of its edges, axis by axis.

    Each is a row of k numbers: 0 for the low end of an axis, 1 for the high end, 2 for between.
    """
    corners = np.array(list(np.ndindex((2,) * k)), np.uint8)
    parts = [corners]
    for axis in range(k):
        midpoints = corners[corners[:, axis] == 0]
        midpoints[:, axis] = 2
        parts.append(midpoints)
    return np.vstack(parts)


def with_room(array: np.ndarray, length: int) -> np.ndarray:
    """Return `array` if it has `length` rows, or else a copy with twice that many."""
    if len(array) >= length:
        return array
    larger = np.empty((2 * length, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


class StencilValues:
    """The function's values at the places of all stencils so far, which neighbours share."""

    def __init__(self, function: Evaluator) -> None:
        self._function = function
        self.stencil = stencil(function.k)
        #: The value of each place, by its number, with room to spare.
        self.values = np.empty(0)
        #: (m, k): the first few places at which the function is infinite.
        self.poles = np.empty((0, function.k))
        self._count = 0
        # The hash map from places to their numbers; see `kernels.refinement`.
        self._keys = np.zeros(1, np.uint64)
        self._ids = np.zeros(1, np.uint32)

    def _make_room(self, count: int) -> None:
        """Enlarge the hash map if `count` places would fill more than two thirds of it."""
        if len(self._keys) >= 1.5 * count:
            return
        size = 2 << count.bit_length()  # The kernels need a power of two.
        keys = np.zeros(size, np.uint64)
        ids = np.empty(size, np.uint32)
        refinement.rehash(self._keys, self._ids, keys, ids)
        self._keys = keys
        self._ids = ids

    def evaluate(self, spans: np.ndarray, most_new: int) -> np.ndarray:
        """Return the indices (m, stencil) in `values` for boxes with these `spans` (m, k, 2).

        The function is called for the places that are new, which must be `most_new` or fewer.
        """
        k = self._function.k
        known = self._count
        self._make_room(known + most_new)

        new = np.empty((most_new, k))
        found = np.empty((len(spans), len(self.stencil)), np.uint32)
        places = np.empty((k, 3))
        words = np.empty((k, 3), np.uint64)
        new_count = refinement.enrol(
            spans, self.stencil, self._keys, self._ids, known, places, words, new, found
        )

        self._count = known + new_count
        self.values = with_room(self.values, self._count)
        values = self._function.values(new[:new_count])
        self.values[known : self._count] = values
        if len(self.poles) < _POLES:
            self.poles = np.vstack([self.poles, new[:new_count][values == np.inf]])[:_POLES]
        return found

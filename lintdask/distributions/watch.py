"""Whether a density still has the values that something was worked out from.

A full look at it lists its store, or reads its array. A sampler that asks for one row after another
would spend nearly all its time on that, so a long series of brief calls looks only now and then.
"""

import math
from time import perf_counter

import numpy as np

from ..domains.changes import list_inputs, same_stamps, stamps
from ..domains.summaries import Masses
from ..sampling.density import Density

#: So many brief calls in a row each take a full look, before the series counts as long.
_FIRST_CALLS = 16
#: After those, the pause between two looks is so many times as long as a look takes.
_PAUSE = 4
#: Of an array in memory, so many values are compared at every call.
_GLANCED = 512
#: Its multiples spread evenly over 0 to 1, and keep to no row or column of an array.
_GOLDEN = (math.sqrt(5) - 1) / 2


def _held_array(masses: Masses) -> np.ndarray:
    """Return the user's array that a density reads; an empty one if it is not in memory."""
    reader, layout = masses.domain.inputs[0]
    if reader.in_graph and not reader.computed:
        held = reader.task_input(layout.whole, masses.listings[0])
        if isinstance(held, np.ndarray):
            return np.asarray(held)
    return np.empty(0)


class Watch:
    """Remembers a density as it was when its masses were computed."""

    def __init__(self, masses: Masses) -> None:
        self._stamps = stamps(masses.listings)
        self._checksums = masses.rows["checksum"]
        self._array = _held_array(masses)
        size = self._array.size
        spread = (np.arange(_GLANCED) * _GOLDEN % 1 * size).astype(np.int64)
        places = np.arange(size) if size <= _GLANCED else np.sort(spread)
        self._places = np.unravel_index(places, self._array.shape) if size else places
        self._glanced = self._glance()
        self._brief_calls = 0
        #: The seconds of the quickest full look, and when the next one is due.
        self._quickest = math.inf
        self._due = -math.inf

    def _glance(self) -> bytes:
        return self._array[self._places].tobytes()

    def _is_as_listed(self, density: Density) -> bool:
        if self._stamps is None:  # Nothing but its values can tell.
            return np.array_equal(density.masses().rows["checksum"], self._checksums)
        return same_stamps(stamps(list_inputs(density.domain)), self._stamps)

    def is_unchanged(self, density: Density, is_brief: bool) -> bool:
        """Return whether the density is as it was. `is_brief` says that the caller does little."""
        self._brief_calls = self._brief_calls + 1 if is_brief else 0
        start = perf_counter()
        if self._brief_calls > _FIRST_CALLS and start < self._due:
            is_same = self._glance() == self._glanced
        else:
            is_same = self._is_as_listed(density)
            end = perf_counter()
            self._quickest = min(self._quickest, end - start)
            self._due = end + _PAUSE * self._quickest
        if not is_same:
            self._due = -math.inf  # The caller may fail to replace it, and then asks again.
        return is_same

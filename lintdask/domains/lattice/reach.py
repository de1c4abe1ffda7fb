"""Which values of a grid the points from each chunk of a density can need, and their range."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...ground.layout import Layout, Region
from ..lookup import Extents, Reach
from .locator import Locator

#: The most patches whose ranges the client holds.
_MOST_PATCHES = 2**22


class _Need(NamedTuple):
    """What the points in one interval of an axis need."""

    values: list[range]
    #: Whether the axis covers all of the interval.
    covered: bool

    def pieces(self, cuts: np.ndarray) -> np.ndarray:
        """Return the pieces between some `cuts` of the axis in which those values lie."""
        found = [np.empty(0, np.int64)]
        for span in self.values:
            first = cuts.searchsorted(span.start, "right") - 1
            found.append(np.arange(first, cuts.searchsorted(span.stop)))
        return np.concatenate(found)


class LatticePatches:
    """A grid cut at the seams of its chunks, and further; see `domains.lookup.Patches`."""

    def __init__(self, cuts: Sequence[np.ndarray], chunks: Layout) -> None:
        self.cuts = cuts
        self.shape = tuple(len(line) - 1 for line in cuts)
        self._chunks = chunks

    def of_chunk(self, chunk: int) -> Region:
        spans = zip(self.cuts, self._chunks.region(chunk))
        return tuple(slice(*line.searchsorted([span.start, span.stop])) for line, span in spans)

    def ranges(self, chunk: int, values: np.ndarray) -> np.ndarray:
        lines = [line[s.start : s.stop + 1] for line, s in zip(self.cuts, self.of_chunk(chunk))]
        ends = []
        for extreme in (np.minimum, np.maximum):
            reduced = values
            for d, line in enumerate(lines):
                before = (slice(None),) * d
                spans = pairwise((line - line[0]).tolist())
                parts = [extreme.reduce(reduced[*before, a:b], axis=d) for a, b in spans]
                reduced = np.stack(parts, axis=d)
            ends.append(reduced)
        return np.stack(ends, axis=-1)


class LatticeReach(Reach):
    """Works axis by axis, on the distinct intervals that the extents have there."""

    def __init__(self, locators: Sequence[Locator], layout: Layout, extents: Extents) -> None:
        """Take a grid's axes and chunks, and the points' extents on those axes."""
        self._layout = layout
        self._owners = extents.chunks
        #: For each axis: the need of each distinct interval, and the interval of each extent.
        self._needs: list[list[_Need]] = []
        self._which: list[np.ndarray] = []
        for d, locator in enumerate(locators):
            distinct, which = np.unique(extents.ends[:, d], axis=0, return_inverse=True)
            self._needs.append([_Need(*locator.needed_for(*ends)) for ends in distinct.tolist()])
            self._which.append(which.ravel())

        positions = [np.unique(np.concatenate(each)) for each in self._pieces(layout.cuts)]
        chunks = np.ravel_multi_index(np.meshgrid(*positions, indexing="ij"), layout.shape)
        covered = all(need.covered for needs in self._needs for need in needs)
        super().__init__(chunks.ravel(), covered)

    def _pieces(self, cuts: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Return, for each axis and each interval on it, the pieces between `cuts` it needs."""
        return [[need.pieces(line) for need in needs] for needs, line in zip(self._needs, cuts)]

    def patches(self) -> LatticePatches:
        """Cut where the needed values begin and end, or at fewer places if those are too many."""
        wanted = []
        for needs in self._needs:
            spans = (span for need in needs for span in need.values)
            ends = [end for span in spans for end in (span.start, span.stop)]
            wanted.append(np.unique(np.array(ends, np.int64)))
        while True:
            cuts = [np.union1d(own, seams) for own, seams in zip(wanted, self._layout.cuts)]
            patches = LatticePatches(cuts, self._layout)
            longest = max(range(len(wanted)), key=lambda d: len(wanted[d]))
            if math.prod(patches.shape) <= _MOST_PATCHES or not len(wanted[longest]):
                return patches
            wanted[longest] = wanted[longest][1::2]

    def limits(self, patches: LatticePatches, ranges: np.ndarray, count: int) -> np.ndarray:
        """Return the limits of a mask, which lies between 0 and 1, and is 0 outside its grid."""
        pieces = self._pieces(patches.cuts)
        least = np.ones(count)
        most = np.zeros(count)
        for chunk, *which in zip(self._owners.tolist(), *(each.tolist() for each in self._which)):
            own = ranges[np.ix_(*(along[i] for along, i in zip(pieces, which)))]
            covered = all(needs[i].covered for needs, i in zip(self._needs, which))
            lowest = own[..., 0].min(initial=1.0) if covered else 0.0
            least[chunk] = min(least[chunk], lowest)
            most[chunk] = max(most[chunk], own[..., 1].max(initial=0.0))
        return np.column_stack([least, most])

"""Keeping the decoded chunks of one pass for the next passes, as far as they fit.

A kept chunk stands in for a reading only if its stored objects still look as they did. It is then
held to its checksum like any other.
"""

import math
import weakref
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.changes import Listings
from ..ground.digests import digest
from ..ground.layout import Region
from ..ground.reader import Errand, Reader
from .budget import kept_chunk_bytes
from .cache import CACHE, CacheKey, Shelf
from .graph import new_name

#: Each kept chunk makes its tasks a little larger.
_MOST_CHUNKS = 4096
#: Values belong to one opening of a source, so that opening it again always reads it again.
_owners = weakref.WeakKeyDictionary[Reader, str]()


class _Values:
    """The values of one input of a chunk, with the memory that they hold on to."""

    def __init__(self, array: np.ndarray) -> None:
        # A view would keep all of a larger stored chunk, or of a mapped file.
        if _buffer_bytes(array) > array.nbytes:
            array = array.copy()
        self.array = array.view()
        self.array.flags.writeable = False
        self.nbytes = array.nbytes + (array.size if np.ma.isMaskedArray(array) else 0)


def _buffer_bytes(array: np.ndarray) -> float:
    """Return the size of the memory that an array lies in; infinity if that is not known."""
    owner: Any = array
    while True:
        below = owner.obj if isinstance(owner, memoryview) else getattr(owner, "base", None)
        if below is None:
            return owner.nbytes if isinstance(owner, np.ndarray) else math.inf
        owner = below


@dataclass(frozen=True, repr=False)
class _Keeping(Errand):
    """Reads one input of a chunk and keeps it, or takes what an earlier pass has kept."""

    key: CacheKey
    #: What the client's listing says of the chunk.
    stamp: int
    #: What the reader needs for it.
    supplied: Any
    #: Whether it is still to be looked for in the cache.
    recalls: bool
    recalled: np.ndarray | None = None

    def _looked_up(self, reader: Reader, region: Region) -> "_Keeping":
        if not self.recalls:
            return self
        found = CACHE.find(self.key)
        with suppress(Exception):  # The reading will meet the same trouble, and say what it is.
            if found is not None and reader.glance(region) == self.stamp:
                return replace(self, recalls=False, recalled=found.array)
        return replace(self, recalls=False)

    def fetch(self, reader: Reader, region: Region) -> "_Keeping":
        errand = self._looked_up(reader, region)
        if errand.recalled is not None:
            return errand
        return replace(errand, supplied=reader.fetch(region, self.supplied))

    def read(self, reader: Reader, region: Region) -> np.ndarray:
        recalled = self._looked_up(reader, region).recalled
        if recalled is not None:
            return recalled
        CACHE.drop(self.key)
        values = _Values(reader.read(region, self.supplied))
        CACHE.put(self.key, values, Shelf.KEPT)
        return values.array


class KeptChunks:
    """On the client: those chunks of a pass that its workers keep."""

    def __init__(
        self, domain: Domain, listings: Listings, chunks: np.ndarray, room: int, recalls: bool
    ) -> None:
        """It takes the first of the pass's `chunks` that fit in `room` bytes.

        Unless the pass `recalls`, it reads afresh, as the one must that takes the checksums.
        """
        self._domain = domain
        self._listings = listings
        self._recalls = recalls
        size = kept_chunk_bytes(domain)
        fitting = room // size if size and None not in listings else 0
        self.chunks = chunks[: min(fitting, _MOST_CHUNKS)]
        self.nbytes = len(self.chunks) * size
        self._numbers = set(self.chunks.tolist())

    def errands(self, chunk: int, supplied: list[Any]) -> list[Any]:
        """Return what a task brings for each input of a chunk, given what the readers need."""
        if chunk not in self._numbers:
            return supplied
        return [self._errand(which, chunk, each) for which, each in enumerate(supplied)]

    def _errand(self, which: int, chunk: int, supplied: Any) -> Any:
        reader, layout = self._domain.inputs[which]
        listing = self._listings[which]
        if listing is None or not reader.is_worth_keeping:
            return supplied
        stamp = int(listing.stamps[chunk])
        ends = [(span.start, span.stop) for span in layout.region(chunk)]
        owner = _owners.setdefault(reader, new_name("kept"))
        return _Keeping(CacheKey(owner, digest(ends, stamp)), stamp, supplied, self._recalls)

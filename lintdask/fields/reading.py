"""Reading any chunk of a field in whichever task finds that it needs it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from dask.utils import format_bytes

from ..domains.base import Domain
from ..domains.lattice.domain import Lattice
from ..domains.lattice.lookup import shell_of
from ..errors import InputError, RunError
from ..ground.digests import digest
from ..ground.layout import Layout, region_shape
from ..ground.reader import Listing, Reader
from ..runtime.cache import CHUNKS, SCRAPS
from ..runtime.chunk_tasks import Listings
from ..runtime.cluster import capacity, system_memory
from ..runtime.graph import block_of, new_name, stands_alone
from ..runtime.worker import stop_if_abandoned
from ..sampling.density import Density
from ..sampling.masses import stamps
from .decoding import Decoded, Decoder


class _Input:
    """One array of a domain, with all that a worker needs to read any part of it."""

    def __init__(self, reader: Reader, layout: Layout, listing: Listing | None) -> None:
        self._layout, self._array = layout, reader.lazy(layout)
        self._reader = reader if self._array is None else reader.for_workers()
        bare = {"stamps": np.empty(0), "absent": None, "partly_absent": None}
        self._listing = listing and replace(listing, **bare)  # type: ignore[arg-type]
        size = math.prod(region_shape(layout.whole)) * reader.dtype.itemsize
        entangled = self._array is not None and not stands_alone(self._array)
        #: Whether each process holds all of it.
        self.held = entangled or (reader.in_graph and not reader.computed)
        if entangled:
            if size > min(capacity().memory or math.inf, system_memory()) / 3:
                raise InputError(
                    f"to be read at points, {reader.label} of {format_bytes(size)} would have to "
                    "fit in every worker: it is persisted or annotated, or its chunks depend on "
                    "many others. Save the grid with to_zarr, and use the saved one."
                )
            self._array = self._array.compute()

    def read(self, chunk: int) -> np.ndarray:
        region = self._layout.region(chunk)
        if self._array is None:
            supplied = self._reader.task_input(region, self._listing)
        elif isinstance(self._array, np.ndarray):
            whole = self._layout.whole
            own = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, whole))
            supplied = self._array[tuple(own)]
        else:
            supplied = block_of(self._array, self._layout.index(chunk))
        return self._reader.read(region, supplied)


def remember(name: str, domain: Domain, chunk: int, found: Decoded) -> None:
    """Keep the shell of a chunk that has been read, for the points at its neighbours' seams."""
    if (
        isinstance(domain, Lattice)
        and not domain.axes[0].constant
        and SCRAPS.find((name, chunk)) is None
    ):
        SCRAPS.put((name, chunk), shell_of(found.values))


class ChunkValues:
    """The decoded chunks of a grid or of boxes; see `domains.lookup.Chunks`."""

    def __init__(self, density: Density, decoder: Decoder, listings: Listings) -> None:
        domain, now = density.domain, stamps(listings)
        self._domain, self.decoder = domain.for_workers(), decoder
        self._inputs = [_Input(r, c, each) for (r, c), each in zip(domain.inputs, listings)]
        self.logarithmic = decoder.meaning == "density" and domain.rules.quantity == "log-density"
        self.missing = -math.inf if self.logarithmic else decoder.missing
        #: Equal only for the same values, so that they are found again in the caches.
        self.name = new_name("field") if now is None else f"{density.name}-{digest(decoder, now)}"
        #: What each chunk's checksum must be, where that is known and not 0.
        self.checksums: np.ndarray | None = None
        self.in_memory = all(each.held for each in self._inputs)

    def load(self, chunk: int) -> Any:
        stop_if_abandoned()
        domain = self._domain
        found = self.decoder.decode(domain, chunk, [each.read(chunk) for each in self._inputs])
        if self.checksums is not None and int(self.checksums[chunk]) not in (0, found.checksum):
            raise RunError(
                f"the values of {domain.label} changed after they were first read, in the chunk "
                f"that starts at {domain.place(chunk, 0)[1]}. Sample again once nothing is writing "
                "to it. If the values are computed, they must come out the same each time."
            )
        remember(self.name, domain, chunk, found)
        return found.values

    def whole(self, chunk: int) -> Any:
        return CHUNKS.held((self.name, chunk), lambda: self.load(chunk))

    def shell(self, chunk: int) -> np.ndarray:
        key = self.name, chunk
        if (found := SCRAPS.find(key)) is None:
            SCRAPS.put(key, found := shell_of(CHUNKS.get(key, lambda: self.load(chunk))))
        return found

"""Reading any chunk of a field in whichever task finds that it needs it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.changes import Listings, stamps
from ..errors import InputError, RunError
from ..ground.digests import digest
from ..ground.layout import Layout, region_shape
from ..ground.reader import Listing, Reader
from ..runtime.arrays import LoneBlocks
from ..runtime.cache import CACHE, CacheKey, Shelf
from ..runtime.cluster import capacity, system_memory
from ..runtime.graph import new_name
from ..runtime.worker import stop_if_abandoned
from ..wording import format_bytes
from .decoding import Decoder
from .opened import Opened


def _require_room_for_whole(reader: Reader, layout: Layout) -> None:
    size = math.prod(region_shape(layout.whole)) * reader.dtype.itemsize
    if size > min(capacity().memory or math.inf, system_memory()) / 3:
        raise InputError(
            f"to be read at points, {reader.label} of {format_bytes(size)} would have to "
            "fit in every worker: it is persisted or annotated, or its chunks depend on "
            "many others. Save the grid with to_zarr, and use the saved one."
        )


class _Input:
    """One array of a domain, with all that a worker needs to read any part of it."""

    def __init__(self, reader: Reader, layout: Layout, listing: Listing | None) -> None:
        self._layout = layout
        self._listing = None
        if listing is not None:
            # Only the reader's own notes are needed, and the rest is as long as the chunks.
            self._listing = replace(listing, stamps=np.empty(0), absent=None, partly_absent=None)

        # Computed values come from one of these two: block by block, or all at once.
        self._blocks: LoneBlocks | None = None
        self._computed: np.ndarray | None = None
        lazy = reader.lazy(layout)
        is_held = reader.in_graph and lazy is None  # Then it gives the task inputs itself.
        self._reader = reader if is_held else reader.for_workers()
        if lazy is not None:
            blocks = LoneBlocks(lazy)
            if blocks.stand_alone():
                self._blocks = blocks
            else:
                _require_room_for_whole(reader, layout)
                self._computed = lazy.compute()

        #: Whether each process holds all of it.
        self.in_memory = self._computed is not None or (reader.in_graph and not reader.computed)

    def read(self, chunk: int) -> np.ndarray:
        region = self._layout.region(chunk)
        if self._blocks is not None:
            supplied = self._blocks.compute(self._layout.index(chunk))
        elif self._computed is not None:
            starts = [span.start for span in self._layout.whole]
            own = (slice(span.start - at, span.stop - at) for span, at in zip(region, starts))
            supplied = self._computed[tuple(own)]
        else:
            supplied = self._reader.task_input(region, self._listing)
        return self._reader.read(region, supplied)


def _shell_key(name: str, chunk: int) -> CacheKey:
    return CacheKey((name, "shell"), chunk)


def keep_shell(name: str, domain: Domain, chunk: int, values: Any) -> Any:
    """Return the shell of a chunk in hand, and keep it for the points at its neighbours' seams."""
    key = _shell_key(name, chunk)
    shell = CACHE.find(key)
    if shell is None:
        shell = domain.shell(values)
    if shell is not None:
        CACHE.put(key, shell, Shelf.SCRAPS)
    return shell


class ChunkValues:
    """The decoded chunks of a domain; see `domains.lookup.Chunks`."""

    def __init__(self, grid: Opened, decoder: Decoder, listings: Listings) -> None:
        domain = grid.domain
        self._domain = domain.for_workers()
        self._inputs = [
            _Input(reader, layout, listing)
            for (reader, layout), listing in zip(domain.inputs, listings)
        ]
        #: Whether each process holds all of its values.
        self.in_memory = all(each.in_memory for each in self._inputs)

        self.decoder = decoder
        self.is_density = decoder.meaning == "density"
        self.logarithmic = self.is_density and domain.rules.quantity == "log-density"
        self.turn = grid.turn if decoder.meaning == "values" else 0.0
        self.missing = -math.inf if self.logarithmic else decoder.missing

        #: Equal only for the same values, so that they are found again in the cache.
        self.name = new_name("field")
        now = stamps(listings)
        if now is not None:
            self.name = f"{grid.name}-{digest(decoder.meaning, decoder.dtype, self.missing, now)}"
        #: What each chunk's checksum must be, once they are known. It is 0 for one that is not.
        self.checksums: np.ndarray | None = None

    def load(self, chunk: int) -> Any:
        """Read and decode a chunk, whatever the cache has."""
        stop_if_abandoned()
        domain = self._domain
        found = self.decoder.decode(domain, chunk, [each.read(chunk) for each in self._inputs])
        if self.checksums is not None and int(self.checksums[chunk]) not in (0, found.checksum):
            raise RunError(
                f"the values of {domain.label} changed after they were first read, in the chunk "
                f"that starts at {domain.place(chunk, 0).words}. Sample again once nothing is "
                "writing to it. If the values are computed, they must come out the same each time."
            )
        keep_shell(self.name, domain, chunk, found.values)
        return found.values

    def whole(self, chunk: int) -> Any:
        key = CacheKey(self.name, chunk)
        return CACHE.take(self.name, key, partial(self.load, chunk), Shelf.CHUNKS)

    def shell(self, chunk: int) -> np.ndarray:
        shell = CACHE.find(_shell_key(self.name, chunk))
        if shell is not None:
            return shell
        # It is not taken in hand, where it would push out the chunk that most points need.
        values = CACHE.get(CacheKey(self.name, chunk), partial(self.load, chunk), Shelf.CHUNKS)
        return keep_shell(self.name, self._domain, chunk, values)

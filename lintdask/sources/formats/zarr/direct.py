"""Reading a region of an array whose chunks lintdask decodes itself."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from zarr.abc.store import Store

from ....ground.layout import Region, region_shape
from ....storage.locations import Location
from ....storage.objects import Part, read_parts
from .codecs import PlainChunks, ShardIndex
from .guard import (
    ABSENT,
    UNKNOWN,
    Framing,
    lost_chunk,
    reporting_damage,
    require_sound,
    truncated_shard,
)
from .shards import index_part, joined_parts

#: A stored chunk's index along each axis.
_Place = tuple[int, ...]
#: A chunk's place, its object's key, and its bytes if it has any.
Stored = tuple[_Place, str, np.ndarray | None]


def _by_shard(indices: range, per_shard: int) -> list[list[int]]:
    """Split the indices of chunks along one axis into a list for each shard."""
    return [list(run) for _, run in itertools.groupby(indices, lambda i: i // per_shard)]


def _overlaps(span: slice, length: int, indices: range) -> dict[int, tuple[slice, slice]]:
    """Return, for chunks of `length` along one axis, the part that each shares with `span`.

    That part is given twice: counted from the chunk's start, and from the span's.
    """
    overlaps = {}
    for i in indices:
        origin = i * length
        begin = max(span.start, origin)
        end = min(span.stop, origin + length)
        in_chunk = slice(begin - origin, end - origin)
        in_span = slice(begin - span.start, end - span.start)
        overlaps[i] = (in_chunk, in_span)
    return overlaps


@dataclass(frozen=True)
class DirectReads:
    """Fetches and decodes the chunks of one array.

    The two steps are apart, so that one region can be fetched while another is used.
    """

    label: str
    location: Location
    chunks: PlainChunks
    #: None if the array has no shards.
    index: ShardIndex | None
    framing: Framing
    fill: float

    def _reporting(self, key: str) -> AbstractContextManager[None]:
        kind = "shard" if self.index else "chunk"
        return reporting_damage(self.location, f"the {kind} {key}", self.label)

    def _read(self, store: Store, parts: Sequence[Part]) -> Iterator[np.ndarray | None]:
        """Yield each part's bytes, or None if it is absent. An error names the range of keys."""
        keys = list(dict.fromkeys(part.key for part in parts))
        if len(keys) > 2:
            keys = [keys[0], keys[-1]]
        with self._reporting(" … ".join(keys)):
            yield from read_parts(store, parts)

    def _wanted(self, region: Region) -> list[range]:
        """Return, for each axis, the indices of the chunks that meet `region`."""
        return [
            range(span.start // length, -(-span.stop // length))
            for span, length in zip(region, self.chunks.shape)
        ]

    def fetch(self, store: Store, region: Region, sizes: Mapping[str, int]) -> Iterator[Stored]:
        """Yield the chunks that meet `region`, given their objects' listed sizes in C order."""
        if self.index is not None:
            yield from self._from_shards(store, region, sizes, self.index)
            return
        found = self._read(store, [Part(key) for key, size in sizes.items() if size != ABSENT])
        places = itertools.product(*self._wanted(region))
        for place, (key, size) in zip(places, sizes.items()):
            data = None
            if size != ABSENT:
                data = next(found)
                require_sound(self.label, key, data, size, self.framing)
            yield place, key, data

    def _complete(self, key: str, data: np.ndarray | None, size: int | None) -> np.ndarray:
        """Return what was read of a shard, or refuse if that is not the `size` bytes asked for."""
        if data is None:
            raise lost_chunk(self.label, key)
        if len(data) != size:
            raise truncated_shard(self.label, key)
        return data

    def _entries(
        self, key: str, size: int, data: np.ndarray | None, places: list[_Place], index: ShardIndex
    ) -> np.ndarray:
        """Return the (m, 2) offsets and lengths of some chunks of a shard; -1 for absent ones.

        `size` is the shard's listed size, and `data` what was read of its index.
        """
        if data is None and size in (ABSENT, UNKNOWN):
            return np.full((len(places), 2), -1)
        with self._reporting(key):
            entries = index.decode(self._complete(key, data, index.nbytes))
        places_in_shard = np.array(places) % index.counts
        return entries[tuple(places_in_shard.T)]

    def _from_shards(
        self, store: Store, region: Region, sizes: Mapping[str, int], index: ShardIndex
    ) -> Iterator[Stored]:
        """Yield the chunks that meet `region`, reading the shards' indexes first."""
        asked = [index_part(key, index, size) for key, size in sizes.items() if size != ABSENT]
        indexes = self._read(store, asked)
        by_shard = map(_by_shard, self._wanted(region), index.counts)

        parts: list[Part] = []
        # For each chunk that is present: the number of its part, its place, and its entry.
        located: list[tuple[int, _Place, list[int]]] = []
        for (key, size), indices in zip(sizes.items(), itertools.product(*by_shard)):
            places = list(itertools.product(*indices))
            data = None if size == ABSENT else next(indexes)
            entries = self._entries(key, size, data, places, index)
            present = (entries != -1).any(axis=1)
            entries = entries[present]
            # No sound index has a negative offset, or a chunk without bytes.
            if (entries < (0, 1)).any():
                raise truncated_shard(self.label, key)
            for place in itertools.compress(places, ~present):
                yield place, key, None
            own_parts, part_of_chunk = joined_parts(key, entries)
            numbers = [len(parts) + i for i in part_of_chunk]
            located += zip(numbers, itertools.compress(places, present), entries.tolist())
            parts += own_parts

        bodies = [
            self._complete(part.key, data, part.size)
            for part, data in zip(parts, self._read(store, parts))
        ]
        for number, place, (offset, length) in located:
            part = parts[number]
            begin = offset - part.start
            yield place, part.key, bodies[number][begin : begin + length]

    def decode(self, region: Region, stored: Iterable[Stored]) -> np.ndarray:
        """Return the values in `region` from the chunks that meet it."""
        chunks = self.chunks
        wanted = self._wanted(region)
        overlaps = list(map(_overlaps, region, chunks.shape, wanted))
        # A region within one chunk is a view of it. Several chunks are decoded in turn into one
        # spare buffer, and copied from there.
        several = math.prod(map(len, wanted)) > 1
        out = np.empty(region_shape(region) if several else 0, chunks.dtype.newbyteorder("="))
        spare = np.empty(chunks.nbytes, np.uint8) if several else None
        for place, key, data in stored:
            in_chunk, in_region = zip(*(along[i] for along, i in zip(overlaps, place)))
            try:
                values = self._filled if data is None else chunks.decode(data, spare)
            except Exception:
                with self._reporting(key):  # Only now, so that a sound chunk does not pay for it.
                    raise
            if not several:
                return values[in_chunk]
            out[in_region] = values[in_chunk]
        return out

    @property
    def _filled(self) -> np.ndarray:
        """The values of an absent chunk."""
        return np.broadcast_to(np.array(self.fill, self.chunks.dtype), self.chunks.shape)

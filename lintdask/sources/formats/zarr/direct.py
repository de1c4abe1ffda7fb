"""Reading a region of an array whose chunks lintdask decodes itself."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from zarr.abc.store import Store

from ....errors import RunError
from ....ground.layout import Region, region_shape
from ....storage.locations import Location
from ....storage.objects import Part, read_parts
from .codecs import PlainChunks, ShardIndex
from .guard import ABSENT, PRESENT, UNKNOWN, Framing, reporting_damage, require_sound
from .shards import index_part, joined_parts

#: A chunk's place in the table of stored chunks, its object's key, and its bytes if it has any.
Stored = tuple[tuple[int, ...], str, np.ndarray | None]


@dataclass(frozen=True)
class DirectReads:
    """Fetching and decoding are apart, so that one region can be fetched while another is used."""

    label: str
    location: Location
    chunks: PlainChunks
    index: ShardIndex | None
    framing: Framing
    fill: float

    def _reporting(self, key: str) -> AbstractContextManager[None]:
        return reporting_damage(
            self.location, f"the {'shard' if self.index else 'chunk'} {key}", self.label
        )

    def _read(self, store: Store, parts: Sequence[Part]) -> Iterator[np.ndarray | None]:
        keys = list(dict.fromkeys(part.key for part in parts))
        with self._reporting(" … ".join(keys[:: max(len(keys) - 1, 1)])):
            yield from read_parts(store, parts)

    def _wanted(self, region: Region) -> list[range]:
        return [range(s.start // c, -(-s.stop // c)) for s, c in zip(region, self.chunks.shape)]

    def fetch(self, store: Store, region: Region, sizes: Mapping[str, int]) -> Iterator[Stored]:
        """Yield the chunks that meet `region`, given the listed size of each of their objects."""
        if self.index is not None:
            yield from self._from_shards(store, region, sizes, self.index)
            return
        found = self._read(store, [Part(key) for key, size in sizes.items() if size != ABSENT])
        for place, (key, size) in zip(itertools.product(*self._wanted(region)), sizes.items()):
            data = None if size == ABSENT else next(found)
            if size != ABSENT:
                require_sound(self.label, key, data, size, self.framing)
            yield place, key, data

    def _whole(self, key: str, data: np.ndarray | None, size: int | None) -> np.ndarray:
        if data is None:
            require_sound(self.label, key, None, PRESENT, self.framing)
        if data is None or len(data) != size:
            raise RunError(f"the shard {key} of {self.label} is truncated. Write it again.")
        return data

    def _from_shards(
        self, store: Store, region: Region, sizes: Mapping[str, int], index: ShardIndex
    ) -> Iterator[Stored]:
        by_shard = [
            [list(run) for _, run in itertools.groupby(wanted, lambda i, n=count: i // n)]  # type: ignore[misc]
            for wanted, count in zip(self._wanted(region), index.counts)
        ]
        asked = [index_part(key, index, size) for key, size in sizes.items() if size != ABSENT]
        indexes, parts = self._read(store, asked), list[Part]()
        located: list[tuple[int, tuple[int, ...], list[int]]] = []
        for (key, size), runs in zip(sizes.items(), itertools.product(*by_shard)):
            places = list(itertools.product(*runs))
            entries = np.full((len(places), 2), -1)
            data = None if size == ABSENT else next(indexes)
            if data is not None or size not in (ABSENT, UNKNOWN):
                with self._reporting(key):
                    table = index.decode(self._whole(key, data, index.nbytes))
                entries = table[tuple((np.array(places) % index.counts).T)]
            present = (entries != -1).any(axis=1)
            if (entries[present] < (0, 1)).any():
                self._whole(key, entries, None)
            yield from ((place, key, None) for place in itertools.compress(places, ~present))
            more, which = joined_parts(key, entries[present])
            held = itertools.compress(places, present)
            located += zip([len(parts) + i for i in which], held, entries[present].tolist())
            parts += more
        bodies = [
            self._whole(p.key, data, p.size) for p, data in zip(parts, self._read(store, parts))
        ]
        for i, place, (offset, length) in located:
            yield place, parts[i].key, bodies[i][offset - parts[i].start :][:length]

    def decode(self, region: Region, stored: Iterable[Stored]) -> np.ndarray:
        """Return the values in `region` from the chunks that meet it."""
        chunks, wanted = self.chunks, self._wanted(region)
        overlaps = [
            {
                i: (slice(max(s.start - i * c, 0), min(s.stop - i * c, c)),
                    slice(max(i * c - s.start, 0), min(i * c + c, s.stop) - s.start))
                for i in indices
            }
            for indices, c, s in zip(wanted, chunks.shape, region)
        ]  # fmt: skip
        several = math.prod(map(len, wanted)) > 1
        out = np.empty(region_shape(region) if several else 0, chunks.dtype.newbyteorder("="))
        spare = np.empty(chunks.nbytes, np.uint8) if several else None
        for place, key, data in stored:
            inside, outside = zip(*(along[i] for along, i in zip(overlaps, place)))
            try:
                values = self._filled if data is None else chunks.decode(data, spare)
            except Exception:
                with self._reporting(key):
                    raise
            if not several:
                return values[inside]
            out[outside] = values[inside]
        return out

    @property
    def _filled(self) -> np.ndarray:
        return np.broadcast_to(np.array(self.fill, self.chunks.dtype), self.chunks.shape)

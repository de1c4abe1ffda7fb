"""The reader for Zarr arrays."""

import itertools
import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, cast

import numpy as np
import zarr
from zarr.storage import LocalStore, MemoryStore, StorePath, ZipStore

from ....errors import RunError
from ....ground.digests import digest
from ....ground.layout import Layout, Region, from_lengths, region_shape, regular, whole
from ....ground.reader import Listing, Reader
from ....storage import zarr_stores
from ....storage.listings import Wanted, look_up
from ....storage.locations import MOUNT_ADVICE, Location
from ....storage.objects import Part, read_parts, will_read
from ....storage.zarr_private import ensure_open, wait_for
from ...conventions.markers import bears_on_decoding
from .codecs import direct_decoders
from .direct import DirectReads, Stored
from .guard import ABSENT, PRESENT, UNKNOWN, Framing, GuardedStore, reporting_damage
from .metadata import read_array

_DECODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: For more files than this in a chunk, announcing each costs more than it saves.
_FEW_FILES = 8


def _layout_of(array: zarr.Array, shards: bool) -> Layout:
    """Return the layout of an array's chunks or stored objects, the last ones at full size."""
    try:
        chunks = (shards and array.shards) or array.chunks
    except NotImplementedError:  # A rectilinear chunk grid.
        return from_lengths(getattr(array, "write_chunk_sizes" if shards else "read_chunk_sizes"))
    return regular(whole([-(-size // c) * c for size, c in zip(array.shape, chunks)]), chunks)


def _encoding(array: zarr.Array) -> str:
    """Return what gives the stored bytes their meaning. An array may grow without changing it."""
    metadata = array.metadata.to_dict()
    kept = {name: value for name, value in metadata.items() if name not in ("shape", "attributes")}
    attrs = [array.attrs.get(name) for name in _DECODING]
    attrs += [
        v for k, v in sorted(array.attrs.items()) if bears_on_decoding(k) and k not in _DECODING
    ]
    return json.dumps([kept, attrs], sort_keys=True, default=str)


def _sum_by_chunk(table: np.ndarray, objects: Layout, layout: Layout) -> np.ndarray:
    """Sum a table over the stored objects that `layout` covers, for each of its chunks."""
    for d, (edges, cuts) in enumerate(zip(objects.cuts, layout.cuts)):
        begin, end = edges.searchsorted(cuts[:-1], "right") - 1, edges.searchsorted(cuts[1:])
        running = np.insert(np.cumsum(table, axis=d), 0, 0, axis=d)
        table = running.take(end - begin[0], d) - running.take(begin - begin[0], d)
    return table.reshape(-1)


class _Fetched(NamedTuple):
    """The listed sizes of a region's objects, and what has been fetched of them."""

    sizes: dict[str, int]
    objects: dict[str, np.ndarray | None] | None = None
    chunks: list[Stored] | None = None


class ZarrReader(Reader):
    """Reads exactly the stored chunks that a region needs, and never mistakes loss for fill."""

    def __init__(self, array: zarr.Array, pinned: bool = True) -> None:
        """With `pinned`, a relative path is taken from the present working directory."""
        self._store = zarr_stores.pinned(array.store) if pinned else array.store
        self._path, self._metadata, self._encoding = array.path, array.metadata, _encoding(array)
        self.shape, self.dtype = array.shape, array.dtype
        self.fill = 0 if array.fill_value is None else cast(float, array.fill_value)
        self.stored, self._objects = _layout_of(array, shards=False), _layout_of(array, shards=True)
        root = zarr_stores.locate(array.store)
        self._location = root or Location("memory://")
        self.label = f"{root}/{array.path}".rstrip("/") if root else "a Zarr array in memory"
        self.paths, self.indexable = ((self.label,), True) if root else ((), False)
        metadata = json.loads(self._encoding)[0]
        self._framing = Framing.of(metadata)
        self._sharded = "sharding_indexed" in str(metadata.get("codecs"))
        chunks, index = direct_decoders(metadata, self.dtype)
        self._direct = None
        if chunks is not None:
            self._direct = DirectReads(
                self.label, self._location, chunks, index, self._framing, self.fill
            )
        self.remote = type(self._store) not in (LocalStore, MemoryStore, ZipStore)
        self._archive = zarr_stores.archive_state(self._store)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_store": zarr_stores.picklable(self._store)}

    def as_one_chunk(self) -> Layout:
        return regular(whole(self.shape), self.shape)

    def _key(self, name: str) -> str:
        return f"{self._path}/{name}" if self._path else name

    def _keys(self, covered: Region) -> list[str]:
        indices = itertools.product(*(range(span.start, span.stop) for span in covered))
        return [self._key(self._metadata.encode_chunk_key(index)) for index in indices]

    def require_reachable(self) -> None:
        """Refuse to go on in a process that does not see the array."""
        marker = "zarr.json" if self._metadata.zarr_format == 3 else ".zarray"
        with self._location.reporting(f"cannot reach {self.label}", MOUNT_ADVICE):
            ensure_open(self._store)
            if not wait_for(self._store.exists(self._key(marker))):
                raise RunError(
                    f"{self.label} cannot be found: it was moved, is not mounted on a worker, or "
                    f"was opened by a relative path. {MOUNT_ADVICE}"
                )

    def listing(self, layout: Layout) -> Listing | None:
        covered = self._objects.covering(layout.whole)
        with self._location.reporting(f"cannot list {self.label}"):
            if (archive := zarr_stores.archive_state(self._store)) != self._archive:
                self._store, self._archive = zarr_stores.reopened(self._store), archive
            self._require_same_encoding()
            keys, encoding = self._keys(covered), digest(self._encoding)
            wanted = Wanted(self._key(""), keys, region_shape(covered), self._objects.shape)
            if (lookup := look_up(self._store, wanted)) is None:
                return None
            sizes = np.empty(region_shape(covered), np.int64)
            stamps = np.empty(region_shape(covered), np.uint64)
            for i, key in enumerate(keys):
                state = lookup(key)
                sizes.flat[i] = ABSENT if state is None else state[0]
                stamps.flat[i] = digest((key.removeprefix(self._key("")), state, encoding))
        return Listing(
            stamps=_sum_by_chunk(stamps, self._objects, layout),
            absent=_sum_by_chunk(sizes != ABSENT, self._objects, layout) == 0,
            partly_absent=_sum_by_chunk(sizes == ABSENT, self._objects, layout) > 0,
            detail=(sizes, [span.start for span in covered]),
        )

    def _require_same_encoding(self) -> None:
        try:
            ensure_open(self._store)
            now = read_array(self._store, self._path, self._metadata.zarr_format)
        except FileNotFoundError:
            self.require_reachable()
            raise
        if _encoding(now) != self._encoding or any(a < b for a, b in zip(now.shape, self.shape)):
            raise RunError(
                f"{self.label} was replaced by an array of another shape or encoding after it "
                "was opened. Open it again."
            )

    def task_input(self, region: Region, listing: Listing | None) -> np.ndarray:
        """Return the listed sizes of the region's stored objects."""
        if listing is None:
            return np.array(UNKNOWN)
        sizes, origin = listing.detail
        covered = self._objects.covering(region)
        return sizes[tuple(slice(s.start - o, s.stop - o) for s, o in zip(covered, origin))]

    def _sizes(self, region: Region, listed: np.ndarray | None) -> dict[str, int]:
        covered = self._objects.covering(region)
        sizes = np.broadcast_to(PRESENT if listed is None else listed, region_shape(covered))
        return dict(zip(self._keys(covered), sizes.ravel().tolist()))

    def _reporting(self, sizes: Mapping[str, int]) -> AbstractContextManager[None]:
        first, *others = sizes
        which = f"a chunk in {first} … {others[-1]}" if others else f"the chunk {first}"
        return reporting_damage(self._location, which, self.label)

    def fetch(self, region: Region, supplied: np.ndarray | None) -> _Fetched:
        sizes = self._sizes(region, supplied)
        keys = [] if self._sharded else [key for key, size in sizes.items() if size != ABSENT]
        if not self.remote:
            will_read(self._store, keys if len(keys) <= _FEW_FILES else [])
            return _Fetched(sizes)
        if self._direct is not None:
            return _Fetched(sizes, chunks=list(self._direct.fetch(self._store, region, sizes)))
        with self._reporting(sizes):
            return _Fetched(sizes, dict(zip(keys, read_parts(self._store, list(map(Part, keys))))))

    def read(self, region: Region, supplied: _Fetched | np.ndarray | None) -> np.ndarray:
        sizes, objects, chunks = (
            supplied if isinstance(supplied, _Fetched) else _Fetched(self._sizes(region, supplied))
        )
        if self._direct is not None:
            found = self._direct.fetch(self._store, region, sizes) if chunks is None else chunks
            stored = list(found) if UNKNOWN in sizes.values() else found
            if UNKNOWN in sizes.values() and any(data is None for *_, data in stored):
                self.require_reachable()
            return self._direct.decode(region, stored)
        guard = GuardedStore(self._store, self.label, sizes, self._framing, objects or {})
        with self._reporting(sizes):
            ensure_open(self._store)
            guarded: Any = zarr.AsyncArray(self._metadata, StorePath(guard, self._path))
            values = zarr.Array(guarded)[region]
        if guard.found_gap:
            self.require_reachable()
        return np.asarray(values)

"""The reader for Zarr arrays."""

import itertools
import json
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, cast

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import LocalStore, MemoryStore, StorePath, ZipStore

from ....errors import RunError
from ....ground.digests import digest
from ....ground.layout import Layout, Region, from_lengths, region_shape, regular, whole
from ....ground.reader import Listing, Reader, sum_of_stamps
from ....storage import forked_stores, zarr_stores
from ....storage.listings import Wanted, look_up
from ....storage.locations import MOUNT_ADVICE, Location
from ....storage.objects import Part, read_parts, will_read
from ....storage.zarr_private import ensure_open, wait_for
from ...conventions.markers import bears_on_decoding
from ..fallback import say_that_library_reads
from ..second_opinion import same_values
from .codecs import direct_decoders
from .direct import DirectReads, Stored
from .guard import ABSENT, PRESENT, UNKNOWN, Framing, GuardedStore, reporting_damage
from .metadata import read_array
from .trial import Trial, part_of, verdicts, window_in

#: CF's attributes for decoding. They go into the stamps that are stored, so their order must stay.
_DECODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
#: For more files than this in a chunk, announcing each costs more than it saves.
_FEW_FILES = 8


def _layout_of(array: zarr.Array, shards: bool) -> Layout:
    """Return the layout of an array's chunks or stored objects, the last ones at full size."""
    try:
        chunks = array.shards if shards and array.shards else array.chunks
    except NotImplementedError:  # A rectilinear chunk grid.
        return from_lengths(getattr(array, "write_chunk_sizes" if shards else "read_chunk_sizes"))
    # Each size is rounded up to a whole number of chunks.
    padded = [-(-size // length) * length for size, length in zip(array.shape, chunks)]
    return regular(whole(padded), chunks)


def _encoding(array: zarr.Array) -> str:
    """Return what gives the stored bytes their meaning. An array may grow without changing it."""
    metadata = array.metadata.to_dict()
    kept = {name: value for name, value in metadata.items() if name not in ("shape", "attributes")}
    attrs = [array.attrs.get(name) for name in _DECODING]
    for name, value in sorted(array.attrs.items()):
        if bears_on_decoding(name) and name not in _DECODING:
            attrs.append(value)
    return json.dumps([kept, attrs], sort_keys=True, default=str)


def _sum_by_chunk(values: np.ndarray, objects: Layout, layout: Layout) -> np.ndarray:
    """Return, for each chunk of `layout`, the sum of `values` over the stored objects it meets.

    `values` has an entry for each object that `layout` covers.
    """
    for d, (edges, cuts) in enumerate(zip(objects.cuts, layout.cuts)):
        begin = edges.searchsorted(cuts[:-1], "right") - 1
        end = edges.searchsorted(cuts[1:])
        first = begin[0]
        # Chunks may share an object, so each takes a difference of running sums. That is exact
        # for stamps too, whose sums wrap around.
        running = np.insert(np.cumsum(values, axis=d), 0, 0, axis=d)
        values = running.take(end - first, d) - running.take(begin - first, d)
    return values.reshape(-1)


class _Fetched(NamedTuple):
    """The listed sizes of a region's objects, and what has been fetched of them."""

    sizes: dict[str, int]
    #: Whole objects, for Zarr to decode.
    objects: dict[str, np.ndarray | None] | None = None
    #: Chunks, for lintdask to decode.
    chunks: list[Stored] | None = None


class ZarrReader(Reader):
    """Reads exactly the stored chunks that a region needs, and never mistakes loss for fill."""

    def __init__(self, array: zarr.Array, pinned: bool = True) -> None:
        """With `pinned`, a relative path is taken from the present working directory."""
        self._opened = zarr_stores.pinned(array.store) if pinned else array.store
        forked_stores.remember(self._opened, in_graph=not pinned)
        self._path = array.path
        self._metadata = array.metadata
        self._encoding = _encoding(array)
        self.shape = array.shape
        self.dtype = array.dtype
        self.fill = 0 if array.fill_value is None else cast(float, array.fill_value)
        self.stored = _layout_of(array, shards=False)
        #: How the array is cut into stored objects: its shards, or else its chunks.
        self._objects = _layout_of(array, shards=True)

        root = zarr_stores.locate(array.store)
        if root is None:
            self._location = Location("memory://")
            self.label = "a Zarr array in memory"
        else:
            self._location = root
            self.label = f"{root}/{array.path}".rstrip("/")
            self.paths = (self.label,)
            self.indexable = True

        # By way of JSON, the metadata is plain dicts, lists and texts.
        metadata, _ = json.loads(self._encoding)
        self._framing = Framing.of(metadata)
        self._sharded = "sharding_indexed" in str(metadata.get("codecs"))
        chunks, index = direct_decoders(metadata, self.dtype)
        #: None if Zarr has to decode the chunks.
        self._direct = None
        if chunks is not None:
            self._direct = DirectReads(
                self.label, self._location, chunks, index, self._framing, self.fill
            )
        self._verdict_key = digest(self.label, self._encoding)
        self.remote = type(self._store) not in (LocalStore, MemoryStore, ZipStore)
        self._archive = zarr_stores.archive_state(self._store)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_opened": zarr_stores.picklable(self._opened)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        forked_stores.remember(self._opened, in_graph=False)

    @property
    def _store(self) -> Store:
        return forked_stores.usable(self._opened)

    def as_one_chunk(self) -> Layout:
        return regular(whole(self.shape), self.shape)

    def _key(self, name: str) -> str:
        """Return the store's key for a name below the array."""
        return f"{self._path}/{name}" if self._path else name

    def _keys(self, covered: Region) -> list[str]:
        """Return, in C order, the keys of the objects whose indices lie in `covered`."""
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
            self._reopen_replaced_archive()
            self._require_same_encoding()
            listed = self._list_objects(covered)
        if listed is None:
            return None
        sizes, stamps = listed
        origin = [span.start for span in covered]
        return Listing(
            stamps=_sum_by_chunk(stamps, self._objects, layout),
            absent=_sum_by_chunk(sizes != ABSENT, self._objects, layout) == 0,
            partly_absent=_sum_by_chunk(sizes == ABSENT, self._objects, layout) > 0,
            detail=(sizes, origin),
        )

    def glance(self, region: Region) -> int | None:
        # The metadata is left out, as a worker decodes by what it was when the array was opened.
        listed = self._list_objects(self._objects.covering(region))
        return None if listed is None else sum_of_stamps(listed[1].ravel().tolist())

    def _reopen_replaced_archive(self) -> None:
        """If the store is a zip file that has been replaced, read the new one from now on."""
        archive = zarr_stores.archive_state(self._store)
        if archive != self._archive:
            self._opened = zarr_stores.reopened(self._store)
            forked_stores.remember(self._opened, in_graph=False)
            self._archive = archive

    def _list_objects(self, covered: Region) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the sizes and the stamps of some objects, or None if the store cannot tell."""
        folder = self._key("")
        keys = self._keys(covered)
        shape = region_shape(covered)
        lookup = look_up(self._store, Wanted(folder, keys, shape, self._objects.shape))
        if lookup is None:
            return None
        encoding = digest(self._encoding)
        sizes = np.empty(shape, np.int64)
        stamps = np.empty(shape, np.uint64)
        for i, key in enumerate(keys):
            state = lookup(key)
            sizes.flat[i] = ABSENT if state is None else state[0]
            stamps.flat[i] = digest((key.removeprefix(folder), state, encoding))
        return sizes, stamps

    def _require_same_encoding(self) -> None:
        """Refuse an array that has shrunk, or is encoded otherwise, since it was opened."""
        try:
            ensure_open(self._store)
            now = read_array(self._store, self._path, self._metadata.zarr_format)
        except FileNotFoundError:
            self.require_reachable()
            raise
        shrunk = any(new < old for new, old in zip(now.shape, self.shape))
        if _encoding(now) != self._encoding or shrunk:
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
        in_listing = tuple(
            slice(span.start - first, span.stop - first) for span, first in zip(covered, origin)
        )
        return sizes[in_listing]

    def _sizes(self, region: Region, listed: np.ndarray | None) -> dict[str, int]:
        """Return the listed sizes of a region's objects by their keys, in C order."""
        covered = self._objects.covering(region)
        sizes = np.broadcast_to(PRESENT if listed is None else listed, region_shape(covered))
        return dict(zip(self._keys(covered), sizes.ravel().tolist()))

    def _reporting(self, sizes: Mapping[str, int]) -> AbstractContextManager[None]:
        first, *others = sizes
        which = f"a chunk in {first} … {others[-1]}" if others else f"the chunk {first}"
        return reporting_damage(self._location, which, self.label)

    def fetch(self, region: Region, supplied: np.ndarray | None) -> _Fetched:
        sizes = self._sizes(region, supplied)
        # The objects to read whole. Of a shard, only a part may be needed.
        keys = [] if self._sharded else [key for key, size in sizes.items() if size != ABSENT]
        if not self.remote:
            if len(keys) <= _FEW_FILES:
                will_read(self._store, keys)
            return _Fetched(sizes)
        if self._direct is not None and verdicts.get(self._verdict_key) is not False:
            return _Fetched(sizes, chunks=list(self._direct.fetch(self._store, region, sizes)))
        with self._reporting(sizes):
            contents = read_parts(self._store, [Part(key) for key in keys])
            return _Fetched(sizes, objects=dict(zip(keys, contents)))

    def read(self, region: Region, supplied: _Fetched | np.ndarray | None) -> np.ndarray:
        if not isinstance(supplied, _Fetched):
            supplied = _Fetched(self._sizes(region, supplied))
        verdict = verdicts.get(self._verdict_key)
        if self._direct is None or verdict is False:
            return self._read_through_zarr(region, supplied)
        chunks = self._stored_chunks(self._direct, region, supplied)
        if verdict:
            return self._direct.decode(region, chunks)
        return self._read_on_trial(self._direct, region, supplied, chunks)

    def _stored_chunks(
        self, direct: DirectReads, region: Region, fetched: _Fetched
    ) -> Iterable[Stored]:
        chunks: Iterable[Stored] | None = fetched.chunks
        if chunks is None:
            chunks = direct.fetch(self._store, region, fetched.sizes)
        if UNKNOWN in fetched.sizes.values():
            # Without a listing, a chunk that is not found is fill only if the array is there.
            chunks = list(chunks)
            if any(data is None for _, _, data in chunks):
                self.require_reachable()
        return chunks

    def _read_on_trial(
        self, direct: DirectReads, region: Region, fetched: _Fetched, chunks: Iterable[Stored]
    ) -> np.ndarray:
        """Decode a region, but return Zarr's reading of it if a small window of that differs."""
        trial = Trial()
        values = direct.decode(region, trial.watching(chunks))
        if trial.chosen is None or values.size == 0:
            return values
        place, key, data = trial.chosen
        window = window_in(region, place, direct.chunks.shape)
        # In a shard, Zarr must find the chunk by itself, which takes it two small requests.
        objects = {} if self._sharded else {key: data}
        theirs = self._read_through_zarr(window, _Fetched(fetched.sizes, objects))
        if not same_values(part_of(values, region, window), theirs):
            verdicts[self._verdict_key] = False
            say_that_library_reads(self.label)
            return self._read_through_zarr(region, fetched)
        if data is not None:  # An absent chunk shows nothing of the codecs.
            verdicts[self._verdict_key] = True
        return values

    def _read_through_zarr(self, region: Region, fetched: _Fetched) -> np.ndarray:
        objects = fetched.objects or {}
        guard = GuardedStore(self._store, self.label, fetched.sizes, self._framing, objects)
        with self._reporting(fetched.sizes):
            ensure_open(self._store)
            guarded: Any = zarr.AsyncArray(self._metadata, StorePath(guard, self._path))
            values = zarr.Array(guarded)[region]
        if guard.found_gap:  # It was read as fill, which is right only if the array is there.
            self.require_reachable()
        return np.asarray(values)

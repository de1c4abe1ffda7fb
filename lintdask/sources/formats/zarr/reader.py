"""The reader for Zarr arrays."""

import itertools
import json
import math
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
import zarr
from zarr.storage import LocalStore, StorePath

from ....domains.layout import Layout, Region, from_lengths, region_shape, regular, whole
from ....domains.reader import Listing, Reader, digest
from ....errors import RunError
from ....storage import zarr_stores
from ....storage.locations import MOUNT_ADVICE, Location
from ....storage.zarr_private import ensure_open, wait_for
from ...conventions.markers import bears_on_decoding
from .files import plain_chunks, read_file
from .guard import ABSENT, PRESENT, UNKNOWN, Framing, GuardedStore, require_sound
from .metadata import read_array

_DECODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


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
        self._plain = (
            plain_chunks(metadata, self.dtype) if type(self._store) is LocalStore else None
        )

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
        self.require_reachable()
        covered = self._objects.covering(layout.whole)
        with self._location.reporting(f"cannot list {self.label}"):
            self._require_same_encoding()
            lookup = zarr_stores.look_up(self._store, self._path, math.prod(region_shape(covered)))
            if lookup is None:
                return None
            keys, encoding = self._keys(covered), digest(self._encoding)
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
        now = read_array(self._store, self._path, self._metadata.zarr_format)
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

    def read(self, region: Region, supplied: np.ndarray | None) -> np.ndarray:
        covered = self._objects.covering(region)
        listed = np.broadcast_to(PRESENT if supplied is None else supplied, region_shape(covered))
        sizes = dict(zip(self._keys(covered), listed.ravel().tolist()))
        if self._plain is not None:
            return self._read_files(region, covered, sizes)
        guard = GuardedStore(self._store, self.label, sizes, self._framing)
        first = next(iter(sizes))
        which = (
            f"the chunk {first}" if len(sizes) == 1 else f"a chunk in {first} … {list(sizes)[-1]}"
        )
        with self._reporting(which):
            ensure_open(self._store)
            guarded: Any = zarr.AsyncArray(self._metadata, StorePath(guard, self._path))
            values = zarr.Array(guarded)[region]
        if guard.found_gap:
            self.require_reachable()
        return np.asarray(values)

    def _reporting(self, which: str) -> AbstractContextManager[None]:
        advice = "It is truncated or damaged, or the store cannot be reached."
        return self._location.reporting(f"cannot read {which} of {self.label}", advice)

    def _read_files(self, region: Region, covered: Region, sizes: dict[str, int]) -> np.ndarray:
        assert self._plain is not None and isinstance(self._store, LocalStore)
        out = np.empty(region_shape(region), self.dtype) if len(sizes) > 1 else None
        overlaps = [
            [
                (slice(max(a, s.start) - a, min(b, s.stop) - a),
                 slice(max(a, s.start) - s.start, min(b, s.stop) - s.start))
                for a, b in itertools.pairwise(cuts[c.start : c.stop + 1].tolist())
            ]
            for cuts, c, s in zip(self._objects.cuts, covered, region)
        ]  # fmt: skip
        for (key, size), overlap in zip(sizes.items(), itertools.product(*overlaps)):
            inside, outside = zip(*overlap)
            values = np.broadcast_to(np.array(self.fill, self.dtype), self._plain.shape)
            if size != ABSENT:
                with self._reporting(f"the chunk {key}"):
                    data = read_file(f"{self._store.root}/{key}")
                    require_sound(self.label, key, data, size, self._framing)
                    assert data is not None
                    values = self._plain.decode(data)
            if out is None:
                return values[inside]
            out[outside] = values[inside]
        assert out is not None
        return out

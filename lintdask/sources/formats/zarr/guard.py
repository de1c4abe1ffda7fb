"""Zarr reads what it cannot find as the fill value. These checks make that an error instead."""

import math
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest

from ....errors import RunError
from ....storage.locations import MOUNT_ADVICE, Location
from ....storage.objects import answerable
from .codecs import ENTRY_BYTES, last_codec

#: The size of an object that a listing has shown not to be there.
ABSENT = -1
#: The size of an object that must be there, though its size is not known.
PRESENT = -2
#: The size of an object in a store that cannot be listed.
UNKNOWN = -3

_BLOSC_HEADER_BYTES = 16
#: Where that header gives the length of the compressed chunk.
_BLOSC_LENGTH = slice(12, 16)


@dataclass(frozen=True)
class Framing:
    """What shows that an object is cut short, where its codecs would not notice."""

    #: Blosc trusts the length in its header, and would decode whatever follows in memory.
    blosc: bool
    #: How many entries a shard's index has, if it comes first and so outlives the shard's end.
    leading_index: int

    @classmethod
    def of(cls, metadata: dict[str, Any]) -> "Framing":
        """Return the framing of the objects of an array with this metadata."""
        name = last_codec(metadata)
        entries = 0
        if name == "sharding_indexed":
            sharding = metadata["codecs"][-1]["configuration"]
            shard = metadata["chunk_grid"]["configuration"].get("chunk_shape")
            if shard and sharding.get("index_location") == "start":
                entries = math.prod(shard) // math.prod(sharding["chunk_shape"])
        return cls(blosc=name == "blosc", leading_index=entries)

    def is_truncated(self, data: np.ndarray) -> bool:
        """Return whether an object is empty, or shorter than its own header or index says."""
        if len(data) == 0:  # Zarr reads an empty shard as an absent one.
            return True
        if self.blosc:
            if len(data) < _BLOSC_HEADER_BYTES:
                return True
            return int(data[_BLOSC_LENGTH].view("<u4")[0]) > len(data)
        index_bytes = ENTRY_BYTES * self.leading_index
        if len(data) < index_bytes:
            return True
        # An absent chunk has -1 for its offset and its length, so it never ends too late.
        ends = data[:index_bytes].view("<i8").reshape(-1, 2).sum(axis=1)
        return bool((ends > len(data)).any())


def lost_chunk(label: str, key: str) -> RunError:
    """Return the error for an object that was listed, but is not found."""
    return RunError(
        f"a worker cannot find the chunk {key} of {label}, which the client saw. The "
        f"store is not mounted there, or was changed during the run. {MOUNT_ADVICE}"
    )


def truncated_shard(label: str, key: str) -> RunError:
    """Return the error for a shard that lacks some of its bytes."""
    return RunError(f"the shard {key} of {label} is truncated. Write it again.")


def require_sound(
    label: str, key: str, data: np.ndarray | None, expected: int, framing: Framing
) -> None:
    """Refuse a stored object, or None for an absent one, that differs from what was listed."""
    if data is None:
        if expected != UNKNOWN:
            raise lost_chunk(label, key)
    elif expected >= 0 and len(data) != expected:
        raise RunError(
            f"a worker found {len(data):,} bytes in the chunk {key} of {label}, where the client "
            f"saw {expected:,}. The store was changed during the run, or the worker has another "
            "copy of it. Run again once it is stable."
        )
    elif framing.is_truncated(data):
        raise RunError(f"the chunk {key} of {label} is truncated. Write that chunk again.")


def reporting_damage(location: Location, which: str, label: str) -> AbstractContextManager[None]:
    """Return a context that turns a failure to read or decode into an error that names `which`."""
    advice = "It is truncated or damaged, or the store cannot be reached."
    return location.reporting(f"cannot read {which} of {label}", advice)


def _least_length(byte_range: ByteRequest) -> int:
    """Return the fewest bytes with which a sound object answers a request."""
    if isinstance(byte_range, RangeByteRequest):
        return byte_range.end - byte_range.start
    # A request for all from an offset on has no length of its own.
    return getattr(byte_range, "suffix", 1)


def _only_what_was_asked(buffer: Buffer, byte_range: ByteRequest | None) -> Buffer:
    """Cut an answer down to its range. A web server that knows no ranges sends the whole object."""
    if byte_range is None or len(buffer) <= _least_length(byte_range):
        return buffer
    if isinstance(byte_range, RangeByteRequest):
        return buffer[byte_range.start : byte_range.end]
    if isinstance(byte_range, SuffixByteRequest):
        return buffer[-byte_range.suffix :]
    return buffer


class GuardedStore(Store):
    """A read-only view that holds every read against a listing, and skips what is absent."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(
        self,
        store: Store,
        label: str,
        sizes: Mapping[str, int],
        framing: Framing,
        fetched: Mapping[str, np.ndarray | None],
    ) -> None:
        """What is `fetched` already is not asked for again."""
        super().__init__(read_only=True)
        self._inner = store
        self._label = label
        self._sizes = sizes
        self._framing = framing
        self._fetched = fetched
        #: Whether an object was not found, although no listing had shown it to be absent.
        self.found_gap = False

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        expected = self._sizes[key]
        if expected == ABSENT:
            return None
        if key in self._fetched and byte_range is None:
            held = self._fetched[key]
            buffer = None if held is None else prototype.buffer.from_bytes(held.tobytes())
        else:
            request = await answerable(self._inner, key, byte_range)
            buffer = await self._inner.get(key, prototype, request)
        if buffer is None:
            self.found_gap = True
        data = None if buffer is None else buffer.as_numpy_array()
        if data is None or byte_range is None:
            require_sound(self._label, key, data, expected, self._framing)
        elif len(data) < _least_length(byte_range):
            raise truncated_shard(self._label, key)
        return buffer if buffer is None else _only_what_was_asked(buffer, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._inner.exists(key)

    def __eq__(self, other: object) -> bool:
        return self is other

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self._inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_dir(prefix)

"""Zarr reads what it cannot find as the fill value. These checks make that an error instead."""

from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

from zarr.abc.store import RangeByteRequest, Store

from ..errors import RunError
from .arrays import MOUNT_ADVICE

ABSENT = -1
#: The size of an object that must be there, though its size is not known.
PRESENT = -2
#: The size of an object in a store that cannot be listed.
UNKNOWN = -3


def require_sound(label: str, key: str, data: Any, expected: int, blosc: bool) -> None:
    """Refuse a stored object, or None for an absent one, that differs from what was listed."""
    if data is None:
        if expected != UNKNOWN:
            raise RunError(
                f"a worker cannot find the chunk {key} of {label}, which the client saw. The "
                f"store is not mounted there, or was changed during the run. {MOUNT_ADVICE}"
            )
    elif expected >= 0 and len(data) != expected:
        raise RunError(
            f"a worker found {len(data):,} bytes in the chunk {key} of {label}, where the client "
            f"saw {expected:,}. The store was changed during the run, or the worker has another "
            "copy of it. Run again once it is stable."
        )
    elif blosc and int.from_bytes(bytes(data[12:16]), "little") not in range(16, len(data) + 1):
        # Blosc trusts the length in its header, and would decode whatever follows in memory.
        raise RunError(f"the chunk {key} of {label} is truncated. Write that chunk again.")


class GuardedStore(Store):
    """A read-only view that holds every read against a listing, and skips what is absent."""

    supports_writes = supports_deletes = supports_listing = False

    def __init__(self, store: Store, label: str, sizes: Mapping[str, int], blosc: bool) -> None:
        super().__init__(read_only=True)
        self._inner, self._label, self._sizes, self._blosc = store, label, sizes, blosc
        self.found_gap = False

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        expected = self._sizes[key]
        if expected == ABSENT:
            return None
        buffer = await self._inner.get(key, prototype, byte_range)
        self.found_gap |= buffer is None
        data = None if buffer is None else buffer.as_numpy_array()
        if data is not None and byte_range is not None:
            ranged = isinstance(byte_range, RangeByteRequest)
            if ranged and len(data) != byte_range.end - byte_range.start:
                raise RunError(f"the shard {key} of {self._label} is truncated. Write it again.")
        else:
            require_sound(self._label, key, data, expected, self._blosc)
        return buffer

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self._inner.exists(key)

    def __eq__(self, other: object) -> bool:
        return self is other

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list(self) -> AsyncIterator[str]:
        return self._inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_dir(prefix)

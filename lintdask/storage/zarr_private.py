"""The private names of Zarr that lintdask cannot do without. No other module uses any."""

from collections.abc import Coroutine
from typing import Any, TypeVar

from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import WrapperStore

_Result = TypeVar("_Result")


def wait_for(call: Coroutine[Any, Any, _Result], seconds: float | None = None) -> _Result:
    """Run a store's coroutine on Zarr's own event loop, to which its connections belong."""
    return sync(call, timeout=seconds)


def ensure_open(store: Store) -> None:
    """Open a store if it is not: a ZipStore's `exists` does not do so itself."""
    sync(store._ensure_open())


def unwrapped(store: Store) -> Store:
    """Return the store inside any wrappers."""
    while isinstance(store, WrapperStore):
        store = store._store
    return store

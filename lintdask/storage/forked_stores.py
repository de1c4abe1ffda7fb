"""Zarr stores in a forked child, where their connections and open files are still the parent's."""

import pickle
import weakref
from contextlib import suppress

import fsspec.asyn  # noqa: F401  Its own repair of a child has to be registered before ours.
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, MemoryStore, ZipStore

from .. import forks
from ..errors import RunError
from .zarr_private import unwrapped, wait_for

#: A store that lintdask cannot renew gets so long to show that it works in a child.
_ANSWER_SECONDS = 10.0
# Stores cannot be hashed, so they go by their ids.
_Stores = weakref.WeakValueDictionary[int, Store]
#: The stores that grids read.
_known = _Stores()
#: Those that are renewed at once, as Dask's own tasks read them without asking for `usable`.
_in_graphs = _Stores()
#: Those that this process has inherited, and not yet renewed.
_stale = _Stores()


def remember(store: Store, in_graph: bool) -> None:
    """Note a store that a forked child may have to renew."""
    store = unwrapped(store)
    if isinstance(store, LocalStore | MemoryStore):
        return
    _known[id(store)] = store
    if in_graph and isinstance(store, FsspecStore | ZipStore):
        _in_graphs[id(store)] = store


def _require_answer(store: Store) -> None:
    """Refuse a store that waits for the parent's native threads, as Icechunk's does."""
    try:
        wait_for(store.exists("zarr.json"), _ANSWER_SECONDS)
    except TimeoutError:
        raise RunError(
            f"the grid's {type(store).__name__} has not answered for {_ANSWER_SECONDS:g} s in this "
            "forked process, which lacks the parent's threads. Start the process with "
            '"spawn" or "forkserver".'
        ) from None


def _renew(store: Store) -> None:
    """Give a store connections, or an open file, of this process's own."""
    if isinstance(store, FsspecStore):
        forks.abandon(store.fs)
        # A file system is pickled as its arguments.
        store.fs = pickle.loads(pickle.dumps(store.fs))
    elif isinstance(store, ZipStore) and store.read_only and store.path:
        forks.abandon(dict(vars(store)))
        vars(store).update(vars(pickle.loads(pickle.dumps(store))))
    else:
        _require_answer(store)


def usable(store: Store) -> Store:
    """Return a store, having renewed it if this process has inherited it."""
    if _stale:
        inner = unwrapped(store)
        if id(inner) in _stale:
            _renew(inner)
            _stale.pop(id(inner), None)
    return store


def _in_child() -> None:
    _stale.update(_known)
    for store in list(_in_graphs.values()):
        with suppress(Exception):  # It is raised again if the child uses the grid.
            usable(store)


forks.in_child(_in_child)

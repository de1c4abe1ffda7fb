"""The private names that `forks.py` needs, of Python and of libraries that ignore forks.

A library that has not been imported has nothing to repair, so each is looked up in `sys.modules`.
"""

import functools
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

#: The packages whose modules and classes have locks that a draw may take.
_PACKAGES = {"lintdask", "dask", "fsspec", "xarray", "zarr"}
_LOCKS = (type(threading.Lock()), type(threading.RLock()))


def _find(module: str, *names: str) -> Any:
    """Return an attribute of an attribute of a module, or None if any of them is not there."""
    found: Any = sys.modules.get(module)
    for name in names:
        found = getattr(found, name, None)
    return found


def is_another_thread_importing() -> bool:
    """Return whether a module is half imported, for which a child would wait for ever."""
    references = list((_find("importlib._bootstrap", "_module_locks") or {}).values())
    owners = {getattr(reference(), "owner", None) for reference in references}
    return bool(owners - {None, threading.get_ident()})


def compiler_locks() -> list[Any]:
    """Return the lock that Numba holds while it compiles or loads a kernel."""
    lock = _find("numba.core.compiler_lock", "global_compiler_lock", "_lock")
    return [] if lock is None else [lock]


def netcdf_locks() -> list[Any]:
    """Return the locks that xarray holds while it is in the NetCDF or the HDF5 library."""
    locks = (_find("xarray.backends.locks", name, "lock") for name in ("NETCDFC_LOCK", "HDF5_LOCK"))
    return [lock for lock in locks if lock is not None]


def _shared_things() -> Iterator[Any]:
    """Yield the things of the `_PACKAGES` that may be locks."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] not in _PACKAGES:
            continue
        for thing in list(getattr(module, "__dict__", {}).values()):
            yield thing
            if issubclass(type(thing), type) and thing.__module__ == name:
                # Before Python 3.12, a cached property has one lock for all the instances.
                for member in vars(thing).values():
                    if issubclass(type(member), functools.cached_property):
                        yield getattr(member, "lock", None)
    for name in ("dask.utils", "xarray.backends.locks"):
        yield from list((_find(name, "SerializableLock", "_locks") or {}).values())
    yield _find("xarray.backends.file_manager", "FILE_CACHE", "_lock")
    yield from compiler_locks()


def free_locks(holders: Iterable[object]) -> None:
    """In a child: free the locks of the `_PACKAGES`, and those of some objects."""
    of_objects = [each for holder in holders for each in getattr(holder, "__dict__", {}).values()]
    for lock in (*_shared_things(), *of_objects):
        if type(lock) not in _LOCKS:
            continue
        if lock.acquire(blocking=False):
            lock.release()
        else:
            lock._at_fork_reinit()


def _forget_setting(key: str) -> object:
    """Remove one of Dask's settings, and return its value."""
    return (_find("dask.config", "config") or {}).pop(key, None)


def forget_pools() -> list[object]:
    """In a child: make Dask start new threads. Return the pools whose threads are gone."""
    gone = [_forget_setting("pool")]
    settings = _find("dask.config", "config") or {}
    if isinstance(settings.get("scheduler"), Executor):
        gone.append(_forget_setting("scheduler"))
    threaded = _find("dask.threaded")
    if hasattr(threaded, "pools"):
        gone += [threaded.default_pool, dict(threaded.pools)]
        threaded.default_pool = None
        threaded.pools.clear()
    return gone


def forget_clients() -> list[object]:
    """In a child: make Dask work on threads. Return the parent's clients, which now are closed."""
    clients = list(_find("distributed.client", "Client", "_instances") or ())
    if not clients and _find("distributed.worker", "thread_state") is None:
        return []
    for client in clients:
        client.status = "closed"  # Dask then passes it over, and refuses work that names it.
    current = _find("distributed.client", "_current_client")
    if current is not None:
        current.set(None)
    scheduler = (_find("dask.config", "config") or {}).get("scheduler")
    owner = getattr(scheduler, "__self__", scheduler)  # It may be a client's `get`.
    if owner in clients or str(scheduler).lower() in ("dask.distributed", "distributed"):
        _forget_setting("scheduler")

    # A child of a task is no worker, and the clusters are the parent's to close.
    getattr(_find("distributed.worker", "thread_state"), "__dict__", {}).clear()
    clusters = _find("distributed.deploy.spec", "SpecCluster", "_instances") or set()
    gone = [*clients, *clusters]
    clusters.clear()
    return gone


def forget_open_files() -> list[object]:
    """In a child: make xarray open its files again, and return those that it had open to read.

    Processes that share an open file also share their position in it.
    """
    cache = _find("xarray.backends.file_manager", "FILE_CACHE", "_cache") or {}
    # A key holds the function that opens the file, its arguments, the mode, and more.
    return [cache.pop(key) for key in list(cache) if "r" in key[2:3]]


def finalizers_of(module: str, kind: str) -> list[tuple[Any, Any]]:
    """Return each object of a library's class that has a `weakref.finalize`, with that."""
    wanted = _find(module, kind)
    if wanted is None:
        return []
    calls = ((each.peek(), each) for each in list(_find("weakref", "finalize", "_registry") or ()))
    return [(call[0], each) for call, each in calls if call and isinstance(call[0], wanted)]

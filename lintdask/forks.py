"""Going on in a forked child, such as a worker of PyTorch's data loader.

A child has only the thread that forked. The parent's pools, event loops and clients are there but
never answer, and a lock that another thread held stays locked. So a fork first waits until no other
thread is in a library's native code, and the child then forgets what it cannot use.
"""

import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from . import forks_private

#: A fork waits at most so long for a read to end, as that may itself be waiting for the fork.
_READ_SECONDS = 2.0
#: And so long for an import, and for a kernel to be compiled.
_IMPORT_SECONDS = 10.0
_COMPILE_SECONDS = 60.0
_POLL_SECONDS = 0.002

#: Held around a fork, so that no thread enters `undisturbed`.
_gate = threading.RLock()
#: The threads that are inside it.
_inside: set[int] = set()
#: Its attribute `held` has all that this thread holds until its fork is over.
_forking = threading.local()
#: See `spare`.
_spared = weakref.WeakValueDictionary[int, Any]()
#: What a child has from its parent, and must neither use nor close.
_inherited: list[object] = []


def in_child(repair: Callable[[], object]) -> None:
    """Have every forked child call `repair`, after those that were registered earlier."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=repair)


def abandon(*things: object) -> None:
    """In a child: keep things from being collected, which would close what the parent uses."""
    _inherited.extend(things)


def spare(thing: object) -> None:
    """Have every forked child `abandon` a thing and free its locks, if it still exists then."""
    _spared[id(thing)] = thing


@contextmanager
def undisturbed() -> Iterator[None]:
    """Put off other threads' forks meanwhile, for a library whose locks a child cannot reach."""
    thread = threading.get_ident()
    if thread in _inside:
        yield
        return
    with _gate:
        _inside.add(thread)
    try:
        yield
    finally:
        _inside.discard(thread)


def _wait_while(is_busy: Callable[[], object], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while is_busy() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


def _before() -> None:
    held = ExitStack()
    _forking.held = held
    _forking.spared = [reference() for reference in _spared.valuerefs()]
    if threading.active_count() == 1:
        return

    def hold(lock: Any, seconds: float) -> None:
        if lock.acquire(timeout=seconds):
            held.callback(lock.release)

    # An import may need the locks, and another may begin while they are waited for.
    _wait_while(forks_private.is_another_thread_importing, _IMPORT_SECONDS)
    for lock in forks_private.compiler_locks():
        hold(lock, _COMPILE_SECONDS)
    hold(_gate, _READ_SECONDS)
    _wait_while(lambda: _inside - {threading.get_ident()}, _READ_SECONDS)
    for lock in forks_private.netcdf_locks():
        hold(lock, _READ_SECONDS)
    _wait_while(forks_private.is_another_thread_importing, _READ_SECONDS)


def _in_parent() -> None:
    _forking.held.close()
    _forking.spared = []


def _in_child() -> None:
    spared = _forking.spared
    abandon(*spared)
    _in_parent()
    _inside.intersection_update({threading.get_ident()})
    forks_private.free_locks(spared)
    abandon(*forks_private.forget_pools())
    abandon(*forks_private.forget_clients())
    abandon(*forks_private.forget_open_files())


def prepare() -> None:
    """Register what is done around every fork of this process. It imports no library."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)

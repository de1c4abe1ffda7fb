"""The scheduler that is current: what it has to work with, and how things get to its workers."""

import importlib.util
import pickle
import runpy
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import dask
import dask.local
import dask.system

from .._version import __version__
from ..errors import InputError, LintdaskError, RunError
from ..kernels.compiling import say_compiling
from ..kernels.jit import can_draw_at_once
from .graph import IN_PROCESS, Graph, current_scheduler, new_name
from .versions import CODE, other_code
from .watch import LOST, Watch
from .worker import Packed

if TYPE_CHECKING:
    from distributed import Client

#: A `Common` object of up to this size goes with each task.
_SMALL_BYTES = 2**16


class Capacity(NamedTuple):
    """What a scheduler has to work with."""

    #: Zero while a cluster has no workers.
    threads: int
    #: The bytes and the threads of the process that has least memory for each thread.
    memory: int | None
    sharing: int


def current_client() -> "Client | None":
    """Return the client of the current scheduler, if that is a distributed cluster."""
    owner = getattr(current_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def is_distributed() -> bool:
    return current_client() is not None


def is_in_process() -> bool:
    """Return whether tasks run on this process's own threads."""
    return current_scheduler() in IN_PROCESS


def processors() -> int:
    """Return how many processors this process may use."""
    return dask.system.CPU_COUNT


@cache
def _memory_by_its_module() -> int:
    """Run the one module of distributed that knows the memory. All of it takes long to import."""
    package: Any = importlib.util.find_spec("distributed")
    return runpy.run_path(str(Path(package.origin).with_name("system.py")))["MEMORY_LIMIT"]


def system_memory() -> int:
    """Return the memory of this machine, or of the container or job that this process is in."""
    if "distributed" not in sys.modules:
        with suppress(Exception):  # Another version may keep that module elsewhere.
            return _memory_by_its_module()
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


def capacity() -> Capacity:
    """Return what the current scheduler has to work with."""
    client = current_client()
    if client is None:
        threads = dask.config.get("num_workers", None) or processors()
        if current_scheduler() is dask.local.get_sync:
            threads = 1
        return Capacity(threads, system_memory(), threads)
    workers = Watch(client).workers().values()
    limited = [(w["memory_limit"], w["nthreads"]) for w in workers if w["memory_limit"]]
    memory, sharing = min(limited, key=lambda pair: pair[0] / pair[1], default=(None, 1))
    return Capacity(sum(w["nthreads"] for w in workers), memory, sharing)


@contextmanager
def explaining_cluster_errors() -> Iterator[None]:
    """Say in the user's terms what went wrong with a distributed cluster."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise RunError(
            f"{error.allowed_failures + 1} workers died while running the same task. "
            "They ran out of memory, were stopped, or lack lintdask: see their logs. Give them "
            "more memory, or use smaller chunks or block_rows."
        ) from error
    except (CancelledError, CommClosedError) as error:
        raise RunError(LOST) from error
    except (ModuleNotFoundError, RuntimeError) as error:
        if "No module named" not in f"{error} {error.__cause__}":
            raise
        raise RunError(
            f"a worker or the scheduler lacks a module that the client has "
            f"({error.__cause__ or error}). Install the same packages everywhere."
        ) from error


@contextmanager
def explaining_pickle_errors() -> Iterator[None]:
    """Say in the user's terms why something cannot be sent to the workers."""
    try:
        yield
    except (TypeError, pickle.PicklingError) as error:
        cause = error.__cause__ or error
        if isinstance(cause, LintdaskError):
            raise cause from None
        if "writable session" in str(cause):
            from ..storage.zarr_stores import WRITABLE_SESSION

            raise InputError(WRITABLE_SESSION) from error
        raise InputError(
            f"the grid cannot be sent to the workers, as it cannot be pickled ({cause}). Give a "
            "path, or use threads."
        ) from error


def require_lintdask_everywhere() -> None:
    """Name a process that cannot take part. Workers that join later are checked by each task."""
    client = current_client()
    if client is None:
        return

    # Nested, so that it travels by value and needs no lintdask.
    def installed() -> tuple[str | None, str | None]:
        from importlib import import_module

        version = None
        try:
            version = str(import_module("lintdask").__version__)
            return version, import_module("lintdask.runtime.versions").CODE
        except ImportError:  # There is no lintdask, or one that is older than that module.
            return version, None

    with explaining_cluster_errors():
        watch = Watch(client)
        answers = watch.patiently(partial(client.run, installed, on_error="ignore"))
        found = {f"the worker {address}": answer for address, answer in answers.items()}
        found["the scheduler"] = watch.patiently(partial(client.run_on_scheduler, installed))
    for who, (version, code) in found.items():
        if code != CODE:
            has = "no lintdask" if version is None else other_code(version, __version__)
            raise RunError(
                f"{who} has {has}, but the client has lintdask {__version__}. Install the same "
                "version everywhere."
            )


def announce_compiling() -> None:
    """Say so if the workers of a cluster will have to compile the kernels before they can draw."""
    client = current_client()
    if client is None:
        return
    with explaining_cluster_errors():
        answers = Watch(client).patiently(partial(client.run, can_draw_at_once, on_error="ignore"))
    if not all(answers.values()):
        say_compiling()


class Common:
    """An object that all the output tasks of some work need. For a cluster it is pickled once."""

    def __init__(self, value: object) -> None:
        self._value = value
        self._packed = None
        if is_distributed():
            with explaining_pickle_errors():
                self._packed = Packed(new_name("common"), cloudpickle.dumps(value))

    def argument(self, graph: Graph) -> object:
        """Return what stands for it among the arguments of `Graph.output`."""
        if self._packed is None:
            return self._value
        # A task that depends on nothing can go to any worker as it is.
        if len(self._packed.data) <= _SMALL_BYTES:
            return self._packed
        return graph.shared(self._packed)

"""Running graphs on whatever scheduler is current, without ever waiting for nothing."""

import itertools
import math
import os
import pickle
import queue
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle
import dask
import dask.local
import dask.system
from dask.callbacks import Callback

from .._version import __version__
from ..errors import InputError, LintdaskError, RunError
from ..storage.zarr_stores import WRITABLE_SESSION
from .graph import IN_PROCESS, Graph, Key, current_scheduler, new_name
from .watch import LOST, Watch
from .worker import Packed, dask_worker

if TYPE_CHECKING:
    from distributed import Client


_LEAST_WAVE = 256
_RECOUNT_SECONDS = 1.0
_SMALL_BYTES = 2**16


class Capacity(NamedTuple):
    #: Zero while a cluster has no workers.
    threads: int
    #: The bytes and the threads of the process that has least memory for each thread.
    memory: int | None
    sharing: int


def _client() -> "Client | None":
    owner = getattr(current_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def is_distributed() -> bool:
    return _client() is not None


@contextmanager
def _translated() -> Iterator[None]:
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


def system_memory() -> int:
    """Return the memory of this machine, or of the container or job that this process is in."""
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT


def capacity() -> Capacity:
    """Return what the current scheduler has to work with."""
    if (client := _client()) is None:
        alone = current_scheduler() is dask.local.get_sync
        threads = 1 if alone else dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        return Capacity(threads, system_memory(), threads)
    workers = Watch(client).workers().values()
    limited = [(w["memory_limit"], w["nthreads"]) for w in workers if w["memory_limit"]]
    memory, sharing = min(limited, key=lambda pair: pair[0] / pair[1], default=(None, 1))
    return Capacity(sum(w["nthreads"] for w in workers), memory, sharing)


def require_lintdask_everywhere() -> None:
    """Name a process that cannot take part. Workers that join later are checked by each task."""
    if (client := _client()) is None:
        return

    def installed() -> str | None:  # Nested, so that it travels by value and needs no lintdask.
        try:
            return str(__import__("lintdask").__version__)
        except ImportError:
            return None

    with _translated():
        watch = Watch(client)
        answers = watch.patiently(partial(client.run, installed, on_error="ignore"))
        found = {f"the worker {address}": version for address, version in answers.items()}
        found["the scheduler"] = watch.patiently(partial(client.run_on_scheduler, installed))
    for who, version in found.items():
        if version != __version__:
            has = "has no lintdask" if version is None else f"has lintdask {version}"
            raise RunError(
                f"{who} {has}, but the client has lintdask {__version__}. Install the same "
                "version everywhere."
            )


def run(next_graph: Callable[[int, int], Graph | None], take: Callable[[Any], None]) -> None:
    """Compute graphs until there are no more, and hand each output to `take` as it finishes.

    `next_graph` is told how many threads there are now, and about how many tasks are wanted.
    """
    if (client := _client()) is not None:
        with _translated(), _without_holding_a_thread():
            _run_on_cluster(client, next_graph, take)
        return
    threads = capacity().threads
    while (graph := next_graph(threads, max(_LEAST_WAVE, 8 * threads))) is not None:
        _run_here(graph, take)


def run_tasks(count: int, add: Callable[[Graph, int], None], take: Callable[[Any], None]) -> None:
    """Compute the outputs that `add(graph, i)` adds for each i below `count`, a wave at a time."""
    numbers = iter(range(count))

    def next_graph(threads: int, tasks: int) -> Graph | None:
        graph = Graph()
        for i in itertools.islice(numbers, tasks):
            add(graph, i)
        return graph if graph.outputs else None

    run(next_graph, take)


def _run_here(graph: Graph, take: Callable[[Any], None]) -> None:
    get, waiting = current_scheduler(), set(graph.outputs)

    def finished(key: Key, result: object, *_: object) -> None:
        if key in waiting:
            waiting.remove(key)
            take(result)

    hooks = [*Callback.active, (None, None, None, finished, None)]
    try:
        results = get(
            dict(graph.tasks()),
            graph.outputs,
            **({"callbacks": hooks} if get in IN_PROCESS else {}),
        )
    except BaseException:
        graph.cancellation.request()
        raise
    for key, result in zip(graph.outputs, results):
        finished(key, result)


@contextmanager
def _without_holding_a_thread() -> Iterator[None]:
    """A task that waits for others must leave its thread to them, or they may never start."""
    if dask_worker() is None:
        yield
        return
    from distributed import rejoin, secede

    try:
        secede()
    except KeyError:  # The caller has left the pool already.
        yield
        return
    try:
        yield
    finally:
        rejoin()


def _run_on_cluster(
    client: "Client", next_graph: Callable[[int, int], Graph | None], take: Callable[[Any], None]
) -> None:
    finished: queue.SimpleQueue[Key] = queue.SimpleQueue()
    pending: dict[Key, Any] = {}
    watch, waves, more, counted = Watch(client), itertools.count(), True, -math.inf
    try:
        while more or pending:
            if time.monotonic() - counted > _RECOUNT_SECONDS:
                threads = max(sum(worker["nthreads"] for worker in watch.workers().values()), 1)
                counted = time.monotonic()
            # Enough waits at the scheduler that no thread falls idle, and that one which joins
            # has work at once. Waves are small, so that the first tasks start early.
            wave = max(_LEAST_WAVE // 4, threads // 8)
            wanted = more and len(pending) <= max(_LEAST_WAVE, 3 * threads) - wave
            if wanted and (graph := next_graph(threads, wave)) is not None:
                for future in _submit(client, graph, -next(waves)):
                    pending[future.key] = future
                    future.add_done_callback(lambda done: finished.put(done.key))
            elif wanted:
                more = False
            # Once every thread has a task, the scheduler gets time to start them between waves.
            urgent = wanted and len(pending) < threads and finished.empty()
            if pending and not urgent and (keys := watch.take(finished)):
                # These stay pending meanwhile: a worker may leave with a result.
                results = watch.patiently(partial(client.gather, [pending[key] for key in keys]))
                for key, result in zip(keys, results):
                    pending.pop(key).release()
                    take(result)
    finally:
        for future in pending.values():
            with suppress(Exception):
                future.release()


def _submit(client: "Client", graph: Graph, priority: int) -> list[Any]:
    if client.status != "running":
        raise RunError(LOST)
    # So small a step keeps the waves in order, and leaves the user's own priorities above it.
    with _sending():
        return list(client.get(graph.tasks(), graph.outputs, sync=False, priority=priority * 1e-9))


@contextmanager
def _sending() -> Iterator[None]:
    try:
        yield
    except (TypeError, pickle.PicklingError) as error:
        cause = error.__cause__ or error
        if isinstance(cause, LintdaskError):
            raise cause from None
        if "writable session" in str(cause):
            raise InputError(WRITABLE_SESSION) from error
        raise InputError(
            f"the grid cannot be sent to the workers, as it cannot be pickled ({cause}). Give a "
            "path, or use threads."
        ) from error


class Common:
    """An object that all the output tasks of some work need."""

    def __init__(self, value: object) -> None:
        self._value, self._packed = value, None
        if is_distributed():
            with _sending():
                self._packed = Packed(new_name("common"), cloudpickle.dumps(value))

    def argument(self, graph: Graph) -> object:
        """A small one goes with each task, which then can go to any worker as it is."""
        if self._packed is None:
            return self._value
        return (
            self._packed if len(self._packed.data) <= _SMALL_BYTES else graph.shared(self._packed)
        )


def scratch_folder() -> str | None:
    """Return Dask's folder for temporary files, if one is set."""
    folder = dask.config.get("temporary-directory", None)
    if folder:
        os.makedirs(folder, exist_ok=True)
    return folder or None

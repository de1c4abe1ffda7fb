"""Running graphs on whatever scheduler is current, without ever waiting for nothing."""

import os
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import dask

from .._version import __version__
from ..errors import RunError
from ..progress import log
from .graph import Graph, current_scheduler

if TYPE_CHECKING:
    from distributed import Client

#: Seconds to wait for a worker, unless Dask's configuration sets `lintdask.wait`.
DEFAULT_WAIT = 60.0
_LOST = "the connection to the scheduler was lost. Start it again, and repeat the work."


class Capacity(NamedTuple):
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
        raise RunError(_LOST) from error
    except (ModuleNotFoundError, RuntimeError) as error:
        if "No module named" not in f"{error} {error.__cause__}":
            raise
        raise RunError(
            f"a worker or the scheduler lacks a module that the client has "
            f"({error.__cause__ or error}). Install the same packages everywhere."
        ) from error


def _workers(client: "Client") -> dict[str, Any]:
    try:
        return dict(client.scheduler_info(n_workers=-1)["workers"])
    except (OSError, AttributeError, KeyError) as error:
        raise RunError(_LOST) from error


def capacity() -> Capacity:
    """Return what the current scheduler has to work with."""
    if (client := _client()) is None:
        from distributed.system import MEMORY_LIMIT

        threads = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
        return Capacity(threads, MEMORY_LIMIT, threads)
    workers = _workers(client).values()
    limited = [(w["memory_limit"], w["nthreads"]) for w in workers if w["memory_limit"]]
    memory, sharing = min(limited, key=lambda pair: pair[0] / pair[1], default=(None, 1))
    return Capacity(max(sum(w["nthreads"] for w in workers), 1), memory, sharing)


def wave_size() -> int:
    """Return how many tasks to submit at once. It follows the cluster's size, not the job's."""
    return max(256, 8 * capacity().threads)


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
        found = {f"the worker {a}": v for a, v in client.run(installed, on_error="ignore").items()}
        found["the scheduler"] = client.run_on_scheduler(installed)
    for who, version in found.items():
        if version != __version__:
            has = "has no lintdask" if version is None else f"has lintdask {version}"
            raise RunError(
                f"{who} {has}, but the client has lintdask {__version__}. Install the same "
                "version everywhere."
            )


def results(graphs: Iterable[Graph]) -> Iterator[Any]:
    """Compute the graphs' outputs, and yield them in the order in which they finish."""
    client = _client()
    if client is not None:
        with _translated():
            yield from _distributed(client, iter(graphs))
        return
    get = current_scheduler()
    for graph in graphs:
        yield from get(graph.tasks(), graph.outputs)


def map_waves(count: int, add: Callable[[Graph, int], None]) -> Iterator[Any]:
    """Compute the outputs that `add(graph, i)` adds for each i below `count`, a wave at a time."""
    size = wave_size()

    def graphs() -> Iterator[Graph]:
        for first in range(0, count, size):
            graph = Graph()
            for i in range(first, min(first + size, count)):
                add(graph, i)
            yield graph

    return results(graphs())


def _distributed(client: "Client", graphs: Iterator[Graph]) -> Iterator[Any]:
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, Any] = {}
    watch = _watchdog(client)
    graph, refill = next(graphs, None), 0
    try:
        while graph is not None or pending:
            # The next graph goes in while the last is still running, so no worker falls idle.
            if graph is not None and len(pending) <= refill:
                if client.status != "running":
                    raise RunError(_LOST)
                for future in client.get(graph.tasks(), graph.outputs, sync=False):
                    pending[future.key] = future
                    future.add_done_callback(lambda done: finished.put(done.key))
                refill, graph = len(graph.outputs), next(graphs, None)
                continue
            try:
                keys = [finished.get(timeout=0.5)]
            except queue.Empty:
                watch()
                continue
            keys += [finished.get() for _ in range(finished.qsize())]
            yield from client.gather([pending.pop(key) for key in keys])
    finally:
        for future in pending.values():
            with suppress(Exception):
                future.release()


def _watchdog(client: "Client") -> Callable[[], None]:
    """Return a check to call while nothing finishes: it raises once waiting is pointless."""
    wait = float(dask.config.get("lintdask.wait", DEFAULT_WAIT))
    alone_since: float | None = None

    def watch() -> None:
        nonlocal alone_since
        if client.status != "running":
            raise RunError(_LOST)
        if _workers(client):
            alone_since = None
        elif alone_since is None:
            alone_since = time.monotonic()
            log.warning("The scheduler has no workers; waiting up to %g s for one.", wait)
        elif time.monotonic() - alone_since > wait:
            raise RunError(
                f"the scheduler {client.scheduler.address} has had no workers for {wait:g} s. "
                "Start some with `dask worker ADDRESS`, or wait longer with --wait (in Python, "
                "the Dask setting lintdask.wait)."
            )

    return watch


def scratch_folder() -> str | None:
    """Return Dask's folder for temporary files, if one is set."""
    folder = dask.config.get("temporary-directory", None)
    if folder:
        os.makedirs(folder, exist_ok=True)
    return folder or None

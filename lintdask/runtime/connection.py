"""The cluster that a command works on: the user's, or one of its own on loopback."""

import logging
import signal
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
import dask.system
from dask.utils import format_bytes, parse_bytes

from ..errors import InputError, RunError
from ..kernels.jit import announce_compiling
from ..options.records import ClusterOptions
from ..progress import log
from ..storage.locations import redact
from .budget import Budget
from .cluster import system_memory

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 30.0
_USUAL_WORKER_BYTES = 2**29


def memory_limit(value: str | float | None) -> int | None:
    """Return the checked limit for each local worker, if one is given."""
    if value is None:
        return None
    try:
        limit = parse_bytes(value if isinstance(value, str) else int(value))
    except (ValueError, TypeError):
        limit = 0
    if limit < 2**27:
        raise InputError(
            f"memory_limit is {value!r}. Give at least 128MiB, with a unit: 2GiB, say."
        )
    return limit


@contextmanager
def _remote(options: ClusterOptions) -> Iterator[None]:
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    address = options.scheduler or dask.config.get("scheduler-address", None)
    shown = redact(address or dask.config.get("scheduler-file"))
    timeout = max(_CONNECT_SECONDS if options.wait is None else options.wait, 1.0)
    log.info("Connecting to the scheduler %s.", shown)
    try:
        client = Client(address, timeout=timeout)
    except ValueError as error:
        raise InputError(
            f"{shown} is not a scheduler's address ({redact(str(error))}). Write it like "
            "tcp://host:8786."
        ) from None
    except (OSError, TypeError, RuntimeError) as error:
        cause = redact(str(error.__cause__ or error)).rstrip(".")
        raise RunError(
            f"cannot reach the scheduler {shown} within {timeout:g} s: {cause}. Check the address, "
            "that `dask scheduler` runs there, and for tls:// the certificates."
        ) from None
    # The client logs a lost connection with tracebacks, but the error that follows says it all.
    with silence_logging_cmgr(logging.CRITICAL), _closing(client):
        yield


@contextmanager
def _local(options: ClusterOptions, budget: Budget | None) -> Iterator[None]:
    from distributed import Client, LocalCluster

    threads, limit = options.threads or 1, memory_limit(options.memory_limit)
    # A container may see all of a large machine's processors, and little of its memory.
    need = limit or (budget.worker_bytes(threads) if budget else _USUAL_WORKER_BYTES)
    workers = options.workers or max(
        min(dask.system.CPU_COUNT // threads, system_memory() // need), 1
    )
    announce_compiling()
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(
                prefix="lintdask-",
                dir=dask.config.get("temporary-directory", None),
                ignore_cleanup_errors=True,
            )
        )
        stack.enter_context(dask.config.set({"temporary-directory": folder}))
        with _children_ignore_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=limit or system_memory() // workers,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                # The workers would repeat, with a traceback, each error that the client reports.
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(_closing(cluster))
        client = stack.enter_context(_closing(Client(cluster)))
        each = next(iter(client.scheduler_info()["workers"].values()))["memory_limit"]
        log.info(
            "Started %d local worker%s with %s each.",
            workers,
            "s" * (workers != 1),
            format_bytes(each),
        )
        yield


@contextmanager
def _closing(thing: Any) -> Iterator[Any]:
    """Close it on leaving, without a long wait and without hiding an error that is under way."""
    try:
        yield thing
    finally:
        with suppress(Exception):
            thing.close(timeout=10)


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal signals every process, but the client is to close the workers in good order.

    Threads started meanwhile inherit the blocked signal, and pass it on to their processes.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting it unblocks the signal in the calling thread.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def connected(
    options: ClusterOptions, budget: Budget | None = None, processes: bool = False
) -> Iterator[None]:
    """Make the cluster current that `options`, or else Dask's own settings, ask for.

    If neither asks, the work runs on threads, unless it needs `processes`: as many as there are
    cores, and as the memory holds tasks with this `budget`.
    """
    settings = ("scheduler-address", "scheduler-file")
    with ExitStack() as stack:
        if options.wait is not None:
            stack.enter_context(dask.config.set({"lintdask.wait": options.wait}))
        if options.scheduler or any(dask.config.get(name, None) for name in settings):
            stack.enter_context(_remote(options))
        elif scheduler := dask.config.get("scheduler", None):
            log.info("Using the scheduler %r from Dask's settings.", scheduler)
        elif options.local or processes:
            stack.enter_context(_local(options, budget))
        elif budget is not None and not dask.config.get("num_workers", None):
            counts = range(dask.system.CPU_COUNT, 0, -1)
            threads = next((each for each in counts if budget.fits(system_memory(), each)), 1)
            stack.enter_context(dask.config.set(num_workers=threads))
        yield

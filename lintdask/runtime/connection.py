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
from dask.utils import parse_bytes

from ..errors import InputError, RunError
from ..kernels.compiling import say_compiling
from ..kernels.jit import can_draw_at_once
from ..options.records import ClusterOptions
from ..progress import log
from ..storage.locations import redact
from ..wording import format_bytes, plural
from .budget import Budget
from .cluster import system_memory

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 30.0
#: What a local worker is taken to need, if neither a limit nor a budget says.
_USUAL_WORKER_BYTES = 2**29
_LEAST_WORKER_BYTES = 2**27


def memory_limit(value: str | float | None) -> int | None:
    """Return the checked limit for each local worker, if one is given."""
    if value is None:
        return None
    try:
        limit = parse_bytes(value if isinstance(value, str) else int(value))
    except (ValueError, TypeError):
        limit = 0  # What is not a size gets the same advice as one that is too small.
    if limit < _LEAST_WORKER_BYTES:
        raise InputError(
            f"memory_limit is {value!r}. Give at least 128MiB, with a unit: 2GiB, say."
        )
    return limit


@contextmanager
def _remote(options: ClusterOptions) -> Iterator[None]:
    """Connect to the scheduler that `options` or Dask's settings name, for the time inside."""
    from distributed import Client
    from distributed.utils import silence_logging_cmgr

    address = options.scheduler or dask.config.get("scheduler-address", None)
    shown = redact(address or dask.config.get("scheduler-file"))
    wait = _CONNECT_SECONDS if options.wait is None else options.wait
    timeout = max(wait, 1.0)
    log.info("Connecting to the scheduler %s.", shown)
    try:
        # Without an address, Dask reads the scheduler file that its settings name.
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


def _workers_that_fit(threads: int, limit: int | None, budget: Budget | None) -> int:
    """Return how many local workers the processors and the memory have room for; at least one."""
    if limit:
        need = limit
    elif budget:
        need = budget.worker_bytes(threads)
    else:
        need = _USUAL_WORKER_BYTES
    # A container may see all of a large machine's processors, and little of its memory.
    by_processors = dask.system.CPU_COUNT // threads
    by_memory = system_memory() // need
    return max(min(by_processors, by_memory), 1)


def _threads_that_fit(budget: Budget) -> int:
    """Return for how many threads the processors and the memory have room; at least one."""
    for threads in range(dask.system.CPU_COUNT, 0, -1):
        if budget.fits(system_memory(), threads):
            return threads
    return 1


@contextmanager
def _own_temporary_folder() -> Iterator[None]:
    """Have Dask keep its files in a new folder, which is removed on leaving."""
    parent = dask.config.get("temporary-directory", None)
    with (
        tempfile.TemporaryDirectory(
            prefix="lintdask-", dir=parent, ignore_cleanup_errors=True
        ) as folder,
        dask.config.set({"temporary-directory": folder}),
    ):
        yield


@contextmanager
def _local(options: ClusterOptions, budget: Budget | None) -> Iterator[None]:
    """Run a cluster of processes on this machine, for the time inside."""
    from distributed import Client, LocalCluster

    threads = options.threads or 1
    limit = memory_limit(options.memory_limit)
    workers = options.workers or _workers_that_fit(threads, limit, budget)
    if not can_draw_at_once():
        say_compiling()  # The workers are about to.
    with ExitStack() as stack:
        stack.enter_context(_own_temporary_folder())
        with _children_ignore_ctrl_c():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=limit or system_memory() // workers,
                host=_LOOPBACK,
                # The scheduler serves HTTP even without a dashboard. Port 0 is any free one.
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                # The workers would repeat, with a traceback, each error that the client reports.
                silence_logs=logging.CRITICAL,
            )
            # Before Ctrl-C is let through again, so that one which is waiting closes the cluster.
            stack.enter_context(_closing(cluster))
        client = stack.enter_context(_closing(Client(cluster)))
        any_worker = next(iter(client.scheduler_info()["workers"].values()))
        log.info(
            "Started %d local %s with %s each.",
            workers,
            plural(workers, "worker"),
            format_bytes(any_worker["memory_limit"]),
        )
        yield


@contextmanager
def _closing(thing: Any) -> Iterator[Any]:
    """Close `thing` on leaving, without a long wait or hiding an error that is under way."""
    try:
        yield thing
    finally:
        with suppress(Exception):
            thing.close(timeout=10)


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C for the time inside, and for good in the processes that are started then."""
    # A terminal signals every process, but the client is to close the workers in good order.
    # Threads started meanwhile inherit the blocked signal, and pass it on to their processes.
    if not hasattr(signal, "pthread_sigmask"):  # Windows has none.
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
    """Run the work inside on the cluster that `options`, or else Dask's own settings, ask for.

    If neither asks, it runs on threads, or on local processes if it needs `processes`. There is
    one for each core, or fewer if the memory does not hold so many tasks with this `budget`.
    """
    remote_settings = ("scheduler-address", "scheduler-file")
    remote = options.scheduler or any(dask.config.get(name, None) for name in remote_settings)
    scheduler = dask.config.get("scheduler", None)
    with ExitStack() as stack:
        if options.wait is not None:
            stack.enter_context(dask.config.set({"lintdask.wait": options.wait}))
        if remote:
            stack.enter_context(_remote(options))
        elif scheduler:
            log.info("Using the scheduler %r from Dask's settings.", scheduler)
        elif options.local or processes:
            stack.enter_context(_local(options, budget))
        elif budget is not None and not dask.config.get("num_workers", None):
            stack.enter_context(dask.config.set(num_workers=_threads_that_fit(budget)))
        yield

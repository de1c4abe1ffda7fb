"""Waiting on a distributed cluster: every wait sees progress, or ends with a message."""

import concurrent.futures
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar

import dask

from ..errors import RunError
from ..progress import log
from ..wording import format_bytes
from .worker import dask_worker

if TYPE_CHECKING:
    from distributed import Client

#: Seconds to wait for a worker, unless Dask's configuration sets `lintdask.wait`.
DEFAULT_WAIT = 60.0
#: However short the wait, a process that is there gets so long to answer: it may be importing.
_LEAST_PATIENCE = 15.0
_POLL_SECONDS = 0.5
#: The states of a worker's task in which it is being computed or fetched. One that is "cancelled"
#: or "resumed" still is, as a worker cannot interrupt either.
_BUSY_STATES = ("executing", "long-running", "cancelled", "resumed", "flight")
LOST = "the connection to the scheduler was lost. Start it again, and repeat the work."
_LONGER = "or wait longer with --wait (in Python, the Dask setting lintdask.wait)."

_Result = TypeVar("_Result")
#: What the scheduler says of each worker, by its address.
Workers = dict[str, dict[str, Any]]
#: Why nothing runs: there are no workers, all are paused, or some could work and do not.
_Cause = Literal["none", "paused", "idle"]


class _Stall(NamedTuple):
    """What has held the work up, and since when on our clock."""

    cause: _Cause
    since: float


class _Heartbeat(NamedTuple):
    """A worker's last heartbeat. The scheduler's clock and ours cannot be compared."""

    scheduler_time: float
    #: Our own time when we first saw it.
    noticed: float


def _cause_of_stall(workers: Workers) -> _Cause:
    if not workers:
        return "none"
    if all(worker["status"] == "paused" for worker in workers.values()):
        return "paused"
    return "idle"


def _in_background(call: Callable[[], _Result]) -> Future[_Result]:
    """Start `call` on a thread of its own, and return the future of its result."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    # Dask's calls have no time limit. As a daemon, one that never returns lets the process end.
    threading.Thread(target=run, name="lintdask-wait", daemon=True).start()
    return outcome


def _is_done(outcome: Future[Any], seconds: float) -> bool:
    """Wait up to `seconds` for `outcome`, and return whether it has come."""
    return bool(concurrent.futures.wait([outcome], seconds).done)


class Watch:
    """Tells a cluster that is slow from one that will never finish."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        #: Seconds to wait for a worker to come or to resume.
        self._wait = float(dask.config.get("lintdask.wait", DEFAULT_WAIT))
        #: Seconds to wait for a process that is there to answer.
        self._patience = max(self._wait, _LEAST_PATIENCE)
        self._stall: _Stall | None = None
        self._heartbeats: dict[str, _Heartbeat] = {}

    def workers(self) -> Workers:
        """Ask the scheduler for its workers, or raise if it is lost or does not answer."""
        if self._client.status != "running":
            raise RunError(LOST)
        answer = _in_background(partial(self._client.scheduler_info, n_workers=-1))  # All of them.
        if not _is_done(answer, self._patience):
            raise RunError(
                f"the scheduler has not answered for {self._patience:g} s. See that it runs, "
                f"{_LONGER}"
            )
        try:
            return dict(answer.result()["workers"])
        except (OSError, AttributeError, KeyError, TypeError) as error:
            raise RunError(LOST) from error

    def progress(self) -> None:
        """Note that something has finished."""
        self._stall = None

    def _seconds_silent(self, address: str, last_seen: float, now: float) -> float:
        """Note a worker's latest heartbeat, and return for how long that has been its latest."""
        heartbeat = self._heartbeats.get(address)
        if heartbeat is None or heartbeat.scheduler_time != last_seen:
            heartbeat = _Heartbeat(last_seen, now)
            self._heartbeats[address] = heartbeat
        return now - heartbeat.noticed

    def _is_working(self, workers: Workers) -> bool:
        """Return whether some worker that still sends heartbeats is busy with a task."""
        now = time.monotonic()
        busy = 0
        for address, worker in workers.items():
            silent = self._seconds_silent(address, worker["last_seen"], now)
            counts = worker["metrics"].get("task_counts", {})
            # The counts come with the heartbeats, so a frozen worker would look busy for ever.
            if silent < self._patience / 2:
                busy += sum(counts.get(state, 0) for state in _BUSY_STATES)
        if dask_worker() is not None:
            busy -= 1  # The caller is itself a task, and only waits.
        return busy > 0

    def check(self) -> None:
        """Raise if the cluster has stalled for too long. Call this while nothing finishes."""
        workers = self.workers()
        if self._is_working(workers):
            self._stall = None
            return

        cause = _cause_of_stall(workers)
        if self._stall is None or self._stall.cause != cause:
            self._stall = _Stall(cause, time.monotonic())
            if cause != "idle":
                what = "Every worker is paused" if workers else "The scheduler has no workers"
                log.warning("%s; waiting up to %g s for one.", what, self._wait)

        limit = self._patience if cause == "idle" else self._wait
        if time.monotonic() - self._stall.since > limit:
            raise RunError(self._message(cause, limit, workers))

    def _message(self, cause: _Cause, seconds: float, workers: Workers) -> str:
        """Word the error for a stall that has lasted `seconds`."""
        if cause == "none":
            return (
                f"the scheduler {self._client.scheduler.address} has had no workers for "
                f"{seconds:g} s. Start some with `dask worker ADDRESS`, {_LONGER}"
            )
        paused = [address for address, worker in workers.items() if worker["status"] == "paused"]
        if paused:
            if cause == "paused":
                who = "every worker"
            else:
                # Dask leaves the tasks of a paused worker with it, although others are idle.
                who = f"the worker {paused[0]}, which has tasks,"
            worker = workers[paused[0]]
            held = format_bytes(worker["metrics"].get("memory", 0))
            limit = format_bytes(worker["memory_limit"] or 0)
            return (
                f"{who} has been paused for {seconds:g} s, as Dask does when memory runs "
                f"short: one holds {held} of its {limit}. Give them more memory "
                f"(--memory-limit), use smaller chunks or block_rows, {_LONGER}"
            )
        return (
            f"no worker has run a task for {seconds:g} s, though there is work. They may be "
            f"frozen, or lack a resource that the grid's tasks ask for. See their logs, {_LONGER}"
        )

    def patiently(self, call: Callable[[], _Result]) -> _Result:
        """Return the result of a blocking `call`, or raise if the cluster stalls meanwhile."""
        outcome = _in_background(call)
        while not _is_done(outcome, _POLL_SECONDS):
            self.check()
        self.progress()
        return outcome.result()

    def take(self, finished: "queue.SimpleQueue[_Result]") -> list[_Result]:
        """Return all that is in a queue, or nothing after a short wait and a `check`."""
        try:
            first = finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            self.check()
            return []
        others = [finished.get() for _ in range(finished.qsize())]
        return [first, *others]

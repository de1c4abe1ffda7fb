"""Waiting on a distributed cluster: every wait sees progress, or ends with a message."""

import concurrent.futures
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import dask
from dask.utils import format_bytes

from ..errors import RunError
from ..progress import log
from .worker import dask_worker

if TYPE_CHECKING:
    from distributed import Client

#: Seconds to wait for a worker, unless Dask's configuration sets `lintdask.wait`.
DEFAULT_WAIT = 60.0
#: However short the wait, a process that is there gets so long to answer: it may be importing.
_LEAST_PATIENCE = 15.0
_POLL_SECONDS = 0.5
LOST = "the connection to the scheduler was lost. Start it again, and repeat the work."
_LONGER = "or wait longer with --wait (in Python, the Dask setting lintdask.wait)."

_Result = TypeVar("_Result")
Workers = dict[str, dict[str, Any]]


def _in_background(call: Callable[[], _Result]) -> Future[_Result]:
    """Dask's calls have no time limit. One that never returns must not keep the process alive."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="lintdask-wait", daemon=True).start()
    return outcome


def _is_done(outcome: Future[Any], seconds: float) -> bool:
    return bool(concurrent.futures.wait([outcome], seconds).done)


class Watch:
    """Tells a cluster that is slow from one that will never finish."""

    def __init__(self, client: "Client") -> None:
        self._client, self._wait = client, float(dask.config.get("lintdask.wait", DEFAULT_WAIT))
        self._patience = max(self._wait, _LEAST_PATIENCE)
        #: What has held the work up, and since when.
        self._trouble: tuple[str, float] | None = None
        #: For each worker, the scheduler's time of its last heartbeat, and ours on seeing that.
        self._heard: dict[str, tuple[float, float]] = {}

    def workers(self) -> Workers:
        if self._client.status != "running":
            raise RunError(LOST)
        answer = _in_background(partial(self._client.scheduler_info, n_workers=-1))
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
        self._trouble = None

    def _is_working(self, workers: Workers) -> bool:
        now, busy = time.monotonic(), -(dask_worker() is not None)  # Not counting the caller.
        for address, worker in workers.items():
            if self._heard.get(address, (None,))[0] != worker["last_seen"]:
                self._heard[address] = worker["last_seen"], now
            counts = worker["metrics"].get("task_counts", {})
            if now - self._heard[address][1] < self._patience / 2:
                states = ("executing", "long-running", "cancelled", "resumed", "flight")
                busy += sum(counts.get(state, 0) for state in states)
        return busy > 0

    def check(self) -> None:
        """Call this while nothing finishes: it raises once waiting is pointless."""
        workers = self.workers()
        if self._is_working(workers):
            self._trouble = None
            return
        paused = all(worker["status"] == "paused" for worker in workers.values())
        kind = "none" if not workers else "paused" if paused else "idle"
        if self._trouble is None or self._trouble[0] != kind:
            self._trouble = kind, time.monotonic()
            if kind != "idle":
                what = "Every worker is paused" if workers else "The scheduler has no workers"
                log.warning("%s; waiting up to %g s for one.", what, self._wait)
        limit = self._patience if kind == "idle" else self._wait
        if time.monotonic() - self._trouble[1] > limit:
            raise RunError(self._message(kind, limit, workers))

    def _message(self, kind: str, seconds: float, workers: Workers) -> str:
        if kind == "none":
            return (
                f"the scheduler {self._client.scheduler.address} has had no workers for "
                f"{seconds:g} s. Start some with `dask worker ADDRESS`, {_LONGER}"
            )
        if paused := [name for name, worker in workers.items() if worker["status"] == "paused"]:
            # Dask leaves the tasks of a paused worker with it, although others are idle.
            who = (
                "every worker" if kind == "paused" else f"the worker {paused[0]}, which has tasks,"
            )
            worker = workers[paused[0]]
            return (
                f"{who} has been paused for {seconds:g} s, as Dask does when memory runs "
                f"short: one holds {format_bytes(worker['metrics'].get('memory', 0))} of its "
                f"{format_bytes(worker['memory_limit'] or 0)}. Give them more memory "
                f"(--memory-limit), use smaller chunks or block_rows, {_LONGER}"
            )
        return (
            f"no worker has run a task for {seconds:g} s, though there is work. They may be "
            f"frozen, or lack a resource that the grid's tasks ask for. See their logs, {_LONGER}"
        )

    def patiently(self, call: Callable[[], _Result]) -> _Result:
        """Return what a blocking `call` does, unless the cluster stalls meanwhile."""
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
        return [first, *(finished.get() for _ in range(finished.qsize()))]

"""What a task can know of the process that runs it."""

import pickle
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import RunError

if TYPE_CHECKING:
    from distributed import Worker

#: Its attribute `cancellation` is that of the task which this thread runs.
_running = threading.local()


def dask_worker() -> "Worker | None":
    """Return the worker of a cluster in whose task this thread is, if it is in one."""
    # Importing distributed takes long, and a process that has not done so is no worker.
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        return distributed.get_worker()
    except ValueError:
        return None


class Cancellation:
    """Stops the tasks of a graph between their steps, once nobody waits for them.

    Threads cannot be interrupted, so an abandoned task would otherwise go on writing.
    """

    def __init__(self) -> None:
        self.requested = False
        self._active = 0
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # In another process it starts afresh: there the worker says what is cancelled.
        return Cancellation, ()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Count the body as one of the tasks, and let `stop_if_abandoned` work in it."""
        outer = getattr(_running, "cancellation", None)
        _running.cancellation = self
        with self._changed:
            self._active += 1
        try:
            yield
        finally:
            _running.cancellation = outer
            with self._changed:
                self._active -= 1
                self._changed.notify_all()

    def request(self, seconds: float = 30.0) -> None:
        """Stop the tasks in this process, and give them so long to finish the step in hand."""
        self.requested = True
        with self._changed:
            self._changed.wait_for(lambda: not self._active, seconds)


class Packed:
    """An object that was pickled once for many tasks. The scheduler sees only its bytes."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name = name
        self.data = data


class _Unpacked:
    """Lets the tasks that run at one time share one copy of a packed object."""

    in_use: ClassVar["weakref.WeakValueDictionary[str, _Unpacked]"] = weakref.WeakValueDictionary()

    def __init__(self, packed: Packed) -> None:
        self.value = pickle.loads(packed.data)
        self.in_use[packed.name] = self


def run_cancellable(cancellation: Cancellation, function: Callable[..., Any], *args: Any) -> Any:
    """Run an output task: unpack its arguments, and call `function` so that it can be stopped."""
    packed = [arg for arg in args if isinstance(arg, Packed)]
    unpacked = {each.name: _Unpacked.in_use.get(each.name) or _Unpacked(each) for each in packed}
    with cancellation.watching():
        stop_if_abandoned()
        return function(*(unpacked[a.name].value if isinstance(a, Packed) else a for a in args))


def stop_if_abandoned() -> None:
    """In a task: end it if its client has gone or has given up."""
    cancellation = getattr(_running, "cancellation", None)
    if cancellation is None:
        return
    worker = dask_worker()
    if worker is not None:
        from distributed import Reschedule

        task = worker.state.tasks.get(worker.get_current_task())
        # Should the task be wanted again in just this moment, it then runs again.
        if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise Reschedule
    if cancellation.requested:
        raise RunError("the work was stopped.")

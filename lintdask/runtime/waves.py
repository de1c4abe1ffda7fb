"""Running work as waves of bounded graphs on the current scheduler, never waiting for nothing."""

import itertools
import math
import operator
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from dask.callbacks import Callback

from ..errors import RunError
from .cluster import (
    Common,
    capacity,
    current_client,
    explaining_cluster_errors,
    explaining_pickle_errors,
)
from .graph import IN_PROCESS, Graph, Key, LazyBlocks, current_scheduler, new_name
from .watch import LOST, Watch
from .worker import dask_worker

if TYPE_CHECKING:
    from distributed import Client

#: At least so many tasks are submitted and not yet finished, while there are that many.
_LEAST_WAVE = 256
#: How often the threads of a cluster are counted again, as workers come and go.
_RECOUNT_SECONDS = 1.0

#: Returns the next wave, or None. It is told the number of threads, and of tasks that are wanted.
NextGraph = Callable[[int, int], Graph | None]
Take = Callable[[Any], object]
_Result = TypeVar("_Result")


def run(next_graph: NextGraph, take: Take) -> None:
    """Compute graphs until there are no more, and hand each output to `take` as it finishes."""
    client = current_client()
    if client is not None:
        with explaining_cluster_errors(), _without_holding_a_thread():
            _run_on_cluster(client, next_graph, take)
        return
    threads = capacity().threads
    while (graph := next_graph(threads, max(_LEAST_WAVE, 8 * threads))) is not None:
        _run_here(graph, take)


def _run_numbered(count: int, add: Callable[[Graph, int], None], take: Take) -> None:
    """Compute the outputs that `add(graph, i)` adds for each i below `count`."""
    numbers = iter(range(count))

    def next_graph(threads: int, tasks: int) -> Graph | None:
        graph = Graph()
        for i in itertools.islice(numbers, tasks):
            add(graph, i)
        return graph if graph.outputs else None

    run(next_graph, take)


def _numbered(i: int, function: Callable[[Any], _Result], item: Any) -> tuple[int, _Result]:
    return i, function(item)


def map_items(
    name: str,
    function: Callable[[Any], _Result] | Common,
    count: int,
    item: Callable[[int], Any],
    take: Callable[[int, _Result], object],
) -> None:
    """Have the workers call `function(item(i))` for each i below `count`, and `take` the results.

    The results come in any order, each with its i. An item is made only as its wave is.
    """
    common = function if isinstance(function, Common) else Common(function)
    key = new_name(name)

    def add(graph: Graph, i: int) -> None:
        graph.output((key, i), _numbered, i, common.argument(graph), item(i))

    _run_numbered(count, add, lambda found: take(*found))


def map_row_blocks(
    name: str, function: Callable[[Any], Any], rows: Any, take: Callable[[Any], None]
) -> None:
    """Have the workers call `function` on each block of a Dask array of whole rows."""
    blocks = LazyBlocks(rows)
    key = new_name(name)

    def add(graph: Graph, i: int) -> None:
        graph.output((key, i), operator.call, graph.shared(function), graph.borrow(blocks, (i, 0)))

    _run_numbered(rows.numblocks[0], add, take)


def run_once(name: str, function: Callable[..., object], *args: Any) -> None:
    """Have one worker call a function, and wait for it."""
    _run_numbered(1, lambda graph, _: graph.output(new_name(name), function, *args), lambda _: None)


def _run_here(graph: Graph, take: Take) -> None:
    """Compute a graph with a scheduler that is no distributed cluster."""
    get = current_scheduler()
    waiting = set(graph.outputs)

    def finished(key: Key, result: object, *_: object) -> None:
        if key in waiting:
            waiting.remove(key)
            take(result)

    options = {}
    if get in IN_PROCESS:
        # The fourth hook is called after each task, so progress shows before the graph is done.
        options["callbacks"] = [*Callback.active, (None, None, None, finished, None)]
    try:
        results = get(dict(graph.tasks()), graph.outputs, **options)
    except BaseException:
        graph.cancellation.request()
        raise
    for key, result in zip(graph.outputs, results):
        finished(key, result)


@contextmanager
def _without_holding_a_thread() -> Iterator[None]:
    """If this is itself a task, leave its thread to the tasks that it waits for."""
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


def _run_on_cluster(client: "Client", next_graph: NextGraph, take: Take) -> None:
    """Submit a wave whenever the scheduler runs short of tasks, and gather what has finished."""
    watch = Watch(client)
    pending: dict[Key, Any] = {}
    finished: queue.SimpleQueue[Key] = queue.SimpleQueue()
    waves = itertools.count()
    more = True
    counted_at = -math.inf
    try:
        while more or pending:
            if time.monotonic() - counted_at > _RECOUNT_SECONDS:
                threads = max(sum(worker["nthreads"] for worker in watch.workers().values()), 1)
                counted_at = time.monotonic()

            # Enough waits at the scheduler that no thread falls idle, and that one which joins
            # has work at once. Waves are small, so that the first tasks start early.
            wave = max(_LEAST_WAVE // 4, threads // 8)
            wanted = more and len(pending) <= max(_LEAST_WAVE, 3 * threads) - wave
            if wanted:
                graph = next_graph(threads, wave)
                more = graph is not None
                for future in _submit(client, graph, next(waves)):
                    pending[future.key] = future
                    future.add_done_callback(lambda done: finished.put(done.key))

            # Once every thread has a task, the scheduler gets time to start them between waves.
            urgent = wanted and len(pending) < threads and finished.empty()
            if pending and not urgent:
                _gather(client, watch, pending, watch.take(finished), take)
    finally:
        for future in pending.values():
            with suppress(Exception):  # The cluster may be what has failed.
                future.release()


def _submit(client: "Client", graph: Graph | None, wave: int) -> list[Any]:
    """Return the futures of a graph's outputs."""
    if graph is None:
        return []
    if client.status != "running":
        raise RunError(LOST)
    # So small a step keeps the waves in order, and leaves the user's own priorities above it.
    priority = -wave * 1e-9
    with explaining_pickle_errors():
        return list(client.get(graph.tasks(), graph.outputs, sync=False, priority=priority))


def _gather(
    client: "Client", watch: Watch, pending: dict[Key, Any], keys: Sequence[Key], take: Take
) -> None:
    if not keys:
        return
    # They stay pending meanwhile: a worker may leave with a result.
    results = watch.patiently(partial(client.gather, [pending[key] for key in keys]))
    for key, result in zip(keys, results):
        pending.pop(key).release()
        take(result)

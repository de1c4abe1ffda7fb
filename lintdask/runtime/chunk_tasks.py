"""Getting chunks to tasks: what each task must bring along, and running one over every chunk."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from ..domains.base import Domain
from ..domains.changes import Listings
from ..progress import stage
from . import waves
from .budget import Budget, require_room
from .cluster import Common
from .graph import Graph, LazyBlocks, new_name, record
from .kept import KeptChunks
from .versions import Release, release, require_same
from .worker import stop_if_abandoned

#: A task that reads this many values takes a hundred times as long as Dask takes to schedule it.
_VALUES_PER_TASK = 2**26
#: Chunks that travel in the graph are all in memory at once, so a task takes fewer.
_IN_GRAPH_PER_TASK = 2**23
_CHUNKS_PER_TASK = 64
#: Reading even the smallest chunk is as much work as reading so many values.
_LEAST_COST = 2**17

_Result = TypeVar("_Result")
#: Chunks by number, each with what to give `Domain.read`.
Loads = Iterator[tuple[int, Sequence[Any]]]


def chunk_cost(domain: Domain) -> int:
    """Return the work of reading a chunk, in values."""
    return max(sum(math.prod(layout.largest) for _, layout in domain.inputs), _LEAST_COST)


class TaskInputs:
    """Adds to graphs what the readers of one domain need for its chunks."""

    def __init__(self, domain: Domain, listings: Listings, kept: KeptChunks) -> None:
        self._domain = domain
        self._kept = kept
        self._listings = listings
        self._name = new_name("values")
        lazy = (reader.lazy(layout) for reader, layout in domain.inputs)
        self._lazy = [None if array is None else LazyBlocks(array) for array in lazy]

    def needed(self, chunks: np.ndarray) -> np.ndarray:
        """Return which of some chunks need a `task_input` although they are verified."""
        if self._domain.in_graph or None in self._listings:
            return np.ones(len(chunks), bool)
        needed = np.isin(chunks, self._kept.chunks)
        for listing in self._listings:
            if listing is not None and listing.partly_absent is not None:
                needed |= listing.partly_absent[chunks]
        return needed

    def task_input(self, graph: Graph, chunk: int, verified: bool = False) -> list[Any]:
        """Return what a task must bring for each input of a chunk.

        A chunk that will be `verified` against its checksum needs no listing, unless it has holes.
        """
        supplied: list[Any] = []
        for i, (reader, layout) in enumerate(self._domain.inputs):
            listing = self._listings[i]
            lazy = self._lazy[i]
            if lazy is not None:
                supplied.append(graph.borrow(lazy, layout.index(chunk)))
            elif reader.in_graph:
                values = reader.task_input(layout.region(chunk), listing)
                supplied.append(graph.data((self._name, i, chunk), values))
            elif verified and self._is_whole(i, chunk):
                supplied.append(None)
            else:
                supplied.append(reader.task_input(layout.region(chunk), listing))
        return self._kept.errands(chunk, supplied)

    def _is_whole(self, which: int, chunk: int) -> bool:
        """Return whether the listing of one input shows a chunk to have no holes."""
        listing = self._listings[which]
        if listing is None:
            return False
        return listing.partly_absent is None or not listing.partly_absent[chunk]


class Load(NamedTuple):
    """A chunk that is to be read."""

    domain: Domain
    chunk: int
    #: What to give `Domain.read`.
    supplied: Sequence[Any]


def fetched_ahead(loads: Iterable[Load], ahead: int) -> Generator[Load, None, None]:
    """Yield the `loads`, while the next ones are on their way from the disk or the network."""
    pool = ThreadPoolExecutor(ahead + 1, "lintdask-fetch")
    # Each load, with what waits for its arrival.
    coming: deque[tuple[Load, Callable[[], Sequence[Any]]]] = deque()

    def start(load: Load) -> Callable[[], Sequence[Any]]:
        domain, chunk, supplied = load
        if not domain.remote:
            return partial(list, domain.fetch(chunk, supplied))
        if ahead:
            return pool.submit(domain.fetch, chunk, supplied).result
        return partial(list, supplied)  # There is no room to fetch it early.

    def oldest() -> Load:
        stop_if_abandoned()
        load, arrival = coming.popleft()
        return load._replace(supplied=arrival())

    try:
        for load in loads:
            coming.append((load, start(load)))
            if len(coming) > max(ahead, 1):
                yield oldest()
        while coming:
            yield oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@dataclass(frozen=True, repr=False)
class _PassSettings:
    """What all the tasks of one pass share."""

    release: Release
    budget: Budget
    domain: Domain
    function: Callable[[Any, Loads], Any]


@dataclass(frozen=True, repr=False)
class _Visit:
    """The chunks of one task."""

    chunks: list[int]
    #: For one chunk after another, what the task brought for each input.
    supplied: list[Any]


def _visit(settings: _PassSettings, visit: _Visit) -> tuple[list[int], Any]:
    require_same(settings.release)
    domain = settings.domain
    width = len(domain.inputs)
    loads = (
        Load(domain, chunk, visit.supplied[i * width : (i + 1) * width])
        for i, chunk in enumerate(visit.chunks)
    )
    with closing(fetched_ahead(loads, settings.budget.on_this_worker().ahead)) as ready:
        found = settings.function(domain, ((load.chunk, load.supplied) for load in ready))
    return visit.chunks, found


def _chunks_per_task(domain: Domain, count: int, ahead: int, threads: int) -> int:
    """Return how many of `count` chunks each task reads."""
    values = _IN_GRAPH_PER_TASK if domain.in_graph else _VALUES_PER_TASK
    most = max(min(values // chunk_cost(domain), _CHUNKS_PER_TASK), 1)
    if not domain.in_graph:
        # On a large cluster tasks are longer, or the scheduler could not hand them out in time.
        most *= max(threads // 25, 1)
    # Four tasks a thread even out their lengths, but a task should have some to fetch ahead.
    least = max(min(ahead, count // threads), 1)
    return max(min(most, count // (4 * threads)), least)


def map_chunks(
    name: str,
    domain: Domain,
    listings: Listings,
    chunks: np.ndarray,
    function: Callable[[Any, Loads], _Result],
    take: Callable[[list[int], _Result], object] = lambda *_: None,
    keeping: Literal["no", "afresh", "recalling"] = "no",
) -> None:
    """Make one pass over some `chunks`, which shows as the stage `name`.

    The workers call `function(domain, loads)` on a few chunks at a time. The client calls `take`
    with those chunks' numbers and the result, in any order.

    If another pass will follow, `keeping` has the workers keep what fits of the decoded chunks.
    It may also recall those of an earlier one, unless it is itself the source of their checksums.
    """
    if not len(chunks):
        return
    budget = require_room([domain])
    settings = Common(_PassSettings(release(), budget, domain.for_workers(), function))
    room = 0 if keeping == "no" else budget.room
    kept = KeptChunks(domain, listings, chunks, room, recalls=keeping == "recalling")
    inputs = TaskInputs(domain, listings, kept)
    key = new_name(name)
    done = 0

    def next_graph(threads: int, tasks: int) -> Graph | None:
        nonlocal done
        graph = Graph()
        size = _chunks_per_task(domain, len(chunks), budget.ahead, threads)
        while done < len(chunks) and len(graph.outputs) < tasks:
            own = chunks[done : done + size].tolist()
            supplied = [each for chunk in own for each in inputs.task_input(graph, chunk)]
            visit = record(_Visit, chunks=own, supplied=supplied)
            graph.output((key, done), _visit, settings.argument(graph), visit)
            done += len(own)
        return graph if graph.outputs else None

    with stage(name, len(chunks), "chunks") as advance:

        def finished(outcome: tuple[list[int], _Result]) -> None:
            visited, found = outcome
            advance(len(visited))
            take(visited, found)

        waves.run(next_graph, finished)

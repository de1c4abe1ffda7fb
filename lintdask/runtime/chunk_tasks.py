"""Getting chunks to tasks: what each task must bring along, and running one over every chunk."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..domains.base import Domain
from ..ground.reader import Listing
from ..progress import stage
from . import cluster
from .budget import Budget, require_room
from .cluster import Common
from .graph import Graph, LazyBlocks, new_name
from .versions import Release, release, require_same
from .worker import stop_if_abandoned

#: A task that reads this many values takes a hundred times as long as Dask takes to schedule it.
_VALUES_PER_TASK = 2**26
#: Chunks that travel in the graph are all in memory at once, so a task takes fewer.
_IN_GRAPH_PER_TASK = 2**23
_CHUNKS_PER_TASK = 64

_Result = TypeVar("_Result")
Listings = tuple[Listing | None, ...]
#: Chunks by number, each with what its task brought for each input.
Loads = Iterator[tuple[int, Sequence[Any]]]


def chunk_cost(domain: Domain) -> int:
    """Return the work of reading a chunk, in values; even the smallest has a fixed cost."""
    return max(sum(math.prod(layout.largest) for _, layout in domain.inputs), 2**17)


class TaskInputs:
    """Adds to graphs what the readers of one domain need for its chunks."""

    def __init__(self, domain: Domain, listings: Listings) -> None:
        self.domain, self._listings, self._name = domain, listings, new_name("values")
        lazy = (reader.lazy(layout) for reader, layout in domain.inputs)
        self._lazy = [None if array is None else LazyBlocks(array) for array in lazy]

    def needed(self, chunks: np.ndarray) -> np.ndarray:
        """Return which of some chunks need a `task_input` although they are verified."""
        needed = np.full(len(chunks), self.domain.in_graph)
        for listing in self._listings:
            if listing is None or listing.partly_absent is not None:
                needed |= True if listing is None else listing.partly_absent[chunks]  # type: ignore[index]
        return needed

    def task_input(self, graph: Graph, chunk: int, verified: bool = False) -> list[Any]:
        """Return one task argument for each input.

        A chunk that is `verified` against its checksum needs no listing, unless it has holes.
        """
        supplied: list[Any] = []
        for i, (reader, layout) in enumerate(self.domain.inputs):
            listing, lazy = self._listings[i], self._lazy[i]
            if lazy is not None:
                supplied.append(graph.borrow(lazy, layout.index(chunk)))
            elif reader.in_graph:
                values = reader.task_input(layout.region(chunk), listing)
                supplied.append(graph.data((self._name, i, chunk), values))
            elif (
                verified
                and listing
                and (listing.partly_absent is None or not listing.partly_absent[chunk])
            ):
                supplied.append(None)
            else:
                supplied.append(reader.task_input(layout.region(chunk), listing))
        return supplied


#: A chunk of a domain, with what its task brought for each input.
Load = tuple[Domain, int, Sequence[Any]]


def fetched_ahead(loads: Iterable[Load], ahead: int) -> Generator[Load, None, None]:
    """Yield the `loads`, while the next ones are on their way from the disk or the network."""
    coming: deque[tuple[Domain, int, Callable[[], Sequence[Any]]]] = deque()
    pool = ThreadPoolExecutor(ahead + 1, "lintdask-fetch")

    def oldest() -> Load:
        stop_if_abandoned()
        domain, chunk, arrival = coming.popleft()
        return domain, chunk, arrival()

    try:
        for domain, chunk, supplied in loads:
            if ahead and domain.remote:
                coming.append((domain, chunk, pool.submit(domain.fetch, chunk, supplied).result))
            else:
                ready = supplied if domain.remote else domain.fetch(chunk, supplied)
                coming.append((domain, chunk, partial(list, ready)))
            if len(coming) > max(ahead, 1):
                yield oldest()
        while coming:
            yield oldest()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _visit(
    shared: tuple[Release, Budget, Domain, Callable[..., Any]], chunks: list[int], *supplied: Any
) -> tuple[list[int], Any]:
    client, budget, domain, function = shared
    require_same(client)
    width = len(domain.inputs)
    loads = (
        (domain, chunk, supplied[i * width : (i + 1) * width]) for i, chunk in enumerate(chunks)
    )
    with closing(fetched_ahead(loads, budget.on_this_worker().ahead)) as ready:
        return chunks, function(domain, ((chunk, each) for _, chunk, each in ready))


def map_chunks(
    name: str,
    domain: Domain,
    listings: Listings,
    chunks: np.ndarray,
    function: Callable[[Any, Loads], _Result],
    take: Callable[[list[int], _Result], object] = lambda *_: None,
) -> None:
    """Run `function` on the workers over batches of (chunk, inputs), and `take` each result."""
    if not len(chunks):
        return
    budget = require_room([domain])
    common = Common((release(), budget, domain.for_workers(), function))
    inputs, key, done = TaskInputs(domain, listings), new_name(name), 0
    values = _IN_GRAPH_PER_TASK if domain.in_graph else _VALUES_PER_TASK

    def next_graph(threads: int, tasks: int) -> Graph | None:
        nonlocal done
        graph = Graph()
        # On a large cluster tasks are longer, or the scheduler could not hand them out in time.
        longer = 1 if domain.in_graph else max(threads // 25, 1)
        most = max(min(values // chunk_cost(domain), _CHUNKS_PER_TASK), 1) * longer
        least = min(budget.ahead, len(chunks) // threads)
        batch = max(min(most, len(chunks) // (4 * threads)), least, 1)
        while done < len(chunks) and len(graph.outputs) < tasks:
            own = chunks[done : done + batch].tolist()
            supplied = [each for chunk in own for each in inputs.task_input(graph, chunk)]
            graph.output((key, done), _visit, common.argument(graph), own, *supplied)
            done += len(own)
        return graph if graph.outputs else None

    with stage(name, len(chunks), "chunks") as advance:

        def finished(outcome: tuple[list[int], _Result]) -> None:
            advance(len(outcome[0]))
            take(*outcome)

        cluster.run(next_graph, finished)

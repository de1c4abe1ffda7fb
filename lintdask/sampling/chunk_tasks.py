"""Getting chunks to tasks: what each task must bring along, and running one over every chunk."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..domains.base import Domain
from ..domains.reader import Listing
from ..progress import stage
from .cluster import capacity, map_waves
from .graph import Graph, LazyBlocks, new_name
from .versions import Release, release, require_same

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


def _visit(
    shared: tuple[Release, Domain, Callable[..., Any]], chunks: list[int], *supplied: Any
) -> tuple[list[int], Any]:
    client, domain, function = shared
    require_same(client)
    width = len(domain.inputs)
    loads = ((chunk, supplied[i * width : (i + 1) * width]) for i, chunk in enumerate(chunks))
    return chunks, function(domain, loads)


def map_chunks(
    name: str,
    domain: Domain,
    listings: Listings,
    chunks: np.ndarray,
    function: Callable[[Any, Loads], _Result],
) -> Iterator[tuple[list[int], _Result]]:
    """Run `function` on the workers over batches of (chunk, inputs); yield (chunks, result)."""
    if not len(chunks):
        return
    inputs, key = TaskInputs(domain, listings), new_name(name)
    spread = len(chunks) // (4 * capacity().threads)
    values = _IN_GRAPH_PER_TASK if domain.in_graph else _VALUES_PER_TASK
    batch = max(min(values // chunk_cost(domain), spread, _CHUNKS_PER_TASK), 1)
    common = release(), domain, function

    def add(graph: Graph, task: int) -> None:
        own = chunks[task * batch : (task + 1) * batch].tolist()
        supplied = [each for chunk in own for each in inputs.task_input(graph, chunk)]
        graph.output((key, task), _visit, graph.shared(common), own, *supplied)

    with stage(name, len(chunks), "chunks") as advance:
        for own, result in map_waves(-(-len(chunks) // batch), add):
            advance(len(own))
            yield own, result

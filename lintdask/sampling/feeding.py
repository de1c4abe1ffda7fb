"""Getting chunks to tasks: what each task must bring along, and running one over every chunk."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..domains.reader import Listing
from ..progress import stage
from .agreement import Release, release, require_same
from .cluster import capacity, map_waves
from .graph import Graph, LazyBlocks, new_name

#: A task that reads this many values takes a hundred times as long as Dask takes to schedule it.
_VALUES_PER_TASK = 2**26
#: Chunks that travel in the graph are all in memory at once, so a task takes fewer.
_CARRIED_PER_TASK = 2**23
_CHUNKS_PER_TASK = 64

Listings = tuple[Listing | None, ...]


def chunk_cost(domain: Domain) -> int:
    """Return the work of reading a chunk, in values; even the smallest has a fixed cost."""
    return max(sum(math.prod(layout.largest) for _, layout in domain.inputs), 2**17)


class Feeder:
    """Adds to graphs what the readers of one domain need for its chunks."""

    def __init__(self, domain: Domain, listings: Listings) -> None:
        self.domain, self._listings, self._name = domain, listings, new_name("values")
        lazy = (reader.lazy(layout) for reader, layout in domain.inputs)
        self._lazy = [None if array is None else LazyBlocks(array) for array in lazy]

    def cargo(self, graph: Graph, chunk: int, verified: bool = False) -> list[Any]:
        """Return one task argument for each input.

        A chunk that is `verified` against its checksum needs no listing, unless it has holes.
        """
        cargo: list[Any] = []
        for i, (reader, layout) in enumerate(self.domain.inputs):
            listing, lazy = self._listings[i], self._lazy[i]
            if lazy is not None:
                cargo.append(graph.borrow(lazy, layout.index(chunk)))
            elif reader.carried:
                values = reader.cargo(layout.region(chunk), listing)
                cargo.append(graph.data((self._name, i, chunk), values))
            elif verified and listing and (listing.holed is None or not listing.holed[chunk]):
                cargo.append(None)
            else:
                cargo.append(reader.cargo(layout.region(chunk), listing))
        return cargo


def _visit(
    shared: tuple[Release, Domain, Callable[..., Any]], chunks: list[int], *cargo: Any
) -> tuple[list[int], Any]:
    client, domain, function = shared
    require_same(client)
    width = len(domain.inputs)
    loads = ((chunk, cargo[i * width : (i + 1) * width]) for i, chunk in enumerate(chunks))
    return chunks, function(domain, loads)


def map_chunks(
    name: str,
    domain: Domain,
    listings: Listings,
    chunks: np.ndarray,
    function: Callable[[Domain, Iterator[tuple[int, Sequence[Any]]]], Any],
) -> Iterator[tuple[list[int], Any]]:
    """Run `function` on the workers over batches of (chunk, cargo); yield (chunks, result)."""
    if not len(chunks):
        return
    feeder, key = Feeder(domain, listings), new_name(name)
    spread = len(chunks) // (4 * capacity().threads)
    values = _CARRIED_PER_TASK if domain.carried else _VALUES_PER_TASK
    batch = max(min(values // chunk_cost(domain), spread, _CHUNKS_PER_TASK), 1)
    common = release(), domain, function

    def add(graph: Graph, task: int) -> None:
        own = chunks[task * batch : (task + 1) * batch].tolist()
        cargo = [each for chunk in own for each in feeder.cargo(graph, chunk)]
        graph.output((key, task), _visit, graph.shared(common), own, *cargo)

    with stage(name, len(chunks), "chunks") as advance:
        for own, result in map_waves(-(-len(chunks) // batch), add):
            advance(len(own))
            yield own, result

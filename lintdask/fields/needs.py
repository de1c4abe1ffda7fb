"""The memory and the reading that fields and masks add to a draw."""

import math
from collections.abc import Sequence

from ..domains.base import Domain
from ..runtime.budget import Needs, chunk_bytes
from ..runtime.chunk_tasks import chunk_cost
from ..runtime.cluster import is_distributed
from .opened import Opened

#: The bytes in which a task finds its points' cells, and tries a piece of proposals.
_WORKSPACE = 32 * 2**20


def _held_bytes(domain: Domain) -> int:
    """Return the bytes of those of its arrays that are in memory, and so go whole to a worker."""
    held = (reader for reader, _ in domain.inputs if reader.in_graph and not reader.computed)
    return sum(math.prod(reader.shape) * reader.dtype.itemsize for reader in held)


def needs_of(reads: Sequence[Sequence[Opened]], row_bytes: int) -> Needs:
    """Return the needs of fields that each read one grid for each density."""
    if not reads:
        return Needs(row_bytes, _WORKSPACE)
    fields = [[grid.domain for grid in grids] for grids in reads]

    # Reading a chunk takes twice what holding it does. One field is read at a time, while the
    # last chunk of each of the others is held.
    reading = [max(map(chunk_bytes, domains)) for domains in fields]
    task_bytes = _WORKSPACE + sum(reading) // 2 + max(reading) // 2
    values = sum(max(map(chunk_cost, domains)) for domains in fields)

    held_bytes = 0  # Threads share the client's own arrays.
    if is_distributed():
        distinct = {id(domain): domain for domains in fields for domain in domains}
        held_bytes = sum(map(_held_bytes, distinct.values()))
    return Needs(row_bytes, task_bytes, values, held_bytes)

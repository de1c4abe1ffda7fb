"""The memory that a task needs, worked out before anything is read."""

import math
from collections.abc import Sequence

from dask.utils import format_bytes

from ..domains.base import Domain
from ..domains.values import working_type
from ..errors import InputError
from .cluster import capacity

#: Dask's workers start to spill at 70 % of their limit.
_USABLE = 0.7
#: Python with Dask, Zarr and the compiled kernels loaded.
_INTERPRETER = 300 * 2**20


def _decoded(domain: Domain) -> int:
    """Return the bytes of one stored chunk of each input, which is decoded whole."""
    return sum(reader.decoded_values * reader.dtype.itemsize for reader, _ in domain.inputs)


def chunk_bytes(domain: Domain) -> int:
    """Return a bound on the memory needed to read and prepare the largest chunk."""
    transformed = domain.rules.quantity == "log-density" or domain.rules.packing.rescales
    need = 2 * _decoded(domain)
    for reader, layout in domain.inputs:
        cleaned = 16 if transformed else working_type(reader.dtype).itemsize
        # The stored numbers, a cleaned copy, and the masks that find faults.
        need += math.prod(layout.largest) * (reader.dtype.itemsize + cleaned + 4)
        # Tables of cells along each axis, and of the masses of rows.
        lengths = [length for length in layout.largest if length > 1] or [1]
        need += 64 * sum(lengths) + 32 * math.prod(lengths[:-1])
    return need


def task_bytes(domains: Sequence[Domain], block_bytes: int = 0) -> int:
    """Return a bound on the memory of one task. A block is held as its parts and joined."""
    return max(map(chunk_bytes, domains)) + 2 * block_bytes


def worker_bytes(domains: Sequence[Domain], block_bytes: int, threads: int) -> int:
    """Return a memory limit that is enough for a worker with so many threads."""
    return int((_INTERPRETER + threads * task_bytes(domains, block_bytes)) / _USABLE)


def require_room(domains: Sequence[Domain], block_bytes: int = 0, tasks: int = 1) -> None:
    """Refuse work of which one task on each thread would not fit in a worker."""
    room, need = capacity(), task_bytes(domains, block_bytes)
    at_once = min(room.sharing, max(tasks, *(domain.count for domain in domains)))
    if room.memory is None or need * at_once <= _USABLE * room.memory:
        return
    largest = max(domains, key=chunk_bytes)
    reader, layout = largest.inputs[0]
    if 2 * block_bytes > chunk_bytes(largest):
        what, remedy = f"a block of {format_bytes(block_bytes)}", "Pass a smaller block_rows"
    elif reader.stored is not None and 2 * _decoded(largest) * at_once > _USABLE * room.memory / 2:
        what = f"a stored chunk of shape {reader.stored.largest} of {largest.label}"
        remedy = "Store the grid in smaller chunks"
    else:
        what, remedy = f"a chunk of shape {layout.largest}", "Pass smaller chunks (--chunks)"
    threads = f" on each of {at_once} threads" if at_once > 1 else ""
    enough = format_bytes(worker_bytes(domains, block_bytes, at_once))
    raise InputError(
        f"{what} needs about {format_bytes(need)}{threads}, but a worker's memory limit is "
        f"{format_bytes(room.memory)}, of which {_USABLE:.0%} can be used. {remedy}, or give each "
        f"worker {enough} (--memory-limit, or fewer --workers)."
    )

"""The memory that tasks need, worked out before anything is read."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask
from dask.utils import format_bytes

from ..domains.base import Domain
from ..errors import InputError
from ..ground.values import working_type
from ..sampling.stages import NO_NEEDS, Needs
from .cluster import capacity, system_memory
from .worker import dask_worker

#: Dask's workers start to spill at 70 % of their limit.
_SPILL = 0.7
#: Python with Dask, Zarr and the compiled kernels loaded.
_INTERPRETER = 250 * 2**20
#: The most that a task fetches ahead from a network: bytes, and chunks.
_AHEAD_BYTES, _AHEAD_CHUNKS = 64 * 2**20, 16
#: A process keeps up to so many bytes of its fields' chunks, and as many of smaller things.
LEAST_CACHE, _MOST_CACHE = 32 * 2**20, 192 * 2**20


def _decoded(domain: Domain) -> int:
    """Return the bytes of one stored chunk of each input, which is decoded whole."""
    return sum(reader.decoded_values * reader.dtype.itemsize for reader, _ in domain.inputs)


def chunk_bytes(domain: Domain) -> int:
    """Return a bound on the memory needed to read one chunk while holding another."""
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


def cache_bytes() -> int:
    """Return the size of each of the two caches. It grows only where memory is ample."""
    worker = dask_worker()
    memory = (worker and worker.memory_manager.memory_limit) or system_memory()
    return min(max(int(memory) // 32, LEAST_CACHE), _MOST_CACHE)


def _pause() -> float:
    """Return the fraction of its limit at which a worker starts no more tasks."""
    levels = (
        dask.config.get(f"distributed.worker.memory.{name}", None)
        for name in ("pause", "terminate")
    )
    return float(next(filter(None, levels), 0.8 if "distributed" not in sys.modules else 1.0))


@dataclass(frozen=True)
class Budget:
    """What one task needs. Tasks carry it, so that a worker that joins late is held to it."""

    #: The bytes to load a chunk, how many chunks there are, and the same for blocks.
    chunk: int
    chunks: int
    block: int
    blocks: int
    #: The bytes of a chunk as fetched, and of a stored chunk as decoded.
    fetched: int
    decoded: int
    #: The largest chunk and the largest stored chunk, in words.
    words: tuple[str, str]
    #: How many chunks a task fetches ahead.
    ahead: int = 0
    needs: Needs = NO_NEEDS

    @classmethod
    def of(
        cls,
        domains: Sequence[Domain],
        block_bytes: int = 0,
        blocks: int = 1,
        needs: Needs = NO_NEEDS,
    ) -> "Budget":
        largest = max(domains, key=chunk_bytes)
        reader, layout = largest.inputs[0]
        stored = (
            f"a stored chunk of shape {reader.stored and reader.stored.largest} of {largest.label}"
        )
        fetched = max(
            max(
                _decoded(each), sum(math.prod(c.largest) * r.dtype.itemsize for r, c in each.inputs)
            )
            for each in domains
        )
        chunks, remote = sum(each.count for each in domains), any(each.remote for each in domains)
        ahead = min(max(_AHEAD_BYTES // fetched, 1), _AHEAD_CHUNKS, chunks - 1) if remote else 0
        words = f"a chunk of shape {layout.largest}", stored
        return cls(
            chunk_bytes(largest),
            chunks,
            block_bytes,
            blocks,
            fetched,
            _decoded(largest),
            words,
            ahead,
            needs,
        )

    def _tasks(self, threads: int) -> int:
        """Threads share a chunk that feeds them both. A block is held as its parts and joined."""
        loading = min(threads, self.chunks) * (self.chunk + 2 * self.ahead * self.fetched)
        return loading + min(threads, self.blocks) * 2 * self.block + self._fields(threads)

    def _fields(self, threads: int) -> int:
        if self.needs.held_bytes is None:
            return 0
        at_once = min(threads, max(self.chunks, self.blocks))
        return at_once * self.needs.task_bytes + self.needs.held_bytes + 2 * LEAST_CACHE

    def worker_bytes(self, threads: int) -> int:
        """Return a memory limit that is enough for a worker with so many threads."""
        return int((_INTERPRETER + self._tasks(threads)) / min(_SPILL, _pause()))

    def fits(self, memory: int | None, threads: int) -> bool:
        return not memory or _INTERPRETER + self._tasks(threads) <= _pause() * memory

    def within(self, memory: int | None, threads: int) -> "Budget":
        """Return this budget with as much fetched ahead as fits. Refuse it if nothing does."""
        for ahead in range(self.ahead, -1, -1):
            if (budget := replace(self, ahead=ahead)).fits(memory, threads):
                return budget
        raise InputError(replace(self, ahead=0).refusal(memory or 0, threads))

    def on_this_worker(self) -> "Budget":
        """In a task: hold the worker that runs it to the budget."""
        if (worker := dask_worker()) is None:
            return self
        return self.within(worker.memory_manager.memory_limit, worker.state.nthreads)

    def refusal(self, memory: int, threads: int) -> str:
        at_once, usable = min(threads, max(self.chunks, self.blocks)), _pause() * memory
        limit = (
            f"a worker's memory limit is {format_bytes(memory)}, of which {_pause():.0%} can be "
            f"used"
        )
        enough = (
            f"each worker {format_bytes(self.worker_bytes(threads))} (--memory-limit, or fewer "
            f"--workers)"
        )
        if usable <= _INTERPRETER:
            return (
                f"Python and its libraries need about {format_bytes(_INTERPRETER)}, but {limit}. "
                f"Give {enough}."
            )
        if self._fields(1) > max(2 * self.block, self.chunk) + 2 * LEAST_CACHE:
            what = "a task with its fields and masks"
            remedy = "Give them smaller chunks, store those that are in memory with to_zarr"
        elif 2 * self.block > self.chunk:
            what, remedy = f"a block of {format_bytes(self.block)}", "Pass a smaller block_rows"
        elif 2 * self.decoded * at_once > (usable - _INTERPRETER) / 2:
            what, remedy = self.words[1], "Store the grid in smaller chunks"
        else:
            what, remedy = self.words[0], "Pass smaller chunks (--chunks)"
        each = f" on each of {at_once} threads" if at_once > 1 else ""
        return (
            f"{what} needs about {format_bytes(self._tasks(1))}{each}, beside "
            f"{format_bytes(_INTERPRETER)} for Python, but {limit}. {remedy}, or give {enough}."
        )


def require_room(
    domains: Sequence[Domain], block_bytes: int = 0, blocks: int = 1, needs: Needs = NO_NEEDS
) -> Budget:
    """Return the budget of some work, or refuse it if it would not fit in the present workers."""
    room = capacity()
    return Budget.of(domains, block_bytes, blocks, needs).within(room.memory, room.sharing)

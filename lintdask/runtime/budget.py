"""The memory that tasks need, worked out before anything is read."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import dask

from ..domains.base import Domain
from ..errors import InputError
from ..ground.values import working_type
from ..wording import format_bytes
from .cluster import capacity, system_memory
from .worker import dask_worker

#: Dask's workers start to spill at 70 % of their limit.
_SPILL = 0.7
#: Python with Dask, Zarr and the compiled kernels loaded.
_INTERPRETER = 250 * 2**20
#: The most that a task fetches ahead from a network: bytes, and chunks.
_AHEAD_BYTES = 64 * 2**20
_AHEAD_CHUNKS = 16
#: The least and the most that the budget of a process's cache can be.
_LEAST_CACHE = 64 * 2**20
_MOST_CACHE = 2**30


@dataclass(frozen=True)
class Needs:
    """What fields and masks cost, beside the drawing."""

    #: The bytes that they add to a row.
    row_bytes: int = 0
    #: The bytes in which a task reads them.
    task_bytes: int = 0
    #: The values that a task reads of them for one chunk of the density.
    values: int = 0
    #: The bytes of those that a worker holds whole; None if nothing is read.
    held_bytes: int | None = None


NO_NEEDS = Needs()


def _decoded_bytes(domain: Domain) -> int:
    """Return the bytes of one stored chunk of each input, which is decoded whole."""
    return sum(reader.decoded_values * reader.dtype.itemsize for reader, _ in domain.inputs)


def _fetched_bytes(domain: Domain) -> int:
    """Return the most bytes that fetching one chunk brings."""
    own = sum(math.prod(layout.largest) * reader.dtype.itemsize for reader, layout in domain.inputs)
    return max(own, _decoded_bytes(domain))


def chunk_bytes(domain: Domain) -> int:
    """Return a bound on the memory needed to read one chunk while holding another."""
    transformed = domain.rules.quantity == "log-density" or domain.rules.packing.rescales
    need = 2 * _decoded_bytes(domain)
    for reader, layout in domain.inputs:
        cleaned = 16 if transformed else working_type(reader.dtype).itemsize
        # The stored numbers, a cleaned copy, and the masks that find faults.
        need += math.prod(layout.largest) * (reader.dtype.itemsize + cleaned + 4)
        # The cells along each axis, and the masses of rows.
        lengths = [length for length in layout.largest if length > 1] or [1]
        need += 64 * sum(lengths) + 32 * math.prod(lengths[:-1])
    return need


def kept_chunk_bytes(domain: Domain) -> int:
    """Return the bytes that it takes to keep one decoded chunk; 0 if that is not worth while."""
    kept = [(reader, layout) for reader, layout in domain.inputs if reader.is_worth_keeping]
    return sum(math.prod(layout.largest) * reader.dtype.itemsize for reader, layout in kept)


def cache_bytes(limit: int | None = None) -> int:
    """Return the budget of this process's cache, or of one with that memory `limit`.

    It grows only where memory is ample.
    """
    worker = dask_worker()
    if limit is None and worker is not None:
        limit = worker.memory_manager.memory_limit
    memory = int(limit or system_memory())
    return min(max(memory // 32, _LEAST_CACHE), _MOST_CACHE)


def _pause() -> float:
    """Return the fraction of its limit at which a worker starts no more tasks."""
    for name in ("pause", "terminate"):
        if level := dask.config.get(f"distributed.worker.memory.{name}", None):
            return float(level)
    # Until it is imported, distributed has not set its default. After that, both were turned off.
    return 1.0 if "distributed" in sys.modules else 0.8


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What one task needs. Tasks carry it, so that a worker that joins late is held to it."""

    #: The bytes to load a chunk, and how many chunks there are.
    chunk: int
    chunks: int
    #: The bytes of a block, and how many blocks there are.
    block: int
    blocks: int
    #: The bytes of a chunk as fetched, and of a stored chunk as decoded.
    fetched: int
    decoded: int
    #: The largest chunk and the largest stored chunk, in words.
    chunk_words: str
    stored_words: str
    #: How many chunks a task fetches ahead.
    ahead: int
    #: The bytes of decoded chunks that could be kept between passes, and the room for them.
    keepable: int
    room: int
    needs: Needs

    @classmethod
    def of(
        cls,
        domains: Sequence[Domain],
        block_bytes: int = 0,
        blocks: int = 1,
        needs: Needs = NO_NEEDS,
    ) -> "Budget":
        """Return the budget for reading some domains, and making so many blocks of them."""
        largest = max(domains, key=chunk_bytes)
        reader, layout = largest.inputs[0]
        stored_shape = None if reader.stored is None else reader.stored.largest
        fetched = max(map(_fetched_bytes, domains))
        chunks = sum(domain.count for domain in domains)
        ahead = 0
        if any(domain.remote for domain in domains):
            ahead = min(max(_AHEAD_BYTES // fetched, 1), _AHEAD_CHUNKS, chunks - 1)
        return cls(
            chunk=chunk_bytes(largest),
            chunks=chunks,
            block=block_bytes,
            blocks=blocks,
            fetched=fetched,
            decoded=_decoded_bytes(largest),
            chunk_words=f"a chunk of shape {layout.largest}",
            stored_words=f"a stored chunk of shape {stored_shape} of {largest.label}",
            ahead=ahead,
            keepable=sum(kept_chunk_bytes(domain) * domain.count for domain in domains),
            room=_MOST_CACHE,
            needs=needs,
        )

    def _at_once(self, threads: int) -> int:
        """Return how many of some threads can have a task."""
        return min(threads, max(self.chunks, self.blocks))

    def _task_bytes(self, threads: int) -> int:
        """Return what the tasks on so many threads need together."""
        # Threads share a chunk that feeds them both.
        loading = min(threads, self.chunks) * (self.chunk + 2 * self.ahead * self.fetched)
        # A block is held twice: as its sections, and joined.
        drawing = min(threads, self.blocks) * 2 * self.block
        return loading + drawing + self._field_bytes(threads)

    def _field_bytes(self, threads: int) -> int:
        if self.needs.held_bytes is None:
            return 0
        return self._at_once(threads) * self.needs.task_bytes + self.needs.held_bytes + _LEAST_CACHE

    def worker_bytes(self, threads: int) -> int:
        """Return a memory limit that is enough for a worker with so many threads."""
        # With fields, the tasks' bytes include the cache.
        kept = min(self.keepable, _LEAST_CACHE) if self.needs.held_bytes is None else 0
        return int((_INTERPRETER + self._task_bytes(threads) + kept) / min(_SPILL, _pause()))

    def room_within(self, memory: int | None, threads: int) -> int:
        """Return the bytes of decoded chunks for which a process has room beside its tasks."""
        room = min(self.room, cache_bytes(memory))
        if not memory:
            return room
        spare = min(_SPILL, _pause()) * memory - _INTERPRETER - self._task_bytes(threads)
        if self.needs.held_bytes is not None:
            spare += _LEAST_CACHE
        return max(min(room, math.ceil(spare)), 0)

    def fits(self, memory: int | None, threads: int) -> bool:
        """Return whether a process with this memory limit, if it has one, can do the work."""
        return not memory or _INTERPRETER + self._task_bytes(threads) <= _pause() * memory

    def within(self, memory: int | None, threads: int) -> "Budget":
        """Return it with as much fetched ahead and kept as fits. Refuse it if no task does."""
        for ahead in range(self.ahead, -1, -1):
            budget = replace(self, ahead=ahead)
            if budget.fits(memory, threads):
                return replace(budget, room=budget.room_within(memory, threads))
        raise InputError(budget.refusal(memory or 0, threads))

    def on_this_worker(self) -> "Budget":
        """In a task: hold the worker that runs it to the budget."""
        worker = dask_worker()
        if worker is None:
            return self
        return self.within(worker.memory_manager.memory_limit, worker.state.nthreads)

    def _largest_need(self, usable: float, at_once: int) -> tuple[str, str]:
        """Return what takes most of the memory, and how to make that smaller."""
        if self._field_bytes(1) - _LEAST_CACHE > max(2 * self.block, self.chunk):
            remedy = "Give them smaller chunks, store those that are in memory with to_zarr"
            return "a task with its fields and masks", remedy
        if 2 * self.block > self.chunk:
            return f"a block of {format_bytes(self.block)}", "Pass a smaller block_rows"
        if 2 * self.decoded * at_once > (usable - _INTERPRETER) / 2:
            return self.stored_words, "Store the grid in smaller chunks"
        return self.chunk_words, "Pass smaller chunks (--chunks)"

    def refusal(self, memory: int, threads: int) -> str:
        """Say why the work does not fit in a worker, and what would."""
        usable = _pause() * memory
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
        at_once = self._at_once(threads)
        what, remedy = self._largest_need(usable, at_once)
        each = f" on each of {at_once} threads" if at_once > 1 else ""
        return (
            f"{what} needs about {format_bytes(self._task_bytes(1))}{each}, beside "
            f"{format_bytes(_INTERPRETER)} for Python, but {limit}. {remedy}, or give {enough}."
        )


def require_room(
    domains: Sequence[Domain], block_bytes: int = 0, blocks: int = 1, needs: Needs = NO_NEEDS
) -> Budget:
    """Return the budget of some work, or refuse it if it would not fit in the present workers."""
    room = capacity()
    return Budget.of(domains, block_bytes, blocks, needs).within(room.memory, room.sharing)

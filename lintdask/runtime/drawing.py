"""What a task of a draw does: read chunks, make sure they are unchanged, and have rows filled."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..domains.base import Domain
from ..domains.chunk import LoadedChunk
from ..errors import RunError
from .budget import Budget
from .buffers import Buffers
from .cache import CACHE, CacheKey, Shelf
from .chunk_tasks import Load, fetched_ahead
from .rows import Filler, Portion, Rows, meeting
from .versions import Release, require_same
from .worker import stop_if_abandoned

#: A *feed* is a chunk that has rows.
FEED = np.dtype(
    [
        ("row", "i8"),  # Its first row,
        ("count", "i8"),  # and how many it has.
        ("chunk", "i8"),  # Its number among the chunks of all the densities;
        ("part", "i8"),  # which density it belongs to,
        ("local", "i8"),  # and its number there.
        ("mass", "f8"),  # What the first pass found.
        ("checksum", "u8"),
    ]
)
#: A thread keeps its last chunk for its next task; see `Cache.take`. All draws use this one name
#: for that, so it never keeps more than one.
_HAND = "the chunk of a draw"


@dataclass(frozen=True, repr=False)
class DrawSettings:
    """What all the tasks of one draw share."""

    name: str
    domains: tuple[Domain, ...]
    filler: Filler
    release: Release
    budget: Budget
    buffers: Buffers


@dataclass(frozen=True, repr=False)
class Supply:
    """What a task brings along for one of its feeds: either its inputs, or the chunk itself."""

    #: Which of the task's feeds it is for.
    position: int
    inputs: Sequence[Any] | None = None
    loaded: LoadedChunk | None = None


def _verified(feed: np.void, load: Load) -> LoadedChunk:
    """Load a chunk, and refuse it unless it is what the first pass saw."""
    domain, chunk, supplied = load
    loaded = domain.load(chunk, supplied)
    if (loaded.summary.mass, loaded.summary.checksum) != (feed["mass"], int(feed["checksum"])):
        raise RunError(
            f"the values of {domain.label} changed after their masses were computed, in the chunk "
            f"that starts at {domain.place(chunk, 0).words} (mass {feed['mass']:.12g}, now "
            f"{loaded.summary.mass:.12g}). Sample again once nothing is writing to it, and delete "
            "the mass index if there is one. If the values are computed, they must come out the "
            "same each time and on every worker: save them first with to_zarr."
        )
    return loaded


@dataclass(frozen=True, repr=False)
class Feeds:
    """The chunks that one task draws from."""

    #: A `FEED` for each, in the order of their rows.
    entries: np.ndarray
    supplies: Sequence[Supply]

    def load_all(self, settings: DrawSettings) -> list[LoadedChunk]:
        """Return all the chunks, for other tasks to draw from."""
        last = self.entries[-1]
        rows = range(int(self.entries[0]["row"]), int(last["row"] + last["count"]))
        return [loaded for _, loaded in self.load(settings, rows)]

    def load(
        self, settings: DrawSettings, rows: range
    ) -> Generator[tuple[np.void, LoadedChunk], None, None]:
        """Yield each feed that has some of the `rows`, with its chunk."""
        require_same(settings.release)
        wanted = range(len(self.entries))[meeting(self.entries["row"], rows)]
        inputs = {each.position: each.inputs for each in self.supplies}
        brought = {each.position: each.loaded for each in self.supplies if each.loaded is not None}

        def key_of(i: int) -> CacheKey:
            return CacheKey(settings.name, int(self.entries["chunk"][i]))

        def load_of(i: int) -> Load:
            domain = settings.domains[self.entries["part"][i]]
            supplied = inputs.get(i) or [None] * len(domain.inputs)
            return Load(domain, int(self.entries["local"][i]), supplied)

        absent = {i for i in wanted if i not in brought and key_of(i) not in CACHE}
        budget = settings.budget.on_this_worker()
        # The first pass had no blocks to hold, and so may have had room for more.
        CACHE.shrink(Shelf.KEPT, budget.room)
        with closing(fetched_ahead(map(load_of, sorted(absent)), budget.ahead)) as coming:
            for i in wanted:
                feed = self.entries[i]
                load = partial(_verified, feed, next(coming) if i in absent else load_of(i))
                is_all_ours = rows.start <= feed["row"] and feed["row"] + feed["count"] <= rows.stop
                if i in brought:
                    yield feed, brought[i]
                elif is_all_ours:
                    yield feed, load()
                else:  # Another task, perhaps in this process, has the rest of its rows.
                    yield feed, CACHE.take(_HAND, key_of(i), load, shelf=None)


class Task(Protocol):
    """The record that says how one task makes some consecutive blocks."""

    def blocks(
        self, settings: DrawSettings, skip: int = 0, out: Rows | None = None
    ) -> Generator[Rows, None, None]:
        """Yield the blocks, but for the first `skip`. A single block may be written to `out`."""


class _Cursor:
    """Goes through consecutive rows, with the chunk that they come from at hand."""

    def __init__(
        self, stretches: np.ndarray, chunks: Iterator[tuple[np.void, LoadedChunk]], row: int
    ) -> None:
        self._stretches = stretches
        self._starts = np.ascontiguousarray(stretches["row"])
        self._chunks = chunks
        self._row = row
        self._chunk_end = row
        self._part = 0
        self._loaded: LoadedChunk | None = None

    def _next_chunk(self) -> None:
        self._loaded = None  # Otherwise it would stay in memory while the next one is read.
        feed, self._loaded = next(self._chunks)
        self._part = int(feed["part"])
        self._chunk_end = int(feed["row"] + feed["count"])

    def fill(self, filler: Filler, block: Rows) -> None:
        """Have the next rows written into all of `block`."""
        done = 0
        while done < len(block[0]):
            if self._row == self._chunk_end:
                self._next_chunk()
            assert self._loaded is not None
            stretch = self._stretches[self._starts.searchsorted(self._row, "right") - 1]
            skip = self._row - int(stretch["row"])
            count = min(int(stretch["count"]) - skip, len(block[0]) - done)
            rows = tuple(array[done : done + count] for array in block)
            filler(Portion(stretch, skip, self._part, self._loaded), rows)
            done += count
            self._row += count


@dataclass(frozen=True, repr=False)
class DrawTask:
    """Draws the rows from `begin` to `end`. It loads a chunk once, however many blocks it feeds."""

    begin: int
    end: int
    block_rows: int
    feeds: Feeds
    #: The stretches that have some of those rows.
    stretches: np.ndarray

    def blocks(
        self, settings: DrawSettings, skip: int = 0, out: Rows | None = None
    ) -> Generator[Rows, None, None]:
        rows = range(self.begin + skip * self.block_rows, self.end)
        with closing(self.feeds.load(settings, rows)) as chunks:
            cursor = _Cursor(self.stretches, chunks, rows.start)
            for first in rows[:: self.block_rows]:
                stop_if_abandoned()
                block = out or settings.buffers.empty(min(self.block_rows, self.end - first))
                cursor.fill(settings.filler, block)
                yield block
                del block  # So that the next one can have its memory.


@dataclass(frozen=True, repr=False)
class JoinTask:
    """Joins sections that other tasks have made into blocks."""

    #: Each is like `Rows`, but its arrays may be waiting on disk.
    sections: Sequence[Sequence[ArrayLike]]
    #: How many of them each block has.
    counts: Sequence[int]

    def blocks(
        self, settings: DrawSettings, skip: int = 0, out: Rows | None = None
    ) -> Generator[Rows, None, None]:
        first = sum(self.counts[:skip])
        for count in self.counts[skip:]:
            stop_if_abandoned()
            yield _joined(self.sections[first : first + count], settings.buffers, out)
            first += count


def _joined(sections: Sequence[Sequence[ArrayLike]], buffers: Buffers, out: Rows | None) -> Rows:
    columns = [[np.asarray(each) for each in column] for column in zip(*sections)]
    out = out or buffers.empty(sum(map(len, columns[0])))
    return tuple(np.concatenate(each, out=own) for each, own in zip(columns, out))


def make_rows(settings: DrawSettings, task: Task, out: Rows | None = None) -> Rows:
    """Return the one block of a task."""
    (block,) = task.blocks(settings, out=out)
    return block


def make_points(settings: DrawSettings, task: Task, out: np.ndarray | None = None) -> np.ndarray:
    """Return the coordinates of the one block of a task."""
    return make_rows(settings, task, None if out is None else (out,))[0]

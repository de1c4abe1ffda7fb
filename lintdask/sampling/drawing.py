"""The third stage, on a worker: read chunks, make sure they are unchanged, and draw their rows."""

import itertools
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..domains.base import Domain, LoadedChunk
from ..errors import RunError
from . import streams
from .budget import Budget
from .chunk_tasks import Load, fetched_ahead
from .plan import SHARE
from .reuse import SHARED_CHUNKS, Buffers
from .versions import Release, require_same
from .worker import stop_if_abandoned

#: A share with all that a task needs to know of it: its first row, the domain and the chunk in
#: that domain that it belongs to, and what the first pass found there.
TASK_SHARE = np.dtype(
    [
        *SHARE.descr,
        ("row", "i8"),
        ("domain", "i8"),
        ("local", "i8"),
        ("mass", "f8"),
        ("checksum", "u8"),
    ]
)
#: What a task's further arguments are: each is for the share at this position in the task, and is
#: the input with this number, or with `LOADED` the chunk itself.
Slots = Sequence[tuple[int, int]]
LOADED = -1


@dataclass(frozen=True, repr=False)
class DrawSettings:
    """What all the tasks of one draw share."""

    name: str
    domains: tuple[Domain, ...]
    n: int
    seed: int
    dtype: str
    qmc: bool
    release: Release
    budget: Budget
    buffers: Buffers = field(default_factory=Buffers)

    def empty(self, rows: int) -> np.ndarray:
        return self.buffers.empty((rows, len(self.domains[0].dims)), self.dtype)


def _load(share: np.void, domain: Domain, chunk: int, supplied: Sequence[Any]) -> LoadedChunk:
    loaded, mass = domain.load(chunk, supplied), share["mass"]
    if (loaded.summary.mass, loaded.summary.checksum) != (mass, int(share["checksum"])):
        raise RunError(
            f"the values of {domain.label} changed after their masses were computed, in the chunk "
            f"that starts at {domain.place(chunk, 0)[1]} (mass {mass:.12g}, now "
            f"{loaded.summary.mass:.12g}). Sample again once nothing is writing to it, and delete "
            "the mass index if there is one. If the values are computed, they must come out the "
            "same each time and on every worker: save them first with to_zarr."
        )
    return loaded


def _chunks(
    settings: DrawSettings, shares: np.ndarray, rows: range, given: Mapping[tuple[int, int], Any]
) -> Generator[tuple[np.void, LoadedChunk], None, None]:
    """Yield the shares that have some of the `rows`, each with its chunk."""
    require_same(settings.release, settings.qmc)
    ends = shares["row"] + shares["count"]
    own = np.minimum(ends, rows.stop) - np.maximum(shares["row"], rows.start)
    wanted = np.flatnonzero(own > 0).tolist()

    def load_of(i: int) -> Load:
        domain = settings.domains[shares["domain"][i]]
        return (
            domain,
            int(shares["local"][i]),
            [given.get((i, j)) for j in range(len(domain.inputs))],
        )

    keys = [(settings.name, chunk) for chunk in shares["chunk"].tolist()]
    absent = [i for i in wanted if (i, LOADED) not in given and keys[i] not in SHARED_CHUNKS]
    coming, fetching = (
        fetched_ahead(map(load_of, absent), settings.budget.on_this_worker().ahead),
        set(absent),
    )
    with closing(coming):
        for i in wanted:
            share = shares[i]
            load = partial(_load, share, *(next(coming) if i in fetching else load_of(i)))
            if (i, LOADED) in given:
                yield share, given[i, LOADED]
            elif own[i] == share["count"]:
                yield share, load()
            else:
                with SHARED_CHUNKS.held(keys[i], int(share["count"]), int(own[i]), load) as loaded:
                    yield share, loaded
                del loaded


def _fill(
    settings: DrawSettings, share: np.void, loaded: LoadedChunk, begin: int, out: np.ndarray
) -> None:
    """Draw a share's points into `out`, from the sample's row `begin` on."""
    seed, k, low = settings.seed, out.shape[1], begin - int(share["row"])
    if settings.qmc:
        batches = streams.quasi(
            seed, k, settings.n, share, loaded.running_masses(), low, low + len(out)
        )
    else:
        batches = streams.plain(
            seed, k, int(share["chunk"]), int(share["count"]), low, low + len(out)
        )
    loaded.draw(batches, out, settings.qmc)


def load_chunks(
    settings: DrawSettings, shares: np.ndarray, slots: Slots, *supplied: Any
) -> list[LoadedChunk]:
    """Return the chunks of some shares, for other tasks to draw from."""
    return [
        loaded
        for _, loaded in _chunks(settings, shares, range(settings.n), dict(zip(slots, supplied)))
    ]


def draw_blocks(
    skip: int,
    settings: DrawSettings,
    shares: np.ndarray,
    rows: range,
    slots: Slots,
    *supplied: Any,
    out: np.ndarray | None = None,
) -> Generator[np.ndarray, None, None]:
    """Yield the sample's `rows` in blocks of `rows.step`, but for the first `skip` of them.

    Each chunk is loaded once, however many of the blocks it feeds.
    """
    starts = rows[skip:]
    row = starts.start
    with closing(
        _chunks(settings, shares, range(row, rows.stop), dict(zip(slots, supplied)))
    ) as chunks:
        left = 0
        for begin in starts:
            stop_if_abandoned()
            end = min(begin + rows.step, rows.stop)
            block = settings.empty(end - begin) if out is None else out
            while row < end:
                if not left:
                    loaded = None  # Otherwise it would stay in memory while the next one is read.
                    share, loaded = next(chunks)
                    left = int(share["row"] + share["count"]) - row
                count = min(left, end - row)
                assert loaded is not None
                _fill(settings, share, loaded, row, block[row - begin :][:count])
                row, left = row + count, left - count
            yield block
            del block


def draw_rows(*args: Any, out: np.ndarray | None = None) -> np.ndarray:
    """Return the one block that `draw_blocks` makes of these arguments."""
    (block,) = draw_blocks(0, *args, out=out)
    return block


def join(settings: DrawSettings, *parts: ArrayLike, out: np.ndarray | None = None) -> np.ndarray:
    arrays = [np.asarray(part) for part in parts]
    return np.concatenate(arrays, out=settings.empty(sum(map(len, arrays))) if out is None else out)


def joined_blocks(
    skip: int, settings: DrawSettings, counts: Sequence[int], *parts: ArrayLike
) -> Generator[np.ndarray, None, None]:
    """Yield blocks that are each joined from so many of the `parts`, but for the first `skip`."""
    for begin, end in list(pairwise(itertools.accumulate(counts, initial=0)))[skip:]:
        stop_if_abandoned()
        yield join(settings, *parts[begin:end])

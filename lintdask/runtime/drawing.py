"""The third stage, on a worker: read chunks, make sure they are unchanged, and draw their rows."""

import itertools
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..domains.base import Domain, LoadedChunk
from ..errors import RunError
from ..sampling.filling import DrawSettings, fill
from ..sampling.stages import Rows
from .chunk_tasks import Load, fetched_ahead
from .reuse import SHARED_CHUNKS
from .versions import require_same
from .worker import stop_if_abandoned

#: What a task's further arguments are: each is for the share at this position in the task, and is
#: the input with this number, with `LOADED` the chunk itself, or with `PIECES` its thinned pieces.
Slots = Sequence[tuple[int, int]]
LOADED, PIECES = -1, -2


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
) -> Generator[tuple[int, LoadedChunk], None, None]:
    """Yield the position of each share that has some of the `rows`, with its chunk."""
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
                yield i, given[i, LOADED]
            elif own[i] == share["count"]:
                yield i, load()
            else:
                with SHARED_CHUNKS.held(keys[i], int(share["count"]), int(own[i]), load) as loaded:
                    yield i, loaded
                del loaded


def load_chunks(
    settings: DrawSettings, shares: np.ndarray, slots: Slots, *supplied: Any
) -> list[LoadedChunk]:
    """Return the chunks of some shares, for other tasks to draw from."""
    found = _chunks(settings, shares, range(settings.n), dict(zip(slots, supplied)))
    return [loaded for _, loaded in found]


def draw_blocks(
    skip: int,
    settings: DrawSettings,
    shares: np.ndarray,
    rows: range,
    slots: Slots,
    *supplied: Any,
    out: Rows | None = None,
) -> Generator[Rows, None, None]:
    """Yield the sample's `rows` in blocks of `rows.step`, but for the first `skip` of them.

    Each chunk is loaded once, however many of the blocks it feeds.
    """
    starts, given = rows[skip:], dict(zip(slots, supplied))
    row, left = starts.start, 0
    with closing(_chunks(settings, shares, range(row, rows.stop), given)) as chunks:
        for begin in starts:
            stop_if_abandoned()
            end = min(begin + rows.step, rows.stop)
            block = out or settings.buffers.empty(end - begin)
            while row < end:
                if not left:
                    loaded = None  # Otherwise it would stay in memory while the next one is read.
                    i, loaded = next(chunks)
                    left = int(shares["row"][i] + shares["count"][i]) - row
                count = min(left, end - row)
                assert loaded is not None
                own = tuple(array[row - begin :][:count] for array in block)
                fill(settings, shares[i], loaded, given.get((i, PIECES)), row, own)
                row, left = row + count, left - count
            yield block
            del block, own


def draw_rows(*args: Any, out: Rows | None = None) -> Rows:
    """Return the one block that `draw_blocks` makes of these arguments."""
    (block,) = draw_blocks(0, *args, out=out)
    return block


def coordinates_of(
    make: Callable[..., Rows], *args: Any, out: np.ndarray | None = None
) -> np.ndarray:
    return make(*args, out=None if out is None else (out,))[0]


def join(settings: DrawSettings, *parts: Sequence[ArrayLike], out: Rows | None = None) -> Rows:
    arrays = [[np.asarray(each) for each in column] for column in zip(*parts)]
    out = out or settings.buffers.empty(sum(map(len, arrays[0])))
    return tuple(np.concatenate(each, out=own) for each, own in zip(arrays, out))


def joined_blocks(
    skip: int, settings: DrawSettings, counts: Sequence[int], *parts: Sequence[ArrayLike]
) -> Generator[Rows, None, None]:
    """Yield blocks that are each joined from so many of the `parts`, but for the first `skip`."""
    for begin, end in list(pairwise(itertools.accumulate(counts, initial=0)))[skip:]:
        stop_if_abandoned()
        yield join(settings, *parts[begin:end])

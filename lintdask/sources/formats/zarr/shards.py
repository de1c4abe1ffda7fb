"""Reading some of the chunks in a shard, in few requests."""

import numpy as np

from ....storage.objects import Part
from .codecs import ShardIndex

#: Chunks are read in one request if no more than this lies between them.
_GAP = 2**14


def index_part(key: str, index: ShardIndex, size: int) -> Part:
    """Return where the index is in a shard of `size` bytes, which is negative if not known."""
    return Part(key, 0 if index.at_start else max(size, 0) - index.nbytes, index.nbytes)


def joined_parts(key: str, entries: np.ndarray) -> tuple[list[Part], list[int]]:
    """Return the parts to read for the (m, 2) offsets and lengths, and which part each is in."""
    order = np.argsort(entries[:, 0], kind="stable")
    starts, ends = entries[order, 0], np.maximum.accumulate(entries[order].sum(axis=1))
    opens = np.append(True, starts[1:] > ends[:-1] + _GAP)[: len(order)]
    last = np.append(opens[1:], True)[: len(order)]
    which = np.empty(len(order), np.int64)
    which[order] = np.cumsum(opens) - 1
    spans = zip(starts[opens].tolist(), ends[last].tolist())
    return [Part(key, start, end - start) for start, end in spans], which.tolist()

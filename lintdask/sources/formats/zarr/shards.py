"""Reading some of the chunks in a shard, in few requests."""

import numpy as np

from ....storage.objects import Part
from .codecs import ShardIndex

#: Chunks are read in one request if no more than this lies between them.
_GAP = 2**14


def index_part(key: str, index: ShardIndex, size: int) -> Part:
    """Return where the index is in a shard. Its `size` in bytes is negative if not known."""
    if index.at_start:
        return Part(key, 0, index.nbytes)
    if size < 0:
        return Part(key, -index.nbytes, index.nbytes)  # Counted from the end.
    return Part(key, size - index.nbytes, index.nbytes)


def joined_parts(key: str, entries: np.ndarray) -> tuple[list[Part], list[int]]:
    """Return the parts to read for the (m, 2) offsets and lengths, and which part each is in."""
    if len(entries) == 0:
        return [], []
    # A shard may hold its chunks in any order, and they may overlap.
    order = np.argsort(entries[:, 0], kind="stable")
    starts = entries[order, 0]
    ends = np.maximum.accumulate(entries[order].sum(axis=1))

    far_apart = starts[1:] > ends[:-1] + _GAP
    opens_part = np.append(True, far_apart)
    closes_part = np.append(far_apart, True)
    spans = zip(starts[opens_part].tolist(), ends[closes_part].tolist())
    parts = [Part(key, start, end - start) for start, end in spans]

    part_of_chunk = np.empty(len(order), np.int64)
    part_of_chunk[order] = np.cumsum(opens_part) - 1
    return parts, part_of_chunk.tolist()

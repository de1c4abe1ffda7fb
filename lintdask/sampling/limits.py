"""Refusing a request that is too large, before time or memory is spent on it."""

import numpy as np

from ..domains.base import Domain
from ..errors import InputError
from ..ground.layout import require_few_enough
from ..options.records import SampleOptions
from ..runtime.cluster import system_memory
from ..runtime.rows import Blocks
from ..wording import format_bytes

#: A shuffle is one graph, which has about nine million tasks for so many blocks.
MAX_SHUFFLED_BLOCKS = 2**17
#: The least that the client holds for each chunk while it plans: its mass, checksum and stamps.
_BYTES_A_CHUNK = 128
#: Fewer chunks than this fit in any machine.
_FEW_CHUNKS = 2**20
#: A batch is held as its blocks, as their concatenation, and as the copy that is handed over.
_COPIES_OF_A_BATCH = 3


def require_plannable(domain: Domain) -> None:
    """Refuse a density, a field or a mask whose chunks the client could not keep track of."""
    require_few_enough(domain.count, domain.label)
    need = _BYTES_A_CHUNK * domain.count
    if domain.count > _FEW_CHUNKS and need > system_memory():
        raise InputError(
            f"the {domain.count:,} chunks of {domain.label} need at least {format_bytes(need)} on "
            f"the client, which has {format_bytes(system_memory())}. Pass larger chunks "
            "(--chunks), or select a part with isel or sel."
        )


def require_shufflable(blocks: Blocks) -> None:
    if blocks.number > MAX_SHUFFLED_BLOCKS:
        raise InputError(
            f"{blocks.n:,} points make {blocks.number:,} blocks, but a shuffle takes at most "
            f"{MAX_SHUFFLED_BLOCKS:,}. Pass a larger block_rows, or draw several shuffled samples "
            "with different seeds: end to end, they are in random order too."
        )


def require_batch_fits(rows: int, k: int, options: SampleOptions) -> None:
    """Refuse a stream whose batches would not fit in the client."""
    need = _COPIES_OF_A_BATCH * rows * k * np.dtype(options.dtype).itemsize
    if need > system_memory():
        raise InputError(
            f"batch_size is {rows:,}, which needs {format_bytes(need)} on the client, but that has "
            f"{format_bytes(system_memory())}. Give the size of one batch, such as 1024: a stream "
            "has no end. For so many points in all, use sample or write_samples."
        )

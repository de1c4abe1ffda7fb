"""Which columns of a Parquet file are compressed, and how.

The choice goes by one block's values alone, so that any cluster writes the same files. Only the
oldest encodings are used. Byte stream splitting would take a quarter off the coordinates, but
fastparquet cannot read it; and delta encoding would suit ids, but fastparquet misreads that.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numcodecs
import numpy as np

#: A column is judged by so many runs of so many rows. One run would show only one place.
_RUNS = 16
_RUN_ROWS = 512
#: Random floats shrink by about a tenth, which is not worth the time.
_LEAST_SAVING = 0.25


class Packing(NamedTuple):
    """How a column is stored."""

    compression: str
    dictionary: bool = False


PLAIN = Packing("none")
#: Nine of a point's 25 bytes never change. Zstandard would save three more, in thrice the time.
GEOMETRY = Packing("snappy")


def _excerpt(values: np.ndarray) -> np.ndarray:
    """Return some runs of rows from all over a column."""
    return np.concatenate([part[:_RUN_ROWS] for part in np.array_split(values, _RUNS)])


def packing_of(values: np.ndarray) -> Packing:
    """Return how to store a block's values of a further column."""
    excerpt = _excerpt(values)
    if 2 * len(np.unique(excerpt)) <= len(excerpt):
        return Packing("zstd", dictionary=True)
    # Whole numbers seldom need all their bytes, of which Parquet gives each at least four.
    if values.dtype.kind in "iu":
        return Packing("zstd")
    saved = excerpt.nbytes - len(numcodecs.Zstd(level=1).encode(excerpt))
    return Packing("zstd") if saved >= _LEAST_SAVING * excerpt.nbytes else PLAIN


def writer_options(packings: Mapping[str, Packing]) -> dict[str, Any]:
    """Return the options of Arrow's `write_table` that store each named column in its way."""
    return {
        "compression": {name: packing.compression for name, packing in packings.items()},
        "use_dictionary": [name for name, packing in packings.items() if packing.dictionary],
    }

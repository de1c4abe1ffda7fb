"""Looking into a user's Dask array: what it reads, and whether it changes the values."""

import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array
from dask.utils import key_split

from .graph import layers_of

#: How Dask's names begin for the tasks that only read, slice and rearrange.
_SELECTING = ("original", "from-zarr", "array", "fromarray", "getitem", "rechunk", "transpose")


def example_block(array: da.Array) -> Any:
    """Return an empty array of the kind that its blocks are."""
    return meta_from_array(array)


def only_selects(array: da.Array) -> bool:
    """Return whether a graph does nothing to the values but read, slice and rearrange them."""
    graph = array.dask
    # Under query planning there are no layers, and each task has to be asked.
    names = graph.layers if hasattr(graph, "layers") else graph
    return all(key_split(name).startswith(_SELECTING) for name in names)


class _Nowhere:
    """A file that drops what is written to it."""

    def write(self, data: object) -> None:
        pass


class _Walker(pickle.Pickler):
    """Goes through all that an object holds, as pickling does."""

    def __init__(self, visit: Callable[[object], bool]) -> None:
        super().__init__(_Nowhere(), protocol=5)
        self._visit = visit

    def persistent_id(self, thing: object) -> int | None:
        is_known = self._visit(thing)
        # What has an id is not gone into. Values would take long, and code may not be picklable.
        return 0 if is_known or isinstance(thing, np.ndarray | type | FunctionType) else None


def walk(lazy: Any, visit: Callable[[object], bool]) -> None:
    """Call `visit` with all that a lazy array is made from. Where it returns True, go no deeper."""
    walker = _Walker(visit)
    parts = layers_of(lazy).layers.values() if isinstance(lazy, da.Array) else [lazy]
    for part in parts:
        try:
            walker.dump(part)
        except Exception:  # A part that cannot be pickled hides what it holds, and no more.
            continue

"""The reader for Dask arrays and for xarray's lazily loaded ones."""

import os
import pickle
from dataclasses import replace
from types import FunctionType
from typing import Any, cast

import dask.array as da
import numpy as np
import zarr

from ...domains.layout import Layout, Region, from_lengths, regular, whole
from ...domains.reader import Listing, Reader, same_for_all
from ...errors import InputError, RunError
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, file_state
from ..source import Source
from .zarr.nodes import array_source
from .zarr.reader import ZarrReader


class _StoreFinder(pickle.Pickler):
    """Walks all that an object holds, as pickling does, and notes the stores that it reads."""

    class _Sink:
        def write(self, data: object) -> None:
            pass

    def __init__(self) -> None:
        super().__init__(self._Sink(), protocol=5)
        self.arrays: dict[int, zarr.Array] = {}
        self.folders: set[str] = set()

    def persistent_id(self, thing: object) -> int | None:
        if isinstance(thing, zarr.Array):
            self.arrays[id(thing)] = thing
        elif isinstance(thing, Folder):
            self.folders.add(str(thing))
        return 0 if isinstance(thing, zarr.Array | np.ndarray | type | FunctionType) else None


def _stores_behind(array: Any) -> tuple[list[zarr.Array], list[str]]:
    """Return the Zarr arrays that `array` is computed from, and the paths of any runs."""
    finder = _StoreFinder()
    layers = array.dask.layers.values() if isinstance(array, da.Array) else [array]
    for layer in layers:
        try:
            finder.dump(layer)
        except Exception:  # A part that cannot be pickled hides what it holds, and no more.
            continue
    return [*finder.arrays.values()], [*finder.folders]


def _reachable(block: np.ndarray, stores: list[ZarrReader]) -> np.ndarray:
    for store in stores:
        store.require_reachable()
    return block


class LazyReader(Reader):
    """Values that Dask computes: the blocks of an array become the tasks' inputs."""

    in_graph = True

    def __init__(self, array: Any, path: str | None = None) -> None:
        """Take a Dask array or an `xarray.Variable`, and the file that it is read from."""
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        if not np.isfinite(self.shape).all():
            raise InputError(
                f"the Dask array has the unknown shape {self.shape}. "
                "Call its compute_chunk_sizes() first."
            )
        arrays, runs = _stores_behind(array)
        #: The Zarr arrays that it is computed from.
        self.operands = [array_source(found, pinned=False) for found in arrays]
        self._stores = [cast(ZarrReader, each.reader) for each in self.operands]
        self._file = os.path.abspath(path) if path and os.path.isfile(path) else None
        self.paths = (*runs, *(path for store in self._stores for path in store.paths))
        self.paths += (self._file,) if self._file else ()
        if isinstance(array, da.Array):
            self.label, self.stored = "a Dask array", from_lengths(array.chunks)
            return
        self.label = "an xarray array"
        if preferred := array.encoding.get("preferred_chunks"):
            chunks = [preferred.get(dim, size) for dim, size in array.sizes.items()]
            if all(isinstance(size, int) and size for size in chunks):
                self.stored = regular(whole(self.shape), chunks)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_array": None, "_stores": [], "operands": []}

    def lazy(self, layout: Layout) -> da.Array:
        array = self._array[layout.whole]
        if not isinstance(array, da.Array):
            array = array.chunk(dict(zip(array.dims, layout.lengths))).data
        if self._stores:
            # Dask fuses this with the read, so it runs on the worker that may lack the store.
            array = array.map_blocks(_reachable, self._stores, meta=np.empty(0, self.dtype))
        return array.rechunk(layout.lengths, method="tasks")

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        if self._file and not os.path.exists(self._file):
            raise RunError(f"a worker cannot find {self._file}. {MOUNT_ADVICE}")
        return np.asanyarray(supplied)

    def listing(self, layout: Layout) -> Listing | None:
        listings = [store.listing(store.as_one_chunk()) for store in self._stores]
        if None in listings:
            return None
        stamps = [listing.stamps for listing in listings if listing]
        return same_for_all(layout, *stamps, self._file and file_state(self._file))


def open_array(array: da.Array, variable: str | None) -> Source:
    reader = LazyReader(array)
    return replace(Source.bare(reader), operands=reader.operands)

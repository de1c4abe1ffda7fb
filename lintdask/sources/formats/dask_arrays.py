"""The reader for Dask arrays and for xarray's lazily loaded ones."""

import copy
import os
import pickle
from dataclasses import replace
from types import FunctionType
from typing import Any, cast

import dask.array as da
import numpy as np
import zarr
from dask.array.utils import meta_from_array
from dask.utils import key_split

from ...errors import InputError, RunError
from ...ground.layout import Layout, Region, from_lengths, regular, slabs, whole
from ...ground.reader import Listing, Reader, same_for_all
from ...runtime.graph import require_classic_arrays
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, file_state
from ..conventions.markers import bears_on_decoding
from ..source import Source, Variable
from .zarr.nodes import array_source
from .zarr.reader import ZarrReader

_SELECTING = ("original", "from-zarr", "array", "getitem", "rechunk", "transpose")


def is_sparse(thing: object) -> bool:
    return type(thing).__module__.startswith(("scipy.sparse", "sparse.")) and hasattr(thing, "nnz")


def dense(block: Any) -> np.ndarray:
    return np.asarray(block.todense()) if is_sparse(block) else block


class _StoreFinder(pickle.Pickler):
    """Walks all that an object holds, as pickling does, and notes the stores that it reads."""

    class _Sink:
        def write(self, data: object) -> None:
            pass

    def __init__(self) -> None:
        super().__init__(self._Sink(), protocol=5)
        self.arrays: dict[int, zarr.Array] = {}
        self.folders: set[str] = set()
        self.masked = self.netcdf = False

    def persistent_id(self, thing: object) -> int | None:
        if isinstance(thing, zarr.Array):
            self.arrays[id(thing)] = thing
        elif isinstance(thing, Folder):
            self.folders.add(str(thing))
        self.masked |= type(thing).__module__.startswith("xarray.coding")
        self.netcdf |= type(thing).__module__.startswith(
            ("xarray.backends.scipy", "xarray.backends.netCDF4")
        )
        return 0 if isinstance(thing, zarr.Array | np.ndarray | type | FunctionType) else None


def _stores_behind(array: Any) -> _StoreFinder:
    """Find the Zarr arrays and the runs that `array` is computed from."""
    finder = _StoreFinder()
    layers = array.dask.layers.values() if isinstance(array, da.Array) else [array]
    for layer in layers:
        try:
            finder.dump(layer)
        except Exception:  # A part that cannot be pickled hides what it holds, and no more.
            continue
    return finder


def _reachable(block: np.ndarray, stores: list[ZarrReader]) -> np.ndarray:
    for store in stores:
        store.require_reachable()
    return block


class LazyReader(Reader):
    """Values that Dask computes: the blocks of an array become the tasks' inputs."""

    in_graph = computed = True

    def __init__(self, array: Any, path: str | None = None) -> None:
        """Take a Dask array or an `xarray.Variable`, and the file that it is read from."""
        require_classic_arrays()
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        if not np.isfinite(self.shape).all():
            raise InputError(
                f"the Dask array has the unknown shape {self.shape}. "
                "Call its compute_chunk_sizes() first."
            )
        finder = _stores_behind(array)
        arrays, runs, self.operands_masked = finder.arrays.values(), finder.folders, finder.masked
        self.from_netcdf = finder.netcdf
        #: The Zarr arrays that it is computed from.
        self.operands = [array_source(found, pinned=False) for found in arrays]
        self._stores = [cast(ZarrReader, each.reader) for each in self.operands]
        self._file = os.path.abspath(path) if path and os.path.isfile(path) else None
        self.paths = (*runs, *(path for store in self._stores for path in store.paths))
        self.paths += (self._file,) if self._file else ()
        self.serial = self._file is not None
        if isinstance(array, da.Array):
            self.label, self.stored = "a Dask array", from_lengths(array.chunks)
            return
        self.label = "an xarray array"
        if preferred := array.encoding.get("preferred_chunks"):
            chunks = [preferred.get(dim, size) for dim, size in array.sizes.items()]
            if all(isinstance(size, int) and size for size in chunks):
                self.stored = regular(whole(self.shape), chunks)

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        vars(light).update(_array=None, _stores=[], operands=[])
        return light

    def lazy(self, layout: Layout) -> da.Array:
        array = self._array[layout.whole]
        if not isinstance(array, da.Array):
            array = array.chunk(dict(zip(array.dims, layout.lengths))).data
        if is_sparse(meta_from_array(array)):
            array = array.map_blocks(dense, meta=np.empty(0, self.dtype))
        if self._stores:
            # Dask fuses this with the read, so it runs on the worker that may lack the store.
            array = array.map_blocks(_reachable, self._stores, meta=np.empty(0, self.dtype))
        return array.rechunk(layout.lengths, method="tasks")

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        if self._file and not os.path.exists(self._file):
            raise RunError(f"a worker cannot find {self._file}. {MOUNT_ADVICE}")
        return np.asanyarray(dense(supplied))

    def listing(self, layout: Layout) -> Listing | None:
        listings = [store.listing(store.as_one_chunk()) for store in self._stores]
        if None in listings:
            return None
        stamps = [listing.stamps for listing in listings if listing]
        return same_for_all(layout, *stamps, self._file and file_state(self._file))


def _only_selects(array: da.Array) -> bool:
    """Return whether a graph does nothing to the values but read, slice and rearrange them."""
    return all(key_split(name).startswith(_SELECTING) for name in array.dask.layers)


def open_array(array: da.Array, variable: str | None) -> Source:
    reader = LazyReader(array)
    source = replace(Source.bare(reader), operands=reader.operands)
    if len(reader.operands) != 1 or not _only_selects(array):
        return replace(source, derived=True, operands_masked=reader.operands_masked)
    (stored,) = reader.operands
    attrs = {k: v for k, v in stored.variable.attrs.items() if _about_values(k)}
    return replace(
        source, variable=Variable(None, attrs, array), container=stored.container, fill=stored.fill
    )


def _about_values(name: str) -> bool:
    return (
        bears_on_decoding(name)
        or name in ("_ARRAY_DIMENSIONS", "COLOR_INTERPRETATION")
        or name.startswith("valid_")
    )


def open_sparse(array: Any, variable: str | None) -> Source:
    """Open a SciPy or pydata sparse array, which is made dense a chunk at a time."""
    sliceable = (
        array.tocsr() if type(array).__module__.startswith("scipy") else array.asformat("coo")
    )
    lengths = slabs(whole(array.shape)).lengths
    chunks = da.from_array(
        sliceable, lengths, name=False, asarray=False, meta=np.empty(0, array.dtype)
    )
    reader = LazyReader(chunks.map_blocks(dense, meta=np.empty(0, array.dtype)))
    reader.label = "a sparse array"
    return Source.bare(reader)

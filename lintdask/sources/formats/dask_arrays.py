"""The reader for Dask arrays and for xarray's lazily loaded ones."""

import copy
import os
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import zarr

from ... import forks
from ...errors import InputError, RunError
from ...ground.layout import Layout, Region, from_lengths, regular, slabs, whole
from ...ground.reader import Listing, Reader, same_for_all
from ...runtime.arrays import DaskArray, is_lazy, lazily, map_blocks
from ...runtime.inputs import example_block, only_selects, walk
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, file_state
from ..conventions.markers import bears_on_decoding
from ..source import Source, Variable
from .numpy_arrays import is_sparse
from .zarr.nodes import array_source
from .zarr.reader import ZarrReader

_NETCDF_BACKENDS = ("xarray.backends.scipy", "xarray.backends.netCDF4")


def dense(block: Any) -> np.ndarray:
    return np.asarray(block.todense()) if is_sparse(block) else block


class _Ingredients:
    """What a lazy array is computed from."""

    def __init__(self, array: Any) -> None:
        #: By their ids, so that each is there once.
        self.zarr_arrays: dict[int, zarr.Array] = {}
        #: The paths of runs.
        self.runs: set[str] = set()
        #: Whether xarray decodes any of them, and whether any is a NetCDF file.
        self.masked = False
        self.netcdf = False
        walk(array, self._note)

    def _note(self, thing: object) -> bool:
        module = type(thing).__module__
        self.masked |= module.startswith("xarray.coding")
        self.netcdf |= module.startswith(_NETCDF_BACKENDS)
        if type(thing).__name__ == "CachingFileManager":  # xarray's, which has a lock of its own.
            forks.spare(thing)
        if isinstance(thing, Folder):
            self.runs.add(str(thing))
        if isinstance(thing, zarr.Array):
            self.zarr_arrays[id(thing)] = thing
        return isinstance(thing, zarr.Array)


def _reachable(stores: list[ZarrReader], block: np.ndarray) -> np.ndarray:
    """Pass a block on, unless this worker lacks a store, which Zarr would read as fill values."""
    for store in stores:
        store.require_reachable()
    return block


def _preferred_layout(variable: Any) -> Layout | None:
    """Return the chunks of the file behind an xarray variable, if they are known and regular."""
    preferred = variable.encoding.get("preferred_chunks")
    if not preferred:
        return None
    chunks = [preferred.get(dim, size) for dim, size in variable.sizes.items()]
    if all(isinstance(size, int) and size for size in chunks):
        return regular(whole(variable.shape), chunks)
    return None


class LazyReader(Reader):
    """Values that Dask computes: the blocks of an array become the tasks' inputs."""

    in_graph = True
    computed = True

    def __init__(self, array: Any, path: str | None = None) -> None:
        """Take a Dask array or an `xarray.Variable`, and the file that it is read from."""
        self._array = array
        self.shape = array.shape
        self.dtype = array.dtype
        if not np.isfinite(self.shape).all():
            raise InputError(
                f"the Dask array has the unknown shape {self.shape}. "
                "Call its compute_chunk_sizes() first."
            )
        if is_lazy(array):
            self.label = "a Dask array"
            self.stored = from_lengths(array.chunks)
        else:
            self.label = "an xarray array"
            self.stored = _preferred_layout(array)

        found = _Ingredients(array)
        #: The Zarr arrays that it is computed from.
        self.operands = [array_source(each, pinned=False) for each in found.zarr_arrays.values()]
        self.operands_masked = found.masked
        self.from_netcdf = found.netcdf
        self._stores = [cast(ZarrReader, each.reader) for each in self.operands]
        self.paths = (*found.runs, *(path for store in self._stores for path in store.paths))

        self._file = os.path.abspath(path) if path and os.path.isfile(path) else None
        if self._file is not None:
            self.paths += (self._file,)
            self.serial = True  # The libraries that read such files take a lock.

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        vars(light).update(_array=None, _stores=[], operands=[])
        return light

    def lazy(self, layout: Layout) -> DaskArray:
        array = self._array[layout.whole]
        if not is_lazy(array):
            array = array.chunk(dict(zip(array.dims, layout.lengths))).data
        if is_sparse(example_block(array)):
            array = map_blocks(dense, array)
        if self._stores:
            # Dask fuses this with the read, so it runs on the worker that may lack the store.
            array = map_blocks(partial(_reachable, self._stores), array)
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


def open_array(array: DaskArray, variable: str | None) -> Source:
    """Open a Dask array. If it only selects from a Zarr array, that one's markers still hold."""
    reader = LazyReader(array)
    source = replace(Source.bare(reader), operands=reader.operands)
    if len(reader.operands) != 1 or not only_selects(array):
        return replace(source, derived=True, operands_masked=reader.operands_masked)
    (stored,) = reader.operands
    attrs = {name: value for name, value in stored.variable.attrs.items() if _about_values(name)}
    return replace(
        source, variable=Variable(None, attrs, array), container=stored.container, fill=stored.fill
    )


def _about_values(name: str) -> bool:
    """Return whether an attribute stays true when its array is sliced or transposed."""
    return (
        bears_on_decoding(name)
        or name in ("_ARRAY_DIMENSIONS", "COLOR_INTERPRETATION")
        or name.startswith("valid_")
    )


def open_sparse(array: Any, variable: str | None) -> Source:
    """Open a SciPy or pydata sparse array, which is made dense a chunk at a time."""
    from_scipy = type(array).__module__.startswith("scipy")
    sliceable = array.tocsr() if from_scipy else array.asformat("coo")
    lengths = slabs(whole(array.shape)).lengths
    blocks = lazily(sliceable, lengths, asarray=False, meta=np.empty(0, array.dtype))
    reader = LazyReader(map_blocks(dense, blocks))
    reader.label = "a sparse array"
    return Source.bare(reader)

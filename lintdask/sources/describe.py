"""Telling what kind of source a user has handed over."""

import mmap
import os
import sys
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import zarr
from zarr.abc.store import Store

from ..domains.layout import regular, whole
from ..domains.values import Packing
from ..errors import InputError, InputTypeError
from ..locations import Location
from . import cf, zarr_nodes
from .arrays import HDF5Reader, MappedReader, MemoryReader, as_array
from .description import Description, Variable, bare_axes
from .lazy import LazyReader
from .zarr_stores import open_store


def _is(thing: object, module: str, *classes: str) -> bool:
    """As isinstance, without importing a library that the user has not."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(thing, tuple(getattr(loaded, c) for c in classes))


def _dimension_names(dataset: Any) -> tuple[str, ...]:
    return tuple(
        dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "") for dim in dataset.dims
    )


def _describe_hdf5(dataset: Any) -> Description:
    notes: list[str] = []
    scales = [dim[0] if len(dim) else None for dim in dataset.dims]
    names = _dimension_names(dataset)
    axes = bare_axes(names, dataset.ndim)
    group = {
        hint.name: Variable((hint.name,), scale.attrs, scale)
        for hint, scale in zip(axes, scales)
        # NetCDF marks a dimension that has no coordinates with a scale of zeros.
        if scale is not None
        and "not a netCDF variable" not in cf.text_attribute(scale.attrs, "NAME")
    }
    for attrs in [dataset.attrs, *(variable.attrs for variable in group.values())]:
        listed = (cf.text_attribute(attrs, key) for key in ("bounds", "coordinates"))
        for name in " ".join(listed).split():
            if name not in group and name in dataset.parent:
                other = dataset.parent[name]
                group[name] = Variable(_dimension_names(other), other.attrs, other)
    cf.read_axes(Variable(names, dataset.attrs, dataset), group, axes)
    on_disk = dataset.file.driver not in ("core", "fileobj")
    reader = HDF5Reader(dataset) if on_disk else _sliced(dataset)
    netcdf = "_NCProperties" in dataset.file.attrs
    fill = cf.netcdf_fill(dataset.attrs, dataset.dtype) if netcdf else None
    return Description(reader, axes, cf.packing(dataset.attrs, notes, fill), notes)


def _sliced(array: Any) -> LazyReader:
    chunks = getattr(array, "chunks", None)
    chunks = regular(whole(array.shape), chunks).lengths if isinstance(chunks, tuple) else "auto"
    return LazyReader(da.from_array(array, chunks=chunks, name=False))


def describe_values(values: Any) -> Description:
    """Describe an array object from what it carries itself."""
    if isinstance(values, str | os.PathLike | zarr.Group) or _is(
        values, "xarray", "Dataset", "DataTree"
    ):
        raise InputTypeError(
            f"expected an array, but got a {type(values).__name__}. Pass that to open_grid."
        )
    if isinstance(values, zarr.Array):
        return zarr_nodes.describe_array(values)
    if _is(values, "xarray", "DataArray"):
        from .labelled import describe_xarray

        return describe_xarray(values, None)
    if _is(values, "h5py", "Dataset"):
        return _describe_hdf5(values)
    if type(values).__module__.startswith(("netCDF4", "h5netcdf", "scipy.io")):
        raise InputTypeError(
            "a NetCDF library's variable would be read without its fill values and coordinates. "
            "Pass the file's path to open_grid, with variable."
        )
    if isinstance(values, da.Array):
        lazy = LazyReader(values)
        # Such a marker comes through sums such as 1 + delta unchanged, and is never a density.
        fills = tuple(sorted(fill for fill in lazy.stored_fills if fill >= 1e19))
        notes = [f"{fill:g} is missing: the fill value of a Zarr array behind it" for fill in fills]
        return Description(lazy, bare_axes(None, values.ndim), Packing(fills), notes)
    reader: Any
    if isinstance(values, np.memmap) and _maps_whole_file(values):
        reader = MappedReader(values)
    else:
        reader = MemoryReader(
            values if np.ma.isMaskedArray(values) else as_array("the values", values)
        )
    return Description(reader, bare_axes(None, len(reader.shape)))


def _maps_whole_file(array: np.memmap) -> bool:
    return (
        isinstance(array.base, mmap.mmap)
        and array.mode == "r"
        and os.path.isfile(array.filename or "")
    )


def _describe_file(location: Location, variable: str | None) -> Description:
    with open(location.url, "rb") as file:
        magic = file.read(6)
    if magic == b"\x93NUMPY":
        if variable is not None:
            raise InputError(f"{location} is a single array, so leave out the variable.")
        return describe_values(np.load(location.url, mmap_mode="r"))
    if magic.startswith((b"CDF", b"\x89HDF")):
        from .labelled import describe_netcdf

        return describe_netcdf(location, variable)
    raise InputError(
        f"{location} is not a grid that lintdask reads. Give a Zarr folder, a Zarr store in a "
        ".zip file, a .npy file or a NetCDF file."
    )


def describe_source(
    source: Any, variable: str | None, storage_options: Mapping[str, Any] | None
) -> Description:
    """Describe a path, a URL or an object, with all the metadata that can be found around it."""
    if isinstance(source, str | os.PathLike):
        location = Location.of(source, storage_options)
        with location.reporting(f"cannot open {location}", kind=InputError):
            if location.local and os.path.isfile(location.url) and location.suffix != ".zip":
                return _describe_file(location, variable)
            if not location.local and location.suffix in (".npy", ".nc", ".nc4", ".h5"):
                raise InputError(f"only Zarr is read from a URL. Download {location} first.")
            return zarr_nodes.describe_store(*open_store(location), variable, location)
    if isinstance(source, Store):
        return zarr_nodes.describe_store(source, "", variable, None)
    if isinstance(source, zarr.Array | zarr.Group):
        return zarr_nodes.describe_node(source, variable)
    if _is(source, "xarray", "Dataset", "DataTree"):
        from .labelled import describe_xarray

        return describe_xarray(source, variable)
    if variable is not None:
        raise InputError(f"the source is a single array, so leave out the variable {variable!r}.")
    return describe_values(source)

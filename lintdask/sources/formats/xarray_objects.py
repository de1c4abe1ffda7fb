"""xarray's arrays, datasets and trees."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import dask.array as da
import numpy as np
import xarray as xr

from ...errors import InputError
from ...ground.reader import Reader
from ..conventions.attributes import text_attribute
from ..conventions.variables import choose_variable
from ..source import Group, Neighbours, Source, Variable
from .dask_arrays import LazyReader, is_sparse, open_sparse
from .numpy_arrays import MemoryReader
from .xarray_decoding import (
    as_variable,
    decoding_of,
    default_fill_in,
    file_container,
    moved_attributes,
    stored_type,
)
from .xarray_private import is_loaded

#: The keys of an encoding by which the NetCDF backends show, where there is no path to look at.
_NETCDF_ENCODING = ("fletcher32", "contiguous")


def _look_up(holder: xr.Dataset | xr.DataTree, path: str) -> Variable | None:
    group, _, name = path.rpartition("/")
    if group and not (
        isinstance(holder, xr.DataTree) and f"{holder.path.rstrip('/')}/{group}" in holder.groups
    ):
        return None
    variables = (holder[group] if group else holder).variables  # type: ignore[union-attr]
    if name not in variables:
        return None
    # Bounds are encoded as their coordinate is, whatever units they were stored in.
    owner = next((v for v in variables.values() if moved_attributes(v).get("bounds") == name), None)
    return as_variable(variables[name], as_variable(owner).attrs if owner is not None else None)


def _reader(array: xr.DataArray, path: str | None) -> Reader:
    if array.chunks is not None and isinstance(array.data, da.Array):
        return LazyReader(array.data, path)
    if not is_loaded(array.variable):
        return LazyReader(array.variable, path)
    return (
        open_sparse(array.data, None).reader
        if is_sparse(array.data)
        else MemoryReader(array.values)
    )


def _with_container(source: Source, array: xr.DataArray, path: object, name: str) -> Source:
    """Add what held the bytes, as far as that still shows."""
    encoding = array.encoding
    if len(source.operands) == 1 and not source.derived:
        (stored,) = source.operands
        layout = {k: v for k, v in stored.variable.attrs.items() if k == "_ARRAY_DIMENSIONS"}
        variable = replace(source.variable, attrs={**layout, **source.variable.attrs})
        return replace(source, variable=variable, container=stored.container, fill=stored.fill)
    if isinstance(fill := encoding.get("fill_value"), numbers.Real) and "shards" in encoding:
        return replace(source, container="zarr3", fill=np.asarray(fill).item())
    if "rasterio_dtype" in encoding:
        return source
    others = (each.encoding.get("source") for each in array.coords.values() if source.derived)
    path = path or next(filter(None, others), None)
    container, fill = file_container(path, name)
    lazily = isinstance(source.reader, LazyReader) and source.reader.from_netcdf
    if container is None and (lazily or any(key in encoding for key in _NETCDF_ENCODING)):
        container = "netcdf"
    if source.derived:
        fill = default_fill_in(path, name) if container == "netcdf" else None
    return replace(source, container=container, fill=fill)


def _from_file(array: xr.DataArray, reader: Reader) -> bool:
    """Return whether anything shows that an array without an encoding was once read from a file."""
    marker = array.attrs.get("_FillValue")
    other_type = isinstance(marker, np.integer) and array.dtype.kind == "f"
    rasters = "spatial_ref" in array.coords and "AREA_OR_POINT" in array.attrs
    read = any(
        "source" in each.encoding or "chunks" in each.encoding for each in array.coords.values()
    )
    return bool(other_type or rasters or read or reader.paths)


def _open_array(
    array: xr.DataArray, holders: Sequence[xr.Dataset | xr.DataTree], path: str | None
) -> Source:
    """Open an array that the first of some nested `holders` holds."""
    attrs = moved_attributes(array.variable)
    listed = [*map(str, array.coords), *text_attribute(attrs, "coordinates").split()]
    file = path or array.encoding.get("source")
    reader = _reader(array, file if isinstance(file, str) else None)
    names = [str(array.name), *(str(getattr(holder, "name", "")) for holder in holders[:-1])]
    paths = ["/".join(names[depth::-1]) for depth in range(len(holders))]
    decoding, unsigned = decoding_of(array.variable), str(array.encoding.get("_Unsigned", ""))
    if unsigned != unsigned.lower():  # xarray takes such a spelling away without applying it.
        attrs["_Unsigned"] = unsigned
    source = Source(
        reader,
        Variable(
            tuple(map(str, array.dims)),
            attrs | {"coordinates": " ".join(dict.fromkeys(listed))},
            array.variable,
            stored_type(array.variable) if decoding else None,
        ),
        Neighbours([partial(_look_up, h) for h in holders], lambda: map(str, holders[0].variables)),
        [Group(cast(dict[str, Any], holder.attrs), below) for holder, below in zip(holders, paths)],
        whole=path is not None,
        decoding=decoding,
        # Arithmetic in xarray keeps an array's attributes, but drops its encoding.
        derived=not set(array.encoding) - {"grid_mapping", "coordinates"},
        from_file=_from_file(array, reader),
    )
    if isinstance(reader, LazyReader):
        source.operands, source.operands_masked = reader.operands, reader.operands_masked
    around = holders[0].encoding.get("source") if not source.derived else None
    return _with_container(source, array, file or around, paths[-1])


def _in_tree(
    tree: xr.DataTree, variable: str | None, path: str | None
) -> tuple[xr.DataTree, str | None]:
    """Return the group that holds `variable`, or the only one with any, and its name there."""
    group, _, name = (variable or "").strip("/").rpartition("/")
    holders = {key.lstrip("."): node for key, node in tree.subtree_with_keys if node.data_vars}
    if variable is None and "" not in holders and len(holders) == 1:
        (group,) = holders
    if group not in holders:
        names = [
            f"{key}/{each}".lstrip("/") for key, node in holders.items() for each in node.data_vars
        ]
        raise InputError(
            f"choose one of the variables in {path or 'the DataTree'} with variable (--variable): "
            f"{', '.join(names) or 'there are none'}."
        )
    return holders[group], name or None


def open_object(
    source: xr.DataArray | xr.Dataset | xr.DataTree, variable: str | None, path: str | None = None
) -> Source:
    """Open a DataArray, or one variable of a Dataset, which was read from `path` if given."""
    if isinstance(source, xr.DataArray):
        return replace(_open_array(source, [source.coords.to_dataset()], path), detached=True)
    label = f"{path}:{variable or ''}".rstrip(":")
    holders: list[xr.Dataset | xr.DataTree] = [source]
    if isinstance(source, xr.DataTree):
        node, variable = _in_tree(source, variable, path)
        source, holders = node.to_dataset(), [node, *node.parents]
    variables = {
        str(name): Variable(tuple(map(str, v.dims)), {**v.encoding, **v.attrs}, v)
        for name, v in source.variables.items()
        if name in source.data_vars or name == variable
    }
    for name, coordinate in source.coords.items():
        variables.pop(text_attribute(coordinate.attrs, "bounds") if name != variable else "", None)
    chosen = choose_variable(variables, variable, path or "the Dataset")
    found = _open_array(source[chosen], holders, path)
    if path:
        found.reader.label, found.reader.indexable = label, True
    return found

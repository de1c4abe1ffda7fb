"""xarray's arrays, datasets and trees."""

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from ...errors import InputError
from ...ground.reader import Reader
from ..conventions.attributes import text_attribute
from ..conventions.variables import choose_variable
from ..source import Group, Neighbours, Source, Variable
from .dask_arrays import LazyReader, open_sparse
from .numpy_arrays import MemoryReader, is_instance, is_sparse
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


def _has_group(holder: xr.Dataset | xr.DataTree, group: str) -> bool:
    if not isinstance(holder, xr.DataTree):
        return False
    return f"{holder.path.rstrip('/')}/{group}" in holder.groups


def _look_up(holder: xr.Dataset | xr.DataTree, path: str) -> Variable | None:
    """Return the variable at a path below `holder`, or None if there is none."""
    group, _, name = path.rpartition("/")
    if group and not _has_group(holder, group):
        return None
    variables = (holder[group] if group else holder).variables  # type: ignore[union-attr]
    if name not in variables:
        return None
    # Bounds are encoded as their coordinate is, whatever units they were stored in.
    for coordinate in variables.values():
        if moved_attributes(coordinate).get("bounds") == name:
            return as_variable(variables[name], like=as_variable(coordinate).attrs)
    return as_variable(variables[name])


def _numeric_names(holder: xr.Dataset | xr.DataTree) -> list[str]:
    """Return the names of the variables that hold numbers. Looking times up would load them."""
    return [str(name) for name, each in holder.variables.items() if each.dtype.kind in "iuf"]


def _elsewhere(holders: Sequence[xr.Dataset | xr.DataTree]) -> Iterator[str]:
    """Yield the paths of a tree's variables, but for those of the first of the `holders`."""
    if not isinstance(holders[-1], xr.DataTree):
        return
    for node in holders[-1].subtree:
        if node is not holders[0]:
            for name in _numeric_names(node.to_dataset(inherit=False)):
                yield f"{node.path.rstrip('/')}/{name}"


def _reader(array: xr.DataArray, path: str | None) -> Reader:
    # `chunks` comes first, as asking for `data` would load an array that xarray reads lazily.
    if array.chunks is not None and is_instance(array.data, "dask.array", "Array"):
        return LazyReader(array.data, path)
    if not is_loaded(array.variable):
        return LazyReader(array.variable, path)
    if is_sparse(array.data):
        return open_sparse(array.data, None).reader
    return MemoryReader(array.values)


def _with_container_of(source: Source, stored: Source) -> Source:
    """Return `source` with the container and the fill of the Zarr array that it is read from."""
    attrs = source.variable.attrs
    # xarray hides this attribute, which shows that the fill value may be its mask.
    if "_ARRAY_DIMENSIONS" in stored.variable.attrs:
        attrs = {"_ARRAY_DIMENSIONS": stored.variable.attrs["_ARRAY_DIMENSIONS"], **attrs}
    variable = replace(source.variable, attrs=attrs)
    return replace(source, variable=variable, container=stored.container, fill=stored.fill)


def _file_of_coordinates(array: xr.DataArray) -> object:
    """Return the file that one of an array's coordinates was read from, or None."""
    for coordinate in array.coords.values():
        if path := coordinate.encoding.get("source"):
            return path
    return None


def _with_container(source: Source, array: xr.DataArray, path: object, name: str) -> Source:
    """Return `source` with its container and its fill, as far as those still show."""
    if len(source.operands) == 1 and not source.derived:
        return _with_container_of(source, source.operands[0])
    encoding = array.encoding
    zarr_fill = encoding.get("fill_value")
    if isinstance(zarr_fill, numbers.Real) and "shards" in encoding:
        return replace(source, container="zarr3", fill=np.asarray(zarr_fill).item())
    if "rasterio_dtype" in encoding:
        return source

    if not path and source.derived:  # The coordinates keep their encoding through arithmetic.
        path = _file_of_coordinates(array)
    container, fill = file_container(path, name)
    by_backend = isinstance(source.reader, LazyReader) and source.reader.from_netcdf
    by_encoding = any(key in encoding for key in _NETCDF_ENCODING)
    if container is None and (by_backend or by_encoding):
        container = "netcdf"
    if source.derived:
        fill = default_fill_in(path, name) if container == "netcdf" else None
    return replace(source, container=container, fill=fill)


def _from_file(array: xr.DataArray, reader: Reader) -> bool:
    """Return whether anything shows that an array without an encoding was once read from a file."""
    marker = array.attrs.get("_FillValue")
    was_integer = isinstance(marker, np.integer) and array.dtype.kind == "f"
    was_raster = "spatial_ref" in array.coords and "AREA_OR_POINT" in array.attrs
    coordinates_were_read = any(
        "source" in each.encoding or "chunks" in each.encoding for each in array.coords.values()
    )
    return bool(was_integer or was_raster or coordinates_were_read or reader.paths)


def _attributes(array: xr.DataArray) -> dict[str, Any]:
    """Return an array's attributes, with all its coordinates named in `coordinates`."""
    attrs = moved_attributes(array.variable)
    unsigned = str(array.encoding.get("_Unsigned", ""))
    if unsigned != unsigned.lower():  # xarray takes such a spelling away without applying it.
        attrs["_Unsigned"] = unsigned
    coordinates = [*map(str, array.coords), *text_attribute(attrs, "coordinates").split()]
    attrs["coordinates"] = " ".join(dict.fromkeys(coordinates))
    return attrs


def _groups(array: xr.DataArray, holders: Sequence[xr.Dataset | xr.DataTree]) -> list[Group]:
    """Return nested `holders`, the nearest first, each with the array's path below it."""
    groups = []
    below = str(array.name)
    for holder in holders:
        groups.append(Group(cast(dict[str, Any], holder.attrs), below))
        if isinstance(holder, xr.DataTree):
            below = f"{holder.name}/{below}"
    return groups


def _open_array(
    array: xr.DataArray, holders: Sequence[xr.Dataset | xr.DataTree], path: str | None
) -> Source:
    """Open an array that the first of some nested `holders` holds."""
    attrs = _attributes(array)
    file = path or array.encoding.get("source")
    reader = _reader(array, file if isinstance(file, str) else None)
    decoding = decoding_of(array.variable)
    stored = stored_type(array.variable) if decoding else None
    scopes = [partial(_look_up, holder) for holder in holders]
    groups = _groups(array, holders)
    # Arithmetic in xarray keeps an array's attributes, but drops its encoding.
    derived = set(array.encoding) <= {"grid_mapping", "coordinates"}
    source = Source(
        reader,
        Variable(tuple(map(str, array.dims)), attrs, array.variable, stored),
        Neighbours(scopes, partial(_numeric_names, holders[0]), partial(_elsewhere, holders)),
        groups,
        whole=path is not None,
        decoding=decoding,
        derived=derived,
        from_file=_from_file(array, reader),
    )
    if isinstance(reader, LazyReader):
        source.operands = reader.operands
        source.operands_masked = reader.operands_masked
    if not file and not derived:
        file = holders[0].encoding.get("source")
    return _with_container(source, array, file, groups[-1].path)


def _in_tree(
    tree: xr.DataTree, variable: str | None, path: str | None
) -> tuple[xr.DataTree, str | None]:
    """Return the group that holds `variable`, or the only one with any, and its name there."""
    group, _, name = (variable or "").strip("/").rpartition("/")
    # The key of the tree's own group is a dot.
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


def _candidates(dataset: xr.Dataset, wanted: str | None) -> dict[str, Variable]:
    """Return the data variables that are not bounds, and any variable that is `wanted` by name."""
    variables = {
        str(name): Variable(tuple(map(str, each.dims)), {**each.encoding, **each.attrs}, each)
        for name, each in dataset.variables.items()
        if name in dataset.data_vars or name == wanted
    }
    for name, coordinate in dataset.coords.items():
        if name != wanted:
            variables.pop(text_attribute(coordinate.attrs, "bounds"), None)
    return variables


def open_object(
    source: xr.DataArray | xr.Dataset | xr.DataTree, variable: str | None, path: str | None = None
) -> Source:
    """Open a DataArray, or one variable of a Dataset, which was read from `path` if given."""
    if isinstance(source, xr.DataArray):
        return replace(_open_array(source, [source.coords.to_dataset()], path), detached=True)
    holders: list[xr.Dataset | xr.DataTree]
    if isinstance(source, xr.DataTree):
        node, name = _in_tree(source, variable, path)
        dataset = node.to_dataset()
        holders = [node, *node.parents]
    else:
        name = variable
        dataset = source
        holders = [source]
    chosen = choose_variable(_candidates(dataset, name), name, path or "the Dataset")
    found = _open_array(dataset[chosen], holders, path)
    if path:
        # lintdask opened the file itself, so the values are the file's and an index can name them.
        found.reader.label = f"{path}:{variable or ''}".rstrip(":")
        found.reader.indexable = True
    return found

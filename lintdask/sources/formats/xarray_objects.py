"""xarray's arrays, datasets and trees."""

import os
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...errors import InputError
from ...progress import log
from ..conventions.variables import choose_variable
from ..source import Group, Source, Variable
from .dask_arrays import LazyReader
from .numpy_arrays import MemoryReader
from .xarray_private import is_loaded

_MOVED = ("coordinates", "bounds", "grid_mapping")


def _variable(source: xr.Variable, like: Variable | None = None) -> Variable:
    """Undo xarray's decoding of times, so that they are in their stored units again."""
    attrs = {**{k: source.encoding[k] for k in _MOVED if source.encoding.get(k)}, **source.attrs}
    if getattr(source.dtype, "tz", None) is not None:
        times = source.to_index().tz_convert(None).to_numpy()
        source = xr.Variable(source.dims, times, encoding=source.encoding)
    kind = source.dtype.kind
    if kind in "Mm" or (kind == "O" and source.ndim < 3 and source.size and _is_cftime(source)):
        source = source.to_base_variable().compute()
        # Left to itself xarray would count from the first time, so no two grids would agree.
        units = "seconds" if kind == "m" else "days since 1970-01-01"
        kept = {"units": units, **source.encoding, **(like.attrs if like else {})}
        source.attrs = {}
        source.encoding = {name: kept[name] for name in ("units", "calendar") if name in kept}
        source.encoding["dtype"] = np.dtype("float64")
        coder: Any = xr.coders.CFTimedeltaCoder() if kind == "m" else xr.coders.CFDatetimeCoder()
        source = coder.encode(source)
        attrs.update(source.attrs)
    return Variable(tuple(map(str, source.dims)), attrs, source)


def _is_cftime(source: xr.Variable) -> bool:
    return hasattr(source[(0,) * source.ndim].values.item(), "calendar")


def _open_array(array: xr.DataArray, around: xr.Dataset, path: str | None) -> Source:
    group = {str(name): _variable(each) for name, each in around.coords.variables.items()}
    own = Variable(tuple(map(str, array.dims)), dict(array.attrs), array.variable)
    mapping = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping", "")
    own.attrs = {
        **own.attrs,
        "coordinates": " ".join(map(str, array.coords)),
        "grid_mapping": mapping,
    }
    for coordinate in [own, *group.values()]:
        for name in (coordinate.attrs.get("bounds"), coordinate.attrs.get("grid_mapping")):
            if isinstance(name, str) and name in around.variables:
                group[name] = _variable(around.variables[name], like=coordinate)
    source = path or array.encoding.get("source")
    reader: MemoryReader | LazyReader
    if array.chunks is not None and isinstance(array.data, da.Array):
        reader = LazyReader(array.data, source)
    elif is_loaded(array.variable):
        reader = MemoryReader(array.values)
    else:
        reader = LazyReader(array.variable, source)
    netcdf = (
        isinstance(source, str) and os.path.isfile(source) and "_FillValue" not in array.encoding
    )
    return Source(
        reader,
        own,
        group,
        [Group(around.attrs, str(array.name))],
        container="netcdf" if netcdf else None,
        whole=path is not None,
        # Arithmetic in xarray keeps an array's attributes, but drops its encoding.
        derived=not array.encoding,
    )


def _in_tree(
    tree: xr.DataTree, variable: str | None, path: str | None
) -> tuple[xr.Dataset, str | None]:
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
    return holders[group].to_dataset(), name or None


def open_object(
    source: xr.DataArray | xr.Dataset | xr.DataTree, variable: str | None, path: str | None = None
) -> Source:
    """Open a DataArray, or one variable of a Dataset, which was read from `path` if given."""
    label = f"{path}:{variable or ''}".rstrip(":")
    if isinstance(source, xr.DataTree):
        source, variable = _in_tree(source, variable, path)
    if isinstance(source, xr.DataArray):
        for name in (dim for dim in source.dims if dim in source.coords):
            if bounds := source[name].attrs.get("bounds"):
                log.warning(
                    "%s has the cell bounds %s, which a DataArray does not carry, so they are not "
                    "used. To use them, pass the Dataset or the path to open_grid.",
                    name,
                    bounds,
                )
        return _open_array(source, source.coords.to_dataset(), path)
    variables = {
        str(name): Variable(tuple(map(str, v.dims)), {**v.encoding, **v.attrs}, v)
        for name, v in source.variables.items()
        if name in source.data_vars or name == variable
    }
    for name, coordinate in source.coords.items():
        variables.pop(coordinate.attrs.get("bounds", name) if name != variable else "", None)
    chosen = choose_variable(variables, variable, path or "the Dataset")
    found = _open_array(source[chosen], source, path)
    if path:
        found.reader.label, found.reader.indexable = label, True
    return found

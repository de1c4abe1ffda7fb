"""xarray objects, and NetCDF files by way of xarray."""

from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ..errors import InputError, MissingExtraError
from ..locations import Location
from . import cf, geo, saved
from .arrays import MemoryReader
from .description import Description, Variable, bare_axes
from .lazy import LazyReader

_MOVED = ("coordinates", "bounds", "grid_mapping")


def _variable(source: xr.Variable, like: Variable | None = None) -> Variable:
    """Undo xarray's decoding of times, so that they are in their stored units again."""
    attrs = {**{k: source.encoding[k] for k in _MOVED if source.encoding.get(k)}, **source.attrs}
    kind = source.dtype.kind
    if kind in "Mm" or (kind == "O" and source.ndim < 3 and source.size and _is_cftime(source)):
        source = source.to_base_variable().compute()
        kept = {**source.encoding, **(like.attrs if like else {})}
        source.attrs = {}
        source.encoding = {name: kept[name] for name in ("units", "calendar") if name in kept}
        source.encoding["dtype"] = np.dtype("float64")
        coder: Any = xr.coders.CFTimedeltaCoder() if kind == "m" else xr.coders.CFDatetimeCoder()
        source = coder.encode(source)
        attrs.update(source.attrs)
    return Variable(tuple(map(str, source.dims)), attrs, source)


def _is_cftime(source: xr.Variable) -> bool:
    return hasattr(source[(0,) * source.ndim].values.item(), "calendar")


def _describe(array: xr.DataArray, around: xr.Dataset, path: str | None) -> Description:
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
    elif array.variable._in_memory:
        reader = MemoryReader(array.values)
    else:
        reader = LazyReader(array.variable, source)
    notes: list[str] = []
    packing = cf.packing(array.attrs, notes)
    description = Description(reader, bare_axes(own.dims, array.ndim), packing, notes)
    cf.read_axes(own, group, description.axes)
    # A selection in xarray leaves a transform's origin as it was, so only coordinates place it.
    if path or all(hint.positions is not None for hint in description.axes[-2:]):
        geo.read_transform(own, around.attrs, group, description.axes)
    elif "spatial:transform" in array.attrs:
        for hint in description.axes[-2:]:
            hint.refusal = (
                "the array has a spatial:transform but no coordinates, and xarray does not keep "
                "the transform up to date. Pass the store's path to open_grid, or pass coords."
            )
    saved.restore(array.attrs, description)
    description.as_stored = False
    return description


def describe_xarray(
    source: xr.DataArray | xr.Dataset, variable: str | None, path: str | None = None
) -> Description:
    """Describe a DataArray, or one variable of a Dataset, which was read from `path` if given."""
    if isinstance(source, xr.DataArray):
        return _describe(source, source.coords.to_dataset(), path)
    variables = {
        str(name): Variable(tuple(map(str, v.dims)), {**v.encoding, **v.attrs}, v)
        for name, v in source.variables.items()
        if name in source.data_vars or name == variable
    }
    for name, coordinate in source.coords.items():
        variables.pop(coordinate.attrs.get("bounds", name) if name != variable else "", None)
    chosen = cf.choose_variable(variables, variable, path or "the Dataset")
    description = _describe(source[chosen], source, path)
    if path:
        description.reader.label, description.reader.indexable = f"{path}:{chosen}", True
    return description


def describe_netcdf(location: Location, variable: str | None) -> Description:
    """Describe a variable of a local NetCDF or HDF5 file; `group/name` reaches into a group."""
    group, _, name = (variable or "").strip("/").rpartition("/")
    with open(location.url, "rb") as file:
        hdf5 = file.read(4) == b"\x89HDF"
    engines = xr.backends.list_engines()
    options: dict[str, Any] = {"group": group} if group else {}
    if hdf5 and "h5netcdf" in engines:
        options.update(engine="h5netcdf", phony_dims="sort")
    elif hdf5 and "netcdf4" not in engines:
        raise MissingExtraError(
            f"Reading {location} needs h5netcdf, which is not installed. Run `pip install "
            "h5netcdf h5py`, or install lintdask with its [netcdf] extra."
        )
    with location.reporting(f"cannot open {location} as NetCDF", kind=InputError):
        dataset = xr.open_dataset(
            location.url,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            cache=False,
            **options,
        )
    return describe_xarray(dataset, name or None, location.url)

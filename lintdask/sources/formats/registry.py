"""The formats, and telling which of them a user has handed over.

An opener is named as `module:function`, so that no library is imported before it is needed. It
takes the path or the object, and the `variable`, and returns a `Source`.
"""

import importlib
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, BinaryIO

from ...errors import InputError, InputTypeError
from ...options.records import GridOptions
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..source import Source
from .dask_arrays import is_sparse
from .grids import is_grid
from .histograms import is_histogram
from .npy import maps_whole_file
from .numpy_arrays import has_fits_wcs, type_name
from .rasters import is_raster


def _instance(module: str, *classes: str) -> Callable[[object], bool]:
    """As isinstance, without importing a library that the user has not."""

    def test(thing: object) -> bool:
        loaded = sys.modules.get(module)
        return loaded is not None and isinstance(thing, tuple(getattr(loaded, c) for c in classes))

    return test


def _from_library(*modules: str) -> Callable[[object], bool]:
    return lambda thing: type(thing).__module__.startswith(modules)


#: Files, by their first bytes and by the ends of their names. A folder or a zip is a Zarr store.
FILES: tuple[tuple[tuple[bytes, ...], str, str], ...] = (
    ((b"\x93NUMPY",), "npy", "npy:open_file"),
    ((), "npz", "npy:open_archive"),
    ((b"CDF", b"\x89HDF"), "nc|nc4|cdf|h5|hdf5|he5|mat", "netcdf:open_file"),
    ((b"SIMPLE  =",), r"(fits?|fts)(\.(gz|bz2|fz))?|fz", "fits:open_file"),
    (
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG"),
        "tiff?|vrt|asc|png|jpe?g|jp2|img|bil",
        "rasters:open_file",
    ),
)
_ZARR = "zarr.nodes:open_location"
#: Objects that hold several arrays, or one within a group. Only `open_grid` takes them so.
CONTAINERS: tuple[tuple[Callable[[object], bool], str], ...] = (
    (_instance("zarr.abc.store", "Store"), "zarr.nodes:open_root"),
    (_instance("zarr", "Array", "Group"), "zarr.nodes:open_node"),
    (_instance("fsspec", "FSMap"), "zarr.nodes:open_mapper"),
    (_instance("xarray", "Dataset", "DataTree"), "xarray_objects:open_object"),
    (_instance("astropy.io.fits", "HDUList"), "fits:open_hdus"),
    (_instance("astropy.io.fits", "BinTableHDU"), "fits:open_hdu"),
    (_instance("h5py", "Group"), "hdf5:open_group"),
    (_from_library("netCDF4", "h5netcdf", "scipy.io"), "netcdf:refuse_variable"),
)
#: Single arrays. What matches none of them is left to NumPy.
ARRAYS: tuple[tuple[Callable[[object], bool], str], ...] = (
    (_instance("zarr", "Array"), "zarr.nodes:open_array"),
    (_instance("xarray", "DataArray"), "xarray_objects:open_object"),
    (_instance("h5py", "Dataset"), "hdf5:open_dataset"),
    (_from_library("netCDF4", "h5netcdf", "scipy.io"), "netcdf:refuse_variable"),
    (_instance("dask.array", "Array"), "dask_arrays:open_array"),
    (_instance("pandas", "DataFrame", "Series"), "pandas_objects:open_table"),
    (_instance("astropy.io.fits", "PrimaryHDU", "ImageHDU", "BinTableHDU"), "fits:open_hdu"),
    (has_fits_wcs, "fits:open_image"),
    (is_sparse, "dask_arrays:open_sparse"),
    (is_histogram, "histograms:open_histogram"),
    (is_grid, "grids:open_grid"),
    (maps_whole_file, "npy:open_map"),
)


def _open(opener: str, thing: object, variable: str | None) -> Source:
    module, _, function = opener.partition(":")
    return getattr(importlib.import_module(f".{module}", __package__), function)(thing, variable)


def _reporting(thing: object) -> AbstractContextManager[None]:
    return Location("").reporting(f"cannot open this {type_name(thing)}", kind=InputError)


def _match(table: Iterable[tuple[Callable[[object], bool], str]], thing: object) -> str | None:
    return next((opener for matches, opener in table if matches(thing)), None)


def open_values(values: object) -> Source:
    """Open an array object, with the metadata that it carries itself."""
    opener = _match(ARRAYS, values)
    if isinstance(values, str | os.PathLike) or (not opener and _match(CONTAINERS, values)):
        raise InputTypeError(
            f"expected an array, but got a {type_name(values)}. Pass that to open_grid."
        )
    with _reporting(values):
        return _open(opener or "numpy_arrays:open_array", values, None)


def _has_user_block(file: BinaryIO, size: int) -> bool:
    """HDF5 may begin after a block of 512 bytes, or of 512 times a power of two."""
    for offset in (512 << i for i in range((size // 512).bit_length())):
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
    return False


def _opener_at(location: Location) -> str:
    name = location.name.lower()
    named = next((opener for _, ends, opener in FILES if re.search(rf"\.({ends})$", name)), None)
    if not (
        os.path.isfile(location.url) and location.suffix != ".zip" if location.local else named
    ):
        return _ZARR
    with open_binary(location, size := size_of(location)) as file:
        start = file.read(16)
        if found := next((opener for magic, _, opener in FILES if start.startswith(magic)), None):
            return found
        if named in (None, "netcdf:open_file") and _has_user_block(file, size):
            return "hdf5:open_file"
    if named not in (None, "netcdf:open_file", "npy:open_file") or is_raster(location):
        return named or "rasters:open_file"
    raise InputError(
        f"{location} is not a grid that lintdask reads. Give a Zarr store, or a NetCDF, HDF5, "
        f"NumPy, FITS or GeoTIFF file. Other rasters need the [raster] extra."
    )


def open_source(source: object, options: GridOptions) -> Source:
    """Open a path, a URL or an object, with all the metadata that can be found around it."""
    variable = options.variable
    if isinstance(source, str | os.PathLike):
        location = Location.of(source, options.storage_options)
        with location.reporting(f"cannot open {location}", kind=InputError):
            return _open(_opener_at(location), location, variable)
    if opener := _match(CONTAINERS, source):
        with _reporting(source):
            return _open(opener, source, variable)
    found = open_values(source)
    if variable is not None:
        raise InputError(
            f"{found.reader.label} is a single array, so leave out the variable {variable!r}."
        )
    return found


def holder_of(source: Any, options: GridOptions) -> object | None:
    """Return the group or file in which the array that `source` names has others beside it."""
    if isinstance(source, str):
        location = Location.of(source, options.storage_options)
        if _opener_at(location) == _ZARR:
            from .zarr.nodes import group_around

            return group_around(location)
        return None if location.suffix == ".npy" else source
    if _instance("zarr", "Array")(source):
        from .zarr.nodes import parent_of

        return parent_of(source)
    if _instance("h5py", "Dataset")(source):
        return source.parent
    if _instance("xarray", "DataArray")(source):
        return source.reset_coords(drop=False) if source.name else None
    return source if _match(CONTAINERS, source) else None

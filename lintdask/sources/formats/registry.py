"""The formats, and telling which of them a user has handed over.

An opener is named as `module:function`, so that no library is imported before it is needed. It
takes the path or the object, and the `variable`, and returns a `Source`.
"""

import importlib
import os
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, BinaryIO, NamedTuple

from ...errors import InputError, InputTypeError
from ...options.records import GridOptions
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..source import Source
from .grids import is_grid
from .histograms import is_histogram
from .npy import maps_whole_file
from .numpy_arrays import has_fits_wcs, is_instance, is_sparse, type_name


def _instance(module: str, *classes: str) -> Callable[[object], bool]:
    """Return a test of whether an object is of one of a module's classes."""
    return lambda thing: is_instance(thing, module, *classes)


def _from_library(*modules: str) -> Callable[[object], bool]:
    """Return a test of whether an object's class comes from one of some modules."""
    return lambda thing: type(thing).__module__.startswith(modules)


class FileFormat(NamedTuple):
    """How a kind of file is recognised, and what opens it."""

    #: The bytes with which such a file may begin.
    magic: tuple[bytes, ...]
    #: A regular expression for the end of its name, after a dot and in lower case.
    suffixes: str
    opener: str


_RASTER = "rasters.source:open_file"
#: Single files. A folder or a zip is a Zarr store.
FILES = (
    FileFormat((b"\x93NUMPY",), "npy", "npy:open_file"),
    FileFormat((), "npz", "npy:open_archive"),  # It begins like any other zip file.
    FileFormat((b"CDF", b"\x89HDF"), "nc|nc4|cdf|h5|hdf5|he5|mat", "netcdf:open_file"),
    FileFormat((b"SIMPLE  =",), r"(fits?|fts)(\.(gz|bz2|fz))?|fz", "fits.opening:open_file"),
    FileFormat(
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG"),
        "tiff?|vrt|asc|png|jpe?g|jp2|img|bil",
        _RASTER,
    ),
)
_ZARR = "zarr.nodes:open_location"
#: Objects that hold several arrays, or one within a group. Only `open_grid` takes them so.
CONTAINERS: tuple[tuple[Callable[[object], bool], str], ...] = (
    (_instance("zarr.abc.store", "Store"), "zarr.nodes:open_root"),
    (_instance("zarr", "Array", "Group"), "zarr.nodes:open_node"),
    (_instance("fsspec", "FSMap"), "zarr.nodes:open_mapper"),
    (_instance("xarray", "Dataset", "DataTree"), "xarray_objects:open_object"),
    (_instance("astropy.io.fits", "HDUList"), "fits.opening:open_hdus"),
    (_instance("astropy.io.fits", "BinTableHDU", "TableHDU"), "fits.opening:open_hdu"),
    (_instance("h5py", "Group"), "hdf5:open_group"),
    (_from_library("netCDF4", "h5netcdf", "scipy.io"), "netcdf:refuse_variable"),
)
#: Single arrays. The first that matches is taken, and what matches none is left to NumPy.
ARRAYS: tuple[tuple[Callable[[object], bool], str], ...] = (
    (_instance("zarr", "Array"), "zarr.nodes:open_array"),
    (_instance("xarray", "DataArray"), "xarray_objects:open_object"),
    (_instance("h5py", "Dataset"), "hdf5:open_dataset"),
    (_from_library("netCDF4", "h5netcdf", "scipy.io"), "netcdf:refuse_variable"),
    (_instance("dask.array", "Array"), "dask_arrays:open_array"),
    (_instance("pandas", "DataFrame", "Series"), "pandas_objects:open_frame"),
    (
        _instance("astropy.io.fits", "PrimaryHDU", "ImageHDU", "BinTableHDU", "TableHDU"),
        "fits.opening:open_hdu",
    ),
    (has_fits_wcs, "fits.images:open_image"),
    (is_sparse, "dask_arrays:open_sparse"),
    (is_histogram, "histograms:open_histogram"),
    (is_grid, "grids:open_grid"),
    (maps_whole_file, "npy:open_map"),
)


def _open(opener: str, thing: object, variable: str | None) -> Source:
    """Import an opener, and call it."""
    module_name, _, function_name = opener.partition(":")
    module = importlib.import_module(f".{module_name}", __package__)
    return getattr(module, function_name)(thing, variable)


def _reporting(thing: Any) -> AbstractContextManager[None]:
    """Return a context that turns a library's failure to open an object into an `InputError`."""
    store = thing.store if is_instance(thing, "zarr", "Array", "Group") else thing
    location = Location("")
    if is_instance(store, "zarr.storage", "FsspecStore") or is_instance(store, "fsspec", "FSMap"):
        # Its file system has credentials, which must not show.
        location = Location(store.fs.unstrip_protocol(""), store.fs.storage_options)
    return location.reporting(f"cannot open this {type_name(thing)}", kind=InputError)


def _match(entries: Iterable[tuple[Callable[[object], bool], str]], thing: object) -> str | None:
    """Return the opener of the first entry whose test `thing` passes, or None."""
    for matches, opener in entries:
        if matches(thing):
            return opener
    return None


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
    """Return whether a file is HDF5 that begins after a block of other bytes."""
    # Such a block has 512 bytes, or 512 times a power of two.
    offset = 512
    while offset <= size:
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
        offset *= 2
    return False


def _opener_by_name(name: str) -> str | None:
    for each in FILES:
        if re.search(rf"\.({each.suffixes})$", name.lower()):
            return each.opener
    return None


def split_band(source: object) -> tuple[object, str | None]:
    """Return the file and the band of a path such as `people.tif:2`; or else `source` and None."""
    if not isinstance(source, str) or os.path.exists(source):
        return source, None
    found = re.fullmatch(r"([^?]+?\.\w+):([^/]+)", source)
    if found is None or _opener_by_name(found[1]) != _RASTER:
        return source, None
    return found[1], found[2]


def _opener_by_content(location: Location, may_be_hdf5: bool) -> str | None:
    """Return the opener that a file's own bytes call for, or None if they do not tell."""
    size = size_of(location)
    with open_binary(location, size) as file:
        start = file.read(16)
        for each in FILES:
            if start.startswith(each.magic):
                return each.opener
        if may_be_hdf5 and _has_user_block(file, size):
            return "hdf5:open_file"
    return None


def _opener_at(location: Location) -> str:
    """Return the opener for a path or URL. A file's content counts for more than its name."""
    by_name = _opener_by_name(location.name)
    if location.local:
        is_single_file = os.path.isfile(location.url) and location.suffix != ".zip"
    else:
        is_single_file = by_name is not None
    if not is_single_file:
        return _ZARR

    by_content = _opener_by_content(location, may_be_hdf5=by_name in (None, "netcdf:open_file"))
    if by_content:
        return by_content
    # A NetCDF or .npy file always shows in its bytes. For the other formats the name is enough.
    if by_name and by_name not in ("netcdf:open_file", "npy:open_file"):
        return by_name
    from .rasters.source import is_raster

    if is_raster(location):
        return by_name or _RASTER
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
    """Return the group or file around the array that `source` names, or None if it has none."""
    if isinstance(source, str):
        location = Location.of(source, options.storage_options)
        if _opener_at(location) == _ZARR:
            from .zarr.nodes import group_around

            return group_around(location)
        return None if location.suffix == ".npy" else source
    if is_instance(source, "zarr", "Array"):
        from .zarr.nodes import parent_of

        return parent_of(source)
    if is_instance(source, "h5py", "Dataset"):
        return source.parent
    if is_instance(source, "xarray", "DataArray"):
        return source.reset_coords(drop=False) if source.name else None
    return source if _match(CONTAINERS, source) else None

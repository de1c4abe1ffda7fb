"""Telling whether a `keep` is a region, and which reader takes it."""

import os
import posixpath
import re
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ...errors import InputError
from ...fields.shapes import Shape
from ...options.records import Companion, GridOptions
from ...progress import log
from ...storage.locations import Location
from . import geoparquet
from .features import Features, Layer
from .files import File, StoredFile, files_in_zip, is_litter
from .gdal import read_flatgeobuf
from .geojson import read_geojson
from .geopackage import GeoPackage
from .layers import find_layer, read_chosen
from .objects import from_object, is_region
from .shapefile import read_shapefile

_GEOJSON = (".geojson", ".geojsonl", ".geojsons", ".geojsonseq", ".ndjson", ".jsonl", ".json")
#: The readers of the formats with one layer, by the end of a file's name in lower case.
_READERS: dict[str, Callable[[File], Features]] = {
    ".shp": read_shapefile,
    ".fgb": read_flatgeobuf,
    **dict.fromkeys(geoparquet.SUFFIXES, geoparquet.read_geoparquet),
    **dict.fromkeys(_GEOJSON, read_geojson),
    **dict.fromkeys((f"{suffix}.gz" for suffix in _GEOJSON), read_geojson),
}
_SUFFIXES = (*_READERS, ".gpkg")
_ARCHIVES = (".zip", ".shz")
#: Vector files that are not read, and that would otherwise be told that they are no grids.
_UNREAD = (".kml", ".gml", ".gpx", ".topojson", ".wkt", ".shx", ".dbf", ".prj")
_ZARR_FILES = {"zarr.json", ".zarray", ".zgroup"}

_ANY_SUFFIX = "|".join(map(re.escape, _SUFFIXES + _ARCHIVES))
#: A URL's host, which may end like a file and have a port after it, is passed over.
_PATH = r"(?:.*?://[^/]*/|(?!.*://))[^?]*?"
_WITH_LAYER = re.compile(rf"({_PATH}(?:{_ANY_SUFFIX})):(?!:)(.+)", re.IGNORECASE)
_WITH_MEMBER = re.compile(rf"({_PATH}\.zip)/([^?]+\.shp)", re.IGNORECASE)


def _suffix(name: str) -> str | None:
    return next((suffix for suffix in _SUFFIXES if name.lower().endswith(suffix)), None)


def _is_folder(location: Location) -> bool:
    return location.local and os.path.isdir(location.url)


def _split_layer(location: Location) -> tuple[Location, str | None]:
    """Return the file and the layer of `file.gpkg:layer` or `file.zip/layer.shp`."""
    if location.local and os.path.exists(location.url):
        return location, None
    if found := _WITH_LAYER.fullmatch(location.url) or _WITH_MEMBER.fullmatch(location.url):
        file = replace(location, url=found[1])
        if not _is_folder(file):
            return file, found[2]
    return location, None


def _layers_of(file: File, stack: ExitStack) -> list[Layer]:
    suffix = _suffix(file.name)
    if suffix not in _READERS:
        return GeoPackage(file, stack).layers
    return [Layer(file.name[: -len(suffix)], partial(_READERS[suffix], file))]


def _layers_among(files: list[File], stack: ExitStack) -> list[Layer] | None:
    """Return the layers of the files in a zip file or a folder; None if they are no region."""
    if any(posixpath.basename(file.name) in _ZARR_FILES for file in files):
        return None
    vectors = [file for file in files if _suffix(file.name) and not is_litter(file.name)]
    # Beside other formats, a .json is more likely to describe them than to be GeoJSON.
    surely = [file for file in vectors if _suffix(file.name) != ".json"]
    ordered = sorted(surely or vectors, key=lambda file: file.name)
    found = [(file, layer) for file in ordered for layer in _layers_of(file, stack)]
    uses = Counter(layer.name for _, layer in found)
    layers = []
    for file, layer in found:
        if uses[layer.name] > 1:  # A download may hold the same layer in several formats.
            within = f":{layer.name}" if _suffix(file.name) == ".gpkg" else ""
            layer = layer._replace(name=file.name + within)
        layers.append(layer)
    return layers or None


def _layers_in_folder(folder: StoredFile, stack: ExitStack) -> list[Layer] | None:
    """Return the Shapefiles in a local folder, as unpacking a zip file leaves them."""
    path = folder.location.url
    # A Zarr store may have millions of files, and is not to be listed.
    if any(os.path.exists(os.path.join(path, name)) for name in _ZARR_FILES):
        return None
    with folder.location.reporting(f"cannot list {folder.label}"):
        names = [name for name in os.listdir(path) if _suffix(name) == ".shp"]
    return _layers_among([folder.below(name) for name in names], stack)


def _layers_in_package(file: File, wanted: str | None, stack: ExitStack) -> list[Layer] | None:
    """Return the layers of a GeoPackage, or None if it is its raster that is meant."""
    package = GeoPackage(file, stack)
    if not package.has_raster:
        return package.layers
    if wanted is not None:  # It may name a band.
        return package.layers if find_layer(package.layers, wanted) else None
    if not any(layer.may_have_polygons for layer in package.layers):
        return None
    log.warning(
        "%s holds both a raster and polygons, and the polygons are taken. Name their layer to say "
        "so, or give variable=1 for the raster's first band.",
        file.label,
    )
    return package.layers


def _layers_at(location: Location, wanted: str | None, stack: ExitStack) -> list[Layer] | None:
    """Return the layers at a path or URL, or None if there is no region there."""
    file = StoredFile(location)
    suffix = _suffix(location.name)
    if _is_folder(location) and suffix not in geoparquet.SUFFIXES:
        return _layers_in_folder(file, stack)
    # With zip://, fsspec opens the archive, and the path is one within it.
    if location.suffix in _ARCHIVES and not location.url.startswith("zip:"):
        return _layers_among(files_in_zip(location, stack), stack)
    if suffix == ".gpkg":
        return _layers_in_package(file, wanted, stack)
    if location.suffix in _UNREAD and (not location.local or os.path.exists(location.url)):
        raise InputError(
            f"{location} is a {location.suffix} file, which lintdask does not read as a region. "
            "Give GeoJSON, the .shp of a Shapefile, a GeoPackage, FlatGeobuf or GeoParquet."
        )
    return _layers_of(file, stack) if suffix else None


def _refuse_options(options: GridOptions, allowed: tuple[str, ...], label: str) -> None:
    for name in options.given():
        if name not in allowed:
            raise InputError(
                f"keep has the option {name}, which is for grids, but {label} is a region. Leave "
                "it out."
            )


def _read_at(path: object, options: GridOptions) -> Features | None:
    location, in_path = _split_layer(Location.of(path, options.storage_options))
    wanted = in_path or options.variable
    with ExitStack() as stack:
        layers = _layers_at(location, wanted, stack)
        if layers is None:
            return None
        _refuse_options(options, ("variable", "storage_options"), str(location))
        if options.variable not in (None, wanted):
            raise InputError(
                f"keep names two layers of {location}: {in_path!r} in the path, and "
                f"{options.variable!r} as an option. Give one."
            )
        return read_chosen(layers, wanted, str(location))


def _read(given: object) -> Features | None:
    companion = given if isinstance(given, Companion) else Companion(given)
    if isinstance(given, Companion) and isinstance(given.source, str | os.PathLike):
        return _read_at(given.source, given.options)
    if not is_region(companion.source):
        return None
    _refuse_options(companion.options, (), "its source")
    return from_object(companion.source)


def open_region(given: object) -> Shape | None:
    """Return the region that a checked `keep` is or names; None for a grid, a function or a word.

    The shape has yet to be settled.
    """
    features = _read(given)
    return None if features is None else features.as_shape()

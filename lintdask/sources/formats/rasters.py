"""GeoTIFF and whatever else GDAL reads, through rasterio."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np

from ... import forks
from ...errors import (
    InputError,
    NotFoundError,
    RunError,
    SeveralVariablesError,
    import_extra,
    suggest,
)
from ...ground.layout import TARGET_VALUES, Region, regular, whole
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..source import Neighbours, Source, Variable
from .files import FileReader


@contextmanager
def _opened(location: Location, size: int | None = None, alone: bool = False) -> Iterator[Any]:
    """Open a raster as a rasterio dataset. With `alone`, no other file is looked for."""
    rasterio = import_extra("rasterio", "raster", f"Reading {location}")
    # Otherwise a truncated JPEG or PNG is read without an error.
    settings: dict[str, object] = {
        "GDAL_ERROR_ON_LIBJPEG_WARNING": True,
        "GDAL_PNG_WHOLE_IMAGE_OPTIM": False,
    }
    # A plain image has its pixels' own coordinates. Catching the warning is not safe on threads.
    warnings.filterwarnings("ignore", "Dataset has no geotransform", module="rasterio")
    if alone:  # Looking for the files that may lie beside it would take a request for each.
        settings["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR"

    def opener(path: str, mode: str = "rb") -> IO[bytes]:
        if path == location.name:
            return open_binary(location, size)
        if alone or "." not in path or location.parent is None:
            raise FileNotFoundError(path)
        return open_binary(_beside(location, path))

    # A remote file goes through fsspec, and so takes the same storage options as any other.
    source = {"fp": location.url} if location.local else {"fp": location.name, "opener": opener}
    with forks.undisturbed(), rasterio.Env(**settings), rasterio.open(**source) as dataset:
        yield dataset


def _beside(location: Location, name: str) -> Location:
    """Return the location of another file in the same folder."""
    return replace(location, url=f"{(location.parent or location).url}/{name}")


def _files(location: Location, dataset: Any) -> list[Location] | None:
    """Return a raster's files, with those of a mosaic's parts; None if one cannot be looked at."""
    found = [location]
    for name in dataset.files[1:]:
        if not location.local:
            # rasterio has put the name of its virtual file system in front.
            found.append(_beside(location, name.lstrip("/").partition("/")[2]))
        elif not os.path.isabs(name) or name.startswith("/vsi"):  # Only GDAL knows where it is.
            return None
        elif name.lower().endswith(".vrt"):
            part = Location(name)
            with _opened(part) as inner:
                files_of_part = _files(part, inner)
            if files_of_part is None:
                return None
            found += files_of_part
        else:
            found.append(Location(name))
    return found


def _band_index(band: int | None) -> int:
    """Return the index from 0 of a band numbered from 1; for all bands (None), the first's."""
    return 0 if band is None else band - 1


class RasterReader(FileReader):
    """One band, as (y, x); or all of them, as (band, y, x)."""

    def __init__(self, location: Location, dataset: Any, band: int | None) -> None:
        index = _band_index(band)
        rows, columns = dataset.block_shapes[index]
        if columns >= dataset.width:  # Strips are often a single row each, too little for a chunk.
            rows *= max(TARGET_VALUES // (rows * columns), 1)
        shape = [dataset.height, dataset.width]
        chunks = [rows, columns]
        if band is None:
            shape.insert(0, dataset.count)
            chunks.insert(0, 1)

        super().__init__(location, shape, dataset.dtypes[index], str(band or ""))
        self.stored = regular(whole(shape), chunks)
        self.files = _files(location, dataset)
        self.paths = tuple(map(str, self.files or [location]))
        self._band = band
        self._alone = self.remote and len(dataset.files) == 1
        # A mask that only repeats the nodata value need not be read.
        self._masked = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[index])
        self._essentials = _essentials(dataset)

    def window(self, region: Region) -> np.ndarray:
        bands = self._band or list(range(region[0].start + 1, region[0].stop + 1))
        window = tuple((span.start, span.stop) for span in region[-2:])
        with _opened(self.location, self.file_size, self._alone) as dataset:
            if _essentials(dataset) != self._essentials:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            try:
                values = dataset.read(bands, window=window)
            except OSError as error:  # rasterio only refers to what GDAL said.
                raise OSError(str(error.__cause__ or error)) from None
            if not self._masked:
                return values
            return np.ma.MaskedArray(values, dataset.read_masks(bands, window=window) == 0)


def _essentials(dataset: Any) -> str:
    """Return a text that changes if a raster is replaced by one of another shape or meaning."""
    # As text, a nodata of NaN is equal to itself.
    return repr((dataset.shape, dataset.dtypes, dataset.nodatavals, dataset.transform[:6]))


def _band(names: Sequence[str], variable: str, location: Location) -> int:
    """Return the number, from 1, of the band that `variable` names or numbers."""
    if variable in names:
        return names.index(variable) + 1
    if variable.isdecimal() and 1 <= int(variable) <= len(names):
        return int(variable)
    raise NotFoundError(
        f"{location} has no band {variable!r}. Its bands are numbered from 1 to {len(names)}. "
        f"{suggest(variable, names)}"
    )


def _band_attributes(dataset: Any, index: int) -> dict[str, Any]:
    """Return how a band's values are stored, under CF's names."""
    attrs = {
        "_FillValue": dataset.nodatavals[index],
        "scale_factor": dataset.scales[index],
        "add_offset": dataset.offsets[index],
        "units": dataset.units[index],
        "dtype": dataset.dtypes[index],
    }
    return {name: value for name, value in attrs.items() if value is not None}


def _bands_differ(dataset: Any) -> bool:
    """Return whether the bands are stored in different ways, and so cannot be one array."""
    ways = {repr(_band_attributes(dataset, index)) for index in range(dataset.count)}
    return len(ways) > 1


def _place_attributes(dataset: Any) -> dict[str, Any]:
    """Return the attributes that say where a raster lies."""
    placed_otherwise = dataset.gcps[0] or dataset.rpcs or dataset.tags(ns="GEOLOCATION")
    # rasterio gives the identity to a raster that has no transform.
    if dataset.transform.is_identity and placed_otherwise:
        return {"gcps": True}
    attrs = {
        "GeoTransform": list(dataset.transform.to_gdal()),
        "AREA_OR_POINT": dataset.tags().get("AREA_OR_POINT", "Area"),
    }
    if dataset.crs:
        attrs["crs_wkt"] = dataset.crs.to_wkt(version="WKT2_2019")
    return attrs


def _is_truncated_envi(dataset: Any, reader: RasterReader) -> bool:
    """Return whether an uncompressed ENVI file is too short for its values."""
    if dataset.driver != "ENVI" or reader.location.suffix.endswith("gz"):
        return False
    return reader.file_size < dataset.count * dataset.height * dataset.width * reader.dtype.itemsize


def _source(location: Location, dataset: Any, variable: str | None) -> Source:
    """Return the band of an open raster that `variable` names, or else all its bands."""
    if not dataset.count:
        raise InputError(f"{location} holds no band of its own. Convert the part that you want.")
    names = [name or str(i) for i, name in enumerate(dataset.descriptions, 1)]
    band = None if variable is None else _band(names, variable, location)
    if band is None and _bands_differ(dataset):
        raise SeveralVariablesError(
            f"the bands of {location} are stored in different ways: {', '.join(names)}. Choose "
            f'one, as in variable="{names[0]}" (--variable {names[0]}).'
        )
    reader = RasterReader(location, dataset, band)
    if _is_truncated_envi(dataset, reader):  # GDAL would read zeros.
        raise InputError(f"{location} is truncated. Fetch or write it again.")

    index = _band_index(band)
    warned = []
    if dataset.colorinterp[index].name == "palette":
        warned.append(
            f"The values of {location} are numbers of colours in a palette, but are read as a "
            "density."
        )
    dims = ("band", "y", "x") if band is None else ("y", "x")
    labels = Neighbours.of({"band": Variable(("band",), {}, np.array(names))})
    attrs = _band_attributes(dataset, index) | _place_attributes(dataset)
    return Source(reader, Variable(dims, attrs, reader), labels, warnings=warned)


def open_file(location: Location, variable: str | None) -> Source:
    with _opened(location, size_of(location)) as dataset:
        return _source(location, dataset, variable)


def is_raster(location: Location) -> bool:
    """Return whether GDAL is installed, and knows a local file as a grid of numbers."""
    try:
        with _opened(location) as dataset:
            return dataset.driver != "XYZ"  # That is any table of three columns.
    except (ImportError, OSError):
        return False

"""GeoTIFF and whatever else GDAL reads, through rasterio."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np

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
    """A remote file goes through fsspec, and so takes the same storage options as any other."""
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
        own = path == location.name
        if not own and (alone or "." not in path or location.parent is None):
            raise FileNotFoundError(path)
        return open_binary(location if own else _beside(location, path), size if own else None)

    source = {"fp": location.url} if location.local else {"fp": location.name, "opener": opener}
    with rasterio.Env(**settings), rasterio.open(**source) as dataset:
        yield dataset


def _beside(location: Location, name: str) -> Location:
    return replace(location, url=f"{(location.parent or location).url}/{name}")


def _files(location: Location, dataset: Any) -> list[Location] | None:
    """Return a raster's files, with those of a mosaic's parts; None if one cannot be looked at."""
    found = [location]
    for name in dataset.files[1:]:
        if not location.local:
            found.append(_beside(location, name.lstrip("/").partition("/")[2]))
        elif not os.path.isabs(name) or name.startswith("/vsi"):
            return None
        elif name.lower().endswith(".vrt"):
            with _opened(part := Location(name)) as inner:
                if (more := _files(part, inner)) is None:
                    return None
            found += more
        else:
            found.append(Location(name))
    return found


class RasterReader(FileReader):
    """One band, as (y, x); or all of them, as (band, y, x)."""

    def __init__(self, location: Location, dataset: Any, band: int | None) -> None:
        own = (band or 1) - 1
        shape = [dataset.count] * (band is None) + [dataset.height, dataset.width]
        super().__init__(location, shape, dataset.dtypes[own], str(band or ""))
        self._band, self.files = band, _files(location, dataset)
        self.paths = tuple(map(str, self.files or [location]))
        self._alone = self.remote and len(dataset.files) == 1
        flags = {flag.name for flag in dataset.mask_flag_enums[own]}
        self._masked, (rows, columns) = "per_dataset" in flags, dataset.block_shapes[own]
        if columns >= dataset.width:  # Strips are often a single row each.
            rows *= max(TARGET_VALUES // (rows * columns), 1)
        self.stored = regular(whole(shape), [1, rows, columns][-len(shape) :])
        self._description = _essentials(dataset)

    def window(self, region: Region) -> np.ndarray:
        bands = self._band or list(range(region[0].start + 1, region[0].stop + 1))
        window = tuple((span.start, span.stop) for span in region[-2:])
        with _opened(self.location, self.file_size, self._alone) as dataset:
            if _essentials(dataset) != self._description:
                raise RunError(f"{self.label} was replaced after it was opened. Open it again.")
            try:
                values = dataset.read(bands, window=window)
            except OSError as error:  # rasterio only refers to what GDAL said.
                raise OSError(str(error.__cause__ or error)) from None
            if not self._masked:
                return values
            return np.ma.MaskedArray(values, dataset.read_masks(bands, window=window) == 0)


def _essentials(dataset: Any) -> str:
    return repr((dataset.shape, dataset.dtypes, dataset.nodatavals, dataset.transform[:6]))


def _band(names: Sequence[str], variable: str, location: Location) -> int:
    if variable in names:
        return names.index(variable) + 1
    if variable.isdecimal() and 1 <= int(variable) <= len(names):
        return int(variable)
    raise NotFoundError(
        f"{location} has no band {variable!r}. Its bands are numbered from 1 to {len(names)}. "
        f"{suggest(variable, names)}"
    )


def _of_band(dataset: Any, band: int) -> dict[str, Any]:
    attrs = {
        "_FillValue": dataset.nodatavals[band],
        "scale_factor": dataset.scales[band],
        "add_offset": dataset.offsets[band],
        "units": dataset.units[band],
        "dtype": dataset.dtypes[band],
    }
    return {name: value for name, value in attrs.items() if value is not None}


def _place(dataset: Any) -> dict[str, Any]:
    attrs = {
        "GeoTransform": list(dataset.transform.to_gdal()),
        "AREA_OR_POINT": dataset.tags().get("AREA_OR_POINT", "Area"),
    }
    others = dataset.gcps[0] or dataset.rpcs or dataset.tags(ns="GEOLOCATION")
    if dataset.transform.is_identity and others:
        return {"gcps": True}
    return attrs | ({"crs_wkt": dataset.crs.to_wkt(version="WKT2_2019")} if dataset.crs else {})


def _source(location: Location, dataset: Any, variable: str | None) -> Source:
    if not dataset.count:
        raise InputError(f"{location} holds no band of its own. Convert the part that you want.")
    names = [name or str(i) for i, name in enumerate(dataset.descriptions, 1)]
    band = None if variable is None else _band(names, variable, location)
    if band is None and len({repr(_of_band(dataset, i)) for i in range(dataset.count)}) > 1:
        raise SeveralVariablesError(
            f"the bands of {location} are stored in different ways: {', '.join(names)}. Choose "
            f'one, as in variable="{names[0]}" (--variable {names[0]}).'
        )
    reader, own = RasterReader(location, dataset, band), (band or 1) - 1
    need = dataset.count * dataset.height * dataset.width * reader.dtype.itemsize
    if dataset.driver == "ENVI" and reader.file_size < need and not location.suffix.endswith("gz"):
        raise InputError(f"{location} is truncated. Fetch or write it again.")  # GDAL reads zeros.
    warned = [
        f"The values of {location} are numbers of colours in a palette, but are read as a density."
    ] * (dataset.colorinterp[own].name == "palette")
    dims = ("band", "y", "x")[-len(reader.shape) :]
    labels = Neighbours.of({"band": Variable(("band",), {}, np.array(names))})
    attrs = _of_band(dataset, own) | _place(dataset)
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

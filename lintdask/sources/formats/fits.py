"""FITS images and HEALPix tables, in files and as astropy's objects."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError, NotFoundError, SeveralVariablesError, import_extra, suggest
from ...ground.layout import TARGET_VALUES, Layout, Region, regular, whole
from ...ground.reader import Reader
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..source import Neighbours, Source, Variable
from . import numpy_arrays
from .files import FileReader
from .raw import COMPRESSIONS, RawReader, Sliced, unpacked

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_OF_A_MAP = ("PIXTYPE", "ORDERING", "NSIDE", "COORDSYS", "FIRSTPIX")
#: The columns that number the pixels of a partial or a multi-order map.
_NUMBERS = ("PIXEL", "UNIQ", "PIX")


@contextmanager
def _opened(location: Location, packing: str | None, size: int | None = None) -> Iterator[Any]:
    fits = import_extra("astropy.io.fits", "fits", f"Reading {location}")
    with (
        open_binary(location, size) as file,
        fits.open(unpacked(file, packing), do_not_scale_image_data=True, uint=False) as hdus,
    ):
        yield hdus


class TiledReader(FileReader):
    """A tile-compressed image."""

    def __init__(self, location: Location, packing: str | None, hdu: Any, number: int) -> None:
        super().__init__(location, hdu.shape, _TYPES[hdu.header["BITPIX"]], str(number))
        self._packing, self._number, tile = packing, number, list(hdu.tile_shape)
        if len(tile) > 1 and tile[-1] >= self.shape[-1]:  # A tile is usually one row.
            tile[-2] *= max(TARGET_VALUES // math.prod(tile), 1)
        self.stored = regular(whole(self.shape), tile)

    def window(self, region: Region) -> np.ndarray:
        with _opened(self.location, self._packing, self.file_size) as hdus:
            return np.asarray(hdus[self._number].section[region], self.dtype)


class ColumnReader(FileReader):
    """A column of a table, whose rows may each hold many values."""

    def __init__(self, rows: RawReader, name: str) -> None:
        super().__init__(rows.location, [math.prod(rows.shape)], rows.dtype, name)
        self._rows = rows

    def window(self, region: Region) -> np.ndarray:
        (span,), width = region, self._rows.shape[1]
        first = span.start // width
        rows = self._rows.window((slice(first, -(-span.stop // width)), slice(0, width)))
        return rows.ravel()[span.start - first * width : span.stop - first * width]

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        return regular(region, [TARGET_VALUES // 8])


def _wcs(header: Any, hdus: Any = None) -> Any:
    if not any(re.fullmatch(r"(CTYPE|CRVAL|CDELT)\d|(CD|PC)\d_\d", key) for key in header):
        return None
    library = import_extra("astropy.wcs", "fits", "A FITS image")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", library.FITSFixedWarning)
        return library.WCS(header, hdus)


def _about_values(header: Any) -> dict[str, Any]:
    names = {"units": "BUNIT", "BMAJ": "BMAJ", "BMIN": "BMIN"}
    return {name: header[key] for name, key in names.items() if key in header}


def _packing(scale: Any, zero: Any, blank: Any, dtype: np.dtype) -> dict[str, Any]:
    attrs = {"scale_factor": scale, "add_offset": zero}
    attrs["_FillValue"] = blank if dtype.kind in "iu" else None
    return {name: value for name, value in attrs.items() if value not in (None, "")}


def _is_map(hdu: Any) -> bool:
    header = hdu.header
    marked = "HEALPIX" in str(header.get("PIXTYPE", "")).upper() or "ORDERING" in header
    return header.get("XTENSION") == "BINTABLE" and marked and not hdu.is_image


def _value_columns(hdu: Any) -> list[str]:
    return [name for name in hdu.columns.names if name.upper() not in _NUMBERS]


def _choose(hdus: Any, variable: str | None, where: str) -> tuple[int, str | None]:
    """Return the number of the HDU that `variable` means, and its column if it is a map."""
    found: list[tuple[int, str | None]] = []
    for i, hdu in enumerate(hdus):
        if _is_map(hdu):
            found += [(i, column) for column in _value_columns(hdu)]
        elif hdu.is_image and hdu.shape:
            found.append((i, None))
    names = list(dict.fromkeys(column or hdus[i].name or str(i) for i, column in found))
    if not found:
        raise InputError(f"{where} holds no image and no HEALPix map, or is truncated before them.")

    def spellings(i: int, column: str | None) -> set[str]:
        hdu = {str(i), hdus[i].name, f"{hdus[i].name},{hdus[i].ver}"}
        return {text.upper() for text in (*hdu, column or "", *(f"{h}/{column}" for h in hdu))}

    meant = [each for each in found if variable is None or variable.upper() in spellings(*each)]
    if not meant:
        raise NotFoundError(
            f"{where} has no HDU or column {variable!r}. {suggest(variable, names)}"
        )
    # By custom, the primary image is the file's, and the first column a map's.
    if len({i for i, _ in meant}) > 1 and (variable is not None or meant[0][0]):
        listed = ", ".join(dict.fromkeys(f"{i} ({hdus[i].name})" for i, _ in meant))
        raise SeveralVariablesError(
            f"{where} holds several HDUs: {listed}. Choose one, as in variable={meant[0][0]} "
            f"(--variable {meant[0][0]})."
        )
    return meant[0]


def _map(hdu: Any, column: str, reader_of: Callable[[str], Reader], stored: bool) -> Source:
    reader, own, header = reader_of(column), hdu.columns[column], hdu.header
    attrs = {key: header[key] for key in _OF_A_MAP if key in header} | {"PIXTYPE": "HEALPIX"}
    scale, zero = (own.bscale, own.bzero) if stored else (None, None)
    attrs |= _packing(scale, zero, own.null, reader.dtype) | (
        {"units": own.unit} if own.unit else {}
    )
    attrs |= {"missing_value": header["BAD_DATA"]} if "BAD_DATA" in header else {}
    neighbours = {}
    for name in [name for name in hdu.columns.names if name.upper() in _NUMBERS][:1]:
        numbers = reader_of(name)
        data = Sliced(numbers) if isinstance(numbers, FileReader) else np.ravel(hdu.data[name])
        if stored and hdu.columns[name].bzero:  # Unsigned integers are stored as signed ones.
            data = (data[...].astype(np.uint64) + np.uint64(hdu.columns[name].bzero)).astype(
                np.int64
            )
        neighbours["pixel"] = Variable(("pixel",), {}, data)
    return Source(reader, Variable(("pixel",), attrs, reader), Neighbours.of(neighbours))


def _column(location: Location, packing: str | None, hdu: Any, number: int, name: str) -> Reader:
    row, shape = hdu.columns.dtype, hdu.columns.dtype[name].shape
    dtype, offset = row[name].base.newbyteorder(">"), hdu.fileinfo()["datLoc"] + row.fields[name][1]
    table, strides = (
        (hdu.header["NAXIS2"], math.prod(shape)),
        (hdu.header["NAXIS1"], dtype.itemsize),
    )
    return ColumnReader(
        RawReader(location, table, dtype, offset, strides, packing=packing), f"{number}/{name}"
    )


def _in_file(location: Location, packing: str | None, hdus: Any, variable: str | None) -> Source:
    number, column = _choose(hdus, variable, str(location))
    hdu, header = hdus[number], hdus[number].header
    if column is not None:
        return _map(hdu, column, partial(_column, location, packing, hdu, number), stored=True)
    reader: Reader
    if hasattr(hdu, "tile_shape"):
        reader = TiledReader(location, packing, hdu, number)
    else:
        dtype, offset = _TYPES[header["BITPIX"]], hdu.fileinfo()["datLoc"]
        reader = RawReader(location, hdu.shape, dtype, offset, None, str(number or ""), packing)
    attrs = _packing(header.get("BSCALE"), header.get("BZERO"), header.get("BLANK"), reader.dtype)
    masks = [each.name for each in hdus if each.name == "MASK" and each is not hdu]
    texts = [
        f"The HDU {name} of {location} is not applied. Pass CCDData.read(path) to apply it."
        for name in masks
    ]
    return Source(
        reader,
        Variable(None, attrs | _about_values(header), reader),
        warnings=texts,
        wcs=_wcs(header, hdus),
    )


def open_file(location: Location, variable: str | None) -> Source:
    with open_binary(location, size := size_of(location)) as file:
        start = file.read(4)
    packing = next((name for magic, name in COMPRESSIONS.items() if start.startswith(magic)), None)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "File may have been truncated|Error validating header")
        with _opened(location, packing, size) as hdus:
            return _in_file(location, packing, hdus, variable)


def open_hdus(hdus: Any, variable: str | None) -> Source:
    number, column = _choose(hdus, variable, "the HDUs")
    hdu = hdus[number]
    if column is not None:
        return _map(
            hdu, column, lambda name: numpy_arrays.MemoryReader(np.ravel(hdu.data[name])), False
        )
    source = numpy_arrays.open_array(hdu, None)
    attrs = _packing(None, None, hdu.header.get("BLANK"), source.reader.dtype)
    if source.reader.dtype.kind == "u" and attrs:
        attrs["_FillValue"] += int(hdu.header.get("BZERO", 0))
    own = replace(source.variable, attrs=attrs | _about_values(hdu.header))
    return replace(
        source, variable=own, wcs=_wcs(hdu.header, hdus if hasattr(hdus, "index_of") else None)
    )


def open_hdu(hdu: Any, variable: str | None) -> Source:
    return open_hdus([hdu], variable)


def open_image(image: Any, variable: str | None) -> Source:
    """Open a `CCDData`, or any other array with an astropy WCS."""
    source, wcs = numpy_arrays.open_array(image, None), image.wcs
    if not any(wcs.wcs.ctype) and np.array_equal(
        wcs.all_pix2world(np.eye(wcs.naxis), 1), np.eye(wcs.naxis)
    ):
        return source  # It is the WCS of an image that has none.
    attrs = _about_values(getattr(image, "meta", None) or {})
    attrs |= {"units": str(image.unit)} if getattr(image, "unit", None) else {}
    return replace(source, variable=replace(source.variable, attrs=attrs), wcs=wcs)

"""FITS images and HEALPix tables, in files and as astropy's objects."""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, NotFoundError, SeveralVariablesError, import_extra, suggest
from ...ground.layout import TARGET_VALUES, Layout, Region, regular, whole
from ...ground.reader import Reader
from ...storage.files import open_binary, size_of
from ...storage.locations import Location
from ..source import Neighbours, Source, Variable
from . import numpy_arrays
from .files import FileReader
from .raw import COMPRESSIONS, RawReader, Sliced, decompressed

#: The type of the stored numbers, by a header's BITPIX.
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
#: The keywords of a header that describe a HEALPix map.
_MAP_KEYWORDS = ("PIXTYPE", "ORDERING", "NSIDE", "COORDSYS", "FIRSTPIX")
#: The columns that number the pixels of a partial or a multi-order map.
_PIXEL_COLUMNS = ("PIXEL", "UNIQ", "PIX")


class _Candidate(NamedTuple):
    """An image, or a column of a HEALPix map, that could be the density."""

    #: The number of its HDU.
    number: int
    #: None for an image.
    column: str | None


@contextmanager
def _opened(location: Location, compression: str | None, size: int | None = None) -> Iterator[Any]:
    """Open a file's HDUs, which give their numbers as they are stored, without scaling."""
    fits = import_extra("astropy.io.fits", "fits", f"Reading {location}")
    with (
        open_binary(location, size) as file,
        fits.open(
            decompressed(file, compression), do_not_scale_image_data=True, uint=False
        ) as hdus,
    ):
        yield hdus


class TiledReader(FileReader):
    """A tile-compressed image."""

    def __init__(self, location: Location, compression: str | None, hdu: Any, number: int) -> None:
        super().__init__(location, hdu.shape, _TYPES[hdu.header["BITPIX"]], str(number))
        self._compression = compression
        self._number = number
        tile = list(hdu.tile_shape)
        # A tile is usually one row, which is too little for a chunk.
        if len(tile) > 1 and tile[-1] >= self.shape[-1]:
            tile[-2] *= max(TARGET_VALUES // math.prod(tile), 1)
        self.stored = regular(whole(self.shape), tile)

    def window(self, region: Region) -> np.ndarray:
        with _opened(self.location, self._compression, self.file_size) as hdus:
            return np.asarray(hdus[self._number].section[region], self.dtype)


class ColumnReader(FileReader):
    """A column of a table, whose rows may each hold many values."""

    def __init__(self, rows: RawReader, name: str) -> None:
        super().__init__(rows.location, [math.prod(rows.shape)], rows.dtype, name)
        self._rows = rows

    def window(self, region: Region) -> np.ndarray:
        (span,) = region
        width = self._rows.shape[1]
        first_row = span.start // width
        end_row = -(-span.stop // width)  # Rounded up.
        values = self._rows.window((slice(first_row, end_row), slice(0, width))).ravel()
        skipped = first_row * width
        return values[span.start - skipped : span.stop - skipped]

    def default_layout(self, region: Region, ungrouped: tuple[int, ...] = ()) -> Layout:
        return regular(region, [TARGET_VALUES // 8])


def _wcs(header: Any, hdus: Any = None) -> Any:
    """Return a header's world coordinate system, or None if it has none."""
    if not any(re.fullmatch(r"(CTYPE|CRVAL|CDELT)\d|(CD|PC)\d_\d", key) for key in header):
        return None
    library = import_extra("astropy.wcs", "fits", "A FITS image")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", library.FITSFixedWarning)
        return library.WCS(header, hdus)  # It finds tables of distortions in the other HDUs.


def _about_values(header: Any) -> dict[str, Any]:
    """Return, as attributes, the units of an image's values and the size of its beam."""
    names = {"units": "BUNIT", "BMAJ": "BMAJ", "BMIN": "BMIN"}
    return {name: header[key] for name, key in names.items() if key in header}


def _packing_attributes(scale: Any, zero: Any, blank: Any, dtype: np.dtype) -> dict[str, Any]:
    """Return FITS's scale, zero and blank under CF's names, leaving out any that is not set."""
    attrs = {"scale_factor": scale, "add_offset": zero}
    if dtype.kind in "iu":  # In FITS only integers have a blank. Floats use NaN.
        attrs["_FillValue"] = blank
    return {name: value for name, value in attrs.items() if value not in (None, "")}


def _is_map(hdu: Any) -> bool:
    """Return whether an HDU is the table of a HEALPix map."""
    header = hdu.header
    marked = "HEALPIX" in str(header.get("PIXTYPE", "")).upper() or "ORDERING" in header
    # A tile-compressed image is stored as a binary table too.
    return header.get("XTENSION") == "BINTABLE" and marked and not hdu.is_image


def _candidates(hdus: Any) -> list[_Candidate]:
    """Return every image, and every map's columns of values, in the order of the file."""
    found = []
    for number, hdu in enumerate(hdus):
        if _is_map(hdu):
            for column in hdu.columns.names:
                if column.upper() not in _PIXEL_COLUMNS:
                    found.append(_Candidate(number, column))
        elif hdu.is_image and hdu.shape:
            found.append(_Candidate(number, None))
    return found


def _spellings(hdus: Any, candidate: _Candidate) -> set[str]:
    """Return, in upper case, every `variable` that means a candidate."""
    number, column = candidate
    hdu = hdus[number]
    of_hdu = [str(number), hdu.name, f"{hdu.name},{hdu.ver}"]
    of_column = [column or "", *(f"{name}/{column}" for name in of_hdu)]
    return {text.upper() for text in of_hdu + of_column}


def _choose(hdus: Any, variable: str | None, where: str) -> _Candidate:
    """Return the image or the map's column that `variable` means."""
    found = _candidates(hdus)
    if not found:
        raise InputError(f"{where} holds no image and no HEALPix map, or is truncated before them.")

    meant = found
    if variable is not None:
        meant = [each for each in found if variable.upper() in _spellings(hdus, each)]
    if not meant:
        names = dict.fromkeys(column or hdus[i].name or str(i) for i, column in found)
        raise NotFoundError(
            f"{where} has no HDU or column {variable!r}. {suggest(variable, names)}"
        )

    # By custom, the primary image is the file's, and the first column a map's.
    first = meant[0]
    primary_by_default = variable is None and first.number == 0
    numbers = dict.fromkeys(each.number for each in meant)
    if len(numbers) > 1 and not primary_by_default:
        listed = ", ".join(f"{number} ({hdus[number].name})" for number in numbers)
        raise SeveralVariablesError(
            f"{where} holds several HDUs: {listed}. Choose one, as in variable={first.number} "
            f"(--variable {first.number})."
        )
    return first


def _map_attributes(hdu: Any, name: str, dtype: np.dtype, in_file: bool) -> dict[str, Any]:
    """Return the attributes of one column of a HEALPix map."""
    header = hdu.header
    column = hdu.columns[name]
    attrs = {key: header[key] for key in _MAP_KEYWORDS if key in header}
    attrs["PIXTYPE"] = "HEALPIX"
    if in_file:
        attrs |= _packing_attributes(column.bscale, column.bzero, column.null, dtype)
    else:  # astropy has scaled the values.
        attrs |= _packing_attributes(None, None, column.null, dtype)
    if column.unit:
        attrs["units"] = column.unit
    if "BAD_DATA" in header:
        attrs["missing_value"] = header["BAD_DATA"]
    return attrs


def _pixel_numbers(hdu: Any, name: str, reader: Reader) -> Any:
    """Return the column that numbers a map's pixels, as the `data` of a variable."""
    if not isinstance(reader, FileReader):
        return np.ravel(hdu.data[name])
    numbers = Sliced(reader)
    zero = hdu.columns[name].bzero
    if not zero:
        return numbers
    # Unsigned integers are stored as signed ones.
    unsigned = numbers[...].astype(np.uint64) + np.uint64(zero)
    return unsigned.astype(np.int64)


def _map_source(hdu: Any, column: str, reader_of: Callable[[str], Reader], in_file: bool) -> Source:
    """Return one column of a HEALPix map. `reader_of` gives the reader of any column."""
    reader = reader_of(column)
    attrs = _map_attributes(hdu, column, reader.dtype, in_file)
    neighbours = {}
    pixel_columns = [name for name in hdu.columns.names if name.upper() in _PIXEL_COLUMNS]
    if pixel_columns:
        name = pixel_columns[0]
        neighbours["pixel"] = Variable(("pixel",), {}, _pixel_numbers(hdu, name, reader_of(name)))
    return Source(reader, Variable(("pixel",), attrs, reader), Neighbours.of(neighbours))


def _column_in_file(
    location: Location, compression: str | None, hdu: Any, number: int, name: str
) -> Reader:
    """Return a reader that takes a column of a table straight from the file's bytes."""
    field, offset_in_row = hdu.columns.dtype.fields[name][:2]
    dtype = field.base.newbyteorder(">")  # FITS is always big-endian.
    offset = hdu.fileinfo()["datLoc"] + offset_in_row
    row_count = hdu.header["NAXIS2"]
    row_bytes = hdu.header["NAXIS1"]
    shape = (row_count, math.prod(field.shape))
    strides = (row_bytes, dtype.itemsize)
    rows = RawReader(location, shape, dtype, offset, strides, compression=compression)
    return ColumnReader(rows, f"{number}/{name}")


def _image_in_file(location: Location, compression: str | None, hdus: Any, number: int) -> Source:
    """Return the image in one of a file's HDUs."""
    hdu = hdus[number]
    header = hdu.header
    reader: Reader
    if hasattr(hdu, "tile_shape"):
        reader = TiledReader(location, compression, hdu, number)
    else:
        dtype = _TYPES[header["BITPIX"]]
        offset = hdu.fileinfo()["datLoc"]
        name = str(number) if number else ""
        reader = RawReader(location, hdu.shape, dtype, offset, name=name, compression=compression)
    attrs = _packing_attributes(
        header.get("BSCALE"), header.get("BZERO"), header.get("BLANK"), reader.dtype
    )
    mask_warnings = [
        f"The HDU {other.name} of {location} is not applied. Pass CCDData.read(path) to apply it."
        for other in hdus
        if other.name == "MASK" and other is not hdu
    ]
    return Source(
        reader,
        Variable(None, attrs | _about_values(header), reader),
        warnings=mask_warnings,
        wcs=_wcs(header, hdus),
    )


def _compression_of(location: Location, size: int) -> str | None:
    """Return how a whole file is compressed, or None if it is not."""
    with open_binary(location, size) as file:
        start = file.read(4)
    for magic, name in COMPRESSIONS.items():
        if start.startswith(magic):
            return name
    return None


def open_file(location: Location, variable: str | None) -> Source:
    """Open an image or a HEALPix map in a FITS file."""
    size = size_of(location)
    compression = _compression_of(location, size)
    with warnings.catch_warnings():
        # astropy only warns of a damaged file, and goes on with the HDUs that it could read.
        warnings.filterwarnings("error", "File may have been truncated|Error validating header")
        with _opened(location, compression, size) as hdus:
            number, column = _choose(hdus, variable, str(location))
            if column is None:
                return _image_in_file(location, compression, hdus, number)
            hdu = hdus[number]
            reader_of = partial(_column_in_file, location, compression, hdu, number)
            return _map_source(hdu, column, reader_of, in_file=True)


def _column_in_memory(hdu: Any, name: str) -> Reader:
    return numpy_arrays.MemoryReader(np.ravel(hdu.data[name]))


def open_hdus(hdus: Any, variable: str | None) -> Source:
    """Open an image or a HEALPix map in an `HDUList`, or in a plain list of HDUs."""
    number, column = _choose(hdus, variable, "the HDUs")
    hdu = hdus[number]
    if column is not None:
        return _map_source(hdu, column, partial(_column_in_memory, hdu), in_file=False)
    source = numpy_arrays.open_array(hdu, None)
    attrs = _packing_attributes(None, None, hdu.header.get("BLANK"), source.reader.dtype)
    if source.reader.dtype.kind == "u" and "_FillValue" in attrs:
        # astropy has added BZERO to make the values unsigned, but BLANK is a stored number.
        attrs["_FillValue"] += int(hdu.header.get("BZERO", 0))
    attrs |= _about_values(hdu.header)
    hdu_list = hdus if hasattr(hdus, "index_of") else None
    wcs = _wcs(hdu.header, hdu_list)
    return replace(source, variable=replace(source.variable, attrs=attrs), wcs=wcs)


def open_hdu(hdu: Any, variable: str | None) -> Source:
    return open_hdus([hdu], variable)


def _is_default(wcs: Any) -> bool:
    """Return whether a WCS is the one that astropy gives to an image that has none."""
    if any(wcs.wcs.ctype):
        return False
    pixels = np.eye(wcs.naxis)
    return np.array_equal(wcs.all_pix2world(pixels, 1), pixels)


def open_image(image: Any, variable: str | None) -> Source:
    """Open a `CCDData`, or any other array with an astropy WCS."""
    source = numpy_arrays.open_array(image, None)
    wcs = image.wcs
    if _is_default(wcs):
        return source
    attrs = _about_values(getattr(image, "meta", None) or {})
    if getattr(image, "unit", None):
        attrs["units"] = str(image.unit)
    return replace(source, variable=replace(source.variable, attrs=attrs), wcs=wcs)

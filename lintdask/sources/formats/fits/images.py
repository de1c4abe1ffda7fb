"""The images of a FITS file, and astropy's objects for them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ....ground.layout import Region, region_shape, whole
from ....ground.reader import Reader
from ...source import Source, Variable
from ...world import World
from .. import numpy_arrays
from ..files import FileReader
from ..raw import RawReader
from ..second_opinion import agrees, small_window
from .headers import is_default, world_in, world_of
from .lines import lines_for
from .maps import map_keywords, says_healpix, whole_size
from .readers import TYPES, File, Flattened, SectionReader, Unsigned64, WithUnitAxes, import_fits
from .scaling import COMPARED, Scaling, can_scale


def _about_values(header: Any) -> dict[str, Any]:
    """Return, as attributes, the units of an image's values and the size of its beam."""
    names = {"units": "BUNIT", "BMAJ": "BMAJ", "BMIN": "BMIN"}
    return {name: header[key] for name, key in names.items() if key in header}


def _pixel_dims(header: Any, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    """Return the names of a HEALPix image's axes; None if no one of them numbers the pixels."""
    fitting = [d for d, size in enumerate(shape) if size == whole_size(header)]
    if len(shape) > 1 and not fitting:
        return None
    pixels = fitting[-1] if fitting else 0
    return tuple("pixel" if d == pixels else f"dim_{d}" for d in range(len(shape)))


def _described(
    source: Source, hdu: Any, hdus: Any, reshaped: Callable[[tuple[int, ...]], Reader]
) -> Source:
    """Return an image with what its header and the other HDUs say of it."""
    header = hdu.header
    shape = source.reader.shape
    attrs = {**source.variable.attrs, **_about_values(header)}
    world = world_in(header, hdus if hasattr(hdus, "index_of") else None, len(shape))
    dims = None
    sky_axes = 2
    # An image that was projected from a HEALPix map often keeps the map's keywords.
    if says_healpix(header) and not any(each.wcs.has_celestial for each in world.systems):
        attrs |= map_keywords(header)
        sky_axes = 1
        if math.prod(shape) == whole_size(header) and _pixel_dims(header, shape) is None:
            shape = (math.prod(shape),)  # The map is folded into rows.
            world = World()
        dims = _pixel_dims(header, shape)
    world.lines = lines_for(hdus, hdu, len(shape) - sky_axes)

    shape += (1,) * world.added
    reader = source.reader if shape == source.reader.shape else reshaped(shape)
    return replace(source, reader=reader, variable=Variable(dims, attrs, reader), world=world)


# ---- In files ----


def _part_of_a_row(shape: tuple[int, ...], at_start: bool) -> Region:
    """Return a window whose bytes lie together: at the image's start, or in its middle."""
    if at_start:
        return whole((*[1] * (len(shape) - 1), min(shape[-1], COMPARED)))
    rows = [slice(size // 2, size // 2 + 1) for size in shape[:-1]]
    return (*rows, *small_window(whole(shape[-1:]), COMPARED))


def _start_by_astropy(file: File, hdu: Any, window: Region) -> np.ndarray:
    """Return an image's first values, which astropy is handed as an image of their own.

    To find them in a file that is compressed whole, it would unpack all of it again.
    """
    fits = import_fits()
    count = math.prod(region_shape(window))
    length = count * abs(hdu.header["BITPIX"]) // 8
    offset = hdu.fileinfo()["datLoc"]
    content = RawReader(file.location, [length], "u1", offset, compression=file.compression)
    cards = {"SIMPLE": True, "BITPIX": hdu.header["BITPIX"], "NAXIS": 1, "NAXIS1": count}
    cards |= {key: hdu.header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in hdu.header}
    text = fits.Header(cards).tostring().encode() + content.read(whole([length]), None).tobytes()
    return fits.PrimaryHDU.fromstring(text, uint=True).data.reshape(region_shape(window))


def _by_section(hdu: Any, window: Region) -> np.ndarray:
    return np.reshape(hdu.section[window], region_shape(window))


def _reader_in_file(file: File, hdu: Any, number: int) -> tuple[FileReader, dict[str, Any]]:
    """Return a reader for an image, and what is to be done to its numbers."""
    scaling = Scaling.of_image(hdu.header)
    dtype = TYPES[hdu.header["BITPIX"]]
    stored: FileReader
    library = partial(_by_section, hdu)
    if hasattr(hdu, "tile_shape"):
        stored = SectionReader(file, hdu, number, dtype, scaled=False)
    else:
        # astropy reads a window row by row, and parses the headers for each window.
        offset = hdu.fileinfo()["datLoc"]
        name = str(number) if number else ""
        stored = RawReader(
            file.location, hdu.shape, dtype, offset, name=name, compression=file.compression
        )
        if file.compression:
            library = partial(_start_by_astropy, file, hdu)

    window = _part_of_a_row(hdu.shape, at_start=file.compression is not None)
    if 0 in hdu.shape or can_scale(stored, scaling, window, library):
        return stored, scaling.attributes(stored.dtype)
    scaled_type = library(window).dtype
    if scaling.is_unsigned_64(stored.dtype) and scaled_type.kind == "u":
        unsigned = Unsigned64(stored)
        if agrees(unsigned.window, library, window):
            return unsigned, scaling.left_by_astropy()
    scaled = SectionReader(file, hdu, number, scaled_type, scaled=True)
    return scaled, scaling.left_by_astropy() if scaled.dtype.kind in "iu" else {}


def image_in_file(file: File, hdus: Any, number: int) -> Source:
    """Return the image in one of a file's HDUs."""
    hdu = hdus[number]
    reader, attrs = _reader_in_file(file, hdu, number)
    mask_warnings = [
        f"The HDU {other.name} of {file.location} is not applied. Pass CCDData.read(path) to "
        "apply it."
        for other in hdus
        if other.name == "MASK" and other is not hdu
    ]

    def reshaped(shape: tuple[int, ...]) -> Reader:
        added = len(shape) - len(reader.shape)
        return WithUnitAxes(reader, added) if added > 0 else Flattened(reader)

    source = Source(reader, Variable(None, attrs, reader), warnings=mask_warnings)
    return _described(source, hdu, hdus, reshaped)


# ---- In memory ----


def _reshaped_in_memory(reader: Reader, shape: tuple[int, ...]) -> Reader:
    found = numpy_arrays.MemoryReader(reader.task_input(whole(reader.shape), None).reshape(shape))
    found.label = reader.label
    return found


def image_in_memory(hdus: Any, number: int) -> Source:
    """Return the image in one of some HDUs."""
    hdu = hdus[number]
    source = numpy_arrays.open_array(hdu, None)
    # When astropy scales to floats, it takes the keywords out of the header. It leaves those that
    # only change the sign of an integer type. Any others are still to be applied.
    scaling = Scaling.of_image(hdu.header)
    if scaling.is_unsigned_64(source.reader.dtype):
        source = numpy_arrays.open_array(hdu.data.astype(np.uint64) + np.uint64(2**63), None)
    dtype = source.reader.dtype
    has_other_sign = (dtype.kind == "u") != (dtype.itemsize == 1) and dtype.kind in "iu"
    attrs = scaling.left_by_astropy() if has_other_sign else scaling.attributes(dtype)
    source = replace(source, variable=replace(source.variable, attrs=attrs))
    return _described(source, hdu, hdus, partial(_reshaped_in_memory, source.reader))


def open_image(image: Any, variable: str | None) -> Source:
    """Open a `CCDData`, or any other array with an astropy WCS."""
    source = numpy_arrays.open_array(image, None)
    if is_default(image.wcs):
        return source
    attrs = _about_values(getattr(image, "meta", None) or {})
    if getattr(image, "unit", None):
        attrs["units"] = str(image.unit)
    reader = source.reader
    world = world_of(image.wcs, len(reader.shape))
    if world.added:
        reader = _reshaped_in_memory(reader, reader.shape + (1,) * world.added)
    return replace(source, reader=reader, variable=Variable(None, attrs, reader), world=world)

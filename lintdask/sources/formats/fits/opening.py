"""Opening a FITS file, or astropy's HDUs."""

import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

from ....errors import InputError
from ....storage.files import open_binary, size_of
from ....storage.locations import Location
from ...source import Source
from ..raw import COMPRESSIONS
from .choosing import choose
from .columns import column_in_file, column_in_memory
from .images import image_in_file, image_in_memory
from .maps import map_source
from .readers import File

#: Each part of a FITS file is padded to a multiple of so many bytes.
_BLOCK = 2880


def _compression_of(location: Location, size: int) -> str | None:
    """Return how a whole file is compressed, or None if it is not."""
    with open_binary(location, size) as file:
        start = file.read(4)
    for magic, name in COMPRESSIONS.items():
        if start.startswith(magic):
            return name
    return None


def _damage(file: File, hdus: Any, number: int, said: list[str]) -> list[str]:
    """Refuse a file that ends within an HDU. Return a warning if it is damaged further on.

    astropy only warns of such things, and goes on with what it could read. It `said` these.
    """
    if not any(re.match("File may have been truncated|Error validating header", s) for s in said):
        return []

    def is_cut(hdu: Any) -> bool:
        # Many programs leave out the padding of the last block. Its readers notice if more is lost.
        place = hdu.fileinfo()
        return file.compression is None and place["datLoc"] + place["datSpan"] - _BLOCK >= file.size

    if is_cut(hdus[number]):
        raise InputError(
            f"{file.location} is truncated: it ends within HDU {number}. Fetch or write it again."
        )
    if not is_cut(hdus[-1]) and not any(text.startswith("Error") for text in said):
        return []
    return [
        f"{file.location} is damaged or truncated after HDU {number}, which is read. Any "
        "coordinates or mask in the later HDUs may be lost: if there were any, fetch it again."
    ]


def open_file(location: Location, variable: str | None) -> Source:
    """Open an image or a HEALPix map in a FITS file."""
    size = size_of(location)
    file = File(location, size, _compression_of(location, size))
    with warnings.catch_warnings(record=True, action="always") as caught, file.opened() as hdus:
        number, column = choose(hdus, variable, str(location))
        damage = _damage(file, hdus, number, [str(each.message) for each in caught or ()])
        if column is None:
            source = image_in_file(file, hdus, number)
        else:
            column_named = partial(column_in_file, file, hdus[number], number)
            source = map_source(hdus, number, column, column_named, by_default=variable is None)
    return replace(source, warnings=[*source.warnings, *damage])


def open_hdus(hdus: Any, variable: str | None) -> Source:
    """Open an image or a HEALPix map in an `HDUList`, or in a plain list of HDUs."""
    number, column = choose(hdus, variable, "the HDUs")
    if column is None:
        return image_in_memory(hdus, number)
    column_named = partial(column_in_memory, hdus[number])
    return map_source(hdus, number, column, column_named, by_default=variable is None)


def open_hdu(hdu: Any, variable: str | None) -> Source:
    return open_hdus([hdu], variable)

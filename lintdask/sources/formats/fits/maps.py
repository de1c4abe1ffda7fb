"""HEALPix maps in FITS tables: whole, with their pixels listed, and sparse."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ....errors import InputError
from ....ground.reader import Reader
from ...source import Neighbours, Source, Variable
from ...world import Line, World
from .columns import Column, whole_numbers
from .lines import companions, lines_for
from .sparse import sparse_cube

#: The keywords of a header that describe a HEALPix map.
_MAP_KEYWORDS = ("ORDERING", "NSIDE", "ORDER", "COORDSYS", "FIRSTPIX", "LASTPIX")
#: The usual names of the column that numbers the pixels of a partial or a multi-order map.
_PIXEL_COLUMNS = ("PIXEL", "UNIQ", "PIX")
#: The formats of columns that hold no numbers in their rows: text, and lists of varying length.
_NOT_NUMBERS = "APQ"


def _word(header: Any, key: str) -> str:
    return str(header.get(key, "")).strip().upper()


def says_healpix(header: Any) -> bool:
    ordered = _word(header, "ORDERING").startswith(("RING", "NEST", "NUNIQ"))
    return "HEALPIX" in _word(header, "PIXTYPE") or ordered


def is_map(hdu: Any) -> bool:
    """Return whether an HDU is the table of a HEALPix map."""
    header = hdu.header
    # A tile-compressed image is stored as a binary table too.
    is_table = header.get("XTENSION") in ("BINTABLE", "TABLE") and not hdu.is_image
    return is_table and (says_healpix(header) or "ORDERING" in header)


def map_keywords(header: Any) -> dict[str, Any]:
    """Return, as attributes, what a header says of a HEALPix map."""
    attrs = {key: header[key] for key in _MAP_KEYWORDS if key in header}
    if "BAD_DATA" in header:
        attrs["missing_value"] = header["BAD_DATA"]
    return attrs | {"PIXTYPE": "HEALPIX"}


def whole_size(header: Any) -> float | None:
    """Return how many pixels a whole map has, if the header gives its nside."""
    nside = header.get("NSIDE")
    return 12 * nside**2 if isinstance(nside, int | float) else None


# ---- Which column is what ----


def _pixel_column(hdu: Any) -> str | None:
    """Return the column that numbers a map's pixels, if one does."""
    header = hdu.header
    names = hdu.columns.names
    for name in names:
        if name.upper() in _PIXEL_COLUMNS:
            return name
    scheme = _word(header, "INDXSCHM")
    if _word(header, "ORDERING") == "NUNIQ":
        return names[0]
    # As in HEALPix's own readers, a partial map is explicit unless it says otherwise.
    is_partial = not scheme and _word(header, "OBJECT") == "PARTIAL"
    if not (scheme in ("EXPLICIT", "SPARSE") or is_partial) or len(names) == 1:
        return None
    # Some whole maps keep the header of the partial one that they were made from.
    first = hdu.columns.dtype[0]
    is_whole = header["NAXIS2"] * math.prod(first.shape) == whole_size(header)
    return None if is_whole and first.base.kind == "f" else names[0]


def _channel_column(hdu: Any) -> str | None:
    """Return the column that numbers the planes of a sparse cube, if one does."""
    if _word(hdu.header, "INDXSCHM") != "SPARSE":
        return None
    return next((name for name in hdu.columns.names if name.upper() == "CHANNEL"), None)


def value_columns(hdu: Any) -> list[str]:
    """Return the columns of a map that could be a density."""
    numbering = (_pixel_column(hdu), _channel_column(hdu))
    return [
        column.name
        for column in hdu.columns
        if column.name not in numbering
        and column.name.upper() not in _PIXEL_COLUMNS
        and column.format.format not in _NOT_NUMBERS
    ]


# ---- The map ----


def _require_one_grid(hdus: Any, hdu: Any, label: str) -> None:
    """Refuse a cube whose pixels cannot be told from its header."""
    if _word(hdu.header, "INDXSCHM") == "LOCAL":
        raise InputError(
            f"{label} numbers its pixels within a region (INDXSCHM is LOCAL), which is not "
            "supported. Write it with their numbers on the whole sky, as INDXSCHM EXPLICIT."
        )
    for table, _ in companions(hdus, hdu):
        if not table.is_image and "NSIDE" in map(str.upper, table.columns.names):
            nsides = np.unique(table.data["NSIDE"]).tolist()
            if len(nsides) > 1:
                raise InputError(
                    f"the planes of {label} have the nsides {nsides}, by the HDU {table.name}. "
                    "Write each plane as a map of its own."
                )


def _warning_of_planes(hdu: Any, name: str, lines: list[Line]) -> list[str]:
    """Return a warning if the column that was taken by default is only one plane of a cube."""
    columns = value_columns(hdu)
    if len(columns) == 1 or not any(len(line.values) == len(columns) for line in lines):
        return []
    return [
        f"This HEALPix map has a column for each of the {len(columns)} bands in the HDU "
        f"{lines[0].hdu}, and only {name} is read. Choose one with variable (--variable), or "
        "sample a list of them."
    ]


def _pixel_numbers(hdu: Any, column_named: Callable[[str], Column], values: Reader) -> Any:
    """Return the pixel of each of the `values`, as the `data` of a variable; or None."""
    name = _pixel_column(hdu)
    if name is None:
        return None
    pixels = whole_numbers(column_named(name), name)
    if pixels.shape != values.shape:
        raise InputError(
            f"{values.label} has {values.shape[0]:,} values, but the column {name} numbers "
            f"{pixels.shape[0]:,} pixels. Choose another with variable (--variable)."
        )
    return pixels


def map_source(
    hdus: Any, number: int, name: str, column_named: Callable[[str], Column], by_default: bool
) -> Source:
    """Return one column of a HEALPix map."""
    hdu = hdus[number]
    column = column_named(name)
    _require_one_grid(hdus, hdu, column.reader.label)
    attrs = map_keywords(hdu.header) | {"column": name}
    if unit := hdu.columns[name].unit or hdu.header.get("BUNIT"):
        attrs["units"] = unit
    lines = lines_for(hdus, hdu, further=1)
    pixels = _pixel_numbers(hdu, column_named, column.reader)

    channel = _channel_column(hdu)
    axes = {}
    if channel is not None and pixels is not None:
        channels = np.asarray(whole_numbers(column_named(channel), channel)[...], np.int64)
        cube, pixels = sparse_cube(column, pixels[...], channels, lines)
        source = Source(cube, Variable(("channel", "pixel"), attrs, cube), world=World(lines=lines))
        axes["channel"] = Variable(("channel",), {}, np.arange(cube.shape[0]).astype(str))
    else:
        variable = Variable(("pixel",), attrs | column.attrs, column.reader)
        warnings = _warning_of_planes(hdu, name, lines) if by_default else []
        source = Source(column.reader, variable, warnings=warnings, world=World())
    if pixels is not None:
        axes["pixel"] = Variable(("pixel",), {}, pixels)
    source.neighbours = Neighbours.of(axes)
    return source

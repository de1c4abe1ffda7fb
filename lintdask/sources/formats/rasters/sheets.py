"""Finding the rasters of which GDAL decodes much for any window, and cutting them into *sheets*.

A sheet is a part that is spooled as a whole: a file, a huge strip, or about a tile of a mosaic.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from ....ground.layout import Layout, Region, region_shape

#: These drivers decode a file from its start, or all of it at once.
_FROM_THE_START = (
    *("PNG", "JPEG", "GIF", "BIGGIF", "WEBP", "JPEGXL", "HEIF", "AVIF", "XPM", "GRIB", "R"),
    *("AAIGrid", "GRASSASCIIGrid", "GSAG", "GXF", "ISG", "USGSDEM", "XYZ", "ZMap"),
)
_NAMED_SO = re.compile(r"^/vsigzip/|\.(png|jpe?g|gif|webp|asc|xyz|gz)$", re.IGNORECASE)
#: A strip of up to so many pixels is an ordinary one; and so is a block of four times as many.
LARGE_STRIP = 2**18
#: It is as quick to decode a sheet of up to so many pixels again as to spool it.
_SMALL_SHEET = 2**14


class Unit(NamedTuple):
    """The pixels of a raster that are decoded together."""

    rows: float
    columns: float
    #: The bytes of the largest block, which GDAL holds in its cache.
    block_bytes: int = 0


def largest(units: list[Unit]) -> Unit | None:
    return Unit(*map(max, zip(*units))) if units else None


def _is_one_strip(dataset: Any) -> bool:
    """Return whether a TIFF is one compressed strip, which GDAL passes off as a block a row."""
    if dataset.driver != "GTiff" or not dataset.compression or dataset.block_shapes[0][0] > 1:
        return False
    rows = (0, 1, dataset.height - 1)
    first, *others = (dataset.get_tag_item(f"BLOCK_OFFSET_0_{row}", "TIFF", 1) for row in rows)
    return first is not None and not any(others)


def _is_packed_whole(dataset: Any) -> bool:
    if dataset.driver == "ENVI":
        return bool(dataset.tags(ns="ENVI").get("file_compression", "0") != "0")
    return dataset.driver in _FROM_THE_START or _is_one_strip(dataset)


def unit_of(dataset: Any) -> Unit | None:
    """Return the unit of an open raster that is no mosaic, or None if it has ordinary blocks."""
    if not dataset.count:
        return None
    rows, columns = dataset.block_shapes[0]
    block_bytes = rows * columns * dataset.count * 8  # Few types are wider.
    if _is_packed_whole(dataset):
        return Unit(dataset.height, dataset.width, block_bytes)
    most = LARGE_STRIP if columns >= dataset.width else 4 * LARGE_STRIP
    # The blocks of JPEG 2000 are GDAL's own invention, and are decoded only as far as needed.
    if rows * columns > most and not dataset.driver.startswith("JP2"):
        return Unit(rows, columns, block_bytes)
    return None


def unit_by_name(name: str) -> Unit | None:
    """Return the unit of a tile that only GDAL can find: all of it, if its name suggests so."""
    return Unit(math.inf, math.inf) if _NAMED_SO.search(name) else None


def _cuts(size: int, longest: float, edges: np.ndarray) -> np.ndarray:
    """Cut an axis into the longest pieces allowed, but at some `edges` where those are in reach."""
    edges = np.unique(np.clip([0, *edges, size], 0, size)).astype(np.int64)
    step = math.ceil(min(longest, size))
    cuts = [0]
    while cuts[-1] < size:
        limit = cuts[-1] + step
        edge = int(edges[edges.searchsorted(limit, "right") - 1])
        cuts.append(edge if edge > cuts[-1] else limit)
    return np.array(cuts)


def sheets_of(shape: tuple[int, ...], unit: Unit, boxes: np.ndarray) -> Layout:
    """Return the sheets of a raster whose tiles, if it has any, lie in those (m, 4) boxes."""
    left, top, right, bottom = boxes.round().T
    rows = _cuts(shape[0], unit.rows, np.append(top, bottom))
    columns = _cuts(shape[1], unit.columns, np.append(left, right))
    return Layout((rows, columns))


def is_worth_spooling(sheets: Layout, window: Region) -> bool:
    """Return whether windows of that size would decode the sheets many times."""
    pixels = math.prod(region_shape(window))
    ends = zip(sheets.cuts, window)
    if not pixels or all(span.start in cuts and span.stop in cuts for cuts, span in ends):
        return False
    return math.prod(sheets.largest) > max(pixels // 4, _SMALL_SHEET)

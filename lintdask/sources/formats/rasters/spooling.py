"""Reading the windows of a raster from spools, where GDAL would decode too much for each."""

import itertools
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager

import numpy as np

from .... import forks
from ....ground.layout import Layout, Region

#: The values in a piece of a sheet.
_PIECE = 2**20
#: The room in GDAL's cache for a piece, beside that for huge blocks.
_CACHE_BYTES = 2**25


class _CacheLimit:
    """Holds GDAL's cache to what the sheets that are being decoded need.

    A raster that stays open would fill it, and it is a twentieth of the whole machine's memory.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._needs: list[int] = []
        self._usual = 0

    def _apply(self) -> None:
        import rasterio.env

        rasterio.env.set_gdal_config("GDAL_CACHEMAX", sum(self._needs) or self._usual)

    def start_afresh(self) -> None:
        self._lock = threading.Lock()
        if self._needs:
            self._needs = []
            self._apply()

    @contextmanager
    def room_for(self, need: int) -> Iterator[None]:
        import rasterio.env

        with self._lock:
            if not self._needs:
                self._usual = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
            self._needs.append(need)
            self._apply()
        try:
            yield
        finally:
            with self._lock:
                self._needs.remove(need)
                self._apply()


_cache = _CacheLimit()
forks.in_child(_cache.start_afresh)


def spooled_type(dtype: np.dtype, masked: bool) -> np.dtype:
    return np.dtype([("value", dtype), ("masked", bool)]) if masked else dtype


def pieces_of(
    read: Callable[[Region], np.ndarray], sheet: Region, bands: int, block_bytes: int
) -> Generator[np.ndarray, None, None]:
    """Yield a sheet from top to bottom, as (y, band, x). Its open raster has so many `bands`."""
    rows, columns = sheet
    # GDAL may decode all the bands into its cache, where the piece must stay for its mask.
    step = max(_PIECE // (bands * (columns.stop - columns.start)), 1)
    # A sheet may lie across two tiles.
    with _cache.room_for(_CACHE_BYTES + 2 * block_bytes):
        for top in range(rows.start, rows.stop, step):
            values = read((slice(top, min(top + step, rows.stop)), columns)).swapaxes(0, 1)
            if np.ma.isMaskedArray(values):
                values = np.rec.fromarrays(
                    [values.data, np.ma.getmaskarray(values)], spooled_type(values.dtype, True)
                )
            yield values


def as_read(spooled: np.ndarray) -> np.ndarray:
    """Return a window of a spool as GDAL gives it: as (band, y, x), and with any mask."""
    values = spooled.swapaxes(0, 1)
    if values.dtype.names is None:
        return np.ascontiguousarray(values)
    return np.ma.MaskedArray(values["value"].copy(), values["masked"].copy())


def by_sheets(
    sheets: Layout, window: Region, read: Callable[[Region, Region], np.ndarray]
) -> np.ndarray:
    """Return a window, of which `read(sheet, part)` gives the part in each sheet."""
    along = []
    for cuts, span, met in zip(sheets.cuts, window, sheets.covering(window)):
        ends = itertools.pairwise(cuts[met.start : met.stop + 1].tolist())
        along.append([(slice(a, b), slice(max(a, span.start), min(b, span.stop))) for a, b in ends])

    def joined(parts: list[np.ndarray], axis: int) -> np.ndarray:
        join = np.ma.concatenate if np.ma.isMaskedArray(parts[0]) else np.concatenate
        return parts[0] if len(parts) == 1 else join(parts, axis=axis)

    strips = []
    for sheet_rows, rows in along[0]:
        parts = [read((sheet_rows, whole), (rows, columns)) for whole, columns in along[1]]
        strips.append(joined(parts, axis=-1))
    return joined(strips, axis=-2)

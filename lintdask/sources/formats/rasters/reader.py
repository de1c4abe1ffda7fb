"""Reading windows of a raster, with what GDAL's mask band marks as missing."""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ....errors import RunError
from ....ground.layout import TARGET_VALUES, Layout, Region, region_shape, regular, whole
from ....ground.reader import Listing, same_for_all
from ....runtime.spool import spooled
from ....storage.files import Status, statuses_of
from ....storage.locations import Location
from ..files import FileReader
from . import gdal, pool, spooling
from .bands import Masking
from .inventory import Inventory
from .sheets import is_worth_spooling, sheets_of
from .survey import surveyed

#: A VRT of up to so many sources is parsed in less time than a window takes to read.
_FEW_SOURCES = 16
#: At most so many files are looked at for each window, to see whether a spool is outdated.
_FEW_FILES = 16
#: GDAL would find these side files, if they were new.
_LATE_SIDE_FILES = (".aux.xml", ".msk")


def _essentials(dataset: Any) -> str:
    """Return a text that changes if a raster is replaced by one of another shape or meaning."""
    stored = (dataset.dtypes, dataset.nodatavals, dataset.scales, dataset.offsets)
    # As text, a nodata of NaN is equal to itself.
    return repr((dataset.shape, stored, dataset.mask_flag_enums, dataset.transform[:6]))


class RasterReader(FileReader):
    """One band, as (y, x); or all of them, as (band, y, x)."""

    def __init__(
        self, location: Location, dataset: Any, inventory: Inventory, band: int | None
    ) -> None:
        indices = range(dataset.count) if band is None else [band - 1]
        rows, columns = dataset.block_shapes[indices[0]]
        if columns >= dataset.width:  # Strips are often a single row each, too little for a chunk.
            rows *= max(TARGET_VALUES // (rows * columns), 1)
        shape = [dataset.height, dataset.width]
        chunks = [rows, columns]
        if band is None:
            shape.insert(0, dataset.count)
            chunks.insert(0, 1)

        self._path = inventory.paths.own
        size = inventory.seen[self._path].size
        super().__init__(location, shape, dataset.dtypes[indices[0]], str(band or ""), size)
        self.stored = regular(whole(shape), chunks)
        self._band = band
        self._essentials = _essentials(dataset)
        maskings = [Masking(dataset, index) for index in indices]
        self._masked = any(masking.must_be_read for masking in maskings)
        self._has_plain_mask = all(masking.is_plain for masking in maskings)
        self._band_count = dataset.count
        self.paths = tuple(map(inventory.label, inventory.files))
        self._take(inventory)

    def _take(self, inventory: Inventory) -> None:
        """Go by a new inventory."""
        self._inventory = inventory
        self._trims = self._reads_alike_trimmed()
        #: None if all windows are read from the files.
        self._sheets: Layout | None = None
        self.spool_bytes = 0
        unit = inventory.units.get(self._path)
        if unit is None or inventory.depends_on_window:
            return
        mosaic = inventory.mosaics.get(self._path)
        boxes = np.empty((0, 4)) if mosaic is None else mosaic.boxes
        self._sheets = sheets_of(self.shape[-2:], unit, boxes)
        itemsize = spooling.spooled_type(self.dtype, self._masked).itemsize
        self.spool_bytes = math.prod(self._sheets.largest) * itemsize

    @property
    def is_worth_keeping(self) -> bool:
        return not self._inventory.mosaics  # Each glance would have to ask after all their tiles.

    def _reads_alike_trimmed(self) -> bool:
        """Return whether it is a large VRT, of which GDAL needs only a window's own sources."""
        vrt = self._inventory.mosaics.get(self._path)
        if vrt is None or len(vrt) <= _FEW_SOURCES:
            return False
        window = vrt.seam(*self.shape[-2:])

        def outcome(trimmed: bool) -> object:
            try:
                values = self._read([self._band or 1], window, trimmed)
            except (OSError, RunError) as error:
                return type(error)  # A damaged tile matters only if it is sampled.
            return np.asarray(values).tobytes(), np.ma.getmaskarray(values).tobytes()

        return outcome(trimmed=True) == outcome(trimmed=False)

    def _require_same(self, dataset: Any) -> None:
        if _essentials(dataset) != self._essentials:
            raise RunError(f"{self.label} was replaced after it was opened. Open it again.")

    def _statuses(self) -> dict[str, Status | None]:
        """Return what each of the raster's files is like now; None for one that is not there."""
        inventory = self._inventory
        locations = {path: inventory.paths.location_of(path) for path in inventory.files}
        findable = {path: location for path, location in locations.items() if location}
        found = dict(zip(findable, statuses_of(list(findable.values()))))
        if found[self._path] is None:
            raise RunError(f"{self.location} is no longer there, or cannot be read. Restore it.")
        return found

    def _is_outdated(self, statuses: dict[str, Status | None]) -> bool:
        """Return whether the raster may have other files than when its inventory was taken."""
        inventory = self._inventory
        if any(statuses.get(tile) is not None for tile in inventory.unread):
            return True
        return any(statuses[path] != status for path, status in inventory.seen.items())

    def listing(self, layout: Layout) -> Listing | None:
        with self.location.reporting(f"cannot read {self.label}"):
            if self._inventory.mosaics:
                pool.forget_failures()  # The user's own reads may have left some.
            statuses = self._statuses()
            if self._is_outdated(statuses):
                with surveyed(self.location) as (dataset, inventory):
                    self._require_same(dataset)
                self._take(inventory)
                statuses = self._statuses()
        # A lost tile changes the stamps, and is an error where its values are needed.
        states = [status.state for status in statuses.values() if status is not None]
        if not self._inventory.complete or None in states:
            return None
        is_remote_mosaic = self.remote and self._inventory.mosaics
        if is_remote_mosaic or self._inventory.truncated or not self._has_plain_mask:
            # An index may hold masses of these that lack tiles or count missing pixels.
            states.append(("read with all tiles and masks",))
        return same_for_all(layout, *states)

    @contextmanager
    def _reading(
        self, bands: list[int], window: Region, trimmed: bool
    ) -> Iterator[Callable[[Region], np.ndarray]]:
        """Open the raster, and yield what reads any part of a window as (band, y, x)."""
        inventory = self._inventory
        tiles = inventory.tiles(self._path, window)
        inventory.require_sound(tiles)
        remote = inventory.remote_files(window if trimmed else None)
        text = inventory.mosaics[self._path].text(window) if trimmed else None
        most_open = pool.ROOM if inventory.is_open_ended else len(tiles)
        with (
            inventory.blaming(remote, tiles),
            pool.using(most_open, self.remote),
            gdal.opened(self._path, remote, text) as dataset,
        ):
            self._require_same(dataset)
            yield partial(self._values, dataset, bands)

    def _values(self, dataset: Any, bands: list[int], window: Region) -> np.ndarray:
        ranges = tuple((span.start, span.stop) for span in window)
        values = dataset.read(bands, window=ranges)
        if not self._masked:
            return values
        return np.ma.MaskedArray(values, dataset.read_masks(bands, window=ranges) == 0)

    def _read(self, bands: list[int], window: Region, trimmed: bool) -> np.ndarray:
        with self._reading(bands, window, trimmed) as read:
            return read(window)

    def _pieces(self, bands: list[int], sheet: Region) -> Generator[np.ndarray, None, None]:
        block_bytes = self._inventory.units[self._path].block_bytes
        with self._reading(bands, sheet, self._trims) as read:
            yield from spooling.pieces_of(read, sheet, self._band_count, block_bytes)

    def _state(self, rasters: list[str]) -> object | None:
        """Return what changes with the files of some rasters, or None if that cannot be told."""
        inventory = self._inventory
        if inventory.is_open_ended or len(rasters) > _FEW_FILES:
            return None
        paths = [each for path in rasters for each in (path, *inventory.side_files.get(path, ()))]
        if not self.remote:
            paths += [path + ending for path in rasters for ending in _LATE_SIDE_FILES]
        statuses = statuses_of(list(filter(None, map(inventory.paths.location_of, paths))))
        return None if any(each and each.state is None for each in statuses) else statuses

    def _read_in_sheet(self, bands: list[int], sheet: Region, part: Region) -> np.ndarray:
        """Read a part of a sheet: from its spool, unless nothing would be gained by that."""
        inventory = self._inventory
        tiles = inventory.tiles(self._path, sheet)
        # In a mosaic, some sheets may have no tile, or only ordinary ones.
        is_ordinary = inventory.mosaics and inventory.units.keys().isdisjoint(tiles)
        if is_ordinary or part == sheet:
            return self._read(bands, part, self._trims)

        height, width = region_shape(sheet)
        stream = self.stream(
            (bands, sheet),
            self._state([self._path, *tiles]),
            (height, len(bands), width),
            spooling.spooled_type(self.dtype, self._masked),
            partial(self._pieces, bands, sheet),
        )
        rows, columns = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(part, sheet))
        values = spooled(stream, (rows, slice(0, len(bands)), columns))
        return self._read(bands, part, self._trims) if values is None else spooling.as_read(values)

    def window(self, region: Region) -> np.ndarray:
        bands = [self._band] if self._band else list(range(region[0].start + 1, region[0].stop + 1))
        window = region[-2:]
        try:
            if self._sheets is not None and is_worth_spooling(self._sheets, window):
                read = partial(self._read_in_sheet, bands)
                values = spooling.by_sheets(self._sheets, window, read)
            else:
                values = self._read(bands, window, self._trims)
        except OSError as error:
            error.__context__ = None  # GDAL's own errors cannot be unpickled on the client.
            raise
        return values[0] if self._band else values

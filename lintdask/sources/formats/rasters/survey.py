"""Taking the inventory of a raster: its side files, its tiles, and theirs."""

import os
import posixpath
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import ParseError

import numpy as np

from ....errors import NotFoundError
from ....storage.files import Status, status_of
from ....storage.locations import Location
from . import gdal
from .inventory import Inventory, is_named_like_a_file
from .paths import Paths, is_local, without_prefix
from .remote import RemoteFiles
from .sheets import Unit, largest, unit_by_name, unit_of
from .tile_index import TileIndex
from .vrt import Mention, Vrt

#: The side files that bear on the values or places of a TIFF or a VRT. GDAL would ask for dozens.
_SIDE_FILES = (".aux.xml", ".aux", ".msk", ".tab", ".tfw", ".tifw", ".tiffw", ".wld")
#: Overviews count only for a tile, which a mosaic may shrink.
_SIDE_FILES_OF_TILES = (*_SIDE_FILES, ".ovr")
#: These drivers read from files or servers that GDAL does not name.
_SECRETIVE = ("STACIT", "STACTA", "WCS", "WMS", "WMTS")
#: A part of a file, as in NETCDF:"rain.nc":total.
_SUBDATASET = re.compile(r'\w+:"(.+)".*')
#: How a URL and GDAL's other special names begin.
_SPECIAL = re.compile(r"/vsi|[A-Z][A-Z0-9_]+:|\w+://|<")
_TILES_AT_ONCE = 8
#: So many large TIFF tiles are looked at for their blocks. The others are taken to be alike.
_TILES_TRIED = 8


def _is_tiff(path: str) -> bool:
    return path.lower().endswith((".tif", ".tiff"))


def _is_truncated_envi(dataset: Any, path: str, size: int) -> bool:
    """Return whether an uncompressed ENVI file is too short for its values."""
    if dataset.driver != "ENVI" or path.lower().endswith("gz"):
        return False
    values = dataset.count * dataset.height * dataset.width
    return size < values * np.dtype(dataset.dtypes[0]).itemsize


class _Survey:
    """Takes the inventory of one raster, which may be a tile of those `above` it."""

    def __init__(self, paths: Paths, path: str, above: tuple[str, ...] = ()) -> None:
        self.inventory = Inventory(paths)
        self._paths = paths
        self._path = path
        self._above = above
        #: The tiles that have to be opened to learn of their files.
        self._to_open: set[str] = set()

    def _status(self, path: str) -> Status | None:
        location = self._paths.location_of(path)
        return None if location is None else status_of(location)

    def _find(self, name: str, relative: bool) -> str | None:
        """Return the path of a file that the mosaic names, or None if only GDAL can find it."""
        if _SPECIAL.match(name):
            return self._paths.of_url(name)
        if os.path.isabs(name):
            return name
        if not relative:  # It depends on the working directory.
            return None
        folder = gdal.root_of(self._path)
        if is_local(folder):
            return os.path.join(folder, name)
        path = posixpath.normpath(posixpath.join(folder, name))
        # A mosaic that was built from URLs has their escapes in its names.
        if self._paths.is_web and unquote(name) != name and self._status(path) is None:
            return posixpath.normpath(posixpath.join(folder, unquote(name)))
        return path

    def _resolve(self, mention: Mention) -> tuple[str, str | None]:
        """Note a file that the mosaic names; see `vrt.Resolve`."""
        subdataset = _SUBDATASET.fullmatch(mention.name)
        name = subdataset[1] if subdataset else mention.name
        path = self._find(name, mention.relative)
        # Rewriting a file in a folder, such as a Zarr store, does not show on the folder.
        if path is None or (is_local(path) and os.path.isdir(path)):
            self.inventory.complete = False
            self.inventory.foreign.add(path or mention.name)
            return path or mention.name, None
        # Most tiles are of the last kind, which spares several requests for each.
        stands_alone = subdataset or mention.raw or (mention.copied and _is_tiff(path))
        if not stands_alone:
            self._to_open.add(path)
        if is_local(path):
            return path, None
        beside = posixpath.relpath(f"/{path}", posixpath.dirname(f"/{self._path}"))
        return path, mention.name.replace(name, beside)

    def _read_vrt(self, remote: RemoteFiles) -> Vrt | None:
        """Return the raster as a VRT, or None if it is of another kind."""
        path = self._path
        if _is_tiff(path):
            return None
        with open(path, "rb") if is_local(path) else remote(path) as file:
            start = file.read(1024)
            if b"<VRTDataset" not in start:
                return None
            text = start + file.read()
        try:
            vrt = Vrt(text, self._resolve)
        except ParseError:  # GDAL is more lenient, and may still read it.
            self.inventory.complete = False
            return None
        self.inventory.complete &= not vrt.hides_files
        return vrt

    def _of_tile(self, tile: str) -> Inventory:
        survey = _Survey(self._paths, tile, (*self._above, self._path))
        try:
            with survey.visit():
                pass
        except Exception:  # That matters only if a window needs the tile, and is reported then.
            survey.inventory.unread.add(tile)
            survey.inventory.files[tile] = None
        return survey.inventory

    def _add_tiles(self, tiles: list[str]) -> None:
        # A VRT that contains itself is left for GDAL to refuse.
        self._to_open -= {*self._above, self._path}
        to_open = [tile for tile in tiles if tile in self._to_open]
        with ThreadPoolExecutor(_TILES_AT_ONCE, "lintdask-survey") as threads:
            each = map if is_local(self._path) else threads.map
            opened = dict(zip(to_open, each(self._of_tile, to_open)))
        for tile in tiles:
            if tile in opened:
                self.inventory.add(opened[tile])
            elif tile not in self.inventory.foreign:
                self.inventory.files.setdefault(tile, None)

    def _is_worth_a_request(self, other: str) -> bool:
        """Return whether a file that GDAL asks for, as it opens the raster, could matter."""
        inventory = self.inventory
        is_known_mosaic = self._path in inventory.mosaics and not inventory.is_open_ended
        if not is_known_mosaic and not _is_tiff(self._path):
            return is_named_like_a_file(other)
        if self._path.endswith((".TIF", ".TIFF", ".VRT")):
            other = other.lower()
        return other.endswith(_SIDE_FILES_OF_TILES if self._above else _SIDE_FILES)

    def _add_side_files(self, dataset: Any, remote: RemoteFiles) -> None:
        inventory = self.inventory
        # GDAL looks for a side file only when it is asked for what that would hold.
        _ = dataset.mask_flag_enums
        # To list a VRT's files, it would make a request for each remote tile.
        has_remote_tiles = self._path in inventory.mosaics and (
            inventory.foreign or not is_local(self._path)
        )
        known = len(inventory.files)
        for name in [] if has_remote_tiles else map(without_prefix, dataset.files[1:]):
            if is_local(name) or name in remote.found:
                inventory.files.setdefault(name, None)
            elif is_local(self._path):
                inventory.complete = False
        for name in remote.found:
            inventory.files.setdefault(name, None)
        inventory.side_files[self._path] = list(inventory.files)[known:]
        inventory.complete &= dataset.driver not in _SECRETIVE

    def _add_units_of_unopened(self, vrt: Vrt) -> None:
        """Note the units of a VRT's other tiles. A wrong one costs time, but changes no value."""
        inventory = self.inventory
        for tile in inventory.foreign:
            if unit := unit_by_name(tile):
                inventory.units[tile] = unit
        unopened = inventory.files.keys() - inventory.seen.keys()
        tiles = [tile for tile in vrt.large_tiles() if tile in unopened and _is_tiff(tile)]
        found: list[Unit] = []
        for tile in tiles[:: len(tiles) // (_TILES_TRIED + 1) + 1]:
            remote = inventory.remote_files(may_exist=lambda _: False)
            # A damaged tile matters only if a window needs it, and is reported then.
            with suppress(Exception), gdal.opened(tile, remote) as dataset:
                found += filter(None, [unit_of(dataset)])
        if unit := largest(found):
            inventory.units |= dict.fromkeys(tiles, unit)

    def _unit(self, dataset: Any) -> Unit | None:
        inventory = self.inventory
        vrt = inventory.mosaics.get(self._path)
        if vrt is not None:
            self._add_units_of_unopened(vrt)
            return vrt.unit(inventory.units)
        if self._path in inventory.indexes:
            return largest(list(inventory.units.values()))
        return unit_of(dataset)

    def _add_indexed_tiles(self, dataset: Any) -> None:
        inventory = self.inventory
        try:
            index = TileIndex(self._path, dataset, self._resolve)
        except Exception:  # GDAL can read the mosaic all the same, and the user is warned.
            inventory.indexes[self._path] = None
            inventory.complete = False
            return
        inventory.indexes[self._path] = index
        for path in index.files:
            inventory.files.setdefault(path, None)
            if status := self._status(path):
                inventory.seen.setdefault(path, status)
        self._add_tiles(index.tiles())

    @contextmanager
    def visit(self, thorough: bool = False) -> Iterator[Any]:
        """Take the inventory, and yield the raster as an open dataset."""
        inventory = self.inventory
        path = self._path
        # This comes first, so that a change during the visit shows later.
        status = self._status(path)
        if status is None:
            raise NotFoundError(f"there is no file at {self._paths.label(path)}. Check the path.")
        inventory.seen[path] = status
        inventory.files[path] = status.size

        may_exist = is_named_like_a_file if thorough else self._is_worth_a_request
        remote = inventory.remote_files(may_exist=may_exist)
        with inventory.blaming(remote, []):
            vrt = self._read_vrt(remote)
        if vrt is not None:
            inventory.mosaics[path] = vrt
            self._add_tiles(vrt.tiles())  # GDAL may open some along with the VRT.

        with inventory.blaming(remote, inventory.tiles(path)), gdal.opened(path, remote) as dataset:
            self._add_side_files(dataset, remote)
            if dataset.driver == "GTI":
                self._add_indexed_tiles(dataset)
            if unit := self._unit(dataset):
                inventory.units[path] = unit
            if _is_truncated_envi(dataset, path, status.size):
                inventory.truncated.add(path)
            yield dataset


@contextmanager
def surveyed(location: Location) -> Iterator[tuple[Any, Inventory]]:
    """Open a raster, and yield it as a rasterio dataset with its inventory."""
    paths = Paths(location)
    survey = _Survey(paths, paths.own)
    with survey.visit() as dataset:
        may_lack_its_place = _is_tiff(paths.own) and dataset.transform.is_identity
        if location.local or not may_lack_its_place:
            yield dataset, survey.inventory
            return
    # One of the rarer side files may place it.
    survey = _Survey(paths, paths.own)
    with survey.visit(thorough=True) as dataset:
        yield dataset, survey.inventory

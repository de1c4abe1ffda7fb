"""All the files that a raster's values depend on, and which of them is to blame for an error."""

import posixpath
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NoReturn

from ....errors import LintdaskError
from ....ground.layout import Region
from ....storage.files import Status
from . import gdal, pool
from .paths import Paths
from .remote import RemoteFiles
from .sheets import Unit
from .tile_index import TileIndex
from .vrt import Vrt, one_pixel_of


def is_named_like_a_file(path: str) -> bool:
    return "." in posixpath.basename(path)  # rasterio tries each opener on the name "test".


@dataclass
class Inventory:
    """The files of a raster, by the paths that GDAL has for them."""

    paths: Paths
    #: All of them, with the raster's own first. Each has its size, if that was looked up.
    files: dict[str, int | None] = field(default_factory=dict)
    #: Whether those are surely all, so that any change shows in them.
    complete: bool = True
    #: What the files were like that had to be opened to learn of the others.
    seen: dict[str, Status] = field(default_factory=dict)
    #: Those that had to be opened, but could not be.
    unread: set[str] = field(default_factory=set)
    #: The raster and those of its tiles that are VRTs.
    mosaics: dict[str, Vrt] = field(default_factory=dict)
    #: Likewise those in the format GTI; None for one whose tiles could not be found out.
    indexes: dict[str, TileIndex | None] = field(default_factory=dict)
    #: The tiles that only GDAL can find, by the names that it has for them.
    foreign: set[str] = field(default_factory=set)
    #: The files that are cut short, but that GDAL would fill up with zeros.
    truncated: set[str] = field(default_factory=set)
    #: The side files of the raster, and of each tile that was opened.
    side_files: dict[str, list[str]] = field(default_factory=dict)
    #: The units of those that have no ordinary blocks, and of the mosaics that hold any of them.
    units: dict[str, Unit] = field(default_factory=dict)

    def add(self, of_tile: "Inventory") -> None:
        """Take in the inventory of a tile."""
        self.files |= of_tile.files
        self.complete &= of_tile.complete
        self.seen |= of_tile.seen
        self.unread |= of_tile.unread
        self.mosaics |= of_tile.mosaics
        self.indexes |= of_tile.indexes
        self.foreign |= of_tile.foreign
        self.truncated |= of_tile.truncated
        self.side_files |= of_tile.side_files
        self.units |= of_tile.units

    @property
    def is_open_ended(self) -> bool:
        """Whether GDAL may need files that are not listed here."""
        return not self.complete or bool(self.unread)

    def label(self, path: str) -> str:
        return path if path in self.foreign else self.paths.label(path)

    @property
    def depends_on_window(self) -> bool:
        """Whether GDAL may give a pixel another value if it is read in another window."""
        return bool(self.indexes) or any(vrt.depends_on_window for vrt in self.mosaics.values())

    def _own_tiles(self, raster: str, window: Region | None = None) -> list[str]:
        mosaic = self.mosaics[raster] if raster in self.mosaics else self.indexes.get(raster)
        return [] if mosaic is None else mosaic.tiles(window)

    def tiles(self, raster: str, window: Region | None = None) -> list[str]:
        """Return the tiles that a window of a raster needs, and all that those are made of."""
        found = self._own_tiles(raster, window)
        known = {raster, *found}
        for tile in found:  # The list grows meanwhile.
            inner = [each for each in self._own_tiles(tile) if each not in known]
            known.update(inner)
            found += inner
        return found

    def remote_files(
        self, window: Region | None = None, may_exist: Callable[[str], bool] | None = None
    ) -> RemoteFiles:
        """Return an opener, which gives only that part of the raster's own VRT that `window` needs.

        By default it looks for further files only if some may be missing here.
        """

        def text_of(path: str) -> bytes | None:
            if path not in self.mosaics:
                return None
            return self.mosaics[path].text(window if path == self.paths.own else None)

        def may_be_missing(path: str) -> bool:
            return self.is_open_ended and is_named_like_a_file(path)

        return RemoteFiles(self.paths, self.files, text_of, may_exist or may_be_missing)

    def error_of(self, path: str, reason: str) -> OSError:
        """Return the error for a file that cannot be read."""
        if path == self.paths.own:
            return OSError(reason)
        return OSError(f"its part {self.label(path)} cannot be read: {reason}")

    def _require_readable(self, tile: str, to_the_end: bool) -> None:
        """Raise the error of a tile that cannot be opened by itself, or read `to_the_end`."""
        try:
            if tile in self.foreign:
                # Opening it directly, rasterio would stop all threads while it waits for a server.
                with pool.using(1, remote=False), gdal.opened(one_pixel_of([tile])) as dataset:
                    dataset.read()
                return
            with gdal.opened(tile, self.remote_files()) as dataset:
                for _, window in dataset.block_windows() if to_the_end else ():
                    dataset.read(window=window)
        except Exception as error:
            raise self.error_of(tile, gdal.words_of(error)) from None

    def require_sound(self, tiles: list[str]) -> None:
        """Raise the error of the raster or of a tile, if GDAL would read zeros for it."""
        own = self.paths.own
        for path in self.truncated.intersection([own, *tiles]):
            raise self.error_of(path, "it is shorter than its header says")
        # In that format, GDAL passes over a tile that it cannot open.
        if not self.indexes.keys().isdisjoint([own, *tiles]):
            for tile in tiles:
                self._require_readable(tile, to_the_end=False)

    def _blame(self, said: str, tiles: list[str]) -> NoReturn:
        """Raise the error for what GDAL has `said`, which may have only the end of a path."""
        named = [tile for tile in tiles if posixpath.basename(tile) in said]
        if len(named) == 1:
            raise self.error_of(named[0], said) from None
        for tile in named or tiles:
            # The tiles of a tile have their own turn.
            self._require_readable(tile, to_the_end=not self._own_tiles(tile))
        suspects = " or ".join(map(self.label, named))
        raise OSError(f"its part {suspects} cannot be read: {said}" if named else said) from None

    def _require_fetched(self, remote: RemoteFiles) -> None:
        for path, error in remote.failures.items():
            raise self.error_of(path, f"{type(error).__name__}: {error}") from None

    @contextmanager
    def blaming(self, remote: RemoteFiles, tiles: list[str]) -> Iterator[None]:
        """Raise an `OSError` that names the file, if one that GDAL wants cannot be read."""
        try:
            yield
        except (LintdaskError, MemoryError):
            self._require_fetched(remote)
            raise
        except Exception as error:
            self._require_fetched(remote)
            self._blame(gdal.words_of(error), tiles)
        self._require_fetched(remote)

"""A GeoPackage, which may hold any number of layers, and rasters too."""

import sqlite3
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from .features import Layer
from .files import File
from .gdal import damaged, header_of, read_layer, require_size, staged

_WITHOUT_AREA = {"POINT", "MULTIPOINT", "LINESTRING", "MULTILINESTRING", "CURVE", "MULTICURVE"}
_RASTERS = ("tiles", "2d-gridded-coverage")


def _require_whole(path: Path, label: str) -> None:
    header = header_of(path, label)
    page_bytes = int.from_bytes(header[16:18], "big")
    pages = int.from_bytes(header[28:32], "big")
    require_size(path, page_bytes * pages, label)


class GeoPackage:
    """Its list of contents is read with SQLite, so that a raster in one needs no pyogrio."""

    def __init__(self, file: File, stack: ExitStack) -> None:
        self._label = file.label
        self._path = staged(file, "GeoPackage", ".gpkg", b"SQLite format 3\0", stack)
        _require_whole(self._path, file.label)
        contents = self._rows("SELECT table_name, data_type FROM gpkg_contents")
        self.has_raster = any(kind in _RASTERS for _, kind in contents)
        self.layers: list[Layer] = []
        if any(kind == "features" for _, kind in contents):
            tables = self._rows("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns")
            self.layers = [self._layer(name, kind, len(tables)) for name, kind in tables]

    def _layer(self, name: str, kind: str, count: int) -> Layer:
        label = self._label if count == 1 else f"{self._label}:{name}"
        read = partial(read_layer, self._path, label, layer=name)
        return Layer(name, read, kind.upper() not in _WITHOUT_AREA)

    def _rows(self, query: str) -> list[tuple[str, str]]:
        path = self._path.resolve()
        # While another program has it open, the latest changes are in a log beside it.
        # Otherwise SQLite is kept from making one, for which the folder may have no room.
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
                return database.execute(query).fetchall()
        except (sqlite3.Error, UnicodeDecodeError) as error:  # SQLite may quote damaged bytes.
            raise damaged(self._label, error) from None

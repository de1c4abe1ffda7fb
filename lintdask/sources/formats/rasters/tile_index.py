"""The tiles of a mosaic in GDAL's format GTI, which has their names in a vector file."""

import os
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ....ground.layout import Region
from .vrt import EVERYWHERE, Mention, Resolve, meeting


def _index_of(path: str) -> tuple[str, str | None, str | None]:
    """Return the vector file of a mosaic, and its layer and field if the mosaic names them."""
    with open(path, "rb") as file:
        if b"<GDALTileIndexDataset" not in file.read(1024):
            return path, None, None
    root = ElementTree.parse(path).getroot()
    index = os.path.join(os.path.dirname(path), root.findtext("IndexDataset", ""))
    return index, root.findtext("IndexLayer"), root.findtext("LocationField")


class TileIndex:
    """The tiles of a local mosaic, and where they lie."""

    def __init__(self, path: str, dataset: Any, resolve: Resolve) -> None:
        """Raises whatever pyogrio does, or an `ImportError` without it."""
        import pyogrio

        index, layer, field = _index_of(path)
        layer = layer or _only_layer(pyogrio.list_layers(index))
        about = pyogrio.read_info(index, layer=layer)
        field = field or (about["layer_metadata"] or {}).get("LOCATION_FIELD", "location")
        *_, (names,) = pyogrio.raw.read(index, layer=layer, columns=[field], read_geometry=False)
        mentions = [Mention(name, relative=True, raw=False, copied=False) for name in names]
        self._tiles = [resolve(mention)[0] for mention in mentions]
        #: The files of the index itself. A Shapefile has the names in its table.
        self.files = [index]
        if index.endswith(".shp"):
            self.files.append(index.removesuffix(".shp") + ".dbf")

        self.boxes = np.tile(EVERYWHERE, (len(names), 1))
        if dataset.crs == about["crs"]:
            _, (west, south, east, north) = pyogrio.read_bounds(index, layer=layer)
            corners = (*~dataset.transform * (west, north), *~dataset.transform * (east, south))
            # Rounding must not make a tile reach into the next pixel.
            self.boxes = np.column_stack(corners).round(3)

    def tiles(self, window: Region | None = None) -> list[str]:
        """Return the paths of the tiles that a window needs, or else of all."""
        return [self._tiles[i] for i in meeting(self.boxes, window)]


def _only_layer(layers: np.ndarray) -> str:
    if len(layers) != 1:
        raise ValueError("its index has several layers")
    return str(layers[0][0])

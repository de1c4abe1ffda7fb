"""A mosaic of many tiles."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import lintdask as ld

from .harness import Bench, Row, compute_every_block

#: A source as gdalbuildvrt writes it.
_SOURCE = """
<SimpleSource>
  <SourceFilename relativeToVRT="1">{name}</SourceFilename>
  <SourceBand>1</SourceBand>
  <SourceProperties RasterXSize="{side}" RasterYSize="{side}" DataType="UInt16"
    BlockXSize="256" BlockYSize="256"/>
  <SrcRect xOff="0" yOff="0" xSize="{side}" ySize="{side}"/>
  <DstRect xOff="{left}" yOff="{top}" xSize="{side}" ySize="{side}"/>
</SimpleSource>"""


def _write_mosaic(folder: Path, across: int, side: int) -> Path:
    """Write a square of tiles, with so many `across`, and return its VRT."""
    import rasterio

    folder.mkdir()
    rng = np.random.default_rng(0)
    sources = []
    for row, column in np.ndindex(across, across):
        name = f"{row}_{column}.tif"
        place = rasterio.Affine(100, 0, 100 * column * side, 0, -100, -100 * row * side)
        options = {"tiled": True, "compress": "deflate", "zlevel": 1}
        with rasterio.open(
            folder / name, "w", "GTiff", side, side, 1, 3857, place, "uint16", **options
        ) as file:
            file.write(rng.integers(0, 4, (side, side), "u2"), 1)
        sources.append(_SOURCE.format(name=name, side=side, left=column * side, top=row * side))
    path = folder / "all.vrt"
    path.write_text(
        f'<VRTDataset rasterXSize="{across * side}" rasterYSize="{across * side}">'
        "<SRS>EPSG:3857</SRS><GeoTransform>0, 100, 0, 0, 0, -100</GeoTransform>"
        f'<VRTRasterBand dataType="UInt16" band="1">{"".join(sources)}</VRTRasterBand>'
        "</VRTDataset>",
        "utf-8",
    )
    return path


def _open_and_draw(path: Path, n: int) -> None:
    compute_every_block(ld.sample(ld.open_grid(path, quantity="mass"), n, seed=1))


def mosaic(bench: Bench) -> Iterator[Row]:
    """The larger has 10.24 times the tiles, and ten times the points."""
    side = bench.pick(256, 16)
    n = bench.pick(1e6, 1e3)
    large = _write_mosaic(bench.work / "large", bench.pick(64, 6), side)
    small = _write_mosaic(bench.work / "small", bench.pick(20, 2), side)
    t = bench.medians(
        3, large=partial(_open_and_draw, large, n), small=partial(_open_and_draw, small, n // 10)
    )
    work = "A VRT of 4,096 tiles of 256², opened, and 1e6 points"
    yield Row(work, "400 tiles, 1e5 points", t["large"], t["small"], target=12)
    for path in (large, small):
        shutil.rmtree(path.parent)

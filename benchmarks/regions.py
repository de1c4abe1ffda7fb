"""Regions as `keep`, against the same number of points from the whole map."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import lintdask as ld

from .harness import Bench, Row, compute_every_block


def _world_raster(path: Path, rows: int) -> Path:
    """Counts of people, in a tiled GeoTIFF of the whole Earth."""
    import rasterio

    values = np.random.default_rng(0).lognormal(size=(rows, 2 * rows)).astype(np.float32)
    transform = rasterio.transform.from_bounds(-180, -90, 180, 90, 2 * rows, rows)
    with rasterio.open(
        path, "w", "GTiff", 2 * rows, rows, 1, 4326, transform, "float32", tiled=True
    ) as file:
        file.write(values, 1)
    return path


def _draw(opened: Callable[[], ld.Grid], n: int, keep: object = None) -> None:
    compute_every_block(ld.sample(opened(), n, seed=1, keep=keep))


def discs(bench: Bench) -> Iterator[Row]:
    """The disc has a radius of one degree. In UTM it has one of 100 km, and about that area."""
    import geopandas
    import shapely

    n = bench.pick(1e7, 1e3)
    path = _world_raster(bench.work / "world.tif", bench.pick(1800, 90))
    raster = partial(ld.open_grid, path, quantity="mass")
    pixels = np.random.default_rng(0).random(12 * bench.pick(1024, 16) ** 2, np.float32)
    healpix = partial(ld.Grid, pixels, healpix="nested")

    disc = shapely.Point(9.03, 49.02).buffer(1, 64)
    in_utm = geopandas.GeoSeries([shapely.Point(5e5, 5.43e6).buffer(1e5, 64)], crs=32632)
    continent = geopandas.GeoSeries([shapely.Point(2e6, 1e6).buffer(5e6, 64)], crs=3857)
    t = bench.medians(
        raster=partial(_draw, raster, n),
        disc=partial(_draw, raster, n, disc),
        in_utm=partial(_draw, raster, n, in_utm),
        continent=partial(_draw, raster, n, continent),
        healpix=partial(_draw, healpix, n),
        on_healpix=partial(_draw, healpix, n, disc),
    )
    against = "1e7 points from the whole map"
    work = "World raster of 0.1°, 1e7 points in"
    yield Row(f"{work} a disc of 1°", against, t["disc"], t["raster"], target=3)
    yield Row(f"{work} such a disc in UTM", against, t["in_utm"], t["raster"], target=3)
    yield Row(f"{work} a continent in Mercator", against, t["continent"], t["raster"], target=3)
    work = "HEALPix map of nside 1024, 1e7 points in a disc of 1°"
    yield Row(work, against, t["on_healpix"], t["healpix"], target=3)
    path.unlink()

"""A large GeoTIFF, a FITS cube and a HEALPix map."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import zarr
from distributed import Client

import lintdask as ld

from . import grids, scale
from .harness import Bench, Row, compute_every_block

_WINDOW = 2048


def _write_raster(tiff: Path, store: Path, side: int) -> None:
    """Hills with a little noise, as counts of people are, in both formats."""
    import rasterio

    rng, across = np.random.default_rng(0), grids.profile(side, 1).astype("u2")
    array = zarr.create_array(store, shape=(side, side), chunks=(512, 512), dtype="u2")
    transform, tiles = (
        rasterio.Affine(100, 0, 0, 0, -100, 0),
        {"blockxsize": 512, "blockysize": 512},
    )
    options = {"tiled": True, "compress": "deflate", "zlevel": 1, "bigtiff": "yes", **tiles}
    noise = rng.integers(0, 4, (512, side), "u2")
    with rasterio.open(
        tiff, "w", "GTiff", side, side, 1, 3857, transform, "uint16", **options
    ) as file:
        for row, down in zip(
            range(0, side, 512), np.split(grids.profile(side, 0), range(512, side, 512))
        ):
            values = np.multiply.outer(down.astype("u2"), across) + noise[: len(down)]
            file.write(values, 1, window=((row, row + len(down)), (0, side)))
            array[row : row + len(down)] = values


def _read_window(path: Path, side: int, corner: tuple[int, int]) -> int:
    import rasterio

    with rasterio.open(path) as file:
        return int(file.read(1, window=tuple((i, min(i + _WINDOW, side)) for i in corner))[0, 0])


def geotiff(bench: Bench) -> Iterator[Row]:
    side, n = bench.pick(30_000, 600), bench.pick(1e8, 1e4)
    _write_raster(tiff := bench.work / "people.tif", store := bench.work / "people.zarr", side)
    corners = [(i, j) for i in range(0, side, _WINDOW) for j in range(0, side, _WINDOW)]

    def draw(path: Path) -> None:
        compute_every_block(ld.sample(ld.open_grid(path, quantity="mass"), n, seed=1))

    with scale.two_workers() as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        t = bench.medians(
            3,
            tiff=partial(draw, tiff),
            zarr=partial(draw, store),
            read=lambda: client.gather(
                client.map(partial(_read_window, tiff, side), corners, pure=False)
            ),
        )
        assert set(client.nthreads()) == workers, "a worker was killed"
        assert not sum(client.run(scale.spilled).values()), "a worker spilled to disk"
        notes: dict[str, object] = {
            "worker peak, MiB": round(max(client.run(scale.peak_mib).values()))
        }
    work, against = (
        "30,000² GeoTIFF, 1e8 points, 1 GiB workers",
        "two windowed reads + the same draw from Zarr",
    )
    yield Row(work, against, t["tiff"], 2 * t["read"] + t["zarr"], target=1.5, notes=notes)
    tiff.unlink()
    shutil.rmtree(store)


def fits_cube(bench: Bench) -> Iterator[Row]:
    """What it gains to read a FITS image from its bytes, and not through astropy."""
    from astropy.io import fits

    side = bench.pick(256, 32)
    path = bench.work / "cube.fits"
    fits.writeto(path, np.random.default_rng(0).random((side,) * 3, np.float32))

    def masses() -> None:
        ld.open_grid(path, chunks=side // 4).total_mass()

    def through_astropy() -> None:
        with mock.patch("lintdask.sources.formats.fits.images.can_scale", return_value=False):
            masses()

    t = bench.medians(3, ours=masses, theirs=through_astropy)
    work = "the masses of a 256³ FITS cube, in chunks of 64³"
    yield Row(work, "the same through astropy", t["ours"], t["theirs"], target=1.5, gain=True)
    path.unlink()


def healpix(bench: Bench) -> Iterator[Row]:
    from astropy_healpix import healpix_to_lonlat

    nside, n = bench.pick(4096, 16), bench.pick(1e8, 1e4)
    values = np.random.default_rng(0).random(12 * nside**2, np.float32)

    def by_hand() -> None:
        rng = np.random.default_rng(1)
        shares = values.astype(np.float64)
        pixels = np.repeat(np.arange(len(values)), rng.multinomial(n, shares / shares.sum()))
        del shares
        lon, _ = healpix_to_lonlat(pixels, nside, rng.random(n), rng.random(n), order="nested")
        assert len(lon) == n

    t = bench.medians(
        3,
        ours=lambda: compute_every_block(ld.sample(ld.Grid(values, healpix="nested"), n, seed=1)),
        theirs=by_hand,
    )
    against = "NumPy's multinomial + astropy-healpix"
    yield Row(
        "HEALPix map of nside 4096, 1e8 points",
        against,
        t["ours"],
        t["theirs"],
        target=3,
        gain=True,
    )

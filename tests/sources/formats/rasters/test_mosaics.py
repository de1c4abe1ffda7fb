"""No tile of a mosaic is lost, and none changes unnoticed: on a disk, on the web and on S3."""

import os
import re
import sys
from pathlib import Path

import dask
import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from rasterio.vrt import WarpedVRT

import lintdask as ld
from lintdask.sources.formats.rasters import gdal
from lintdask.sources.formats.rasters.vrt import Vrt

from ....helpers import refused, warnings_of, write_some
from .files import band, mosaic, noise, source, vrt, written

VALUES = noise(64, 64)
TOTAL = VALUES.sum()
#: All tiles have one name, so only the whole path tells which is meant.
NAME = "{row}/{column}/t.tif"
LAST = "1/1/t.tif"


def flat(folder, **options):
    return mosaic(folder / "a.vrt", VALUES, 2, NAME, **options)


def nested(folder, **options):
    mosaic(folder / "inner" / "b.vrt", VALUES, 2, f"../{NAME}", **options)
    return vrt(folder / "a.vrt", VALUES.shape, band([source("inner/b.vrt", VALUES.shape)]))


def warped(folder, **options):
    inner = mosaic(folder / "b.vrt", VALUES, 2, NAME, **options)
    with rasterio.open(inner) as file, WarpedVRT(file) as view:
        rasterio.shutil.copy(view, folder / "a.vrt", driver="VRT")


def spoil_the_middle(path):
    data = bytearray(path.read_bytes())
    data[-600:-300] = b"\xff" * 300
    path.write_bytes(data)


DAMAGES = [
    lambda path: path.unlink(),
    lambda path: os.truncate(path, path.stat().st_size - 300),
    lambda path: os.truncate(path, 20),
    lambda path: os.truncate(path, 0),
    lambda path: path.write_text("<html>Please log in.</html>"),
    spoil_the_middle,
]


def on_s3(*values):
    return pytest.param("bucket", *values, marks=pytest.mark.slow)


everywhere = pytest.mark.parametrize("site", ["disk", "web", on_s3()], indirect=True)
mosaics = pytest.mark.parametrize(
    ("site", "build"),
    [("disk", nested), ("disk", warped), ("web", nested), ("web", warped), on_s3(flat)],
    indirect=["site"],
)


def naming(site, tile=LAST):
    """The error must have the tile's whole path, though perhaps by way of the inner folder."""
    return refused(rf"part {re.escape(site.url)}/(inner/\.\./)?{re.escape(tile)}", Exception)


@mosaics
def test_a_tile_that_cannot_be_read_is_named(site, build):
    build(site.folder, compress="lzw")
    tile = site.folder / LAST
    sound = tile.read_bytes()
    before = site.grid("a.vrt")
    assert before.total_mass() == TOTAL
    for damage in DAMAGES:
        tile.write_bytes(sound)
        damage(tile)
        grid = site.grid("a.vrt")
        with naming(site):
            grid.total_mass()
    with naming(site):
        before.total_mass()
    tile.write_bytes(sound)
    site.publish()
    assert grid.total_mass() == TOTAL


@everywhere
def test_a_window_of_a_million_pixels_has_all_its_tiles_and_their_errors(site):
    """GDAL would read so large a window on threads of its own."""
    mosaic(site.folder / "a.vrt", np.ones((1024, 1024), "u1"), 2, NAME)
    assert site.grid("a.vrt").total_mass() == 1024**2
    os.truncate(site.folder / LAST, 9999)
    with naming(site):
        site.grid("a.vrt").total_mass()


@everywhere
def test_a_cluster_reads_every_tile_and_names_a_lost_one(site, client):
    nested(site.folder)
    grid = site.grid("a.vrt", chunks=32)
    points = ld.sample(grid, 999, seed=1)
    assert grid.total_mass() == TOTAL
    os.truncate(site.folder / LAST, 500)
    site.publish()
    for work in (points.compute, grid.total_mass):
        with naming(site):
            work()


@pytest.mark.parametrize("site", ["web", on_s3()], indirect=True)
def test_a_tile_that_the_server_refuses_is_named(site):
    nested(site.folder)
    grid = site.grid("a.vrt")
    points = ld.sample(grid, 99, seed=1)
    # s3fs tries again for some seconds after a 500.
    for status in (403, 404, 500) if site.url.startswith("http") else (403, 501):
        site.refuse(LAST, status)
        for work in (points.compute, grid.total_mass):
            with refused(re.escape(f"{site.url}/{LAST}"), RuntimeError):
                work()
    site.refuse("inner/b.vrt", 403)
    with refused("inner/b.vrt", Exception):
        site.grid("a.vrt").total_mass()
    site.refuse("nothing", None)
    assert grid.total_mass() == TOTAL


def test_a_lost_tile_outside_the_selection_does_no_harm(site):
    flat(site.folder)
    (site.folder / LAST).unlink()
    assert site.grid("a.vrt", isel={"y": slice(0, 32)}).total_mass() == VALUES[:32].sum()


@everywhere
def test_tiles_with_odd_names(site):
    names = ["a b.tif", "50%.tif", "a%20b.tif", "é&#1?+.tif", "no suffix", "../up/x.tif", "a:b.tif"]
    for value, name in enumerate(names):
        written(site.folder / "my maps" / name, np.full((4, 4), 2**value, "u1"))
    sources = [source(name, (4, 4), (0, 4 * i)) for i, name in enumerate(names)]
    vrt(site.folder / "my maps" / "a b.vrt", (4, 4 * len(names)), band(sources))
    assert site.grid("my maps/a b.vrt").total_mass() == 16 * (2 ** len(names) - 1)


def test_names_with_the_escapes_of_a_url(web):
    mosaic(web.folder / "a.vrt", VALUES, 2, "{row} {column}.tif", lambda x: x.replace(" ", "%20"))
    assert web.grid("a.vrt").total_mass() == TOTAL


def rewrite_last_tile(site):
    """Add 1 to each of its values, which leaves its size as it is. Return the mosaic's new sum."""
    with rasterio.open(site.folder / LAST, "r+") as file:
        values = file.read()
        file.write(values + 1)
    site.publish()
    return TOTAL + values.size


@mosaics
def test_a_changed_tile_is_a_changed_grid(site, build, tmp_path):
    build(site.folder)
    job = {"n": 900, "seed": 1, "block_rows": 300}
    grid = site.grid("a.vrt", index=tmp_path / "masses.index")
    points = ld.sample(grid, 900, seed=1)
    ld.write_samples(grid, tmp_path / "whole.zarr", **job)
    write_some(1, grid, tmp_path / "begun.zarr", **job)
    again = site.grid("a.vrt", index=tmp_path / "masses.index")
    assert again._density.masses().computed == 0
    assert ld.write_samples(again, tmp_path / "whole.zarr", **job).status == "unchanged"

    total = rewrite_last_tile(site)
    with refused("changed", RuntimeError):
        points.compute()
    assert site.grid("a.vrt", index=tmp_path / "masses.index").total_mass() == total
    assert grid.total_mass() == total
    for run in ("whole.zarr", "begun.zarr"):
        with refused("have changed"):
            ld.write_samples(site.grid("a.vrt"), tmp_path / run, **job)


@everywhere
def test_tiles_by_their_whole_paths_or_urls(site, tmp_path):
    gdals = site.url.replace("s3://", "/vsis3/").replace("http:", "/vsicurl/http:")
    flat(site.folder, named=lambda tile: f"{gdals if tile == LAST else site.url}/{tile}")
    grid = site.grid("a.vrt", index=tmp_path / "masses.index")
    assert grid.total_mass() == TOTAL
    assert rewrite_last_tile(site) == grid.total_mass()
    (site.folder / LAST).unlink()
    with naming(site):
        site.grid("a.vrt").total_mass()


def test_tiles_that_gdal_fetches_itself_are_never_remembered(web, disk, tmp_path):
    flat(web.folder, named=lambda tile: f"/vsicurl/{web.url}/{tile}")
    grid = disk.grid("a.vrt")
    for status in (404, 500):
        web.refuse(LAST, status)
        with refused(f"{web.url}/{LAST}", RuntimeError):
            grid.total_mass()
    web.refuse("nothing", None)
    assert grid.total_mass() == TOTAL
    assert rewrite_last_tile(web) == grid.total_mass()
    with refused("an index needs a stored grid whose files can be listed"):
        disk.grid("a.vrt", index=tmp_path / "masses.index").total_mass()


def test_another_host_does_not_get_the_storage_options(web):
    elsewhere = web.url.replace("127.0.0.1", "localhost")
    flat(web.folder, named=lambda tile: f"/vsicurl/{elsewhere}/{tile}")
    web.options = {"headers": {"X-Token": "sesame"}}
    assert web.grid("a.vrt").total_mass() == TOTAL
    sent = {(each["Host"].partition(":")[0], each["X-Token"]) for each in web.headers}
    assert sent == {("127.0.0.1", "sesame"), ("localhost", None)}


def test_a_rewritten_mosaic_is_read_with_its_new_tiles(site):
    nested(site.folder)
    grid = site.grid("a.vrt")
    assert grid.total_mass() == TOTAL
    mosaic(site.folder / "inner" / "b.vrt", VALUES // 2, 2, "new {row}{column}.tif")
    site.publish()
    assert grid.total_mass() == (VALUES // 2).sum()
    written(site.folder / "inner" / "new 11.tif", 0 * VALUES[:32, :32])
    site.publish()
    assert grid.total_mass() == (VALUES // 2).sum() - (VALUES // 2)[32:, 32:].sum()


def test_the_side_files_of_a_tile_belong_to_the_grid(site):
    def write_tile(valid):
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
            return written(site.folder / "t.tif", VALUES, then=lambda f: f.write_mask(valid))

    mask = write_tile(VALUES > 150).with_suffix(".tif.msk")
    stricter = mask.read_bytes()
    write_tile(VALUES > 50)
    masked = source("t.tif", (64, 64), kind="ComplexSource", more="<UseMaskBand>true</UseMaskBand>")
    vrt(site.folder / "a.vrt", (64, 64), band([masked]))
    grid = site.grid("a.vrt")
    assert grid.total_mass() == VALUES[VALUES > 50].sum()
    mask.write_bytes(stricter)
    site.publish()
    assert grid.total_mass() == VALUES[VALUES > 150].sum()


def test_a_short_tile_that_gdal_would_fill_with_zeros(site):
    mosaic(site.folder / "a.vrt", VALUES, 2, "{row}{column}.dat", driver="ENVI")
    grid = site.grid("a.vrt")
    points = ld.sample(grid, 99, seed=1)
    assert grid.total_mass() == TOTAL
    os.truncate(site.folder / "11.dat", 500)
    site.publish()
    with refused("changed", RuntimeError):
        points.compute()
    with naming(site, "11.dat"):
        grid.total_mass()


def test_a_link_to_a_mosaic_and_a_mosaic_of_itself(disk):
    mosaic(disk.folder / "real" / "a.vrt", VALUES[:40, :40], 5)
    (disk.folder / "link.vrt").symlink_to("real/a.vrt")
    grid = disk.grid("link.vrt")
    assert grid.total_mass() == VALUES[:40, :40].sum()
    written(disk.folder / "real" / "0_0.tif", 0 * VALUES[:8, :8])
    assert grid.total_mass() == VALUES[:40, :40].sum() - VALUES[:8, :8].sum()
    vrt(disk.folder / "loop.vrt", (4, 4), band([source("loop.vrt", (4, 4))]))
    with refused("loop.vrt", Exception):
        disk.grid("loop.vrt").total_mass()


def test_a_tile_index(disk, tmp_path, caplog, monkeypatch):
    mosaic(disk.folder / "a.vrt", VALUES, 2, NAME)
    tiles = [NAME.format(row=row, column=column) for row, column in np.ndindex(2, 2)]
    outlines = []
    for tile in tiles:
        with rasterio.open(disk.folder / tile) as file:
            outlines.append(shapely.box(*file.bounds))
    index = gpd.GeoDataFrame({"location": tiles}, geometry=outlines, crs=32633)
    index.to_file(disk.folder / "a.gti.gpkg")
    grid = disk.grid("a.gti.gpkg", index=tmp_path / "masses.index")
    assert grid.total_mass() == TOTAL
    assert rewrite_last_tile(disk) == grid.total_mass()
    sound = (disk.folder / LAST).read_bytes()
    for damage in DAMAGES[:-1]:
        (disk.folder / LAST).write_bytes(sound)
        damage(disk.folder / LAST)
        with naming(disk):
            grid.total_mass()
        upper = disk.grid("a.gti.gpkg", isel={"y": slice(0, 32)})
        assert upper.total_mass() == VALUES[:32].sum()
    assert not warnings_of(caplog)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    disk.grid("a.gti.gpkg")
    assert ["cannot be listed" in text for text in warnings_of(caplog)] == [True]


@pytest.mark.slow
def test_threads_that_each_open_more_remote_tiles_than_gdal_keeps(web, capfd):
    written(web.folder / "0.tif", np.ones((2, 2), "u1"))
    for i in range(1, 110):
        os.link(web.folder / "0.tif", web.folder / f"{i}.tif")
    sources = [source(f"{i}.tif", (2, 2), (2 * row, 2 * i)) for row, i in np.ndindex(3, 110)]
    vrt(web.folder / "a.vrt", (6, 220), band(sources))
    with dask.config.set(scheduler="threads", num_workers=3):
        assert web.grid("a.vrt", chunks=(2, 220)).total_mass() == 6 * 220
    assert "Traceback" not in capfd.readouterr().err


def sources_parsed(monkeypatch, path):
    """How many sources GDAL is given, in all, for a pass over a mosaic of 8 x 8 pixel tiles."""
    counts = []
    opened = gdal.opened

    def counting(path, remote=None, text=None):
        if path.endswith(".vrt"):
            counts.append((text or Path(path).read_bytes()).count(b"<SimpleSource>"))
        return opened(path, remote, text)

    with monkeypatch.context() as patch:
        patch.setattr(gdal, "opened", counting)
        ld.open_grid(path, quantity="mass", chunks=16).total_mass()
    return sum(counts)


def test_the_work_on_a_mosaic_grows_as_its_tiles_do(monkeypatch, tmp_path):
    few = mosaic(tmp_path / "few" / "a.vrt", noise(48, 48), 6)
    many = mosaic(tmp_path / "many" / "a.vrt", noise(96, 96), 12)
    assert 0 < sources_parsed(monkeypatch, many) <= 4.4 * sources_parsed(monkeypatch, few)


def test_gdal_gets_the_whole_mosaic_if_a_part_reads_otherwise(monkeypatch, disk):
    mosaic(disk.folder / "a.vrt", VALUES[:40, :40], 5)
    monkeypatch.setattr(
        Vrt, "_meeting", lambda self, window: self._sources[: 1 if window else None]
    )
    assert disk.grid("a.vrt", chunks=16).total_mass() == VALUES[:40, :40].sum()

"""Rasters that decode only from the start are decoded only a few times."""

import os

import numpy as np
import pytest
import rasterio
import rasterio.env
import rasterio.shutil
from rasterio.vrt import WarpedVRT

import lintdask as ld
from lintdask.sources.formats.rasters import sheets, spooling
from lintdask.sources.formats.rasters.reader import RasterReader
from lintdask.sources.formats.second_opinion import same_values
from lintdask.storage import files

from ....helpers import draw, refused, same_bytes, warnings_of
from ....properties.seeds import seeds
from ....reads import readings, spools_in
from .files import band, mosaic, noise, source, vrt, written

pytestmark = pytest.mark.usefixtures("scratch")
VALUES = noise(600, 600)
TALL = noise(2100, 200)
KINDS = {
    "a.png": (VALUES, {"driver": "PNG", "nodata": 7}),
    "a.jpg": (VALUES, {"driver": "JPEG", "quality": 99}),
    "a.gif": (VALUES, {"driver": "GIF"}),
    "a.asc": (VALUES[:300], {"driver": "AAIGrid"}),
    # GDAL passes off the rows of this strip as blocks, but not those of the next ones.
    "strip.tif": (TALL, {"compress": "zstd", "blockysize": 2100}),
    "strips.tif": (noise(1000, 600).astype("i2"), {"compress": "zstd", "blockysize": 500}),
}


def is_read_a_few_times(path, *paths):
    with rasterio.open(path) as file:
        total = file.read(1, masked=True).sum()

    def work():
        grid = ld.open_grid(path, quantity="mass", chunks=(90, 250))
        draw(grid, 999)
        assert grid.total_mass() == total

    return readings(work, *paths or [path]) < 4


@pytest.mark.parametrize("name", KINDS)
def test_a_file(name, folder):
    values, options = KINDS[name]
    assert is_read_a_few_times(written(folder / name, values, crs=None, **options))


@pytest.mark.parametrize(
    ("suffix", "options"), [("png", {"driver": "PNG"}), ("tif", {"compress": "zstd"})]
)
def test_the_tiles_of_a_nested_mosaic(suffix, options, folder):
    strip = {"blockysize": 520} if suffix == "tif" else {}
    name = "{row}_{column}." + suffix
    mosaic(folder / "a.vrt", noise(1040, 1040), 2, name, crs=None, **options, **strip)
    outer = vrt(folder / "b.vrt", (1100, 1100), band([source("a.vrt", (1040, 1040), (30, 60))]))
    assert is_read_a_few_times(outer, *folder.glob(f"*.{suffix}"))


def test_ordinary_blocks_and_whole_strips_need_no_spool(folder, scratch):
    mosaic(folder / "a.vrt", noise(1040, 1040), 2, compress="zstd")
    written(folder / "b.tif", noise(1100, 1100), tiled=True, blockxsize=1024, blockysize=1024)
    written(folder / "c.tif", noise(1000, 600), compress="zstd", blockysize=500)
    for name, chunks in [("a.vrt", 400), ("b.tif", 400), ("c.tif", (500, 600))]:
        ld.open_grid(folder / name, chunks=chunks).total_mass()
    assert not spools_in(scratch)


@pytest.mark.parametrize("seed", seeds(8))
def test_any_window_of_any_mosaic_is_as_gdal_reads_it(seed, folder, scratch, monkeypatch):
    monkeypatch.setattr(sheets, "_SMALL_SHEET", 0)
    monkeypatch.setattr(spooling, "_PIECE", 300)
    rng = np.random.default_rng(seed)
    sources = []
    for i in range(rng.integers(1, 6)):
        name, driver = (f"{i}.tif", "GTiff") if i and rng.random() < 0.3 else (f"{i}.png", "PNG")
        shape = rng.integers(30, 60, 2).tolist()
        written(folder / name, noise(*shape, seed=i) % 9, driver=driver, crs=None)
        size = rng.integers(30, 90, 2).tolist() if rng.random() < 0.3 else None
        sources.append(source(name, shape, rng.integers(-10, 70, 2).tolist(), size))
    nodata = "<NoDataValue>3</NoDataValue>" if rng.random() < 0.5 else ""
    path = vrt(folder / "a.vrt", (90, 90), band(sources, more=nodata))

    ((reader, layout),) = ld.open_grid(path, chunks=(19, 31))._density.domain.inputs
    with rasterio.open(path) as file:
        for region in map(layout.region, rng.permutation(layout.count)):
            window = tuple((span.start, span.stop) for span in region[-2:])
            ours = np.ma.squeeze(reader.read(region, None))
            theirs = file.read(1, window=window, masked=True)
            assert np.array_equal(np.ma.getdata(ours), theirs.data)
            assert not np.ma.isMaskedArray(ours) or same_values(ours, theirs)
    assert spools_in(scratch)


def test_at_a_url_it_is_fetched_a_few_times(web):
    path = written(web.folder / "a.png", VALUES, driver="PNG")
    expected = draw(ld.open_grid(path, quantity="mass", chunks=150), 999)
    assert same_bytes(draw(web.grid("a.png", chunks=150), 999), expected)
    assert web.requests.count(("GET", "/a.png")) <= 4


@pytest.mark.parametrize("name", ["0_0.asc", "a.vrt"])
@pytest.mark.parametrize("tells", [True, False], ids=["with ETags", "without"])
def test_a_changed_file_is_not_hidden_by_its_spool(name, tells, web, monkeypatch):
    if not tells:
        monkeypatch.setattr(files, "_VERSIONS", ())
    values = noise(140, 140) % 9
    mosaic(web.folder / "a.vrt", values, 1, "{row}_{column}.asc", driver="AAIGrid", crs=None)
    grid = web.grid(name, chunks=70)
    lazy = ld.sample(grid, 999, seed=1)
    written(web.folder / "0_0.asc", values + 1, driver="AAIGrid", crs=None)
    with refused("changed", RuntimeError):
        lazy.compute()
    assert grid.total_mass() == (values + 1).sum()


def test_nor_is_a_changed_mask_file(folder):
    def mask(rows):
        with rasterio.open(path, "r+") as file:
            file.write_mask(np.broadcast_to(np.arange(2100)[:, None] < rows, TALL.shape))

    path = written(folder / "a.tif", TALL, compress="zstd", blockysize=2100)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        mask(100)
        kept = (folder / "a.tif.msk").read_bytes()
        mask(200)
    grid = ld.open_grid(path, quantity="mass", chunks=500)
    assert grid.total_mass() == TALL[:200].sum()
    (folder / "a.tif.msk").write_bytes(kept)
    assert grid.total_mass() == TALL[:100].sum()


def test_a_truncated_tile_is_named_and_matters_only_where_it_is_needed(folder):
    path = mosaic(folder / "a.vrt", VALUES, 2, "{row}_{column}.png", driver="PNG")
    os.truncate(folder / "1_1.png", 50_000)
    top = ld.open_grid(path, quantity="mass", chunks=100, isel={"y": slice(0, 400)})
    assert top.total_mass() == VALUES[:400].sum()
    with refused("1_1.png cannot be read", RuntimeError):
        ld.open_grid(path, chunks=100).total_mass()


def test_gdals_cache_is_small_only_while_a_spool_is_made(folder, monkeypatch):
    seen = []
    values = RasterReader._values

    def noting(*args):
        seen.append(rasterio.env.get_gdal_config("GDAL_CACHEMAX"))
        return values(*args)

    monkeypatch.setattr(RasterReader, "_values", noting)
    usual = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    ld.open_grid(written(folder / "a.png", VALUES, driver="PNG"), chunks=300).total_mass()
    assert max(seen) < 2**26 and rasterio.env.get_gdal_config("GDAL_CACHEMAX") == usual


def test_a_warped_file_keeps_the_values_of_its_windows_and_is_warned_of(folder, scratch, caplog):
    path = written(folder / "a.png", np.ones((2100, 2100), "u1"), driver="PNG")
    with rasterio.open(path) as file, WarpedVRT(file, crs=4326) as warped:
        rasterio.shutil.copy(warped, folder / "a.vrt", driver="VRT")
    ld.open_grid(folder / "a.vrt", isel={"y": slice(0, 200)}).total_mass()
    (warning,) = warnings_of(caplog)
    assert "gdal_translate" in warning and not spools_in(scratch)

"""A raster at a URL takes few requests, and keeps its side files."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from ....helpers import draw, refused, same_bytes
from .files import NORTH_UP, mosaic, noise, written

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
VALUES = noise(20, 30)


def test_a_draw_from_a_geotiff_takes_few_requests(web):
    path = written(web.folder / "a.tif", noise(775, 775).astype("f4"), nodata=7, tiled=False)
    assert path.stat().st_size > 2.4e6
    draw(web.grid("a.tif"), 999)
    assert len(web.requests) < 20, web.requests


def test_a_tile_takes_a_request_for_each_listing_and_each_read(web):
    mosaic(web.folder / "a.vrt", noise(32, 32), 4)
    web.grid("a.vrt").total_mass()
    of_one_tile = [request for request in web.requests if "2_3" in request[1]]
    assert sorted(of_one_tile) == [("GET", "/2_3.tif"), ("HEAD", "/2_3.tif"), ("HEAD", "/2_3.tif")]


def with_aux_xml(folder):
    """A baseline TIFF has its place, nodata and scale in a side file."""

    def scale(file):
        file.scales = [2]

    whole = written(folder.parent / "whole.tif", VALUES, nodata=VALUES[0, 0], then=scale)
    rasterio.shutil.copy(whole, folder / "a.tif", PROFILE="BASELINE")
    return "a.tif", "a.tif.aux.xml"


def with_mask_file(folder):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        written(folder / "a.tif", VALUES, then=lambda file: file.write_mask(VALUES > 99))
    return "a.tif", "a.tif.msk"


def with_world_file(name, side):
    def write(folder):
        written(folder / name, VALUES, None, None, "PNG" if name.endswith("png") else "GTiff")
        (folder / side).write_text("30\n0\n0\n-30\n500015\n5499985\n")
        return name, side

    return write


def in_format(driver, name, side):
    def write(folder):
        with rasterio.Env(GDAL_PAM_ENABLED=False):
            whole = written(folder.parent / "whole.tif", VALUES)
            rasterio.shutil.copy(whole, folder / name, driver=driver)
        return name, side

    return write


SIDE_FILES = {
    "aux.xml": with_aux_xml,
    "msk": with_mask_file,
    "tfw": with_world_file("a.tif", "a.tfw"),
    "TFW": with_world_file("a.tif", "a.TFW"),
    "wld": with_world_file("a b.tiff", "a b.wld"),
    "pgw": with_world_file("a.png", "a.pgw"),
    "prj": in_format("AAIGrid", "a.asc", "a.prj"),
    "hdr": in_format("ENVI", "a.img", "a.hdr"),
    "bil": in_format("EHdr", "a.bil", "a.hdr"),
}


@pytest.mark.parametrize("kind", SIDE_FILES)
def test_side_files_are_read_and_a_failure_to_get_one_is_an_error(kind, web, disk):
    name, side = SIDE_FILES[kind](web.folder)
    local = disk.grid(name)
    remote = web.grid(name)
    assert remote.bounds == local.bounds and local.bounds[1][0] == NORTH_UP.c
    assert remote._density.domain.crs == local._density.domain.crs
    assert same_bytes(draw(remote, 999), draw(local, 999))
    assert ("GET", f"/{side}") in web.requests
    web.refuse(side, 500)
    with refused(f"{side} cannot be read.*500"):
        web.grid(name)


def test_a_mask_file_that_is_lost_after_opening_is_an_error(site):
    name, side = with_mask_file(site.folder)
    grid = site.grid(name)
    assert grid.total_mass() == VALUES[VALUES > 99].sum()
    (site.folder / side).unlink()
    site.publish()
    with refused("a.tif.msk cannot be read|was replaced", RuntimeError):
        grid.total_mass()


def test_a_server_that_forbids_what_is_not_there(web):
    written(web.folder / "a.tif", VALUES)
    web.fails = lambda _, name: name != "/a.tif" and 403
    assert web.grid("a.tif").total_mass() == VALUES.sum()


def test_a_large_file_that_fails_halfway_is_an_error(web):
    """GDAL takes a short read of an ENVI file for zeros."""
    written(web.folder / "a.img", np.ones((2100, 2100), "u1"), driver="ENVI")
    grid = web.grid("a.img", chunks=2100)
    web.requests.clear()
    web.fails = lambda *_: web.requests.count(("GET", "/a.img")) > 3 and 500
    with refused("a.img.*500", RuntimeError):
        grid.total_mass()


def test_a_remote_file_may_grow_between_draws(web):
    written(web.folder / "a.tif", 0 * VALUES + 1, compress="deflate")
    grid = web.grid("a.tif")
    assert grid.total_mass() == VALUES.size
    written(web.folder / "a.tif", VALUES, compress="deflate")
    assert grid.total_mass() == VALUES.sum()

"""Ranges that hold no value of an axis, or only one."""

import astropy_healpix
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from astropy import units
from pytest import approx

import lintdask as ld

from ...datasets import EAST, geotiff, saved, with_bounds
from ...helpers import cli, draw, mass, noise, refused, same_bytes
from ..formats.fits.test_images import sky, written

#: Pixels of 5°, from 90° north and 0° east. Each has its own value.
WORLD = 1.0 + np.arange(36 * 72).reshape(36, 72)
SPOT = {"lat": slice(41, 42), "lon": slice(11, 12)}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    return geotiff(tmp_path_factory.mktemp("world") / "world.tif", WORLD)


@pytest.mark.parametrize(
    ("lat", "lon", "bounds", "pixels"),
    [
        ("41:42", "11:12", [(40, 45), (10, 15)], np.s_[9, 2]),
        ("42:41", "11:11", [(40, 45), (10, 15)], np.s_[9, 2]),
        ("40:41", "14:15", [(40, 45), (10, 15)], np.s_[9, 2]),
        ("42:43", "12:16", [(40, 45), (10, 15)], np.s_[9, 2]),
        ("42:43", "11:12", [(40, 45), (10, 15)], np.s_[9, 2]),
        ("44:46", "11:12", [(40, 50), (10, 15)], np.s_[8:10, 2]),
        ("44:46", "14:16", [(40, 50), (10, 20)], np.s_[8:10, 2:4]),
        ("41:42", "10:30", [(40, 45), (10, 30)], np.s_[9, 2:6]),
        ("89:", "371:372", [(85, 90), (370, 375)], np.s_[0, 2]),
        ("-95:-89", "-4:-3", [(-90, -85), (-5, 0)], np.s_[35, 71]),
        ("42:43", "-3:-2", [(40, 45), (-5, 0)], np.s_[9, 71]),
        ("41:42", "-1:1", [(40, 45), (-5, 5)], np.s_[9, [71, 0]]),
        ("41:42", "359:1", [(40, 45), (355, 365)], np.s_[9, [71, 0]]),
    ],
)
def test_the_pixels_that_a_small_box_touches(world, lat, lon, bounds, pixels):
    grid = ld.open_grid(world, sel={"lat": lat, "lon": lon}, quantity="mass")
    assert np.array(grid.bounds) == approx(np.array(bounds))
    assert grid.total_mass() == WORLD[pixels].sum()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("centering", "wanted", "bounds"),
    [
        ("vertex", "1.2:1.3", (1, 3)),
        ("vertex", "2.9:3.1", (1, 7)),
        ("vertex", "3:3.1", (3, 7)),
        ("vertex", "7.5:7.6", (7, 10)),
        ("vertex", "-0.5:-0.4", (-3, 0)),
        ("vertex", "21.2:21.3", (21, 23)),
        ("cell", "1.2:1.3", (0.5, 2)),
        ("cell", "1.9:2.1", (0.5, 5)),
        ("cell", "8.6:8.7", (8.5, 10.5)),
        ("cell", "-1.7:-1.6", (-5, -1.5)),
    ],
)
def test_an_uneven_periodic_axis(step, centering, wanted, bounds):
    coords = np.array([0.0, 1, 3, 7])[::step]
    for source, options in [
        (np.ones(4), {"coords": coords}),
        (xr.DataArray(np.ones(4), {"x": coords}), {}),
    ]:
        grid = ld.open_grid(source, sel={0: wanted}, periodic=10, centering=centering, **options)
        assert grid.bounds[0] == approx(bounds)
        assert grid.total_mass() == approx(np.ptp(bounds))


def test_what_touches_no_cell_is_still_refused(world):
    region = xr.DataArray(np.ones(5), {"lon": ("lon", [0, 5, 10, 350, 355], EAST)})
    gaps = with_bounds([[0, 1], [3, 4]])
    for source, sel in [
        (world, {"lat": "90:91"}),
        (np.ones(4), {0: "3.1:3.2"}),
        (region, {"lon": "100:101"}),
        (gaps, {"x": "1.5:2.5"}),
    ]:
        with refused("selects nothing"):
            ld.open_grid(source, sel=sel)
    with refused("0 axes"):
        ld.open_grid(world, sel={"lat": 41, "lon": 11})


def test_a_range_of_one_value_is_dropped_beside_a_longer_axis(world):
    row = ld.open_grid(world, sel={"lat": "42:43", "lon": "10:30"})
    by_index = ld.open_grid(world, isel={"lat": 9, "lon": "2:6"})
    assert len(row.dims) == 1 and same_bytes(draw(row, 100), draw(by_index, 100))
    assert ld.open_grid(world, isel={"lat": "9:10", "lon": "2:3"}).bounds == ((40, 45), (10, 15))


@pytest.mark.parametrize("side", ["1.1:1.2", "0.9:1.1"])
def test_one_step_in_time_is_dropped_from_a_small_box(side):
    days = xr.date_range("2017-01-15", periods=3)
    cube = xr.DataArray(noise(3, 4, 4), {"time": days}, ["time", "y", "x"])
    sel = {"time": "2017-01-16:2017-01-16", "y": side, "x": side}
    grid = ld.open_grid(cube, sel=sel, quantity="mass")
    assert grid.dims == ("y", "x") and grid.total_mass() == approx(cube.values[1, 1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("quantity", ["density", "mass"])
def test_one_pixel_is_a_grid(world, tmp_path, quantity):
    grid = ld.open_grid(world, sel=SPOT, quantity=quantity)
    points = draw(grid, 2000)
    copy = grid.to_zarr(tmp_path / "pixel.zarr")
    assert grid.shape == (1, 1) and ld.check(grid, points)
    for source in (grid, copy):
        for sel in ({}, SPOT, {"lat": "42:43"}, {"lon": "0:90"}):
            assert same_bytes(draw(ld.open_grid(source, sel=sel), 2000), points)
        assert ld.open_grid(source, sel={"lat": 41}).bounds == ((10, 15),)
        assert ld.open_grid(source, sel={"lon": "371:372"}).bounds[1] == (370, 375)
    assert grid.from_uniform(grid.to_uniform(points)) == approx(points)
    assert grid.marginal([grid.dims[1]]).total_mass() == approx(grid.total_mass())

    data = ld.sample_dataset(
        grid, 50, seed=1, keep=shapely.box(11, 41, 12, 42), fields={"v": world}
    )
    lat, lon = (data[name].values for name in grid.dims)
    assert (abs(lat - 41.5) <= 0.5).all() and (abs(lon - 11.5) <= 0.5).all()
    # A field is not cut with the grid, so a linear one slopes toward its neighbours.
    sloping = ld.open_grid(world).interpolate(np.column_stack([lat, lon]))
    assert data.v.values == approx(WORLD[9, 2] if quantity == "mass" else sloping)


@pytest.mark.slow
def test_one_pixel_on_the_command_line(tmp_path):
    lines = {"y": np.arange(4.0)[::-1], "x": np.arange(5.0)}
    path = saved(xr.Dataset({"v": (("y", "x"), noise(4, 5))}, lines), tmp_path)
    out = tmp_path / "out.zarr"
    flags = ["--sel", "y=1.1:1.2", "--sel", "x=2.1:2.2", "--centering", "cell"]
    cli("sample", path, out, "-n", 1000, "--seed", 1, *flags)
    cli("info", path, *flags)
    cli("check", path, out)
    cli("plot", path, out, "-o", tmp_path / "figure.png")


class TestPlacedGrids:
    TURNED = rasterio.Affine(8, 6, 1000, 6, -8, 5000)

    @pytest.fixture
    def turned(self, tmp_path):
        return geotiff(tmp_path / "turned.tif", WORLD, self.TURNED[:6], "EPSG:32633")

    def box_at(self, column, row):
        x, y = self.TURNED * (column, row)
        return {"y": slice(y - 0.1, y + 0.1), "x": slice(x - 0.1, x + 0.1)}

    @pytest.mark.parametrize(
        ("place", "pixels"),
        [
            ((20.2, 7.8), np.s_[7, 20]),
            ((20.5, 7.5), np.s_[7, 20]),
            ((20, 7.3), np.s_[7, 19:21]),
            ((20, 7), np.s_[6:8, 19:21]),
            ((0, 0.2), np.s_[0, 0]),
        ],
    )
    def test_a_rotated_raster(self, turned, place, pixels):
        assert mass(turned, sel=self.box_at(*place), quantity="mass") == WORLD[pixels].sum()

    def test_the_vertices_around_a_box(self):
        shear = {"affine": [[1, 0, 0], [1, 1, 0]], "dims": ["a", "b"]}
        grid = ld.open_grid(WORLD, sel={"a": "3.2:3.3", "b": "8.6:8.7"}, **shear)
        assert grid.shape == (2, 2) and grid.total_mass() == approx(WORLD[3:5, 5:7].mean())

    @pytest.mark.parametrize("middle", [(0.1, -30), (200, 60)])
    def test_a_sky_image(self, tmp_path, middle):
        wcs = sky(WORLD.shape, middle=middle)
        path = written(tmp_path / "sky.fits", WORLD, wcs)
        for column in (10, 60):
            ra, dec = map(float, wcs.all_pix2world(column + 0.3, 7.2, 0))
            sel = {0: slice(dec, dec + 1e-4), 1: slice(ra, ra + 1e-4)}
            assert mass(path, sel=sel, quantity="mass") == WORLD[7, column]

    @pytest.mark.slow
    @pytest.mark.parametrize("order", ["nested", "ring"])
    @pytest.mark.parametrize(
        ("lat", "lon"), [((41, 41.1), (11, 11.1)), ((3, 3.1), (-0.1, 0.1)), ((3, 3.1), (0, 360))]
    )
    def test_a_healpix_map(self, tmp_path, order, lat, lon):
        values = 1.0 + np.arange(192)
        lons, lats = np.meshgrid(np.linspace(*lon, 2000), np.linspace(*lat, 9)) * units.deg
        pixels = np.unique(astropy_healpix.lonlat_to_healpix(lons, lats, 4, order=order))
        sel = {"lat": slice(*lat), "lon": slice(*lon)}
        grid = ld.open_grid(values, healpix=order, quantity="mass", sel=sel)
        assert grid.total_mass() == values[pixels].sum()
        points = draw(grid, 500)
        assert ld.check(grid, points)
        assert same_bytes(draw(grid.to_zarr(tmp_path / "copy.zarr"), 500), points)
        assert ld.open_grid(grid, sel=sel).total_mass() == grid.total_mass()

    def test_one_placed_pixel_is_a_grid(self, turned, tmp_path):
        sel = self.box_at(20.2, 7.8)
        grid = ld.open_grid(turned, sel=sel)
        points = draw(grid, 500)
        copy = grid.to_zarr(tmp_path / "copy.zarr")
        assert ld.check(grid, points) and same_bytes(draw(ld.open_grid(copy, sel=sel), 500), points)
        y, x = sel.values()
        region = shapely.box(x.start, y.start, x.stop, y.stop).buffer(1)
        assert shapely.contains_xy(region, *draw(grid, 20, keep=region).T[::-1]).all()

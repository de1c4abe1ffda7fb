"""Rasters that rasterio wrote, against its own transforms."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine

import lintdask as ld

from ....helpers import cli, draw, follows, is_a_grid_like_any_other, patchy, refused, same_bytes
from ....reference import ALPHA, p_uniform
from .files import NORTH_UP, mosaic, written

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
TURNED = NORTH_UP * Affine.rotation(25) * Affine.shear(10, 0)


def pixels(points, transform):
    """The row and the column of (y, x) points, with their fractions."""
    return np.column_stack(
        (~transform * (points[:, 1].astype(float), points[:, 0].astype(float)))[::-1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_points_lie_in_the_right_pixels_under_any_transform(seed, tmp_path):
    rng, values = np.random.default_rng(seed), patchy(37, 45, seed=seed)
    crs, size, origin = [(32633, 30, (5e5, 5.5e6)), (4326, 0.01, (170, -60)), (None, 2, (0, 0))][
        seed % 3
    ]
    transform = Affine.translation(*origin) * Affine.scale(
        *size * rng.choice([-1, 1], 2) * rng.uniform(0.5, 2, 2)
    )
    if seed % 4:
        transform *= Affine.rotation(rng.uniform(0, 360)) * Affine.shear(*rng.uniform(-20, 20, 2))
    tiles = (
        {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
        if seed % 2
        else {}
    )
    path = written(tmp_path / "a.tif", values, transform, crs, nodata=7, **tiles)
    grid, people = ld.open_grid(path, quantity="mass", chunks=20), np.where(values == 7, 0, values)
    found = pixels(draw(grid), transform)
    assert grid.dims == ("y", "x") and follows(found.astype(int), people) > ALPHA
    assert min(p_uniform(x % 1, 0, 1) for x in found.T) > ALPHA
    options = {"intensity": 1, "counts": "rounded", "dtype": "float32", "include": ["index"]}
    data = ld.sample_dataset(grid, seed=1, **options).compute()
    index = pixels(np.column_stack([data.y, data.x]), transform).astype(int)
    assert_array_equal(index, np.column_stack([data.y_index, data.x_index]))
    assert_array_equal(np.histogramdd(index, [range(38), range(46)])[0], people)


def test_a_density_is_for_a_unit_of_area_however_the_raster_is_turned(tmp_path):
    values = patchy(8, 9) + 1
    turned = ld.open_grid(written(tmp_path / "a.tif", values, TURNED))
    assert turned.total_mass() == approx(values.sum() * abs(TURNED.determinant))
    corners = np.array([TURNED * (x, y) for x in (0, 9) for y in (0, 8)])[:, ::-1]
    assert_allclose(turned.bounds, np.column_stack([corners.min(axis=0), corners.max(axis=0)]))
    data = ld.sample_dataset(turned, 99, seed=1, include=["density"])
    assert_allclose(data.density, turned.interpolate(np.column_stack([data.y, data.x])))
    upright, on_its_side = Affine(0.1, 0, 10, 0, -0.1, 70), Affine(0, 0.1, 10, -0.1, 0, 70)
    a = ld.open_grid(written(tmp_path / "b.tif", values, upright, 4326), interpolation="constant")
    b = ld.open_grid(
        written(tmp_path / "c.tif", values.T, on_its_side, 4326), interpolation="constant"
    )
    assert b.total_mass() == approx(a.total_mass(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("transform", [NORTH_UP, TURNED], ids=["north up", "turned"])
def test_a_raster_is_a_grid_like_any_other(transform, tmp_path):
    path = written(tmp_path / "a.tif", patchy(30, 40), transform, nodata=0)
    is_a_grid_like_any_other(path, tmp_path, "--quantity", "mass", quantity="mass")
    written(path, patchy(30, 40, seed=1), transform, nodata=0)
    with refused("have changed"):
        ld.write_samples(
            ld.open_grid(path, quantity="mass"), tmp_path / "out.zarr", 20_000, block_rows=9000
        )


def test_selecting_from_a_turned_raster(tmp_path):
    values = patchy(300, 400)
    path, box = (
        written(tmp_path / "a.tif", values, TURNED),
        {"x": slice(503e3, 504e3), "y": slice(5495e3, 5494e3)},
    )
    x, y = TURNED * np.meshgrid(np.arange(400) + 0.5, np.arange(300) + 0.5)
    inside = (x >= 503e3) & (x <= 504e3) & (y >= 5494e3) & (y <= 5495e3)
    grid = ld.open_grid(path, sel=box, quantity="mass")
    assert grid.total_mass() == values[inside].sum() > 0 and max(grid.shape) < 80
    assert follows(pixels(draw(grid), TURNED).astype(int), values * inside) > ALPHA
    row = ld.open_grid(path, isel={"y": 7, "x": slice(50, 90)}, quantity="mass")
    assert set(pixels(draw(row, 999), TURNED)[:, 0].astype(int)) == {7}
    assert row.total_mass() == values[7, 50:90].sum()
    for options, message in [
        ({"sel": {"x": 503e3}}, "Give a range"),
        ({"sel": {"x": "0:1"}}, "selects nothing"),
        ({"periodic": {"x": 400}}, "cannot have a period"),
    ]:
        with refused(message):
            ld.open_grid(path, **options)
    assert ld.open_grid(path, extent={"y": (0, 1), "x": (0, 2)}).bounds == ((0, 1), (0, 2))


def test_bands_scales_and_masks(tmp_path):
    bands = patchy(3, 6, 7) + 1

    def described(file):
        file.descriptions = "young", "old", None

    path = written(tmp_path / "a.tif", bands, then=described)
    ways = [
        {"variable": 2},
        {"variable": "old"},
        {"isel": {"band": 1}},
        {"sel": {"band": "old"}},
        {"sel": {"band": 2}},
    ]
    assert {ld.open_grid(path, quantity="mass", **way).total_mass() for way in ways} == {
        bands[1].sum()
    }
    with refused(r"3 channels or labels \(young, old, 3\)"):
        ld.open_grid(path)
    with refused("no band '4'", FileNotFoundError):
        ld.open_grid(path, variable=4)

    def scaled(file):
        file.scales, file.offsets = (1, 0.5, 1), (0, 10, 0)
        file.write_mask(bands[0] > 9)

    path = written(tmp_path / "b.tif", bands, then=scaled)
    assert (
        ld.open_grid(path, variable=2, quantity="mass").total_mass()
        == (bands[1] / 2 + 10)[bands[0] > 9].sum()
    )
    with refused("stored in different ways"):
        ld.open_grid(path)


def test_point_pixels_are_vertices(tmp_path):
    path = written(
        tmp_path / "a.tif", np.ones((3, 4)), then=lambda f: f.update_tags(AREA_OR_POINT="Point")
    )
    with rasterio.open(path) as file:
        (west, north), (east, south) = file.xy(0, 0), file.xy(2, 3)
    assert ld.open_grid(path).bounds == ((south, north), (west, east))
    assert ld.open_grid(path, sel={"lon": slice(west, west + 30)}).shape == (3, 2)


@pytest.mark.slow
def test_other_formats_give_the_same_points(tmp_path, client):
    values = patchy(40, 40).astype("u1")
    tiled = mosaic(tmp_path / "a.vrt", values, 2)
    path = written(tmp_path / "a.tif", values)
    others = {"COG": "b.tif", "AAIGrid": "a.asc", "PNG": "a.png", "ENVI": "c.dat"}
    for driver, name in others.items():
        rasterio.shutil.copy(path, tmp_path / name, driver=driver)
    expected = draw(ld.open_grid(path, chunks=16), 999)
    for other in (*(tmp_path / name for name in others.values()), tiled):
        assert_allclose(draw(ld.open_grid(other, chunks=16), 999), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("driver", "name"),
    [("GTiff", "a.tif"), ("AAIGrid", "a.asc"), ("PNG", "a.png"), ("ENVI", "a.dat")],
)
def test_a_truncated_raster_is_an_error_that_names_it(driver, name, tmp_path):
    whole, path = written(tmp_path / "whole.tif", patchy(200, 300).astype("u1")), tmp_path / name
    rasterio.shutil.copy(whole, path, driver=driver)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with refused(name, Exception):
        ld.open_grid(path).total_mass()


def test_a_plain_image_and_control_points(tmp_path):
    plain = written(tmp_path / "a.png", np.ones((3, 4), "u1"), None, None, "PNG")
    assert ld.open_grid(plain).bounds == ((0, 3), (0, 4))
    points = [GroundControlPoint(r, c, 10 + c, 50 - r) for r, c in ((0, 0), (3, 0), (0, 4))]
    with refused("only by control points"):
        ld.open_grid(written(tmp_path / "a.tif", np.ones((3, 4)), None, 4326, gcps=points))


def test_rotated_geozarr_and_an_affine_option_are_the_same_placement(tmp_path):
    values = patchy(9, 8)
    expected = draw(ld.open_grid(written(tmp_path / "a.tif", values, TURNED)), 999)
    attrs = {"spatial:transform": list(TURNED[:6]), "spatial:dimensions": ["y", "x"]}
    zarr.create_array(tmp_path / "a.zarr", data=values, attributes=attrs)
    assert same_bytes(draw(ld.open_grid(tmp_path / "a.zarr"), 999), expected)
    assert same_bytes(draw(ld.Grid(values, affine=TURNED, centering="cell"), 999), expected)


@pytest.mark.slow
def test_a_raster_as_a_field_and_a_mask_in_another_system(tmp_path):
    labels = np.arange(60 * 50, dtype="i2").reshape(60, 50)
    districts = written(tmp_path / "districts.tif", labels, TURNED)
    mask = written(tmp_path / "mask.tif", (labels % 2).astype("u1"), TURNED)
    people = written(
        tmp_path / "people.tif", np.ones((9, 9)), Affine(0.004, 0, 14.99, 0, -0.004, 49.66), 4326
    )
    flags = ["--field", f"district={districts}", "--keep", mask, "-n", 3000, "--seed", 1]
    cli("sample", people, tmp_path / "out.zarr", *flags)
    data = ld.read_dataset(tmp_path / "out.zarr").compute()
    x, y = rasterio.warp.transform(4326, 32633, data.x.values, data.y.values)
    assert_array_equal(
        data.district, labels[tuple(pixels(np.column_stack([y, x]), TURNED).astype(int).T)]
    )
    assert (data.district % 2 == 1).all()
    cli("check", people, tmp_path / "out.zarr")


def test_a_list_of_turned_rasters_is_checked_in_the_world(tmp_path):
    moved = TURNED * Affine.translation(30, 5) * Affine.rotation(40)
    parts = [
        ld.open_grid(written(tmp_path / f"{i}.tif", patchy(20, 20), t), quantity="mass")
        for i, t in enumerate([TURNED, moved])
    ]
    points = draw(parts, 30_000)
    assert ld.check(parts, points) and not ld.check(parts, points[:27_000])
    assert ld.check(parts, points + 5).impossible

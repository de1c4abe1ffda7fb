"""HEALPix maps, against astropy-healpix."""

import astropy.units as u
import astropy_healpix as library
import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import lintdask as ld

from ...helpers import (
    draw,
    follows,
    is_a_grid_like_any_other,
    patchy,
    refused,
    same_bytes,
    warnings_of,
)
from ...reference import ALPHA, chi_square, p_uniform

VALUES = patchy(768).astype("f4")


def pixels(points, nside, order="nested", **options):
    lat, lon = points.T.astype(float) * u.deg
    return library.lonlat_to_healpix(lon, lat, nside, order=order, **options)


def table(columns, **cards):
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(name, form, array=a) for name, form, a in columns]
    )
    hdu.header.update({"PIXTYPE": "HEALPIX", **cards})
    return hdu


@pytest.mark.slow
@pytest.mark.parametrize("order", ["nested", "ring"])
@pytest.mark.parametrize("nside", [1, 2, 8])
def test_points_are_uniform_in_the_right_pixels(order, nside):
    values = patchy(12 * nside**2)
    grid = ld.Grid(values, healpix=order, chunks=100)
    assert (grid.dims, grid.total_mass()) == (("lat", "lon"), approx(values.mean() * 4 * np.pi))
    points = draw(grid, 200_000)
    index, dx, dy = pixels(points, nside, order, return_offsets=True)
    assert follows(index[:, None], values) > ALPHA
    assert chi_square(np.histogram2d(dx, dy, 16, [(0, 1)] * 2)[0], np.ones(256)) > ALPHA
    assert_array_equal(grid.interpolate(points), values[index])
    data = ld.sample_dataset(
        grid, 200_000, seed=1, include=["index", "density"], dtype="float32"
    ).compute()
    assert_array_equal(pixels(np.column_stack([data.lat, data.lon]), nside, order), index)
    assert_array_equal(data.pixel_index, index)
    assert_allclose(data.density, values[index])


@pytest.mark.parametrize("nside", [3, 4])
def test_an_even_map_is_uniform_on_the_sphere_and_every_place_has_a_pixel(nside):
    numbers = ld.Grid(np.arange(12 * nside**2), healpix="ring")
    data = ld.sample_dataset(
        ld.Grid(np.ones(12 * nside**2), healpix="ring"),
        50_000,
        seed=1,
        fields={"n": numbers},
        include=["index"],
    ).compute()
    assert p_uniform(np.sin(np.radians(data.lat)), -1, 1) > ALPHA < p_uniform(data.lon, 0, 360)
    assert_array_equal(data.n, data.pixel_index)
    cap = np.degrees(np.arcsin(2 / 3))
    edges = np.stack(
        np.meshgrid([-90, -cap, 0, cap, 60, 90], np.arange(-360, 361, 45)), -1
    ).reshape(-1, 2)
    assert (numbers.interpolate(edges) >= 0).all() and numbers.interpolate([[91, 0]]) < 0


@pytest.mark.parametrize(("order", "level"), [("nested", 29), ("ring", 24), ("nested", 13)])
def test_a_partial_map_of_tiny_pixels(order, level, tmp_path):
    nside, total = 2**level, 12 * 4**level
    cells = np.append(np.random.default_rng(0).integers(0, total, 200), [0, total - 1])
    cards = {"ORDERING": order.upper(), "NSIDE": nside, "INDXSCHM": "EXPLICIT"}
    table([("PIXEL", "K", cells), ("SIGNAL", "E", np.ones(202))], **cards).writeto(
        tmp_path / "a.fits"
    )
    grid = ld.open_grid(tmp_path / "a.fits", quantity="mass")
    data = ld.sample_dataset(
        grid, intensity=9, counts="rounded", seed=1, include=["index"]
    ).compute()
    assert_array_equal(data.pixel_index, np.repeat(np.arange(202), 9))
    # At the poles, the library itself has too few digits for such pixels.
    assert_array_equal(
        pixels(np.column_stack([data.lat, data.lon])[:1800], nside, order),
        np.repeat(cells[:200], 9),
    )


@pytest.mark.slow
def test_a_fits_map_is_a_grid_like_any_other(tmp_path, caplog):
    unseen = np.where(VALUES == 0, -1.6375e30, VALUES)
    columns = [("T", "64E", unseen.reshape(-1, 64)), ("Q", "64D", -VALUES.reshape(-1, 64))]
    (hdu := table(columns, ORDERING="RING", NSIDE=8, COORDSYS="G")).writeto(
        path := tmp_path / "a.fits.gz"
    )
    expected = draw(ld.Grid(VALUES, healpix="ring", chunks=100), 999)
    for source in (path, hdu):
        assert same_bytes(draw(ld.open_grid(source, chunks=100), 999), expected)
    data = ld.sample_dataset(ld.open_grid(path), 999, seed=1, fields=["Q"], include=["density"])
    assert_allclose(data.Q, -data.density)
    assert data.crs == "sky:galactic" and not warnings_of(caplog)
    is_a_grid_like_any_other(path, tmp_path)


@pytest.mark.slow
def test_a_multi_order_map(tmp_path):
    levels, numbers = np.repeat([0, 1, 3], [10, 7, 16]), np.r_[0:10, 40:47, 752:768]
    shuffled, density = np.random.default_rng(0).permutation(33), patchy(33) + 1.0
    uniq = library.level_ipix_to_uniq(levels, numbers)
    table(
        [("UNIQ", "K", uniq[shuffled]), ("PROBDENSITY", "D", density[shuffled])], ORDERING="NUNIQ"
    ).writeto(path := tmp_path / "a.fits")
    grid, flat = ld.open_grid(path), np.repeat(density, 4 ** (3 - levels))
    assert grid.total_mass() == approx(flat.mean() * 4 * np.pi)
    index = pixels(points := draw(grid), 8)
    assert follows(index[:, None], flat) > ALPHA
    assert_array_equal(grid.interpolate(points), flat[index])
    is_a_grid_like_any_other(path, tmp_path)
    zuniq = ("cell", (2 * numbers + 1) * 4 ** (29 - levels), {"standard_name": "healpix_index"})
    crs = ((), 0, {"grid_mapping_name": "healpix", "indexing_scheme": "zuniq"})
    data = xr.Dataset(
        {"v": ("cell", density, {"grid_mapping": "crs"}), "crs": crs}, {"cell": zuniq}
    )
    assert_array_equal(ld.open_grid(data).interpolate(points), flat[index])
    with refused("entries 0 and 1 overlap"):
        ld.Grid(table([("UNIQ", "K", [4, 16]), ("P", "D", [1, 1])], ORDERING="NUNIQ"))


CF = {"grid_mapping_name": "healpix", "refinement_level": 3, "indexing_scheme": "nested"}
SPELLINGS = {
    "CF": (CF, {}),
    "easygems": ({"grid_mapping_name": "healpix", "healpix_nside": 8, "healpix_order": "nest"}, {}),
    "xdggs": ({}, {"grid_name": "healpix", "level": 3, "indexing_scheme": "nested"}),
    "older xdggs": ({}, {"grid_name": "healpix", "nside": 8, "nest": 1}),
}


def climate(mapping, cell_attrs):
    data = xr.Dataset(
        {"v": (("time", "cell"), [VALUES[::-1], VALUES])},
        {"time": ("time", [0, 1], {"units": "days since 2020-01-01"})},
    )
    if mapping:
        data["v"].attrs["grid_mapping"], data["crs"] = "crs", ((), 0, mapping)
    return data.assign_coords(cell_ids=("cell", np.arange(768), cell_attrs)) if cell_attrs else data


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_zarr_and_netcdf_with_a_time_axis(spelling, tmp_path):
    data, expected = climate(*SPELLINGS[spelling]), draw(ld.Grid(VALUES, healpix="nested"), 999)
    data.to_zarr(tmp_path / "a.zarr", consolidated=False)
    data.to_netcdf(tmp_path / "a.nc")
    for source in (tmp_path / "a.zarr", tmp_path / "a.nc", data):
        assert same_bytes(draw(ld.open_grid(source, sel={"time": "2020-01-02"}), 999), expected)
    both = ld.open_grid(data)
    points = draw(both)
    assert both.dims == ("time", "lat", "lon") and ld.check(both, points)
    assert (
        follows(
            np.column_stack([np.rint(points[:, 0]).astype(int), pixels(points[:, 1:], 8)]),
            data.v.values,
        )
        > ALPHA
    )


def test_parts_of_a_map(tmp_path):
    data, numbers = climate(*SPELLINGS["xdggs"]).isel(time=1), np.arange(768)
    lon, lat = (angle.deg for angle in library.healpix_to_lonlat(numbers, 8, order="nested"))
    box = {"lat": slice(-20, 50), "lon": slice(-31, 41)}
    for i, (grid, inside) in enumerate(
        [
            (
                ld.open_grid(data, isel={"cell": slice(100, 300)}),
                (numbers >= 100) & (numbers < 300),
            ),
            (ld.open_grid(data.isel(cell=slice(100, 300))), (numbers >= 100) & (numbers < 300)),
            (
                ld.open_grid(data.isel(cell=slice(None, None, 3)), isel={"cell": slice(5, None)}),
                (numbers % 3 == 0) & (numbers >= 15),
            ),
            (
                ld.open_grid(data, sel=box),
                (lat >= -20) & (lat <= 50) & ((lon >= 329) | (lon <= 41)),
            ),
        ]
    ):
        points = draw(grid, 30_000)
        assert follows(pixels(points, 8)[:, None], VALUES * inside) > ALPHA
        assert same_bytes(draw(grid.to_zarr(tmp_path / f"{i}.zarr"), 30_000), points)


def test_refusals_and_warnings(caplog):
    unordered = climate({"grid_mapping_name": "healpix"}, {}).isel(time=1)
    assert same_bytes(
        draw(ld.open_grid(unordered, healpix="ring"), 99), draw(ld.Grid(VALUES, healpix="ring"), 99)
    )
    for source, options, message in [
        (unordered, {}, "order is not given"),
        (climate(CF, {}).isel(cell=slice(9)), {}, "has 9 of the 768 pixels"),
        (np.ones(50), {"healpix": "ring"}, "12 × nside²"),
        (np.ones(108), {"healpix": "nested"}, "power of two"),
        (VALUES, {"healpix": "ring", "interpolation": "linear"}, "cannot have linear"),
        (VALUES, {"healpix": "ring", "extent": (0, 1)}, "Give one of the two"),
    ]:
        with refused(message):
            ld.open_grid(source, **options)
    ld.open_grid(climate({}, SPELLINGS["xdggs"][1] | {"ellipsoid": "WGS84"}))
    assert "ellipsoid" in warnings_of(caplog)[0]

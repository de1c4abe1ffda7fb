"""Stores that other tools wrote, against answers found by quadrature."""

import json

import numpy as np
import pytest
import rasterio
import zarr

import lintdask as ld

from ..helpers import cli, draw, same_bytes

RAIN = {"variable": "pr", "isel": {"time": 0}}
ANSWERS = {
    "nuclei.ome.zarr/2": (None, 83420996.375, 0, [0.524769, 114.049721, 32.116770, 39.697395]),
    "nuclei.ome.zarr": ({"isel": {"c": 1}}, 100911268.726, 0, [57.714645, 46.917185, 56.814383]),
    "chlorophyll.zarr": ({"isel": {"time": 0}}, 15.8023459, 1_559_437, [51.135549, 1.668379]),
    "bcsd_v2.zarr.zip": (RAIN, 3971.34871, 593, [35.181095, -81.150961]),
    "bcsd_v3.zarr.zip": (RAIN, 3971.34871, 593, [35.181095, -81.150961]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANSWERS)
def test_mass_and_mean(name, real_data):
    options, mass, missing, mean = ANSWERS[name]
    path = real_data / name
    grid = (
        ld.Grid(zarr.open_array(path, mode="r"))
        if options is None
        else ld.open_grid(path, **options)
    )
    assert grid.total_mass() == pytest.approx(mass, rel=2e-9)
    assert grid._density.last_masses.rows["missing"].sum() == missing
    points = draw(grid, 2e6)
    error = points.std(axis=0) / np.sqrt(len(points))
    assert (np.abs(points.mean(axis=0) - mean) < 4 * error).all()
    assert (np.abs(draw(grid, 2e6, qmc=True).mean(axis=0) - mean) < error / 2).all()
    assert ld.check(grid, points).passed


def test_both_copies_of_the_rain_give_the_same_points(real_data):
    two, three = (draw(ld.open_grid(real_data / f"bcsd_v{v}.zarr.zip", **RAIN)) for v in (2, 3))
    assert same_bytes(two, three)


def test_info_explains_the_chlorophyll(real_data):
    arguments = ["info", real_data / "chlorophyll.zarr", "--sel", "time=2017-01-16"]
    info = json.loads(cli(*arguments, "--json").stdout)
    assert info["missing_count"] == 1_559_437
    lat = info["axes"][0]
    assert (lat["centering"], lat["measure"], lat["descending"]) == ("cell", "latitude", True)
    assert lat["bounds"] == pytest.approx([50, 52.5])
    assert "cells from the bounds in lat_bnds" in cli(*arguments).stdout


@pytest.mark.slow
def test_sample_check_and_plot_with_the_recorded_options(real_data, tmp_path):
    grid, out = real_data / "chlorophyll.zarr", tmp_path / "out.parquet"
    cli("sample", grid, out, "--isel", "time=0", "-n", "3e6", "--seed", 1, "--dtype", "float32")
    assert cli("check", grid, out).stdout.startswith("passed")
    assert cli("check", grid, out, "--isel", "time=1", status=1).stdout.startswith("FAILED")
    cli("plot", grid, out, "-o", tmp_path / "figure.svg")
    assert "lat (degrees_north)" in (tmp_path / "figure.svg").read_text()


@pytest.mark.slow
def test_the_population_raster_gives_every_pixel_its_own_count(real_data, tmp_path):
    path, out = real_data / "burundi_worldpop.tif", tmp_path / "people.parquet"
    info = json.loads(cli("info", path, "--quantity", "mass", "--json").stdout)
    assert (info["total_mass"], info["missing_count"], info["crs"]) == (
        9_131_486,
        4777,
        "EPSG:4326",
    )
    cli(
        "sample",
        path,
        out,
        "--quantity",
        "mass",
        "--intensity",
        1,
        "--counts",
        "rounded",
        "--seed",
        1,
    )
    lat, lon = ld.read_samples(out).compute().T
    with rasterio.open(path) as file:
        people, (column, row) = file.read(1, masked=True).filled(0), ~file.transform * (lon, lat)
    counts = np.bincount(
        row.astype(int) * people.shape[1] + column.astype(int), minlength=people.size
    )
    assert len(lat) == 9_131_486 and (counts == people.ravel()).all()
    assert [lat.mean(), lon.mean()] == pytest.approx([-3.1930236, 29.8061059], abs=4e-6)


def test_the_lobes_of_centaurus_a(real_data):
    grid = ld.open_grid(real_data / "CenALobes.fits", quantity="mass")
    assert (grid.dims, grid.total_mass()) == (("dec", "ra"), pytest.approx(328938.093, rel=2e-9))
    points = draw(grid, 10**6, qmc=True)
    assert points.mean(axis=0) == pytest.approx([-44.0729581, 201.003261], abs=1e-4)
    assert ld.check(grid, points)


@pytest.mark.slow
def test_the_gravitational_wave_map(real_data):
    grid = ld.open_grid(real_data / "bayestar.fits.gz", quantity="mass")
    assert grid.total_mass() == pytest.approx(1, rel=1e-6)
    lat, lon = np.radians(points := draw(grid, 10**6, qmc=True)).T
    mean = np.mean([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    assert mean == pytest.approx([-0.2187113, -0.7756499, -0.2788138], abs=2e-5)
    assert ld.check(grid, points)

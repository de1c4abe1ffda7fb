"""What a release stored must open in every later one. The fixtures are never made again."""

import json
import shutil

import geopandas
import numpy as np
import pytest
import shapely
from pytest import approx

import lintdask as ld
from lintdask.sampling.index import MassIndex
from lintdask.storage.locations import Location

from ..helpers import ROOT, cli, draw, refused, same_bytes

FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1"
POINTS = np.loadtxt(FORMAT_1 / "points.txt")


@pytest.mark.parametrize("name", ["run.zarr", "run.parquet"])
def test_a_run_of_format_1(name):
    np.testing.assert_array_equal(ld.read_samples(FORMAT_1 / name), POINTS)
    info = json.loads(cli("info", FORMAT_1 / name, "--json").stdout)
    assert (info["state"], info["blocks"], info["record"]["seed"]) == ("complete", 3, 7)


def test_an_unfinished_run_of_format_1_resumes(tmp_path):
    target = shutil.copytree(FORMAT_1 / "unfinished.zarr", tmp_path / "run.zarr")
    run = ld.write_samples(ld.open_grid(FORMAT_1 / "grid.zarr"), target, 10, block_rows=4)
    assert run.blocks_written == 2
    np.testing.assert_array_equal(ld.read_samples(target), POINTS)


def test_a_saved_grid_of_format_1():
    grid = ld.open_grid(FORMAT_1 / "grid.zarr")
    assert (grid.dims, grid.bounds) == (("lat", "lon"), ((-90, 90), (0, 360)))
    assert grid.chunk_masses().tolist() == [[6], [15]]


def test_a_saved_grid_of_format_2():
    grid = ld.open_grid(FORMAT_1.with_name("format-2") / "grid.zarr")
    assert (grid.bounds, grid.total_mass()) == (((0, 180),), approx(360 / np.pi))


def test_an_index_of_format_1(tmp_path):
    index = shutil.copy(FORMAT_1 / "masses.index", tmp_path)

    def masses():
        return sorted(MassIndex(Location.of(index)).entries()["summary"]["mass"])

    assert masses() == [6, 15]
    elsewhere = shutil.copytree(FORMAT_1 / "grid.zarr", tmp_path / "grid.zarr")
    assert ld.open_grid(elsewhere, index=index).total_mass() == 21
    assert masses() == [6, 6, 15, 15]


@pytest.mark.parametrize(
    ("name", "document", "opener"),
    [
        ("run.zarr", "_lintdask.json", ld.read_samples),
        ("grid.zarr", "density/zarr.json", ld.open_grid),
        (
            "masses.index",
            "",
            lambda path: ld.open_grid(FORMAT_1 / "grid.zarr", index=path).total_mass(),
        ),
    ],
)
def test_a_later_format_asks_for_an_upgrade(name, document, opener, tmp_path):
    path = shutil.copytree(FORMAT_1, tmp_path / "copy") / name
    (path / document).write_bytes(
        (path / document).read_bytes().replace(b'"format": 1', b'"format": 9')
    )
    with refused(r"format 9, but this lintdask reads format \d. Upgrade"):
        opener(path)


@pytest.mark.parametrize("name", ["run.zarr", "run.parquet", "unfinished.zarr"])
def test_a_run_of_format_2(name, tmp_path):
    folder = FORMAT_1.with_name("format-2")
    target, grid = (
        shutil.copytree(folder / name, tmp_path / name),
        ld.open_grid(FORMAT_1 / "grid.zarr"),
    )
    labels = ld.Grid(np.array([3, 7], "i2"), dims=["lon"], extent=(0, 240), quantity="mass")
    options = {"fields": {"label": labels}, "include": ["id", "weight"], "block_rows": 8}
    run = ld.write_samples(
        grid, target, intensity=1, counts="rounded", keep=shapely.box(0, -90, 300, 90), **options
    )
    assert run.blocks_written == 2 * name.startswith("unfinished")
    data = ld.read_dataset(target)
    np.testing.assert_array_equal(data.to_dataframe(), np.loadtxt(folder / "rows.txt"))
    assert data.label.dtype == "i2" and data.label.attrs == {"_FillValue": -(2**15)}
    report = ld.check(grid, data)
    assert report.passed
    rounded, thinned = report.notes
    assert "counts were rounded" in rounded
    assert "a fresh draw" in thinned


@pytest.mark.parametrize(
    ("name", "place", "mass"),
    [
        ("affine", [11.5, 1], 42),
        ("wcs", [-30.05, 20], 21),
        ("healpix", [-41.8, 315], 7 * np.pi / 3),
    ],
)
def test_a_saved_grid_of_format_3(name, place, mass):
    grid = ld.open_grid(FORMAT_1.with_name("format-3") / f"{name}.zarr")
    assert grid.total_mass() == approx(mass)
    assert grid.interpolate([place]).tolist() == [{"affine": 5, "wcs": 2, "healpix": 4}[name]]


def test_a_saved_grid_of_format_4():
    """It is a HEALPix map of 1 for each square degree."""
    grid = ld.open_grid(FORMAT_1.with_name("format-4") / "healpix.zarr")
    assert grid.total_mass() == approx(360**2 / np.pi)


def test_a_run_of_format_4():
    """Its proposals were narrowed, and its split has their strata."""
    run = FORMAT_1.with_name("format-4") / "run.zarr"
    assert set(np.load(run / "_lintdask" / "split.npy")["stratum"]) == {0, 1}
    points = ld.read_samples(run)
    assert len(points) == 30 and ld.check(ld.open_grid(FORMAT_1 / "grid.zarr"), points)


def test_a_run_that_was_narrowed_without_strata_is_unchanged_or_drawn_afresh(tmp_path, caplog):
    target = shutil.copytree(FORMAT_1.with_name("format-3") / "run.zarr", tmp_path / "run.zarr")
    (region,) = (target / "_lintdask" / "keep").iterdir()
    keep = geopandas.GeoSeries.from_wkb([region.read_bytes()], crs=32632)
    grid = ld.open_grid(FORMAT_1 / "grid.zarr")
    assert ld.write_samples(grid, target, 30, keep=keep).status == "unchanged"
    (target / "points" / "c.0.0").unlink()
    assert ld.write_samples(grid, target, 30, keep=keep).status == "written"
    assert "drawn afresh" in caplog.text
    assert same_bytes(ld.read_samples(target), draw(grid, 30, seed=7, keep=keep))


def test_a_run_of_format_3():
    """Its proposals were narrowed, and its region is stored in a system of its own."""
    run = FORMAT_1.with_name("format-3") / "run.zarr"
    points = ld.read_samples(run)
    lat, lon = points.compute().T
    assert len(points) == 30 and (abs(lat - 45.15) < 0.01).all() and (abs(lon - 9) < 0.01).all()
    grid = ld.open_grid(FORMAT_1 / "grid.zarr")
    report = ld.check(grid, points)
    assert report.passed and "a fresh draw" in report.notes[0]

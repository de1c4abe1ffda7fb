"""Runs with columns and masks: written, resumed, read, exported and checked."""

import csv
import json
import shutil

import geopandas
import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import lintdask as ld
from lintdask.runs import export

from ..fields.test_columns import EVERY, cube, raster
from ..helpers import cli, files, noise, refused, same_bytes, store, write_some

AWKWARD = ["=1+1", "../up", "points", "Vx", "a;@b"]


def radius(points):
    return np.hypot(points[:, 0], points[:, 1]).astype("f4")


@pytest.fixture
def site(tmp_path):
    data = cube()
    data["district"].attrs["_FillValue"] = np.int16(13)
    data.to_zarr(tmp_path / "c.zarr", consolidated=False)
    store(tmp_path / "mask.zarr", np.clip(noise(12, 10), 0, 1), (6, 5))
    return tmp_path


def job(site, **changes):
    grid = ld.open_grid(site / "c.zarr", variable="rho", isel={"time": 1}, chunks=5)
    fields = {"vx": None, "district": None, "r": radius, "north": lambda p: p[:, 0] > 5}
    options = {"fields": fields, "include": EVERY, "keep": site / "mask.zarr", "seed": 1}
    return grid, options | {"n": 3500, "block_rows": 1000} | changes


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
@pytest.mark.parametrize("shuffle", [False, True])
def test_a_run_holds_the_dataset_and_resumes_to_the_same_bytes(site, suffix, shuffle, client):
    grid, options = job(site, shuffle=shuffle)
    whole, resumed = site / f"whole.{suffix}", site / f"resumed.{suffix}"
    assert ld.write_samples(grid, whole, **options).record["format"] == 2
    expected, found = ld.sample_dataset(grid, **options).compute(), ld.read_dataset(whole).compute()
    assert found.identical(expected) and dict(found.dtypes) == dict(expected.dtypes)
    assert same_bytes(ld.read_samples(whole), np.column_stack([expected.y, expected.x]))
    plain = pd.read_parquet(whole) if suffix == "parquet" else xr.open_zarr(whole)
    assert_array_equal(plain["district"], xr.decode_cf(expected).district)
    assert (plain["r"].dtype, plain["north"].dtype) == ("f4", bool) and plain[
        "district"
    ].isnull().any()
    write_some(2, grid, resumed, **options)
    assert ld.write_samples(grid, resumed, **options).blocks_written == 2
    assert files(resumed) == files(whole)
    assert ld.write_samples(grid, resumed, **options).status == "unchanged"


@pytest.mark.slow
def test_a_lost_column_or_plan_is_made_again(site):
    (grid, options), out = job(site), site / "out.zarr"
    ld.write_samples(grid, out, **options)
    before = files(out)
    (out / "vx/c.2").unlink()
    with refused("block 2 .* missing or damaged", RuntimeError):
        ld.read_dataset(out).compute()
    (out / "_lintdask/pieces.npy").unlink()
    assert ld.write_samples(grid, out, **options).blocks_written == 1
    assert files(out) == before


@pytest.mark.slow
@pytest.mark.parametrize("finished", [True, False])
def test_a_changed_field_or_mask_is_noticed(site, finished):
    (grid, options), out = job(site, fields=["vx"]), site / "out.zarr"
    ld.write_samples(grid, out, **options) if finished else write_some(1, grid, out, **options)
    before = files(out)
    for changes, message in [
        ({"include": ["id"]}, "further columns was"),
        ({"keep": None}, "keep was .* and is now not set"),
        ({"keep": lambda p: p[:, 0] > 3}, "for keep, "),
        ({"fields": {"vx": radius}}, "for the column vx, "),
    ]:
        with refused(message):
            ld.write_samples(grid, out, **options | changes)
    for path, what in (("mask.zarr", "keep"), ("c.zarr/vx", "the column vx")):
        array = zarr.open_array(site / path)
        old, array[...] = array[...], 0.5
        with refused(f"values or coordinates of {what} .* have changed"):
            ld.write_samples(grid, out, **options)
        array[...] = old
    assert files(out) == before
    copy = shutil.copytree(site / "mask.zarr", site / "copy.zarr")
    run = ld.write_samples(grid, out, **options | {"keep": copy})
    assert run.status == ("unchanged" if finished else "resumed")


def test_a_changed_function_is_noticed(tmp_path):
    def write(scale):
        fields = {"v": lambda p: scale * p[:, 0]}
        return ld.write_samples(ld.Grid([1, 1]), tmp_path / "out.zarr", 9, seed=1, fields=fields)

    assert (write(2).status, write(2).status) == ("written", "unchanged")
    with refused("the column v .the function <lambda>. have changed"):
        write(3)


def test_overwriting_leaves_nothing_of_the_old_columns_and_no_input_is_a_target(site):
    grid, options = job(site, keep=shapely.box(0, 0, 5, 5))
    ld.write_samples(grid, site / "out.zarr", **options)
    for name, overwrite in (("out.zarr", True), ("fresh.zarr", False)):
        assert (
            ld.write_samples(grid, site / name, 99, seed=1, overwrite=overwrite).record["format"]
            == 1
        )
    assert files(site / "out.zarr") == files(site / "fresh.zarr")
    with refused("overlaps the input"):
        ld.write_samples(grid, site / "mask.zarr/out.zarr", 9, keep=site / "mask.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
def test_a_run_without_points_has_its_columns(site, suffix):
    grid, options = job(site, n=0)
    ld.write_samples(grid, out := site / f"out.{suffix}", **options)
    assert ld.read_dataset(out).district.dtype == "i2"
    for kind in ("csv", "npy", "h5"):
        cli("export", out, site / f"out.{kind}")
    assert list(pd.read_csv(site / "out.csv")) == list(np.load(site / "out.npy").dtype.names)


def test_geoparquet_is_in_the_right_place_and_system(tmp_path):
    def written(values, name):
        ld.write_samples(
            ld.Grid(values),
            tmp_path / name,
            500,
            seed=1,
            include=["geometry", "id"],
            block_rows=200,
        )
        assert "geometry" not in ld.read_dataset(tmp_path / name)
        return geopandas.read_parquet(tmp_path / name)

    utm = raster(np.ones((3, 3)), [5500.0, 5600, 5700], [400.0, 500, 600], 32633)
    utm.x.attrs["units"] = utm.y.attrs["units"] = "km"
    frame = written(utm, "utm.parquet")
    assert frame.crs.to_epsg() == 32633 and frame["id"].tolist() == list(range(500))
    assert_allclose(frame.get_coordinates(), frame[["x", "y"]] * 1000)
    lon = ("lon", [170.0, 190], {"units": "degrees_east"})
    frame = written(xr.DataArray(np.ones((2, 2)), {"lon": lon, "lat": [0, 9]}), "globe.parquet")
    assert frame.crs.equals(4326, ignore_axis_order=True)
    assert_allclose(frame.get_coordinates(), np.c_[(frame.lon + 180) % 360 - 180, frame.lat])
    assert written(xr.DataArray(np.ones((2, 2)), dims=["y", "x"]), "plain.parquet").crs is None


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
def test_export_and_awkward_names(site, suffix, monkeypatch):
    grid, options = job(site)
    options["fields"] |= dict.fromkeys(AWKWARD, radius)
    ld.write_samples(grid, out := site / "runs" / f"out.{suffix}", **options)
    assert [path.name for path in out.parent.iterdir()] == [out.name]
    data = ld.read_dataset(out).compute()
    assert set(data) > set(AWKWARD)
    for kind in ("csv", "npy", "h5"):
        assert "Wrote 3,500 rows" in cli("export", out, site / f"out.{kind}").stdout
    monkeypatch.setattr(export, "find_spec", lambda _: None)
    cli("export", out, site / "pandas.csv")
    tables = [
        pd.read_csv(site / name, float_precision="round_trip") for name in ("out.csv", "pandas.csv")
    ]
    with (site / "out.csv").open() as file:
        assert next(csv.reader(file)) == ["'" * name.startswith("=") + name for name in data]
    with h5py.File(site / "out.h5") as file:
        stored = {each.attrs.get("name", key): each[...] for key, each in file.items()}
        assert file["vx"].attrs["units"] == "km/s"
    for i, (name, column) in enumerate(data.items()):
        assert same_bytes(stored[name], column) and same_bytes(
            np.load(site / "out.npy")[name], column
        )
        for table in tables:
            assert_array_equal(table.iloc[:, i].fillna(13).astype(column.dtype), column)
    assert tables[0].district.isna().any() and tables[1].district.isna().any()


def test_an_export_appears_only_when_whole_and_replaces_nothing_unasked(tmp_path):
    ld.write_samples(ld.Grid(np.ones((2, 2))), out := tmp_path / "out.zarr", 99, block_rows=40)
    cli("export", out, file := tmp_path / "out.npy")
    assert same_bytes(np.load(file), points := ld.read_samples(out).compute())
    assert "exists already" in cli("export", out, file, status=2).stderr
    assert ".csv, .npy or .h5" in cli("export", out, tmp_path / "out.xlsx", status=2).stderr
    assert "inside the run" in cli("export", out, out / "a.csv", status=2).stderr
    (out / "points/c.2.0").write_bytes(b"torn")
    assert "block 2" in cli("export", out, file, "--overwrite", status=1).stderr
    assert same_bytes(np.load(file), points) and len(list(tmp_path.iterdir())) == 2
    with refused("lintdask export RUN out.csv"):
        ld.write_samples(ld.Grid([1, 1]), tmp_path / "out.csv", 9)


JOB = """
[grid]
source = "c.zarr"
variable = "rho"
sel = { time = "{at:%Y-%m-%d}" }
periodic = { x = 10 }
[sample]
n = 2000
seed = 1
include = ["id", "density"]
keep = { source = "mask.zarr" }
[sample.fields]
district = {}
vx = "c.zarr"
[sample.fields.later]
source = "c.zarr"
variable = "vx"
isel = { time = 2 }
interpolation = "constant"
[output]
target = "job.parquet"
"""


@pytest.mark.slow
def test_the_command_and_a_job_file(site):
    (site / "job.toml").write_text(JOB)
    run = ["run", site / "job.toml", "--at", "2001-01-02"]
    plan = json.loads(cli(*run, "--dry-run", "--json").stdout)
    assert plan["columns"] == ["y", "x", "district", "vx", "later", "id", "density"]
    assert plan["output_bytes"] == 2000 * (16 + 2 + 8 + 4 + 8 + 8)
    cli(*run)
    flags = (
        "--variable rho --isel time=1 --periodic x=10 -n 2000 --seed 1 --include id --include "
        "density"
    )
    fields = [
        "--field",
        "district",
        "--field",
        f"vx={site / 'c.zarr'}",
        "--keep",
        site / "mask.zarr",
    ]
    cli("sample", site / "c.zarr", site / "flags.zarr", *flags.split(), *fields)
    data = ld.read_dataset(site / "job.parquet").compute()
    assert data.drop_vars("later").identical(ld.read_dataset(site / "flags.zarr"))
    nearest = cube().vx.values[
        np.rint(data.x.values).astype(int) % 10, 2, np.rint(data.y.values).astype(int)
    ]
    assert_array_equal(data.later, nearest)
    assert not data.vx.isnull().any() and (data.x > 9).any()
    text = cli("info", site / "job.parquet").stdout
    assert "district (int16)" in text and "field later" in text and "mask.zarr" in text
    (site / "job.toml").write_text(JOB.replace("interpolation", "interpolaton"))
    assert "in the field later, there is no option 'interpolaton'" in cli(*run, status=2).stderr


def test_the_dry_run_counts_memory_and_a_thinned_intensity(site):
    def plan(*lines):
        text = ['[grid]\nsource = "c.zarr"\nvariable = "rho"\nindex = "i"\n[sample]', *lines]
        (site / "job.toml").write_text("\n".join([*text, '[output]\ntarget = "o.zarr"']))
        return json.loads(cli("run", site / "job.toml", "--dry-run", "--json").stdout)

    assert (
        plan("n = 1e7", 'fields = ["vx"]')["worker_bytes"] > plan("n = 1e7")["worker_bytes"] + 2**24
    )
    (site / "half.geojson").write_text(shapely.to_geojson(shapely.box(0, 0, 4.5, 11)))
    half = ld.open_grid(site / "c.zarr", variable="rho")
    share = (ld.sample(half, 10**5, seed=1)[:, 2] < 4.5).mean().compute()
    assert plan("intensity = 100", 'keep = "half.geojson"')["n"] == pytest.approx(
        100 * half.total_mass() * share, rel=0.03
    )
    assert not (site / "i").exists()


@pytest.mark.slow
@pytest.mark.parametrize("keep", ["mask.zarr", "border.geojson", "valid"])
def test_check_and_plot_take_thinned_runs(site, keep):
    values = noise(12, 10)
    values[3:5] = np.nan
    grid, out = store(site / "g.zarr", values, (6, 5)), site / "out.zarr"
    (site / "border.geojson").write_text(shapely.to_geojson(shapely.Point(5, 5).buffer(4)))
    given = keep if keep == "valid" else site / keep
    cli("sample", grid, out, "-n", "3e4", "--seed", 1, "--dims", "y,x", "--keep", given)
    (site / "border.geojson").unlink()
    assert "a fresh draw" in cli("check", grid, out).stdout
    opened = ld.open_grid(grid, dims=["y", "x"])
    assert ld.check(opened, ld.read_samples(out)) and ld.check(opened, ld.read_dataset(out))
    assert not ld.check(opened, ld.read_samples(out).compute())
    cli(
        "check",
        store(site / "other.zarr", values * (1 + np.arange(10) / 20), (6, 5)),
        out,
        status=1,
    )
    if keep == "mask.zarr":
        cli("plot", grid, out, "-o", site / "thinned.png")
        moved = shutil.move(given, site / "moved.zarr")
        assert "NOT tested" in cli("check", grid, out).stdout
        assert "need not agree" in cli("plot", grid, out, "-o", site / "unknown.png").stderr
        assert "fresh draw" in cli("check", grid, out, "--keep", moved).stdout


@pytest.mark.slow
def test_the_check_of_thinned_points_is_calibrated_and_sees_faults(synchronous):
    grid = ld.Grid(noise(5, 4))

    def keep(points):
        return points[:, 0] / 4 * (points[:, 1] > 1)

    def report(seed, **options):
        return ld.check(grid, ld.sample(grid, 2000, seed=seed, keep=keep, **options), keep=keep)

    p_values = [report(seed, qmc=seed % 4 == 0).p_value for seed in range(30)]
    assert min(p_values) > 1e-3 and sum(p < 0.1 for p in p_values) <= 7
    points = ld.sample(grid, 20_000, seed=1, keep=keep).compute()
    assert not ld.check(grid, points[:18_000], keep=keep)
    points[0] = 2, 0.5
    assert ld.check(grid, points, keep=keep).impossible == 1


def test_check_takes_rounded_runs(tmp_path):
    for i, values in enumerate([np.ones((64, 64)), noise(20, 20, 20)]):
        grid, out = store(tmp_path / f"{i}.zarr", values, values.shape), tmp_path / f"out-{i}.zarr"
        cli(
            "sample",
            grid,
            out,
            "--quantity",
            "mass",
            "--intensity",
            0.5,
            "--counts",
            "rounded",
            "--seed",
            1,
        )
        assert "counts were rounded" in cli("check", grid, out).stdout
        assert (
            'was "rounded"'
            in cli("sample", grid, out, "--quantity", "mass", "--intensity", 0.5, status=2).stderr
        )

"""What people type before they have read the reference."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from ..helpers import cli, draw, noise, refused, same_bytes, store

X, Y, VALUES = np.linspace(0, 6, 4), np.array([1.0, 2, 5]), noise(4, 3)


def test_coordinates_by_position_and_by_names():
    expected = draw(ld.Grid(VALUES, coords=[X, Y]), 100)
    for grid in (
        ld.Grid(VALUES, [X, Y]),
        ld.Grid(VALUES, (X, Y)),
        named := ld.Grid(VALUES, {"x": X, "y": Y}),
    ):
        assert same_bytes(draw(grid, 100), expected)
    assert named.dims == ld.Grid(VALUES, extent={"x": (0, 1), "y": (0, 1)}).dims == ("x", "y")
    assert ld.Grid(xr.DataArray(VALUES, dims=["x", "y"]), {"y": Y, "x": X}).bounds == named.bounds
    assert ld.Grid(VALUES, {1: Y, "dim_0": X}).dims == ("dim_0", "dim_1")
    with refused("in the order of the array's axes"):
        ld.Grid(VALUES, {"y": Y, "x": X})
    with refused("the axes are dim_0, dim_1"):
        ld.Grid(VALUES, {"x": X})


@pytest.mark.parametrize(
    ("options", "bounds"),
    [
        ({"extent": (0, 8), "periodic": 8}, ((0, 8), (0, 8))),
        ({"extent": (0, 8), "periodic": True}, ((0, 8), (0, 8))),
        ({"periodic": True}, ((0, 4), (0, 3))),
        ({"periodic": True, "centering": "cell"}, ((-0.5, 3.5), (-0.5, 2.5))),
        ({"coords": [X[::-1], Y], "periodic": [True, False]}, ((0, 8), (1, 5))),
        ({"coords": [X, Y], "periodic": [None, 9]}, ((0, 6), (1, 10))),
        ({"coords": {"x": X, "y": Y}, "periodic": "x"}, ((0, 8), (1, 5))),
        ({"coords": {"x": X, "y": Y}, "periodic": ["x"]}, ((0, 8), (1, 5))),
        (
            {"coords": {1: [0, 1, 3, 7]}, "centering": "cell", "periodic": {1: True}},
            ((-0.5, 3.5), (0, 7)),
        ),
        ({"periodic": False}, ((0, 3), (0, 2))),
    ],
)
def test_periods(options, bounds):
    grid = ld.Grid(np.ones((4, 3)), **options)
    assert grid.bounds == bounds and grid.total_mass() == pytest.approx(
        np.ptp(bounds, axis=1).prod()
    )


@pytest.mark.parametrize(
    "lon", [np.arange(0.05, 360, 0.1, "f8").astype("f4"), np.linspace(-180, 180, 37)]
)
def test_a_longitude_goes_once_around(lon):
    array = xr.DataArray(np.ones(len(lon)), {"lon": ("lon", lon, {"units": "degrees_east"})})
    assert np.ptp(ld.Grid(array, periodic=True).bounds) == pytest.approx(360, abs=1e-9)


def test_uneven_coordinates_imply_no_period():
    with refused('steps vary from 1 to 3. Give it, as in periodic={"y": 360}'):
        ld.Grid(VALUES, {"x": X, "y": Y}, periodic=True)


@pytest.mark.parametrize(
    "flags", ["--periodic 8", "--periodic true", "--periodic y --periodic x=true"]
)
def test_names_and_periods_as_flags_and_in_the_record(flags, tmp_path):
    path, out = store(tmp_path / "g.zarr", VALUES, (2, 2)), tmp_path / "out.zarr"
    cli(
        "sample",
        path,
        out,
        "-n",
        9000,
        "--seed",
        1,
        "--extent",
        "y=0:8",
        "--extent",
        "x=0:8",
        *flags.split(),
    )
    expected = ld.open_grid(path, extent=(0, 8), periodic={0: 8, 1: 8})
    assert same_bytes(ld.read_samples(out), draw(expected, 9000))
    assert list(ld.read_dataset(out)) == ["y", "x"]
    cli("check", path, out)


def test_numpy_seeds(tmp_path):
    grid, rng = ld.Grid(VALUES), np.random.default_rng(1)
    a, b = draw(grid, 99, rng), draw(grid, 99, rng)
    assert not np.isin(a, b).any() and same_bytes(draw(grid, 99, np.random.default_rng(1)), a)
    one, other = np.random.SeedSequence(5).spawn(2)
    assert same_bytes(draw(grid, 99, one), c := draw(grid, 99, one))
    assert not np.isin(c, draw(grid, 99, other)).any()
    assert same_bytes(*(draw(grid, 99, np.random.RandomState(3)) for _ in "ab"))
    run = ld.write_samples(grid, tmp_path / "out.zarr", 99, seed=one)
    assert same_bytes(draw(grid, 99, run.seed), c) and json.dumps(run.seed)
    assert same_bytes(*(next(ld.stream(grid, 9, seed=one)) for _ in "ab"))


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    grid = ld.Grid(np.full((4, 3), -1), {"<b>&": X, "y": Y}, periodic=[8, None])
    rows = [re.findall("<t[dh]>(.*?)</t", row) for row in grid._repr_html_().split("<tr>")[1:]]
    assert rows[1] == ["&lt;b&gt;&amp;", "4 vertices", "0", "8", "", "period 8"] and len(rows) == 3
    assert "placed by healpix" in ld.Grid(np.ones(12), healpix="ring")._repr_html_()
    assert "<td>&lt;</td>" in ld.Boxes([[0]], [[1]], [[1, 1]], dims=["<"])._repr_html_()


@pytest.mark.parametrize(
    ("values", "hinted"),
    [
        ([-3, -1, 0.5], True),
        ([-3, -1, np.nan, np.nan], True),
        ([-np.inf, 1, 2], True),
        ([-0.1, 1, 2], False),
    ],
)
def test_mostly_negative_values_suggest_logarithms(values, hinted):
    with refused("density is") as caught:
        ld.Grid(values).total_mass()
    assert ('quantity="log-density"' in str(caught.value)) == hinted


def test_the_words_of_the_commands(tmp_path):
    path, out = store(tmp_path / "g.zarr", VALUES, (4, 3)), tmp_path / "out.zarr"
    assert cli("sample", path, out, status=2).stderr.startswith(
        "Error: the number of points is missing."
    )
    progress = cli("sample", path, out, "-n", 1000, "--seed", 1).stderr
    assert "1 chunk\n" in progress and "plan" not in progress
    assert re.fullmatch(r"passed: 1,000 points agree .*\)\n", cli("check", path, out).stdout)
    failed = cli("check", path, out, "--extent", "0=0:2.123456789", status=1).stdout
    assert "worst region" in failed and max(map(len, failed.splitlines())) < 80


def test_accents_as_other_systems_store_them(tmp_path):
    data = xr.Dataset({name: (("y", "x"), np.ones((4, 4))) for name in ("h\u00f6he", "other")})
    ring = [[0, 0], [1, 0], [1, 1], [0, 0]]
    border = {"type": "Polygon", "coordinates": [ring], "name": "R\u00e9gion"}
    (path := tmp_path / "b.geojson").write_text(json.dumps(border, ensure_ascii=False), "cp1252")
    points = ld.sample(ld.open_grid(data, variable="ho\u0308he"), 99, keep=path).compute()
    assert points.max() <= 1


@pytest.mark.slow
def test_tables_of_points_are_read_by_their_columns_names():
    grid = ld.Grid(VALUES, {"x": X, "y": Y})
    data, points = ld.sample_dataset(grid, 2000, seed=1, include=["id"]), draw(grid, 2000, seed=1)
    for table in (data, data.to_dataframe()[["y", "id", "x"]]):
        for method in (grid.pdf, grid.interpolate, grid.to_uniform):
            assert same_bytes(np.asarray(method(table)), method(points))
        assert ld.check(grid, table)


def test_a_function_of_separate_coordinates_is_told_how_it_is_called():
    with pytest.raises(TypeError, match=r"missing 1 required(.|\n)*one array of shape"):
        ld.Boxes.from_function(lambda x, y: x + y, [(0, 1)] * 2)

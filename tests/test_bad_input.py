import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lintdask as ld
from lintdask.parsing import whole_number

from .helpers import cli, draw, refused, store

ONES = np.ones((3, 4))


@pytest.mark.parametrize(
    ("values", "options", "message", "kind"),
    [
        (ONES, {"coords": [[0, 1, 1], range(4)]}, "dim_0 repeat: 1 at index 1", ValueError),
        (ONES, {"coords": [[0, 2, 1], range(4)]}, "not in order: 2 at index 1", ValueError),
        (ONES, {"coords": [[0, 1], range(4)]}, "3 values but 2 coordinates", ValueError),
        (ONES, {"coords": [range(4), range(4)]}, 'pass centering="cell"', ValueError),
        (ONES, {"coords": [[0, 1, np.nan], range(4)]}, "coordinate 2 of dim_0 is nan", ValueError),
        (ONES, {"coords": [range(3)]}, "1 entries, but the grid has 2 axes", ValueError),
        (ONES, {"coords": [ONES, ONES]}, "curvilinear", ValueError),
        (ONES, {"coords": [list("abc"), range(4)]}, "must be real numbers", TypeError),
        (
            ONES,
            {"coords": {0: range(3)}, "extent": (0, 1)},
            "both coords and an extent",
            ValueError,
        ),
        (ONES, {"extent": [(1, 1), (0, 1)]}, "no usable length", ValueError),
        (ONES, {"dims": ["x", "x"]}, "distinct names", ValueError),
        (ONES, {"chunks": 0}, "chunks is 0", ValueError),
        (ONES, {"centring": "cell"}, "Did you mean 'centering'", TypeError),
        (ONES, {"centering": "cells"}, "Did you mean 'cell'", ValueError),
        (ONES, {"periodic": {"lon": 360}}, "names the axis 'lon'", ValueError),
        (ONES, {"periodic": {0: 1}}, "spans 2, but its period is given as 1", ValueError),
        (
            ONES,
            {"periodic": {0: 9}, "measure": "spherical"},
            "Only an axis with the linear",
            ValueError,
        ),
        (ONES, {"extent": (0, 100), "measure": "latitude"}, "reaches 100", ValueError),
        (
            ONES,
            {"quantity": "mass", "interpolation": "linear"},
            "Leave interpolation out",
            ValueError,
        ),
        (ONES + 1j, {}, "complex128", TypeError),
        (np.array(["a", "b"]), {}, "must be real numbers", TypeError),
        (np.ones((2,) * 9), {}, "9 axes", ValueError),
        (np.ones((1, 1)), {}, "0 axes", ValueError),
        (np.ones((0, 3)), {}, "holds no values", ValueError),
        ([[1, 2], [3]], {}, "do not form an array", ValueError),
        ("density.zarr", {}, "open_grid", TypeError),
        (da.ones(5)[da.ones(5) > 0], {}, "compute_chunk_sizes", ValueError),
    ],
)
def test_bad_grids(values, options, message, kind):
    with refused(message, kind):
        ld.Grid(values, **options)


@pytest.mark.parametrize(
    ("options", "message", "kind"),
    [
        ({"n": -1}, "n is -1", ValueError),
        ({"n": 2.5}, "n is 2.5, but must be a whole number", ValueError),
        ({"n": np.nan}, "whole number", ValueError),
        ({"n": 2**53 + 1}, "must lie between 0 and", ValueError),
        ({"n": True}, "whole number", TypeError),
        ({"seed": -1}, "seed is -1", ValueError),
        ({"seed": np.random.default_rng(0)}, "whole number", TypeError),
        ({"dtype": "int32"}, "dtype cannot be 'int32'", ValueError),
        ({"block_rows": 0}, "block_rows is 0", ValueError),
        ({"shuffle": "no"}, "true or false", TypeError),
    ],
)
def test_bad_requests_write_nothing(options, message, kind, tmp_path):
    with refused(message, kind):
        ld.write_samples(ld.Grid(ONES), tmp_path / "out.zarr", **{"n": 10, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-0.03, r"negative \(-0.03\) at dim_0=2, dim_1=1, index \(2, 1\), and at 1 other point\."),
        (np.inf, r"infinite \(inf\) at dim_0=2, dim_1=1, index \(2, 1\)"),
        (-np.inf, r"infinite \(-inf\)"),
    ],
)
def test_bad_values_are_placed(value, message, tmp_path):
    values = np.ones((4, 4))
    values[2, 1] = values[3, 3] = value
    path = store(tmp_path / "g.zarr", values, (2, 2))
    with refused(message):
        ld.write_samples(ld.open_grid(path, chunks=2), tmp_path / "out.zarr", 10)
    assert "index (2, 1)" in cli("sample", path, tmp_path / "out.zarr", "-n", 10, status=2).stderr
    assert not (tmp_path / "out.zarr").exists()


def test_infinity_is_an_error_whatever_the_options():
    with refused("infinite"):
        draw(ld.Grid([1, -np.inf], negative="zero"))
    with refused("log-density is infinite"):
        draw(ld.Grid([1, np.inf], quantity="log-density"))


def test_one_tiny_negative_value_in_an_early_row():
    values = np.ones((20, 30, 40))
    values[0, 1, 7] = -1e-12
    options = {"dims": ["z", "y", "x"], "extent": [(0, 19), (10, 39), (0, 3.9)]}
    with refused(r'\(-1e-12\) at z=0, y=11, x=0.7, index \(0, 1, 7\)\. Pass negative="zero"'):
        draw(ld.Grid(values, **options))
    assert draw(ld.Grid(values, negative="zero", **options), 10).shape == (10, 3)


def test_minus_zero_is_zero():
    assert ld.Grid([-0.0, 2.0]).total_mass() == 1


@pytest.mark.parametrize("values", [np.zeros(4), np.full(4, np.nan)])
def test_no_mass(values):
    with refused("no mass"):
        draw(ld.Grid(values))


def test_a_missing_path_is_not_created(tmp_path):
    with refused("nothing at", FileNotFoundError):
        ld.open_grid(tmp_path / "typo.zarr")
    result = cli("sample", tmp_path / "typo.zarr", tmp_path / "out.zarr", "-n", 1, status=2)
    assert result.stderr.startswith("Error: there is nothing at")
    assert not list(tmp_path.iterdir())


def test_paths_that_hold_no_grid(tmp_path):
    with refused("no Zarr array or group", FileNotFoundError):
        ld.open_grid(tmp_path)
    for name, message in (("a.csv", "not a grid that lintdask reads"), ("a.zip", "not a zip")):
        (tmp_path / name).write_text("1,2\n")
        with refused(message):
            ld.open_grid(tmp_path / name)
    (tmp_path / "zarr.json").write_text("{")
    with refused("cannot open"):
        ld.open_grid(tmp_path)


def test_an_array_is_not_a_grid():
    with refused("Wrap an array in Grid", TypeError):
        ld.sample(ONES, 10)


def test_float32_is_refused_where_it_cannot_tell_cells_apart():
    with refused("float32 cannot place a point between dim_0=1000000000.25"):
        draw(ld.Grid(np.ones(5), extent=(1e9, 1e9 + 1)), dtype="float32")


@pytest.mark.parametrize(
    "text", ["1e6", "1E+6", "1_000_000", "1,000,000", "1 000 000", "1M", "1000k", "0.1e7"]
)
def test_counts_as_people_type_them(text):
    assert whole_number("n", text) == 10**6


@pytest.mark.parametrize("text", ["1,000", "1.000", "1,5", "ten", "", "1e-3", "inf", "1e999999999"])
def test_counts_that_are_not_guessed(text):
    with refused("n is"):
        whole_number("n", text)


@given(st.integers(0, 2**53))
def test_typed_counts_are_exact(n):
    assert whole_number("n", str(n)) == whole_number("n", f"{n:_}") == n

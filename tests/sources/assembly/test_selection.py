"""`isel` and `sel`."""

import datetime as dt
import json

import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from ...datasets import saved
from ...helpers import cli, counted, draw, noise, refused, same_bytes, values_read, warnings_of

VALUES = noise(8, 6, 5)
LAT = np.float32([51.4, 51.3, 51.2, 51.1, 51.0, 50.9])


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """Twice a day from noon on 2017-01-15."""
    time = ("time", 12 + 12 * np.arange(8), {"units": "hours since 2017-01-15"})
    dataset = xr.Dataset({"v": (("time", "lat", "lon"), VALUES)}, {"time": time, "lat": LAT})
    return saved(dataset, tmp_path_factory.mktemp("cube"), encoding={"v": {"chunks": (1, 2, 5)}})


class TestSelection:
    @pytest.mark.slow
    @pytest.mark.parametrize(
        ("selection", "index"),
        [
            ({"isel": {"time": -1}}, np.s_[7]),
            ({"isel": {0: np.int64(2), "lon": slice(1, None)}}, np.s_[2, :, 1:]),
            ({"isel": {"time": "1:3", "lat": slice(2, 3)}}, np.s_[1:3, 2]),
            ({"sel": {"time": "2017-01-15"}}, np.s_[0]),
            ({"sel": {"time": "2017-01-16"}}, np.s_[1:3]),
            ({"sel": {"time": dt.date(2017, 1, 16)}}, np.s_[1:3]),
            ({"sel": {"time": "2017-01"}}, np.s_[:]),
            ({"sel": {"time": "2017-01-16T12:00"}}, np.s_[2]),
            ({"sel": {"time": "2017-01-16 13:00+01:00"}}, np.s_[2]),
            ({"sel": {"time": np.datetime64("2017-01-17T00:00:00.000")}}, np.s_[3]),
            ({"sel": {"time": "2017-01-16T12:00:2017-01-17"}}, np.s_[2:5]),
            ({"sel": {"time": slice("2017-01-18", None)}}, np.s_[5:]),
            ({"sel": {"time": 36}}, np.s_[2]),
            ({"sel": {"lat": 51.2}}, np.s_[:, 2]),
            ({"sel": {"lat": "51:51.2"}}, np.s_[:, 2:5]),
            ({"sel": {"lat": slice(51.2, 51)}}, np.s_[:, 2:5]),
        ],
    )
    def test_it_equals_slicing_by_hand(self, cube, selection, index):
        by_hand = xr.open_zarr(cube, consolidated=False, decode_times=False).v.load()
        by_hand = by_hand.assign_coords(lon=np.arange(5))[index]
        expected = draw(
            ld.Grid(by_hand.values, coords=[by_hand[d].values for d in by_hand.dims], chunks=3), 500
        )
        for source in (cube, xr.open_zarr(cube, consolidated=False)):
            grid = ld.open_grid(source, chunks=3, **selection)
            assert grid.dims == by_hand.dims
            assert same_bytes(draw(grid, 500), expected)

    @pytest.mark.parametrize(
        ("selection", "message"),
        [
            ({"isel": {"time": 8}}, "run from 0 to 7"),
            ({"isel": {"tme": 0}}, "Did you mean 'time'"),
            ({"isel": {"time": slice(0, 4, 2)}}, "without a step"),
            ({"isel": {"time": 0.5}}, "whole number"),
            ({"isel": {"time": 0}, "sel": {"time": 12}}, "both isel and sel"),
            ({"sel": {"time": "2017-02-01"}}, r"nearest is 2017-01-19 \(isel time=7\)"),
            ({"sel": {"time": "2017-02-30"}}, "no date"),
            ({"sel": {"time": "01/02/2017"}}, "01/02/2017"),
            ({"sel": {"lat": 51.24}}, "nearest is 51.2"),
            ({"sel": {"lat": "2017-01-16"}}, "is a date"),
        ],
    )
    def test_refusals(self, cube, selection, message):
        with refused(message):
            ld.open_grid(cube, **selection)

    def test_only_the_chunks_needed_are_read(self, cube):
        counting, requests = counted(cube)
        draw(ld.open_grid(counting, sel={"time": "2017-01-15", "lat": "51.2:51.3"}), 100)
        assert {key for key in requests if key.startswith("v/")} == {"v/c/0/0/0", "v/c/0/1/0"}

    def test_a_fault_is_placed_in_the_stored_array(self):
        with refused(r"at dim_0=3, index \(3\)"):
            draw(ld.open_grid(np.array([-1, 1, 1, -1, 1]), isel={0: slice(2, None)}))

    def test_selected_cells_keep_their_edges(self):
        options = {"coords": [0, 1, 3, 7, 15], "centering": "cell"}
        assert ld.open_grid(np.ones(5), isel={0: slice(1, 3)}, **options).bounds == ((0.5, 5),)

    def test_a_value_selects_the_cell_that_holds_it(self):
        values = np.array([[1, 1], [5, 5]])
        assert (
            ld.open_grid(values, extent=[(0, 2)] * 2, quantity="mass", sel={0: 1.9}).total_mass()
            == 10
        )

    def test_another_calendar(self, tmp_path):
        time = ("time", [58, 59, 60], {"units": "days since 2000-01-01", "calendar": "360_day"})
        path = saved(
            xr.Dataset({"v": (("time", "x"), [[1, 1], [2, 2], [3, 3]])}, {"time": time}), tmp_path
        )
        for source in (path, xr.open_zarr(path, consolidated=False)):
            assert ld.open_grid(source, sel={"time": "2000-02-30"}).total_mass() == 2

    def test_time_left_in_is_in_its_stored_units(self, cube, tmp_path):
        cli(
            "sample", cube, tmp_path / "out.zarr", "-n", 1000, "--sel", "time=2017-01-16:2017-01-17"
        )
        hours = ld.read_samples(tmp_path / "out.zarr")[:, 0].compute()
        assert 24 < hours.min() < 25 and 59 < hours.max() < 60
        record = json.loads(cli("info", tmp_path / "out.zarr", "--json").stdout)["record"]
        assert record["columns"][0] == {
            "name": "time",
            "units": "hours since 2017-01-15",
            "calendar": "standard",
        }


@pytest.mark.parametrize("kind", ["stored", "given", "widened"])
def test_each_fine_float32_coordinate_is_found_by_its_decimals(kind):
    x = (150 + np.arange(200) * 0.00025).astype("f4")
    array = xr.DataArray(np.outer(np.arange(200), [1, 1]), dims=["x", "y"])
    options = {"coords": {"x": x}} if kind == "given" else {}
    array = array if options else array.assign_coords(x=x.astype("f8") if kind == "widened" else x)
    for i in range(0, 190, 7):
        typed = [round(150 + j * 0.00025, 5) for j in (i, i + 5)]
        assert values_read(array, sel={"x": typed[0]}, **options)[0][0] == i
        assert ld.open_grid(array, sel={"x": slice(*typed)}, **options).shape == (6, 2)


@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"extent": (-5, 5)}, True),
        ({"extent": (10, -10)}, True),
        ({"extent": (-10, 10)}, False),
        ({"extent": (-10.5, 10.5), "centering": "cell"}, False),
        ({"extent": (-10, 11), "periodic": {"x": 21}}, False),
        ({"coords": np.arange(21)}, False),
    ],
)
def test_an_extent_that_moves_stored_coordinates_points_to_sel(options, warned, caplog):
    ld.Grid(xr.DataArray(np.ones(21), {"x": np.linspace(-10, 10, 21)}), **options)
    assert ["--sel x=" in text for text in warnings_of(caplog)] == [True] * warned

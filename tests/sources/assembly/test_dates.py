"""Time axes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lintdask as ld

from ...datasets import saved, with_bounds
from ...helpers import draw, mass, refused, values_read


class TestTimes:
    def year(self, start, **options):
        return xr.DataArray(np.ones(3), {"time": pd.date_range(start, periods=3, **options)})

    def test_grids_in_a_list_share_their_epoch(self):
        days = draw([ld.Grid(self.year("1970-01-01")), ld.Grid(self.year("1971-01-01"))])
        assert (days > 365).mean() == pytest.approx(0.5, abs=0.01)

    def test_or_are_refused(self):
        parts = [
            ld.Grid(xr.DataArray([1, 1], {"x": ("x", [0, 1], {"units": u})})) for u in ("m", "km")
        ]
        with refused("has x in km, but another has it in m"):
            draw(parts)

    def test_a_time_zone(self):
        assert ld.Grid(self.year("1970-01-02 06:00", tz="Etc/GMT-6")).bounds == ((1, 3),)

    def test_a_bare_year_is_ambiguous(self):
        with refused('Write "2017" for the year'):
            ld.open_grid(self.year("2017-01-01"), sel={"time": slice(2016, 2017)})


EDGES = np.array([0.0, 31, 59, 90, 120])


def months(stamp, bounds=EDGES, own_units=None):
    attrs = {"units": "days since 2001-01-01", "bounds": "b"}
    stamps = EDGES[:-1] + stamp * np.diff(EDGES)
    cells = (
        ("time", "nv"),
        np.c_[bounds[:-1], bounds[1:]],
        {"units": own_units} if own_units else {},
    )
    return xr.Dataset(
        {"v": (("time", "x"), np.outer([1, 2, 4, 8], [1, 0])), "b": cells},
        {"time": ("time", stamps, attrs)},
    )


@pytest.mark.parametrize("stamp", [0, 0.5, 1])
@pytest.mark.parametrize(
    ("typed", "total"),
    [
        ("2001-02", 2),
        ("2001-02-01", 2),
        ("2001-01-31T23:59:59", 1),
        ("2001-02-01T00:00:00", 2),
        ("2001", 15),
        ("2001-02:2001-03", 6),
        ("2001-01-20:2001-03-01", 7),
        ("2001-03:", 12),
        ("1999:2001-01", 1),
    ],
)
def test_a_date_selects_by_the_cells(stamp, typed, total):
    assert mass(months(stamp), sel={"time": typed}, quantity="mass") == total


@pytest.mark.parametrize("typed", ["2001-05-01", "2000-12", "2001-06:2001-07"])
def test_a_date_outside_every_cell(typed):
    for stamp in (0, 1):
        with refused("selects nothing"):
            ld.open_grid(months(stamp), sel={"time": typed})


def test_bounds_in_units_of_their_own(tmp_path):
    dataset = months(0.5, 24 * (EDGES + 1), "hours since 2000-12-31")
    for source in (dataset, xr.decode_cf(dataset), saved(dataset, tmp_path)):
        assert ld.open_grid(source).bounds[0] == (0, 120)
    kilometres = with_bounds([[0, 1000], [1000, 5000]], [0.5, 3])
    kilometres.x.attrs["units"], kilometres.x_edges.attrs["units"] = "km", "m"
    assert ld.open_grid(kilometres).bounds == ((0, 5),)


@pytest.mark.slow
def test_every_hour_of_float32_days(tmp_path):
    days = ("time", (40177 + np.arange(48) / 24).astype("f4"), {"units": "days since 1900-01-01"})
    path = saved(
        xr.Dataset({"v": (("time", "x"), np.outer(np.arange(48), [1, 1]))}, {"time": days}),
        tmp_path,
    )
    for source in (path, xr.open_zarr(path, consolidated=False).load()):
        for hour in range(0, 24):
            for typed in (f"2010-01-02T{hour:02d}", f"2010-01-02T{hour:02d}:00:00"):
                assert values_read(source, sel={"time": typed})[0].tolist() == [24 + hour] * 2


def test_steps_shorter_than_a_second():
    times = pd.date_range("2020-01-01", periods=8, freq="250ms")
    array = xr.DataArray(np.outer(np.arange(8), [1, 1]), {"time": times}, ["time", "x"])
    array.time.encoding["units"] = "milliseconds since 2020-01-01"
    assert mass(array, sel={"time": times[5]}) == 5
    assert ld.open_grid(array, sel={"time": "2020-01-01T00:00:01"}).shape == (4, 2)


def test_months_have_a_length_only_in_their_own_calendar():
    def steps(calendar):
        time = ("time", [0.5, 1.5], {"units": "months since 1960-01-01", "calendar": calendar})
        return xr.Dataset({"v": (("time", "x"), [[1, 1], [2, 2]])}, {"time": time})

    for source in (steps("360_day"), xr.decode_cf(steps("360_day"))):
        assert mass(source, sel={"time": "1960-02"}) == 2
        assert ld.open_grid(source).bounds[0] == (0.5, 1.5)
    with refused("no fixed length"):
        mass(steps("standard"), sel={"time": "1960-02"})


def test_accumulations_that_overlap_are_selected_by_their_stamps():
    dataset = months(1)
    dataset.b[:, 0] = 0
    assert mass(dataset, sel={"time": "2001-03-01"}, quantity="mass") == 2


def test_other_spellings_of_the_units_of_bounds():
    assert ld.open_grid(months(0.5, 24 * EDGES, "hours")).bounds[0] == (0, 120)
    dataset = months(0.5, own_units="months since 2001-1-1 00:00:00")
    dataset.time.attrs["units"] = "months since 2001-01-01"
    assert ld.open_grid(dataset).bounds[0] == (0, 120)

"""Dates as people type them."""

import datetime as dt

import numpy as np
import pytest
import xarray as xr

import lintdask as ld
from lintdask.jobs.slots import scheduled_time

from ..helpers import mass, refused

#: Twice a day from 2017-01-15 to 2017-02-03. Each step has a bit of its own as its mass.
STEPS = xr.date_range("2017-01-15", periods=40, freq="12h")
BITS = xr.DataArray(np.outer(2.0 ** np.arange(40), [1, 1]), {"time": STEPS}, ["time", "x"])
SPELLINGS = {
    "2017-01": ["2017/01", "1/2017", "01-2017", "Jan 2017", "january, 2017", "2017 JAN"],
    "2017-01-16": [
        *("2017/1/16", "2017.01.16", "16.01.2017", "16. 1. 2017", "16/01/2017", "01/16/2017"),
        *("16 Jan 2017", "16-Jan-2017", "16JAN2017", "January 16th, 2017", "20170116"),
    ],
    "2017-02-02": ["02/02/2017"],
    "2017-01-16T12:00": [
        *("16.01.2017 12:00", "Jan 16, 2017, 12:00", "2017011612", "20170116T120000Z"),
        *("20170116 12:00", "2017-01-16t13:00+01:00", "2017-01-16 12:00:00 UTC"),
    ],
}


def selected(time, source=BITS):
    return mass(source, sel={"time": time}, quantity="mass")


@pytest.mark.parametrize("iso", SPELLINGS)
def test_other_forms_of_a_date(iso):
    for typed in SPELLINGS[iso]:
        assert selected(typed) == selected(iso), typed
        assert selected(f"{typed} : 3 Feb 2017") == selected(f"{iso}:2017-02-03"), typed
        assert scheduled_time(typed) == scheduled_time(iso), typed


@pytest.mark.parametrize(
    "typed",
    [
        *("01/02/2017", "01.02.2017 12:00", "01/02/2017:03/02/2017", "16.01.17", "2017/13"),
        *("201701", "2017.01", "31/31/2017", "yesterday", "Janvier 2017", "16 Jan 2017 1:00:00 pm"),
    ],
)
def test_what_cannot_be_read_is_answered_with_the_form_of_a_date(typed):
    with refused(r"date like 2017-\d\d-\d\d") as caught:
        selected(typed)
    assert "2.5e-1" not in str(caught.value)
    with refused("like 2027-01-31"):
        scheduled_time(typed)


def test_an_ambiguous_date_is_given_both_ways():
    for read in (selected, scheduled_time):
        with refused("2017-02-01 or 2017-01-02"):
            read("01/02/2017")


def test_a_scheduled_month_is_its_start():
    assert scheduled_time("Feb 2017") == dt.datetime(2017, 2, 1, tzinfo=dt.UTC)


def test_digits_are_a_number_where_the_axis_has_such_numbers():
    assert selected(20170116) == selected("2017-01-16")
    assert selected("20170101:20171231") == selected("2017")

    def seconds(epoch):
        time = ("time", [0, 20170116, 3e7], {"units": f"seconds since {epoch}"})
        return xr.DataArray([[1, 1], [2, 2], [4, 4]], {"time": time}, ["time", "x"])

    assert selected("20170116", seconds("2017-01-01")) == 4
    assert selected("0:20170117", seconds("1990-01-01")) == 6
    with refused("ambiguous. Write the date like 2017-01-17, or 20170117.0"):
        selected("0:20170117", seconds("2017-01-01"))
    plain = xr.DataArray([1, 2, 4], {"day": [20170115, 20170116, 20170117]})
    assert ld.open_grid(plain, sel={"day": "20170116:"}).shape == (2,)

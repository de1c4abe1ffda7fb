"""Time axes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lintdask as ld

from ...helpers import draw, refused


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

"""Selecting from an axis that wraps."""

import numpy as np
import pytest
import xarray as xr

import lintdask as ld

from ...helpers import refused


class TestPartOfAPeriod:
    RING = xr.DataArray(np.ones(37), {"lon": np.arange(0, 361, 10)})

    @pytest.mark.parametrize(("quantity", "bounds"), [("density", (100, 120)), ("mass", (95, 125))])
    def test_it_does_not_wrap(self, quantity, bounds):
        grid = ld.open_grid(
            self.RING, sel={"lon": "100:120"}, periodic={"lon": 360}, quantity=quantity
        )
        assert grid.bounds == (bounds,)

    def test_leaving_out_a_repeated_end_still_wraps(self):
        assert (
            ld.open_grid(self.RING, isel={"lon": ":-1"}, periodic={"lon": 360}).total_mass() == 360
        )

    def test_a_range_across_the_end_is_refused(self):
        with refused("would cross the end of lon"):
            ld.open_grid(self.RING, sel={"lon": "350:10"}, periodic={"lon": 360})

"""An allocation that the package does not know, whose chunks each have two shares."""

import numpy as np
import pytest

import lintdask as ld
from lintdask.api.density import request_of
from lintdask.sampling.allocations.random import Random
from lintdask.sampling.pipeline import draw_dataset, draw_points

from ..helpers import same_bytes
from ..reference import ALPHA, p_interpolant, p_uniform, rough_grid

VALUES, COORDS = rough_grid((9, 8))
N = 40_000


class Twice(Random):
    """Gives a chunk the same count in each of two strata."""

    def shares(self, seed, n, masses):
        shares = np.repeat(super().shares(seed, n // 2, masses), 2)
        shares["stratum"][1::2] = 1
        return shares


def request_for(grid, **options):
    request = request_of(grid, N, seed=1, **options)
    request.allocation = Twice()
    return request


@pytest.fixture
def grid():
    return ld.Grid(VALUES, coords=COORDS, chunks=4)


def test_each_stratum_has_streams_of_its_own(grid):
    points = draw_points(request_for(grid)).compute()
    assert len(np.unique(points[:, 0])) == N
    # The counts of the chunks vary twice as much as chance would, so one chunk is tried alone.
    whole = draw_points(request_for(ld.Grid(VALUES, coords=COORDS))).compute()
    assert p_interpolant(whole, VALUES, COORDS) > ALPHA


@pytest.mark.slow
def test_the_points_do_not_depend_on_the_blocks_or_the_scheduler(grid, client):
    points = draw_points(request_for(grid)).compute(scheduler="synchronous")
    assert same_bytes(draw_points(request_for(grid, block_rows=777)), points)


def test_it_can_be_thinned_shuffled_and_given_columns():
    options = {"keep": lambda p: p[:, 0] < 0.25, "fields": {"v": lambda p: -p[:, 0]}}
    request = request_for(ld.Grid([1, 1], dims=["x"]), shuffle=True, block_rows=7000, **options)
    data = draw_dataset(request).compute()
    assert len(np.unique(data.x)) == N
    assert p_uniform(data.x[:2000], 0, 0.25) > ALPHA
    assert same_bytes(data.v, -data.x)

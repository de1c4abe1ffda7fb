"""A grid that changes between two calls, or between the two passes."""

import numpy as np
import pytest
import zarr

import lintdask as ld
from lintdask.progress import Observer, observing

from ..datasets import OPENERS, first_quarter
from ..helpers import draw, refused, store


@pytest.fixture
def source(tmp_path):
    return first_quarter(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("opener", OPENERS)
def test_a_grid_rewritten_between_two_calls_on_one_client(opener, source, client):
    grid = OPENERS[opener](source)
    held = ld.sample(grid, 1000, seed=1).persist()
    assert held.max().compute() < 4
    zarr.open_array(source / "v")[12:] = 1000
    for again in (grid, OPENERS[opener](source)):
        assert np.median(draw(again, 1000)) > 12


def test_an_array_changed_in_place_between_two_calls():
    values = np.repeat([1.0, 0.0], 4)
    grid = ld.Grid(values, chunks=4)
    draw(grid)
    values[4:] = 1000
    assert np.median(draw(grid)) > 4


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("values", [[1, 1, 2, 1], [1, 0, 2, 1]], ids=["other mass", "same mass"])
def test_a_grid_rewritten_between_the_passes(opener, values, source):
    points = ld.sample(OPENERS[opener](source), 1000, seed=1)
    zarr.open_array(source / "v")[:4] = values
    with refused("changed after their masses were computed", RuntimeError):
        points.compute()


def test_a_grid_rewritten_during_the_first_pass(source):
    class Writer(Observer):
        def advance(self, amount):
            zarr.open_array(source / "v")[0] = 5

    with observing(Writer()), refused("changed while its masses", RuntimeError):
        ld.open_grid(source).total_mass()


def test_a_chunk_deleted_between_the_passes(source):
    points = ld.sample(ld.open_grid(source), 1000, seed=1)
    (source / "v/c/0").unlink()
    with refused("cannot find the chunk v/c/0", RuntimeError):
        points.compute()


def test_an_array_replaced_after_it_was_opened(source):
    grid = ld.open_grid(source)
    store(source / "v", np.ones(16, "i8"), (4,))
    with refused("Open it again", RuntimeError):
        draw(grid)

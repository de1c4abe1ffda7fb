"""A sampler asks `from_uniform` for one row after another."""

import itertools
from unittest import mock

import numpy as np
import pytest
import zarr

import lintdask as ld
from lintdask.distributions import watch

from ..helpers import refused, same_bytes, store
from .cases import KINDS, Case

pytestmark = pytest.mark.usefixtures("synchronous")

MIDDLE = [[0.5, 0.5]]


@pytest.fixture
def clock():
    """A full look takes 100 ticks, and each other reading of the clock one."""
    ticks = itertools.count()
    list_inputs = watch.list_inputs

    def slowly(domain):
        next(itertools.islice(ticks, 100, None))
        return list_inputs(domain)

    with (
        mock.patch.object(watch, "perf_counter", lambda: next(ticks)),
        mock.patch.object(watch, "list_inputs", side_effect=slowly) as looks,
    ):
        yield looks


def ask(grid, calls):
    return [grid.from_uniform(MIDDLE)[0, 0] for _ in range(calls)]


@pytest.mark.parametrize(("centering", "interpolation"), KINDS)
def test_one_row_has_the_bytes_that_it_has_among_many(centering, interpolation):
    grid = Case(centering, interpolation).grid
    u = np.random.default_rng(0).random((100, 3))
    u[:2] = [[0], [1]]
    points = grid.from_uniform(u)
    assert same_bytes([grid.from_uniform([row])[0] for row in u], points)
    assert same_bytes([grid.to_uniform([row])[0] for row in points], grid.to_uniform(points))


def test_a_long_series_seldom_looks_at_the_whole_grid(clock):
    ask(ld.Grid(np.ones((200, 200))), 1000)
    assert 16 < clock.call_count < 25


def test_a_change_shows_at_once_before_a_series_is_long_and_for_many_rows(clock):
    grid = ld.Grid(values := np.ones((200, 200)))
    ask(grid, 10)
    values[0, 1] = 1e9
    assert ask(grid, 1)[0] < 1
    ask(grid, 100)
    values[0, 1] = 1
    assert grid.from_uniform(MIDDLE * 100)[0, 0] == pytest.approx(99.5)


def test_in_a_long_series_a_broad_change_to_an_array_shows_at_once(clock):
    grid = ld.Grid(values := np.ones((200, 200)))
    ask(grid, 100)
    values[:, 100:] = 0
    assert grid.from_uniform(MIDDLE)[0, 1] == pytest.approx(49.75)
    ask(grid, 100)
    values[:] = -1
    for _ in range(2):
        with refused("negative"):
            ask(grid, 1)


def test_in_a_long_series_any_change_shows_after_the_pause(clock, tmp_path):
    path = store(tmp_path / "grid.zarr", np.ones((200, 200)), (100, 100))
    grid = ld.open_grid(path)
    ask(grid, 100)
    zarr.open_array(path)[0, 1] = 1e9
    assert ask(grid, 450)[-1] < 1

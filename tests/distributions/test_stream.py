"""Endless batches."""

import itertools

import dask
import numpy as np
from scipy import stats

import lintdask as ld
from lintdask.distributions import stream

from .. import reference
from ..helpers import refused, same_bytes
from ..reference import ALPHA, rough_grid

VALUES, COORDS = rough_grid((9, 7))
GRID = ld.Grid(VALUES, COORDS, chunks=3)


def first(count, *args, **options):
    return np.array(list(itertools.islice(ld.stream(*args, **options), count)))


def test_every_batch_is_a_fair_sample_in_random_order_and_independent():
    batches = first(3000, GRID, 100, seed=1)  # They span three rounds.
    for some in (batches, batches[:, 0], batches[:, -1], batches[:20]):
        assert reference.p_interpolant(some.reshape(-1, 2), VALUES, COORDS) > ALPHA
    assert len(np.unique(batches[..., 0])) == batches[..., 0].size
    left = batches[..., 0] < COORDS[0][4]
    masses = reference.bin_masses(VALUES, COORDS, COORDS)
    binomial = stats.binom(100, masses[:4].sum() / masses.sum()).pmf(np.arange(101))
    assert reference.chi_square(np.bincount(left.sum(axis=1), minlength=101), binomial) > ALPHA
    for series in (left.sum(axis=1), batches[..., 0].ravel()):
        assert stats.pearsonr(series[1:], series[:-1]).pvalue > ALPHA


def test_a_seed_gives_the_same_batches_anywhere(client):
    there = first(300, GRID, 100, seed=1)
    with dask.config.set(scheduler="synchronous"):
        assert same_bytes(first(300, GRID, 100, seed=1), there)
        assert not np.isin(first(300, GRID, 100, seed=2), there).any()
        assert not np.isin(first(1, GRID, 100), first(1, GRID, 100)).any()


def test_rounds_stop_growing_and_batches_do_not_hold_them(monkeypatch):
    sizes, draw = [], stream._round
    monkeypatch.setattr(stream, "_MOST", 2**17)
    monkeypatch.setattr(
        stream, "_round", lambda *args: sizes.append(len(found := draw(*args))) or found
    )
    batches = list(itertools.islice(ld.stream(GRID, 1000, seed=1), 250))
    assert sizes == [16_000, *[65_000] * 4] and all(batch.base is None for batch in batches)
    assert first(2, GRID, 100_000).shape == (2, 100_000, 2)


def test_lists_masks_and_types():
    boxes = ld.Boxes([[50, 50]], [[52, 52]], np.full((1, 4), 20))
    points = first(50, [GRID, boxes], 256, seed=1, dtype="float32", keep=lambda p: p[:, 0] > 2)
    assert points.dtype == "f4" and points[..., 0].min() > 2
    assert ld.check([GRID, boxes], points.reshape(-1, 2), keep=lambda p: p[:, 0] > 2)


def test_bad_input_is_refused_before_the_loop():
    with refused("batch_size is 0"):
        ld.stream(GRID, 0)
    with refused("no mass"):
        ld.stream(ld.Grid([0, 0]), 10)

"""Quasi-random points, and random order."""

import itertools
import math
from collections import Counter
from functools import reduce

import dask
import numpy as np
import pytest
from scipy import stats

import lintdask as ld
from lintdask.runtime import shuffling
from lintdask.sampling import shuffle, sobol

from ..helpers import draw, noise, same_bytes
from ..reference import ALPHA, p_interpolant, rough_grid


class TestQuasiRandom:
    @pytest.mark.slow
    @pytest.mark.parametrize("n", [1, 3, 37])
    def test_it_is_unbiased_for_any_n(self, n, synchronous):
        values, coords = rough_grid((4, 3))
        grid = ld.Grid(values, coords=coords, chunks=3)
        # One point of each sample, so that those tested are independent.
        rows = np.random.default_rng(0).integers(0, n, 900)
        points = np.array([draw(grid, n, seed, qmc=True)[row] for seed, row in enumerate(rows)])
        assert p_interpolant(points, values, coords) > ALPHA

    @pytest.mark.parametrize("shape", [(300,), (5, 300), (4, 5, 3), (3, 4, 3, 3, 3)])
    def test_it_follows_the_interpolant(self, shape):
        values, coords = rough_grid(shape)
        points = draw(ld.Grid(values, coords=coords, chunks={0: 3}), 200_001, qmc=True)
        assert p_interpolant(points, values, coords) > ALPHA

    def test_each_cell_gets_its_share_to_within_two_points(self):
        masses = noise(5, 300).astype(float)
        points = draw(ld.Grid(masses, quantity="mass", chunks=(3, 200)), 54_321, qmc=True)
        counts = np.histogramdd(points, [np.arange(size + 1) - 0.5 for size in masses.shape])[0]
        assert np.abs(counts - 54_321 * masses / masses.sum()).max() < 2

    @pytest.mark.slow
    @pytest.mark.parametrize("chunks", [64, 16, (1, 64, 64)])
    def test_its_mean_is_ten_times_better_than_plain_draws(self, chunks):
        line = np.linspace(-4, 4, 64)
        values = reduce(np.multiply.outer, [np.exp(-0.5 * line**2)] * 3)
        grid = ld.Grid(values, coords=[line] * 3, chunks=chunks)
        means = [draw(grid, 2**18, seed, qmc=True).mean(axis=0) for seed in range(6)]
        assert np.sqrt(np.mean(np.square(means))) < 0.1 / np.sqrt(2**18)

    def test_a_sparse_draw_makes_no_stripes(self):
        points = draw(ld.Grid(np.ones((512, 64)), quantity="mass"), 8192, qmc=True)
        columns = np.bincount(np.round(points[:, 1]).astype(int), minlength=64)
        assert stats.chisquare(columns).pvalue > ALPHA
        points = draw(ld.Grid(np.ones((256, 64, 2)), quantity="mass"), 2**14, qmc=True)
        for axis in (0, 1, 2):
            lower = np.bincount(
                np.round(points[points[:, axis] % 1 < 0.5, 1]).astype(int), minlength=64
            )
            assert stats.chisquare(lower).pvalue > ALPHA

    def test_across_scramblings(self, monkeypatch):
        monkeypatch.setattr(sobol, "SOBOL_RUN", 1024)
        grid = ld.Grid(np.ones((2, 2)))
        points = draw(grid, 5000, qmc=True)
        assert len(np.unique(points[:, 0])) == 5000
        assert same_bytes(points, draw(grid, 5000, qmc=True, block_rows=1025))


def permutation(grid, n, seed, **options):
    plain = draw(grid, n, seed, qmc=options.get("qmc", False))
    shuffled = draw(grid, n, seed, shuffle=True, **options)
    order = np.argsort(plain[:, 0])[np.argsort(np.argsort(shuffled[:, 0]))]
    assert same_bytes(plain[order], shuffled)
    return order


class TestShuffle:
    @pytest.mark.slow
    @pytest.mark.parametrize("block_rows", [4, 3, 1])
    def test_every_order_is_equally_likely(self, block_rows, monkeypatch, synchronous):
        monkeypatch.setattr(shuffle, "_MAX_FAN_OUT", 2)
        grid = ld.Grid([1, 1])
        seen = Counter(
            tuple(permutation(grid, 4, seed, block_rows=block_rows)) for seed in range(600)
        )
        assert stats.chisquare([seen[p] for p in itertools.permutations(range(4))]).pvalue > ALPHA

    @pytest.mark.slow
    @pytest.mark.parametrize("block_rows", [60_000, 7001, 200])
    def test_rows_spread_over_the_whole_array(self, block_rows):
        order = permutation(ld.Grid(noise(9, 9), chunks=3), 60_000, 1, block_rows=block_rows)
        table = np.histogram2d(np.arange(60_000), order, 30)[0]
        assert ALPHA < stats.chi2_contingency(table).pvalue < 1 - ALPHA
        assert stats.pearsonr(order[:-1], order[1:]).pvalue > ALPHA

    def test_a_slice_is_fair_only_when_shuffled(self):
        values, coords = rough_grid((6, 5))
        grid = ld.Grid(values, coords=coords, chunks=3)
        for shuffled in (False, True):
            points = ld.sample(grid, 200_000, seed=1, shuffle=shuffled, block_rows=9000)
            assert (p_interpolant(points[:5000].compute(), values, coords) > ALPHA) == shuffled

    def test_with_quasi_random_points(self):
        assert len(permutation(ld.Grid(noise(5, 5)), 3000, 1, qmc=True, block_rows=700)) == 3000

    def test_no_points(self):
        assert draw(ld.Grid([1, 1]), 0, shuffle=True).shape == (0, 1)

    @pytest.mark.slow
    def test_the_graph_is_not_quadratic(self):
        for blocks in (100, 1000):
            points = ld.sample(
                ld.Grid([1, 1]), 1000 * blocks, seed=1, shuffle=True, block_rows=1000
            )
            assert len(points.dask) < 5 * blocks * math.log2(blocks)

    def test_a_large_shuffle_waits_on_disk_and_leaves_nothing(self, monkeypatch, tmp_path):
        grid, options = ld.Grid(noise(5, 5)), {"shuffle": True, "block_rows": 500}
        expected, parked = draw(grid, 20_000, **options), []
        monkeypatch.setattr(shuffling, "_IN_MEMORY_FRACTION", 0)

        def look(block):
            parked.append(len(list(tmp_path.iterdir())))
            return block

        with dask.config.set({"temporary-directory": str(tmp_path), "scheduler": "synchronous"}):
            points = ld.sample(grid, 20_000, seed=1, **options).map_blocks(look, meta=expected[:0])
            assert same_bytes(points.compute(), expected)
        assert max(parked) > 10 and not list(tmp_path.iterdir())

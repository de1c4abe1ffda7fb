"""The split of the count over chunks, and counts too large to draw in a test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lintdask as ld
from lintdask.options.records import SampleOptions
from lintdask.sampling import streams
from lintdask.sampling.allocations.registry import allocation_for
from lintdask.sampling.masses import Weights

from ..helpers import draw, refused, same_bytes, warnings_of
from ..reference import ALPHA, p_interpolant, p_uniform, rough_grid


def counts(masses, n, seed, qmc=False):
    options = SampleOptions(n=n, seed=seed, qmc=qmc)
    shares = (
        allocation_for(options).split_by(Weights(np.asarray(masses, float), 0.0), options).shares
    )
    out = np.zeros(len(masses), np.int64)
    out[shares["chunk"]] = shares["count"]
    return out


@pytest.mark.slow
def test_counts_are_multinomial_in_mean_and_covariance():
    p, n, seeds = np.array([0.05, 0.4, 0.0, 0.25, 0.01, 0.29]), 1000, 4000
    table = np.array([counts(7 * p, n, seed) for seed in range(seeds)])
    assert (table.sum(axis=1) == n).all()
    covariance = n * (np.diag(p) - np.outer(p, p))
    sigma = np.sqrt(np.diag(covariance))
    assert (np.abs(table.mean(axis=0) - n * p) <= 4 * sigma / np.sqrt(seeds)).all()
    limit = 4 * np.outer(sigma, sigma) * np.sqrt(2 / seeds)
    assert (np.abs(np.cov(table.T) - covariance) <= limit).all()


@given(
    st.lists(st.sampled_from([0, 0, 1e-200, 1e-9, 0.1, 1, 1e9]), min_size=1, max_size=20).filter(
        any
    ),
    st.sampled_from([0, 1, 17, 2**31 + 1, 10**15, 2**53]),
    st.booleans(),
)
def test_counts_add_up_and_avoid_empty_chunks(masses, n, qmc):
    split = counts(masses, n, 1, qmc)
    assert split.sum() == n and (split >= 0).all()
    assert not split[np.array(masses) == 0].any()


def test_an_empty_last_chunk_gets_nothing_of_1e15():
    masses = ld.Grid(
        np.append(np.random.default_rng(0).random(900), np.zeros(100)), chunks=100
    ).chunk_masses()
    for seed in range(50):
        split = counts(masses, 10**15, seed)
        assert split[-1] == 0 and split.sum() == 10**15
    np.testing.assert_allclose(split / 1e15, masses / masses.sum(), rtol=1e-6)


def test_more_than_2_to_the_31_points_in_one_cell():
    n = 2**32 + 12345
    points = ld.sample(ld.Grid(np.ones((2, 2))), n, seed=1)
    assert points.shape == (n, 2) and max(points.chunks[0]) <= 2**21
    last = points.blocks[-1].compute()
    assert len(last) == points.chunks[0][-1]
    assert p_uniform(last[:, 0], 0, 1) > ALPHA
    assert not np.isin(last[:1000, 0], points.blocks[0].compute()[:, 0]).any()


def test_a_chunk_that_is_swept_several_times(monkeypatch):
    monkeypatch.setattr(streams, "SWEEP", 2**15 + 2**14)
    values, coords = rough_grid((9, 8))
    grid = ld.Grid(values, coords=coords)
    points = draw(grid, 200_000)
    assert p_interpolant(points, values, coords) > ALPHA
    assert len(np.unique(points[:, 0])) == len(points)
    assert same_bytes(points, draw(grid, 200_000, block_rows=30_011))


def test_a_lazy_array_too_large_for_the_client_is_refused():
    with refused("use write_samples"):
        ld.sample(ld.Grid([1, 1]), 1e15, seed=1)


class TestPoisson:
    @pytest.mark.slow
    def test_the_count_has_the_right_mean_and_variance(self, synchronous):
        grid = ld.Grid([6.0, 3.0, 0.0], extent=(0, 4))  # Its mass is 12.
        sizes = np.array([len(ld.sample(grid, intensity=2.5, seed=seed)) for seed in range(1500)])
        assert sizes.mean() == pytest.approx(30, abs=4 * np.sqrt(30 / 1500))
        assert sizes.var() == pytest.approx(30, abs=4 * 30 * np.sqrt(2 / 1500))

    @pytest.mark.slow
    def test_disjoint_regions_are_independent(self, synchronous):
        grid, edges = ld.Grid(np.ones(6), chunks=3), [0, 1, 2.5, 5]
        table = np.array(
            [np.histogram(draw(grid, None, seed, intensity=20), edges)[0] for seed in range(800)]
        )
        np.testing.assert_allclose(table.var(axis=0) / [20, 30, 50], 1, atol=0.2)
        for i, j in ((0, 1), (0, 2), (1, 2)):
            assert stats.pearsonr(table[:, i], table[:, j]).pvalue > ALPHA

    def test_the_offset_of_a_log_density_counts(self):
        grid = ld.Grid(np.full(2, -600.0), quantity="log-density")
        assert len(ld.sample(grid, intensity=1e6 * np.exp(600), seed=1)) == pytest.approx(
            1e6, abs=4000
        )

    def test_no_mass_is_no_points(self):
        assert draw(ld.Grid(np.zeros((2, 2))), None, intensity=5).shape == (0, 2)

    def test_refusals(self):
        grid = ld.Grid([1, 1])
        with refused("not both", TypeError):
            ld.sample(grid, 5, intensity=1)
        with refused("number of points is missing", TypeError):
            ld.sample(grid)
        with refused("too evenly"):
            ld.sample(grid, intensity=1, qmc=True)
        with refused("about 1e30 points"):
            ld.sample(grid, intensity=1e30)
        with refused("must not be negative"):
            ld.sample(grid, intensity=-1)


def test_an_intensity_that_can_give_no_point_is_warned_of(caplog):
    assert len(ld.sample(ld.Grid(np.full(9, -5e4), quantity="log-density"), intensity=10)) == 0
    assert "about 1e-21713 points" in warnings_of(caplog)[0]

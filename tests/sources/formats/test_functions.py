"""Grids from functions, against direct samplers and exact moments."""

import os

import numpy as np
import pytest
from scipy import linalg, stats

import lintdask as ld

from ...helpers import draw, refused
from ...reference import ALPHA

N = 40_000


def agrees(points, direct):
    """Two-sample tests along each axis and some slanted directions."""
    k = points.shape[1]
    directions = np.vstack([np.eye(k), np.random.default_rng(0).normal(size=(4, k))])
    return min(stats.ks_2samp(points @ d, direct @ d).pvalue for d in directions) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(("k", "side"), [(2, 200), (3, 70), (4, 32), (5, 19)])
@pytest.mark.parametrize("given", ["covariance", "precision"])
def test_a_correlated_gaussian(k, side, given):
    matrix, mean = 0.4 ** np.abs(np.subtract.outer(range(k), range(k))), np.arange(k)
    lower = linalg.cholesky(matrix, lower=True)
    normal = np.random.default_rng(k).standard_normal((N, k))
    if given == "covariance":
        covariance, whiten, direct = matrix, linalg.inv(lower).T, normal @ lower.T
    else:
        covariance, whiten, direct = linalg.inv(matrix), lower, normal @ linalg.inv(lower)
    sigma = np.sqrt(np.diag(covariance))
    coords = [m + s * np.linspace(-4.5, 4.5, side) for m, s in zip(mean, sigma)]
    grid = ld.Grid.from_function(
        lambda x: np.exp(-0.5 * (((x - mean) @ whiten) ** 2).sum(axis=1)), coords
    )
    points = draw(grid, 1e6)
    # Linear interpolation adds a triangular step of variance h²/6 on each axis.
    widened = covariance + np.diag([(line[1] - line[0]) ** 2 / 6 for line in coords])
    np.testing.assert_allclose(points.mean(axis=0), mean, atol=0.005)
    np.testing.assert_allclose(np.cov(points.T), widened, atol=0.008)
    assert agrees(draw(grid, N), direct + mean)


def test_a_gaussian_mixture():
    parts = [
        stats.multivariate_normal([-2, 0], [[1, 0.5], [0.5, 1]]),
        stats.multivariate_normal([2, 1], 0.2),
    ]
    grid = ld.Grid.from_function(
        lambda x: 0.7 * parts[0].pdf(x) + 0.3 * parts[1].pdf(x), [np.linspace(-8, 8, 400)] * 2
    )
    first = np.random.default_rng(0).binomial(N, 0.7)
    assert agrees(draw(grid, N), np.vstack([parts[0].rvs(first, 1), parts[1].rvs(N - first, 2)]))
    assert grid.total_mass() == pytest.approx(1, abs=1e-6)


def test_a_multivariate_t_on_stretched_axes():
    t = stats.multivariate_t([0, 0], [[1, 0.6], [0.6, 2]], df=4)
    grid = ld.Grid.from_function(
        t.logpdf, [np.sinh(np.linspace(-6, 6, 500))] * 2, quantity="log-density"
    )
    assert agrees(draw(grid, N), t.rvs(N, 1))


def test_a_dirichlet():
    def pdf(x):
        return x[:, 0] * x[:, 1] ** 2 * np.maximum(1 - x.sum(axis=1), 0) ** 3

    points = draw(ld.Grid.from_function(pdf, [np.linspace(0, 1, 300)] * 2), N)
    assert agrees(points, np.random.default_rng(0).dirichlet([2, 3, 4], N)[:, :2])


def test_a_gaussian_copula():
    normal = stats.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]])

    def pdf(u):
        z = stats.norm.ppf(u)
        return normal.pdf(z) / stats.norm.pdf(z).prod(axis=1)

    grid = ld.Grid.from_function(pdf, [stats.norm.cdf(np.linspace(-5, 5, 400))] * 2)
    points = draw(grid, N)
    assert agrees(points, stats.norm.cdf(normal.rvs(N, 1)))
    assert stats.kendalltau(*points.T).statistic == pytest.approx(
        2 / np.pi * np.arcsin(0.7), abs=0.01
    )


def test_the_uniform_ball():
    grid = ld.Grid.from_function(
        lambda x: (x**2).sum(axis=1) < 1, [np.linspace(-1.02, 1.02, 150)] * 3
    )
    rng = np.random.default_rng(0)
    direct = stats.uniform_direction(3).rvs(N, rng) * rng.random((N, 1)) ** (1 / 3)
    assert agrees(draw(grid, N), direct)
    assert not agrees(draw(grid, N), rng.uniform(-1, 1, (N, 3)))


def test_the_error_falls_as_the_square_of_the_spacing():
    errors = []
    for cells in (4, 8, 16, 32):
        grid = ld.Grid.from_function(lambda x: x[:, 0] ** 3, [np.linspace(0, 1, cells + 1)])
        mean = draw(grid, 2**20, qmc=True).mean()
        errors.append([grid.total_mass() - 1 / 4, mean - 4 / 5])
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.08)


def test_it_runs_on_the_workers_in_bounded_batches(client):
    here = os.getpid()

    def pdf(x):
        assert os.getpid() != here and len(x) <= 2**16
        return np.ones(len(x))

    assert ld.Grid.from_function(pdf, [range(101)] * 3).total_mass() == 100**3


def test_cells_are_evaluated_at_their_centres():
    grid = ld.Grid.from_function(lambda x: x[:, 0], {"r": [0, 2, 6]}, quantity="mass")
    assert (grid.dims, grid.shape, grid.total_mass()) == (("r",), (2,), 5)


@pytest.mark.parametrize(
    ("pdf", "message", "kind"),
    [
        (lambda x: x, r"returned the shape \(\d+, 2\)", ValueError),
        (lambda x: x.sum(axis=0), r"returned the shape \(2,\)", ValueError),
        (lambda x: 1.0, r"returned the shape \(\)", ValueError),
        (lambda x: x[:, 0] * 1j, "complex128", TypeError),
        (lambda x: None, "object", TypeError),
        (lambda x: x[:, 0] - 1, r"negative \(-1\) at dim_0=0, dim_1=0", ValueError),
    ],
)
def test_what_a_function_returns_is_checked(pdf, message, kind):
    with refused(message, kind):
        ld.Grid.from_function(pdf, [[0, 1], [0, 1]], chunks=(1, 2)).total_mass()


def test_a_function_that_changes_its_mind():
    rng = np.random.default_rng(0)
    with refused("same each time", RuntimeError):
        draw(ld.Grid.from_function(lambda x: rng.random(len(x)), [range(5)]))

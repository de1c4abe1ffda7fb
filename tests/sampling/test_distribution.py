"""The points follow the interpolant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lintdask as ld

from .. import reference
from ..helpers import draw, same_bytes
from ..reference import ALPHA, p_interpolant, rough_grid

SHAPES = [(301,), (9, 140), (7, 6, 5), (5, 4, 3, 4), (3, 4, 3, 3, 3), (3,) * 6]


def chunkings(shape):
    k = len(shape)
    thin = (1, *shape[1:]) if k > 1 else (1,)
    return {
        "whole": shape,
        "ragged": tuple(s // 2 + 1 for s in shape),
        "thin": thin,
        "last thin": (*shape[:-1], 1) if k > 1 else (7,),
    }


@pytest.mark.slow
@pytest.mark.parametrize("chunking", ["whole", "ragged", "thin", "last thin"])
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"k={len(shape)}")
def test_parts_of_cells(shape, chunking):
    values, coords = rough_grid(shape)
    grid = ld.Grid(values, coords=coords, chunks=chunkings(shape)[chunking])
    assert p_interpolant(draw(grid, 400_000), values, coords) > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: f"k={len(shape)}")
def test_that_test_tells_right_from_wrong(shape):
    grid = rough_grid(shape)
    assert p_interpolant(reference.draw(*grid, 400_000, 1), *grid) > ALPHA
    assert p_interpolant(reference.draw_flat_cells(*grid, 400_000, 1), *grid) < 1e-30
    keep = np.ones([s - 1 for s in shape], bool)
    keep[shape[0] // 2] = False
    assert p_interpolant(reference.draw(*grid, 400_000, 1, keep), *grid) < 1e-30


def test_chunks_of_one_vertex():
    values, coords = rough_grid((4, 3, 4))
    grid = ld.Grid(values, coords=coords, chunks=1)
    assert p_interpolant(draw(grid, 300_000), values, coords, parts=4) > ALPHA


@pytest.mark.parametrize("k", [7, 8])
@pytest.mark.parametrize("qmc", [False, True])
def test_seven_and_eight_dimensions(k, qmc):
    values = np.random.default_rng(k).lognormal(0, 2, (2,) * k)
    points = draw(ld.Grid(values, chunks=(1, *[2] * (k - 1))), 100_000, qmc=qmc)
    assert p_interpolant(points, values, [np.arange(2.0)] * k) > ALPHA


@pytest.mark.slow
def test_sparse_draws_pooled_over_seeds(synchronous):
    values, coords = rough_grid((6, 200))
    grid = ld.Grid(values, coords=coords, chunks=(4, 200))
    points = np.concatenate([draw(grid, 300, seed) for seed in range(300)])
    assert p_interpolant(points, values, coords) > ALPHA


@pytest.mark.slow
def test_counts_in_one_chunk_vary_as_independent_points_do(synchronous):
    grid, n = ld.Grid(np.ones(50)), 100_000
    for cut in (0.1, 0.6):
        below = np.array([(draw(grid, n, seed) < 49 * cut).sum() for seed in range(200)])
        scores = (below - n * cut) / np.sqrt(n * cut * (1 - cut))
        assert stats.kstest(scores, "norm").pvalue > ALPHA


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("k", [1, 4])
def test_rounding_takes_no_point_out_of_a_cell_with_mass(dtype, k):
    # Each cell holds only a few numbers of the output type, and no float32 is on a grid line.
    line = 1000.1 + np.arange(7) * 5.3 * float(np.spacing(np.dtype(dtype).type(1000)))
    values = np.multiply.outer([1, 0, 0, 1, 0, 0, 1], np.ones((2,) * (k - 1)))
    points = draw(ld.Grid(values, coords=[line] + [[0, 1]] * (k - 1)), dtype=dtype)
    assert points.dtype == dtype
    x = points[:, 0].astype(float)
    assert line[0] <= x.min() and x.max() <= line[-1]
    for low, high in (line[1:3], line[4:6]):
        assert not ((low <= x) & (x <= high)).any()


@pytest.mark.slow
@given(st.data())
def test_total_mass_is_the_same_under_every_chunking(data):
    shape = data.draw(st.lists(st.integers(3, 6), min_size=1, max_size=3))
    chunks = [data.draw(st.integers(1, size)) for size in shape]
    values, coords = rough_grid(shape, data.draw(st.integers(0, 99)))
    grid, exact = ld.Grid(values, coords=coords, chunks=chunks), values
    for line in reversed(coords):
        exact = np.trapezoid(exact, line)
    assert grid.total_mass() == pytest.approx(exact, rel=1e-13)
    assert grid.chunk_masses().shape == tuple(-(-s // c) for s, c in zip(shape, chunks))
    assert grid.chunk_masses().sum() == pytest.approx(exact, rel=1e-13)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
@pytest.mark.parametrize("shape", [(7, 6, 5), (4, 3, 3, 3)])
def test_scaled_values_sample_alike(scale, shape):
    values, coords = rough_grid(shape)
    plain, scaled = (ld.Grid(v, coords=coords, chunks=3) for v in (values, values * scale))
    np.testing.assert_allclose(draw(scaled), draw(plain), atol=1e-9)
    assert scaled.total_mass() / scale == pytest.approx(plain.total_mass(), rel=1e-12)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_scaled_coordinates_sample_alike_although_the_mass_is_no_float(scale):
    values, coords = rough_grid((5, 4, 3))
    scaled = draw(ld.Grid(values, coords=[line * scale for line in coords], chunks=2))
    assert p_interpolant(scaled / scale, values, coords) > ALPHA


def test_the_ramp():
    x = draw(ld.Grid([6, 3]))[:, 0]
    assert stats.kstest(x, lambda z: (4 * z - z**2) / 3).pvalue > ALPHA


def test_a_correlated_gaussian_and_its_conditional():
    mean, covariance = [1.5, -0.5], [[1, 1.2], [1.2, 1.8]]
    coords = [np.linspace(-4.5, 7.5, 601), np.linspace(-8.5, 7.5, 801)]
    mesh = np.stack(np.meshgrid(*coords, indexing="ij"), axis=-1)
    values = stats.multivariate_normal(mean, covariance).pdf(mesh)
    points = draw(ld.Grid(values, coords=coords, chunks=200), 4e6)
    np.testing.assert_allclose(points.mean(axis=0), mean, atol=0.003)
    np.testing.assert_allclose(np.cov(points.T), covariance, atol=0.006)
    y = points[np.abs(points[:, 0] - 3.5) < 0.03, 1]
    assert y.mean() == pytest.approx(1.9, abs=4 * 0.6 / np.sqrt(len(y)))
    assert y.var() == pytest.approx(0.36, abs=4 * 0.36 * np.sqrt(2 / len(y)))


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [None, 2**24])
def test_float32_values_are_not_summed_in_float32(chunks):
    values = np.repeat(np.float32([2, 1]), 2**23)
    x = draw(ld.Grid(values, chunks=chunks), 1e6)
    assert (x > 2**23).mean() == pytest.approx(1 / 3, abs=0.002)


def test_one_hot_vertex_is_not_transposed():
    values = np.zeros((5, 5, 5))
    values[1, 3, 2] = 1
    points = draw(ld.Grid(values, chunks=2))
    assert (np.abs(points - [1, 3, 2]) < 1).all()
    np.testing.assert_allclose(points.mean(axis=0), [1, 3, 2], atol=0.006)


@pytest.mark.parametrize(("k", "n"), [(1, 0), (1, 1), (3, 0), (3, 5)])
def test_the_shape_is_always_n_by_k(k, n):
    points = ld.sample(ld.Grid(np.ones((2,) * k)), n, seed=1, dtype=np.float32)
    assert points.shape == points.compute().shape == (n, k)
    assert points.dtype == points.compute().dtype == np.float32


def test_the_users_array_is_left_as_it_was():
    values = np.array([1.0, np.nan, -1.0, 2.0])
    before = values.copy()
    draw(ld.Grid(values, negative="zero"), 10)
    assert same_bytes(values, before) and values.flags.writeable

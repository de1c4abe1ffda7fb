"""From the unit cube to a grid and back."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

import lintdask as ld

from .. import reference
from ..helpers import noise, refused, same_bytes, store
from ..reference import ALPHA, rough_grid
from .cases import KINDS, Case

MEAN, COV = np.array([1.5, -0.5]), np.array([[1, 1.2], [1.2, 1.8]])


def uniforms(m, k):
    return np.random.default_rng(1).random((m, k))


def gaussian(side):
    lines = {"x": np.linspace(-5.5, 8.5, side), "y": np.linspace(-10, 9, side)}
    return ld.Grid.from_function(stats.multivariate_normal(MEAN, COV).pdf, lines)


def test_a_gaussian_converges_to_its_cholesky_factor():
    u = 0.01 + 0.98 * uniforms(500, 2)
    exact = MEAN + stats.norm.ppf(u) @ np.linalg.cholesky(COV).T
    errors = [np.abs(gaussian(side).from_uniform(u) - exact).max() for side in (201, 401, 801)]
    assert errors[2] < 1e-3 and errors[0] > 3 * errors[1] > 9 * errors[2]


def test_a_gaussian_given_one_axis():
    grid, u = gaussian(800), (np.arange(20_000)[:, None] + 0.5) / 20_000
    x, y = grid.from_uniform(u, given={"x": 3.5}).T
    assert (x == 3.5).all() and (y.mean(), y.var()) == approx((1.9, 0.36), abs=1e-3)
    ys = np.linspace(-2, 2, 9)
    points = grid.from_uniform(np.full((9, 1), 0.5), given={"y": ys})
    assert_allclose(points, np.column_stack([1.5 + (ys + 0.5) * 1.2 / 1.8, ys]), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_each_number_is_the_share_of_the_mass_below(kind):
    case = Case(*kind)
    points = case.inside(5)
    for point, found in zip(points, case.grid.to_uniform(points), strict=True):
        for d in range(3):
            before, after = [([x], [1.0]) for x in point[:d]], list(map(case.rule, range(d + 1, 3)))
            below, whole = (
                case.masses(*before, case.rule(d, top), *after)[1].sum()
                for top in (point[d], np.inf)
            )
            assert found[d] == approx(below / whole, abs=1e-9)


@pytest.mark.parametrize("given", [[], ["t"], ["r", "lat"]], ids=str)
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_there_and_back(kind, given):
    case = Case(*kind)
    grid, points = case.grid, case.inside(1000)
    values = {name: points[:, grid.dims.index(name)] for name in given}
    assert_allclose(grid.from_uniform(grid.to_uniform(points, given), values), points, 1e-7, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(40,), (9, 20), (4, 3, 11), (3,) * 5, (2,) * 8])
def test_uniform_numbers_give_a_sample(shape):
    values, coords = rough_grid(shape)
    grid, u = ld.Grid(values, coords, chunks=3), uniforms(100_000, len(shape))
    points = grid.from_uniform(u)
    assert reference.p_interpolant(points, values, coords) > ALPHA
    assert_allclose(grid.to_uniform(points), u, atol=1e-7)


@pytest.mark.slow
def test_the_ends_of_the_cube_and_places_without_density():
    assert ld.Grid(noise(5, 4)).from_uniform([[0, 0], [1, 1]]).tolist() == [[0, 0], [4, 3]]
    grid = ld.Grid([[0, 0, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]])
    assert_allclose(
        grid.from_uniform([[0, 0.25], [1, 0.25], [0.5, 0]]), [[1, 1.5], [3, 1.5], [2, 1]]
    )
    found = grid.to_uniform([[0.5, 1], [9, 1], [2, -1], [2, 9], [np.nan, 1]])
    assert_allclose(found, [[0, np.nan], [1, np.nan], [0.5, 0], [0.5, 1], [np.nan, np.nan]])


def test_it_is_continuous_across_cells_and_groups_of_them():
    grid, line = ld.Grid(1 + np.random.default_rng(0).random((30, 30))), np.linspace(0, 1, 100_001)
    for u in (np.column_stack([line, 0 * line + 0.3]), np.column_stack([0 * line + 0.3, line])):
        assert np.abs(np.diff(grid.from_uniform(u), axis=0)).max() < 0.005


def test_a_condition_far_in_the_tail_of_a_log_density():
    x = np.linspace(-60, 60, 1201)
    logs = -(x[:, None] ** 2) / 2 - (x - x[:, None] / 2) ** 2 / 2 - 5e4
    grid = ld.Grid(logs, {"x": x, "y": x}, quantity="log-density")
    assert grid.from_uniform([[0.5]], {"x": 55})[0, 1] == approx(27.5)
    assert grid.from_uniform([[0.5, 0.5]])[0] == approx([0, 0], abs=1e-9)


def test_dask_arrays_on_a_cluster(tmp_path, client):
    grid = ld.open_grid(store(tmp_path / "g.zarr", noise(9, 8, 7), (4, 4, 4)), dims=list("zyx"))
    u, y = uniforms(1000, 2), np.linspace(0, 7, 1000)
    expected = grid.from_uniform(u, {"y": y})
    for rows, values in ((da.from_array(u, (300, 1)), y), (u, da.from_array(y, 450))):
        lazy = grid.from_uniform(rows, {"y": values})
        assert isinstance(lazy, da.Array) and same_bytes(lazy, expected)
    assert_allclose(grid.to_uniform(lazy, ["y"]).compute(), u, atol=1e-9)
    assert same_bytes(
        grid.from_uniform(da.from_array(u, 300), {"z": 2}), grid.from_uniform(u, {"z": 2})
    )


def test_the_tables_follow_the_values_and_are_not_pickled():
    grid = ld.Grid(values := np.ones((200, 200)))
    assert grid.from_uniform([[0.5, 0.5]])[0] == approx([99.5, 99.5])
    assert len(pickle.dumps(grid)) < 1.1 * values.nbytes
    values[100:] = 0
    assert grid.from_uniform([[0.5, 0.5]])[0] == approx([49.75, 99.5])


def test_placed_grids():
    grid, u = ld.Grid(noise(5, 6), affine=[[1, 2, 3], [-1, 0.5, 0]]), uniforms(50_000, 2)
    points = grid.from_uniform(u)
    assert ld.check(grid, points)
    assert_allclose(grid.to_uniform(points), u, atol=1e-9)
    with refused("cannot be given"):
        grid.from_uniform(u[:, :1], {0: 4})
    with refused("HEALPix"):
        ld.Grid(np.ones(12), healpix="ring").from_uniform(u)


@pytest.mark.parametrize(
    ("u", "given", "message"),
    [
        ([[0.5]], {"x": 0.5}, "zero wherever x=0.5"),
        ([[0.5], [0.5]], {"x": [2, 9]}, "zero wherever x=9"),
        ([[0.5]], {"x": np.nan}, "zero wherever x=nan"),
        ([[0.5, 1.5]], None, "u holds 1.5"),
        ([[np.nan, 0.5]], None, "u holds nan"),
        ([[0.5, 0.5]], {"x": 2}, r"needs \(n, 1\).*not given"),
        ([[0.5]], {"z": 2}, "axes are x, y"),
        ([[0.5]], {"x": [2, 2]}, "each of the 1 rows"),
        ([[0.5]], {"x": 2, "y": 0}, "every axis"),
    ],
)
def test_bad_arguments(u, given, message):
    with refused(message):
        ld.Grid([[0, 0], [0, 0], [1, 1]], dims=["x", "y"]).from_uniform(u, given)


def test_a_grid_beyond_the_memory_is_refused_before_it_is_read():
    with refused("hold the whole grid in memory.*sample"):
        ld.Grid(da.ones((2**14,) * 3, chunks=2**12)).from_uniform([[0.5] * 3])


@pytest.mark.parametrize("given", [False, True])
def test_many_rows_of_a_large_grid_come_back_in_their_order(given, synchronous):
    rng = np.random.default_rng(0)
    grid, u = ld.Grid(rng.random((90, 80, 100))), rng.random((150_000, 3))

    def points(rows):
        if given:
            return grid.from_uniform(u[rows, :2], {2: 99 * u[rows, 2]})
        return grid.from_uniform(u[rows])

    found = points(slice(None))
    assert (found[::100] == points(slice(None, None, 100))).all()
    back = grid.to_uniform(found, [2] if given else None)
    assert np.abs(back - u[:, : 3 - given]).max() < 1e-9

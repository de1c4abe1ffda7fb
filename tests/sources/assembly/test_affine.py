"""`affine=`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import lintdask as ld

from ... import reference
from ...helpers import cli, draw, is_a_grid_like_any_other, noise, refused, same_bytes


@pytest.mark.slow
@pytest.mark.parametrize("k", [2, 3, 4])
def test_points_follow_the_interpolant_through_the_matrix(k):
    rng, values = np.random.default_rng(k), noise(*[4] * k)
    matrix = np.vstack([rng.normal(size=(k, k + 1)), [0] * k + [1]])
    grid, plain = ld.Grid(values, affine=matrix, chunks=3), ld.Grid(values)
    assert grid.total_mass() == approx(plain.total_mass() * abs(np.linalg.det(matrix)))
    points = draw(grid)
    own = np.linalg.solve(matrix[:k, :k], (points - matrix[:k, k]).T).T
    assert reference.p_interpolant(own, values, [np.arange(4)] * k) > reference.ALPHA
    assert_allclose(grid.interpolate(points), plain.interpolate(own), rtol=1e-9)
    assert not ld.check(grid, points + 0.05 * matrix[:k, 0])


def test_a_matrix_without_rotation_gives_ordinary_axes():
    grid = ld.Grid(noise(3, 4), affine=[[2, 0, 10], [0, -1, 0]], dims=["a", "b"])
    assert same_bytes(draw(grid), draw(ld.Grid(noise(3, 4), extent=[(10, 14), (0, -3)])))
    assert ld.open_grid(grid, sel={"a": 12}).dims == ("b",)


@pytest.mark.slow
def test_it_places_the_axes_that_a_selection_leaves_and_is_a_flag(tmp_path):
    np.save(path := tmp_path / "a.npy", noise(2, 9, 8))
    flags = ["--affine", "1,-2,3;0.5,1,0", "--isel", "dim_0=1"]
    is_a_grid_like_any_other(path, tmp_path, *flags, affine=[[1, -2, 3], [0.5, 1, 0]], isel={0: 1})
    assert "placed by" in cli("info", path, *flags).stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"affine": [[1, 2], [3, 4]]}, "k rows of k . 1"),
        ({"affine": np.eye(4)}, "for 3 axes, but the grid has 2"),
        ({"affine": [[1, 2, 0], [2, 4, 0]]}, "flattens"),
        ({"affine": [[1, np.nan, 0], [0, 1, 0]]}, "finite"),
        ({"affine": np.eye(3), "extent": (0, 1)}, "Give one of the two"),
        ({"affine": [[1, 1, 0], [0, 1, 0]], "isel": {0: 1}}, "only one vertex"),
    ],
)
def test_refusals(options, message):
    with refused(message):
        ld.open_grid(np.ones((3, 3)), **options)

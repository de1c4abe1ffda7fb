"""Vectors give the bits that NumPy gives number by number."""

import numba
import numpy as np
import pytest

import lintdask as ld
from lintdask.kernels import arithmetic, elementary, vectors
from lintdask.kernels.jit import OPTIONS

from ..helpers import same_bytes

pytestmark = pytest.mark.slow

compiled = numba.njit(**OPTIONS)


def test_a_formula_has_the_same_bits_for_vectors_and_numbers():
    @compiled
    def both(x, out):
        for i in range(0, len(x), 16):
            own = vectors.load(x, i, 16)
            vectors.store(out, (0, i), elementary.log(own) - elementary.asin(1.0 - own))
        for i in range(len(x)):
            out[1, i] = elementary.log(np.float64(x[i])) - elementary.asin(1.0 - x[i])

    x = np.random.default_rng(0).uniform(0, 2, 1600).astype("f4")
    out = np.empty((2, len(x)))
    both(x, out)
    assert same_bytes(out[0], out[1])
    np.testing.assert_allclose(out[0], np.log(x, dtype="f8") - np.arcsin(1.0 - x.astype("f8")))


def test_choices_treat_nan_as_python_does():
    @compiled
    def choose(a, b, out):
        x = vectors.load(a, 0, 4)
        y = vectors.load(b, 0, 4)
        vectors.store(out, (0, 0), arithmetic.lesser(x, y))
        vectors.store(out, (1, 0), arithmetic.greater(x, y))
        return vectors.leading(x < y)

    a = np.array([1, np.nan, 3, -1])
    b = np.array([2, 0, np.nan, 5])
    out = np.empty((2, 4))
    assert choose(a, b, out) == 1
    np.testing.assert_array_equal(out, [list(map(min, a, b)), list(map(max, a, b))])


def test_nothing_beyond_an_array_is_read():
    @compiled
    def last(x, out):
        vectors.store(out, 0, vectors.load_up_to_end(x, (1, 1), 8))

    out = np.empty(8)
    last(np.arange(20.0)[:6].reshape(2, 3), out)
    assert out.tolist() == [4, 5, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"dtype": "float32"}])
@pytest.mark.parametrize("quantity", ["density", "mass"])
@pytest.mark.parametrize("shape", [(300,), (5, 131), (3, 4, 129), (2, 3, 2, 9)])
def test_the_points_do_not_depend_on_where_a_vector_starts(shape, quantity, options):
    """Blocks of these sizes end at every place in a vector, and begin in the middle of tiles."""
    rng = np.random.default_rng(1)
    values = rng.lognormal(0, 3, shape) * (rng.random(shape) < 0.7)
    grid = ld.Grid(values, quantity=quantity)
    whole = ld.sample(grid, 1500, seed=1, **options).compute()
    for rows in (17, 263):
        assert same_bytes(
            ld.sample(grid, 1500, seed=1, block_rows=rows, **options).compute(), whole
        )

import numba
import numpy as np
import pytest
from lintsampler.sampling import _unitsample_kd

import lintdask as ld
from lintdask.kernels import elementary
from lintdask.kernels.uniforms import LANES, fill_uniform

from .. import reference
from ..helpers import refused

U = np.linspace(0, 1, 101)[:, None]


def quantiles(g0, g1):
    return ld.sample_unit_cell(np.tile([g0, g1], (len(U), 1)), U)


@pytest.mark.parametrize("k", range(1, 9))
def test_inversion_equals_the_reference_and_lintsampler(k):
    rng = np.random.default_rng(k)
    corners, u = rng.lognormal(size=(700, *[2] * k)), rng.random((700, k))
    z = ld.sample_unit_cell(corners, u)
    np.testing.assert_allclose(z, reference.invert(corners, u), rtol=1e-12)
    # Its form of the quantile cancels where two faces are nearly equal.
    theirs = _unitsample_kd(*corners.reshape(700, -1).T, u=u)
    np.testing.assert_allclose(z, theirs, atol=1e-9, rtol=0)


def test_the_ramp():
    np.testing.assert_allclose(quantiles(6, 3), 2 - np.sqrt(4 - 3 * U), atol=1e-15)


def test_nearly_equal_corners_give_the_uniform():
    np.testing.assert_allclose(quantiles(1, 1 + 2**-52), U, atol=1e-15)


@pytest.mark.parametrize("scale", [1e-170, 1e160, 5e-324, 8e307])
def test_extreme_corners(scale):
    np.testing.assert_allclose(quantiles(scale, 2 * scale), np.sqrt(1 + 3 * U) - 1, atol=1e-15)


def test_zero_corners():
    np.testing.assert_allclose(quantiles(0, 1), np.sqrt(U), atol=1e-15)
    np.testing.assert_allclose(quantiles(1, 0), 1 - np.sqrt(1 - U), atol=1e-15)
    np.testing.assert_array_equal(quantiles(0, 0), U)
    on_an_empty_face = ld.sample_unit_cell([[[0, 0], [1, 3]]], [[0.0, 0.3]])
    np.testing.assert_array_equal(on_an_empty_face, [[0.0, 0.3]])


def test_no_cells():
    assert ld.sample_unit_cell(np.empty((0, 2, 2)), np.empty((0, 2))).shape == (0, 2)


@pytest.mark.parametrize(
    ("corners", "u", "message"),
    [
        ([[1, -2]], [[0.5]], r"corners is -2.0 at index \(0, 1\)"),
        ([[1, np.nan]], [[0.5]], "corners is nan"),
        ([[1, 2]], [[1.5]], "u is 1.5"),
        ([[1, 2, 3]], [[0.5]], r"shape \(1, 3\)"),
    ],
)
def test_bad_cells(corners, u, message):
    with refused(message):
        ld.sample_unit_cell(corners, u)


def test_each_lane_is_numpys_sfc64():
    generators = [np.random.SFC64(seed) for seed in range(LANES)]
    state = np.array([g.state["state"]["state"] for g in generators]).T.ravel()
    out = np.empty(50 * LANES)
    numba.njit(lambda state, out: fill_uniform(state, out))(state, out)
    words = np.array([g.random_raw(50) for g in generators]).T.ravel()
    np.testing.assert_array_equal(out, ((words >> 12) + 0.5) * 2.0**-52)


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("log", np.geomspace(1e-300, 1e300, 2001)),
        ("log", np.linspace(0.5, 1.5, 2001)),
        ("exp", np.linspace(-700, 700, 2001)),
        ("asin", np.linspace(-1, 1, 2001)),
        ("cbrt", np.geomspace(1e-290, 1e300, 2001)),
    ],
)
def test_elementary_functions_are_right_to_a_few_bits(name, x):
    function = getattr(elementary, name)
    compiled = numba.njit(lambda value: function(value))
    np.testing.assert_allclose([compiled(v) for v in x], getattr(np, name)(x), rtol=1e-15)


def test_sine():
    x = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    np.testing.assert_allclose(elementary.sin(x), np.sin(x), rtol=5e-16)

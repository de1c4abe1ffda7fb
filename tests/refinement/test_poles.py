"""Functions without a finite integral are warned of, and those with one are not."""

import numpy as np
import pytest
from pytest import approx

import lintdask as ld

from ..helpers import warnings_of

UNIT = [(0, 1)]
AROUND = [(-1, 1.3)]


def radius(p):
    return np.sqrt((p**2).sum(axis=1))


def refined(function, bounds, logarithmic, **options):
    def quiet(p):
        with np.errstate(all="ignore"):
            return np.log(function(p)) if logarithmic else function(p)

    quantity = "log-density" if logarithmic else "density"
    return ld.Boxes.from_function(quiet, bounds, quantity=quantity, **options)


INFINITE = {
    "at the low bound": (lambda p: 1 / p[:, 0], [(0, 7)]),
    "at the high bound": (lambda p: (7 - p[:, 0]) ** -1.3, [(0, 7)]),
    "far from zero": (lambda p: 1 / (p[:, 0] - 1000), [(1000, 1001)]),
    "inside": (lambda p: 1 / np.abs(p[:, 0] - 0.3), UNIT),
    "on one side": (lambda p: np.where(p[:, 0] > 0, 1 / p[:, 0], 0), AROUND),
    "overflowing": (lambda p: p[:, 0] ** -12, UNIT),
    "as log log": (lambda p: -1 / (p[:, 0] * np.log(p[:, 0])), [(0, 0.5)]),
    "too faint for the search": (lambda p: 1 + p[:, 0] + 1e-9 / p[:, 0], UNIT),
    "a point in 3-D": (lambda p: radius(p) ** -3, AROUND * 3),
    "a point in 5-D": (lambda p: radius(p) ** -5, AROUND * 5),
    "the steeper of two walls": (lambda p: 1 / p[:, 1] / np.sqrt(p[:, 0]), UNIT * 2),
    "a line in 3-D": (lambda p: radius(p[:, 1:]) ** -2, AROUND * 3),
}


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("name", INFINITE)
def test_infinite_mass_is_warned_of_at_any_tolerance(name, logarithmic, caplog):
    boxes = refined(*INFINITE[name], logarithmic, tolerance=0.5, max_evaluations=40_000)
    (warning,) = warnings_of(caplog)
    assert "found no finite integral" in warning and boxes.error == 1


def test_the_warning_gives_the_place_and_few_evaluations_are_spent(caplog):
    boxes = refined(lambda p: 1 / np.abs(p[:, 1] - 0.25), {"x": (0, 1), "y": (0, 2)}, False)
    assert ", y=0.25." in warnings_of(caplog)[0] and boxes.evaluations < 300_000


def test_a_pole_along_a_curve_is_warned_of(caplog):
    refined(lambda p: 1 / np.abs(radius(p) - 0.7), AROUND * 2, True, tolerance=0.5)
    assert "found no finite integral" in warnings_of(caplog)[0]


#: Each with its integral.
FINITE = {
    "at the low bound": (lambda p: p[:, 0] ** -0.95, UNIT, 20),
    "at both bounds": (lambda p: (p[:, 0] * (1 - p[:, 0])) ** -0.5, UNIT, np.pi),
    "inside": (lambda p: np.abs(p[:, 0]) ** -0.75, AROUND, 4 + 4 * 1.3**0.25),
    "by a squared log": (lambda p: 1 / (p[:, 0] * np.log(p[:, 0]) ** 2), [(0, 0.5)], 1 / np.log(2)),
    "cut off": (lambda p: p[:, 0] ** -2, [(1e-20, 1)], 1e20),
    "softened": (lambda p: 1 / (1 + p[:, 0] ** 2), [(-1e12, 1.1e12)], np.pi),
    "a step": (lambda p: np.where(p[:, 0] < 0.3, np.exp(p[:, 0]), 1e-90), UNIT, np.expm1(0.3)),
    "a point in 3-D": (lambda p: np.exp(-20 * radius(p)) / radius(p) ** 2, AROUND * 3, np.pi / 5),
    "two walls": (lambda p: p.prod(axis=1) ** -0.6, UNIT * 2, 6.25),
}


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("name", FINITE)
def test_a_finite_cusp_passes_with_its_mass(name, logarithmic, caplog):
    function, bounds, integral = FINITE[name]
    boxes = refined(function, bounds, logarithmic, tolerance=0.02)
    assert not warnings_of(caplog) and boxes.error <= 0.02
    assert boxes.total_mass() == approx(integral, rel=0.08)


def test_mass_that_floats_cannot_resolve_is_in_the_error(caplog):
    """About 3 % of it lies within the smallest box that there can be at 0.3."""
    boxes = refined(lambda p: np.abs(p[:, 0] - 0.3) ** -0.9, UNIT, False)
    assert "too small to halve" in warnings_of(caplog)[0] and 0.02 < boxes.error < 0.1

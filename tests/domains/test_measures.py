"""Angles in their own units, and measures where their plain formulas lose their digits."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

import lintdask as ld

from ..helpers import draw
from ..reference import ALPHA, p_uniform

CELLS = {"centering": "cell", "interpolation": "constant"}


@pytest.mark.parametrize(
    ("measure", "units", "ends", "sine", "total"),
    [
        ("latitude", "radians", (0, np.pi / 2), np.sin, 1),
        ("latitude", "arcmin", (-5400, 0), lambda x: -np.sin(np.radians(x / 60)), 10800 / np.pi),
        ("colatitude", "degrees", (180, 90), lambda x: -np.cos(np.radians(x)), 180 / np.pi),
    ],
)
def test_an_angles_declared_units(measure, units, ends, sine, total):
    array = xr.DataArray(np.ones(7), {"a": ("a", np.linspace(*ends, 7), {"units": units})})
    grid = ld.Grid(array, measure=measure)
    points = draw(grid)
    assert grid.total_mass() == approx(total) and p_uniform(sine(points[:, 0]), 0, 1) > ALPHA
    assert ld.check(grid, points).passed
    assert not ld.check(grid, draw(ld.Grid(array))).passed


def test_coordinates_and_a_measure_from_the_user_owe_nothing_to_stored_units():
    array = xr.DataArray(np.ones(2), {"a": ("a", [0, np.pi / 2], {"units": "radians"})})
    assert ld.Grid(array, coords=[0, 90], measure="latitude").total_mass() == approx(180 / np.pi)


@pytest.mark.parametrize("size", [1e-4, 1e-7, 1e-9])
@pytest.mark.parametrize(
    ("measure", "pole", "radian"),
    [
        ("colatitude", 0, 1),
        ("colatitude", np.pi, -1),
        ("latitude", 90, -180 / np.pi),
        ("latitude", -90, 180 / np.pi),
    ],
)
@pytest.mark.parametrize("options", [CELLS, {}])
def test_a_small_cap(measure, pole, radian, size, options):
    rim = pole + size * radian
    angle = (rim - pole) / radian
    grid = ld.Grid(np.ones(20), extent=(pole, rim), measure=measure, **options)
    assert grid.total_mass() == approx(2 * np.sin(angle / 2) ** 2 * abs(radian), rel=1e-12, abs=0)
    points = draw(grid, 20_000)
    assert p_uniform(((points[:, 0] - pole) / radian / angle) ** 2, 0, 1) > ALPHA
    assert ld.check(grid, points).passed


def test_a_narrow_beam_on_a_whole_sphere():
    angles = np.append(0, np.geomspace(1e-12, np.pi, 300))
    grid = ld.Grid(
        -0.5 * (angles / 1e-9) ** 2, coords=angles, measure="colatitude", quantity="log-density"
    )
    assert grid.total_mass() == approx(1e-18, rel=0.01, abs=0)
    assert np.median(draw(grid)) == approx(1e-9 * np.sqrt(2 * np.log(2)), rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("measure", "power", "radius"), [("spherical", 3, 1e-120), ("cylindrical", 2, 1e-170)]
)
def test_a_tiny_ball(measure, power, radius):
    grid = ld.Grid(np.full(9, 1e200), extent=(0, radius), measure=measure)
    assert grid.total_mass() == approx(
        1e200 * radius * radius ** (power - 1) / power, rel=1e-12, abs=0
    )
    assert p_uniform((draw(grid)[:, 0] / radius) ** power, 0, 1) > ALPHA

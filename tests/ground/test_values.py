"""Negative, infinite and missing values."""

import numpy as np
import pytest

import lintdask as ld

from ..helpers import cli, draw, refused, store


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-0.03, r"negative \(-0.03\) at dim_0=2, dim_1=1, index \(2, 1\), and at 1 other point\."),
        (np.inf, r"infinite \(inf\) at dim_0=2, dim_1=1, index \(2, 1\)"),
        (-np.inf, r"infinite \(-inf\)"),
    ],
)
def test_bad_values_are_placed(value, message, tmp_path):
    values = np.ones((4, 4))
    values[2, 1] = values[3, 3] = value
    path = store(tmp_path / "g.zarr", values, (2, 2))
    with refused(message):
        ld.write_samples(ld.open_grid(path, chunks=2), tmp_path / "out.zarr", 10)
    assert "index (2, 1)" in cli("sample", path, tmp_path / "out.zarr", "-n", 10, status=2).stderr
    assert not (tmp_path / "out.zarr").exists()


def test_infinity_is_an_error_whatever_the_options():
    with refused("infinite"):
        draw(ld.Grid([1, -np.inf], negative="zero"))
    with refused("log-density is infinite"):
        draw(ld.Grid([1, np.inf], quantity="log-density"))


def test_one_tiny_negative_value_in_an_early_row():
    values = np.ones((20, 30, 40))
    values[0, 1, 7] = -1e-12
    options = {"dims": ["z", "y", "x"], "extent": [(0, 19), (10, 39), (0, 3.9)]}
    with refused(r'\(-1e-12\) at z=0, y=11, x=0.7, index \(0, 1, 7\)\. Pass negative="zero"'):
        draw(ld.Grid(values, **options))
    assert draw(ld.Grid(values, negative="zero", **options), 10).shape == (10, 3)


def test_minus_zero_is_zero():
    assert ld.Grid([-0.0, 2.0]).total_mass() == 1


@pytest.mark.parametrize("values", [np.zeros(4), np.full(4, np.nan)])
def test_no_mass(values):
    with refused("no mass"):
        draw(ld.Grid(values))

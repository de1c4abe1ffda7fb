"""A grid of a function says when it is too coarse."""

import re

import numpy as np
import pytest

import lintdask as ld
from benchmarks.targets import gaussians

from ..helpers import warnings_of

PEAK = gaussians([[0.3, -0.2, 0.1, 0.4]], [0.05**2 * (0.1 * np.eye(4) + 0.9)], 5)


@pytest.mark.parametrize("options", [{}, {"chunks": 20}, {"interpolation": "constant"}])
def test_a_sharp_peak_is_warned_of_once(options, caplog):
    grid = ld.Grid.from_function(PEAK.pdf, [np.linspace(-2, 2, 21)] * 4, **options)
    ld.sample(grid, 10), ld.sample(grid, 10)
    (warning,) = warnings_of(caplog)
    assert "too coarse" in warning and "Boxes.from_function" in warning


@pytest.mark.parametrize("chunks", [None, 3])
@pytest.mark.parametrize("logarithm", [False, True])
def test_the_error_is_estimated(logarithm, chunks, caplog):
    target = gaussians([[0.3, -0.2]], [[[1, 0.8], [0.8, 1]]], 6)
    pdf = (lambda x: np.log(target.pdf(x)) - 5e4) if logarithm else target.pdf
    quantity = "log-density" if logarithm else "density"
    lines = [np.linspace(-6, 6, 13), np.linspace(6, -6, 11)]
    grid = ld.Grid.from_function(pdf, lines, quantity=quantity, chunks=chunks)
    true = target.distance(grid.pdf)
    stated = re.search(r"distance of ([\d.]+)", *warnings_of(caplog))[1]
    assert float(stated) == pytest.approx(true, rel=0.25)


def test_saving_warns_too(tmp_path, caplog):
    ld.Grid.from_function(lambda x: np.exp(-9 * x[:, 0] ** 2), [range(-3, 4)]).to_zarr(
        tmp_path / "g"
    )
    assert "too coarse" in warnings_of(caplog)[0]


def test_resolved_grids_and_functions_of_whole_numbers_are_silent(caplog):
    line, table = np.linspace(-5, 5, 30), {0: 1, 1: 5, 2: 1}
    for function, coords, options in [
        (lambda x: np.exp(-(x**2).sum(axis=1) / 2), [line] * 3, {"chunks": 8}),
        (lambda x: 2 + np.sin(x[:, 0] * np.pi / 5), [line[:-1]], {"periodic": 10}),
        (lambda x: 1 + x[:, 0], [[0, 1]], {}),
        (lambda x: np.exp(x[:, 0]), [range(5)], {"quantity": "mass"}),
        (lambda x: [table[each] for each in x[:, 0]], [range(3)], {}),
        (lambda x: x[:, 0] % 1 == 0, [range(3)], {"interpolation": "constant"}),
    ]:
        assert ld.Grid.from_function(function, coords, **options).total_mass() > 0
    assert not warnings_of(caplog)

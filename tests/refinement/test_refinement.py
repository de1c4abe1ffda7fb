"""Boxes from functions, against exact draws from those functions."""

import os
import re

import dask
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import lintdask as ld
from benchmarks.targets import Target, banana, cusp, gaussians, ring

from ..helpers import draw, refused, same_bytes, warnings_of

MODES = [[2.7, -3.3, 1.1], [-5.2, 4.4, -2.9], [6.13, 7.07, -8.21]]
MIXTURE = gaussians(MODES, [1, 1e-2, 1e-4], 10)
NEEDLE = gaussians([[0.7, -1.3, 2.1, 0.4]], [0.03**2 * (0.1 * np.eye(4) + 0.9)], 5)
DISC = Target(
    lambda x: (np.hypot(*x.T) < 1) / np.pi,
    [(-3, 2), (-2, 4)],
    lambda rng, m: np.sqrt(rng.random((m, 1))) * stats.uniform_direction(2).rvs(m, rng),
)
POLE = Target(lambda x: 0.25 * x[:, 0] ** -0.75, [(0, 1)], lambda rng, m: rng.random((m, 1)) ** 4)


def wavy(pdf):
    """A density of at most 2 on the unit square, which is constant on the first boxes' edges."""

    def draw(rng, m):
        x = rng.random((3 * m, 2))
        return x[2 * rng.random(3 * m) < pdf(x)][:m]

    return Target(pdf, [(0, 1)] * 2, draw)


TARGETS = {
    "stripes": (wavy(lambda x: 2 * np.sin(32 * np.pi * x[:, 0]) ** 2), 0.01),
    "egg box": (wavy(lambda x: 1 + np.sin(16 * np.pi * x).prod(axis=1)), 0.01),
    "ridge": (gaussians([[0.2, 0.1]], [[[1, 0.99999], [0.99999, 1]]], 6), 0.01),
    "ring": (ring(), 0.003),
    "cusp": (cusp(), 0.003),
    "cusp at a corner": (cusp((0, 0, 0)), 0.003),
    "banana": (banana(), 0.03),
    "nested": (
        gaussians([[1, 1, 1], [1.4, 0.8, 1.3], [1.43, 0.77, 1.34]], [1, 1e-2, 1e-4], 10),
        0.01,
    ),
    "needle": (NEEDLE, 0.05),
    "disc": (DISC, 0.003),
    "pole": (POLE, 0.001),
    "one of a millionth": (gaussians([[0.3]], [1.0], 1e4), 0.001),
    "five axes": (gaussians([[0.3] * 5], [np.eye(5)], 8), 0.1),
    "six axes": (gaussians([[0.3] * 6], [np.eye(6)], 5), 0.2),
}


def refined(target, **options):
    return ld.Boxes.from_function(target.pdf, target.bounds, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
def test_the_true_distance_is_within_the_tolerance_and_is_estimated(name, caplog):
    target, tolerance = TARGETS[name]
    boxes = refined(target, tolerance=tolerance)
    distance = target.distance(boxes.pdf, 40_000)
    assert distance < 1.2 * tolerance and distance / 1.3 < boxes.error <= tolerance
    assert boxes.bounds == tuple(target.bounds) and not warnings_of(caplog)


def test_narrow_modes_are_found_by_looking_or_by_hints():
    near = np.linalg.norm(draw(refined(MIXTURE), 30_000) - MODES[1], axis=1) < 0.5
    assert near.mean() > 0.32
    boxes = refined(MIXTURE, hints=[np.add(MODES[2], 0.02)])
    assert MIXTURE.distance(boxes.pdf, 30_000) < 1.3 * boxes.error <= 0.013


@pytest.mark.parametrize("offset", [5e4, -5e4])
def test_a_log_density_gives_weights_and_the_evidence(offset):
    true = stats.multivariate_normal([30, -20, 5], 1e-4 * (0.2 * np.eye(3) + 0.8))
    bounds = dict.fromkeys("abc", (-100, 100))
    boxes = ld.Boxes.from_function(
        lambda x: true.logpdf(x) + offset, bounds, quantity="log-density"
    )
    assert boxes.dims == ("a", "b", "c") and boxes.log_total_mass() == approx(offset, abs=0.02)
    points = draw(boxes, 50_000)
    weights = np.exp(true.logpdf(points) - boxes.logpdf(points))
    assert weights.mean() == approx(1, abs=0.002) and weights.std() < 0.1
    assert boxes.cov() == approx(true.cov, rel=0.05)


def test_each_place_is_evaluated_once_and_counted():
    seen, target = [], ring()
    boxes = ld.Boxes.from_function(lambda x: seen.append(x.copy()) or target.pdf(x), target.bounds)
    points = np.vstack(seen)
    assert boxes.evaluations == len(points)
    corners = points[(np.round((points + 5) / 10 * 2**20, 4) % 1 == 0).all(axis=1)]
    assert len(np.unique(corners, axis=0)) == len(corners) > 5000


@pytest.mark.parametrize("most", [300, 5000, 60_000])
def test_too_few_evaluations_give_a_warning_with_the_error(most, caplog):
    boxes = refined(target := banana() if most > 300 else ring(), max_evaluations=most)
    (warning,) = warnings_of(caplog)
    assert re.search(f"error of {boxes.error:.2g} .* Raise max_evaluations", warning)
    assert most / 2 < boxes.evaluations <= most
    assert target.distance(boxes.pdf, 20_000) < 1.5 * boxes.error


def test_a_function_without_a_finite_integral_is_warned_of(caplog):
    ld.Boxes.from_function(lambda x: np.abs(x[:, 0] - 1) ** -1.5, (0, 2))
    assert "finite integral" in warnings_of(caplog)[0]


def test_a_multilinear_function_is_one_box_and_nan_has_no_mass():
    boxes = ld.Boxes.from_function(lambda x: (1 + x).prod(axis=1), [(0, 1), (0, 2)])
    assert boxes.total_mass() == approx(6) and boxes.error < 1e-12 and ": 1 over" in repr(boxes)
    root = ld.Boxes.from_function(lambda x: np.sqrt(x[:, 0]), (-1, 1), tolerance=1e-4)
    assert root.total_mass() == approx(2 / 3, rel=1e-3)


def test_the_function_runs_on_the_workers_and_gives_the_same_boxes(client):
    def elsewhere(x, home=os.getpid()):  # noqa: B008
        assert os.getpid() != home
        return 1 / (1 + (x**2).sum(axis=1)) ** 3

    points = draw(ld.Boxes.from_function(elsewhere, [(-4, 5)] * 2, tolerance=0.05), 1000)
    with dask.config.set(scheduler="threads"):
        here = ld.Boxes.from_function(lambda x: elsewhere(x, 0), [(-4, 5)] * 2, tolerance=0.05)
        assert same_bytes(draw(here, 1000), points)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda x: -(x[:, 0] ** 2), {}, 'negative .* at dim_0=.*quantity="log-density"'),
        (lambda x: 0 * x[:, 0], {}, "zero at all .* hints"),
        (lambda x: np.inf + x[:, 0], {}, "infinite at"),
        (lambda x: x, {}, "one value for each row"),
        (None, {"bounds": [(0, 1)] * 7}, "1 to 6"),
        (None, {"bounds": [(1, 0)]}, "low end first"),
        (None, {"bounds": [(0, np.inf)]}, "must be finite"),
        (None, {"tolerance": 0}, "between 0 and 1"),
        (None, {"max_evaluations": 5}, "between 64 and"),
        (None, {"hints": [[2, 0]]}, "hint 0.*outside"),
        (None, {"hints": [[0, 0, 0]]}, r"needs \(n, 2\)"),
        (None, {"quantity": "mass"}, "cannot be"),
        (None, {"dims": ["x"]}, "1 names for 2 axes"),
    ],
)
def test_bad_arguments(function, options, message):
    with refused(message):
        ld.Boxes.from_function(function or pytest.fail, **{"bounds": [(0, 1)] * 2, **options})


@pytest.mark.parametrize("most", [64, 90, 150, 700, 2500])
@pytest.mark.parametrize("power", [-1, -2])
def test_no_step_exceeds_max_evaluations(most, power):
    boxes = ld.Boxes.from_function(
        lambda x: np.hypot(*x.T) ** power, [(-1, 2)] * 2, max_evaluations=most
    )
    assert boxes.evaluations <= most

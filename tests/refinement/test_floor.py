"""Refined boxes have mass everywhere, for the sake of importance weights, but little of it."""

import numpy as np
import pytest
from pytest import approx

import lintdask as ld

from ..helpers import draw

BOUNDS = [(-3, 2), (-2, 4)]


def disc(p):
    return 1.0 * (np.hypot(*p.T) < 1)


def log_disc(p):
    return np.where(disc(p), -4000.0, -np.inf)


@pytest.mark.parametrize(
    ("function", "quantity"),
    [(disc, "density"), (lambda p: 1e-300 * disc(p), "density"), (log_disc, "log-density")],
)
def test_there_is_mass_everywhere_also_once_saved(function, quantity, tmp_path):
    boxes = ld.Boxes.from_function(function, BOUNDS, tolerance=0.05, quantity=quantity)
    anywhere = np.random.default_rng(0).uniform(*np.transpose(BOUNDS), (5000, 2))
    assert (boxes.pdf(anywhere) > 0).all()
    assert (boxes.to_zarr(tmp_path / "b.zarr").pdf(anywhere) > 0).all()


@pytest.mark.slow
def test_weights_count_mass_that_refinement_never_saw():
    boxes = ld.Boxes.from_function(disc, BOUNDS, tolerance=0.2)
    points = draw(boxes, 1_000_000)
    unseen = (points > [1, 1]).all(axis=1)  # An area of 3, beside the disc's of π.
    weights = (disc(points) + unseen) / boxes.pdf(points)
    assert weights.mean() == approx(np.pi + 3, rel=0.15)


def test_few_points_stray_from_a_hard_edge_and_keep_removes_them():
    boxes = ld.Boxes.from_function(disc, BOUNDS)
    radii = np.hypot(*draw(boxes, 200_000).T)
    assert 0 < (radii > 1.1).mean() < boxes.error / 20  # A 32nd, and the noise of 50 points.
    assert boxes.total_mass() == approx(np.pi, rel=0.01)
    assert disc(draw(boxes, 20_000, keep=lambda p: disc(p) > 0)).all()


def test_the_variance_of_a_narrow_mode_in_wide_bounds_is_not_swamped():
    boxes = ld.Boxes.from_function(
        lambda p: -(p**2).sum(axis=1) / 2, [(-1e6, 2e6), (-6, 7)], quantity="log-density"
    )
    # An even floor would make it 1e8. The tails of the boxes themselves add some 8 %.
    assert boxes.cov() == approx(np.eye(2), abs=0.15)

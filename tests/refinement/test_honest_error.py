"""`error` against the true distance, on functions that are made to mislead it."""

import zlib

import numpy as np
import pytest

import lintdask as ld

from ..helpers import warnings_of
from ..properties.seeds import chance, seeds
from . import hard_functions as hard

#: A family, its number of axes, and a tolerance that it can reach in about a second.
CASES = [
    (hard.funnel, 2, 0.01),
    (hard.funnel, 3, 0.05),
    (hard.funnel, 4, 0.1),
    (hard.funnel, 5, 0.2),
    (hard.shell, 2, 0.05),
    (hard.shell, 6, 0.3),
    (hard.hard_shell, 1, 0.01),
    (hard.hard_shell, 2, 0.1),
    (hard.two_shells, 2, 0.1),
    (hard.hoop, 3, 0.1),
    (hard.ridge, 2, 0.05),
    (hard.ridge, 5, 0.2),
    (hard.sheet, 4, 0.2),
    (hard.cross, 2, 0.03),
    (hard.rosenbrock, 2, 0.02),
    (hard.rosenbrock, 3, 0.1),
    (hard.helix, 3, 0.1),
    (hard.spiral, 2, 0.05),
    (hard.rod, 2, 0.03),
    (hard.ball, 4, 0.2),
    (hard.simplex, 3, 0.1),
    (hard.student, 1, 0.003),
    (hard.student, 4, 0.15),
    (hard.cauchy_arms, 3, 0.05),
    (hard.lognormal, 2, 0.02),
    (hard.cusp, 1, 0.01),
    (hard.cusp, 3, 0.03),
    (hard.cusp, 6, 0.3),
    (hard.walls, 3, 0.1),
    (hard.far_mode, 3, 0.03),
    (hard.mode_beside_a_ridge, 3, 0.1),
    (hard.spike_on_a_slope, 2, 0.02),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1))
def test_the_truth_is_near_the_error_or_there_is_one_of_few_warnings(seed, caplog):
    understated = []
    overstated = []
    warned = []
    for family, k, tolerance in CASES:
        rng = np.random.default_rng([seed, k, zlib.crc32(family.__name__.encode())])
        shape = family(rng, k)
        logarithmic = chance(rng, 0.5)
        boxes = ld.Boxes.from_function(
            shape.logpdf if logarithmic else shape.pdf,
            shape.bounds,
            tolerance=tolerance,
            quantity="log-density" if logarithmic else "density",
        )
        distance = shape.distance(boxes.pdf, int(200 / tolerance))
        story = f"{family.__name__} in {k}-D: {distance:.3g} for an error of {boxes.error:.3g}"
        if warnings_of(caplog):
            warned.append(story)
        elif distance > 1.5 * max(boxes.error, tolerance):
            understated.append(story)
        elif boxes.error > tolerance:
            overstated.append(story)
    assert not understated
    assert not overstated
    assert len(warned) <= 2, warned


@pytest.mark.parametrize("middle", [0.0, 0.37])
def test_the_neck_of_a_funnel_has_its_mass(middle):
    """The neck is ten thousand times as narrow as the bounds, and holds 2.3 % of the mass."""

    def funnel(p):
        v = p[:, 0]
        return -(v**2) / 18 - v / 2 - (p[:, 1] - middle) ** 2 * np.exp(-v) / 2

    boxes = ld.Boxes.from_function(funnel, [(-12, 12), (-900, 700)], quantity="log-density")
    v = ld.sample(boxes, 100_000, seed=1).compute()[:, 0]
    assert (v < -6).mean() == pytest.approx(0.0227, abs=0.003)


@pytest.mark.parametrize("bounds", [[(-300, 400), (-500, 200)], [(-1.3, 1.7), (-4e4, 5e4)]])
def test_a_thin_arc_is_followed_from_one_hint_to_both_its_ends(bounds):
    """The bounds are too wide for looking to find it."""

    def arc(p):
        return (np.abs(np.hypot(*p.T) - 1) < 0.01) & (p[:, 1] > 0)

    boxes = ld.Boxes.from_function(arc, bounds, hints=[0.6, 0.8], tolerance=0.1)
    x, y = ld.sample(boxes, 20_000, seed=1).compute().T
    counts, _ = np.histogram(np.arctan2(y, x), 20, (0, np.pi))
    assert counts == pytest.approx(1000, rel=0.2)

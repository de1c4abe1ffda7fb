"""A region of any size, anywhere and in any system, gets all the points and loses no part."""

import pytest

from lintdask.domains import fragments
from lintdask.sampling.allocations import trials

from .cases import Case, thinning_options, verify
from .regions import random_region
from .scenes import scene_to_cut
from .seeds import pick, seeds

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("synchronous")]


def region(rng, folder):
    scene = scene_to_cut(rng, folder)
    keep = random_region(rng, scene, folder)
    output = pick(rng, "lazy", "lazy", "lazy", "zarr")
    return Case(scene, keep, options=thinning_options(rng, scene), output=output)


@pytest.mark.parametrize("seed", seeds(25))
def test_a_region(seed, tmp_path):
    verify(region, seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(12))
def test_a_region_that_is_narrowed_as_for_many_points(seed, tmp_path, monkeypatch):
    """Then nearly all the points come from what is taken to be inside, and are never tested."""
    monkeypatch.setattr(trials, "_MANY_TESTS", 0)
    monkeypatch.setattr(trials, "_MOST_FIRST", 2**12)
    monkeypatch.setattr(fragments, "_POINTS_FOR_A_CUT", 4)
    verify(region, 10**6 + seed, tmp_path)

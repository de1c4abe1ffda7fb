"""A region of any size, anywhere and in any system, gets all the points and loses no part."""

import pytest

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

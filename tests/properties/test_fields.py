"""However a field is laid out, each point gets its value at that place, or it is refused."""

import pytest

from .arrays import on_axes, on_pixels
from .cases import Case, verify
from .layers import FIELDS
from .regions import random_raster
from .scenes import PlacedScene, random_scene
from .seeds import chance, seeds

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("synchronous")]


def field_on_axes(rng, folder):
    scene = random_scene(
        rng, folder, "plain", "plain", "globe", "globe", "projected", fewest_axes=1
    )
    column = on_axes(rng, scene, FIELDS, folder, may_be_beside=True)
    return Case(scene, column=column, options={"n": 2000})


def field_on_a_map(rng, folder):
    scene = random_scene(
        rng, folder, "globe", "projected", "projected", "affine", "healpix", "sky_image", "boxes"
    )
    if isinstance(scene, PlacedScene) and chance(rng, 0.6):
        return Case(scene, column=on_pixels(rng, scene, FIELDS))
    return Case(scene, column=random_raster(rng, scene, FIELDS, folder, small=False))


@pytest.mark.parametrize("seed", seeds(40))
def test_a_field_on_the_grids_axes(seed, tmp_path):
    verify(field_on_axes, seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(15))
def test_a_field_in_another_system_or_on_a_placed_grid(seed, tmp_path):
    verify(field_on_a_map, seed, tmp_path)

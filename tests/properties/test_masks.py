"""However a mask is laid out, the points follow density × mask, or it is refused."""

import itertools

import pytest

from .arrays import on_axes, on_pixels
from .cases import Case, thinning_options, verify
from .layers import MASKS
from .regions import random_raster
from .scenes import GRIDS, PlacedScene, random_scene, scene_to_cut
from .seeds import pick, seeds

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("synchronous")]


def mask_on_axes(rng, folder):
    scene = random_scene(
        rng, folder, *GRIDS, "plain", "globe", "affine", "healpix", "sky_image", fewest_axes=1
    )
    if isinstance(scene, PlacedScene):
        mask = on_pixels(rng, scene, MASKS)
    else:
        mask = on_axes(rng, scene, MASKS, folder)
    return Case(scene, mask, options=thinning_options(rng, scene))


def mask_on_cells(rng, folder):
    """Many of these are multiplied in."""
    for attempt in itertools.count():
        (own := folder / str(attempt)).mkdir()
        case = mask_on_axes(rng, own)
        if case.scene.constant:
            return case


def small_mask(rng, folder):
    scene = scene_to_cut(rng, folder)
    mask = random_raster(rng, scene, MASKS, folder, small=True)
    output = pick(rng, "lazy", "lazy", "lazy", "zarr")
    return Case(scene, mask, options=thinning_options(rng, scene), output=output)


@pytest.mark.parametrize("seed", seeds(25))
def test_a_mask_on_the_grids_axes_or_pixels(seed, tmp_path):
    verify(mask_on_axes, seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(15))
def test_a_mask_of_any_size_in_any_system(seed, tmp_path):
    verify(small_mask, seed, tmp_path)


@pytest.mark.parametrize("seed", seeds(10))
def test_a_mask_on_a_grid_with_constant_cells(seed, tmp_path):
    verify(mask_on_cells, 10**6 + seed, tmp_path)

"""Any options together give points that follow the density, unless the docs rule them out."""

import numpy as np
import pytest

from .arrays import on_axes, on_pixels
from .cases import Case, everything, verify
from .grids import GridScene
from .layers import FIELDS, MASKS, Layer, function_layer
from .regions import random_raster, random_region
from .scenes import PlacedScene, random_scene
from .seeds import chance, pick, seeds

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("synchronous")]


def any_layer(rng, scene, contents, folder):
    # Each has a folder of its own, since a field and a mask may both be files.
    folder.mkdir()
    if chance(rng, 0.2):
        return function_layer(rng, scene, contents)
    if isinstance(scene, GridScene) and (len(scene.axes) == 1 or chance(rng, 0.8)):
        return on_axes(rng, scene, contents, folder, may_be_beside=contents is FIELDS)
    if isinstance(scene, PlacedScene) and chance(rng, 0.6):
        return on_pixels(rng, scene, contents)
    return random_raster(rng, scene, contents, folder, small=False)


def valid(scene):
    def reading(place):
        return 1.0 - np.isnan(scene.lattice.nearest(place))

    return Layer("valid", [reading], {"form": "valid"})


def any_keep(rng, scene, folder):
    if chance(rng, 0.35):
        return everything()
    if isinstance(scene, GridScene) and chance(rng, 0.15):
        return valid(scene)
    if len(scene.bounds) > 1 and chance(rng, 0.4):
        return random_region(rng, scene, folder)
    return any_layer(rng, scene, MASKS, folder / "mask")


def any_options(rng, scene):
    options = {}
    if chance(rng, 0.4):
        options["intensity"] = True
    if chance(rng, 0.35 if scene.constant else 0.04):
        options["counts"] = "rounded"
    if chance(rng, 0.1 if "intensity" in options else 0.35):
        options["qmc"] = True
    if chance(rng, 0.3):
        options["shuffle"] = True
    if chance(rng, 0.25):
        options["dtype"] = "float32"
    if chance(rng, 0.4):
        options["block_rows"] = pick(rng, 1700, 4096)
    return options


def combination(rng, folder):
    scene = random_scene(rng, folder, fewest_axes=1)
    keep = any_keep(rng, scene, folder)
    column = any_layer(rng, scene, FIELDS, folder / "field") if chance(rng, 0.5) else None
    output = pick(rng, "lazy", "lazy", "lazy", "zarr", "parquet")
    return Case(scene, keep, column, any_options(rng, scene), output)


@pytest.mark.parametrize("seed", seeds(30))
def test_options_together(seed, tmp_path):
    verify(combination, seed, tmp_path)

"""OME-Zarr images."""

import pytest
import zarr

import lintdask as ld

from ...datasets import ome_image
from ...helpers import refused, warnings_of


@pytest.mark.parametrize("version", ["0.4", "0.5"])
class TestOME:
    def test_the_finest_level_present_at_pixel_centres(self, version, tmp_path):
        for path in (ome_image(tmp_path, version), tmp_path / "1"):
            grid = ld.open_grid(path, isel={"c": 0})
            assert (grid.dims, grid.shape) == (("y", "x"), (4, 3))
            assert grid.bounds == ((9, 17), (-2, 10))

    def test_the_images_own_transformation_comes_last(self, version, tmp_path):
        path = ome_image(tmp_path, version, outer=[{"type": "scale", "scale": [1, 10, 1]}])
        assert ld.open_grid(path, isel={"c": 0}).bounds[0] == (90, 170)

    def test_a_channel_axis_must_be_selected(self, version, tmp_path):
        with refused("--isel c=0"):
            ld.open_grid(ome_image(tmp_path, version))

    def test_a_rotation_is_refused(self, version, tmp_path):
        with refused("Rotated"):
            ld.open_grid(ome_image(tmp_path, version, [{"type": "rotation"}]), isel={"c": 0})


def test_a_link_to_an_array_in_a_group(tmp_path):
    (tmp_path / "link").symlink_to(ome_image(tmp_path / "image", "0.5") / "1")
    assert ld.open_grid(tmp_path / "link", isel={"c": 0}).bounds == ((9, 17), (-2, 10))


def test_a_level_of_a_second_image_and_a_label_image(tmp_path, caplog):
    group = zarr.open_group(ome_image(tmp_path, "0.4"))
    (image,) = group.attrs["multiscales"]
    first = {**image, "datasets": image["datasets"][2:]}
    group.attrs.update({"multiscales": [first, image], "image-label": {}})
    assert ld.open_grid(tmp_path / "1", isel={"c": 0}).bounds == ((9, 17), (-2, 10))
    assert "label image" in warnings_of(caplog)[0]

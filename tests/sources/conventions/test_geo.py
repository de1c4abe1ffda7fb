"""Rasters with a transform or a reference system."""

import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld

from ...datasets import saved
from ...helpers import refused


class TestGeoZarr:
    def raster(self, folder, transform=(2, 0, 100, 0, -10, 60), dims=("y", "x"), **more):
        attrs = {"spatial:dimensions": ["y", "x"], "spatial:transform": transform, **more}
        group = zarr.create_group(folder, attributes=attrs)
        group.create_array("v", data=np.ones((3, 4)), dimension_names=dims)
        return folder

    def test_pixels(self, tmp_path):
        grid = ld.open_grid(self.raster(tmp_path))
        assert grid.bounds == ((30, 60), (100, 108)) and grid.total_mass() == 240

    def test_nodes(self, tmp_path):
        path = self.raster(tmp_path, **{"spatial:registration": "node"})
        assert ld.open_grid(path).bounds == ((40, 60), (100, 106))

    def test_columns_first(self, tmp_path):
        assert ld.open_grid(self.raster(tmp_path, dims=("x", "y"))).bounds == ((100, 106), (20, 60))

    def test_a_geographic_raster_has_the_latitude_measure(self, tmp_path):
        grid = ld.open_grid(self.raster(tmp_path, **{"proj:code": "EPSG:4326"}) / "v")
        assert grid.total_mass() == pytest.approx(8 * np.degrees(np.sqrt(0.75) - 0.5))

    def test_a_rotated_raster_is_refused(self, tmp_path):
        with refused("rotated"):
            ld.open_grid(self.raster(tmp_path, (2, 0.1, 100, 0.1, -10, 60)))

    def test_gdals_transform(self, tmp_path):
        reference = xr.DataArray(0, attrs={"GeoTransform": "100 2 0 60 0 -10"})
        dataset = xr.Dataset({"v": (("y", "x"), np.ones((3, 4)))}, {"spatial_ref": reference})
        assert ld.open_grid(saved(dataset, tmp_path)).bounds == ((30, 60), (100, 108))


@pytest.mark.parametrize("inner", ["", "/p"])
def test_the_levels_of_a_geozarr_pyramid(inner, tmp_path):
    layout = [
        {"asset": "0"},
        {"asset": "1", "spatial:transform": [20, 0, 0, 0, -20, 80]},
        {"asset": "2"},
    ]
    attrs = {
        "spatial:transform": [10, 0, 0, 0, -10, 80],
        "spatial:shape": [8, 8],
        "multiscales": {"layout": layout},
    }
    group = zarr.create_group(tmp_path, attributes=attrs)
    for level in range(3):
        group.create_array(
            f"{level}{inner}", data=np.ones((8 >> level,) * 2), dimension_names=["y", "x"]
        )
    for level in (0, 1):
        assert ld.open_grid(tmp_path / f"{level}{inner}").bounds == ((0, 80), (0, 80))
    with refused("pyramid level"):
        ld.open_grid(tmp_path / f"2{inner}")


@pytest.mark.parametrize("attrs", [{}, {"GeoTransform": "-5 10 0 65 0 -10"}])
def test_a_transposed_geographic_raster(attrs):
    reference = xr.DataArray(0, attrs={"crs_wkt": 'GEOGCS["WGS 84"]', **attrs})
    raster = xr.DataArray(
        np.ones((2, 2)), {"y": [60, 50], "x": [0, 10], "spatial_ref": reference}, ["y", "x"]
    )
    band = np.diff(np.sin(np.radians([45, 65] if attrs else [50, 60])))[0]
    for each in (raster, raster.T):
        assert ld.Grid(each).total_mass() == pytest.approx(np.degrees(band) * (20 if attrs else 10))

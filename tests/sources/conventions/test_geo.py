"""Rasters with a transform or a reference system."""

import json

import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
import zarr
from pytest import approx

import lintdask as ld

from ...datasets import every_route, geotiff, saved, through_gdal
from ...helpers import cli, draw, mass, refused, same_bytes, warnings_of
from ...reference import ALPHA, p_uniform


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

    def test_a_transform_that_flattens_the_raster_is_refused(self, tmp_path):
        with refused("singular"):
            ld.open_grid(self.raster(tmp_path, (2, 1, 100, 4, 2, 60)))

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


BAND = np.degrees(np.sin(np.radians(60)) - np.sin(np.radians(30))) * 10
WGS = pyproj.CRS(4326)


def mapped(attrs, mapping=None, y=(30.0, 60.0), **coords):
    variables = {"v": (("y", "x"), np.ones((2, 2)), attrs)}
    variables |= {"system": ((), 0, mapping)} if mapping else {}
    return xr.Dataset(variables, {"y": list(y), "x": [0.0, 10], **coords})


@pytest.mark.slow
@pytest.mark.parametrize(
    "dataset",
    [
        *(
            mapped({"proj:code": code})
            for code in ("EPSG:4612", "OGC:CRS84", "IAU_2015:49900", "epsg:4326+5773")
        ),
        mapped({"proj:epsg": 4326}),
        mapped({"crs": "+init=epsg:4326"}),
        mapped({"crs": "+proj=longlat +ellps=GRS80 +towgs84=1,2,3"}),
        mapped({"proj:wkt2": pyproj.CRS(9518).to_wkt()}),
        mapped({"proj:projjson": WGS.to_json()}),
        mapped({"grid_mapping": "system"}, {"grid_mapping_name": "latitude_longitude"}),
        mapped({"grid_mapping": "system"}, {"spatial_ref": WGS.to_wkt("WKT1_ESRI")}),
        mapped({"grid_mapping": "system"}, {"crs_wkt": WGS.to_wkt("WKT2_2015", pretty=True)}),
        mapped({"grid_mapping": "other: a b system: x y"}, {"crs_wkt": WGS.to_wkt("WKT1_GDAL")}),
    ],
)
def test_every_spelling_of_a_geographic_system(dataset, tmp_path, caplog):
    for source in every_route(dataset, tmp_path):
        grid = ld.open_grid(source, variable="v")
        assert grid.total_mass() == approx(BAND)
        assert pyproj.CRS(grid._density.domain.crs).is_geographic
    assert not warnings_of(caplog)


def test_the_extended_form_names_the_system_of_the_arrays_own_axes(tmp_path):
    dataset = mapped({"grid_mapping": "wgs: lat lon system: x y"}, pyproj.CRS(27700).to_cf())
    dataset["wgs"] = (), 0, WGS.to_cf()
    info = json.loads(cli("info", saved(dataset, tmp_path), "--json").stdout)
    assert (info["crs"], info["total_mass"]) == ("EPSG:27700", 300)


def test_the_system_is_kept_by_runs_saved_grids_and_selections(tmp_path):
    grid = ld.open_grid(mapped({"proj:code": "EPSG:32633"}))
    for each in (grid, grid.to_zarr(tmp_path / "g.zarr"), ld.open_grid(grid, isel={"x": 0})):
        run = ld.write_samples(each, tmp_path / "o.zarr", 5, overwrite=True)
        assert run.record["sources"][0]["crs"] == "EPSG:32633"
    assert "in EPSG:32633" in cli("info", tmp_path / "o.zarr").stdout
    assert "EPSG:32633" in cli("info", tmp_path / "g.zarr").stdout
    with refused("crs was", FileExistsError):
        ld.write_samples(
            ld.open_grid(mapped({"proj:code": "EPSG:32634"}), isel={"x": 0}), tmp_path / "o.zarr", 5
        )


def test_a_system_in_grads(tmp_path):
    grid = ld.open_grid(mapped({"proj:code": "EPSG:4807"}, y=(0, 100)))
    assert grid.total_mass() == approx(10 * 200 / np.pi)
    assert p_uniform(np.sin(draw(grid)[:, 0] * np.pi / 200), 0, 1) > ALPHA
    assert same_bytes(draw(grid.to_zarr(tmp_path / "g.zarr")), draw(grid))


def test_a_rotated_pole_in_wkt_is_refused():
    pole = {"grid_north_pole_latitude": 40, "grid_north_pole_longitude": -170}
    system = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    with refused("rotated-pole"):
        ld.open_grid(mapped({"proj:wkt2": system.to_wkt()}))


def test_a_system_that_cannot_be_read_is_warned_of(caplog):
    assert mass(mapped({"proj:code": "EPSG:1"})) == 300
    assert "cannot read the reference system 'EPSG:1'" in warnings_of(caplog)[0]


@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_gdals_pixels_are_areas_or_points(kind, tmp_path, caplog):
    tif = geotiff(tmp_path / "a.tif", np.ones((4, 2), "u1"), tags={"AREA_OR_POINT": kind})
    bounds = ((70, 90), (0, 10)) if kind == "Area" else ((72.5, 87.5), (2.5, 7.5))
    area = np.degrees(np.diff(np.sin(np.radians(bounds[0])))[0]) * np.ptp(bounds[1])
    for source in (through_gdal(tif, 2), through_gdal(tif, 3), rioxarray.open_rasterio(tif)):
        grid = ld.open_grid(source)
        assert (grid.bounds, grid.total_mass()) == (bounds, approx(area))
    assert not warnings_of(caplog)


def test_a_raster_that_has_lost_one_of_its_axes(tmp_path):
    raster = rioxarray.open_rasterio(geotiff(tmp_path / "a.tif", np.ones((4, 2), "u1")))
    strip = raster.isel(band=0, y=0).expand_dims(depth=[0.0, 100])
    assert ld.Grid(strip).total_mass() == 100 * 10


def test_a_system_that_is_lost_or_fits_no_axis_is_warned_of(caplog):
    dataset = mapped({"grid_mapping": "system"}, {"epsg": 4326})
    assert mass(dataset) == mass(mapped({"proj:code": "IAU_2015:49902"})) == approx(BAND)
    ld.Grid(dataset.v)
    assert "grid mapping system is not there" in warnings_of(caplog)[0]
    ld.open_grid(dataset.rename(y="a", x="b"))
    assert "which axis is the latitude" in warnings_of(caplog)[0]
    ld.open_grid(dataset.rename(y="a", x="b"), measure={"a": "latitude"})
    assert not warnings_of(caplog)

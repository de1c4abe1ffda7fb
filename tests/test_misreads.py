"""Sources whose meaning is easily lost on the way."""

import dask.array as da
import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import lintdask as ld

from .helpers import draw, refused, store
from .test_metadata import NORTH, ome_image, with_bounds

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def test_netcdfs_default_fill_is_missing(tmp_path):
    with h5netcdf.File(tmp_path / "g.nc", "w") as file:
        file.dimensions = {"x": 3}
        file.create_variable("p", ("x",), "f4")[:] = [1, 1, 9.969209968386869e36]
    with (
        h5py.File(tmp_path / "g.nc") as file,
        xr.open_dataset(tmp_path / "g.nc", engine="h5netcdf") as opened,
    ):
        for source in (tmp_path / "g.nc", file["p"], opened.p):
            assert ld.open_grid(source, quantity="mass").total_mass() == 2
    with h5netcdf.File(tmp_path / "g.nc") as file, refused("path to open_grid", TypeError):
        ld.Grid(file["p"])


def test_a_marker_behind_a_dask_array_is_missing(tmp_path):
    path = store(tmp_path, np.float32([1, 1e20, 2]), (3,), fill_value=1e20)
    assert ld.Grid(1 + da.from_zarr(str(path)), quantity="mass").total_mass() == 5


def test_what_cannot_be_applied_is_warned_of(caplog):
    ld.Grid(xr.DataArray([1, 32767], attrs={"valid_range": [0, 100]}))
    assert "valid_range but no fill value" in caplog.text
    ld.Grid(with_bounds([[0, 1], [1, 1001]]).rho)
    assert "a DataArray does not carry" in caplog.text


class TestPartOfAPeriod:
    RING = xr.DataArray(np.ones(37), {"lon": np.arange(0, 361, 10)})

    @pytest.mark.parametrize(("quantity", "bounds"), [("density", (100, 120)), ("mass", (95, 125))])
    def test_it_does_not_wrap(self, quantity, bounds):
        grid = ld.open_grid(
            self.RING, sel={"lon": "100:120"}, periodic={"lon": 360}, quantity=quantity
        )
        assert grid.bounds == (bounds,)

    def test_leaving_out_a_repeated_end_still_wraps(self):
        assert (
            ld.open_grid(self.RING, isel={"lon": ":-1"}, periodic={"lon": 360}).total_mass() == 360
        )

    def test_a_range_across_the_end_is_refused(self):
        with refused("would cross the end of lon"):
            ld.open_grid(self.RING, sel={"lon": "350:10"}, periodic={"lon": 360})


class TestTimes:
    def year(self, start, **options):
        return xr.DataArray(np.ones(3), {"time": pd.date_range(start, periods=3, **options)})

    def test_grids_in_a_list_share_their_epoch(self):
        days = draw([ld.Grid(self.year("1970-01-01")), ld.Grid(self.year("1971-01-01"))])
        assert (days > 365).mean() == pytest.approx(0.5, abs=0.01)

    def test_or_are_refused(self):
        parts = [
            ld.Grid(xr.DataArray([1, 1], {"x": ("x", [0, 1], {"units": u})})) for u in ("m", "km")
        ]
        with refused("has x in km, but another has it in m"):
            draw(parts)

    def test_a_time_zone(self):
        assert ld.Grid(self.year("1970-01-02 06:00", tz="Etc/GMT-6")).bounds == ((1, 3),)

    def test_a_bare_year_is_ambiguous(self):
        with refused('Write "2017" for the year'):
            ld.open_grid(self.year("2017-01-01"), sel={"time": slice(2016, 2017)})


@pytest.mark.parametrize("form", ["tree", "zarr", "netcdf"])
@pytest.mark.parametrize("variable", [None, "g/p"])
def test_coordinates_in_a_group_above(form, variable, tmp_path):
    root = xr.Dataset(coords={"lat": ("lat", [0, 90], NORTH)})
    source = tree = xr.DataTree.from_dict({"/": root, "/g": xr.Dataset({"p": ("lat", [1, 1])})})
    if form == "zarr":
        tree.to_zarr(source := tmp_path / "g.zarr")
    elif form == "netcdf":
        tree.to_netcdf(source := tmp_path / "g.nc", engine="h5netcdf")
    assert ld.open_grid(source, variable=variable).total_mass() == pytest.approx(180 / np.pi)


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


def test_a_saved_grid_by_way_of_xarray(tmp_path):
    options = {"dims": ["lat", "lon"], "extent": [(0, 90), (0, 360)], "periodic": {"lon": 360}}
    grid = ld.Grid(np.zeros((3, 4)), quantity="log-density", measure={"lat": "latitude"}, **options)
    grid.to_zarr(tmp_path / "g.zarr")
    values = xr.open_zarr(tmp_path / "g.zarr").density
    assert ld.Grid(values.T).total_mass() == pytest.approx(grid.total_mass())
    assert ld.Grid(values.isel(lat=0)).total_mass() == 360
    assert ld.Grid(values.isel(lat=0, lon=slice(2))).total_mass() == 90
    with refused("Say what they are now"):
        ld.Grid(np.exp(values).assign_attrs(values.attrs))


def test_a_curvilinear_grid_by_way_of_h5py(tmp_path):
    dataset = xr.Dataset({"v": (("j", "i"), np.ones((2, 2)))}, {"lat": (("j", "i"), np.eye(2))})
    dataset.to_netcdf(tmp_path / "g.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "g.nc") as file, refused("curvilinear"):
        ld.Grid(file["v"])


def test_a_link_to_an_array_in_a_group(tmp_path):
    (tmp_path / "link").symlink_to(ome_image(tmp_path / "image", "0.5") / "1")
    assert ld.open_grid(tmp_path / "link", isel={"c": 0}).bounds == ((9, 17), (-2, 10))

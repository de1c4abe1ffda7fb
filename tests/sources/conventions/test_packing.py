"""Missing and packed values."""

import dask.array as da
import h5netcdf
import h5py
import netCDF4
import numpy as np
import pytest
import rioxarray
import xarray as xr
import zarr
from pytest import approx

import lintdask as ld

from ...datasets import geotiff, netcdf_routes, saved, zarr_routes
from ...helpers import draw, mass, refused, store, warnings_of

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


def test_an_absent_chunk_whose_fill_has_mass(tmp_path):
    array = zarr.create_array(tmp_path, shape=(8,), chunks=(4,), dtype="f8", fill_value=2.0)
    array[:4] = 1.0
    assert ld.open_grid(tmp_path, quantity="mass", chunks=4).total_mass() == 12


def test_unsigned_bytes_in_a_signed_type():
    values = xr.DataArray(
        np.array([1, -56, -1], "i1"), attrs={"_Unsigned": "true", "_FillValue": -1}
    )
    assert ld.Grid(values, quantity="mass").total_mass() == 201


def row(values, dtype, **attrs):
    return xr.DataArray(np.array(values).astype(dtype), attrs=attrs)


@pytest.mark.parametrize(
    ("array", "total"),
    [
        (row([1, 255, 1], "u1", nodata=255), 2),
        (row([1, 7, 1], "f4", NoData_Value="7"), 2),
        (row([1, 7, 1], "f4", nodatavals=(7.0,)), 2),
        (row([1, 7, 1], "f4", nodata="None"), 9),
        (row([1, 200, 255], "i1", _Unsigned="true", _FillValue=255), 201),
        (row([1, 200, 255], "i1", _Unsigned="True", missing_value=-1), 201),
        (row([1, -2, -1], "u2", _Unsigned="false", _FillValue=-1, add_offset=2.0), 3),
        (row([1, -2, -1], "u2", _Unsigned="false", _FillValue=65535, add_offset=2.0), 3),
        (row([1, 65535], "u2"), 65536),
    ],
)
def test_markers(array, total, caplog):
    assert mass(array, quantity="mass") == total
    assert not warnings_of(caplog)


def test_a_packed_zero_is_zero_and_a_step_below_it_is_negative(tmp_path):
    attrs = {"scale_factor": 0.1, "add_offset": -0.03}
    for source in (
        row([0, 10], "i2", **attrs),
        xr.decode_cf(row([0, 10], "i2", **attrs).to_dataset(name="v")),
    ):
        assert mass(source, quantity="mass") == approx(0.97)
    with refused(r"negative \(-0.13\) at dim_0=1, index \(1\)\. Pass"):
        mass(row([0, -1], "i2", **attrs))


def test_netcdfs_default_fill_is_data_in_plain_hdf5_whose_own_may_be_a_marker(tmp_path):
    with h5py.File(tmp_path / "g.h5", "w") as file:
        file["full"] = np.array([1, 65535], "u2")
        file.create_dataset("partly", (4,), "f4", fillvalue=-9999)[:2] = 1
    opened = xr.open_dataset(tmp_path / "g.h5", engine="h5netcdf", phony_dims="sort")
    with opened, h5py.File(tmp_path / "g.h5") as file:
        for source in (tmp_path / "g.h5", opened, file):
            assert mass(source, variable="full", quantity="mass") == 65536
            assert mass(source, variable="partly", quantity="mass") == 2


@pytest.mark.parametrize(("dtype", "fill"), [("u2", 65535), ("f4", 1e20), ("i4", -9999)])
def test_a_zarr_fill_by_every_route(dtype, fill, tmp_path, caplog):
    group = zarr.create_group(tmp_path, attributes={})
    attrs = {"scale_factor": 0.5}
    group.create_array(
        "v",
        shape=(4,),
        chunks=(2,),
        dtype=dtype,
        fill_value=fill,
        dimension_names=["x"],
        attributes=attrs,
    )[:2] = 2
    bare = da.from_zarr(str(tmp_path / "v"))
    for _, source in [*zarr_routes(tmp_path), ("Dask", bare), ("sliced", bare[::-1].rechunk(3))]:
        assert mass(source, quantity="mass") == 2
    assert not warnings_of(caplog)


def test_minus_infinity_is_the_logarithm_of_zero(tmp_path):
    path = store(tmp_path, np.array([0, -np.inf, 0]), (1,), fill_value=-np.inf)
    assert mass(path, quantity="log-density", missing="error") == approx(1)


class TestArithmetic:
    def test_a_marker_that_may_have_gone_through_it_is_warned_of_once(self, tmp_path, caplog):
        raster = rioxarray.open_rasterio(
            geotiff(tmp_path / "a.tif", np.float32([[2, 2], [2, 3e38]]), nodata=3e38)
        )
        fills = store(tmp_path / "v.zarr", np.array([1, 65535], "u2"), (2,), fill_value=65535)
        path = saved(
            xr.Dataset({"v": ("x", [1.0, np.nan])}), tmp_path, encoding={"v": {"_FillValue": 9.0}}
        )
        undecoded = xr.open_zarr(path, consolidated=False, mask_and_scale=False).v
        for source in (raster * 0.5, da.from_zarr(str(fills)) / 2, undecoded * 2):
            mass(source)
            (warning,) = warnings_of(caplog)
            assert "went through the arithmetic" in warning

    def test_one_that_was_masked_first_is_not(self, tmp_path, caplog):
        tif = geotiff(tmp_path / "a.tif", np.array([[2, 2], [2, 9]], "u2"), nodata=9)
        path = saved(
            xr.Dataset({"v": ("x", [3.0, np.nan])}), tmp_path, encoding={"v": {"_FillValue": 9.0}}
        )
        assert mass(rioxarray.open_rasterio(tif, masked=True) / 2, quantity="mass") == 3
        assert mass(xr.open_zarr(path, consolidated=False).v * 2, quantity="mass") == 6
        assert not warnings_of(caplog)

    def test_netcdfs_default_fill(self, tmp_path, caplog):
        dataset = xr.Dataset({"v": ("x", np.float32([2, 9.969209968386869e36]))}, {"x": [0, 1]})
        dataset.to_netcdf(tmp_path / "g.nc", encoding={"v": {"_FillValue": None}})
        values = xr.load_dataset(tmp_path / "g.nc").v
        assert mass(values + 1, quantity="mass") == 3 and not warnings_of(caplog)
        mass(values / 2)
        assert "1 of 2 values are beyond 1e+30" in warnings_of(caplog)[0]


class TestValidRange:
    @pytest.mark.parametrize(
        ("array", "count"),
        [
            (row([1, 101, 32767], "i2", valid_range=[0, 100]), 2),
            (row([0, 100, 32767], "i2", valid_range=[0, 100], _FillValue=32767), 0),
            (row([1, 5, np.nan], "f4", valid_min=2), 1),
            (row([0, 0.1, 0.1], "f4", valid_max=0.1), 0),
            (row([0, 100, 101], "i2", valid_range=[0, 100], scale_factor=0.1), 1),
            (row([0, 100, 101], "i2", valid_range=[0.0, 10.0], scale_factor=0.1), 1),
            (row([0, 250, 251], "i1", valid_range=[0, -6], _Unsigned="true"), 1),
        ],
    )
    def test_values_outside_it_are_counted_once_by_every_route(
        self, array, count, tmp_path, caplog
    ):
        dataset = array.to_dataset(name="v")
        for source in (*[xr.decode_cf(dataset)], dataset):
            grid = ld.open_grid(source)
            draw(grid, 10), grid.total_mass()
            assert [w[:17] for w in warnings_of(caplog)] == [f"{count} of 3 values lie"] * bool(
                count
            )

    def test_it_is_not_applied_and_an_index_keeps_the_count(self, tmp_path, caplog):
        path = store(tmp_path / "g.zarr", np.array([1, 200]), (1,))
        options = {"index": tmp_path / "m.index", "quantity": "mass"}
        mass(path, **options)
        zarr.open_array(path).attrs["valid_max"] = 100
        for computed in (1, 0):
            grid = ld.open_grid(path, **options)
            assert grid.total_mass() == 201 and grid._density.last_masses.computed == computed
            assert "1 of 2 values" in warnings_of(caplog)[0]


def test_a_marker_that_never_occurs_changes_no_run_and_one_that_does_is_a_change(tmp_path):
    path = store(tmp_path / "g.zarr", np.array([1, 2, 3], "u1"), (3,))

    def write():
        return ld.write_samples(
            ld.open_grid(path, index=tmp_path / "m.index"), tmp_path / "o.zarr", 9
        )

    write()
    zarr.open_array(path).attrs["nodata"] = 255
    assert write().status == "unchanged"
    zarr.open_array(path).attrs["nodata"] = 3
    with refused("have changed", FileExistsError):
        write()


def test_the_default_fill_of_bytes_is_missing_with_a_warning(tmp_path, caplog):
    row([1, 255, 255], "u1").to_dataset(name="v").to_netcdf(tmp_path / "g.nc")
    for _, source in netcdf_routes(tmp_path / "g.nc"):
        assert mass(source, quantity="mass") == 1
        assert [text[:21] for text in warnings_of(caplog)] == ["2 of 3 values are 255"]


def test_the_default_fill_through_scipys_engine_and_after_a_cast(tmp_path, caplog):
    dataset = xr.Dataset(
        {"f": ("x", np.float32([1, 9.969209968386869e36])), "i": ("x", np.int16([1, -32767]))},
        {"x": [0, 1]},
    )
    dataset.to_netcdf(tmp_path / "g.nc", engine="scipy", encoding={"f": {"_FillValue": None}})
    with xr.open_dataset(tmp_path / "g.nc", engine="scipy") as opened:
        assert mass(opened.f, quantity="mass") == mass(opened, variable="i", quantity="mass") == 1
    assert not warnings_of(caplog)
    mass(abs(xr.load_dataset(tmp_path / "g.nc", engine="netcdf4").i) * 0.5)
    assert "-32767 is missing (NetCDF's default fill)" in warnings_of(caplog)[0]


def test_bytes_that_are_said_to_be_data(tmp_path):
    with netCDF4.Dataset(tmp_path / "g.nc", "w") as file:
        file.createDimension("x", 2)
        file.createVariable("valid", "u1", ["x"]).valid_range = [0, 255]
        file.createVariable("unfilled", "u1", ["x"], fill_value=False)
        file["valid"][:] = file["unfilled"][:] = [1, 255]
    for _, source in netcdf_routes(tmp_path / "g.nc"):
        assert [mass(source, variable=v, quantity="mass") for v in ("valid", "unfilled")] == [
            256
        ] * 2

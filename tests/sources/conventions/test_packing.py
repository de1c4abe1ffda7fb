"""Missing and packed values."""

import dask.array as da
import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import lintdask as ld

from ...helpers import refused, store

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

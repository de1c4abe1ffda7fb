"""Single files, on a disk and at a URL."""

import sys

import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from astropy.io import fits

import lintdask as ld
from benchmarks.slow_server import serving
from lintdask.storage import files

from ...helpers import draw, noise, refused, same_bytes
from ...s3_server import serving as serving_s3
from .fits import test_images
from .rasters import files as rasters
from .rasters.test_reading import TURNED

VALUES = noise(30, 40)


def write_all(folder):
    """Files with the options that choose their array."""
    time = ("time", [0, 1], {"units": "days since 2020-01-01"})
    lat = ("lat", np.linspace(60, 2, 30), {"units": "degrees_north"})
    data = xr.Dataset(
        {"v": (("time", "lat", "lon"), [VALUES, 2 * VALUES]), "w": ("time", [3.0, 4])},
        {"time": time, "lat": lat},
    )
    data.to_netcdf(folder / "four.nc", encoding={"v": {"zlib": True, "chunksizes": (1, 8, 8)}})
    packed = {"v": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": 100}}
    data.to_netcdf(
        folder / "three.nc", format="NETCDF3_64BIT", unlimited_dims="time", encoding=packed
    )
    with h5py.File(folder / "block.h5", "w", userblock_size=1024) as file:
        file["group/v"] = VALUES
    np.save(folder / "a.npy", np.asfortranarray(VALUES))
    np.savez(folder / "a.npz", x=np.arange(3), v=VALUES)
    np.savez_compressed(folder / "b.npz", v=VALUES.astype(">f4"))
    rasters.written(folder / "a.tif", VALUES, TURNED)
    rasters.mosaic(folder / "a.vrt", (VALUES[:, :30] * 9).astype("u1"), 2)
    test_images.written(folder / "a.fits.gz", VALUES, test_images.sky())
    fits.CompImageHDU((VALUES * 9).astype("i4"), test_images.sky().to_header()).writeto(
        folder / "a.fits.fz"
    )
    netcdf = {"variable": "v", "sel": {"time": "2020-01-02"}}
    names = ["block.h5", "a.npy", "b.npz", "a.tif", "a.vrt", "a.fits.gz", "a.fits.fz"]
    return {"four.nc": netcdf, "three.nc": netcdf, "a.npz": {"variable": "v"}} | {
        name: {} for name in names
    }


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return folder, write_all(folder)


def test_numpy_and_hdf5_files_give_the_arrays_points(site):
    (folder, options), expected = site, draw(ld.Grid(VALUES, chunks=16), 999)
    for name in ("block.h5", "a.npy", "a.npz", "b.npz"):
        assert same_bytes(
            draw(ld.open_grid(folder / name, chunks=16, **options[name]), 999), expected
        )
    with refused("several variables: v, x"):
        ld.open_grid(folder / "a.npz")
    scipy.sparse.save_npz(folder / "sparse.npz", scipy.sparse.csr_array(VALUES))
    assert same_bytes(draw(ld.open_grid(folder / "sparse.npz", chunks=16), 999), expected)


@pytest.mark.slow
def test_every_file_gives_the_same_points_from_a_web_server_on_a_cluster(site, client):
    with serving(site[0], 0) as url:
        for name, options in site[1].items():
            near, far = (
                ld.open_grid(f"{place}/{name}", chunks=16, **options) for place in (site[0], url)
            )
            assert same_bytes(draw(near, 999), draw(far, 999)), name
        with refused("no file at", FileNotFoundError):
            ld.open_grid(f"{url}/absent.tif")


@pytest.mark.slow
def test_files_on_s3_have_an_index_and_are_seen_to_change(site, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_SMALL", 0)  # So that they are read by ranges, as large ones are.
    with serving_s3() as s3:
        for name in ("a.tif", "a.fits.gz", "a.fits.fz", "three.nc", "four.nc", "a.npy"):
            s3.fs.put(str(site[0] / name), url := f"{s3.bucket}/{name}")
            options = {"storage_options": s3.options, **site[1][name]}
            grid = ld.open_grid(url, **options)
            run = ld.write_samples(
                grid, tmp_path / f"{name}.zarr", 99, seed=1, index=tmp_path / "index"
            )
            assert same_bytes(
                ld.read_samples(run.target), draw(ld.open_grid(site[0] / name, **site[1][name]), 99)
            )
            assert run.record["sources"][0]["listing"]
        np.save(tmp_path / "other.npy", np.asfortranarray(VALUES + 1))
        s3.fs.put(str(tmp_path / "other.npy"), url)
        with refused("have changed"):
            ld.write_samples(grid, run.target, 99, seed=1, index=tmp_path / "index")


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "b.npz", "block.h5", "four.nc", "three.nc"])
def test_a_truncated_file_is_an_error_that_names_it(name, site, tmp_path):
    data = (site[0] / name).read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) - 2000])
    with serving(tmp_path, 0) as url:
        for place in (tmp_path, url):
            with refused(name, Exception):
                ld.open_grid(f"{place}/{name}", **site[1][name]).total_mass()


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.tif", "rasterio", "raster"),
        ("a.fits.gz", "astropy.io.fits", "fits"),
        ("block.h5", "h5py", "netcdf"),
    ],
)
def test_a_missing_library_is_named_with_its_extra(name, module, extra, site, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with refused(rf"\[{extra}\] extra", ImportError):
        ld.open_grid(site[0] / name)

"""Reading each format, and noticing that it has changed."""

import json
import sys

import dask
import numpy as np
import pytest
import xarray as xr
import zarr
from astropy.io import fits
from zarr.storage import FsspecStore

import lintdask as ld

from ..datasets import geotiff
from ..helpers import draw, noise, refused, same_bytes, store
from ..processes import run
from ..storage.buckets import JOB


def netcdf(engine):
    def write(path, values):
        with dask.config.set(scheduler="threads"):  # Or xarray would ask the cluster for a lock.
            xr.Dataset({"rain": (("y", "x"), values)}).to_netcdf(path, engine=engine)

    return write


WRITERS = {
    "g.tif": lambda path, values: geotiff(path, values, (30, 0, 0, 0, -30, 0), "EPSG:32633"),
    "g.fits": lambda path, values: fits.writeto(path, values, overwrite=True),
    "g.npy": np.save,
    "g.npz": np.savez,
    "hdf5.nc": netcdf("h5netcdf"),
    "classic.nc": netcdf("scipy"),
}


def upload(cloud, path, values):
    WRITERS[path.name](path, values)
    cloud.fs.put_file(str(path), f"{cloud.bucket}/{path.name}")
    return f"{cloud.bucket}/{path.name}"


# A file of over 4 MiB is read by ranges.
@pytest.mark.parametrize("shape", [(40, 8), (1100, 1000)], ids=["small", "large"])
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_the_points_that_it_gives_on_a_disk(cloud, name, shape, client, tmp_path):
    url = upload(cloud, tmp_path / name, noise(*shape))
    grid = ld.open_grid(url, storage_options=cloud.options, chunks=512)
    assert same_bytes(draw(grid, 999), draw(ld.open_grid(tmp_path / name, chunks=512), 999))


@pytest.mark.parametrize("name", WRITERS)
def test_a_replaced_file_is_noticed(cloud, name, tmp_path):
    url = upload(cloud, tmp_path / name, noise(40, 8))
    options = {"storage_options": cloud.options, "index": f"{cloud.bucket}/masses.index"}
    points = ld.sample(ld.open_grid(url, **options), 99)
    upload(cloud, tmp_path / name, noise(40, 8, seed=1))
    with refused("changed after their masses were computed", RuntimeError):
        points.compute()
    assert ld.open_grid(url, **options).total_mass() == ld.open_grid(tmp_path / name).total_mass()


@pytest.mark.parametrize("name", [*WRITERS, "other.zarr"])
def test_a_file_that_is_not_there(cloud, name):
    with refused("there is no", FileNotFoundError):
        ld.open_grid(f"{cloud.bucket}/{name}", storage_options=cloud.options)


def test_a_raster_whose_side_files_are_empty_or_forbidden(cloud, tmp_path):
    url = upload(cloud, tmp_path / "g.tif", noise(40, 8))
    cloud.fs.pipe_file(f"{url}.aux.xml", b"")
    cloud.fails = lambda method, path: not path.endswith(("/g.tif", ".aux.xml")) and 403
    grid = ld.open_grid(url, storage_options=cloud.options)
    assert grid.total_mass() == ld.open_grid(tmp_path / "g.tif").total_mass()


def test_a_chunk_that_is_rewritten_or_deleted_is_noticed(cloud, scheduler):
    url = f"{cloud.bucket}/g.zarr"
    target = f"{cloud.bucket}/out.zarr"
    ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **JOB)
    points = ld.sample(cloud.grid(), 999)
    zarr.open_array(url, storage_options=cloud.options)[9, 0] = 50
    with refused("changed", RuntimeError):
        points.compute()
    with refused("the values or coordinates of .* have changed"):
        ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **JOB)

    points = ld.sample(cloud.grid(), 999)
    cloud.fs.rm_file(f"{url}/c/4/0")
    with refused("cannot find the chunk c/4/0", RuntimeError):
        points.compute()


def test_a_chunk_that_is_rewritten_while_the_masses_are_computed(cloud, synchronous):
    first = f"{cloud.bucket}/g.zarr/c/0/0"

    def rewrite(method, path):
        if method == "GET" and path.endswith("c/19/0"):
            cloud.fs.pipe_file(first, cloud.fs.cat_file(first))

    grid = cloud.grid()
    cloud.fails = rewrite
    with refused("was changed while its masses were computed", RuntimeError):
        grid.total_mass()


def test_a_reader_of_one_array_who_may_list_nothing(cloud):
    cloud.fails = lambda method, path: "/g.zarr/" not in path and 403
    assert same_bytes(draw(cloud.grid(), **JOB), cloud.expected)


@pytest.mark.parametrize("may_list", [True, False])
def test_shards_in_a_store_of_the_users_own(cloud, may_list, tmp_path):
    path = store(tmp_path / "shards.zarr", noise(40, 8), (2, 4), shards=(10, 8))
    url = f"{cloud.bucket}/shards.zarr"
    cloud.fs.put(str(path), url, recursive=True)
    cloud.fails = lambda method, path: not may_list and "/shards.zarr/" not in path and 403
    grid = ld.open_grid(FsspecStore.from_url(url, cloud.options, read_only=True), chunks=(4, 8))
    assert same_bytes(draw(grid, **JOB), cloud.expected)


FORKING = """
import json, os, signal, sys
import lintdask as ld

grid = ld.open_grid(sys.argv[1], storage_options=json.loads(sys.argv[2]))
points = ld.sample(grid, 99, seed=1).compute()
child = os.fork()
signal.alarm(60)
if child:
    assert os.waitpid(child, 0)[1] == 0
assert (ld.sample(grid, 99, seed=1).compute() == points).all()
"""


def test_a_forked_child_reads_on_and_ends(cloud):
    done = run(sys.executable, "-c", FORKING, f"{cloud.bucket}/g.zarr", json.dumps(cloud.options))
    assert "Traceback" not in done.stderr and "Unclosed" not in done.stderr, done.stderr

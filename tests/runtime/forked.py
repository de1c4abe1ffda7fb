"""Scenes for `test_forks.py`. Each runs in a new process, which pytest's threads are not in."""

import faulthandler
import gzip
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.pool import ThreadPool

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
import shapely
import xarray as xr
import zarr
from astropy.io import fits

import lintdask as ld

from ..datasets import geotiff
from ..helpers import draw, noise, refused, same_bytes, store
from ..processes import local_cluster

VALUES = noise(24, 32)
#: A child that takes longer prints where it is, and ends.
SECONDS = 60


def _answer(work, sender):
    faulthandler.register(signal.SIGALRM, chain=True)
    signal.alarm(SECONDS)
    try:
        sender.send((work(), None))
    except BaseException:
        sender.send((None, traceback.format_exc()))


def in_children(work, count=1):
    """What `work` returns in each of some forked children, which run at once."""
    context = multiprocessing.get_context("fork")
    children = []
    for _ in range(count):
        receiver, sender = context.Pipe(duplex=False)
        child = context.Process(target=_answer, args=(work, sender))
        child.start()
        sender.close()
        children.append((child, receiver))
    results = []
    for child, receiver in children:
        result, error = receiver.recv()
        child.join()
        assert error is None and child.exitcode == 0, error
        results.append(result)
    return results


def agrees(work, count=1):
    """Hold the arrays that children get to those of the parent, before and after them."""
    expected = work()
    for found in (*in_children(work, count), work()):
        assert all(map(same_bytes, found, expected))


def drawing(grid):
    lazy = ld.sample(grid, 300, seed=1)
    return lambda: [lazy.compute(), draw(grid, 300), grid.interpolate(lazy[:9].compute())]


def everything(grid):
    points = draw(grid, 300)
    target = f"run-{os.getpid()}.zarr"
    ld.write_samples(grid, target, 300, seed=1, overwrite=True)
    catalogue = ld.sample_dataset(
        grid, 99, seed=1, fields={"v": grid}, keep=shapely.box(0, 0, 9, 9)
    )
    return [
        next(ld.stream(grid, 8, seed=2)),
        ld.Grid(VALUES).total_mass(),
        grid.pdf(points),
        grid.to_uniform(points),
        catalogue.v.values,
        ld.read_samples(target).compute(),
    ]


def calls():
    grid = ld.open_grid(store("g.zarr", VALUES, (8, 8)), chunks=8, dims=["y", "x"])
    agrees(partial(everything, grid))
    batches = ld.stream(grid, 2**14, seed=3)

    def later():
        return [next(batches) for _ in range(3)]

    assert same_bytes(in_children(later)[0], later())


def pools():
    work = drawing(ld.Grid(VALUES, chunks=8))
    agrees(work)
    for key in ("pool", "scheduler"):
        with ThreadPoolExecutor(2) as pool, dask.config.set({key: pool}):
            agrees(work)
    with dask.config.set(num_workers=3):
        agrees(work)
    with ThreadPool(1) as pool:
        pool.apply(agrees, [work])
    in_children(partial(agrees, work))


def local_files():
    values = noise(200, 300)
    dataset = xr.Dataset({"v": (("y", "x"), values)})
    dataset.to_netcdf("new.nc", engine="h5netcdf")
    dataset.to_netcdf("classic.nc", engine="netcdf4", format="NETCDF3_CLASSIC")
    with h5py.File("plain.h5", "w") as file:
        file["v"] = values
    fits.writeto("g.fits", values)
    with open("g.fits", "rb") as plain, gzip.open("g.fits.gz", "wb") as packed:
        shutil.copyfileobj(plain, packed)
    archive = shutil.make_archive("g", "zip", store("g.zarr", values, (50, 50)))
    zipped = da.from_zarr(zarr.open_array(zarr.storage.ZipStore(archive), mode="r")) * 2
    raster = geotiff("g.tif", values, (0.1, 0, 0, 0, -0.1, 20))
    sources = ["new.nc", "classic.nc", h5py.File("plain.h5")["v"], "g.fits.gz", archive, zipped]
    return [ld.open_grid(source, chunks=50) for source in (*sources, raster)]


def files():
    for grid in local_files():
        agrees(drawing(grid), count=2)


def remote():
    from ..s3_server import serving  # Only here, as moto takes seconds to import.

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    shutil.make_archive("g", "zip", store("g.zarr", VALUES, (12, 32)))
    np.save("g.npy", VALUES)
    geotiff("g.tif", VALUES)
    with serving() as s3:
        options = {"storage_options": s3.options}
        for name in ("g.zarr", "g.zip", "g.npy", "g.tif"):
            s3.fs.put(name, f"{s3.bucket}/{name}", recursive=True)
            grid = ld.open_grid(f"{s3.bucket}/{name}", **options)
            agrees(drawing(grid))
        agrees(drawing(ld.Grid(2 * da.from_zarr(f"{s3.bucket}/g.zarr", **options))))

        def write():
            target = f"{s3.bucket}/{os.getpid()}.zarr"
            ld.write_samples(grid, target, 99, seed=1, **options)
            return [ld.read_samples(target, **options).compute()]

        agrees(write)


def native_threads():
    import icechunk

    from lintdask.storage import forked_stores

    repository = icechunk.Repository.create(icechunk.local_filesystem_storage("repository"))
    session = repository.writable_session("main")
    zarr.create_array(session.store, name="v", data=VALUES, chunks=(8, 8))
    session.commit("Add the grid")
    grid = ld.open_grid(repository.readonly_session("main").store)
    expected = draw(grid, 9)
    forked_stores._ANSWER_SECONDS = 1

    def draws_or_refuses():
        try:
            assert same_bytes(draw(grid, 9), expected)
        except ld.LintdaskError as error:
            assert "forked process" in str(error)

    in_children(draws_or_refuses)


@contextmanager
def held_by_another_thread(locks):
    held = threading.Event()
    over = threading.Event()

    def hold():
        with ExitStack() as stack:
            for lock in locks:
                stack.enter_context(lock)
            held.set()
            over.wait()

    threading.Thread(target=hold, daemon=True).start()
    held.wait()
    yield
    over.set()


def locks():
    from lintdask.domains.lattice.axis import Axis
    from lintdask.runtime.cache import CACHE
    from lintdask.runtime.spool import SPOOLS

    grids = local_files()
    masked = ld.Grid(VALUES, chunks=8, dims=["y", "x"])

    def work():
        return [*(draw(grid, 99) for grid in grids), *everything(masked)]

    expected = work()
    ours = [CACHE._lock, SPOOLS._lock, getattr(Axis.bounds, "lock", threading.Lock())]
    dasks = [dask.threaded.pools_lock, dask.config.config_lock, dask.tokenize.tokenize_lock]
    with held_by_another_thread([*ours, *dasks, xr.backends.locks.HDF5_LOCK]):
        (found,) = in_children(work)
    assert all(map(same_bytes, found, expected))


def busy():
    grids = local_files()
    over = threading.Event()

    def work():
        return [draw(grid, 99, keep="valid") for grid in grids]

    def keep_working():
        while not over.is_set():
            work()

    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(keep_working)
        try:
            # The first fork comes while modules are imported and kernels are loaded.
            results = [in_children(work)[0] for _ in range(5)]
        finally:
            over.set()
        working.result()
    expected = work()
    assert all(all(map(same_bytes, found, expected)) for found in results)


def cluster():
    with local_cluster(1) as client:
        grid = ld.Grid(VALUES, chunks=8)
        work = drawing(grid)
        agrees(work)
        for scheduler in (client, client.get):
            with dask.config.set(scheduler=scheduler):
                agrees(work)
        persisted = ld.Grid(da.from_array(VALUES, 8).persist())

        def refusals():
            with refused("forked", RuntimeError):
                persisted.total_mass()
            with pytest.raises(Exception, match="closed"):
                ld.sample(grid, 9).compute(scheduler=client)

        in_children(refusals)
        assert persisted.total_mass() == pytest.approx(grid.total_mass())


if __name__ == "__main__":
    scene, folder = sys.argv[1:]
    os.chdir(folder)
    globals()[scene]()

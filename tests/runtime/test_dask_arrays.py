"""lintdask among a user's other work with Dask."""

import copy
import gc
import json
import pickle
import sys
from functools import partial

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import get_worker

import lintdask as ld

from ..helpers import ROOT, draw, noise, same_bytes, store
from ..processes import run


def test_persisted_arrays(client):
    for chunks in (None, 4):
        assert ld.Grid(da.ones((8, 8), chunks=4).persist(), chunks=chunks).total_mass() == 49
    grid = ld.Grid(da.ones((8, 8), chunks=8).persist() * 2)
    for rows in (1000, 4000):
        assert ld.check(grid, ld.sample(grid, 4000, seed=1, block_rows=rows).persist()).passed


def test_points_keep_a_persisted_grid_on_the_cluster(client):
    points = ld.sample(ld.Grid(da.ones((8, 8), chunks=4).persist(), chunks=4), 100, seed=1)
    gc.collect()
    assert same_bytes(points, draw(ld.Grid(np.ones((8, 8)), chunks=4), 100))


def only_on(address, block):
    assert get_worker().address == address
    return block


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_annotations_stay_on_their_tasks(stored, client, tmp_path):
    address = min(client.nthreads())
    values = (
        da.from_zarr(str(store(tmp_path / "g.zarr", np.ones((40, 4)), (2, 4))))
        if stored
        else da.ones((40, 4), chunks=2)
    )
    with dask.annotate(workers=[address]):
        grid = ld.Grid(values.map_blocks(partial(only_on, address), meta=np.ones((0, 0))), chunks=2)
    ld.write_samples(grid, tmp_path / "o.zarr", 500, seed=1)
    assert same_bytes(draw(grid, 500), ld.read_samples(tmp_path / "o.zarr"))
    with dask.config.set({"optimization.fuse.active": False}):
        assert same_bytes(ld.sample(grid, 500, seed=1)[:9], draw(grid, 500)[:9])


@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 2, 3])
def test_a_slice_of_the_points_finds_all_the_tasks_of_a_grid(steps):
    values = da.from_array(noise(40, 4), chunks=(2, 4))
    with dask.config.set({"optimization.fuse.active": False}):
        for step in range(steps):
            values = (values + 1).rechunk((3 + step, 2))
        grid = ld.Grid(values, chunks=2)
        assert same_bytes(ld.sample(grid, 500, seed=1)[:9], draw(grid, 500)[:9])


@pytest.mark.parametrize("kind", ["NumPy", "Dask", "Zarr", "xarray", "selection", "boxes"])
def test_copies_keep_their_values(kind, tmp_path):
    values = noise(4, 4)
    density = {
        "NumPy": lambda: ld.Grid(values),
        "Dask": lambda: ld.Grid(2 * da.from_zarr(str(store(tmp_path, values, (2, 2))))),
        "Zarr": lambda: ld.open_grid(store(tmp_path, values, (2, 2))),
        "xarray": lambda: ld.Grid(xr.DataArray(values)),
        "selection": lambda: ld.open_grid(ld.Grid(values), isel={0: 1}),
        "boxes": lambda: ld.Boxes([[0.0]], [[1.0]], [[1, 2]]),
    }[kind]()
    expected = draw(density, 50)
    for other in (pickle.loads(pickle.dumps(density)), copy.deepcopy(density)):
        assert same_bytes(draw(other, 50), expected)


def test_a_task_carries_only_its_own_values():
    points = ld.sample(ld.Grid(np.ones((1000, 1000)), chunks=100), 10, seed=1)
    (settings,) = (task for key, task in points.dask.items() if "shared" in str(key))
    assert len(pickle.dumps(settings)) < 10_000


@pytest.mark.parametrize("persisted", [False, True])
@pytest.mark.parametrize("read", [False, True])
def test_a_dataset_takes_a_column_that_is_derived_from_its_own(read, persisted, tmp_path):
    grid = ld.Grid([1, 1], dims=["x"])
    ld.write_samples(grid, tmp_path / "o.zarr", 50, include=["id"])
    data = ld.sample_dataset(grid, 50, include=["id"])
    data = ld.read_dataset(tmp_path / "o.zarr") if read else data
    data = data.persist() if persisted else data
    found = data.assign(sum=data.x + data.id).compute()
    assert same_bytes(found["sum"], found.x + np.arange(50))


@pytest.mark.slow
@pytest.mark.parametrize("held", ["array", "dataset", "persisted array"])
def test_what_is_read_knows_its_run_whatever_else_is_freed(held, tmp_path):
    grid = ld.Grid([1, 1], dims=["x"])
    target = tmp_path / "o.zarr"
    ld.write_samples(grid, target, 5000, seed=1, keep=lambda p: p[:, 0] < 0.5)
    read = ld.read_dataset(target) if held == "dataset" else ld.read_samples(target)
    # These are other objects for the same array, and the first one goes.
    read = read.persist() if held == "persisted array" else pickle.loads(cloudpickle.dumps(read))
    gc.collect()
    report = ld.check(grid, read)
    assert report.passed and "NOT tested" in report.notes[0]


def test_an_array_that_is_derived_from_a_run_does_not_pass_for_it(tmp_path):
    grid = ld.Grid([1, 1])
    ld.write_samples(grid, tmp_path / "o.zarr", 5000, seed=1, keep=lambda p: p[:, 0] < 0.5)
    assert not ld.check(grid, ld.read_samples(tmp_path / "o.zarr") * 1)


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_query_planning_changes_no_result(scheduler, tmp_path):
    def results(setting):
        folder = tmp_path / setting
        folder.mkdir()
        command = [sys.executable, "-m", "tests.runtime.with_dask", scheduler, folder]
        return json.loads(run(*command, cwd=ROOT, DASK_ARRAY__QUERY_PLANNING=setting).stdout)

    off = results("False")
    on = results("True")
    assert (off.pop("planning"), on.pop("planning")) == (False, True)
    assert on == off

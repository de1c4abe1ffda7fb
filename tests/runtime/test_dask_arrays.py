"""lintdask among a user's other work with Dask."""

import copy
import gc
import pickle
import sys
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import get_worker

import lintdask as ld

from ..helpers import draw, noise, same_bytes, store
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


def test_query_planning_is_refused_at_once_where_it_cannot_work(tmp_path):
    script = """if True:
        import dask.array as da, lintdask as ld
        grid = ld.Grid([1, 1])
        print(ld.write_samples(grid, "o.zarr", 9).n)
        calls = lambda: ld.sample(grid, 9), lambda: ld.read_samples("o.zarr")
        for call in (*calls, lambda: ld.Grid(da.ones(4))):
            try:
                call()
            except ld.LintdaskError as error:
                print("query-planning" in str(error))
    """
    said = run(sys.executable, "-c", script, cwd=tmp_path, DASK_ARRAY__QUERY_PLANNING="True").stdout
    assert said.split() == ["9", "True", "True", "True"]

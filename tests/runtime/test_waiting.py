"""Every wait on a cluster sees progress or ends with a message; and the memory budget."""

import signal
import time
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client

import lintdask as ld
from lintdask.runtime import watch
from lintdask.runtime.budget import Budget

from ..helpers import counted, refused
from ..processes import Processes, local_cluster, wait_for

GRID = partial(ld.Grid, np.ones((8, 8)), chunks=4)


@pytest.fixture
def threaded():
    """One worker of one thread, in this process."""
    with (
        dask.config.set({"lintdask.wait": 1}),
        local_cluster(1, processes=False, protocol="tcp", memory_limit=0) as client,
    ):
        yield client


@pytest.mark.slow
def test_every_worker_is_paused(threaded):
    (worker,) = threaded.cluster.workers.values()
    threaded.sync(_set_status, worker, "paused")
    with refused("every worker has been paused for 1 s", RuntimeError):
        GRID().total_mass()
    threaded.sync(_set_status, worker, "running")
    assert GRID().total_mass() == 49


@pytest.mark.slow
def test_a_paused_worker_keeps_a_task_beside_an_idle_one(threaded, monkeypatch):
    monkeypatch.setattr(watch, "_LEAST_PATIENCE", 2.0)
    (worker,) = threaded.cluster.workers.values()
    threaded.cluster.scale(2)
    threaded.wait_for_workers(2)
    threaded.sync(_set_status, worker, "paused")
    with dask.annotate(workers=[worker.address]):
        values = da.ones((8, 8), chunks=4)
    with refused(f"the worker {worker.address}, which has tasks, has been paused", RuntimeError):
        ld.Grid(values).total_mass()


async def _set_status(worker, name):
    worker.status = type(worker.status)[name]


@pytest.mark.slow
def test_the_last_worker_leaves_with_a_result(threaded, monkeypatch):
    gather = threaded.gather

    def late(futures):
        threaded.cluster.scale(0)
        wait_for(lambda: not threaded.nthreads(), "the worker to leave")
        return gather(futures)

    monkeypatch.setattr(threaded, "gather", late)
    with refused("has had no workers for 1 s", RuntimeError):
        GRID().total_mass()


@pytest.mark.slow
def test_the_wait_starts_anew_after_progress(threaded):
    threaded.cluster.scale(0)
    wait_for(lambda: not threaded.nthreads(), "the worker to leave")
    waiting = watch.Watch(threaded)
    waiting.check()
    time.sleep(1.1)
    waiting.progress()
    waiting.check()
    time.sleep(1.1)
    with refused("no workers", RuntimeError):
        waiting.check()


@pytest.mark.slow
def test_a_resource_that_no_worker_has(threaded, monkeypatch):
    monkeypatch.setattr(watch, "_LEAST_PATIENCE", 2.0)
    with dask.annotate(resources={"GPU": 1}):
        values = da.ones(4).map_blocks(np.sqrt)
    with refused("no worker has run a task for 2 s", RuntimeError):
        ld.Grid(values).total_mass()


@pytest.mark.slow
def test_a_slow_task_is_no_stall(threaded, monkeypatch):
    monkeypatch.setattr(watch, "_LEAST_PATIENCE", 3.0)
    grid = ld.Grid.from_function(lambda x: time.sleep(5) or np.ones(len(x)), [[0, 1]])
    assert grid.total_mass() == 1


@pytest.mark.slow
def test_a_frozen_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_LEAST_PATIENCE", 2.0)
    with Processes(tmp_path) as processes, dask.config.set({"lintdask.wait": 1}):
        scheduler, address = processes.scheduler()
        with Client(address):
            scheduler.send_signal(signal.SIGSTOP)
            with refused("scheduler has not answered for 2 s", RuntimeError):
                GRID().total_mass()
            scheduler.send_signal(signal.SIGCONT)


def inside_a_task(target):
    points = ld.sample(GRID(), 500, seed=1)
    return ld.write_samples(GRID(), target, 9).n, ld.check(GRID(), points).passed


@pytest.mark.slow
def test_inside_a_task_that_holds_the_last_thread(threaded, tmp_path):
    assert threaded.submit(inside_a_task, tmp_path / "o.zarr").result(120) == (9, True)


@pytest.mark.slow
def test_a_worker_that_arrives_later_is_held_to_the_budget(tmp_path):
    grid = GRID()
    grid.total_mass()
    with local_cluster(0, memory_limit="600MiB") as client:
        points = ld.sample(grid, 2e7, block_rows=2e7)
        client.cluster.adapt(minimum=0, maximum=1)
        with refused("smaller block_rows"):
            ld.write_samples(grid, tmp_path / "o.zarr", 2e7, block_rows=2e7)
        with refused("smaller block_rows"):
            points.sum().compute()
    assert not (tmp_path / "o.zarr").exists()


def test_the_budget_counts_python_and_the_pause_threshold_and_drops_fetching_ahead(tmp_path):
    zarr.create_array(tmp_path, shape=(512,) * 3, chunks=(128,) * 3, dtype="f4")
    near, far = (
        Budget.of([ld.open_grid(place)._density.domain])
        for place in (tmp_path, counted(tmp_path)[0])
    )
    assert far.worker_bytes(1) - near.worker_bytes(1) > 64 * 2**20
    assert (far.within(2**30, 1).ahead, far.within(380 * 2**20, 1).ahead) == (8, 0)
    with refused("Python and its libraries need about 250"):
        near.within(300 * 2**20, 1)
    with dask.config.set({"distributed.worker.memory.pause": 0.27}), refused("27% can be used"):
        near.within(2**30, 1)

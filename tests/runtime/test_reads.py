"""How much is read, held and submitted."""

import asyncio
from functools import partial
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

import lintdask as ld
from lintdask.api.density import request_of
from lintdask.runtime import waves
from lintdask.runtime.blocks import DrawGraph
from lintdask.runtime.sinks import SinkTasks
from lintdask.sampling.pipeline import ready_for

from ..helpers import counted, draw, noise, refused, same_bytes, store
from ..processes import local_cluster


@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"shuffle": True}])
def test_a_chunk_is_read_once_for_the_masses_and_once_for_the_points(
    options, written, tmp_path, synchronous
):
    values = noise(12, 12)
    values[4:8, 4:8] = np.nan
    counting, requests = counted(store(tmp_path / "g.zarr", values, (4, 4)))
    grid, chunks = (
        ld.open_grid(counting, chunks=4),
        [f"c/{i}/{j}" for i in range(3) for j in range(3)],
    )
    grid.total_mass()
    assert sorted(requests) == chunks
    requests.clear()
    if written:
        ld.write_samples(grid, tmp_path / "o.zarr", 5000, seed=1, block_rows=300, **options)
    else:
        draw(grid, 5000, block_rows=300, **options)
    # Two tasks of a written run may meet in a chunk.
    assert set(requests) == set(chunks) - {"c/1/1"} and len(requests) <= 8 + 3 * written


def tallying(path, points):
    with open(path, "a") as file:
        print(len(points), file=file)
    return 1 + points[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize(("scheduler", "most"), [("threads", 2), ("cluster", 3)])
def test_a_function_is_evaluated_once_for_the_masses_and_once_a_process(
    scheduler, most, written, tmp_path, shared_client
):
    grid = ld.Grid.from_function(partial(tallying, tmp_path / "tally"), [range(9)] * 2)
    with dask.config.set(scheduler=shared_client if scheduler == "cluster" else scheduler):
        if written:
            ld.write_samples(grid, tmp_path / "o.zarr", 20_000, block_rows=100)
        else:
            draw(grid, 20_000, block_rows=100)
    calls = list(map(int, (tmp_path / "tally").read_text().split()))
    calls.remove(2048)  # The points that tell whether the grid is too coarse.
    assert 2 * 81 <= sum(calls) <= most * 81


def test_chunks_from_a_network_are_fetched_several_at_once(tmp_path, synchronous):
    class Slow(zarr.storage.WrapperStore):
        waiting, most = 0, 0

        async def get(self, key, prototype, byte_range=None):
            Slow.waiting += key.startswith("c/")
            Slow.most = max(Slow.most, Slow.waiting)
            await asyncio.sleep(0.02)
            Slow.waiting -= key.startswith("c/")
            return await super().get(key, prototype, byte_range)

    path = store(tmp_path / "g.zarr", noise(32, 4), (1, 4))
    grid = ld.open_grid(Slow(zarr.storage.LocalStore(path, read_only=True)), chunks=(1, 4))
    expected = draw(ld.open_grid(path, chunks=(1, 4)), 3200, block_rows=100)
    for work in (grid.total_mass, partial(draw, grid, 3200, block_rows=100)):
        Slow.most = 0
        result = work()
        assert Slow.most >= 4
    assert same_bytes(result, expected)


def test_a_block_stays_as_it_is_while_later_ones_are_drawn(synchronous):
    points = ld.sample(ld.Grid(noise(9, 9)), 2**20, seed=1, block_rows=2**18)
    views = [block[10:].T for block in (each.compute() for each in points.to_delayed().ravel())]
    assert same_bytes(np.hstack(views).T, points.compute().reshape(4, -1, 2)[:, 10:].reshape(-1, 2))


def test_the_lazy_array_can_be_assigned_to():
    points = ld.sample(ld.Grid([1, 1]), 10, seed=1)
    points[0] = -1
    assert points.compute()[0] == -1


@pytest.mark.parametrize("chunks", [None, 4])
@pytest.mark.parametrize("fill", [0.0, np.nan])
def test_absent_chunks_without_mass_are_never_read(fill, chunks, tmp_path):
    zarr.create_array(tmp_path, shape=(12, 12), chunks=(4, 4), dtype="f4", fill_value=fill)[
        4:8, 8:
    ] = 1
    counting, requests = counted(tmp_path)
    grid = ld.open_grid(counting, chunks=chunks, quantity="mass")
    draw(grid, 100)
    assert set(requests) == {"c/1/2"}
    assert grid.total_mass() == 16
    assert grid._density.last_masses.rows["missing"].sum() == (128 if np.isnan(fill) else 0)


def test_small_stored_chunks_are_joined_along_their_own_edges(tmp_path):
    zarr.create_array(tmp_path, shape=(512,) * 3, chunks=(32,) * 3, dtype="f4")
    layout = ld.open_grid(tmp_path, isel={0: slice(40, 300)})._density.domain.layout
    assert layout.lengths == ((120, 128, 12), (128,) * 4, (128,) * 4)


def test_a_sparse_draw_spreads_its_reading_over_tasks():
    grid = ld.Grid(da.ones((64, 128, 128), chunks=(1, 128, 128)), chunks=(1, 128, 128))
    points = ld.sample(grid, 1000, seed=1)
    assert points.numblocks == (1, 1)
    assert sum("lintdask-draw" in str(key) for key in points.dask) >= 4


@pytest.mark.slow
def test_no_graph_of_a_written_run_grows_with_the_job(tmp_path):
    def largest(side):
        sizes = []

        def measuring(graph, keys, **_):
            sizes.append(len(graph))
            return dask.get(graph, keys)

        grid = ld.Grid.from_function(lambda x: np.ones(len(x)), [range(side)], chunks=1)
        with (
            dask.config.set(scheduler=measuring, num_workers=1),
            mock.patch.object(waves, "_LEAST_WAVE", 8),
        ):
            ld.write_samples(grid, tmp_path / f"{side}.zarr", side // 4, seed=1, block_rows=1)
        return max(sizes)

    assert largest(4400) < 1.2 * largest(1100)


@pytest.mark.parametrize("threads", [1, 2, 2000])
def test_tasks_cover_the_missing_blocks_once_and_follow_the_cluster(threads):
    request = request_of(ld.Grid(np.ones((8, 8)), chunks=2), 10**11, seed=1)
    ready = ready_for(request)
    order = ready.order(ready.split(request.options))
    missing = np.delete(np.arange(order.blocks.number), [0, 7, 8, 500])
    batches = SinkTasks(DrawGraph(order), missing, print)
    graphs = iter(partial(batches.next_graph, threads, 256), None)
    spans = [graph.tasks()[key].args[3] for graph in graphs for key in graph.outputs]
    assert [block for span in spans for block in span] == missing.tolist()
    assert threads < len(spans) < len(missing) / 3


def test_a_huge_even_axis_is_never_in_memory(tmp_path):
    array = zarr.create_array(tmp_path, shape=(10**10,), chunks=(10**6,), dtype="f4")
    array[9_000_000_000] = 1
    x = draw(ld.open_grid(tmp_path), 100)
    assert (np.abs(x - 9e9) < 1).all()


@pytest.mark.slow
def test_what_cannot_fit_in_a_worker_is_refused_before_any_read(tmp_path):
    zarr.create_array(tmp_path, shape=(1024,) * 3, chunks=(512,) * 3, dtype="f8", fill_value=1)
    with local_cluster(1, memory_limit="1GiB"):
        with refused(
            r"\(512, 512, 512\).*needs about 4\.\d+ GiB.*limit is 1.00 GiB.*smaller chunks"
        ):
            ld.open_grid(tmp_path).total_mass()
        with refused("smaller block_rows"):
            ld.sample(ld.Grid([1, 1]), 1e9, block_rows=1e8)

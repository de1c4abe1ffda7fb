"""How much is read, held and submitted."""

from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import zarr

import lintdask as ld

from ..helpers import counted, draw, noise, refused, store
from ..processes import local_cluster


def test_a_chunk_is_decoded_once_for_the_masses_and_once_for_each_block_it_feeds(tmp_path):
    # Only the middle of each chunk has mass, so a point's place tells which chunk it came from.
    values = np.tile(np.pad(np.ones((2, 2)), 1), (3, 3)) * np.kron(noise(3, 3), np.ones((4, 4)))
    values[4:8, 4:8] = np.nan
    counting, requests = counted(store(tmp_path / "g.zarr", values, (4, 4)))
    points = ld.sample(ld.open_grid(counting, chunks=4), 5000, seed=1, block_rows=700)
    assert Counter(requests) == {f"c/{i}/{j}": 1 for i in range(3) for j in range(3)}
    requests.clear()
    chunks = (points.compute() // 4).astype(int)
    fed = [np.unique(chunks[row : row + 700], axis=0) for row in range(0, 5000, 700)]
    assert Counter(requests) == Counter(f"c/{i}/{j}" for i, j in np.concatenate(fed))
    assert "c/1/1" not in requests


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


def test_no_graph_of_a_written_run_grows_with_the_job(tmp_path):
    def largest(side):
        sizes = []

        def measuring(graph, keys, **_):
            sizes.append(len(graph))
            return dask.get(graph, keys)

        grid = ld.Grid.from_function(lambda x: np.ones(len(x)), [range(side)], chunks=1)
        with dask.config.set(scheduler=measuring):
            ld.write_samples(grid, tmp_path / f"{side}.zarr", side // 4, seed=1, block_rows=1)
        return max(sizes)

    assert largest(4400) < 1.2 * largest(1100)


def test_a_huge_even_axis_is_never_in_memory(tmp_path):
    array = zarr.create_array(tmp_path, shape=(10**10,), chunks=(10**6,), dtype="f4")
    array[9_000_000_000] = 1
    x = draw(ld.open_grid(tmp_path), 100)
    assert (np.abs(x - 9e9) < 1).all()


def test_what_cannot_fit_in_a_worker_is_refused_before_any_read(tmp_path):
    zarr.create_array(tmp_path, shape=(1024,) * 3, chunks=(512,) * 3, dtype="f8", fill_value=1)
    with local_cluster(1, memory_limit="1GiB"):
        with refused(
            r"\(512, 512, 512\).*needs about 4\.\d+ GiB.*limit is 1.00 GiB.*smaller chunks"
        ):
            ld.open_grid(tmp_path).total_mass()
        with refused("smaller block_rows"):
            ld.sample(ld.Grid([1, 1]), 1e9, block_rows=1e8)

"""The same bytes anywhere."""

import hashlib
import sys
from functools import cache

import dask
import numpy as np
import pytest

import lintdask as ld
from lintdask.runtime.versions import ALGORITHM, release

from ..helpers import ROOT, draw, noise, same_bytes, store
from ..processes import local_cluster, run

GOLDEN = ["e3e00760", "414ed92d", "74691e69", "7c5e6ef0", "6aaa8e8c", "c16257d8", "1cfb5707"]
SIGNATURE = "1-8aa998234d418164"


@cache
def every_kernel():
    """A digest of points that pass through every kernel and every elementary function."""
    values = (np.arange(7 * 6 * 150).reshape(7, 6, 150) * 37 % 101).astype(np.float32)
    measured = {
        "extent": [(0, 2), (0, 3), (-90, 90)],
        "measure": ["spherical", "colatitude", "latitude"],
    }
    grid = ld.Grid(values, chunks=(4, 6, 140))
    boxes = ld.Boxes(np.zeros((7, 2)), 1 + values[:, 0, :2], values[:, 1, :4])
    samples = [
        draw(grid, 40_000),
        draw(grid, 5000, qmc=True),
        draw(ld.Grid(values, centering="cell", periodic={2: 150}), 5000, dtype="float32"),
        draw(ld.Grid(-values / 8, quantity="log-density", **measured), 5000),
        draw(ld.Grid(values.reshape(7, 6, 10, 15)), 5000),
        draw(ld.Grid(values, quantity="mass"), 5000, shuffle=True),
        draw(boxes, 5000),
    ]
    return [hashlib.sha256(points.tobytes()).hexdigest()[:8] for points in samples]


@pytest.mark.parametrize("case", range(len(GOLDEN)))
def test_the_bytes_change_only_with_the_algorithm_number(case):
    """Unfinished runs and mass indexes are trusted while ALGORITHM is the same."""
    # The first two also follow NumPy's gamma and SciPy's Sobol, which the signature covers.
    if case < 2 and release(quasi=True).signature != SIGNATURE:
        pytest.skip("cannot compare: NumPy's gamma or SciPy's Sobol has changed its numbers")
    assert (ALGORITHM, every_kernel()[case]) == (1, GOLDEN[case])


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_bytes():
    script = "from tests.sampling.test_reproducible import every_kernel; print(every_kernel())"
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    done = run(sys.executable, "-c", script, cwd=ROOT, **plain)
    assert done.stdout.strip() == str(every_kernel())


@pytest.mark.slow
def test_every_scheduler_gives_the_same_bytes(tmp_path):
    path = store(tmp_path / "g.zarr", noise(30, 20, 10), (7, 9, 10))

    def samples():
        grid = ld.open_grid(path, chunks=(7, 9, 10))
        kinds = ({}, {"qmc": True}, {"shuffle": True}, {"n": None, "intensity": 3})
        return np.concatenate(
            [draw(grid, block_rows=9000, **{"n": 50_000, **kind}) for kind in kinds]
        )

    with dask.config.set(scheduler="synchronous"):
        expected = samples()
    assert same_bytes(samples(), expected)
    for workers in (1, 3):
        with local_cluster(workers):
            assert same_bytes(samples(), expected)


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize("block_rows", [997, 16384, 40_000])
def test_points_do_not_depend_on_the_block_size(block_rows, qmc):
    grid = ld.Grid(noise(20, 30), chunks=(15, 30))
    points = ld.sample(grid, 60_000, seed=1, qmc=qmc, block_rows=block_rows)
    assert set(points.chunks[0][:-1]) == {block_rows}
    assert same_bytes(points, draw(grid, 60_000, qmc=qmc))


def test_identical_chunks_get_different_points():
    values = np.tile([0.0, 1.0, 1.0, 0.0], 2)
    x = draw(ld.Grid(values, chunks=4), 2000)[:, 0]
    first, second = np.round(x[x < 4], 9), np.round(x[x > 4] - 4, 9)
    assert min(len(first), len(second)) > 900
    assert not np.isin(first, second).any()


def test_seeds_differ_and_no_seed_is_fresh():
    grid = ld.Grid([1, 1])
    samples = [draw(grid, 4, seed).tobytes() for seed in (0, 1, 2**32, 2**64, 2**96, None, None)]
    assert len(set(samples)) == len(samples)


def test_different_grids_and_seeds_share_no_task_key(client):
    a, b = ld.Grid([1.0, 0.0, 0.0, 0.0]), ld.Grid([0.0, 0.0, 0.0, 1.0])
    arrays = [ld.sample(g, 100, seed=seed) for g, seed in ((a, 1), (b, 1), (a, 2))]
    keys = [key for array in arrays for key in array.dask]
    assert len(set(keys)) == len(keys)
    first, second, third = dask.compute(*arrays)
    assert first.max() < 1 and second.min() > 2 and not same_bytes(first, third)


def test_masses_are_kept_and_the_rest_is_lazy():
    def forbidden(*_, **__):
        raise AssertionError("an unexpected compute")

    with dask.config.set(scheduler=forbidden):
        grid = ld.Grid(noise(8, 8), chunks=4)
    mass = grid.total_mass()
    with dask.config.set(scheduler=forbidden):
        assert grid.total_mass() == mass
        assert ld.sample(grid, 1000, seed=1).shape == (1000, 2)


@pytest.mark.slow
def test_kernels_are_cached_and_work_without_a_cache(tmp_path):
    script = "import lintdask as ld; print(ld.sample_unit_cell([[0, 1]], [[0.25]]))"
    cached = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in run(sys.executable, "-c", script, **cached).stdout
    again = run(sys.executable, "-c", script, **cached).stdout
    assert "data loaded" in again and "saved" not in again
    # Permissions do not stop root, so the only cache folder allowed is one below a file.
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_DEBUG_CACHE": "1",
    }
    assert run(sys.executable, "-c", script, **nowhere).stdout == "[[0.5]]\n"

"""Decoded chunks that are kept from one pass to the next."""

import json
import os
from collections import Counter
from unittest import mock

import numpy as np
import pytest
import rasterio
import zarr

import lintdask as ld
from lintdask.runtime import budget
from lintdask.runtime.budget import Budget
from lintdask.runtime.cache import CACHE
from lintdask.sources.formats.files import FileReader
from lintdask.sources.formats.zarr.reader import ZarrReader

from ..helpers import cli, counted, draw, noise, refused, same_bytes, store

CHUNK_BYTES = 4 * 4 * 4


@pytest.fixture
def path(tmp_path):
    CACHE.clear()
    return store(tmp_path / "g.zarr", noise(12, 12), (4, 4))


def with_cache_of(size):
    return mock.patch.multiple(budget, _LEAST_CACHE=size, _MOST_CACHE=size)


def reads_of(kind):
    return mock.patch.object(kind, "read", autospec=True, side_effect=kind.read)


@pytest.mark.parametrize("options", [{}, {"qmc": True}, {"shuffle": True}, {"block_rows": 300}])
def test_a_grid_that_fits_is_read_once_for_any_number_of_draws(options, path):
    counting, requests = counted(path)
    grid = ld.open_grid(counting, chunks=4)
    drawn = [draw(grid, 5000, seed, **options) for seed in (1, 2, 3)]
    assert list(Counter(requests).values()) == [1] * 9
    assert same_bytes(drawn[2], draw(ld.Grid(noise(12, 12), chunks=4), 5000, 3, **options))


@pytest.mark.parametrize("fitting", [0, 1, 4, 8])
def test_what_does_not_fit_is_read_again_and_pushes_nothing_out(fitting, path, synchronous):
    counting, requests = counted(path)
    grid = ld.open_grid(counting, chunks=4)
    with with_cache_of(fitting * CHUNK_BYTES + 1):
        for seed in (1, 2, 3):
            draw(grid, 5000, seed)
            assert CACHE.nbytes == fitting * CHUNK_BYTES
    assert len(requests) == 9 + 3 * (9 - fitting)


def test_masks_of_missing_values_count_and_are_kept(tmp_path, synchronous):
    CACHE.clear()
    profile = {"width": 16, "height": 96, "count": 1, "dtype": "uint8", "crs": "EPSG:3857"}
    transform = rasterio.Affine(1, 0, 0, 0, -1, 96)
    with rasterio.open(tmp_path / "a.tif", "w", transform=transform, **profile) as out:
        out.write(np.ones((96, 16), "u1"), 1)
        out.write_mask(np.tile(np.arange(16) < 8, (96, 1)))
    grid = ld.open_grid(tmp_path / "a.tif", quantity="mass", chunks=16)
    with with_cache_of(6 * 256), reads_of(FileReader) as read:
        for seed in (1, 2):
            assert draw(grid, 5000, seed)[:, 1].max() < 8
    assert read.call_count == 6 + 2 * 3


def test_a_part_of_a_large_stored_chunk_keeps_no_more_than_itself(tmp_path):
    CACHE.clear()
    grid = ld.open_grid(store(tmp_path / "g.zarr", noise(64, 4), (64, 4)), isel={0: slice(4)})
    draw(grid, 10)
    (kept,) = [thing for things in CACHE._shelves.values() for thing in things.values()]
    assert kept.array.base.nbytes == CACHE.nbytes == CHUNK_BYTES


def test_a_pass_that_no_draw_follows_keeps_nothing(path):
    ld.open_grid(path).total_mass()
    assert CACHE.nbytes == 0


def test_a_chunk_that_is_rewritten_with_its_old_time_is_not_taken_from_memory(tmp_path):
    array = zarr.create_array(
        tmp_path, data=np.array([1.0, 2, 3, 4]), chunks=(2,), compressors=None
    )
    grid = ld.open_grid(tmp_path, chunks=2, quantity="mass")
    points = ld.sample(grid, 1000, seed=1)
    points.compute()
    before = os.stat(tmp_path / "c/0")
    array[:2] = [3, 0]
    os.utime(tmp_path / "c/0", ns=(before.st_atime_ns, before.st_mtime_ns))
    with refused("changed after their masses were computed", RuntimeError):
        points.compute()
    assert 1 not in np.round(draw(grid, 1000))


def test_a_store_that_is_gone_is_not_drawn_from_memory(path):
    points = ld.sample(ld.open_grid(path), 1000, seed=1)
    path.rename(path.with_name("moved"))
    with refused("cannot find the chunk", RuntimeError):
        points.compute()


def test_the_realisations_of_a_job_share_one_reading(path, tmp_path):
    with reads_of(ZarrReader) as read:
        cli("sample", path, tmp_path / "o.zarr", "-n", 2000, "--chunks", 4, "--realisations", 5)
    assert len(list(tmp_path.glob("o-*.zarr"))) == 5
    assert read.call_count == 9


def test_the_dry_run_counts_what_is_kept(tmp_path):
    zarr.create_array(tmp_path / "g.zarr", shape=(512,) * 3, chunks=(128,) * 3, dtype="f4")

    def plan(cluster):
        job = (
            '[grid]\nsource = "g.zarr"\n[sample]\nn = 10\n[output]\ntarget = "o.zarr"\n[cluster]\n'
        )
        (tmp_path / "job.toml").write_text(job + cluster)
        return json.loads(cli("run", tmp_path / "job.toml", "--dry-run", "--json").stdout)

    small = plan('memory_limit = "1GiB"')
    assert small["kept_bytes"] == 2**26
    assert plan('memory_limit = "32GiB"')["kept_bytes"] == 2**29
    assert "up to 512" in cli("run", tmp_path / "job.toml", "--dry-run").stdout
    # The memory that it advises has room for that, and a worker without any still does the work.
    task = Budget.of([ld.open_grid(tmp_path / "g.zarr")._density.domain], 240)
    assert task.within(small["worker_bytes"], 1).room == pytest.approx(2**26, abs=2)
    assert task.within(370 * 2**20, 1).room == 0

"""Grids, runs and indexes on any object store. Here it is S3; `tests/stores` brings others."""

import json
import re
import shutil
import threading

import numpy as np
import pytest
import zarr

import lintdask as ld

from ..helpers import cli, draw, files, mass, noise, refused, same_bytes, store
from .buckets import JOB

pytestmark = pytest.mark.slow


def test_a_failing_read_is_not_taken_for_an_absent_chunk(cloud):
    cloud.fails = lambda method, path: path.endswith("c/3/0") and 403
    with refused("cannot read", RuntimeError):
        draw(cloud.grid())


def test_the_index_follows_etags(cloud):
    def reads():
        cloud.requests.clear()
        cloud.grid(index=f"{cloud.bucket}/masses.index").total_mass()
        return sorted(
            path.split("/", 3)[3]
            for verb, path in cloud.requests
            if verb == "GET" and "/c/" in path
        )

    assert len(reads()) == 20
    assert reads() == []
    zarr.open_array(f"{cloud.bucket}/g.zarr", storage_options=cloud.options)[9, 0] = 50
    assert reads() == ["c/4/0", "c/5/0"]


def test_a_zip(cloud, tmp_path):
    cloud.fs.put(
        shutil.make_archive(tmp_path / "g", "zip", tmp_path, "g.zarr"), f"{cloud.bucket}/g.zip"
    )
    grid = ld.open_grid(f"{cloud.bucket}/g.zip", storage_options=cloud.options, chunks=(4, 8))
    assert same_bytes(draw(grid, **JOB), cloud.expected)


@pytest.mark.parametrize("late", ["points/c.0.0", "points/zarr.json"])
def test_without_a_lock_a_replaced_run_stops_and_leaves_no_wrong_point(cloud, late, synchronous):
    target, once = f"{cloud.bucket}/out.zarr", threading.Lock()

    def rival(method, path):
        """While an object of the first run is on its way, another run replaces it."""
        if method == "PUT" and path.endswith(late) and once.acquire(blocking=False):
            ld.write_samples(
                cloud.grid(), target, storage_options=cloud.options, overwrite=True, **JOB
            )

    cloud.fails = rival
    with refused("another run took over", RuntimeError):
        ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **{**JOB, "seed": 9})
    assert (
        ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **JOB).status
        == "resumed"
    )
    assert same_bytes(ld.read_samples(target, storage_options=cloud.options), cloud.expected)


def test_of_two_different_runs_that_start_together_one_is_refused(cloud, synchronous):
    if not cloud.writes_conditionally:
        pytest.skip("this emulator has no conditional writes")
    target, once = f"{cloud.bucket}/out.zarr", threading.Lock()

    def rival(method, path):
        if method == "PUT" and path.endswith("_lintdask.json") and once.acquire(blocking=False):
            ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **JOB)

    cloud.fails = rival
    with refused("started at the same moment", RuntimeError):
        ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **{**JOB, "seed": 9})
    assert same_bytes(ld.read_samples(target, storage_options=cloud.options), cloud.expected)


def test_credentials_appear_nowhere(cloud, tmp_path, caplog, client):
    flags = [
        word
        for name in ("storage", "target")
        for pair in cloud.options.items()
        for word in (f"--{name}-options", "=".join(pair))
    ]
    arguments = ["sample", f"{cloud.bucket}/g.zarr", f"{cloud.bucket}/out.zarr", "-n", 100, *flags]
    said = [cli(*arguments, "--index", tmp_path / "masses.index").output]
    said += [*cloud.files(f"{cloud.bucket}/out.zarr").values(), *files(tmp_path).values()]
    points = ld.sample(cloud.grid(), 10)
    said += [repr(cloud.grid()), repr(dict(points.dask))]
    assert json.loads(cloud.files(f"{cloud.bucket}/out.zarr")["zarr.json"])["attributes"][
        "lintdask"
    ]
    cloud.fails = lambda method, path: method == "GET" and "/c/" in path and 403
    said.append(cli(*arguments, "--overwrite", status=1).output)
    with refused(r"for \*\*\*", RuntimeError) as caught:
        points.compute()
    said += [caught.getrepr(chain=True, style="native"), client.get_worker_logs(), caplog.text]
    assert not [text for text in map(str, said) if cloud.shows_a_secret(text)]


def test_the_credentials_of_a_users_own_store_appear_nowhere(cloud):
    url = f"{cloud.bucket}/g.zarr"
    own = zarr.storage.FsspecStore.from_url(url, cloud.options, read_only=True)
    cloud.fails = lambda method, path: method == "GET" and 403
    for source in (own, cloud.fs.get_mapper(url)):
        with refused(r"for \*\*\*") as caught:
            ld.open_grid(source)
        assert not cloud.shows_a_secret(caught.getrepr(chain=True, style="native"))


@pytest.mark.parametrize("version", [2, 3])
def test_only_what_a_selection_needs_is_listed(cloud, version, tmp_path):
    path = store(tmp_path / "steps.zarr", noise(3, 6, 2), (1, 1, 1), zarr_format=version)
    cloud.fs.put(str(path), f"{cloud.bucket}/steps.zarr", recursive=True)
    grid = ld.open_grid(f"{cloud.bucket}/steps.zarr", storage_options=cloud.options, isel={0: 1})
    cloud.queries.clear()
    assert grid.total_mass() == mass(path, isel={0: 1})
    listed = set(re.findall(r"prefix=([^&]*)", "&".join(cloud.queries)))
    assert listed == {"steps.zarr/1." if version == 2 else "steps.zarr/c/1/"}


def test_shards(cloud, tmp_path):
    path = store(tmp_path / "shards.zarr", noise(40, 8), (2, 4), shards=(10, 8))
    cloud.fs.put(str(path), f"{cloud.bucket}/shards.zarr", recursive=True)
    grid = ld.open_grid(f"{cloud.bucket}/shards.zarr", storage_options=cloud.options, chunks=(4, 8))
    assert same_bytes(draw(grid, **JOB), cloud.expected)


def test_a_replaced_zip_is_read_anew(cloud, tmp_path):
    def upload(value):
        store(tmp_path / "z.zarr", np.full(4, value), (2,))
        cloud.fs.put(
            shutil.make_archive(tmp_path / "z", "zip", tmp_path / "z.zarr"), f"{cloud.bucket}/z.zip"
        )

    upload(1.0)
    grids = [
        ld.open_grid(path, storage_options=cloud.options, quantity="mass")
        for path in (f"{cloud.bucket}/z.zip", tmp_path / "z.zip")
    ]
    assert [grid.total_mass() for grid in grids] == [4, 4]
    upload(2.5)
    assert [grid.total_mass() for grid in grids] == [10, 10]


def test_a_saved_grid_is_replaced(cloud):
    for values in (np.ones(9), np.ones(3)):
        saved = ld.Grid(values, chunks=2).to_zarr(
            f"{cloud.bucket}/s.zarr", overwrite=True, storage_options=cloud.options
        )
    assert saved.total_mass() == 2 and len(cloud.fs.find(f"{cloud.bucket}/s.zarr")) == 6

"""Grids, runs and indexes on S3."""

import json
import re
import shutil
import threading

import dask
import numpy as np
import pytest
import zarr

import lintdask as ld

from ..helpers import cli, draw, files, mass, noise, refused, same_bytes, store, write_some
from ..s3_server import KEY, SECRET, serving

pytestmark = pytest.mark.slow

JOB = {"n": 3000, "seed": 2, "block_rows": 500}


@pytest.fixture
def s3(tmp_path):
    source = store(tmp_path / "g.zarr", noise(40, 8), (2, 8))
    with serving() as app:
        app.fs.put(str(source), f"{app.bucket}/g.zarr", recursive=True)
        app.grid = lambda **more: ld.open_grid(
            f"{app.bucket}/g.zarr", storage_options=app.options, chunks=(4, 8), **more
        )
        app.expected = draw(ld.open_grid(source, chunks=(4, 8)), **JOB)
        yield app


@pytest.mark.parametrize("suffix", ["zarr", "parquet"])
def test_a_server_that_fails_some_requests(s3, suffix, client):
    steady, flaky = (f"{s3.bucket}/{name}.{suffix}" for name in ("steady", "flaky"))
    ld.write_samples(s3.grid(), steady, storage_options=s3.options, **JOB)
    s3.fails = lambda *_: {0: 500, 11: 503}.get(len(s3.requests) % 22)
    write_some(2, s3.grid(), flaky, storage_options=s3.options, **JOB)
    assert ld.write_samples(s3.grid(), flaky, storage_options=s3.options, **JOB).blocks_written == 4
    assert same_bytes(ld.read_samples(flaky, storage_options=s3.options), s3.expected)
    assert s3.failures > 5 and s3.files(flaky) == s3.files(steady)


def test_retries_are_bounded(s3):
    target = f"{s3.bucket}/out.zarr"
    options = {**s3.options, "config_kwargs": {"retries": {"total_max_attempts": 2}}}
    s3.fails = lambda method, path: method == "PUT" and path.endswith("c.3.0") and 503
    with refused("cannot write .*points/c.3.0", RuntimeError):
        ld.write_samples(s3.grid(), target, storage_options=options, **JOB)
    assert 2 <= s3.failures <= 10
    s3.fails = lambda *_: None
    assert ld.write_samples(s3.grid(), target, storage_options=options, **JOB).status == "resumed"
    assert same_bytes(ld.read_samples(target, storage_options=options), s3.expected)


def test_a_failing_read_is_not_taken_for_an_absent_chunk(s3):
    s3.fails = lambda method, path: path.endswith("c/3/0") and 403
    with refused("cannot read", RuntimeError):
        draw(s3.grid())


def test_the_index_follows_etags(s3):
    def reads():
        s3.requests.clear()
        s3.grid(index=f"{s3.bucket}/masses.index").total_mass()
        return sorted(
            path.split("/", 3)[3] for verb, path in s3.requests if verb == "GET" and "/c/" in path
        )

    assert len(reads()) == 20
    assert reads() == []
    zarr.open_array(f"{s3.bucket}/g.zarr", storage_options=s3.options)[9, 0] = 50
    assert reads() == ["c/4/0", "c/5/0"]


def test_a_zip(s3, tmp_path):
    s3.fs.put(shutil.make_archive(tmp_path / "g", "zip", tmp_path, "g.zarr"), f"{s3.bucket}/g.zip")
    grid = ld.open_grid(f"{s3.bucket}/g.zip", storage_options=s3.options, chunks=(4, 8))
    assert same_bytes(draw(grid, **JOB), s3.expected)


@pytest.mark.parametrize("late", ["points/c.0.0", "points/zarr.json"])
def test_without_a_lock_a_replaced_run_stops_and_leaves_no_wrong_point(s3, late, synchronous):
    target, once = f"{s3.bucket}/out.zarr", threading.Lock()

    def rival(method, path):
        """While an object of the first run is on its way, another run replaces it."""
        if method == "PUT" and path.endswith(late) and once.acquire(blocking=False):
            ld.write_samples(s3.grid(), target, storage_options=s3.options, overwrite=True, **JOB)

    s3.fails = rival
    with refused("another run took over", RuntimeError):
        ld.write_samples(s3.grid(), target, storage_options=s3.options, **{**JOB, "seed": 9})
    assert (
        ld.write_samples(s3.grid(), target, storage_options=s3.options, **JOB).status == "resumed"
    )
    assert same_bytes(ld.read_samples(target, storage_options=s3.options), s3.expected)


def test_of_two_different_runs_that_start_together_one_is_refused(s3, synchronous):
    target, once = f"{s3.bucket}/out.zarr", threading.Lock()

    def rival(method, path):
        if method == "PUT" and path.endswith("_lintdask.json") and once.acquire(blocking=False):
            ld.write_samples(s3.grid(), target, storage_options=s3.options, **JOB)

    s3.fails = rival
    with refused("started at the same moment", RuntimeError):
        ld.write_samples(s3.grid(), target, storage_options=s3.options, **{**JOB, "seed": 9})
    assert same_bytes(ld.read_samples(target, storage_options=s3.options), s3.expected)


def test_credentials_appear_nowhere(s3, tmp_path, caplog, client):
    flags = [
        word
        for name in ("storage", "target")
        for pair in s3.options.items()
        for word in (f"--{name}-options", "=".join(pair))
    ]
    arguments = ["sample", f"{s3.bucket}/g.zarr", f"{s3.bucket}/out.zarr", "-n", 100, *flags]
    said = [cli(*arguments, "--index", tmp_path / "masses.index").output]
    said += [*s3.files(f"{s3.bucket}/out.zarr").values(), *files(tmp_path).values()]
    points = ld.sample(s3.grid(), 10)
    said += [repr(s3.grid()), repr(dict(points.dask))]
    assert json.loads(s3.files(f"{s3.bucket}/out.zarr")["zarr.json"])["attributes"]["lintdask"]
    s3.fails = lambda method, path: method == "GET" and "/c/" in path and 403
    said.append(cli(*arguments, "--overwrite", status=1).output)
    with refused(r"for \*\*\*", RuntimeError) as caught:
        points.compute()
    said += [caught.getrepr(chain=True, style="native"), client.get_worker_logs(), caplog.text]
    assert not [text for text in map(str, said) if KEY in text or SECRET in text]


def test_requests_grow_as_objects_and_blocks(s3):
    def requests(name, blocks, **options):
        grid = s3.grid()
        s3.requests.clear()
        with dask.config.set(num_workers=2):
            ld.write_samples(
                grid,
                f"{s3.bucket}/{name}.zarr",
                1000,
                seed=1,
                block_rows=1000 // blocks,
                storage_options=s3.options,
                **options,
            )
        return list(s3.requests)

    ten, forty = requests("ten", 10), requests("forty", 40)
    assert len(ten) < 140 and len(forty) - len(ten) < 30 * 2.7
    assert sum(verb == "HEAD" for verb, _ in forty) < 5 and not any(
        verb == "DELETE" and "receipts" in path for verb, path in forty
    )
    assert sum(path.endswith("_lintdask.json") for _, path in forty) < 30
    assert len(requests("shuffled", 10, shuffle=True)) < 160
    s3.fs.rm(f"{s3.bucket}/forty.zarr/points/c.3.0")
    assert sum(path.endswith("split.npy") for _, path in requests("forty", 40)) == 1


@pytest.mark.parametrize("version", [2, 3])
def test_only_what_a_selection_needs_is_listed(s3, version, tmp_path):
    path = store(tmp_path / "steps.zarr", noise(3, 6, 2), (1, 1, 1), zarr_format=version)
    s3.fs.put(str(path), f"{s3.bucket}/steps.zarr", recursive=True)
    grid = ld.open_grid(f"{s3.bucket}/steps.zarr", storage_options=s3.options, isel={0: 1})
    s3.queries.clear()
    assert grid.total_mass() == mass(path, isel={0: 1})
    listed = set(re.findall(r"prefix=([^&]*)", "&".join(s3.queries)))
    assert listed == {"steps.zarr/1." if version == 2 else "steps.zarr/c/1/"}


def test_shards(s3, tmp_path):
    path = store(tmp_path / "shards.zarr", noise(40, 8), (2, 4), shards=(10, 8))
    s3.fs.put(str(path), f"{s3.bucket}/shards.zarr", recursive=True)
    grid = ld.open_grid(f"{s3.bucket}/shards.zarr", storage_options=s3.options, chunks=(4, 8))
    assert same_bytes(draw(grid, **JOB), s3.expected)


def test_a_store_without_conditional_writes(s3):
    s3.fails = lambda *_: "HTTP_IF_NONE_MATCH" in s3.latest and 501
    ld.write_samples(s3.grid(), f"{s3.bucket}/out.zarr", storage_options=s3.options, **JOB)
    assert s3.failures and same_bytes(
        ld.read_samples(f"{s3.bucket}/out.zarr", storage_options=s3.options), s3.expected
    )


def test_a_replaced_zip_is_read_anew(s3, tmp_path):
    def upload(value):
        store(tmp_path / "z.zarr", np.full(4, value), (2,))
        s3.fs.put(
            shutil.make_archive(tmp_path / "z", "zip", tmp_path / "z.zarr"), f"{s3.bucket}/z.zip"
        )

    upload(1.0)
    grids = [
        ld.open_grid(path, storage_options=s3.options, quantity="mass")
        for path in (f"{s3.bucket}/z.zip", tmp_path / "z.zip")
    ]
    assert [grid.total_mass() for grid in grids] == [4, 4]
    upload(2.5)
    assert [grid.total_mass() for grid in grids] == [10, 10]


def test_a_saved_grid_is_replaced(s3):
    for values in (np.ones(9), np.ones(3)):
        saved = ld.Grid(values, chunks=2).to_zarr(
            f"{s3.bucket}/s.zarr", overwrite=True, storage_options=s3.options
        )
    assert saved.total_mass() == 2 and len(s3.fs.find(f"{s3.bucket}/s.zarr")) == 6

"""Writing, interrupting, resuming and replacing runs, indexes and saved grids."""

import json
import signal

import numpy as np
import pytest
import zarr

import lintdask as ld

from ..helpers import draw, files, noise, refused, same_bytes, write_some
from ..processes import LINTDASK, Processes, run, wait_for
from ..storage.buckets import JOB

SUFFIXES = pytest.mark.parametrize("suffix", ["zarr", "parquet"])


def flags_of(cloud):
    pairs = ["=".join(pair) for pair in cloud.options.items()]
    return [f"--{name}-options={pair}" for name in ("storage", "target") for pair in pairs]


@SUFFIXES
def test_a_run_has_the_files_of_one_on_a_disk(cloud, suffix, scheduler, tmp_path):
    target = f"{cloud.bucket}/out.{suffix}"
    reach = {"storage_options": cloud.options}

    def on_a_disk(job):
        path = tmp_path / f"out.{suffix}"
        return files(ld.write_samples(cloud.grid(), path, overwrite=True, **job).target)

    job = JOB | {"include": ["id", "index"], "fields": {"v": cloud.grid()}, "shuffle": True}
    write_some(2, cloud.grid(), target, **job, **reach)
    with refused("unfinished: 2 of 6 blocks", RuntimeError):
        ld.read_samples(target, **reach)
    resumed = ld.write_samples(cloud.grid(), target, **job, **reach)
    assert (resumed.status, resumed.blocks_written) == ("resumed", 4)
    assert cloud.files(target) == on_a_disk(job)
    assert ld.write_samples(cloud.grid(), target, **job, **reach).status == "unchanged"
    assert ld.read_dataset(target, **reach).id.values.tolist() == list(range(3000))

    smaller = JOB | {"n": 700}
    with refused("differs from this one"):
        ld.write_samples(cloud.grid(), target, **smaller, **reach)
    ld.write_samples(cloud.grid(), target, overwrite=True, **smaller, **reach)
    assert cloud.files(target) == on_a_disk(smaller)


@SUFFIXES
def test_a_lost_block_is_noticed_and_drawn_again(cloud, suffix):
    target = f"{cloud.bucket}/out.{suffix}"
    reach = {"storage_options": cloud.options}
    ld.write_samples(cloud.grid(), target, **JOB, **reach)
    block = "points/c.3.0" if suffix == "zarr" else "part-0000000003.parquet"
    cloud.fs.rm_file(f"{target}/{block}")
    with refused("block 3 .* is missing or damaged", RuntimeError):
        ld.read_samples(target, **reach).compute()
    assert ld.write_samples(cloud.grid(), target, **JOB, **reach).blocks_written == 1
    assert same_bytes(ld.read_samples(target, **reach), cloud.expected)


@pytest.mark.parametrize(
    ("suffix", "number"), [("zarr", signal.SIGKILL), ("parquet", signal.SIGINT)]
)
def test_the_command_is_stopped_and_repeated(cloud, suffix, number, tmp_path):
    source = f"{cloud.bucket}/g.zarr"
    target = f"{cloud.bucket}/out.{suffix}"
    command = [*LINTDASK, "sample", source, target, "-n", 3000, "--seed", 2, "--block-rows", 50]
    command += ["--index", f"{cloud.bucket}/masses.index", "--json", *flags_of(cloud)]

    def receipts():
        return sum(verb == "PUT" and "/receipts/" in path for verb, path in cloud.requests)

    with Processes(tmp_path) as processes:
        _, address = processes.scheduler()
        processes.worker(address)
        client = processes.start(*command, "--scheduler", address)
        wait_for(lambda: client.poll() is not None or receipts() > 5, "the first blocks")
        assert client.poll() is None, client.said()
        client.send_signal(number)
        client.wait()
    again = run(*command, "--workers", 2)
    summary = json.loads(again.stdout)
    assert summary["chunk_masses_computed"] == 0
    assert summary["runs"][0]["status"] == "resumed"
    assert 0 < summary["runs"][0]["blocks_written"] < 60
    # The clouds' libraries are apt to complain as a process ends.
    assert "Traceback" not in again.stderr and "Unclosed" not in again.stderr, again.stderr
    expected = draw(ld.open_grid(tmp_path / "g.zarr"), 3000, seed=2)
    assert same_bytes(ld.read_samples(target, storage_options=cloud.options), expected)


def test_a_read_and_a_write_that_fail_once_are_tried_again(cloud):
    # No more than that, as Azure's library waits 15 s or so before it tries again.
    faults = {("GET", "g.zarr/c/3/0"): 500, ("PUT", "out.zarr/points/c.3.0"): 503}
    cloud.fails = lambda method, path: faults.pop((method, path.split("/", 2)[-1]), None)
    target = f"{cloud.bucket}/out.zarr"
    ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **JOB)
    assert cloud.failures == 2
    assert same_bytes(ld.read_samples(target, storage_options=cloud.options), cloud.expected)


def test_a_block_that_is_sent_in_parts(cloud):
    """Above 50 MiB gcsfs sends an object by several requests, and above 64 MiB adlfs does."""
    target = f"{cloud.bucket}/out.zarr"
    job = {"n": 4_500_000, "seed": 1, "block_rows": 4_500_000}
    ld.write_samples(cloud.grid(), target, storage_options=cloud.options, **job)
    points = ld.read_samples(target, storage_options=cloud.options)
    assert same_bytes(points, draw(cloud.grid(), **job))


def test_what_is_no_run_is_never_replaced(cloud):
    cloud.fs.pipe_file(f"{cloud.bucket}/file.zarr", b"mine")
    for name in ("file.zarr", "other.zarr"):
        cloud.fs.pipe_file(f"{cloud.bucket}/other.zarr/notes.txt", b"mine")
        with refused("is not a lintdask run"):
            target = f"{cloud.bucket}/{name}"
            ld.write_samples(cloud.grid(), target, 9, overwrite=True, storage_options=cloud.options)


@pytest.mark.parametrize("name", ["out.zarr", "Zürich/a+b [1].zarr"])
def test_a_run_leaves_its_neighbours_alone(cloud, name):
    target = f"{cloud.bucket}/{name}"
    neighbours = [f"{target}2/points/c.5.0", f"{target}.txt"]
    for path in neighbours:
        cloud.fs.pipe_file(path, b"mine")
    reach = {"storage_options": cloud.options}
    ld.write_samples(cloud.grid(), target, **JOB | {"n": 5000}, **reach)
    ld.write_samples(cloud.grid(), target, overwrite=True, **JOB, **reach)
    assert same_bytes(ld.read_samples(target, **reach), cloud.expected)
    assert [cloud.fs.cat_file(path) for path in neighbours] == [b"mine", b"mine"]


def test_a_bucket_that_is_not_there(cloud):
    with refused("cannot write .*x/out.zarr", RuntimeError):
        target = f"{cloud.bucket}x/out.zarr"
        ld.write_samples(cloud.grid(), target, 9, storage_options=cloud.options)


def test_an_index_is_written_and_mended(cloud, scheduler, caplog):
    index = f"{cloud.bucket}/masses.index"
    total = cloud.grid(index=index).total_mass()
    whole = cloud.fs.cat_file(index)
    cloud.fs.pipe_file(index, whole[:-9])
    assert cloud.grid(index=index).total_mass() == total
    assert "is being rebuilt" in caplog.text and cloud.fs.cat_file(index) == whole
    cloud.requests.clear()
    assert cloud.grid(index=index).total_mass() == total
    assert not [path for _, path in cloud.requests if "/c/" in path]


@pytest.mark.parametrize("failing", [".replacement/density/c/1", "s.zarr/density/c/1"])
def test_one_saved_grid_is_whole_at_every_moment(cloud, failing, scheduler):
    target = f"{cloud.bucket}/s.zarr"
    reach = {"storage_options": cloud.options}
    old = ld.Grid(noise(9), chunks=2)
    new = ld.Grid(noise(7, seed=1), chunks=2)
    old.to_zarr(target, **reach)
    with refused("already holds a grid"):
        new.to_zarr(target, **reach)

    cloud.fails = lambda method, path: method == "PUT" and path.endswith(failing) and 403
    with refused("cannot write", RuntimeError):
        new.to_zarr(target, overwrite=True, **reach)
    whole = old if failing.startswith(".replacement") else new
    assert same_bytes(draw(ld.open_grid(target, **reach), 99), draw(whole, 99))

    cloud.fails = lambda *_: None
    assert same_bytes(draw(new.to_zarr(target, overwrite=True, **reach), 99), draw(new, 99))
    assert not [key for key in cloud.files(target) if ".replacement" in key]
    assert np.array_equal(zarr.open_array(f"{target}/density", **reach)[:], noise(7, seed=1))


def test_deleting_takes_one_request_for_each_object(cloud):
    target = f"{cloud.bucket}/out.zarr"
    ld.write_samples(cloud.grid(), target, 40, seed=1, block_rows=1, storage_options=cloud.options)
    about_receipts = [verb for verb, path in cloud.requests if "/receipts/" in path]
    assert sorted(about_receipts) == ["DELETE"] * 40 + ["PUT"] * 40

"""Situations in which Zarr or Dask would give a wrong answer without a word."""

import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client
from zarr.codecs import BloscCodec

import lintdask as ld
from lintdask.progress import Observer, observing

from .helpers import draw, noise, refused, same_bytes, store
from .processes import Processes

OPENERS = {
    "open_grid": lambda path: ld.open_grid(path, chunks=4),
    "Zarr": lambda path: ld.Grid(zarr.open_array(str(path / "v"), mode="r"), chunks=4),
    "Dask": lambda path: ld.Grid(2 * da.from_zarr(str(path / "v")), chunks=4),
    "xarray": lambda path: ld.Grid(xr.open_zarr(str(path), consolidated=False).v, chunks=4),
}


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "mount" / "g.zarr"
    dataset = xr.Dataset({"v": ("x", np.repeat([1.0, 0.0, 0.0, 0.0], 4))})
    dataset.to_zarr(path, encoding={"v": {"chunks": (4,)}}, consolidated=False)
    return path


@pytest.mark.parametrize("opener", OPENERS)
def test_a_grid_rewritten_between_two_calls_on_one_client(opener, source, client):
    grid = OPENERS[opener](source)
    held = ld.sample(grid, 1000, seed=1).persist()
    assert held.max().compute() < 4
    zarr.open_array(source / "v")[12:] = 1000
    for again in (grid, OPENERS[opener](source)):
        assert np.median(draw(again, 1000)) > 12


def test_an_array_changed_in_place_between_two_calls():
    values = np.repeat([1.0, 0.0], 4)
    grid = ld.Grid(values, chunks=4)
    draw(grid)
    values[4:] = 1000
    assert np.median(draw(grid)) > 4


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("values", [[1, 1, 2, 1], [1, 0, 2, 1]], ids=["other mass", "same mass"])
def test_a_grid_rewritten_between_the_passes(opener, values, source):
    points = ld.sample(OPENERS[opener](source), 1000, seed=1)
    zarr.open_array(source / "v")[:4] = values
    with refused("changed after their masses were computed", RuntimeError):
        points.compute()


def test_a_grid_rewritten_during_the_first_pass(source):
    class Writer(Observer):
        def advance(self, amount):
            zarr.open_array(source / "v")[0] = 5

    with observing(Writer()), refused("changed while its masses", RuntimeError):
        ld.open_grid(source).total_mass()


def test_a_chunk_deleted_between_the_passes(source):
    points = ld.sample(ld.open_grid(source), 1000, seed=1)
    (source / "v/c/0").unlink()
    with refused("cannot find the chunk v/c/0", RuntimeError):
        points.compute()


def test_an_array_replaced_after_it_was_opened(source):
    grid = ld.open_grid(source)
    store(source / "v", np.ones(16, "i8"), (4,))
    with refused("Open it again", RuntimeError):
        draw(grid)


@pytest.mark.parametrize("keep", [0, 10, 0.5, -1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compressors": None},
        {"compressors": BloscCodec(clevel=0)},
        {"compressors": BloscCodec(clevel=0), "filters": [zarr.codecs.TransposeCodec(order=(0,))]},
        {"zarr_format": 2},
        {"shards": (1000,)},
        {
            "shards": {"shape": (1000,), "index_location": "start"},
            "compressors": BloscCodec(clevel=0),
        },
    ],
    ids=[
        "zstd",
        "raw",
        "blosc",
        "blosc by Zarr",
        "format 2",
        "shard",
        "shard with its index first",
    ],
)
def test_a_truncated_chunk(options, keep, tmp_path):
    store(tmp_path, noise(2000), (500,), **options)
    path = tmp_path / ("1" if "zarr_format" in options else "c/1")
    data = path.read_bytes()
    path.write_bytes(data[: keep if isinstance(keep, int) else len(data) // 2])
    for chunks in (None, 500):
        with refused("truncated", RuntimeError):
            draw(ld.open_grid(tmp_path, chunks=chunks))


def test_a_sound_chunk_of_the_wrong_length(tmp_path):
    shutil.copy(
        store(tmp_path / "a", noise(8), (4,)) / "c/0",
        store(tmp_path / "b", noise(16), (8,)) / "c/0",
    )
    with refused("cannot read the chunk c/0", RuntimeError):
        draw(ld.open_grid(tmp_path / "b"))


@pytest.fixture
def scheduler(tmp_path):
    with Processes(tmp_path) as processes:
        _, address = processes.scheduler()
        with Client(address):
            yield processes, address


def test_a_worker_in_another_working_directory(scheduler, source, monkeypatch):
    processes, address = scheduler
    processes.worker(address, cwd="/")
    monkeypatch.chdir(source.parent)
    for name, opener in OPENERS.items():
        grid = opener(Path("g.zarr"))
        ld.write_samples(grid, f"{name}.zarr", 1000, seed=1)
        points = ld.read_samples(f"{name}.zarr").compute()
        assert same_bytes(points, draw(ld.Grid(np.repeat([1.0, 0, 0, 0], 4), chunks=4), 1000))
    # The user's own tasks hold this relative path, so it cannot be pinned down.
    relative = da.from_array(zarr.open_array(zarr.storage.LocalStore("g.zarr/v"), mode="r"))
    with refused("relative path", RuntimeError):
        draw(ld.Grid(relative))


def test_a_store_that_is_not_mounted_on_a_worker(scheduler, source, tmp_path):
    hide = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        'mount -t tmpfs none "$0" && exec "$@"',
        source.parent,
    ]
    if not shutil.which("unshare") or subprocess.run([*hide, "true"], check=False).returncode:
        pytest.skip("this user cannot make a mount namespace")
    processes, address = scheduler
    processes.worker(address, prefix=hide)
    for opener in OPENERS.values():
        with refused("not mounted", RuntimeError):
            draw(opener(source))
    with refused("not mounted on a worker", RuntimeError):
        ld.write_samples(ld.Grid([1, 1]), source.with_name("out.zarr"), 10)


@pytest.mark.parametrize("version", ["0.0.1", None])
def test_a_worker_with_another_lintdask_or_none(version, scheduler, source, tmp_path):
    processes, address = scheduler
    sound = processes.worker(address)
    points = ld.sample(ld.open_grid(source), 1000, seed=1)
    sound.kill()
    package = tmp_path / "site" / "lintdask"
    shutil.copytree(Path(ld.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    absent = "raise ModuleNotFoundError(\"No module named 'lintdask'\")"
    (package / "_version.py").write_text(f"__version__ = {version!r}" if version else absent)
    processes.worker(address, PYTHONPATH=str(package.parent))
    message = f"has lintdask {version}" if version else "has no lintdask"
    with refused(message, RuntimeError):
        ld.write_samples(ld.open_grid(source), tmp_path / "out.zarr", 10)
    assert not (tmp_path / "out.zarr").exists()
    if version:  # It joined after the plan was made, so only the task can notice.
        with refused(message, RuntimeError):
            points.compute()


def test_the_library_starts_no_cluster(source):
    script = (
        "import sys, psutil, lintdask as ld; ld.sample(ld.open_grid(sys.argv[1]), 9).compute(); "
        "sys.exit(len(psutil.Process().children()))"
    )
    done = subprocess.run([sys.executable, "-c", script, source], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")

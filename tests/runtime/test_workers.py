"""Workers that differ from the client in what they see or have installed."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client

import lintdask as ld

from ..datasets import OPENERS, first_quarter
from ..helpers import draw, refused, same_bytes
from ..processes import Processes

pytestmark = pytest.mark.slow


@pytest.fixture
def source(tmp_path):
    return first_quarter(tmp_path)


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


def test_a_worker_with_other_code_under_the_same_version(scheduler, source, tmp_path):
    processes, address = scheduler
    package = tmp_path / "site" / "lintdask"
    shutil.copytree(Path(ld.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "_version.py").write_text(f"__version__ = {ld.__version__!r}")
    processes.worker(address, PYTHONPATH=str(package.parent))
    with refused(f"has lintdask {re.escape(ld.__version__)} with other code", RuntimeError):
        ld.sample(ld.open_grid(source), 10)


def test_the_library_starts_no_cluster(source):
    script = (
        "import sys, psutil, lintdask as ld; ld.sample(ld.open_grid(sys.argv[1]), 9).compute(); "
        "sys.exit(len(psutil.Process().children()))"
    )
    done = subprocess.run([sys.executable, "-c", script, source], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")

"""Real processes die, and the run still ends with the bytes of an undisturbed one."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import WorkerPlugin

import lintdask as ld
from lintdask.progress import Observer, observing
from lintdask.storage.folder import Folder

from ..helpers import ROOT, cli, files, noise, refused, store, write_some
from ..processes import (
    LINTDASK,
    Processes,
    alive,
    blocks_in,
    free_port,
    local_cluster,
    run,
    wait_for,
)

JOB = {"n": 600_000, "seed": 5, "block_rows": 1000}
FLAGS = ["-n", "6e5", "--seed", 5, "--block-rows", 1000]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return store(tmp_path_factory.mktemp("faults") / "g.zarr", noise(32, 16), (4, 16))


@pytest.fixture(scope="module")
def expected(source):
    return files(ld.write_samples(ld.open_grid(source), source.with_name("ok.zarr"), **JOB).target)


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


class Trap(WorkerPlugin):
    """The first worker to finish a task whose name is that of a file in `folder` kills itself."""

    def __init__(self, folder):
        self.folder = folder

    def transition(self, key, start, finish, **_):
        if (start, finish) == ("executing", "memory"):
            for path in self.folder.iterdir():
                if f"lintdask-{path.name}" in str(key):
                    try:
                        path.unlink()
                    except FileNotFoundError:
                        return
                    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.slow
def test_a_worker_is_killed_in_each_stage(source, tmp_path):
    job, traps = {"n": 20_000, "seed": 5, "block_rows": 1000, "shuffle": True}, tmp_path / "traps"
    ld.write_samples(ld.open_grid(source, chunks=4), tmp_path / "ok.zarr", **job)
    write_some(5, ld.open_grid(source, chunks=4), tmp_path / "out.zarr", **job)
    traps.mkdir()
    for stage in ("masses", "verify", "rows", "split", "write"):
        (traps / stage).touch()
    with local_cluster(2) as client:
        client.register_plugin(Trap(traps))
        ld.write_samples(ld.open_grid(source, chunks=4), tmp_path / "out.zarr", **job)
    assert not list(traps.iterdir())
    assert files(tmp_path / "out.zarr") == files(tmp_path / "ok.zarr")


@pytest.mark.slow
def test_seeded_faults():
    done = run(sys.executable, "-m", "tests.soak", "--faults", 16, cwd=ROOT)
    assert done.stdout.endswith(" runs: 0 wrong, 0 lost, 0 hung\n")


def under_way(processes, source, target, *cluster):
    client = processes.start(*LINTDASK, "sample", source, target, *FLAGS, *cluster)
    wait_for(lambda: client.poll() is not None or blocks_in(target) > 5, "the first blocks")
    assert client.poll() is None, client.said()
    return client


def finishes(source, target, expected):
    assert "Resuming" in cli("sample", source, target, *FLAGS).stderr
    assert files(target) == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "to_group"), [(signal.SIGINT, True), (signal.SIGTERM, False), (signal.SIGTERM, True)]
)
def test_ctrl_c_and_sigterm(number, to_group, processes, source, expected, tmp_path):
    client = under_way(processes, source, tmp_path / "out.zarr", "--workers", 2)
    family = psutil.Process(client.pid).children(recursive=True)
    listening = [
        c
        for p in (psutil.Process(client.pid), *family)
        for c in p.net_connections()
        if c.status == "LISTEN"
    ]
    assert len(family) >= 2 and {c.laddr.ip for c in listening} == {"127.0.0.1"}
    (os.killpg if to_group else os.kill)(client.pid, number)
    assert client.wait(30) == 128 + number
    wait_for(lambda: not any(map(alive, family)), "the workers to end", 10)
    assert client.said().endswith("Repeat the same command to resume.\n")
    assert "Traceback" not in client.said()
    finishes(source, tmp_path / "out.zarr", expected)


@pytest.mark.slow
def test_the_scheduler_is_lost(processes, source, expected, tmp_path):
    scheduler, address = processes.scheduler()
    processes.worker(address)
    client = under_way(processes, source, tmp_path / "out.zarr", "--scheduler", address)
    scheduler.kill()
    assert client.wait(60) == 1
    assert "connection to the scheduler was lost" in client.said()
    assert "Traceback" not in client.said()
    finishes(source, tmp_path / "out.zarr", expected)


@pytest.mark.slow
def test_a_scheduler_that_is_unreachable_or_has_no_workers(processes, source, tmp_path):
    command = [
        *LINTDASK,
        "sample",
        source,
        tmp_path / "out.zarr",
        *FLAGS,
        "--wait",
        2,
        "--scheduler",
    ]
    said = run(*command, f"tcp://127.0.0.1:{free_port()}", status=1).stderr
    assert "cannot reach the scheduler" in said and "Traceback" not in said
    said = run(*command, processes.scheduler()[1], status=1).stderr
    assert "has had no workers for 2 s" in said and "Traceback" not in said
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.slow
def test_overwrite_waits_for_a_worker_even_if_the_masses_are_known(processes, source, tmp_path):
    arguments = ["sample", source, tmp_path / "out.zarr", "-n", 9, "--index", tmp_path / "m.index"]
    cli(*arguments)
    before, address = files(tmp_path / "out.zarr"), processes.scheduler()[1]
    run(*LINTDASK, *arguments, "--overwrite", "--wait", 1, "--scheduler", address, status=1)
    assert files(tmp_path / "out.zarr") == before
    client = processes.start(*LINTDASK, *arguments, "--overwrite", "--scheduler", address)
    wait_for(lambda: "no workers" in client.said(), "the wait")
    client.terminate()
    client.terminate()
    assert client.wait(30) == 143 and client.said().endswith("the same command to resume.\n")


@pytest.mark.slow
def test_two_runs_at_one_target(processes, source, expected, tmp_path):
    target = tmp_path / "out.zarr"
    first = under_way(processes, source, target, "--workers", 1)
    first.send_signal(signal.SIGSTOP)
    for flags in (FLAGS, ["-n", 10, "--overwrite"]):
        assert (
            "another process is writing" in cli("sample", source, target, *flags, status=1).stderr
        )
    first.send_signal(signal.SIGCONT)
    assert first.wait(120) == 0, first.said()
    assert files(target) == expected


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "none", disk]
    if (
        not shutil.which("mount")
        or subprocess.run(mount, capture_output=True, check=False).returncode
    ):
        pytest.skip("this user cannot mount a small file system")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_disk(small_disk, source, expected):
    class Neighbour(Observer):
        def begin(self, name, total, unit):
            if name == "draw":
                (small_disk / "ballast").write_bytes(bytes(20 * 2**20))

    with refused("need 152.59 MiB, but the disk .* has only 24.00 MiB", RuntimeError):
        ld.write_samples(ld.open_grid(source), small_disk / "out.zarr", 1e7)
    with observing(Neighbour()), refused("the disk is full", RuntimeError):
        ld.write_samples(ld.open_grid(source), small_disk / "out.zarr", **JOB)
    with refused("unfinished", RuntimeError):
        ld.read_samples(small_disk / "out.zarr")
    (small_disk / "ballast").unlink()
    finishes(source, small_disk / "out.zarr", expected)


def die_at(path, block, log, put, folder, key, *parts, **options):
    if key.startswith("points/c."):
        if key == f"points/c.{block}.0" and not os.path.exists(path):
            Path(path).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        with open(log, "a") as file:
            print(key, file=file)
    put(folder, key, *parts, **options)


class DiesOnce(WorkerPlugin):
    def __init__(self, *args):
        self.args = args

    def setup(self, worker):
        put = Folder.put
        Folder.put = lambda *args, **options: die_at(*self.args, put, *args, **options)


@pytest.mark.slow
def test_a_killed_worker_loses_only_the_block_in_hand(source, expected, tmp_path):
    with local_cluster(1) as client:
        client.register_plugin(DiesOnce(tmp_path / "died", 30, tmp_path / "log"))
        ld.write_samples(ld.open_grid(source), tmp_path / "out.zarr", **JOB)
    written = (tmp_path / "log").read_text().split()
    assert (tmp_path / "died").exists() and len(written) == len(set(written)) == 600
    assert files(tmp_path / "out.zarr") == expected


@pytest.mark.slow
def test_ctrl_c_on_threads_stops_the_tasks_and_no_port_is_open(
    processes, source, expected, tmp_path
):
    client = under_way(processes, source, tmp_path / "out.zarr")
    assert (
        not psutil.Process(client.pid).net_connections()
        and not psutil.Process(client.pid).children()
    )
    client.send_signal(signal.SIGINT)
    assert client.wait(30) == 130 and "Traceback" not in client.said()
    finishes(source, tmp_path / "out.zarr", expected)


def test_no_task_writes_on_once_the_call_has_ended(source, tmp_path):
    class Impatient(Observer):
        def advance(self, amount):
            if amount > 999:
                raise KeyboardInterrupt

    with observing(Impatient()), pytest.raises(KeyboardInterrupt):
        ld.write_samples(ld.open_grid(source), tmp_path / "out.zarr", **JOB)
    before = blocks_in(tmp_path / "out.zarr")
    time.sleep(0.3)
    assert blocks_in(tmp_path / "out.zarr") == before < 600

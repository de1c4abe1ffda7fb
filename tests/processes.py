"""Real processes on loopback. Only those started here are ever signalled."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from distributed import Client, LocalCluster

LINTDASK = [sys.executable, "-m", "lintdask"]
DASK = [sys.executable, "-m", "dask"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, what, seconds=120, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def environment(**extra):
    """This environment, with the commands that are installed beside this Python on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, "PATH": path, **extra}


def run(*command, status=0, cwd=None, **env):
    command = [str(word) for word in command]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment(**env))
    assert done.returncode == status, done.stdout + done.stderr
    return done


@contextmanager
def local_cluster(workers, default=True, **options):
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", **options}
    with (
        LocalCluster(n_workers=workers, host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=default) as client,
    ):
        yield client


class Processes:
    """Starts processes that log to files, and ends them and their children on leaving."""

    def __init__(self, folder):
        self.folder, self._started = Path(folder), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            family = []
            if process.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    family = psutil.Process(process.pid).children(recursive=True)
                process.kill()
            for child in family:
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            process.wait()

    def start(self, *command, cwd=None, **env):
        log = self.folder / f"process-{len(self._started)}.log"
        env.setdefault("DASK_TEMPORARY_DIRECTORY", str(self.folder))
        with log.open("wb") as file:
            process = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                cwd=cwd or self.folder,
                env=environment(**env),
                start_new_session=True,
            )
        process.said = lambda: log.read_text(errors="replace")
        self._started.append(process)
        return process

    def scheduler(self, protocol="tcp", **env):
        """Start `dask scheduler`, and return it and its address."""
        port = free_port()
        options = ["--no-dashboard", "--dashboard-address=127.0.0.1:0", f"--protocol={protocol}"]
        process = self.start(
            *DASK, "scheduler", "--host=127.0.0.1", f"--port={port}", *options, **env
        )
        wait_for(lambda: "Scheduler at" in process.said(), "the scheduler")
        return process, f"{protocol}://127.0.0.1:{port}"

    def worker(self, address, prefix=(), cwd=None, **env):
        """Start `dask worker`, with no nanny to bring it back."""
        options = [
            "--no-nanny",
            "--nthreads=1",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        process = self.start(
            *prefix, *DASK, "worker", address, "--host=127.0.0.1", *options, cwd=cwd, **env
        )
        wait_for(lambda: "Registered to" in process.said(), "a worker")
        return process


def blocks_in(target):
    """How many blocks of a local run are on the disk."""
    return len([*Path(target).glob("points/c.*"), *Path(target).glob("part-*")])

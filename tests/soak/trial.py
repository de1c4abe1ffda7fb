"""One run, the faults that strike it, and what comes of it."""

import itertools
import random
import shutil
import time
from functools import cache

import psutil

import lintdask as ld

from ..helpers import files, noise, store
from ..processes import LINTDASK, Processes, alive, blocks_in, wait_for

HUNG_SECONDS = 120
STRIKES = (
    *("kill client", "kill scheduler", "replace workers"),
    *("kill worker", "freeze worker", "pause workers") * 2,
)
ROWS = 1000


class Hung(Exception):
    pass


def _blocks(remote, shuffle):
    """S3 is slow, and a shuffle begins again after each dead client."""
    return 20 if remote or shuffle else 100


def _await(condition):
    deadline = time.monotonic() + HUNG_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Hung
        time.sleep(0.01)


class Site:
    """The grid on a disk and on S3, and the bytes of undisturbed runs."""

    def __init__(self, folder, s3):
        self.folder, self.s3 = folder, s3
        local = store(folder / "g.zarr", noise(48, 32, 32), (4, 32, 32))
        self.sources = {False: str(local), True: f"{s3.bucket}/g.zarr"}
        s3.fs.put(str(local), self.sources[True], recursive=True)
        self.expected = cache(self._undisturbed)

    def _undisturbed(self, remote, suffix, shuffle):
        grid = ld.open_grid(self.sources[remote], chunks=(4, 32, 32))
        n, target = _blocks(remote, shuffle) * ROWS, self.folder / f"expected.{suffix}"
        ld.write_samples(grid, target, n, seed=1, shuffle=shuffle, block_rows=ROWS)
        found = files(target)
        shutil.rmtree(target)
        return found


class Trial:
    def __init__(self, site, cluster, seed):
        self._site, self._cluster, self._seed = site, cluster, seed
        self._rng = rng = random.Random(seed)
        self._remote, shuffle = seed % 8 == 1, rng.random() < 0.2
        suffix, self._blocks = rng.choice(["zarr", "parquet"]), _blocks(self._remote, shuffle)
        self._expected = site.expected(self._remote, suffix, shuffle)
        self._target = f"{site.s3.bucket if self._remote else site.folder}/run-{seed}.{suffix}"
        job = f"-n {self._blocks * ROWS} --block-rows {ROWS} --chunks 4,32,32 --seed 1".split()
        self._command = ["sample", site.sources[self._remote], self._target, *job]
        self._command += ["--shuffle"] * shuffle
        #: Those that struck while the client was running.
        self.faults = []

    def _written(self):
        if not self._remote:
            return blocks_in(self._target)
        put = {path for method, path in list(self._site.s3.requests) if method == "PUT"}
        return sum("/points/c." in path or "/part-" in path for path in put)

    def _has_reached(self, blocks):
        return "masses: started" in self._cluster.client.said() and self._written() >= blocks

    def _fail_requests(self, rng):
        burst = [rng.choice([500, 503]), *rng.sample([None, None, None, None, 500, 503], 4)]
        answers = itertools.chain(burst, itertools.repeat(None))
        self._site.s3.fails = lambda *_: next(answers)

    def _kill_with_its_own_cluster(self):
        with Processes(self._site.folder) as processes:
            client = processes.start(*LINTDASK, *self._command, "--workers", 2)
            _await(lambda: client.poll() is not None or self._written())
            if client.poll() is None:
                orphans = psutil.Process(client.pid).children(recursive=True)
                client.kill()
                self.faults.append("kill client of a local cluster")
                wait_for(lambda: not any(map(alive, orphans)), "the dead client's workers to end")

    def _strike(self):
        cluster, rng = self._cluster, self._rng
        fault = rng.choice([*STRIKES, *["fail requests"] * 3 * self._remote])
        self.faults.append(fault)
        if fault == "fail requests":
            return self._fail_requests(rng)
        getattr(cluster, fault.replace(" ", "_"))(rng)
        if fault in ("kill client", "kill scheduler"):
            _await(lambda: not cluster.client.is_alive())
            if fault == "kill scheduler" and cluster.client.exitcode:
                assert "scheduler" in cluster.client.said().rpartition("\nError: ")[2]
            cluster.start_client(self._command)

    def _disturb(self):
        cluster, rng = self._cluster, self._rng
        if self._seed % 25 == 2:
            self._kill_with_its_own_cluster()
        cluster.start_client(self._command)
        # Faults come before any block, between blocks, and as the run is being finished.
        moments = [0, 0, self._blocks, *rng.sample(range(self._blocks), 17)]
        for blocks in sorted(moments):
            _await(lambda n=blocks: not cluster.client.is_alive() or self._has_reached(n))
            time.sleep(rng.uniform(0, 0.01 if blocks else 0.2))
            if not cluster.client.is_alive():
                break
            self._strike()
        _await(lambda: not cluster.client.is_alive())
        if "workers died while running the same task" in cluster.client.said():
            cluster.start_client(self._command)  # Dask gives up on a task at its fourth death.
            _await(lambda: not cluster.client.is_alive())
        cluster.settle()
        assert cluster.client.exitcode == 0

    def outcome(self):
        s3 = self._site.s3
        s3.requests.clear()
        try:
            self._disturb()
        except (Hung, AssertionError) as error:
            print(self._cluster.client.said())
            self._cluster.kill_client(self._rng)
            return "hung" if isinstance(error, Hung) else "lost"
        finally:
            s3.fails = lambda *_: None
        found = s3.files(self._target) if self._remote else files(self._target)
        if found != self._expected:
            print(sorted({name for name, _ in found.items() ^ self._expected.items()}))
            return "wrong"
        if not self._remote:
            shutil.rmtree(self._target)
        return "right"

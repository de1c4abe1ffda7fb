"""`make soak`: kill a run at seeded moments, finish it, and compare its bytes."""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

import lintdask as ld

from .helpers import files, noise, store
from .processes import LINTDASK, Processes, alive, blocks_in, run, wait_for

BLOCKS, ROWS = 120, 2000
VICTIMS = ("client", "client", "worker", "client of a local cluster")


class Soak:
    """A grid, a cluster that outlives its clients, and the bytes of undisturbed runs."""

    def __init__(self, processes):
        self.processes, self.folder = processes, processes.folder
        self.source = store(self.folder / "g.zarr", noise(64, 32, 32), (4, 32, 32))
        _, self.address = processes.scheduler()
        self.workers = [processes.worker(self.address) for _ in range(2)]

    def command(self, target, seed, shuffle, local=False):
        options = ["-n", BLOCKS * ROWS, "--block-rows", ROWS, "--chunks", "4,32,32", "--seed", seed]
        cluster = ["--workers", 2] if local else ["--scheduler", self.address]
        return [
            *LINTDASK,
            "sample",
            self.source,
            target,
            *options,
            *["--shuffle"] * shuffle,
            *cluster,
        ]

    def expected(self, target, seed, shuffle):
        grid, other = ld.open_grid(self.source, chunks=(4, 32, 32)), target.with_stem("expected")
        ld.write_samples(grid, other, BLOCKS * ROWS, seed=seed, shuffle=shuffle, block_rows=ROWS)
        found = files(other)
        shutil.rmtree(other)
        return found

    def trial(self, seed):
        """Return who was killed, whether the run was under way, and what came of it."""
        rng, victim = random.Random(seed), VICTIMS[seed % len(VICTIMS)]
        target = self.folder / f"run.{rng.choice(['zarr', 'parquet'])}"
        shuffle, blocks = (
            rng.random() < 0.2,
            rng.choice([-1, 0, BLOCKS, *rng.sample(range(BLOCKS), 5)]),
        )
        command = self.command(target, seed, shuffle, local="local" in victim)
        client = self.processes.start(*command)
        wait_for(
            lambda: (
                client.poll() is not None
                or (
                    "masses: started" in client.said()
                    if blocks < 0
                    else target.exists() and blocks_in(target) >= blocks
                )
            ),
            "the moment to strike",
            pause=0.002,
        )
        time.sleep(rng.uniform(0, 0.01))
        running = client.poll() is None
        if victim == "worker":
            self.workers.pop(0).kill()
            self.workers.append(self.processes.worker(self.address))
            client.wait()
        elif running:
            orphans = psutil.Process(client.pid).children(recursive=True)
            client.kill()
            client.wait()
            wait_for(lambda: not any(map(alive, orphans)), "the dead client's workers to end")
        try:
            if victim != "worker":
                run(*self.command(target, seed, shuffle))
            ld.read_samples(target).sum().compute()
            outcome = "right" if files(target) == self.expected(target, seed, shuffle) else "wrong"
        except (AssertionError, ld.LintdaskError) as error:
            print(f"seed {seed}: {error}", file=sys.stderr)
            outcome = "lost"
        shutil.rmtree(target, ignore_errors=True)
        return victim, running, outcome


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.soak")
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    outcomes, seed = Counter(), args.first_seed
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        soak = Soak(processes)
        while outcomes["kills"] < args.kills:
            victim, running, outcome = soak.trial(seed)
            print(
                f"seed {seed}: {victim if running else 'too late to kill'}: {outcome}", flush=True
            )
            outcomes.update([outcome, *["kills"] * running])
            seed += 1
    print(
        f"{outcomes['kills']} kills: {outcomes['wrong']} wrong runs, {outcomes['lost']} lost runs"
    )
    sys.exit(bool(outcomes["wrong"] or outcomes["lost"]))


if __name__ == "__main__":
    main()

"""How busy `write_samples` keeps a large cluster: a simulation.

The scheduler, the client and the graphs are the real ones. The workers have many threads, which
sleep for a block's measured time in place of drawing it. The masses are made up, and the run is
left unfinished, as its blocks are not there.
"""

import shutil
import time
from collections.abc import Iterator
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster

import lintdask as ld
from lintdask.progress import Observer, observing
from lintdask.runs import write
from lintdask.runs.stored import BLOCK, StoredRun
from lintdask.storage.locations import Location

from .grids import noisy_store
from .harness import Bench, Row
from .scale import made_up_masses, ready_with, two_workers

#: On a worker: when each task began and ended.
_SPANS: list[tuple[float, float]] = []


def _sleep_in_place_of_drawing(seconds: float) -> None:
    def write_blocks(
        run: StoredRun, attempt: str, blocks: range, *_: object
    ) -> tuple[range, np.ndarray]:
        start = time.time()
        time.sleep(seconds * len(blocks))
        _SPANS.append((start, time.time()))
        return blocks, np.ones(len(blocks), BLOCK)

    StoredRun.write_blocks = write_blocks


def _spans() -> list[tuple[float, float]]:
    return _SPANS


class _Drawn(Observer):
    """Notes when the drawing begins and ends."""

    def begin(self, name: str, total: int, unit: str) -> None:
        self.began = time.time()

    def end(self, seconds: float, finished: bool) -> None:
        self.ended = time.time()


def _block_seconds(bench: Bench) -> float:
    """Return a real worker's time to draw and store one block of the 512³ store."""
    out, times = bench.work / "timed.zarr", []
    with two_workers() as cluster, Client(cluster):
        grid = ld.open_grid(noisy_store(bench))
        for _ in range(bench.pick(3, 1)):
            with observing(Observer()) as observer:
                run = ld.write_samples(grid, out, bench.pick(1e8, 1e4), seed=1)
            times.append(2 * observer.seconds["draw"] / run.blocks)
            shutil.rmtree(out)
    return min(times)


def many_threads(bench: Bench) -> Iterator[Row]:
    seconds, masses = (
        _block_seconds(bench),
        made_up_masses(bench.work / "hollow.zarr", bench.pick(100, 2)),
    )
    workers, threads, n = bench.pick(10, 1), bench.pick(200, 4), bench.pick(1e12, 1e7)
    target = Location.of(bench.work / "simulated.zarr")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with (
        # Dask's profiler would sample all 2,000 threads a hundred times a second, on two cores.
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(n_workers=workers, threads_per_worker=threads, **options) as cluster,
        Client(cluster) as client,
        mock.patch.object(write, "_require_space"),
        mock.patch.object(
            StoredRun, "finish", lambda run, table: run if table["size"].all() else None
        ),
        observing(_Drawn()) as drawn,
    ):
        client.run(_sleep_in_place_of_drawing, seconds)
        ready = ready_with(masses, n)
        run = write.Writer(ready.request, lambda: ready, 1, target, overwrite=False).write()
        spans = np.concatenate([each for each in client.run(_spans).values() if each])
    shutil.rmtree(target.url)
    elapsed = drawn.ended - drawn.began
    notes = {
        "seconds a block": round(seconds, 3),
        "blocks": run.blocks,
        "tasks": len(spans),
        "% busy": round(100 * run.blocks * seconds / (workers * threads * elapsed), 1),
    }
    # Only the time that the blocks need counts as busy, not any by which a thread overslept.
    work = "simulated: 1e12 points written by 2,000 threads"
    yield Row(
        work,
        "every thread busy all the time",
        elapsed,
        run.blocks * seconds / (workers * threads),
        target=1.11,
        notes=notes,
    )

"""The same grid in other chunks, in shards, behind a slow network, and as a function."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client

import lintdask as ld

from .grids import noisy_store
from .harness import Bench, Row, compute_every_block
from .scale import two_workers
from .slow_server import serving
from .speed import FIRST, dask_sum, ours


def chunk_sizes(bench: Bench) -> Iterator[Row]:
    n, usual = bench.pick(1e8, 1e4), noisy_store(bench)
    for chunk, name, target in (
        (512, "one chunk", 1.3),
        (256, "256³ chunks", 1.3),
        (32, "32³ chunks", 2),
    ):
        store = noisy_store(bench, chunk)
        t = bench.medians(
            ours=partial(ours, store, n),
            usual=partial(ours, usual, n),
            total=partial(dask_sum, store),
        )
        against = "ours on 128³ chunks + one Dask sum of this store"
        yield Row(f"{FIRST}, {name}", against, t["ours"], t["usual"] + t["total"], target=target)


def shards(bench: Bench) -> Iterator[Row]:
    n = bench.pick(1e8, 1e4)
    t = bench.medians(
        sharded=partial(ours, noisy_store(bench, 32, 256), n),
        plain=partial(ours, noisy_store(bench), n),
    )
    yield Row(
        f"{FIRST}, 32³ chunks in 256³ shards",
        "ours on 128³ chunks",
        t["sharded"],
        t["plain"],
        target=1.3,
    )


def network(bench: Bench) -> Iterator[Row]:
    n = bench.pick(1e8, 1e4)
    with serving(bench.work, 0.05 * bench.pick(1, 0)) as url:
        for chunk in (128, 64):
            store = noisy_store(bench, chunk)
            t = bench.medians(
                far=partial(ours, f"{url}/{store.name}", n), near=partial(ours, store, n)
            )
            work = f"{FIRST}, {chunk}³ chunks over HTTP with 50 ms a request"
            yield Row(work, "ours on the local folder", t["far"], t["near"], target=2)


def _counting_bell(tally: Path, line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """It tallies the vertices, and not the points between them that test for a coarse grid."""
    with tally.open("a") as file:
        print(np.isin(points[:, 0], line).sum(), file=file)
    return np.exp(-0.5 * (points * points).sum(axis=1))


def evaluations(bench: Bench) -> Iterator[Row]:
    """On a cluster the target is once for the masses, and once for each worker."""
    line, n = np.linspace(-3, 3, bench.pick(128, 8)), bench.pick(1e8, 1e4)
    tally, out = bench.work / "evaluations.txt", bench.work / "function.zarr"

    def rows(where: str, target: float) -> Iterator[Row]:
        for verb in ("drawn", "written"):
            tally.write_text("")
            grid = ld.Grid.from_function(partial(_counting_bell, tally, line), [line] * 3)
            if verb == "drawn":
                compute_every_block(ld.sample(grid, n, seed=1))
            else:
                ld.write_samples(grid, out, n, seed=1)
                shutil.rmtree(out)
            work, count = (
                f"`from_function` on 128³, 1e8 points {verb} {where}",
                sum(map(int, tally.read_text().split())),
            )
            yield Row(
                work, "one evaluation for each vertex", count, len(line) ** 3, "evaluations", target
            )

    yield from rows("on threads", 2.2)
    with two_workers() as cluster, Client(cluster):
        yield from rows("on two workers", 3)

"""Time against the disk, the random generator and other samplers, on two cores."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import zarr
from distributed import Client, LocalCluster

import lintdask as ld

from .grids import noisy_gaussian, noisy_store
from .harness import Bench, Row, compute_every_block

BLOCK = 2**20
FIRST = "512³ store, 1e8 points"


def dask_sum(store: Path) -> None:
    da.from_zarr(str(store)).sum().compute()


def uniform_block(seed: int, rows: int, columns: int) -> float:
    return np.random.default_rng(seed).random((rows, columns))[0, 0]


def uniforms(n: int, k: int) -> None:
    """Draw n × (k + 1) NumPy uniforms in an even number of equal Dask tasks."""
    tasks = 2 * -(-n // (2 * BLOCK))
    dask.compute(*(dask.delayed(uniform_block)(i, n // tasks, k + 1) for i in range(tasks)))


def ours(store: Path | str, n: int, **options: object) -> None:
    compute_every_block(ld.sample(ld.open_grid(store), n, seed=1, **options))


def by_hand(store: Path, n: int) -> None:
    values = zarr.open_array(store, mode="r")[...].astype(np.float64)
    rng = np.random.default_rng(1)
    counts = rng.multinomial(n, values.ravel() / values.sum())
    cells = np.repeat(np.arange(values.size), counts)
    points = np.stack(np.unravel_index(cells, values.shape), axis=1) + rng.random((n, 3))
    assert points.shape == (n, 3)


def floor(bench: Bench) -> Iterator[Row]:
    store, n, few = noisy_store(bench), bench.pick(1e8, 1e4), bench.pick(1e6, 100)
    t = bench.medians(
        7,
        dense=partial(ours, store, n),
        sparse=partial(ours, store, few),
        indexed=partial(ours, store, few, index=bench.work / "masses.index"),
        total=partial(dask_sum, store),
        uniforms=partial(uniforms, n, 3),
    )
    least = 2 * t["total"] + t["uniforms"]
    yield Row(FIRST, "two Dask sums + 4e8 uniforms", t["dense"], least, target=1.1)
    yield Row("512³ store, 1e6 points", "one Dask sum", t["sparse"], t["total"], target=1.5)
    yield Row(
        "512³ store, 1e6 points, with an index",
        "one Dask sum",
        t["indexed"],
        t["total"],
        target=1.75,
    )


def numpy_by_hand(bench: Bench) -> Iterator[Row]:
    store, n = noisy_store(bench), bench.pick(1e8, 1e4)
    t = bench.medians(3, ours=partial(ours, store, n), theirs=partial(by_hand, store, n))
    yield Row(FIRST, "NumPy by hand, flat cells", t["ours"], t["theirs"], target=10, gain=True)


def rivals(bench: Bench) -> Iterator[Row]:
    from lintsampler import LintSampler
    from powerbox import PowerBox

    side, n = bench.pick(256, 16), bench.pick(1e7, 1e4)
    values, line = noisy_gaussian(side), np.arange(side, dtype=float)
    contrast = values / values.mean(dtype=float) - 1
    box = PowerBox(shape=(side,) * 3, pk=lambda k: k, size=(1.0,) * 3, seed=1)

    def gathered(shuffle: bool) -> None:
        assert ld.sample(ld.Grid(values), n, seed=1, shuffle=shuffle).compute().shape == (n, 3)

    def lintsampler() -> None:
        sampler = LintSampler((line,) * 3, lambda _: values.ravel(), vectorizedpdf=True, seed=1)
        assert sampler.sample(n).shape == (n, 3)

    t = bench.medians(
        3,
        plain=partial(gathered, False),
        shuffled=partial(gathered, True),
        lintsampler=lintsampler,
        powerbox=partial(box.create_discrete_sample, n, delta_x=contrast),
    )
    work, rival = "256³ in memory, 1e7 points gathered", "lintsampler, which also shuffles"
    yield Row(work, rival, t["plain"], t["lintsampler"], target=200, gain=True)
    yield Row(f"{work}, shuffle=True", rival, t["shuffled"], t["lintsampler"], gain=True)
    yield Row(work, "powerbox, flat cells", t["plain"], t["powerbox"], target=7, gain=True)


def dimensions(bench: Bench) -> Iterator[Row]:
    n = bench.pick(1e7, 1e4)
    for k in (1, 2, 3, 4, 6):
        values = noisy_gaussian(round(bench.pick(1e6, 4096) ** (1 / k)), k)
        t = bench.medians(
            15,
            ours=lambda v=values: compute_every_block(ld.sample(ld.Grid(v), n, seed=1)),
            theirs=partial(uniforms, n, k),
        )
        work = f"k = {k}, 1e6 vertices, 1e7 points"
        yield Row(
            work, f"{k + 1}e7 uniforms", t["ours"], t["theirs"], target=2.2 if k == 1 else 2.5
        )


def options(bench: Bench) -> Iterator[Row]:
    work = partial(ours, noisy_store(bench), bench.pick(1e8, 1e4))
    t = bench.medians(
        5, plain=work, shuffle=partial(work, shuffle=True), qmc=partial(work, qmc=True)
    )
    for option, target in (("shuffle", 3), ("qmc", 1.4)):
        yield Row(f"{FIRST}, {option}=True", "the plain draw", t[option], t["plain"], target=target)


def processes(bench: Bench) -> Iterator[Row]:
    store, n = noisy_store(bench), bench.pick(1e8, 1e4)

    def cluster(workers: int) -> LocalCluster:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )

    def on(client: Client) -> None:
        with dask.config.set(scheduler=client):
            ours(store, n)

    with (
        cluster(1) as one,
        cluster(2) as two,
        Client(one, set_as_default=False) as single,
        Client(two, set_as_default=False) as double,
    ):
        t = bench.medians(one=partial(on, single), two=partial(on, double))
    yield Row(f"{FIRST}, two workers", "one worker", t["two"], t["one"], target=1.8, gain=True)


def write_plain(path: Path, data: np.ndarray, sync: bool) -> None:
    with path.open("wb") as file:
        file.write(data.data)
        if sync:
            file.flush()
            os.fsync(file.fileno())


def writing(bench: Bench) -> Iterator[Row]:
    store, n, out = noisy_store(bench), bench.pick(1e8, 1e4), bench.work / "out"
    files = -(-n // (2 * BLOCK))
    data = np.random.default_rng(0).random((n // files, 3))

    def clear() -> None:
        shutil.rmtree(out, ignore_errors=True)
        out.mkdir()
        os.sync()

    def plain(sync: bool) -> None:
        dask.compute(
            *(dask.delayed(partial(write_plain, out / str(i), data))(sync) for i in range(files))
        )

    t = bench.medians(
        before=clear,
        written=lambda: ld.write_samples(ld.open_grid(store), out / "run.zarr", n, seed=1),
        computed=partial(ours, store, n),
        cached=partial(plain, False),
        synced=partial(plain, True),
    )
    work = f"{FIRST}, written to Zarr"
    yield Row(
        work, "computing + plain files", t["written"], t["computed"] + t["cached"], target=1.3
    )
    yield Row(work, "computing + plain files with fsync", t["written"], t["computed"] + t["synced"])


def checking(bench: Bench) -> Iterator[Row]:
    """Both open the store afresh, and so both compute its masses."""
    store, n = noisy_store(bench), bench.pick(2e7, 1e4)
    points = ld.sample(ld.open_grid(store), n, seed=1).compute()

    def check() -> None:
        assert ld.check(ld.open_grid(store), points).passed

    t = bench.medians(check=check, draw=partial(ours, store, n))
    yield Row(
        "`check` of 2e7 points from the 512³ store", "drawing them", t["check"], t["draw"], target=2
    )


def command(bench: Bench) -> Iterator[Row]:
    store, out = noisy_store(bench), bench.work / "command.zarr"
    call = (
        "import sys, lintdask as ld; _, store, out, n = sys.argv; "
        "ld.write_samples(ld.open_grid(store), out, int(n), seed=1)"
    )

    def clear() -> None:
        shutil.rmtree(out, ignore_errors=True)
        os.sync()

    def python(*words: object) -> None:
        subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)

    for name, n in (("1,000", 1000), ("1e8", bench.pick(1e8, 1e4)))[: bench.pick(2, 1)]:
        t = bench.medians(
            before=clear,
            command=partial(python, "-m", "lintdask", "sample", store, out, "-n", n, "--seed", 1),
            call=partial(python, "-c", call, store, out, n),
        )
        work, against = f"`lintdask sample`, {name} points", "`write_samples` in a new process"
        yield Row(work, against, t["command"], t["call"], target=1.15)
    clear()

"""Memory and time as the job grows. Each case runs in a new process, whose peak is its own."""

import multiprocessing
import resource
import shutil
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from distributed import Client, LocalCluster

import lintdask as ld
from lintdask.domains.changes import list_inputs
from lintdask.domains.summaries import Masses
from lintdask.ground.reader import Listing
from lintdask.ground.values import SUMMARY
from lintdask.options.records import GridOptions, SampleOptions
from lintdask.runtime.blocks import DrawGraph
from lintdask.runtime.sinks import SinkTasks
from lintdask.sampling.density import Density
from lintdask.sampling.pipeline import Ready, make_ready
from lintdask.sampling.request import Request
from lintdask.sources.opening import array_density

from . import grids
from .harness import Bench, Row
from .speed import ours


def apart(function: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def peak_mib() -> float:
    """This process's peak resident memory. On Linux, ru_maxrss would include its parent's."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def spilled(dask_worker: Any) -> float:
    return sum(
        v
        for (kind, unit), v in dask_worker.data.cumulative_metrics.items()
        if (kind, unit) == ("disk-write", "bytes")
    )


def _sums(block: np.ndarray) -> np.ndarray:
    return np.array([[[column.sum(), np.square(column).sum()] for column in block.T]])


def two_workers() -> LocalCluster:
    return LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GiB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def _draw(store: Path, n: int, shuffle: bool = False) -> dict[str, Any]:
    with two_workers() as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        client.run(_warm_up)
        start = time.perf_counter()
        points = ld.sample(ld.open_grid(store), n, seed=1, shuffle=shuffle)
        sums = points.map_blocks(_sums, new_axis=2, chunks=(1, 3, 2), dtype=float).sum(0).compute()
        seconds = time.perf_counter() - start
        assert set(client.nthreads()) == workers, "a worker was killed"
        mean = sums[:, 0] / n
        return {
            "seconds": seconds,
            "client": peak_mib(),
            "worker": max(client.run(peak_mib).values()),
            "spilled": sum(client.run(spilled).values()),
            "mean": mean,
            "variance": sums[:, 1] / n - mean**2,
        }


def _warm_up() -> None:
    import dask

    with dask.config.set(scheduler="synchronous"):
        ld.sample(ld.Grid(np.ones((2, 2, 2), "f4")), 1, seed=1).compute()


def larger_than_memory(bench: Bench) -> Iterator[Row]:
    side, n, store = bench.pick(2048, 32), bench.pick(1e9, 1e5), bench.work / "large.zarr"
    if shutil.disk_usage(bench.work).free < side**3 // 4:
        raise SystemExit(f"{bench.work} needs {side**3 // 2**32} GiB free: choose another --work.")
    grids.staircase_store(store, (side,) * 3, bench.pick(128, 16))
    stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    found = apart(_draw, store, n)
    shutil.rmtree(store)
    mean, variance = np.transpose([grids.moments(grids.profile(side, d)) for d in range(3)])
    errors = [
        *np.abs(found["mean"] - mean) / np.sqrt(variance / n),
        *np.abs(found["variance"] - variance) / (variance * np.sqrt(2 / n)),
    ]
    assert max(errors) < 5, f"the moments are off by {errors} standard errors"
    assert found["spilled"] == 0, "a worker spilled to disk"
    notes = {"seconds": round(found["seconds"], 1), "stored MiB": stored >> 20}
    notes["worst moment, σ"] = round(float(max(errors)), 2)
    work = "2048³ store, 1e9 points"
    yield Row(f"{work}: worker peak", "its limit", found["worker"], 1024, "MiB", 1, notes=notes)
    yield Row(f"{work}: client peak", "the decoded grid", found["client"], side**3 / 2**18, "MiB")


def tenfold(bench: Bench) -> Iterator[Row]:
    side, n, chunk = bench.pick(512, 16), bench.pick(5e7, 1e3), bench.pick(128, 16)
    for one_cell in (True,) if bench.quick else (False, True):
        small, large = bench.work / "base.zarr", bench.work / "tenfold.zarr"
        grids.staircase_store(small, (side, side, side), chunk, one_cell)
        grids.staircase_store(large, (10 * side, side, side), chunk, one_cell)
        cases = {"base": (small, n), "grid": (large, n), "points": (small, 10 * n)}
        runs = [
            {k: apart(_draw, *case) for k, case in cases.items()} for _ in range(bench.pick(3, 1))
        ]
        for grown in ("grid", "points"):
            work = f"10× the {grown}{', all mass in one cell' * one_cell}"
            for what, unit, target in (
                ("worker", "MiB", 1.2),
                ("client", "MiB", 1.2),
                ("seconds", "s", 11),
            ):
                after, before = (
                    statistics.median(r[c][what] for r in runs) for c in (grown, "base")
                )
                name = "time" if unit == "s" else f"{what} peak"
                yield Row(f"{work}: {name}", "512³, 5e7 points", after, before, unit, target)
        shutil.rmtree(small)
        shutil.rmtree(large)


def shuffle_memory(bench: Bench) -> Iterator[Row]:
    n = bench.pick(2e8, 1e4)
    found = apart(_draw, grids.noisy_store(bench), n, True)
    notes = {"seconds": round(found["seconds"], 1), "spilled MiB": int(found["spilled"]) >> 20}
    yield Row(
        "2e8 points (4.5 GiB) shuffled: worker peak",
        "its limit",
        found["worker"],
        1024,
        "MiB",
        1,
        notes=notes,
    )


def made_up_masses(folder: Path, side: int) -> Masses:
    """Random masses for an empty store of side³ chunks, listed as though they were all there."""
    array = zarr.create_array(
        folder, shape=(128 * side,) * 3, chunks=(128,) * 3, dtype="f4", fill_value=1, overwrite=True
    )
    domain, rows = array_density(array, GridOptions()).domain, np.zeros(side**3, SUMMARY)
    rows["mass"] = np.random.default_rng(0).lognormal(size=len(rows))
    (listing,) = list_inputs(domain)
    return Masses(domain, (Listing(listing.stamps, detail=listing.detail),), rows, 0)


def ready_with(masses: Masses, n: int) -> Ready:
    """A draw of `n` points that takes some masses as they are."""
    request = Request([Density(masses.domain, GridOptions())], SampleOptions(n=n, seed=1))
    return make_ready(request, [masses])


def _plan(folder: Path, side: int, n: int) -> dict[str, float]:
    times = [time.perf_counter()]
    masses = made_up_masses(folder, side)
    times.append(time.perf_counter())
    ready = ready_with(masses, n)
    plan = ready.split(ready.request.options)
    order = ready.order(plan)
    batches = SinkTasks(DrawGraph(order), np.arange(order.blocks.number), print)
    times.append(time.perf_counter())
    largest = max(map(len, iter(partial(batches.next_graph, 2, 256), None)))
    times.append(time.perf_counter())
    assert plan.n == n
    listing, planning, graphs = np.diff(times).round(2).tolist()
    return {
        "peak": peak_mib(),
        "seconds to list": listing,
        "to plan": planning,
        "to build every graph": graphs,
        "tasks in the largest graph": largest,
    }


def million_chunks(bench: Bench) -> Iterator[Row]:
    found = apart(_plan, bench.work / "hollow.zarr", bench.pick(100, 5), bench.pick(1e12, 1e9))
    peak = found.pop("peak")
    yield Row(
        "plan for 1e6 chunks, 1e12 points: client peak", "1 GiB", peak, 1024, "MiB", 1, notes=found
    )


def tenfold_chunk(bench: Bench) -> Iterator[Row]:
    """A grid of one chunk grows tenfold, with as many points for each of its values."""
    side, n = bench.pick(200, 8), bench.pick(1e7, 1e3)
    values, stores = grids.noisy_gaussian(side), [bench.work / f"chunk-{i}.zarr" for i in (1, 10)]
    for store, each in zip(stores, (values, np.tile(values, (10, 1, 1)))):
        zarr.create_array(store, data=each, chunks=each.shape)
    t = bench.medians(small=partial(ours, stores[0], n), large=partial(ours, stores[1], 10 * n))
    work = "10× the size of the one chunk, and 10× the points: time"
    yield Row(work, "200³, 1e7 points", t["large"], t["small"], target=11)
    t = bench.medians(small=partial(ours, stores[0], n), large=partial(ours, stores[1], n))
    yield Row(
        "10× the size of the one chunk: time", "200³, 1e7 points", t["large"], t["small"], target=11
    )
    for store in stores:
        shutil.rmtree(store)

"""Fields, masks and rounded counts."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import zarr
from distributed import Client

import lintdask as ld

from . import grids, scale
from .harness import Bench, Row, compute_every_block, first_row
from .speed import FIRST, dask_sum, ours


def _random_store(bench: Bench, name: str, seed: int, uniform: bool = False) -> Path:
    """Noise in the shape and the chunks of the 512³ store."""
    like, rng = zarr.open_array(grids.noisy_store(bench), mode="r"), np.random.default_rng(seed)
    values = (rng.random if uniform else rng.standard_normal)(like.shape, dtype=np.float32)
    zarr.create_array(
        path := bench.work / f"{name}.zarr", data=values, chunks=like.chunks, overwrite=True
    )
    return path


def _with_fields(store: Path, paths: dict[str, Path], n: int) -> None:
    fields = {name: ld.open_grid(path) for name, path in paths.items()}
    data = ld.sample_dataset(ld.open_grid(store), n, seed=1, fields=fields)
    firsts = (
        column.data.map_blocks(first_row, chunks=(1,), meta=np.empty(0)) for column in data.values()
    )
    assert np.isfinite(dask.compute(*firsts)).all()


def _with_scipy(store: Path, paths: dict[str, Path], n: int) -> None:
    from scipy.ndimage import map_coordinates

    points = ld.sample(ld.open_grid(store), n, seed=1).compute().T
    for path in paths.values():
        assert len(map_coordinates(zarr.open_array(path, mode="r")[...], points, order=1)) == n


def fields(bench: Bench) -> Iterator[Row]:
    store, n = grids.noisy_store(bench), bench.pick(1e8, 1e4)
    paths = {name: _random_store(bench, name, i) for i, name in enumerate(("vx", "vy", "vz"))}
    t = bench.medians(
        3,
        ours=partial(_with_fields, store, paths, n),
        plain=partial(ours, store, n),
        sums=lambda: list(map(dask_sum, paths.values())),
        scipy=partial(_with_scipy, store, paths, n),
    )
    work, least = f"{FIRST}, three fields", t["plain"] + 2 * t["sums"]
    yield Row(work, "the plain draw + two Dask sums of each field", t["ours"], least, target=2)
    against = "the plain draw, loading the fields, SciPy's `map_coordinates`"
    yield Row(work, against, t["ours"], t["scipy"], target=3, gain=True)
    for path in paths.values():
        shutil.rmtree(path)


def thinning(bench: Bench) -> Iterator[Row]:
    """The mask is noise, so that no chunk is ruled in or out."""
    store, n = grids.noisy_store(bench), bench.pick(1e8, 1e4)
    mask = _random_store(bench, "mask", 3, uniform=True)
    t = bench.medians(
        3, kept=lambda: ours(store, n, keep=ld.open_grid(mask)), plain=partial(ours, store, n)
    )
    yield Row(f"{FIRST}, `keep` passing half", "the plain draw", t["kept"], t["plain"], target=4)
    shutil.rmtree(mask)


def rounding(bench: Bench) -> Iterator[Row]:
    store, n = grids.noisy_store(bench), bench.pick(1e8, 1e4)

    def draw(counts: str) -> None:
        compute_every_block(
            ld.sample(ld.open_grid(store, quantity="mass"), n, seed=1, counts=counts)
        )

    t = bench.medians(rounded=partial(draw, "rounded"), plain=partial(draw, "random"))
    against = "the plain draw from the same cells"
    yield Row(f'{FIRST}, counts="rounded"', against, t["rounded"], t["plain"], target=1.5)


def _write_with_field(store: Path, field: Path, out: Path, n: int) -> dict[str, Any]:
    with scale.two_workers() as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        ld.write_samples(ld.open_grid(store), out, n, seed=1, fields={"v": ld.open_grid(field)})
        assert set(client.nthreads()) == workers, "a worker was killed"
        assert not sum(client.run(scale.spilled).values()), "a worker spilled to disk"
        return {"worker": max(client.run(scale.peak_mib).values()), "client": scale.peak_mib()}


def field_memory(bench: Bench) -> Iterator[Row]:
    """The grid and the field have 1.7 GiB each, and then ten times as much."""
    side, n, found = bench.pick(768, 16), bench.pick(5e7, 1e3), []
    paths = [bench.work / f"{name}.zarr" for name in ("grid", "field", "out")]
    for length in (side, 10 * side):
        grids.staircase_store(paths[0], (length, side, side), bench.pick(128, 16))
        shutil.copytree(paths[0], paths[1])
        found.append(scale.apart(_write_with_field, *paths, n))
        for path in paths:
            shutil.rmtree(path)
    for who in ("worker", "client"):
        work = f"10× a 768³ grid and its field, written: {who} peak"
        yield Row(work, "768³, 5e7 points", found[1][who], found[0][who], "MiB", 1.2)

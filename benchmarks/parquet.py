"""The size of a catalogue in Parquet, and what its compression costs."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import lintdask as ld
from lintdask.runs import parquet_container

from . import grids
from .harness import Bench, Row


def _people(bench: Bench) -> tuple[ld.Grid, dict[str, Any]]:
    """Return a map of people, and the options that give each person a district and a height."""
    rng = np.random.default_rng(0)
    side = bench.pick(4096, 64)
    place = {"dims": ["y", "x"], "extent": [(4e6, 4.4e6), (3e5, 7e5)]}
    people = ld.Grid(rng.lognormal(size=(side, side)).astype("f4"), quantity="mass", **place)
    districts = ld.Grid(rng.permutation(900).reshape(30, 30), quantity="mass", **place)
    heights = ld.Grid(rng.normal(500, 50, (300, 300)), **place)
    return people, {"fields": {"district": districts, "height": heights}}


def _jobs(bench: Bench) -> Iterator[tuple[str, ld.Grid, dict[str, Any]]]:
    cube = ld.open_grid(grids.noisy_store(bench))
    yield "the 512³ store with id, index and weight", cube, {"include": ["id", "index", "weight"]}
    people, fields = _people(bench)
    yield (
        "a 4096² map with two fields, id and density",
        people,
        fields | {"include": ["id", "density"]},
    )
    yield "a 4096² map with two fields and geometry", people, fields | {"include": ["geometry"]}


def _write(grid: ld.Grid, out: Path, n: int, options: dict[str, Any]) -> None:
    ld.write_samples(grid, out, n, seed=1, **options)


def _write_uncompressed(*job: Any) -> None:
    plain = {"compression": "none", "use_dictionary": False}
    with mock.patch.object(parquet_container, "writer_options", lambda _: plain):
        _write(*job)


def _mib_with_zstd(part: Path) -> float:
    """Return the size of a file with every column compressed, by the better of Arrow's two ways."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pq.read_table(part)
    sizes = []
    for dictionary in (True, False):
        sink = pa.MockOutputStream()
        pq.write_table(table, sink, compression="zstd", use_dictionary=dictionary)
        sizes.append(sink.size())
    return min(sizes) / 2**20


def parquet_catalogues(bench: Bench) -> Iterator[Row]:
    n = bench.pick(2e7, 1e4)
    out = bench.work / "catalogue.parquet"
    clear = partial(shutil.rmtree, out, ignore_errors=True)
    for name, grid, options in _jobs(bench):
        job = grid, out, n, options
        t = bench.medians(
            3, clear, plain=partial(_write_uncompressed, *job), ours=partial(_write, *job)
        )
        work = f"2e7 points from {name}, as Parquet"
        yield Row(work, "no column compressed", t["ours"], t["plain"], target=1.2)
        parts = list(out.glob("part-*"))
        ours = sum(part.stat().st_size for part in parts) / 2**20
        theirs = sum(map(_mib_with_zstd, parts))
        yield Row(f"{work}: size", "Zstandard on every column", ours, theirs, "MiB", 1.2)
    clear()

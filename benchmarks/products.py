"""A mask on the grid's own cells, which is multiplied in."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import zarr

import lintdask as ld

from .grids import noisy_store
from .harness import Bench, Row, compute_every_block
from .speed import FIRST, dask_sum


def _draw(store: Path, n: int, keep: Path | None = None) -> None:
    grid = ld.open_grid(store, interpolation="constant")
    compute_every_block(ld.sample(grid, n, seed=1, keep=keep))


def constant_mask(bench: Bench) -> Iterator[Row]:
    """The masks are noise, so that no chunk is ruled in or out."""
    store = noisy_store(bench)
    n = bench.pick(1e8, 1e4)
    like = zarr.open_array(store, mode="r")
    chances = np.random.default_rng(3).random(like.shape, dtype=np.float32)
    mask = bench.work / "cells.zarr"
    for kind, values in {"0 and 1": chances < 0.5, "fractions": chances}.items():
        zarr.create_array(mask, data=values, chunks=like.chunks)
        t = bench.medians(
            kept=partial(_draw, store, n, mask),
            plain=partial(_draw, store, n),
            total=partial(dask_sum, mask),
        )
        work = f"{FIRST}, constant, `keep` as {kind} on its own cells"
        against = "the plain draw + two Dask sums of the mask"
        yield Row(work, against, t["kept"], t["plain"] + 2 * t["total"], target=1.3)
        shutil.rmtree(mask)

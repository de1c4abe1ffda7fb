"""The benchmarks' grids."""

from functools import reduce
from pathlib import Path

import numpy as np
import zarr

from .harness import Bench


def noisy_gaussian(side: int, k: int = 3) -> np.ndarray:
    """A Gaussian over ±3σ times lognormal noise, in float32: it barely compresses."""
    bell = np.exp(-0.5 * np.linspace(-3, 3, side) ** 2).astype(np.float32)
    values = np.exp(np.random.default_rng(0).standard_normal((side,) * k, dtype=np.float32))
    values *= reduce(np.multiply.outer, [bell] * k)
    return values


def noisy_store(bench: Bench, chunk: int = 128, shard: int | None = None) -> Path:
    """The 512³ store with zstd chunks of this side, in shards if they have one."""
    scale, path = bench.pick(1, 16), bench.work / f"noisy-{chunk}-{shard}.zarr"
    if not path.exists():
        shards = (shard // scale,) * 3 if shard else None
        zarr.create_array(
            path,
            data=noisy_gaussian(512 // scale),
            chunks=(max(chunk // scale, 4),) * 3,
            shards=shards,
        )
    return path


def profile(size: int, axis: int) -> np.ndarray:
    """A lopsided staircase of small integers, so that products of three are exact in float32."""
    x = np.linspace(0, 1, size)
    return np.floor(1 + 30 * np.exp(-(((x - 0.3 - 0.15 * axis) / 0.25) ** 2))).astype(np.float32)


def staircase_store(path: Path, shape: tuple[int, ...], chunk: int, one_cell: bool = False) -> None:
    """Write a product of profiles, or zeros but for one corner, with every chunk really stored."""
    array = zarr.create_array(
        path, shape=shape, chunks=(chunk,) * 3, dtype="f4", config={"write_empty_chunks": True}
    )
    lines = [np.arange(size) == 0 if one_cell else profile(size, d) for d, size in enumerate(shape)]
    for i in range(0, shape[0], chunk):
        for j in range(0, shape[1], chunk):
            face = np.multiply.outer(lines[0][i : i + chunk], lines[1][j : j + chunk])
            array[i : i + chunk, j : j + chunk] = np.multiply.outer(face, lines[2])


def moments(values: np.ndarray) -> tuple[float, float]:
    """The mean and variance of the linear interpolant of `values` at 0, 1, 2, …"""
    z, weights = np.polynomial.legendre.leggauss(3)
    x = np.arange(len(values) - 1)[:, None] + (z + 1) / 2
    density = np.interp(x, np.arange(len(values)), values) * weights
    mean = np.average(x, weights=density)
    return float(mean), float(np.average((x - mean) ** 2, weights=density))

"""The error of a mean from plain and quasi-random points, on a 64³ Gaussian over ±4σ."""

from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np

import lintdask as ld

from .harness import Bench, Row

CHUNKINGS = {
    "1 chunk": 64,
    "8 chunks": 32,
    "64 chunks": 16,
    "512 chunks": 8,
    "64 slices": (1, 64, 64),
}


def _rms(draw: Callable[[int, int], np.ndarray], n: int, seeds: int) -> float:
    """The grid is symmetric, so every coordinate's true mean is 0."""
    return float(np.sqrt(np.mean([draw(n, seed).mean(axis=0) ** 2 for seed in range(seeds)])))


def _ours(grid: ld.Grid, qmc: bool, n: int, seed: int) -> np.ndarray:
    return ld.sample(grid, n, seed=seed, qmc=qmc).compute()


def quasi_random(bench: Bench) -> Iterator[Row]:
    from lintsampler import DensityGrid, LintSampler
    from matplotlib.figure import Figure

    line = np.linspace(-4, 4, bench.pick(64, 9))
    values = reduce(np.multiply.outer, [np.exp(-0.5 * line**2)] * 3)
    grids = {name: ld.Grid(values, coords=[line] * 3, chunks=c) for name, c in CHUNKINGS.items()}
    theirs = DensityGrid((line,) * 3, lambda _: values.ravel(), vectorizedpdf=True)
    draws = {
        "plain": partial(_ours, grids["1 chunk"], False),
        "lintsampler qmc": lambda n, seed: LintSampler(theirs, seed=seed, qmc=True).sample(n),
        **{f"qmc, {name}": partial(_ours, grid, True) for name, grid in grids.items()},
    }
    counts = 2 ** np.arange(10, bench.pick(19, 13), 2)
    errors = {
        name: [_rms(draw, n, bench.pick(32, 1)) for n in counts.tolist()]
        for name, draw in draws.items()
    }

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for name, each in errors.items():
        ax.loglog(counts, each, "o-" if name.startswith("qmc") else "s--", markersize=3, label=name)
    ax.set(xlabel="points", ylabel="RMS error of the mean (σ)", title="64³ Gaussian over ±4σ")
    ax.legend(frameon=False)
    figure.savefig(bench.results / "qmc.png", dpi=110)

    at = {name: each[-1] for name, each in errors.items()}
    for name in CHUNKINGS:
        work, error = f"qmc error at 2^18 points, {name}", at[f"qmc, {name}"]
        yield Row(work, "plain draws", error, at["plain"], "σ", 10, gain=True)
        yield Row(work, "lintsampler's qmc", error, at["lintsampler qmc"], "σ", 1, gain=True)

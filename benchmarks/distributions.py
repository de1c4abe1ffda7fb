"""Refinement, the transform from the unit cube, the pdf and minibatches."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import zarr

import lintdask as ld

from . import targets
from .grids import noisy_gaussian
from .harness import Bench, Row

#: Each target, with the openings and the tolerance that suit lintsampler's tree, found by trial.
_TREES = {
    "a thin ring in 2-D": (targets.ring(), 6, 1.3e-4),
    "a cusp in 3-D": (targets.cusp(), 4, 1e-3),
    "a banana in 4-D": (targets.banana(), 3, 1e-3),
}


def _tree(target: targets.Target, openings: int, tolerance: float, made: list[Any]) -> None:
    from lintsampler import DensityTree

    low, high = np.transpose(target.bounds).astype(float)
    tree = DensityTree(
        low, high, target.pdf, True, min_openings=openings, usecache=False, batch=True
    )
    tree.refine(tolerance, leaf_tol=0.1, leaf_mass_contribution_tol=1)
    made[:] = tree.leaves


def _distance_of(leaves: list[Any], target: targets.Target) -> float:
    mins, sides = np.array([leaf.x for leaf in leaves]), np.array([leaf.dx for leaf in leaves])
    corners = np.array([np.ravel(leaf.corner_densities) for leaf in leaves])
    return target.distance(ld.Boxes(mins, mins + sides, corners).pdf)


def refinement(bench: Bench) -> Iterator[Row]:
    """Our tolerance is the true distance that the tree reaches."""
    for name, (target, openings, tolerance) in itertools.islice(_TREES.items(), bench.pick(3, 1)):
        leaves = list[Any]()
        tree = partial(
            _tree, target, bench.pick(openings, 4), 1 if bench.quick else tolerance, leaves
        )
        tree()
        theirs = _distance_of(leaves, target)
        ours = partial(ld.Boxes.from_function, target.pdf, target.bounds, tolerance=theirs)
        t, boxes = bench.medians(3, ours=ours, tree=tree), ours()
        distance = target.distance(boxes.pdf)
        assert distance < 1.05 * theirs
        notes: dict[str, object] = {
            "their distance": f"{theirs:.2g}",
            "ours": f"{distance:.2g}",
            "our evaluations": f"{boxes.evaluations:,}",
        }
        against = "lintsampler's tree, as accurate"
        yield Row(
            f"refining {name}", against, t["ours"], t["tree"], target=20, gain=True, notes=notes
        )


def _numpy_step(rows: np.ndarray, around: list[tuple[Any, Any]], u: np.ndarray) -> tuple[Any, Any]:
    """Invert the blend of the `rows` that lie `around` each point, by bisection."""
    running = np.zeros(rows.shape)
    np.cumsum(rows[:, 1:] + rows[:, :-1], axis=1, out=running[:, 1:])

    def blend(table: np.ndarray, index: Any) -> np.ndarray:
        return sum(weight * table.take(row * rows.shape[1] + index) for row, weight in around)

    cell, size = np.zeros(len(u), np.int64), rows.shape[1] - 1
    target = u * blend(running, size)
    while size > 1:
        cell += (size // 2) * (blend(running, cell + size // 2) <= target)
        size -= size // 2
    a, b = blend(rows, cell), blend(rows, cell + 1)
    v = np.clip((target - blend(running, cell)) / (a + b), 0, 1)
    return cell, v * (a + b) / (a + np.sqrt((1 - v) * a**2 + v * b**2))


def _numpy_transform(values: np.ndarray, u: np.ndarray) -> np.ndarray:
    marginals = [values.astype(np.float64)]
    while marginals[0].ndim > 1:
        marginals.insert(0, np.trapezoid(marginals[0]))
    out, around = np.empty(u.shape), [(0, 1.0)]
    for d, table in enumerate(marginals):
        size = table.shape[-1]
        cell, t = _numpy_step(table.reshape(-1, size), around, u[:, d])
        sides = (0, 1 - t), (1, t)
        around = [(row * size + cell + i, w * part) for row, w in around for i, part in sides]
        out[:, d] = cell + t
    return out


def transform(bench: Bench) -> Iterator[Row]:
    """Both sides make their tables in each run."""
    values = noisy_gaussian(bench.pick(256, 16))
    u = np.random.default_rng(0).random((bench.pick(1e7, 1e3), 3))
    assert np.allclose(ld.Grid(values).from_uniform(u[:999]), _numpy_transform(values, u[:999]))
    t = bench.medians(
        3, ours=lambda: ld.Grid(values).from_uniform(u), theirs=partial(_numpy_transform, values, u)
    )
    work, against = "`from_uniform` on 256³, 1e7 rows", "the same in NumPy, by bisection"
    yield Row(work, against, t["ours"], t["theirs"], target=10, gain=True)


def _priors(bench: Bench) -> dict[str, ld.Grid]:
    cube = noisy_gaussian(bench.pick(64, 8))
    zarr.create_array(store := bench.work / "prior.zarr", data=cube, overwrite=True)
    globe = ld.Grid(
        noisy_gaussian(180, 2),
        dims=["lat", "lon"],
        extent=[(-90, 90), (0, 360)],
        centering="cell",
        measure={"lat": "latitude"},
        periodic={"lon": 360},
    )
    return {
        "1,000 values": ld.Grid(noisy_gaussian(1000, 1)),
        "64³": ld.Grid(cube),
        "a 64³ store": ld.open_grid(store),
        "8⁶": ld.Grid(noisy_gaussian(bench.pick(8, 3), 6)),
        "a globe": globe,
        "a rotated raster": ld.Grid(noisy_gaussian(180, 2), affine=[[0.8, -0.6, 0], [0.6, 0.8, 0]]),
    }


def _one_by_one(prior_transform: Callable[[np.ndarray], object], rows: np.ndarray) -> None:
    for u in rows:
        prior_transform(u)


def _one_row(grid: ld.Grid, u: np.ndarray) -> np.ndarray:
    return grid.from_uniform([u])[0]


def single_rows(bench: Bench) -> Iterator[Row]:
    """As a nested sampler calls its prior transform."""
    from scipy.stats import norm

    for name, grid in _priors(bench).items():
        rows = np.random.default_rng(0).random((bench.pick(1e4, 5), len(grid.dims)))
        t = bench.medians(
            ours=partial(_one_by_one, partial(_one_row, grid), rows),
            theirs=partial(_one_by_one, norm.ppf, rows),
        )
        work = f"`from_uniform` on {name}, 10,000 single rows"
        yield Row(work, "SciPy's `norm.ppf`", t["ours"], t["theirs"], target=2)


def pdf(bench: Bench) -> Iterator[Row]:
    """The points are scattered over the whole grid, in no order."""
    from scipy.interpolate import RegularGridInterpolator

    values, line = noisy_gaussian(side := bench.pick(256, 16)), np.arange(side, dtype=float)
    points = np.random.default_rng(0).uniform(0, side - 1, (bench.pick(1e7, 1e3), 3))
    t = bench.medians(
        3,
        ours=lambda: ld.Grid(values).pdf(points),
        theirs=lambda: RegularGridInterpolator((line,) * 3, values)(points),
    )
    work, against = "`pdf` on 256³, 1e7 points", "SciPy's `RegularGridInterpolator`"
    yield Row(work, against, t["ours"], t["theirs"], target=5, gain=True)


def _pdf_of_tiles(count: int, chunks: int | None) -> Callable[[], object]:
    """Return the job for about so many squares of a board, in no order, and as many points."""
    rng = np.random.default_rng(0)
    side = round(count**0.5)
    mins = rng.permutation(np.indices((side, side), float).reshape(2, -1).T)
    maxs = mins + 1
    corners = rng.random((len(mins), 4))
    points = rng.uniform(0, side, (count, 2))
    return lambda: ld.Boxes(mins, maxs, corners, chunks=chunks).pdf(points)


def many_boxes(bench: Bench) -> Iterator[Row]:
    count = bench.pick(2e5, 100)
    for cut, chunks in {"": None, ", in chunks of 10,000": bench.pick(1e4, 25)}.items():
        t = bench.medians(
            3, many=_pdf_of_tiles(10 * count, chunks), few=_pdf_of_tiles(count, chunks)
        )
        work = f"`pdf` of 2e6 boxes in no order at 2e6 points{cut}"
        yield Row(work, "a tenth of both", t["many"], t["few"], target=12)


def minibatches(bench: Bench) -> Iterator[Row]:
    from lintsampler import LintSampler

    values, line, count = noisy_gaussian(65, 2), np.arange(65.0), bench.pick(1e4, 10)

    def ours() -> None:
        batches = itertools.islice(ld.stream(ld.Grid(values), 256, seed=1), count)
        assert sum(map(len, batches)) == 256 * count

    def theirs() -> None:
        sampler = LintSampler((line,) * 2, lambda _: values.ravel(), vectorizedpdf=True, seed=1)
        assert sum(len(sampler.sample(256)) for _ in range(count)) == 256 * count

    t = bench.medians(ours=ours, theirs=theirs)
    work = "`stream` on 65², 10,000 batches of 256"
    yield Row(work, "lintsampler", t["ours"], t["theirs"], target=20, gain=True)

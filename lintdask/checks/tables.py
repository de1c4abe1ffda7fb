"""Tables of observed and expected counts, made on the workers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..domains.base import Domain
from ..errors import InputError, InputTypeError
from ..kernels.jit import frozen
from ..kernels.rows import find_bins
from ..progress import stage
from ..sampling.chunk_tasks import Loads, map_chunks
from ..sampling.cluster import map_waves
from ..sampling.density import Density
from ..sampling.graph import Graph, LazyBlocks, new_name
from ..sampling.masses import relative_masses

#: A table's axes, each with its edges. The others are summed over.
View = Mapping[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Table:
    view: View
    observed: np.ndarray
    #: Each bin's exact share of the total mass.
    probability: np.ndarray


def as_points(points: Any, k: int) -> da.Array:
    """Return a user's points as a Dask array of whole rows."""
    points = getattr(points, "data", points) if hasattr(points, "coords") else points
    if not isinstance(points, da.Array):
        points = points if hasattr(points, "chunks") else np.asarray(points)
    if points.dtype.kind not in "iuf":
        raise InputTypeError(
            f"points has the type {points.dtype}, but must be an array of real numbers. To check "
            "a written run, pass read_samples(target)."
        )
    if points.ndim != 2 or points.shape[1] != k:
        raise InputError(
            f"points has the shape {points.shape}, but a density of {k} dimensions needs (n, {k})."
        )
    if not isinstance(points, da.Array):
        rows = (getattr(points, "chunks", None) or (2**20,))[0]
        points = da.from_array(points, chunks=(rows, -1), name=False)
    return points.rechunk({1: -1}) if points.numblocks[1] > 1 else points


def _integrate(
    views: Sequence[View],
    whole: Sequence[np.ndarray],
    log_unit: float,
    domain: Domain,
    loads: Loads,
) -> list[np.ndarray]:
    totals = [np.zeros([len(line) - 1 for line in view.values()]) for view in views]
    for chunk, supplied in loads:
        loaded = domain.load(chunk, supplied)
        scale = np.exp(loaded.summary.shift - log_unit)
        for i, view in enumerate(views):
            masses = loaded.binned([view.get(d, ends) for d, ends in enumerate(whole)])
            totals[i] += scale * masses.reshape([len(line) - 1 for line in view.values()])
    return totals


def _count(
    shared: tuple[Sequence[View], Sequence[np.ndarray]], block: np.ndarray
) -> tuple[int, list[np.ndarray]]:
    """Return a block's length, and its counts in each view. Strays are counted in none."""
    views, edges = shared
    bins = np.empty((len(edges), len(block)), np.int32)
    for d, line in enumerate(edges):
        find_bins(frozen(block[:, d].astype(np.float64)), frozen(line), bins[d])
    if bins.min(initial=0) < 0:
        bins = bins[:, (bins >= 0).all(axis=0)]
    counts = []
    for view in views:
        flat, shape = np.zeros(bins.shape[1], np.int64), [len(line) - 1 for line in view.values()]
        for d, line in view.items():
            flat *= len(line) - 1
            flat += (line.searchsorted(edges[d][:-1], "right") - 1)[bins[d]]
        counts.append(np.bincount(flat, minlength=np.prod(shape)).reshape(shape))
    return len(block), counts


def tabulate(
    parts: Sequence[Density], points: da.Array, edges: Sequence[np.ndarray], views: Sequence[View]
) -> tuple[int, list[Table]]:
    """Return the number of points and a table for each view, whose edges are among `edges`."""
    all_masses = [part.masses() for part in parts]
    masses, log_unit = relative_masses(all_masses)
    if not masses.any():
        raise InputError("there is no mass to compare with: every value is zero or missing.")
    expected = [np.zeros([len(line) - 1 for line in view.values()]) for view in views]
    integrate = partial(_integrate, views, [line[[0, -1]] for line in edges], log_unit)
    for found in all_masses:
        chunks = np.flatnonzero(found.rows["mass"] > 0)
        for _, some in map_chunks("integrate", found.domain, found.listings, chunks, integrate):
            expected = [total + more for total, more in zip(expected, some)]

    blocks, name, shared = LazyBlocks(points), new_name("count"), (views, edges)

    def add(graph: Graph, i: int) -> None:
        graph.output((name, i), _count, graph.shared(shared), graph.borrow(blocks, (i, 0)))

    n, observed = 0, [np.zeros(table.shape, np.int64) for table in expected]
    with stage("count", len(blocks), "blocks") as advance:
        for rows, some in map_waves(len(blocks), add):
            n, observed = n + rows, [total + more for total, more in zip(observed, some)]
            advance(1)
    if n == 0:
        raise InputError("there are no points to compare with the density.")
    return n, [Table(v, o, e / e.sum()) for v, o, e in zip(views, observed, expected)]

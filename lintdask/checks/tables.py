"""Tables of observed and expected counts, made on the workers."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..domains.base import Domain
from ..errors import InputError, InputTypeError
from ..fields.at_points import checked_points, in_row_blocks
from ..ground.values import working_type
from ..kernels.bins import Lines, add_offsets, find_bins, tally
from ..kernels.jit import frozen
from ..progress import stage
from ..runtime.chunk_tasks import Loads, map_chunks
from ..runtime.cluster import run_tasks
from ..runtime.graph import Graph, LazyBlocks, new_name
from ..sampling.density import Density
from ..sampling.masses import relative_masses

#: A table's axes, each with its edges. The others are summed over.
View = Mapping[int, np.ndarray]
_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Table:
    view: View
    observed: np.ndarray
    #: Each bin's exact share of the total mass.
    probability: np.ndarray
    #: For thinned points, the counts of a fresh draw, since the thinned masses are not known.
    reference: np.ndarray | None = None

    @property
    def shares(self) -> np.ndarray:
        """The share of the points that each bin should have, as well as it is known."""
        return self.probability if self.reference is None else self.reference / self.reference.sum()


def as_points(points: Any, k: int) -> da.Array:
    """Return a user's points as a Dask array of whole rows."""
    if isinstance(points, str | os.PathLike):
        raise InputTypeError(
            "points is a path, but must be an array of real numbers. To check a written run, pass "
            "read_samples(target)."
        )
    return in_row_blocks(checked_points(points, k))


def _shape(view: View) -> list[int]:
    return [len(line) - 1 for line in view.values()]


def _integrate(
    views: Sequence[View],
    whole: Sequence[np.ndarray],
    log_unit: float,
    single: bool,
    domain: Domain,
    loads: Loads,
) -> list[np.ndarray]:
    totals = [np.zeros(_shape(view)) for view in views]
    for chunk, supplied in loads:
        loaded = domain.load(chunk, supplied)
        for view, total in zip(views, totals):
            edges = [view.get(d, ends) for d, ends in enumerate(whole)]
            out = total.reshape([len(line) - 1 for line in edges])
            loaded.add_masses(edges, np.exp(loaded.summary.shift - log_unit), single, out)
    return totals


class _Counter:
    """Counts blocks of points in each view. Strays are counted in none."""

    def __init__(self, views: Sequence[View], edges: Sequence[np.ndarray]) -> None:
        self._edges, self._shapes = edges, list(map(_shape, views))
        #: For each view's axes: how far into its flat table each of the finest bins leads.
        self._offsets = [
            {
                d: (
                    (line.searchsorted(edges[d][:-1], "right") - 1) * math.prod(shape[i + 1 :])
                ).astype(np.int32)
                for i, (d, line) in enumerate(view.items())
            }
            for view, shape in zip(views, self._shapes)
        ]

    def count(self, block: np.ndarray) -> tuple[int, list[np.ndarray]]:
        lines, counts = Lines.of(self._edges), [np.zeros(shape, np.int64) for shape in self._shapes]
        bins, kind = np.empty((len(self._edges), _AT_ONCE), np.int32), working_type(block.dtype)
        for first in range(0, len(block), _AT_ONCE):
            inside = find_bins(
                frozen(np.asarray(block[first : first + _AT_ONCE], kind)), lines, bins
            )
            for offsets, table in zip(self._offsets, counts):
                flat = np.zeros(inside, np.int32)
                for d, along in offsets.items():
                    add_offsets(bins[d], frozen(along), flat)
                tally(flat, table.reshape(-1))
        return len(block), counts


def _add(totals: Sequence[np.ndarray], more: Sequence[np.ndarray]) -> None:
    for total, some in zip(totals, more):
        total += some


def count_points(
    points: da.Array, edges: Sequence[np.ndarray], views: Sequence[View]
) -> tuple[int, list[np.ndarray]]:
    """Return the number of points, and their counts in each view."""
    blocks, name, counter = LazyBlocks(points), new_name("count"), _Counter(views, edges)
    n, observed = 0, [np.zeros(_shape(view), np.int64) for view in views]

    def add(graph: Graph, i: int) -> None:
        graph.output((name, i), _Counter.count, graph.shared(counter), graph.borrow(blocks, (i, 0)))

    with stage("count", len(blocks), "blocks") as advance:

        def take(counted: tuple[int, list[np.ndarray]]) -> None:
            nonlocal n
            n += counted[0]
            _add(observed, counted[1])
            advance(1)

        run_tasks(len(blocks), add, take)
    return n, observed


def tabulate(
    parts: Sequence[Density], points: da.Array, edges: Sequence[np.ndarray], views: Sequence[View]
) -> tuple[int, list[Table]]:
    """Return the number of points and a table for each view, whose edges are among `edges`."""
    all_masses = [part.masses() for part in parts]
    masses, log_unit = relative_masses(all_masses)
    if not masses.any():
        raise InputError("there is no mass to compare with: every value is zero or missing.")
    expected = [np.zeros(_shape(view)) for view in views]
    integrate = partial(
        _integrate, views, [line[[0, -1]] for line in edges], log_unit, points.dtype == np.float32
    )
    for found in all_masses:
        chunks = np.flatnonzero(found.rows["mass"] > 0)
        map_chunks(
            "integrate",
            found.domain,
            found.listings,
            chunks,
            integrate,
            lambda _, more: _add(expected, more),
        )

    n, observed = count_points(points, edges, views)
    return n, [Table(v, o, e / e.sum()) for v, o, e in zip(views, observed, expected)]

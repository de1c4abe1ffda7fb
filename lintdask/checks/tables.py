"""Tables of observed and expected counts, made on the workers."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..domains.base import Domain
from ..errors import InputError, InputTypeError
from ..fields.at_points import checked_points
from ..ground.values import working_type
from ..kernels.bins import Lines, add_offsets, find_bins, tally
from ..kernels.jit import frozen
from ..progress import stage
from ..runtime import waves
from ..runtime.arrays import DaskArray, in_row_blocks
from ..runtime.chunk_tasks import Loads, map_chunks
from ..sampling.density import Density
from ..sampling.masses import relative_masses

#: A table's axes, each with its edges. The others are summed over.
View = Mapping[int, np.ndarray]
_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Table:
    """The points in the bins of one view, beside those that should be there."""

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


def as_points(points: Any, k: int) -> DaskArray:
    """Return a user's points as a Dask array of whole rows."""
    if isinstance(points, str | os.PathLike):
        raise InputTypeError(
            "points is a path, but must be an array of real numbers. To check a written run, pass "
            "read_samples(target)."
        )
    return in_row_blocks(checked_points(points, k))


def _shape(view: View) -> list[int]:
    return [len(line) - 1 for line in view.values()]


def _add(totals: Sequence[np.ndarray], more: Sequence[np.ndarray]) -> None:
    for total, some in zip(totals, more):
        total += some


def _integrate(
    views: Sequence[View],
    whole: Sequence[np.ndarray],
    log_unit: float,
    single: bool,
    domain: Domain,
    loads: Loads,
) -> list[np.ndarray]:
    """On a worker: return the mass of some chunks in each view. `whole` has each axis's ends."""
    totals = [np.zeros(_shape(view)) for view in views]
    for chunk, supplied in loads:
        loaded = domain.load(chunk, supplied)
        for view, total in zip(views, totals):
            # An axis that is summed over has one bin.
            edges = [view.get(d, ends) for d, ends in enumerate(whole)]
            out = total.reshape([len(line) - 1 for line in edges])
            loaded.add_masses(edges, np.exp(loaded.summary.shift - log_unit), single, out)
    return totals


def exact_shares(
    parts: Sequence[Density], edges: Sequence[np.ndarray], views: Sequence[View], single: bool
) -> list[np.ndarray]:
    """Return each bin's share of the total mass, for views whose edges are among `edges`."""
    all_masses = [part.masses() for part in parts]
    relative, log_unit = relative_masses(all_masses)
    if not relative.any():
        raise InputError("there is no mass to compare with: every value is zero or missing.")
    totals = [np.zeros(_shape(view)) for view in views]
    whole = [line[[0, -1]] for line in edges]
    integrate = partial(_integrate, views, whole, log_unit, single)

    def take(chunks: list[int], more: list[np.ndarray]) -> None:
        _add(totals, more)

    for masses in all_masses:
        map_chunks("integrate", masses.domain, masses.listings, masses.occupied, integrate, take)
    return [total / total.sum() for total in totals]


def _offsets(view: View, edges: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """Return for each axis of a view how far into its flat table each of the finest bins leads."""
    shape = _shape(view)
    offsets = {}
    for i, (d, line) in enumerate(view.items()):
        own_bins = line.searchsorted(edges[d][:-1], "right") - 1
        offsets[d] = (own_bins * math.prod(shape[i + 1 :])).astype(np.int32)
    return offsets


class _Counter:
    """Counts blocks of points in each view. Those outside the edges are counted in none."""

    def __init__(self, views: Sequence[View], edges: Sequence[np.ndarray]) -> None:
        self._edges = edges
        self._shapes = [_shape(view) for view in views]
        self._offsets = [_offsets(view, edges) for view in views]

    def __call__(self, block: np.ndarray) -> tuple[int, list[np.ndarray]]:
        lines = Lines.of(self._edges)
        counts = [np.zeros(shape, np.int64) for shape in self._shapes]
        bins = np.empty((len(self._edges), _AT_ONCE), np.int32)
        for first in range(0, len(block), _AT_ONCE):
            points = np.asarray(block[first : first + _AT_ONCE], working_type(block.dtype))
            inside = find_bins(frozen(points), lines, bins)
            for offsets, table in zip(self._offsets, counts):
                flat = np.zeros(inside, np.int32)
                for d, along in offsets.items():
                    add_offsets(bins[d], frozen(along), flat)
                tally(flat, table.reshape(-1))
        return len(block), counts


def count_points(
    points: DaskArray, edges: Sequence[np.ndarray], views: Sequence[View]
) -> tuple[int, list[np.ndarray]]:
    """Return the number of points, and their counts in each view."""
    n = 0
    observed = [np.zeros(_shape(view), np.int64) for view in views]
    with stage("count", points.numblocks[0], "blocks") as advance:

        def take(counted: tuple[int, list[np.ndarray]]) -> None:
            nonlocal n
            rows, counts = counted
            n += rows
            _add(observed, counts)
            advance(1)

        waves.map_row_blocks("count", _Counter(views, edges), points, take)
    return n, observed

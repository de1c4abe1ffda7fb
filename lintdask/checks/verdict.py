"""One verdict on whether points follow a density."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..options.parsing import real_number
from ..sampling.density import Density
from ..wording import wrapped
from .bins import joint_edges
from .comparison import Comparison
from .evidence import evidence
from .method import ORDINARY, Method
from .multiscale import combined
from .tables import Table, View

_JOINT_BINS = 2**18
#: From so many axes, each pair has a table too, as the joint one is then coarse.
_PAIRS_FROM = 4
_PAIR_BINS = 2**12

_ROUNDED = (
    "The counts were rounded, so they agree better than chance would. Whether each cell has its "
    "rounded count is not tested."
)
_FRESH = "The exact masses of {} are not known, so the points were compared with a fresh draw."
_UNKNOWN = (
    "Their distribution was NOT tested, only that they lie where the density has mass: they were "
    "thinned by {}, which cannot be opened here. Give it as keep (--keep)."
)


@dataclass(frozen=True)
class Region:
    """A box, with the points that it has and that it should have."""

    bounds: dict[str, tuple[float, float]]
    observed: int
    expected: float

    def __str__(self) -> str:
        where = ", ".join(f"{name} {a:.8g} to {b:.8g}" for name, (a, b) in self.bounds.items())
        return f"{where} has {self.observed:,} points where {self.expected:,.1f} are expected"


@dataclass(frozen=True)
class Report:
    """The verdict. A right sample fails with a probability of at most `alpha`."""

    passed: bool
    p_value: float
    alpha: float
    n: int
    #: Points that are not finite, outside the domain, or in a bin without mass. One is a failure.
    impossible: int
    #: The region that agrees least, which a right sample has too.
    worst: Region
    #: What could not be tested, or was tested in another way.
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        verdict = "passed" if self.passed else "FAILED"
        agree = "agree" if self.passed else "disagree"
        figures = f"p = {self.p_value:.2g}, alpha = {self.alpha:g}"
        lines = [f"{verdict}: {self.n:,} points {agree} with the density ({figures})"]
        if self.impossible:
            lines.append(f"{self.impossible:,} points lie where the density has no mass")
        if not self.passed:
            lines.append(f"worst region: {self.worst}")
        return wrapped("\n".join([*lines, *self.notes]))


class _Spot(NamedTuple):
    """Some bins of a table."""

    table: Table
    bins: Sequence[slice]

    def region(self, comparison: Comparison, n: int) -> Region:
        table = self.table
        ends = [(line[0], line[-1]) for line in comparison.edges]
        for (d, line), span in zip(table.view.items(), self.bins):
            ends[d] = (line[span.start], line[min(span.stop, len(line) - 1)])
        names = [column["name"] for column in comparison.columns]
        bounds = {name: (float(low), float(high)) for name, (low, high) in zip(names, ends)}
        at = tuple(self.bins)
        return Region(bounds, int(table.observed[at].sum()), float(n * table.shares[at].sum()))


def _views(edges: Sequence[np.ndarray]) -> list[View]:
    """Return one for each axis, then any for pairs, and last the joint one."""
    k = len(edges)
    views: list[View] = [{d: line} for d, line in enumerate(edges)]
    if k >= _PAIRS_FROM:
        for pair in itertools.combinations(range(k), 2):
            views.append(dict(zip(pair, joint_edges([edges[d] for d in pair], _PAIR_BINS))))
    if k > 1:
        views.append(dict(enumerate(joint_edges(edges, _JOINT_BINS))))
    return views


def _notes(comparison: Comparison, method: Method, several: bool) -> tuple[str, ...]:
    notes = []
    if method.rounded:
        notes.append(_ROUNDED)
    if comparison.thinned:
        notes.append(_FRESH.format("density × keep"))
    elif not comparison.is_exact:
        notes.append(_FRESH.format("placed grids in a list" if several else "cut pixels"))
    if method.unknown_keep:
        notes.append(_UNKNOWN.format(method.unknown_keep))
    return tuple(notes)


def _misplaced(table: Table) -> np.ndarray:
    """Return the counts in the bins without mass, and 0 for the others."""
    return np.where(table.probability == 0, table.observed, 0)


def check_points(
    parts: Sequence[Density], points: object, alpha: float = 0.001, method: Method = ORDINARY
) -> Report:
    """Compare counts with exact masses, in a joint table and in a finer one for each axis."""
    alpha = real_number("alpha", alpha)
    if not 0 < alpha < 1:
        raise InputError(f"alpha is {alpha}, but must lie between 0 and 1.")
    comparison = Comparison(parts, points, method, in_pixels=True)
    n, tables = comparison.tables(_views(comparison.edges))

    strictest = max(tables, key=lambda table: _misplaced(table).sum())
    misplaced = _misplaced(strictest)
    outside = n - int(strictest.observed.sum())
    # The two ways of finding impossible points within the domain may find the same ones.
    impossible = outside + max(int(misplaced.sum()), comparison.excluded())

    found = [] if method.unknown_keep else evidence(tables, [part.domain for part in parts])
    p_value = 0.0 if impossible else float(combined([level for level, _ in found]))

    if misplaced.any():
        index = np.unravel_index(misplaced.argmax(), misplaced.shape)
        worst = _Spot(strictest, [slice(int(i), int(i) + 1) for i in index])
    elif found:
        level, table = max(found, key=lambda each: each[0].score)
        worst = _Spot(table, level.worst)
    else:
        worst = _Spot(tables[-1], [slice(0, size) for size in tables[-1].observed.shape])
    region = worst.region(comparison, n)
    notes = _notes(comparison, method, several=len(parts) > 1)
    return Report(p_value >= alpha, p_value, alpha, n, impossible, region, notes)

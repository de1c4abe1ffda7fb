"""One verdict on whether points follow a density."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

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
_PAIRS_FROM, _PAIR_BINS = 4, 2**12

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
        verdict, lines = "passed: {:,} points agree", []
        if not self.passed:
            verdict, lines = "FAILED: {:,} points disagree", [f"worst region: {self.worst}"]
        if self.impossible:
            lines.insert(0, f"{self.impossible:,} points lie where the density has no mass")
        figures = f"p = {self.p_value:.2g}, alpha = {self.alpha:g}"
        first = f"{verdict.format(self.n)} with the density ({figures})"
        return wrapped("\n".join([first, *lines, *self.notes]))


def _region(
    table: Table, bins: Sequence[slice], names: list[str], whole: list[np.ndarray], n: int
) -> Region:
    ends = [(line[0], line[-1]) for line in whole]
    for (d, line), span in zip(table.view.items(), bins):
        ends[d] = line[span.start], line[min(span.stop, len(line) - 1)]
    bounds = {name: (float(low), float(high)) for name, (low, high) in zip(names, ends)}
    at = tuple(bins)
    return Region(bounds, int(table.observed[at].sum()), float(n * table.shares[at].sum()))


def check_points(
    parts: Sequence[Density], points: object, alpha: float = 0.001, method: Method = ORDINARY
) -> Report:
    """Compare counts with exact masses, in a joint table and in a finer one for each axis."""
    if not 0 < (alpha := real_number("alpha", alpha)) < 1:
        raise InputError(f"alpha is {alpha}, but must lie between 0 and 1.")
    comparison = Comparison(parts, points, method, in_pixels=True)
    edges = comparison.edges
    views: list[View] = [{d: line} for d, line in enumerate(edges)]
    views += [dict(enumerate(joint_edges(edges, _JOINT_BINS)))] if len(edges) > 1 else []
    for pair in itertools.combinations(range(len(edges)), 2) if len(edges) >= _PAIRS_FROM else ():
        views.insert(-1, dict(zip(pair, joint_edges([edges[d] for d in pair], _PAIR_BINS))))
    (n, tables), excluded = comparison.tables(views), comparison.excluded()
    notes = [_ROUNDED] * method.rounded
    if not comparison.is_exact:
        notes.append(
            _FRESH.format("density × keep" if comparison.thinned else "placed grids in a list")
        )
    if method.unknown_keep:
        notes.append(_UNKNOWN.format(method.unknown_keep))

    found = [] if method.unknown_keep else evidence(tables, [part.domain for part in parts])
    p_value = combined([level for level, _ in found])
    table: Table = tables[-1]
    bins: Sequence[slice] = [slice(0, size) for size in table.observed.shape]
    if found:
        level, table = max(found, key=lambda each: each[0].score)
        bins = level.worst

    emptiest = max(tables, key=lambda t: t.observed[t.probability == 0].sum())
    misplaced = np.where(emptiest.probability == 0, emptiest.observed, 0)
    impossible = n - int(emptiest.observed.sum()) + max(int(misplaced.sum()), excluded)
    if misplaced.any():
        index = np.unravel_index(misplaced.argmax(), misplaced.shape)
        table, bins = emptiest, [slice(int(i), int(i) + 1) for i in index]
    p_value = 0.0 if impossible else float(p_value)
    worst = _region(table, bins, [column["name"] for column in comparison.columns], edges, n)
    return Report(p_value >= alpha, p_value, alpha, n, impossible, worst, tuple(notes))

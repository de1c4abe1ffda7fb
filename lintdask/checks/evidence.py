"""Which scales of which tables count, given that the points may be quasi-random.

Sobol points are more even than independent ones in boxes that hold many of them, and clump in
smaller ones. Nothing but the points says how they were drawn, so their evenness has to.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from ..domains.base import Domain
from ..ground.digests import digest
from .multiscale import Caution, Level, levels, paired_levels
from .tables import Table

#: Independent points are taken for quasi-random ones about so often, for each way of telling. That
#: costs their check some power, and nothing else.
_TOO_EVEN = 1e-4
#: Sobol points on j axes are even in boxes that hold 2^t or more. This is t for the first j axes.
_SOBOL_QUALITY = (0, 0, 1, 3, 5, 8, 11, 15)
#: So many of them in a row may go the same way at a split of several axes, by the grid's number of
#: axes. These are measured. Each row of cells has its own such runs, so large boxes show them too.
_RUNS = (1, 1, 2, 8, 16, 16, 32, 32)
#: The finest splits of one cell along one axis, which Sobol points make alike.
_LINKED = 8
#: Evenness may not show in fewer points than this. Their rows are short, and so are their runs.
_SMALL_SAMPLE = 2**11


def _levels(table: Table, rng: np.random.Generator, caution: Caution) -> Iterator[Level]:
    if table.reference is None:
        return levels(table.observed, table.probability, rng, caution)
    return paired_levels(table.observed, table.reference, rng, caution)


def _look_even(marginals: Sequence[Sequence[Level]]) -> bool:
    """Return whether one scale of one axis is too even, or the coarse scales of all together."""
    p_values = [[level.p_value for level in own if level.p_value is not None] for own in marginals]
    if any(p > 1 - _TOO_EVEN for own in p_values for p in own):
        return True
    coarse = np.array([p for own in p_values for p in own[-4:]])
    # Fisher's way of combining p-values, turned to the side of too good a fit.
    return bool(stats.chi2.sf(-2 * np.log1p(-coarse).sum(), 2 * len(coarse)) < 10 * _TOO_EVEN)


def _caution_for_sobol(domains: Sequence[Domain], k: int) -> Caution:
    run = _RUNS[k - 1]
    rows = min(sum(domain.quasi_rows for domain in domains), 2**63)
    # A row is out of balance by at most the runs at its ends.
    imbalance = float(rows) * run**2
    return Caution(
        lambda axes: 2 ** (_SOBOL_QUALITY[axes - 1] + 2),
        lambda total: np.clip(imbalance / total, 1, run),
        _LINKED,
    )


def _caution_for_few(k: int) -> Caution:
    """Return that for points which may be quasi-random, but are too few to show it."""
    return Caution(lambda _: 4, lambda _: min(_RUNS[k - 1] / 2, 2.5))


def evidence(tables: list[Table], domains: Sequence[Domain]) -> list[tuple[Level, Table]]:
    """Return the levels that count. The tables of single axes come first."""
    k = sum(len(table.view) == 1 for table in tables)
    # Seeded by the counts: the same points get the same verdict, and others get fresh numbers.
    rng = np.random.default_rng(digest(*(table.observed for table in tables)))

    def levels_of(some: Sequence[Table], caution: Caution) -> list[list[Level]]:
        return [list(_levels(table, rng, caution)) for table in some]

    # Beside the noise of a second sample evenness does not show, so it has to be assumed.
    marginals = None if tables[0].reference is not None else levels_of(tables[:k], Caution())
    if marginals is None or _look_even(marginals):
        marginals = levels_of(tables[:k], Caution(linked=_LINKED))
        caution = _caution_for_sobol(domains, k)
    elif k > 2 and tables[0].observed.sum() < _SMALL_SAMPLE:
        caution = _caution_for_few(k)
    else:
        caution = Caution()
    found = [*marginals, *levels_of(tables[k:], caution)]
    return [(level, table) for table, own in zip(tables, found) for level in own]

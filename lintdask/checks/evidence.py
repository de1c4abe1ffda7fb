"""Which scales of which tables count, given that the points may be quasi-random.

Sobol points are more even than independent ones in boxes that hold many of them, and clump in
smaller ones. Nothing but the points says how they were drawn, so their evenness has to.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from ..domains.base import Domain
from ..domains.lattice.domain import Lattice
from ..ground.digests import digest
from ..kernels.scratch import TILE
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


def _look_even(marginals: Sequence[Sequence[Level]]) -> bool:
    """Return whether one scale of one axis is too even, or the coarse scales of all together."""
    p_values = [[level.p_value for level in own if level.p_value is not None] for own in marginals]
    if any(p > 1 - _TOO_EVEN for own in p_values for p in own):
        return True
    coarse = np.array([p for own in p_values for p in own[-4:]])
    return bool(stats.chi2.sf(-2 * np.log1p(-coarse).sum(), 2 * len(coarse)) < 10 * _TOO_EVEN)


def _rows(domain: Domain) -> int:
    """Return at most how many stretches of quasi-random points have shifts of their own."""
    if not isinstance(domain, Lattice):
        return domain.inputs[0][0].shape[0]
    *across, along = (
        axis.size + (1 if axis.cell_centred or axis.period or axis.constant else -1) + len(cuts) - 2
        for axis, cuts in zip(domain.axes, domain.cuts)
    )
    return math.prod(across) * (along // TILE + len(domain.cuts[-1]) - 1)


def evidence(tables: list[Table], domains: Sequence[Domain]) -> list[tuple[Level, Table]]:
    """Return the levels that count. The tables of single axes come first."""
    k = sum(len(table.view) == 1 for table in tables)
    # Seeded by the counts: the same points get the same verdict, and others get fresh numbers.
    rng = np.random.default_rng(digest(*(table.observed for table in tables)))

    def of(table: Table, caution: Caution) -> Iterator[Level]:
        if table.reference is None:
            return levels(table.observed, table.probability, rng, caution)
        return paired_levels(table.observed, table.reference, rng, caution)

    marginals = [list(of(table, Caution())) for table in tables[:k]]
    # Beside the noise of a second sample, evenness does not show.
    quasi = tables[0].reference is not None or _look_even(marginals)

    caution, run = Caution(), _RUNS[k - 1]
    if quasi:
        # A row is out of balance by at most the runs at its ends.
        most = float(min(sum(map(_rows, domains)), 2**63)) * run**2
        caution = Caution(
            lambda axes: 2 ** (_SOBOL_QUALITY[axes - 1] + 2),
            lambda total: np.clip(most / total, 1, run),
            _LINKED,
        )
        marginals = [list(of(table, Caution(linked=_LINKED))) for table in tables[:k]]
    elif k > 2 and tables[0].observed.sum() < _SMALL_SAMPLE:
        caution = Caution(lambda _: 4, lambda _: min(run / 2, 2.5))
    found = [*marginals, *(of(table, caution) for table in tables[k:])]
    return [(level, table) for table, own in zip(tables, found) for level in own]

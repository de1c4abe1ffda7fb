"""Which scales of which tables count, given that the points may be quasi-random.

Sobol points are more even than independent ones in boxes that hold many of them, and clump in
smaller ones. Nothing but the points says how they were drawn, so their evenness has to.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import stats

from ..domains.reader import digest
from .multiscale import Level, levels, paired_levels
from .tables import Table

#: Independent points are taken for quasi-random ones about so often, for each way of telling. That
#: costs their check some power, and nothing else.
_TOO_EVEN = 1e-4
#: Sobol points on j axes are even in boxes that hold 2^t or more. This is t for the first j axes.
_SOBOL_QUALITY = (0, 0, 1, 3, 5, 8, 11, 15)
#: In a sample too small for evenness to show, on so many axes, a clump has fewer points than this.
_SMALL_CLUMP = (1, 1, 4, 8, 8, 8, 8, 8)


def _look_even(marginals: Sequence[Sequence[Level]]) -> bool:
    """Return whether one scale of one axis is too even, or the coarse scales of all together."""
    p_values = [[level.p_value for level in own if level.p_value is not None] for own in marginals]
    if any(p > 1 - _TOO_EVEN for own in p_values for p in own):
        return True
    coarse = np.array([p for own in p_values for p in own[-4:]])
    return bool(stats.chi2.sf(-2 * np.log1p(-coarse).sum(), 2 * len(coarse)) < 10 * _TOO_EVEN)


def evidence(tables: list[Table], k: int) -> list[tuple[Level, Table]]:
    """Return the levels that count. The first `k` tables are those of single axes."""
    # Seeded by the counts: the same points get the same verdict, and others get fresh numbers.
    rng = np.random.default_rng(digest(*(table.observed for table in tables)))

    def of(table: Table, fewest: Callable[[int], int]) -> Iterator[Level]:
        if table.reference is None:
            return levels(table.observed, table.probability, rng, fewest)
        return paired_levels(table.observed, table.reference, rng, fewest)

    marginals = [list(of(table, lambda _: 1)) for table in tables[:k]]
    # Beside the noise of a second sample, evenness does not show.
    quasi = tables[0].reference is not None or _look_even(marginals)

    def fewest(axes: int) -> int:
        # Any few of the later axes are no better than the first four.
        quality = _SOBOL_QUALITY[max(axes, min(k, 4)) - 1]
        return 2 ** (quality + 2) if quasi else _SMALL_CLUMP[k - 1]

    found = [*marginals, *(of(table, fewest) for table in tables[k:])]
    return [(level, table) for table, own in zip(tables, found) for level in own]

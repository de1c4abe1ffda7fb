"""From a plan to the order that the runtime carries out, and how a worker fills its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..domains.summaries import Masses
from ..fields.columns import DrawnColumns
from ..runtime.budget import NO_NEEDS, Needs
from ..runtime.rows import Blocks, Order, Portion, Rows
from ..runtime.versions import release
from .allocations.base import Allocation, Drawer
from .plan import Plan

_NO_COLUMNS = DrawnColumns()


@dataclass(frozen=True, repr=False)
class _RowFiller:
    """On a worker: draws the points of a portion, and then works out their columns."""

    draw: Drawer
    columns: DrawnColumns

    def __call__(self, portion: Portion, rows: Rows) -> None:
        points, *others = rows
        self.draw(portion, points, self.columns.origins(portion.part, others))
        self.columns.fill(portion.part, points, others)


def order_of(
    masses: Sequence[Masses],
    allocation: Allocation,
    plan: Plan,
    block_rows: int,
    dtype: str,
    columns: DrawnColumns = _NO_COLUMNS,
    needs: Needs = NO_NEEDS,
) -> Order:
    """Return the order for the rows of a plan, chunk after chunk."""
    domains = [each.domain for each in masses]
    k = len(domains[0].dims)
    return Order(
        masses=masses,
        stretches=allocation.stretches(plan),
        blocks=Blocks(plan.n, block_rows),
        filler=_RowFiller(allocation.drawer(plan, domains), columns),
        k=k,
        dtypes=[dtype, *columns.dtypes],
        point_bytes=k * np.dtype(dtype).itemsize,
        needs=needs,
        release=release(allocation.quasi),
    )

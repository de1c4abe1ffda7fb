"""The whole way from a request to its points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TYPE_CHECKING

from ..domains.summaries import Masses
from ..fields.base import Field, Site
from ..fields.columns import Column, DrawnColumns
from ..fields.entries import Entry, as_dataset, completed, headings_of
from ..fields.opened import columns_of
from ..fields.roles import KEEP, Role
from ..options.records import SampleOptions
from ..runtime.arrays import DaskArray
from ..runtime.budget import require_room
from ..runtime.lazy import blocks_as_array, blocks_as_columns
from ..runtime.rows import Order
from .allocations.base import Allocation
from .allocations.thinned import Thinned
from .allocations.trials import Proposer
from .gaps import Laid, warn_of_gaps
from .limits import require_shufflable
from .orders import order_of
from .plan import Plan, block_rows_for
from .probe import probe_points
from .request import Request
from .rereading import warn_of_rereading
from .shuffle import Shuffle

if TYPE_CHECKING:
    import xarray as xr


def draw_points(request: Request) -> DaskArray:
    """Return the points of a request as a lazy array. Every way of drawing has these steps."""
    masses = chunk_masses(request)  # In parallel, on the workers.
    ready = make_ready(request, masses)  # Masks and fields are read, if there are any.
    plan = ready.allocation.split(masses, request.options)  # One multinomial, on the client.
    return blocks_as_array(ready.order(plan))  # The kernel, on the workers, when computed.


def chunk_masses(request: Request) -> list[Masses]:
    """Return the masses of each density. Only the chunks that have changed are read."""
    return [part.masses(request.index, to_draw=True) for part in request.parts]


@dataclass(frozen=True, eq=False)
class Ready:
    """A request of which all has been read that comes before the split. It serves any seed."""

    request: Request
    masses: Sequence[Masses]
    #: One for each density, or none at all.
    masks: Sequence[Field]
    columns: Sequence[Column]
    allocation: Allocation

    def split(self, options: SampleOptions) -> Plan:
        """Return the plan for `options`, which differ from the request's in seed and n at most."""
        return self.allocation.split(self.masses, options)

    def block_rows(self, plan: Plan) -> int:
        """Return how many rows the blocks of a new draw have."""
        return block_rows_for(self.request.options, plan.n, self.request.k)

    def order(self, plan: Plan, block_rows: int | None = None) -> Order:
        """Return what the runtime needs to make the rows of a plan."""
        options = self.request.options
        order = order_of(
            self.masses,
            self.allocation,
            plan,
            block_rows or self.block_rows(plan),
            options.dtype,
            DrawnColumns(self.columns),
            self.request.needs(),
        )
        if options.shuffle and plan.n:
            require_shufflable(order.blocks)  # With an intensity, only now is their number known.
            return replace(order, routes=Shuffle(plan.seed, order.blocks))
        return order

    def entries(self, plan: Plan) -> list[Entry]:
        """Return what a record says of the columns beside the coordinates."""
        entries = [column.entry for column in self.columns]
        # As text, since JSON has no infinity, which a log-density's mass may be.
        weight = {"value": repr(self._weight(plan))}
        return [entry | weight if entry["kind"] == "weight" else entry for entry in entries]

    def _weight(self, plan: Plan) -> float:
        """Return the mass that one point stands for."""
        intensity = self.request.options.intensity
        if intensity:
            return 1 / intensity
        return self.allocation.drawn_masses(self.masses, plan).total(per=plan.n) if plan.n else 0.0


def make_ready(request: Request, masses: Sequence[Masses]) -> Ready:
    """Read the masks and the fields of a request, and settle how its points are allocated."""
    needs = request.needs()
    if request.masks or request.reads:
        require_room([part.domain for part in request.parts], needs=needs)
    probe = cache(partial(probe_points, request.parts, masses))
    sites = [Site(part, own, probe) for part, own in zip(request.parts, masses)]

    masks = [mask.ready(site) for mask, site in zip(request.masks, sites)]
    if request.warns_of_gaps:
        warn_of_rereading(request, masses, masks)
    columns = [column.ready(sites) for column in request.columns]
    allocation: Allocation = request.allocation
    for_estimates = None
    if not all(mask.keeps_all for mask in masks):
        proposer = Proposer.of(request.allocation, masks, sites, request.options.dtype, needs)
        allocation = Thinned(proposer)
        for_estimates = Thinned(proposer.for_estimates())
    if request.warns_of_gaps:
        laid: Laid = {Role(entry["name"]): list(filter(None, own)) for entry, own in columns}
        warn_of_gaps(laid | {KEEP: masks}, request.parts, masses, for_estimates)
    return Ready(request, masses, masks, columns, allocation)


def ready_for(request: Request) -> Ready:
    """Take the steps of `draw_points` that come before the split."""
    return make_ready(request, chunk_masses(request))


def draw_dataset(request: Request) -> "xr.Dataset":
    """Return the points of a request with their further columns, as a lazy dataset."""
    options = request.options
    ready = ready_for(request)
    plan = ready.split(options)
    entries = ready.entries(plan)
    headings = headings_of(columns_of(request.parts), options.dtype, entries)
    dtypes = [heading.dtype for heading in headings]
    arrays = blocks_as_columns(ready.order(plan), partial(completed, entries), dtypes)
    return as_dataset(headings, arrays, options.shuffle, request.crs)

"""The whole way from a request to its points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

from ..domains.changes import require_unchanged
from ..domains.summaries import Masses
from ..errors import InputError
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
from .allocations.random import Random
from .allocations.thinned import Thinned
from .allocations.trials import Proposer
from .gaps import Laid, warn_of_gaps
from .limits import require_shufflable
from .orders import order_of
from .plan import Plan, block_rows_for
from .probe import probe_points
from .products import own_masses, product_masses
from .request import Request
from .rereading import warn_of_rereading
from .ruling_out import masses_within_masks
from .shuffle import Shuffle

if TYPE_CHECKING:
    import xarray as xr


def draw_points(request: Request) -> DaskArray:
    """Return the points of a request as a lazy array. Every way of drawing has these steps."""
    masses = chunk_masses(request)  # In parallel, on the workers.
    ready = make_ready(request, masses)  # Masks and fields are read, if there are any.
    plan = ready.allocation.split(masses, request.options)  # One multinomial, on the client.
    return blocks_as_array(ready.order(plan))  # The kernel, on the workers, when computed.


def chunk_masses(request: Request, everywhere: bool = False) -> list[Masses]:
    """Return the masses of what is drawn from. Only the chunks that have changed are read.

    Those that a mask rules out are left out, unless the masses are wanted `everywhere`.
    """
    if request.multipliers:
        require_room(request.domains, needs=request.needs())
        pairs = zip(request.parts, request.multipliers)
        return [product_masses(part, multiplier, request.index) for part, multiplier in pairs]
    within = None if everywhere else masses_within_masks(request)
    return within or [part.masses(request.index, to_draw=True) for part in request.parts]


class Inputs:
    """The densities and the masks of a request, each apart from the other.

    A draw from their products needs neither, so each is read when it is first asked for.
    """

    def __init__(self, request: Request, drawn: Sequence[Masses]) -> None:
        self._request = request
        self._drawn = drawn

    def _require_as_drawn(self) -> None:
        """Refuse stores that have changed since the masses of their product were computed."""
        if self._request.multipliers:
            for masses in self._drawn:
                require_unchanged(masses.domain, masses.listings)

    @cached_property
    def masses(self) -> Sequence[Masses]:
        """Those of each density, without its mask."""
        request = self._request
        if not request.multipliers:
            return self._drawn
        pairs = zip(request.parts, self._drawn)
        masses = [own_masses(part, product, request.index) for part, product in pairs]
        self._require_as_drawn()
        return masses

    @cached_property
    def sites(self) -> list[Site]:
        parts = self._request.parts
        probe = cache(partial(probe_points, parts, self.masses))
        return [Site(part, own, probe) for part, own in zip(parts, self.masses)]

    @cached_property
    def masks(self) -> list[Field]:
        """One for each density, or none at all."""
        masks = [mask.ready(site) for mask, site in zip(self._request.masks, self.sites)]
        self._require_as_drawn()
        return masks


@dataclass(frozen=True, eq=False)
class Ready:
    """A request of which all has been read that comes before the split. It serves any seed."""

    request: Request
    #: Those of `Request.domains`.
    masses: Sequence[Masses]
    inputs: Inputs
    columns: Sequence[Column]
    allocation: Allocation

    @property
    def masks(self) -> Sequence[Field]:
        return self.inputs.masks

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


def _require_mass_kept(inputs: Inputs, products: Sequence[Masses]) -> None:
    if any(len(each.occupied) for each in products):
        return
    if any(len(each.occupied) for each in inputs.masses):
        raise InputError(
            "keep is nowhere above 0 where the density has mass, so no point can be drawn. Check "
            "that both have the same coordinates."
        )


def _unread_masks(request: Request) -> list[Field]:
    return [field for mask in request.masks if (field := mask.unread()) is not None]


def _masks_with_gaps(request: Request) -> list[Field]:
    """Return the masks of some products, unread, unless they are known to leave no gap."""
    if all(each.product.factor.covers for each in request.multipliers):
        return []
    return _unread_masks(request)


def make_ready(request: Request, masses: Sequence[Masses]) -> Ready:
    """Read the masks and the fields of a request, and settle how its points are allocated."""
    needs = request.needs()
    if request.masks or request.reads:
        require_room(request.domains, needs=needs)
    inputs = Inputs(request, masses)

    allocation: Allocation = request.allocation
    for_estimates: Allocation | None = None
    if request.multipliers:
        _require_mass_kept(inputs, masses)
        masks = _masks_with_gaps(request)
        for_estimates = Random()
    else:
        masks = inputs.masks
        if not all(mask.keeps_all for mask in masks):
            dtype = request.options.dtype
            proposer = Proposer.of(request.allocation, masks, inputs.sites, dtype, needs)
            allocation = Thinned(proposer)
            for_estimates = Thinned(proposer.for_estimates())

    if request.warns_of_gaps:
        warn_of_rereading(request, masses, _unread_masks(request) if request.multipliers else masks)
    columns = [column.ready(inputs.sites) for column in request.columns]
    if request.warns_of_gaps:
        laid: Laid = {Role(entry["name"]): list(filter(None, own)) for entry, own in columns}
        warn_of_gaps(laid | {KEEP: masks}, request.parts, masses, for_estimates)
    return Ready(request, masses, inputs, columns, allocation)


def ready_for(request: Request, everywhere: bool = True) -> Ready:
    """Take the steps of `draw_points` that come before the split.

    A run needs the masses `everywhere`, since its record identifies each density as a whole.
    """
    return make_ready(request, chunk_masses(request, everywhere))


def draw_dataset(request: Request) -> "xr.Dataset":
    """Return the points of a request with their further columns, as a lazy dataset."""
    options = request.options
    ready = ready_for(request, everywhere=False)
    plan = ready.split(options)
    entries = ready.entries(plan)
    headings = headings_of(columns_of(request.parts), options.dtype, entries)
    dtypes = [heading.dtype for heading in headings]
    arrays = blocks_as_columns(ready.order(plan), partial(completed, entries), dtypes)
    return as_dataset(headings, arrays, options.shuffle, request.crs)

"""All that a draw is made of: its densities, its columns and its mask."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..domains.base import Domain
from ..errors import InputError
from ..options.records import SampleOptions
from ..progress import timed
from ..runtime.batches import store_blocks
from ..runtime.blocks import Draw, plan_draw
from ..runtime.budget import chunk_bytes, require_room
from ..runtime.chunk_tasks import chunk_cost
from ..runtime.cluster import is_distributed
from ..runtime.graph import Graph, new_name
from ..sampling.density import Density, columns_of, require_drawable
from ..sampling.masses import Masses, absolute, relative_masses
from ..sampling.plan import SHARE, Plan, poisson_mean
from ..sampling.stages import Needs, Rows, Stages
from ..sampling.thinning import Thinner
from .columns import Column, as_dataset, completed, stored_columns
from .extras import Extras, Given, ReadyColumns
from .masks import Keep, PartMask, ReadyMask
from .matching import Space

if TYPE_CHECKING:
    import xarray as xr

#: Functions are tried on so many points from each of so many chunks.
_PROBE_POINTS, _PROBE_CHUNKS = 128, 8
#: The bytes in which a task finds its points' cells, and tries a piece of proposals.
_WORKSPACE = 32 * 2**20


def _only_block(
    blocks: range, make: Callable[..., Generator[Rows, None, None]], *args: Any
) -> Rows:
    (rows,) = make(0, *args)
    return rows


def _probe(parts: Sequence[Density], all_masses: Sequence[Masses]) -> np.ndarray:
    """Return some points of the densities, which are always the same for the same densities."""
    running, k = np.cumsum(relative_masses(all_masses)[0]), len(parts[0].dims)
    if not running[-1]:
        low, high = np.transpose(parts[0].bounds)
        return np.linspace(low, high, _PROBE_POINTS)
    chunks = np.unique(
        running.searchsorted((np.arange(_PROBE_CHUNKS) + 0.5) / _PROBE_CHUNKS * running[-1])
    )
    shares, found = np.zeros(len(chunks), SHARE), list[Rows]()
    shares["chunk"], shares["count"] = chunks, _PROBE_POINTS * _PROBE_CHUNKS // len(chunks)
    plan = Plan(0, k, "float64", False, False, _PROBE_POINTS * _PROBE_CHUNKS, shares)
    store_blocks(Draw(all_masses, plan), np.arange(1), _only_block, found.append)
    return found[0][0]


def _completed(extras: Sequence[Column], first: int, make: Callable[..., Rows], *args: Any) -> Rows:
    return completed(extras, first, make(*args))


def _held_bytes(domain: Domain) -> int:
    held = (reader for reader, _ in domain.inputs if reader.in_graph and not reader.computed)
    return sum(math.prod(reader.shape) * reader.dtype.itemsize for reader in held)


class Catalogue:
    """It refuses at once what it can, and reads values only when they are needed, and once."""

    def __init__(
        self,
        parts: Sequence[Density],
        options: SampleOptions,
        fields: Mapping[str, Given] | None = None,
        include: Sequence[str] = (),
        keep: Sequence[Keep] = (),
        index: object = None,
    ) -> None:
        """`keep` is empty, or has an entry for each of the `parts`."""
        require_drawable(parts, options)
        if options.counts == "rounded" and all(isinstance(each, str) for each in keep):
            keep = ()  # With constant interpolation, every point is valid.
        if keep and options.counts == "rounded" and options.n is not None:
            raise InputError(
                'counts="rounded" cannot be combined with both keep and n: making up n would undo '
                "the rounding. Give an intensity (--intensity) in place of n."
            )
        self.parts, self.options, self.index = parts, options, index
        self.columns = Extras(parts, fields or {}, include, options.dtype == "float32")
        self.masks = [
            PartMask(each, part, Space.of(part, parts)) for each, part in zip(keep, parts)
        ]
        self._probe = cache(lambda: _probe(parts, self.masses))

    def _grids(self) -> list[Sequence[Density]]:
        """Return what is read for each column and for the mask: a grid for each density."""
        keeps = (
            part if isinstance(m.keep, str) else m.keep for m, part in zip(self.masks, self.parts)
        )
        return list(
            filter(None, [*self.columns.grids(), [k for k in keeps if isinstance(k, Density)]])
        )

    @property
    def inputs(self) -> list[Density]:
        """Every grid and set of boxes that is read."""
        return [*self.parts, *(grid for grids in self._grids() for grid in grids)]

    @property
    def needs(self) -> Needs:
        domains = [[grid.domain for grid in grids] for grids in self._grids()]
        held = {id(each): _held_bytes(each) for some in domains for each in some}
        return Needs(
            self.columns.row_bytes(),
            # One is read at a time, while the last chunk of each of the others is held.
            _WORKSPACE
            + sum(sizes := [max(map(chunk_bytes, some)) for some in domains]) // 2
            + max(sizes, default=0) // 2,
            sum(max(map(chunk_cost, some)) for some in domains),
            sum(held.values()) * is_distributed() if domains else None,
        )

    @cached_property
    def masses(self) -> list[Masses]:
        return [part.masses(self.index) for part in self.parts]

    def _require_room(self) -> None:
        require_room([part.domain for part in self.parts], needs=self.needs)

    @cached_property
    def ready_columns(self) -> ReadyColumns:
        if self.columns.grids():
            self._require_room()
        return self.columns.ready(self.masses, self._probe)

    @cached_property
    def ready_masks(self) -> list[ReadyMask]:
        if self.masks:
            self._require_room()
        return [mask.ready(masses, self._probe) for mask, masses in zip(self.masks, self.masses)]

    @cached_property
    def _limits(self) -> np.ndarray | None:
        """The least and the most of the mask in each chunk, unless every point is kept."""
        if all(each.mask is None for each in self.ready_masks):
            return None
        limits = np.concatenate([each.limits for each in self.ready_masks])
        if self.options.counts == "rounded":  # A cell's proposals must be its rounded count.
            limits[:, 1] = limits[:, 1] > 0
        return limits

    @cached_property
    def _stages(self) -> Stages:
        masks = () if self._limits is None else [each.mask for each in self.ready_masks]
        return Stages(self.ready_columns.drawn, masks, self.needs, new_name("stages"))

    @cached_property
    def _thinner(self) -> Thinner | None:
        return None if self._limits is None else Thinner(self.masses, self._stages, self._limits)

    def plan(self, options: SampleOptions) -> Plan:
        """Return the plan for `options`, which differ from its own in the seed or `n` at most."""
        masses, _ = self.masses, self._stages
        if self._thinner is not None:
            return self._thinner.plan(options)
        with timed("split"):
            return plan_draw(masses, options)

    def expected_count(self) -> float:
        """Return about how many points its intensity gives."""
        if self._thinner is not None:
            return self._thinner.expected_count(self.options)
        masses, log_unit = relative_masses(self.masses)
        return poisson_mean(self.options.intensity or 0.0, math.fsum(masses), log_unit)

    def draw(self, plan: Plan) -> Draw:
        return Draw(self.masses, plan, self._stages, self._limits)

    def _weight(self, plan: Plan) -> float:
        if self.options.intensity is not None or not plan.n:
            return 1 / self.options.intensity if self.options.intensity else 0.0
        masses, log_unit = relative_masses(self.masses)
        if self._thinner is not None and plan.thinning is not None:
            masses = self._thinner.masses * (
                plan.thinning.pieces["passed"].sum() / plan.proposals.n
            )
        return float(absolute(math.fsum(masses) / plan.n, log_unit))

    def extras(self, plan: Plan) -> list[Column]:
        """Return the descriptions of the columns beside the coordinates."""
        # As text, since JSON has no infinity, which a log-density's mass may be.
        weight = {"value": repr(self._weight(plan))}
        return [c | weight if c["kind"] == "weight" else c for c in self.ready_columns.extras]

    def dataset(self) -> "xr.Dataset":
        plan, graph, name = self.plan(self.options), Graph(), new_name("rows")
        extras = self.extras(plan)
        for block, call in enumerate(self.draw(plan).calls(graph)):
            graph.task((name, block), _completed, graph.shared(extras), plan.rows(block)[0], *call)
        rows = [end - begin for begin, end in map(plan.rows, range(plan.blocks))]
        dtypes = [plan.dtype] * plan.k + [column["dtype"] for column in stored_columns(extras)]
        arrays, space = (
            graph.columns(name, rows, plan.k, dtypes),
            Space.of(self.parts[0], self.parts),
        )
        return as_dataset(columns_of(self.parts), extras, arrays, plan.shuffle, space.crs)

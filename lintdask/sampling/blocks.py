"""The graph of a draw: which tasks make each block of rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import dask.array as da
import numpy as np

from ..errors import InputError
from ..options.records import SampleOptions
from .budget import require_room
from .chunk_tasks import TaskInputs, chunk_cost
from .drawing import TASK_SHARE, DrawSettings, draw_rows, join
from .graph import Graph, new_name
from .masses import Masses, relative_masses
from .plan import Plan, make_plan
from .shuffle import Shuffle
from .versions import release

#: A lazy array holds a task for each block, at about a kilobyte each.
MAX_LAZY_BLOCKS = 2**21
_MAX_TASKS_PER_BLOCK = 1024

#: A function and its arguments.
Call = tuple[Any, ...]


def plan_draw(all_masses: Sequence[Masses], options: SampleOptions) -> Plan:
    """Split the points, having checked that they can be drawn as asked."""
    domains = [masses.domain for masses in all_masses]
    plan = make_plan(options, len(domains[0].dims), *relative_masses(all_masses))
    require_room(domains, plan.block_bytes, plan.blocks)
    return plan


class Draw:
    """Adds the blocks of one plan to graphs. Plain, quasi-random and shuffled draws all use it."""

    def __init__(self, all_masses: Sequence[Masses], plan: Plan) -> None:
        self.plan, self._name = plan, new_name("draw")
        domains = tuple(masses.domain for masses in all_masses)
        self._settings = DrawSettings(domains, plan.seed, plan.dtype, plan.qmc, release(plan.qmc))
        self._inputs = [TaskInputs(masses.domain, masses.listings) for masses in all_masses]
        self._shares = located = np.zeros(len(plan.shares), TASK_SHARE)
        for field in plan.shares.dtype.names or ():
            located[field] = plan.shares[field]
        firsts = np.cumsum([0, *(domain.count for domain in domains)])
        located["row"], located["domain"] = (
            plan.starts[:-1],
            firsts.searchsorted(located["chunk"], "right") - 1,
        )
        located["local"] = located["chunk"] - firsts[located["domain"]]
        for field in ("mass", "checksum"):
            located[field] = np.concatenate([s.rows[field] for s in all_masses])[located["chunk"]]
        # A block is made by several tasks only if its reading outweighs the copy that joins them.
        reading = min(max(8 * plan.block_rows, 2**21), 2**24)
        self._per_task = max(reading // max(map(chunk_cost, domains)), 1)
        self._in_graph = any(domain.in_graph for domain in domains)
        self._shuffle = Shuffle(plan, self._in_order) if plan.shuffle and plan.n else None

    def _rows(self, graph: Graph, shares: range, begin: int, end: int) -> Call:
        located = self._shares[shares.start : shares.stop]
        supplied = [
            item
            for part, local in zip(located["domain"].tolist(), located["local"].tolist())
            for item in self._inputs[part].task_input(graph, local, verified=True)
        ]
        return draw_rows, graph.shared(self._settings), located, begin, end, *supplied

    def _in_order(self, graph: Graph, block: int) -> Call:
        begin, end = self.plan.rows(block)
        shares, size = self.plan.shares_of(begin, end), self._per_task
        if len(shares) <= size:
            return self._rows(graph, shares, begin, end)
        if not self._in_graph:
            size = max(size, -(-len(shares) // _MAX_TASKS_PER_BLOCK))
        parts = []
        for first in range(0, len(shares), size):
            own = shares[first : first + size]
            low, high = self.plan.starts[[own.start, own.stop]].tolist()
            call = self._rows(graph, own, max(low, begin), min(high, end))
            parts.append(graph.task((self._name, block, first), *call))
        return join, *parts

    def block(self, graph: Graph, block: int) -> Call:
        """Add what a block depends on to `graph`, and return the call that makes it."""
        if self._shuffle is None:
            return self._in_order(graph, block)
        return self._shuffle.block(graph, block)

    def array(self) -> da.Array:
        """Return all the points as one lazy array."""
        plan, graph, name = self.plan, Graph(), new_name("points")
        if plan.blocks > MAX_LAZY_BLOCKS:
            raise InputError(
                f"{plan.n:,} points make {plan.blocks:,} blocks, but a lazy array holds at most "
                f"{MAX_LAZY_BLOCKS:,}. Pass a larger block_rows, or use write_samples, which has "
                "no such limit."
            )
        if plan.n == 0:
            return da.empty((0, plan.k), dtype=plan.dtype, chunks=-1)
        for block in range(plan.blocks):
            graph.task((name, block, 0), *self.block(graph, block))
        last = plan.n - (plan.blocks - 1) * plan.block_rows
        return graph.array(name, [plan.block_rows] * (plan.blocks - 1) + [last], plan.k, plan.dtype)

    def waves(self, blocks: Iterable[int], size: int, sink: Callable[..., Any]) -> Iterator[Graph]:
        """Yield graphs of about `size` tasks whose outputs are `sink(block, *call)`.

        Every shuffled block depends on every row, so a shuffle is one graph.
        """
        graph, name = Graph(), new_name("write")
        for block in blocks:
            graph.output((name, block), sink, block, *self.block(graph, block))
            if len(graph) >= size and self._shuffle is None:
                yield graph
                graph = Graph()
        if graph.outputs:
            yield graph

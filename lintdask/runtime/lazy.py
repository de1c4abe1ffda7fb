"""Blocks of rows as lazy Dask arrays: those of an order, or those that are stored."""

import operator
from collections.abc import Callable, Sequence

import dask.array as da
import numpy as np

from ..errors import InputError
from .blocks import DrawGraph
from .drawing import DrawSettings, Task, make_points, make_rows
from .graph import Graph, new_name
from .results import column_arrays, noted_points, points_in_place
from .rows import Blocks, Order, Rows

#: A lazy array holds a task for each block, at about a kilobyte each.
MAX_LAZY_BLOCKS = 2**21

#: On a worker: takes the number of a block's first row and its rows, and adds further columns.
Finish = Callable[[int, Rows], Rows]


def _lazy_graph(order: Order) -> DrawGraph:
    draw = DrawGraph(order)
    if order.blocks.number > MAX_LAZY_BLOCKS:
        raise InputError(
            f"{order.blocks.n:,} points make {order.blocks.number:,} blocks, but a lazy array "
            f"holds at most {MAX_LAZY_BLOCKS:,}. Pass a larger block_rows, or use write_samples, "
            "which has no such limit."
        )
    return draw


def blocks_as_array(order: Order) -> da.Array:
    """Return the points of an order as one lazy (n, k) array."""
    draw = _lazy_graph(order)
    graph = Graph()
    name = new_name("points")
    for block in range(order.blocks.number):
        task = draw.block_task(graph, block)
        graph.task((name, block, 0), make_points, graph.shared(draw.settings), task)
    return points_in_place(graph, name, order.blocks.sizes(), order.k, order.dtypes[0])


def _finished(finish: Finish, first: int, settings: DrawSettings, task: Task) -> Rows:
    return finish(first, make_rows(settings, task))


def blocks_as_columns(order: Order, finish: Finish, dtypes: Sequence[str]) -> list[da.Array]:
    """Return a lazy array for each coordinate of an order, and each column that `finish` leaves."""
    draw = _lazy_graph(order)
    graph = Graph()
    name = new_name("rows")
    for block in range(order.blocks.number):
        task = draw.block_task(graph, block)
        first = order.blocks.span(block).start
        settings = graph.shared(draw.settings)
        graph.task((name, block), _finished, graph.shared(finish), first, settings, task)
    return column_arrays(graph, name, order.blocks.sizes(), order.k, dtypes)


class StoredBlocks:
    """Blocks that a worker can read, with a note that `results.note_of` finds on their arrays."""

    def __init__(
        self,
        read: Callable[[int, int], Rows],
        checksums: Sequence[int],
        blocks: Blocks,
        k: int,
        note: object,
    ) -> None:
        """`read` takes the number of a block and its checksum."""
        self._read = read
        self._checksums = checksums
        self._sizes = blocks.sizes()
        self._k = k
        self._note = note

    def as_array(self, dtype: str) -> da.Array:
        """Return the points as one lazy (n, k) array."""
        graph = Graph()
        name = new_name("read")
        for block, checksum in enumerate(self._checksums):
            graph.task((name, block, 0), _read_points, graph.shared(self._read), block, checksum)
        return noted_points(graph, name, self._sizes, self._k, dtype, self._note)

    def as_columns(self, dtypes: Sequence[str]) -> list[da.Array]:
        """Return a lazy array for each coordinate and each further column."""
        graph = Graph()
        name = new_name("read")
        for block, checksum in enumerate(self._checksums):
            graph.task((name, block), operator.call, graph.shared(self._read), block, checksum)
        return column_arrays(graph, name, self._sizes, self._k, dtypes, self._note)


def _read_points(read: Callable[[int, int], Rows], block: int, checksum: int) -> np.ndarray:
    return read(block, checksum)[0]

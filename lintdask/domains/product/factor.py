"""A mask as an array with a grid's cells, whatever its own axes and chunks are."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ...errors import RunError
from ...ground.digests import as_text, digest, folded
from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Listing, Reader
from ...ground.values import working_type
from ..changes import list_inputs, stamps
from ..lattice.domain import Lattice
from ..lookup import Chunks
from .overlay import Pairing


class OutOfRangeError(RunError):
    """A mask has a value that is not between 0 and 1."""


class _Run(NamedTuple):
    """Consecutive cells along one axis of the grid that lie in one chunk of the mask."""

    #: Where they lie in the region that is read.
    place: slice
    #: The position of that chunk along the axis, and their cells in it.
    position: int
    cells: slice | np.ndarray


def _stepping(first: int, last: int) -> slice:
    """Return the slice from one index to another, which may be lower. It has both."""
    if first <= last:
        return slice(first, last + 1)
    return slice(first, last - 1 if last else None, -1)


def _even_runs(cells: range, cuts: np.ndarray) -> Iterator[_Run]:
    done = 0
    while done < len(cells):
        position = int(cuts.searchsorted(cells[done], "right")) - 1
        begin, end = cuts[position : position + 2].tolist()
        room = end - cells[done] if cells.step > 0 else cells[done] - begin + 1
        own = cells[done : done + room]
        place = slice(done, done + len(own))
        yield _Run(place, position, _stepping(own[0] - begin, own[-1] - begin))
        done += len(own)


def _listed_runs(cells: np.ndarray, cuts: np.ndarray) -> Iterator[_Run]:
    positions = cuts.searchsorted(cells, "right") - 1  # It is -1 where the mask has no cell.
    changes = np.flatnonzero(np.diff(positions)) + 1
    for begin, end in itertools.pairwise([0, *changes.tolist(), len(cells)]):
        position = int(positions[begin])
        if position < 0:
            continue
        own = cells[begin:end] - cuts[position]
        steps = np.diff(own)
        # A slice gives a view, where indices would make a copy.
        is_slice = (steps == 1).all() or (steps == -1).all()
        yield _Run(slice(begin, end), position, _stepping(own[0], own[-1]) if is_slice else own)


def _runs(cells: range | np.ndarray, cuts: np.ndarray) -> list[_Run]:
    """Cut some of `Pairing.cells` where the mask's chunks begin, which is at the `cuts`."""
    return list(_even_runs(cells, cuts) if isinstance(cells, range) else _listed_runs(cells, cuts))


class Factor(Reader):
    """Has the shape of the grid's own axes. What it reads has length 1 on those the mask lacks."""

    def __init__(self, grid: Lattice, mask: Lattice, pairings: Sequence[Pairing]) -> None:
        self.shape = grid.shape
        self.dtype = working_type(mask.reader.dtype)
        self.label = mask.label
        self.paths = tuple(mask.paths)
        self.indexable = mask.indexable
        self._mask = mask
        self._pairings = pairings
        self._cuts = mask.cuts
        self._values: Chunks | None = None

    def reading(self, values: Chunks) -> Self:
        """Return one that can be read, given the mask's chunks with 0 for what is missing."""
        bound = copy.copy(self)
        vars(bound).update(_values=values)
        return bound

    def for_workers(self) -> Self:
        light = copy.copy(self)
        vars(light).update(_mask=self._mask.for_workers())
        return light

    @property
    def is_worth_keeping(self) -> bool:
        return False  # The mask's own chunks are in the cache.

    # ---- Telling its values from others ----

    @property
    def identity(self) -> str:
        mask = self._mask
        selected = [span.start for d, span in enumerate(mask.layout.whole) if d not in mask.kept]
        reading = (mask.rules.signature, *mask.rules.additions)
        return as_text(digest(mask.reader.identity, mask.kept, selected, *reading))

    def geometry(self, layout: Layout) -> np.ndarray:
        """Return for each chunk of the grid a digest of which stored values its cells get."""
        total = np.zeros(layout.shape, np.uint64)
        for d, (axis, cells) in zip(self._mask.kept, self._pairings):
            origin = self._mask.layout.whole[d].start
            spans = itertools.pairwise(layout.cuts[axis].tolist())
            codes = np.array([digest(axis, origin, cells[a:b]) for a, b in spans], np.uint64)
            total = folded(total) + self._on_grid_axes(codes, [axis])
        return total.ravel()

    def listing(self, layout: Layout) -> Listing | None:
        own = stamps(list_inputs(self._mask))
        if own is None:
            return None
        # Each is weighed by its chunk's number, or two chunks could swap unnoticed.
        own = own * (2 * np.arange(len(own), dtype=np.uint64) + np.uint64(1))
        own = own.reshape([len(cuts) - 1 for cuts in self._cuts])
        for d, (axis, cells) in enumerate(self._pairings):
            sums = []
            for begin, end in itertools.pairwise(layout.cuts[axis].tolist()):
                positions = [run.position for run in _runs(cells[begin:end], self._cuts[d])]
                sums.append(own.take(positions, axis=d).sum(axis=d))
            own = np.stack(sums, axis=d)
        own = self._on_grid_axes(own, [each.grid_axis for each in self._pairings])
        return Listing(np.broadcast_to(own, layout.shape).ravel())

    # ---- Reading ----

    def _on_grid_axes(self, array: np.ndarray, axes: Sequence[int]) -> np.ndarray:
        """Return an array along some of the grid's `axes` so that it broadcasts over all."""
        lacking = [d for d in range(len(self.shape)) if d not in axes]
        return np.expand_dims(array.transpose(np.argsort(axes)), lacking)

    def _runs_in(self, region: Region) -> list[list[_Run]]:
        pairs = zip(self._pairings, self._cuts)
        return [_runs(cells[region[axis]], cuts) for (axis, cells), cuts in pairs]

    @property
    def covers(self) -> bool:
        """Whether the mask has a cell for each of the grid's."""
        return all(isinstance(cells, range) or cells.min() >= 0 for _, cells in self._pairings)

    def reaches(self, region: Region) -> bool:
        """Return whether the mask has a cell in a region of the grid. It reads nothing."""
        return all(self._runs_in(region))

    def _block(self, runs: Sequence[_Run]) -> np.ndarray:
        """Return the values where some runs cross, one for each axis."""
        assert self._values is not None
        counts = [len(cuts) - 1 for cuts in self._cuts]
        chunk = int(np.ravel_multi_index([run.position for run in runs], counts))
        block = self._values.whole(chunk)
        for d, run in enumerate(runs):
            block = block[(slice(None),) * d + (run.cells,)]
        return block

    def _checked(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "b":
            return values
        least = values.min()
        most = values.max()
        slack = self._mask.rules.packing.zero_slack  # Packing may have moved a 0 or a 1 so far.
        if least < -slack or most > 1 + slack:
            raise OutOfRangeError(
                f"the values of {self.label} changed after they were first read, and some are no "
                "longer between 0 and 1. Sample again once nothing is writing to it."
            )
        return np.clip(values, 0, 1) if least < 0 or most > 1 else values

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        axes = [each.grid_axis for each in self._pairings]
        shape = region_shape(tuple(region[axis] for axis in axes))
        values = None
        for runs in itertools.product(*self._runs_in(region)):
            block = self._block(runs)
            if block.shape == shape:
                values = block
                break
            if values is None:
                values = np.zeros(shape, block.dtype)
            values[tuple(run.place for run in runs)] = block
        if values is None:  # It lies beyond the mask.
            return np.zeros([1] * len(self.shape), bool)
        return self._on_grid_axes(self._checked(values), axes)

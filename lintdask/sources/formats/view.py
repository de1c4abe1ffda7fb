"""A part of another reader, which may run on across the end of an axis that wraps."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Listing, Reader


class Range(NamedTuple):
    """`size` indices from `start` on. With a `lap`, index `lap` is index 0 again."""

    start: int
    size: int
    lap: int = 0
    #: Whether the view has this axis. If not, its size is one.
    kept: bool = True

    def runs(self, span: slice) -> list[tuple[int, slice]]:
        """Cut a span of the view into runs of stored indices, each with its number of laps."""
        begin, end, lap = self.start + span.start, self.start + span.stop, self.lap
        if not lap:
            return [(0, slice(begin, end))]
        laps = range(begin // lap, -(-end // lap))
        return [(i, slice(max(begin - i * lap, 0), min(end - i * lap, lap))) for i in laps]

    def cuts(self, stored: np.ndarray) -> np.ndarray:
        """Return where some stored chunks begin, in the view's indices."""
        laps = [stored[stored < self.lap] + i * self.lap for i, _ in self.runs(slice(0, self.size))]
        cuts = (np.concatenate(laps) if self.lap else stored) - self.start
        return np.concatenate([[0], cuts[(cuts > 0) & (cuts < self.size)], [self.size]])


#: The laps of one run on each stored axis.
_Laps = tuple[int, ...]


def _joined(parts: Sequence[Any], counts: Sequence[int], join: Callable[..., Any]) -> Any:
    """Join arrays that are in the C order of a table with so many `counts` on each axis."""
    for axis, count in reversed(list(enumerate(counts))):
        if count > 1:
            parts = [join(parts[i : i + count], axis=axis) for i in range(0, len(parts), count)]
    return parts[0]


class ViewReader(Reader):
    """Reads through `inner`, with one range for each of its axes."""

    def __init__(
        self, inner: Reader, ranges: Sequence[Range], stored: Layout | None = None
    ) -> None:
        """`stored` stands in for the inner reader's own chunks."""
        self._inner, self._ranges = inner, tuple(ranges)
        self._kept = [each for each in ranges if each.kept]
        self.shape, self.dtype = tuple(each.size for each in self._kept), inner.dtype
        self.label, self.paths, self.fill = inner.label, inner.paths, inner.fill
        self.in_graph, self.computed, self.indexable = (
            inner.in_graph,
            inner.computed,
            inner.indexable,
        )
        self.remote, self.serial = inner.remote, inner.serial
        if (stored := stored or inner.stored) is not None:
            self.stored = Layout(tuple(r.cuts(c) for r, c in zip(ranges, stored.cuts) if r.kept))

    @property
    def identity(self) -> str:
        return f"{self._inner.identity} {[(each.start, each.lap) for each in self._ranges]}"

    @property
    def decoded_values(self) -> int:
        return self._inner.decoded_values

    def stored_index(self, axis: int, index: int) -> int:
        own = self._kept[axis]
        return (own.start + index) % own.lap if own.lap else index

    def _on_every_axis(self, per_kept: Iterable[Any], dropped: Any) -> list[Any]:
        given = iter(per_kept)
        return [next(given) if each.kept else dropped for each in self._ranges]

    def _runs(self, region: Region) -> list[list[tuple[int, slice]]]:
        spans = self._on_every_axis(region, slice(0, 1))
        return [each.runs(span) for each, span in zip(self._ranges, spans)]

    def _regions(self, region: Region) -> dict[_Laps, Region]:
        parts = itertools.product(*self._runs(region))
        return {tuple(lap for lap, _ in runs): tuple(span for _, span in runs) for runs in parts}

    def _layouts(self, layout: Layout) -> Iterator[tuple[_Laps, Layout, list[np.ndarray]]]:
        """Yield the stored layout of each run, and which chunks of `layout` its own are part of."""
        every = self._on_every_axis(layout.cuts, np.array([0, 1]))
        for laps, region in self._regions(layout.whole).items():
            cuts, chunks = [], []
            for each, own, lap, span in zip(self._ranges, every, laps, region):
                moved = own + each.start - lap * each.lap
                cuts.append(np.unique(np.clip(moved, span.start, span.stop)))
                chunks.append(moved.searchsorted(cuts[-1][:-1], "right") - 1)
            yield laps, Layout(tuple(cuts)), chunks

    def listing(self, layout: Layout) -> Listing | None:
        shape = self._on_every_axis(layout.shape, 1)
        stamps, detail = np.zeros(shape, np.uint64), {}
        absent, partly = np.ones(shape, bool), np.zeros(shape, bool)
        for laps, inner, chunks in self._layouts(layout):
            if (found := self._inner.listing(inner)) is None:
                return None
            detail[laps], where = found, np.ix_(*chunks)
            stamps[where] += found.stamps.reshape(inner.shape)
            absent[where] &= False if found.absent is None else found.absent.reshape(inner.shape)
            if found.partly_absent is not None:
                partly[where] |= found.partly_absent.reshape(inner.shape)
        return Listing(stamps.ravel(), absent.ravel(), partly.ravel(), detail)

    def task_input(self, region: Region, listing: Listing | None) -> dict[_Laps, Any]:
        return {
            laps: self._inner.task_input(part, listing and listing.detail[laps])
            for laps, part in self._regions(region).items()
        }

    def lazy(self, layout: Layout) -> Any:
        if not self.computed:
            return None
        parts = [self._inner.lazy(inner) for _, inner, _ in self._layouts(layout)]
        array = _joined(parts, list(map(len, self._runs(layout.whole))), np.concatenate)
        wanted = tuple(slice(None) if each.kept else 0 for each in self._ranges)
        return array[wanted].rechunk(layout.lengths, method="tasks")

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        vars(light).update(_inner=self._inner.for_workers())
        return light

    def _each_part(self, region: Region, supplied: Any) -> Iterator[tuple[_Laps, Region, Any]]:
        for laps, part in self._regions(region).items():
            yield laps, part, None if supplied is None else supplied[laps]

    def fetch(self, region: Region, supplied: Any) -> Any:
        if self.computed:
            return supplied
        return {
            laps: self._inner.fetch(part, own)
            for laps, part, own in self._each_part(region, supplied)
        }

    def read(self, region: Region, supplied: Any) -> np.ndarray:
        if self.computed:
            return self._inner.read(region, supplied)
        parts = [self._inner.read(part, own) for _, part, own in self._each_part(region, supplied)]
        join = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
        return _joined(parts, list(map(len, self._runs(region))), join).reshape(
            region_shape(region)
        )

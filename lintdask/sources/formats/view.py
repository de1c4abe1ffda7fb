"""A part of another reader, which may run on across the end of an axis that wraps."""

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...ground.layout import Layout, Region, region_shape
from ...ground.reader import Listing, Reader, sum_of_stamps


class Range(NamedTuple):
    """The part of one stored axis that a view takes: `size` indices from `start` on."""

    start: int
    size: int
    #: On an axis that comes round, the index that is index 0 again; otherwise 0.
    lap: int = 0
    #: Whether the view has this axis. If not, its size is one.
    kept: bool = True

    def runs(self, span: slice) -> list[tuple[int, slice]]:
        """Cut a span of the view into runs of stored indices, each with its number of laps."""
        begin = self.start + span.start
        end = self.start + span.stop
        if not self.lap:
            return [(0, slice(begin, end))]
        first_lap = begin // self.lap
        end_lap = -(-end // self.lap)  # Rounded up.
        runs = []
        for laps in range(first_lap, end_lap):
            passed = laps * self.lap
            runs.append((laps, slice(max(begin - passed, 0), min(end - passed, self.lap))))
        return runs

    def cuts(self, stored: np.ndarray) -> np.ndarray:
        """Return where the view is cut, in its own indices, if the axis is cut at `stored`."""
        if self.lap:
            in_one_lap = stored[stored < self.lap]
            runs = self.runs(slice(0, self.size))
            stored = np.concatenate([in_one_lap + laps * self.lap for laps, _ in runs])
        cuts = stored - self.start
        inside = cuts[(cuts > 0) & (cuts < self.size)]
        return np.concatenate([[0], inside, [self.size]])


#: The laps of one run on each stored axis.
_Laps = tuple[int, ...]


def _joined(parts: Sequence[Any], counts: Sequence[int], join: Callable[..., Any]) -> Any:
    """Join the parts of an array. They come in C order, with `counts[d]` along axis d."""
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
        self._inner = inner
        self._ranges = tuple(ranges)
        self._kept = [each for each in ranges if each.kept]
        self.shape = tuple(each.size for each in self._kept)

        self.dtype = inner.dtype
        self.label = inner.label
        self.paths = inner.paths
        self.fill = inner.fill
        self.in_graph = inner.in_graph
        self.computed = inner.computed
        self.indexable = inner.indexable
        self.remote = inner.remote
        self.serial = inner.serial
        self.spool_bytes = inner.spool_bytes

        stored = stored or inner.stored
        if stored is not None:
            cuts = [each.cuts(along) for each, along in zip(ranges, stored.cuts) if each.kept]
            self.stored = Layout(tuple(cuts))

    @property
    def identity(self) -> str:
        return f"{self._inner.identity} {[(each.start, each.lap) for each in self._ranges]}"

    @property
    def decoded_values(self) -> int:
        return self._inner.decoded_values

    @property
    def is_worth_keeping(self) -> bool:
        return self._inner.is_worth_keeping

    def stored_index(self, axis: int, index: int) -> int:
        own = self._kept[axis]
        return (own.start + index) % own.lap if own.lap else index

    def _on_every_axis(self, per_kept: Iterable[Any], dropped: Any) -> list[Any]:
        """Return an item for each inner axis: the next of `per_kept`, or else `dropped`."""
        given = iter(per_kept)
        return [next(given) if each.kept else dropped for each in self._ranges]

    def _runs(self, region: Region) -> list[list[tuple[int, slice]]]:
        """Return, for each inner axis, the runs of stored indices that a region takes."""
        spans = self._on_every_axis(region, slice(0, 1))
        return [each.runs(span) for each, span in zip(self._ranges, spans)]

    def _regions(self, region: Region) -> dict[_Laps, Region]:
        """Return the inner reader's regions that make up a region of the view, in C order."""
        regions = {}
        for runs in itertools.product(*self._runs(region)):
            laps = tuple(lap for lap, _ in runs)
            regions[laps] = tuple(span for _, span in runs)
        return regions

    def _part_counts(self, region: Region) -> list[int]:
        """Return how many of those regions there are along each inner axis."""
        return [len(runs) for runs in self._runs(region)]

    def _layouts(self, layout: Layout) -> Iterator[tuple[_Laps, Layout, list[np.ndarray]]]:
        """Yield how `layout` cuts each inner region.

        That is the region's laps, its layout in stored indices, and for each axis the indices of
        the chunks of `layout` that its own chunks are parts of.
        """
        view_cuts = self._on_every_axis(layout.cuts, np.array([0, 1]))
        for laps, region in self._regions(layout.whole).items():
            inner_cuts = []
            chunks = []
            for each, along, lap, span in zip(self._ranges, view_cuts, laps, region):
                stored = along + each.start - lap * each.lap
                cuts = np.unique(np.clip(stored, span.start, span.stop))
                inner_cuts.append(cuts)
                chunks.append(stored.searchsorted(cuts[:-1], "right") - 1)
            yield laps, Layout(tuple(inner_cuts)), chunks

    def listing(self, layout: Layout) -> Listing | None:
        shape = self._on_every_axis(layout.shape, 1)
        stamps = np.zeros(shape, np.uint64)
        absent = np.ones(shape, bool)
        partly_absent = np.zeros(shape, bool)
        inner_listings = {}
        # A chunk across the end of an axis has several parts, and is absent only if all are.
        for laps, inner, chunks in self._layouts(layout):
            found = self._inner.listing(inner)
            if found is None:
                return None
            inner_listings[laps] = found
            where = np.ix_(*chunks)
            stamps[where] += found.stamps.reshape(inner.shape)
            if found.absent is None:
                absent[where] = False
            else:
                absent[where] &= found.absent.reshape(inner.shape)
            if found.partly_absent is not None:
                partly_absent[where] |= found.partly_absent.reshape(inner.shape)
        return Listing(stamps.ravel(), absent.ravel(), partly_absent.ravel(), inner_listings)

    def glance(self, region: Region) -> int | None:
        return sum_of_stamps(map(self._inner.glance, self._regions(region).values()))

    def task_input(self, region: Region, listing: Listing | None) -> dict[_Laps, Any]:
        return {
            laps: self._inner.task_input(part, None if listing is None else listing.detail[laps])
            for laps, part in self._regions(region).items()
        }

    def lazy(self, layout: Layout) -> Any:
        if not self.computed:
            return None
        parts = [self._inner.lazy(inner) for _, inner, _ in self._layouts(layout)]
        array = _joined(parts, self._part_counts(layout.whole), np.concatenate)
        wanted = tuple(slice(None) if each.kept else 0 for each in self._ranges)
        return array[wanted].rechunk(layout.lengths, method="tasks")

    def for_workers(self) -> Reader:
        light = copy.copy(self)
        vars(light).update(_inner=self._inner.for_workers())
        return light

    def _each_part(self, region: Region, supplied: Any) -> Iterator[tuple[_Laps, Region, Any]]:
        """Yield each inner region of `region`: its laps, itself, and what was supplied for it."""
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
        if self.computed:  # `lazy` has already selected and joined the parts.
            return self._inner.read(region, supplied)
        parts = [self._inner.read(part, own) for _, part, own in self._each_part(region, supplied)]
        # np.concatenate would drop the masks.
        join = np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate
        values = _joined(parts, self._part_counts(region), join)
        return values.reshape(region_shape(region))

"""How often a draw would read its fields and its mask, and the warning if that is too often.

Points come one chunk of the density after another. If each of those needs more chunks of a field
than the cache holds, they are all read again for the next. That is played through here with a few
made-up points, for a stretch of the draw. No value is read.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..domains.base import Domain
from ..domains.summaries import Masses
from ..fields.base import Field
from ..fields.grid_field import GridField
from ..fields.opened import Opened
from ..fields.roles import KEEP, Role
from ..fields.shape_mask import ShapeMask
from ..ground.layout import TARGET_VALUES, region_shape
from ..ground.values import working_type
from ..progress import log
from ..runtime.budget import cache_bytes
from ..runtime.cluster import capacity
from .allocations.direct import mean_count
from .masses import relative_masses
from .plan import block_rows_for
from .request import Request

#: So many readings are still a few.
_FEW = 4
#: So many visits are played through, each with at most so many points.
_VISITS = 256
_POINTS = 1024
#: The places along each side of a visit that tell how far it reaches.
_TELLING = (1e-9, 0.25, 0.5, 0.75, 1 - 1e-9)


class _Visit(NamedTuple):
    """The points of a chunk of the density that are looked up together."""

    chunk: int
    #: Those are of this slice of the chunk, out of so many along its first axis.
    slice_number: int
    slices: int
    points: float


@dataclass(eq=False)
class _Tally:
    """What is read of one field or mask."""

    role: Role
    grid: Opened
    lookup: GridField
    #: For each chunk of the density, whether its points are looked up.
    is_asked: np.ndarray
    #: The values that all its loads decode; and the chunks that are loaded at all.
    decoded: int = 0
    loaded: set[int] = field(default_factory=set)

    def cached_bytes(self, chunk: int) -> int:
        dtype = np.dtype(self.lookup.dtype)
        each = _value_bytes(self.grid.domain) if dtype.kind == "f" else dtype.itemsize
        return _values(self.grid.domain, chunk) * each

    @property
    def needed(self) -> int:
        return sum(_values(self.grid.domain, chunk) for chunk in self.loaded)


def _values(domain: Domain, chunk: int) -> int:
    _, layout = domain.inputs[0]
    return math.prod(region_shape(layout.region(chunk)))


def _decoded(domain: Domain, chunk: int) -> int:
    """Return how many values are decoded for a chunk: all of each stored chunk that it meets."""
    reader, layout = domain.inputs[0]
    if reader.stored is None or reader.spool_bytes:
        return _values(domain, chunk)
    met = zip(reader.stored.cuts, reader.stored.covering(layout.region(chunk)))
    return math.prod(int(cuts[span.stop] - cuts[span.start]) for cuts, span in met)


def _value_bytes(domain: Domain) -> int:
    """Return the bytes of a real number in the cache."""
    reader, _ = domain.inputs[0]
    return working_type(reader.dtype).itemsize


def _is_costly(grid: Opened) -> bool:
    """Return whether a grid has to be read, and in several chunks."""
    reader, layout = grid.domain.inputs[0]
    return layout.count > 1 and (reader.computed or not reader.in_graph)


def _visits(counts: np.ndarray, block_rows: int) -> list[_Visit]:
    """Return those from the middle of a draw that expects so many points of each chunk."""
    drawn = np.random.default_rng(0).random(len(counts)) < counts
    chunks = np.flatnonzero(drawn)
    slices = np.ceil(counts[chunks] / block_rows).astype(np.int64)
    ends = np.cumsum(slices)
    total = int(slices.sum())
    first = max((total - _VISITS) // 2, 0)
    visits = []
    for number in range(first, min(first + _VISITS, total)):
        i = ends.searchsorted(number, "right")
        chunk = int(chunks[i])
        own = int(slices[i])
        visits.append(_Visit(chunk, number - int(ends[i]) + own, own, counts[chunk] / own))
    return visits


def _points_of(part: Opened, visit: _Visit, fractions: np.ndarray) -> np.ndarray:
    """Return points that are spread over a visit as some fractions are over a cube."""
    fractions[:, 0] = (visit.slice_number + fractions[:, 0]) / visit.slices
    points = part.domain.points_in(visit.chunk, fractions)
    if points is None:  # Loose cells may lie anywhere in their chunk's extent.
        chunks, ends = part.extents()
        low, high = ends[np.argmax(chunks == visit.chunk)].T
        points = low + fractions[:, : len(low)] * (high - low)
    return points[~np.isnan(points).any(axis=1)]  # An image may reach beyond the sky.


def _play(tallies: list[_Tally], visited: Iterator[tuple[int, np.ndarray]], budget: int) -> None:
    """Count what is read for the points of some chunks, through a cache of so many bytes."""
    cached = OrderedDict[tuple[_Tally, int], int]()
    spent = 0
    in_hand: dict[_Tally, int] = {}
    for own_chunk, points in visited:
        for tally in tallies:
            chunks = tally.lookup.chunks_of(points) if tally.is_asked[own_chunk] else None
            domain = tally.grid.domain
            for chunk in [] if chunks is None else np.unique(chunks[chunks >= 0]).tolist():
                if (tally, chunk) in cached:
                    cached.move_to_end((tally, chunk))
                elif in_hand.get(tally) != chunk:
                    tally.decoded += _decoded(domain, chunk)
                    tally.loaded.add(chunk)
                    cached[tally, chunk] = tally.cached_bytes(chunk)
                    spent += cached[tally, chunk]
                    while spent > budget:
                        spent -= cached.popitem(last=False)[1]
                in_hand[tally] = chunk


class _Shapes(NamedTuple):
    whole: tuple[int, ...]
    chunk: tuple[int, ...]


def _shapes(domain: Domain) -> _Shapes:
    """Return them without the axes of one value, which have been selected away."""
    _, layout = domain.inputs[0]
    sizes = region_shape(layout.whole)
    kept = [d for d, size in enumerate(sizes) if size > 1]
    return _Shapes(tuple(sizes[d] for d in kept), tuple(layout.largest[d] for d in kept))


def _is_rectilinear(domain: Domain) -> bool:
    """Return whether a step along any of its axes changes that coordinate alone."""
    k = len(domain.axis_sizes)
    if k != domain.free:
        return False
    points = domain.even_points(np.vstack([np.zeros(k), np.eye(k)]) / 2 + 0.25)
    return points is not None and np.array_equal(points[1:] != points[0], np.eye(k))


def _fitting_chunks(tally: _Tally, part: Opened, visit: _Visit) -> tuple[int, ...] | None:
    """Return the shape of a chunk of the field that covers what a visit does, if that shows."""
    domain = tally.grid.domain
    if domain.bounds is None or not _is_rectilinear(domain):
        # Of a placed grid it shows only whether its pixels may be the density's own.
        is_alike = _shapes(domain).whole == _shapes(part.domain).whole
        return _shapes(part.domain).chunk if is_alike else None
    fractions = np.random.default_rng(0).choice(_TELLING, (_POINTS, part.domain.free))
    points = tally.lookup.coordinates_of(_points_of(part, visit, fractions))
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return None
    lengths = []
    for size, ends, along in zip(domain.axis_sizes, domain.bounds, points.T):
        share = min(np.ptp(along) / np.ptp(ends), 1.0)
        length = max(round(share * size), 1)
        # On the density's own vertices, a chunk's points reach one further than its values.
        is_own = (size, length - 1) in zip(*_shapes(part.domain))
        lengths.append(length - 1 if is_own else length)
    while math.prod(lengths) > 2 * TARGET_VALUES:
        longest = lengths.index(max(lengths))
        lengths[longest] = math.ceil(lengths[longest] / 2)
    return tuple(lengths)


def _warn(tally: _Tally, others: Sequence[_Tally], shape: tuple[int, ...] | None) -> None:
    text = (
        f"{tally.role} would be read about {tally.decoded / tally.needed:.0f} times, as its chunks "
        f"of shape {_shapes(tally.grid.domain).chunk} run across the grid's."
    )
    if shape is None:
        cure = "Store both in small, square chunks, or on the same cells and in the same chunks."
    else:
        cure = f"Use a copy in other chunks: open_grid(path, chunks={shape}).to_zarr(new_path)."
    if others:
        cure += f" Do likewise for {' and '.join(str(each.role) for each in others)}."
    log.warning("%s %s", text[0].upper() + text[1:], cure)


def _tallies(request: Request, number: int, mask: Field | None, asks: np.ndarray) -> list[_Tally]:
    """Return one for each field of a density that could be read too often, and for its mask."""
    tallies = []
    for column in request.columns:
        if column.reads and _is_costly(column.reads[number]):
            for lookup in column.unread()[number : number + 1]:
                if isinstance(lookup, GridField):
                    always = np.ones(len(asks), bool)
                    tallies.append(_Tally(Role(column.name), column.reads[number], lookup, always))
    if isinstance(mask, GridField):
        grid = request.masks[number].reads
        if grid is not None and _is_costly(grid):
            tallies.append(_Tally(KEEP, grid, mask, asks))
    return tallies


def _warn_for_part(
    request: Request, number: int, mask: Field | None, asks: np.ndarray, visits: list[_Visit]
) -> bool:
    """Warn of what is read too often for one of the densities, and return whether anything is."""
    part = request.parts[number]
    tallies = _tallies(request, number, mask, asks)
    rng = np.random.default_rng(0)

    def visited() -> Iterator[tuple[int, np.ndarray]]:
        for visit in visits:
            count = math.ceil(min(visit.points, _POINTS))
            points = _points_of(part, visit, rng.random((count, part.domain.free)))
            # Any other mask would have to be read, or called where no point is ever drawn.
            if isinstance(mask, ShapeMask) and len(points):
                points = points[mask.at(points) > 0]
            if len(points):
                yield visit.chunk, points

    _play(tallies, visited(), cache_bytes(capacity().memory))
    # Beside a much larger density, such as one with a further axis, the rereading costs little.
    own = sum(_values(part.domain, chunk) for chunk in {visit.chunk for visit in visits})
    wasteful = [each for each in tallies if each.decoded > _FEW * max(each.needed, own)]
    if not wasteful:
        return False
    worst, *others = sorted(wasteful, key=lambda each: -each.decoded)
    typical = visits[(len(visits) - 1) // 2]
    _warn(worst, others, _fitting_chunks(worst, part, typical))
    return True


def warn_of_rereading(request: Request, masses: Sequence[Masses], masks: Sequence[Field]) -> None:
    """Warn once if the fields of a request, or its `masks`, would be read more than a few times."""
    read = [grid.domain for grids in request.reads for grid in grids if _is_costly(grid)]
    size = sum(domain.size * _value_bytes(domain) for domain in read)
    if not size or size <= cache_bytes(capacity().memory):
        return
    limits = [mask.limits(part) for mask, part in zip(masks, request.parts)]
    weights = relative_masses(masses)
    least, most = np.concatenate(limits).clip(0, 1).T if masks else np.ones((2, len(weights[0])))
    weights = weights._replace(relative=weights.relative * most)
    options = request.options
    n = mean_count(options.intensity or 0.0, weights) if options.n is None else options.n
    if not n or not weights.relative.any():
        return

    counts = weights.relative / weights.relative.sum() * n
    block_rows = block_rows_for(options, math.ceil(n), request.k)
    first = 0
    for number, part in enumerate(request.parts):
        own = slice(first, first + part.domain.count)
        mask = masks[number] if masks else None
        # Where a mask is 1 throughout, it is not asked.
        if _warn_for_part(request, number, mask, least[own] < 1, _visits(counts[own], block_rows)):
            return
        first = own.stop

"""`isel` and `sel`: from what the user typed to a range of stored indices."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggest
from ...options.convert import recordable
from ..description import AxisMetadata
from .circles import Circle, Selection
from .finder import Finder
from .narrow import cells_of, touched
from .stored_axis import StoredAxis


class _Request(NamedTuple):
    """What `sel` asks of one axis. A single value is both ends of a range."""

    #: How messages quote it.
    typed: str
    is_range: bool
    #: The two ends as they were typed, with None for an open one.
    ends: list[object]
    #: For each end, the lowest and the highest stored number that count as it.
    intervals: list[tuple[float, float]]
    #: Whether either end is a date.
    dated: bool


def _of_indices(axis: StoredAxis, span: slice, typed: str) -> Selection:
    """Return a span of stored indices, with the turns that it takes to put them in order."""
    count = span.stop - span.start
    # `circle` holds all the coordinates, and an even axis may be too long for that. Such an axis
    # needs it only if it lacks one value, which may be a repeat of the first.
    nearly_all = axis.meta.period and count == axis.size - 1
    if count > 1 and (axis.may_be_out_of_order or nearly_all) and axis.circle is not None:
        return _in_one_piece(axis, axis.circle.by_index(span), typed)
    return Selection(span, whole_turn=count == axis.size)


def _in_one_piece(axis: StoredAxis, found: Selection | None, typed: str) -> Selection:
    """Return what a circle has `found`, or refuse the None that stands for two pieces."""
    if found is None:
        raise InputError(
            f"{typed} holds both ends of the region that {axis.meta.name} covers, but not what "
            "lies between them. Give a range within the region, its lower end first, or open the "
            "two parts and sample them as a list."
        )
    return found


def by_index(axis: StoredAxis, wanted: int | slice) -> Selection:
    """Resolve an index, or a range without its end, as Python does."""
    name = axis.meta.name
    size = axis.size
    typed = f"isel {name}={recordable(wanted)}"
    if isinstance(wanted, slice):
        begin, end, _ = wanted.indices(size)
        if begin < end:
            return _of_indices(axis, slice(begin, end), typed)
    elif -size <= wanted < size:
        index = wanted % size
        return Selection(slice(index, index + 1))
    raise InputError(f"{typed} selects nothing: the indices of {name} run from 0 to {size - 1}.")


def _by_label(meta: AxisMetadata, labels: list[str], wanted: object) -> Selection:
    label = str(wanted)
    if label not in labels and meta.name == "band" and label.isdecimal():
        labels = [str(number + 1) for number in range(len(labels))]  # As GDAL counts them.
    if label not in labels:
        raise InputError(f"{meta.name} has no label {wanted!r}. {suggest(wanted, labels)}")
    index = labels.index(label)
    return Selection(slice(index, index + 1))


def _request(finder: Finder, name: str, wanted: object) -> _Request:
    """Return a typed value or range in terms of an axis's stored numbers."""
    typed = f"sel {name}={recordable(wanted)}"
    ends = [wanted.start, wanted.stop] if isinstance(wanted, slice) else [wanted, wanted]
    start, stop = ends
    first = (-np.inf, -np.inf) if start is None else finder.interval(start)
    last = (np.inf, np.inf) if stop is None else finder.interval(stop)
    for end in ends:
        finder.refuse_bare_year(end)
    dated = any(end is not None and finder.date(end) for end in ends)
    return _Request(typed, isinstance(wanted, slice), ends, [first, last], dated)


def _high_end_first(request: _Request) -> bool:
    first, last = request.intervals
    return first[0] > last[1]


def _range_on_line(request: _Request) -> tuple[float, float]:
    """Return the lowest and the highest number asked for, whichever end was typed first."""
    first, last = request.intervals
    return min(first[0], last[0]), max(first[1], last[1])


def _range_on_circle(circle: Circle, request: _Request) -> tuple[float, float]:
    """Return the lowest and the highest number asked for, of which the highest may be a turn on."""
    # On a rising axis, 300:60 crosses the seam. On a falling one, it runs from 300 down to 60.
    if circle.descending or not _high_end_first(request):
        return _range_on_line(request)
    first, last = request.intervals
    turns = math.ceil((first[0] - last[1]) / circle.turn)
    return first[0], last[1] + turns * circle.turn


def _notice_long_way(
    axis: StoredAxis, circle: Circle, request: _Request, positions: np.ndarray
) -> None:
    """Warn of a range down most of a falling axis, which may have been meant to cross the seam."""
    if not circle.descending or not _high_end_first(request):
        return
    low, high = _range_on_line(request)
    if circle.turn / 2 < high - low < np.ptp(positions):
        axis.warnings.append(
            f"{axis.meta.name} is stored falling, so {request.typed} is taken as the "
            f"{high - low:.6g} from the first down to the second. For the way across the seam, "
            f"write {request.ends[0]}:{low + circle.turn:.6g}; for this one, put the lower end "
            "first."
        )


def _around_circle(
    axis: StoredAxis, circle: Circle, request: _Request, positions: np.ndarray
) -> Selection | None:
    """Return a selection that takes whole turns to find; None to look it up as on a line."""
    low, high = _range_on_circle(circle, request)
    if request.is_range:
        as_stored = circle.holds_as_stored(low, high)
    else:
        as_stored = bool(((positions >= low) & (positions <= high)).any())
    if as_stored:
        return None
    # A periodic axis joins its ends itself, so it needs no second copy of its first vertex.
    vertices = not axis.meta.cell_centred and not axis.meta.period
    found = _in_one_piece(axis, circle.by_range(low, high, vertices), request.typed)
    return found if found.span.stop > found.span.start else None


def _by_cells(finder: Finder, request: _Request, bounds: np.ndarray) -> np.ndarray:
    """Return the indices of the cells from that of one end to that of the other."""
    middles = bounds.mean(axis=1)
    reach = []
    for end, (low, high) in zip(request.ends, request.intervals):
        is_date = end is not None and finder.date(end)
        of_date = middles[finder.cells_of_date(low, high)] if is_date else []
        if len(of_date):
            reach += [min(of_date), max(of_date)]
        else:
            reach += [low, high]
    return np.flatnonzero((middles >= min(reach)) & (middles <= max(reach)))


def _along_line(
    axis: StoredAxis, finder: Finder, request: _Request, low: float, high: float
) -> Selection | None:
    """Return the values whose coordinates, or whose cells, lie from `low` to `high`; or None."""
    # A mean may be stamped anywhere in its cell, so a date goes by the cells if there are any.
    if request.dated and axis.bounds is not None and axis.has_proper_cells:
        found = _by_cells(finder, request, axis.bounds)
    else:
        found = np.flatnonzero((finder.positions >= low) & (finder.positions <= high))

    # A single value that is no coordinate selects the cell that holds it.
    wants_cell = not len(found) and not request.is_range and axis.meta.cell_centred
    if wants_cell and (axis.size > 1 or axis.bounds is not None):
        if request.dated:
            found = finder.cell_holding(low, high)
        else:
            # Without its slack, or a number on an edge would fit in neither cell.
            number = (low + high) / 2
            found = finder.cell_holding(number, number)

    if not len(found):
        return None
    if found[-1] - found[0] + 1 != len(found):
        raise InputError(
            f"{request.typed} is no single range, as {axis.meta.name} is out of order. Use isel."
        )
    return _of_indices(axis, slice(int(found[0]), int(found[-1]) + 1), request.typed)


def _reach(axis: StoredAxis, request: _Request) -> tuple[float, float]:
    """Return the lowest and the highest number asked for."""
    if axis.circle is None or None in request.ends:
        return _range_on_line(request)
    return _range_on_circle(axis.circle, request)


def _held(axis: StoredAxis, finder: Finder, request: _Request) -> Selection | None:
    """Return the values that a request holds, or None if it holds none."""
    if axis.circle is not None and None not in request.ends:
        around = _around_circle(axis, axis.circle, request, finder.positions)
        if around is not None:
            return around
    return _along_line(axis, finder, request, *_reach(axis, request))


def _widened(
    axis: StoredAxis, finder: Finder, request: _Request, index: int | None = None
) -> Selection | None:
    """Return the cells that a range touches, or the vertices around it; None if it is outside.

    If the range holds the centre of the cell with the stored `index`, only that cell is taken.
    """
    low, high = _reach(axis, request)
    # A range that ends on an edge does not reach into the next cell, whatever the rounding.
    slack = max((finder.slack(end) for end in request.ends if end is not None), default=0.0)
    cells = touched(axis, low + 2 * slack, high - 2 * slack)
    if cells is None:
        return None
    if axis.meta.cell_centred:
        if index is not None and index in cells.indices:
            cells = cells.where(cells.indices == index)
        if len(cells.indices) == 1:
            return cells.as_axis()
    outermost = [float(cells.values.min()), float(cells.values.max())]
    intervals = [finder.interval(position) for position in outermost]
    found = _held(axis, finder, _Request(request.typed, True, [*outermost], intervals, False))
    return found and found._replace(widened=True)


def as_axis(axis: StoredAxis, wanted: slice, index: int, by_sel: bool) -> Selection | None:
    """Return what keeps the axis of a range that holds only the value `index`, if anything does."""
    if axis.meta.labels is not None and axis.given is None:
        return None
    if by_sel and cells_of(axis) is not None:
        finder = Finder(axis)
        return _widened(axis, finder, _request(finder, axis.meta.name, wanted), index)
    # A range of indices says nothing of the vertices around it.
    cells = cells_of(axis) if axis.meta.cell_centred else None
    if cells is None or index not in cells.indices:
        return None
    return cells.where(cells.indices == index).as_axis()


def by_value(axis: StoredAxis, wanted: object) -> Selection:
    """Resolve a coordinate, date or label, or a range that includes both its ends."""
    meta = axis.meta
    if meta.labels is not None and axis.given is None:
        return _by_label(meta, meta.labels, wanted)
    if meta.refusal:
        raise InputError(meta.refusal)
    finder = Finder(axis)
    request = _request(finder, meta.name, wanted)
    if axis.circle is not None and None not in request.ends:
        _notice_long_way(axis, axis.circle, request, finder.positions)

    found = _held(axis, finder, request)
    if found is None and request.is_range:
        found = _widened(axis, finder, request)
    if found is None:
        raise finder.nothing(request.typed, *_reach(axis, request), request.dated)
    return found

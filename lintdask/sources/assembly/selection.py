"""`isel` and `sel`: from what the user typed to a range of stored indices."""

import math

import numpy as np

from ...errors import InputError, suggest
from ...options.convert import recordable
from ..description import AxisMetadata
from .circles import Circle, Selection
from .finder import Finder
from .stored_axis import StoredAxis


def _of_indices(axis: StoredAxis, span: slice, typed: str) -> Selection:
    """Return a span of stored indices, with the turns that it takes to put them in order."""
    count = span.stop - span.start
    # An even axis may be too long to hold, and matters here only if its last value is left out.
    nearly_all = axis.meta.period and count == axis.size - 1
    if count > 1 and (axis.may_be_out_of_order or nearly_all) and axis.circle is not None:
        return _in_one_piece(axis, axis.circle.by_index(span), typed)
    return Selection(span, whole_turn=count == axis.size)


def _in_one_piece(axis: StoredAxis, found: Selection | None, typed: str) -> Selection:
    if found is None:
        raise InputError(
            f"{typed} holds both ends of the region that {axis.meta.name} covers, but not what "
            f"lies between them. Give a range within the region, its lower end first, or open the "
            f"two parts and sample them as a list."
        )
    return found


def by_index(axis: StoredAxis, wanted: int | slice) -> Selection:
    """Resolve an index, or a range without its end, as Python does."""
    name, size = axis.meta.name, axis.size
    typed = f"isel {name}={recordable(wanted)}"
    if isinstance(wanted, slice):
        begin, end, _ = wanted.indices(size)
        if begin < end:
            return _of_indices(axis, slice(begin, end), typed)
    elif -size <= wanted < size:
        return Selection(slice(wanted % size, wanted % size + 1))
    raise InputError(f"{typed} selects nothing: the indices of {name} run from 0 to {size - 1}.")


def _by_label(meta: AxisMetadata, labels: list[str], wanted: object) -> Selection:
    if str(wanted) not in labels and meta.name == "band" and str(wanted).isdecimal():
        labels = [str(number + 1) for number in range(len(labels))]  # As GDAL counts them.
    if str(wanted) not in labels:
        raise InputError(f"{meta.name} has no label {wanted!r}. {suggest(wanted, labels)}")
    return Selection(slice(labels.index(str(wanted)), labels.index(str(wanted)) + 1))


def _on_circle(
    circle: Circle, first: tuple[float, float], last: tuple[float, float]
) -> tuple[float, float]:
    """Return the range between two intervals. On a rising axis it may cross the end."""
    if first[0] > last[1] and not circle.descending:
        return first[0], last[1] + math.ceil((first[0] - last[1]) / circle.turn) * circle.turn
    return min(first[0], last[0]), max(first[1], last[1])


def _by_cells(
    finder: Finder, ends: list[object], intervals: list[tuple[float, float]], bounds: np.ndarray
) -> np.ndarray:
    """Return the cells from that of one end to that of the other."""
    middle = bounds.mean(axis=1)
    reach = []
    for end, (low, high) in zip(ends, intervals):
        own = (
            middle[finder.cells_of_date(low, high)] if end is not None and finder.date(end) else []
        )
        reach += [min(own), max(own)] if len(own) else [low, high]
    return np.flatnonzero((middle >= min(reach)) & (middle <= max(reach)))


def by_value(axis: StoredAxis, wanted: object) -> Selection:
    """Resolve a coordinate, date or label, or a range that includes both its ends."""
    meta = axis.meta
    if meta.labels is not None and axis.given is None:
        return _by_label(meta, meta.labels, wanted)
    if meta.refusal:
        raise InputError(meta.refusal)
    finder, typed = Finder(axis), f"sel {meta.name}={recordable(wanted)}"
    ranged, positions = isinstance(wanted, slice), finder.positions
    ends = [wanted.start, wanted.stop] if isinstance(wanted, slice) else [wanted, wanted]
    intervals = [
        (open_end, open_end) if end is None else finder.interval(end)
        for end, open_end in zip(ends, (-np.inf, np.inf))
    ]
    for end in ends:
        finder.refuse_bare_year(end)
    dated = any(end is not None and finder.date(end) for end in ends)
    low, high = min(a for a, _ in intervals), max(b for _, b in intervals)
    if (circle := axis.circle) is not None and None not in ends:
        low, high = _on_circle(circle, *intervals)
        if (
            circle.descending
            and intervals[0][0] > intervals[1][1]
            and circle.turn / 2 < high - low < np.ptp(positions)
        ):
            axis.warnings.append(
                f"{meta.name} is stored falling, so {typed} is taken as the {high - low:.6g} from "
                f"the first down to the second. For the way across the seam, write {ends[0]}:"
                f"{low + circle.turn:.6g}; for this one, put the lower end first."
            )
        stored = ((positions >= low) & (positions <= high)).any()
        if not (circle.holds_as_stored(low, high) if ranged else stored):
            vertices = not meta.cell_centred and not meta.period
            around = _in_one_piece(axis, circle.by_range(low, high, vertices), typed)
            if around.span.stop > around.span.start:
                return around
    if dated and axis.bounds is not None and axis.has_proper_cells:
        found = _by_cells(finder, ends, intervals, axis.bounds)
    else:
        found = np.flatnonzero((positions >= low) & (positions <= high))
    if not len(found) and not ranged and meta.cell_centred and axis.size > 1:
        found = finder.cell_holding(*((low, high) if dated else ((low + high) / 2,) * 2))
    if not len(found):
        raise finder.nothing(typed, low, high, dated)
    if found[-1] - found[0] + 1 != len(found):
        raise InputError(f"{typed} is no single range, as {meta.name} is out of order. Use isel.")
    return _of_indices(axis, slice(int(found[0]), int(found[-1]) + 1), typed)

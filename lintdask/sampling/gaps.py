"""What share of a draw lies beyond a field or a mask, of which the user is warned."""

from collections.abc import Sequence

import numpy as np

from ..domains.summaries import Masses
from ..errors import InputError
from ..fields.base import Field
from ..fields.opened import Opened
from ..fields.roles import KEEP, Role
from ..options.records import SampleOptions
from ..progress import log
from .allocations.base import Allocation
from .masses import relative_masses
from .probe import at_even_steps, points_from, points_of
from .request import Request

#: A share is estimated from so many points, which come from at most so many chunks.
_POINTS = 2**14
_CHUNKS = 32
#: Points that a mask has kept cost more.
_KEPT_POINTS = 2**11
_EXTENT = "the grid's extent"

#: The fields and the mask of a draw, each with its `Field` for every density.
Laid = dict[Role, Sequence[Field]]


def _in_words(share: float) -> str:
    if share > 0.99:
        return "over 99 %"
    return "under 0.1 %" if share < 0.001 else f"about {100 * share:.2g} %"


def _warn(role: Role, share: float, whole: str) -> None:
    """Warn that a share of the `whole` is outside, unless it is 0."""
    if not share:
        return
    if role == KEEP:
        text = f"keep does not cover the grid: {_in_words(share)} of {whole} lies outside it"
        log.warning("%s, and no point is drawn there.", text)
    elif share == 1:
        log.warning("No point can lie within %s, or hardly any. Check its coordinates.", role)
    else:
        text = f"{_in_words(share)} of {whole} lies outside {role}"
        log.warning("%s, where its values are missing.", text[0].upper() + text[1:])


def _with_edges(laid: Laid) -> Laid:
    return {role: own for role, own in laid.items() if own and all(each.has_edge for each in own)}


def _share_of_extent(fields: Sequence[Field], parts: Sequence[Opened]) -> float | None:
    """Return the share of the densities' extents that lies outside their fields, if that shows."""
    shares = []
    for field, part in zip(fields, parts):
        fractions = np.random.default_rng(0).random((_POINTS, part.domain.free))
        points = part.domain.even_points(fractions)
        if points is None:
            return None
        points = points[~np.isnan(points).any(axis=1)]  # An image may reach beyond the sky.
        shares.append(field.is_outside(points).mean() if len(points) else 0.0)
    return float(np.mean(shares))


def _representatives(chunks: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few of some chunks, and the mass that each of those stands for."""
    chunks = chunks[masses[chunks] > 0]
    if len(chunks) <= _CHUNKS:
        return chunks, masses[chunks]
    running = np.cumsum(masses[chunks])
    picks, counts = at_even_steps(running, _CHUNKS)
    return chunks[picks], counts * (running[-1] / _CHUNKS)


def _share_of_mass(
    fields: Sequence[Field], parts: Sequence[Opened], masses: Sequence[Masses]
) -> float:
    """Return the share of the densities' mass that lies outside their fields."""
    relative = relative_masses(masses).relative
    inside = relative.copy()
    outside = 0.0
    first = 0
    for field, part in zip(fields, parts):
        at_edge = first + field.may_leave_out(part)
        chunks, stands_for = _representatives(at_edge, relative)
        if len(chunks):
            points = points_from(masses, chunks, _POINTS // len(chunks))
            shares = field.is_outside(points).reshape(len(chunks), -1).mean(axis=1)
            outside += float(shares @ stands_for)
            inside[at_edge] = 0
            inside[chunks] = (1 - shares) * stands_for
        first += part.domain.count
    return outside / (outside + inside.sum()) if outside else 0.0


def _kept_points(masses: Sequence[Masses], thinned: Allocation) -> list[np.ndarray]:
    """Return some points that a mask keeps, density by density; nothing if it keeps none."""
    try:
        plan = thinned.split(masses, SampleOptions(n=_KEPT_POINTS, seed=0))
    except InputError:  # The draw itself will say so.
        return []
    points = points_of(masses, thinned, plan)
    ends = np.cumsum([each.domain.count for each in masses])
    owners = ends.searchsorted(plan.shares["chunk"], "right").repeat(plan.shares["count"])
    return [points[owners == i] for i in range(len(masses))]


def _share_of_kept(fields: Sequence[Field], kept: Sequence[np.ndarray]) -> float:
    """Return the share of the `_kept_points` that lie outside their fields."""
    outside = (field.is_outside(points) for field, points in zip(fields, kept))
    return sum(map(np.count_nonzero, outside)) / _KEPT_POINTS


def warn_of_gaps(
    laid: Laid, parts: Sequence[Opened], masses: Sequence[Masses], thinned: Allocation | None
) -> None:
    """Warn once of each field that points can miss, and of a mask that does not cover the grid.

    If there is a mask, `thinned` draws the points that it keeps: independent ones, in float64.
    """
    kept = None  # One draw serves all the fields, and is made only if one needs it.
    for role, fields in _with_edges(laid).items():
        # What lies outside a mask is not read for the draw, and so not for a warning either.
        of_extent = _share_of_extent(fields, parts) if role == KEEP else None
        if of_extent is not None:
            _warn(role, of_extent, _EXTENT)
        elif thinned is None or role == KEEP:
            _warn(role, _share_of_mass(fields, parts, masses), "the mass")
        elif any(len(field.may_leave_out(part)) for field, part in zip(fields, parts)):
            if kept is None:
                kept = _kept_points(masses, thinned)
            _warn(role, _share_of_kept(fields, kept), "the mass that is kept")


def warn_of_gaps_unread(request: Request) -> None:
    """As `warn_of_gaps`, by the densities' extents, so that none of their values is read."""
    laid: Laid = {Role(column.name): column.unread() for column in request.columns}
    laid[KEEP] = [field for mask in request.masks if (field := mask.unread()) is not None]
    for role, fields in _with_edges(laid).items():
        _warn(role, _share_of_extent(fields, request.parts) or 0.0, _EXTENT)

"""Ruling out the chunks that a mask keeps nothing of, before they are read for their masses."""

from ..domains.summaries import Masses
from ..runtime.budget import require_room
from .request import Request


def masses_within_masks(request: Request) -> list[Masses] | None:
    """Return the masses of the chunks that the masks may keep points of; None if all are needed."""
    parts = request.parts
    # Where loose cells lie shows only once they are read.
    if not request.masks or any(part.domain.extents() is None for part in parts):
        return None
    require_room([part.domain for part in parts], needs=request.needs())

    masses = []
    for part, pending in zip(parts, request.masks):
        mask = pending.ahead()
        needed = None if mask is None else mask.limits(part)[:, 1] > 0
        masses.append(part.masses(request.index, needed, to_draw=True))
    # Otherwise only the other chunks tell whether the fault is the mask's or the density's.
    has_mass = any(len(each.occupied) for each in masses)
    is_whole = not any(each.unread.any() for each in masses)
    return masses if has_mass or is_whole else None

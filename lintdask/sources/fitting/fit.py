"""The rules by which a field or a mask is laid over a grid: by place, unless it has no places."""

from collections.abc import Callable
from dataclasses import replace

from ...domains.lattice.domain import Lattice
from ...errors import InputError
from ...fields.matching import Space, find_route
from ...fields.opened import Fitting, Opened
from ...fields.roles import KEEP, Role
from ...options.records import GridOptions
from ...sampling.density import Density
from ..description import Description
from ..opening import settled
from .cells import on_grid_cells, with_grid_axes
from .draft import Draft
from .false_places import forget_overruled, forget_pixels
from .frame import Frame
from .placeless import match_placeless
from .selected import follow_names, follow_selection, select_own_band


def _for_role(description: Description, role: Role) -> None:
    """Drop the warnings that only concern a density, and make the others' advice fit."""
    description.caveats = [
        replace(caveat, text=role.advised(f"For {role}: {caveat.text}"))
        for caveat in description.caveats
        if "quantity" not in caveat.unless
    ]


def _require_places(draft: Draft, kind: str) -> None:
    for d in draft.remaining:
        if draft.shape[d] > 1 and not draft.has_places(d):
            raise InputError(
                f"it has the shape {draft.shape} and no coordinates, and {kind} have no axes to "
                "lend it theirs. Place it with extent (--extent) or coords."
            )


def _constant_because(draft: Draft, role: Role, on_constant_cells: bool) -> str | None:
    """Return why a field that its options and its metadata leave linear is constant, if it is."""
    description = draft.description
    if draft.own.interpolation or (description.defaults.interpolation and role != KEEP):
        return None
    if description.stored_whole:
        return "as it is stored as whole numbers"
    return "as it lies on the grid's own cells" if on_constant_cells else None


def fitted(
    description: Description,
    source: object,
    own: GridOptions,
    role: Role,
    part: Opened,
    space: Space,
    as_formerly: Callable[[], Opened],
) -> Density[Lattice]:
    """Return a source, with the user's `own` options for it, as a field of the density `part`."""
    _for_role(description, role)
    draft = Draft(description, own)
    frame = Frame(part, space) if isinstance(part.domain, Lattice) else None

    # Which values are meant, and where they lie.
    select_own_band(draft, role.column)
    if frame is None:
        _require_places(draft, part.domain.kind)
    else:
        forget_overruled(draft, frame)
        forget_pixels(draft, frame)
        match_placeless(draft, frame, str(role))
        follow_selection(draft, frame)
        follow_names(draft, frame)
    if space.on_map is not None:
        draft.keep_single_pixels()
    grid = settled(description, draft.options(), source)
    grid.options = own.recorded()

    # How it runs between them.
    on_constant_cells = False
    if frame is not None:
        kept = grid.domain.kept
        borrowed = {kept.index(d): draft.partners[d] for d in sorted(draft.borrowed) if d in kept}
        grid.domain = with_grid_axes(grid.domain, borrowed, frame)
        route = find_route(grid, space, str(role))
        grid.domain, same = on_grid_cells(
            grid.domain, route, frame, [*borrowed], bool(own.centering)
        )
        on_constant_cells = same and frame.lattice.constant

    is_given = bool(own.interpolation or own.quantity == "mass")
    reason = "from its options" if is_given else "from its metadata"
    if not grid.domain.constant:
        because = _constant_because(draft, role, on_constant_cells)
        if because or grid.domain.tiles_sphere:  # Between those pixels there is nothing.
            grid.domain = grid.domain.with_constant_cells()
            reason = because or "as the grid's pixels are HEALPix"
        elif not is_given:
            reason = "by default"
    by = " and ".join(dict.fromkeys(draft.placed_by)) or "its coordinates"
    grid.fitting = Fitting(by, draft.selected, reason, reason == "by default", as_formerly)
    return grid

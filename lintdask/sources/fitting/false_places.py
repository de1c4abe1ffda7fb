"""Coordinates of a field that do not say where it lies among the grid's points."""

from dataclasses import replace

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ..assembly.stored_axis import StoredAxis
from ..description import AxisMetadata, Description
from .draft import Draft
from .frame import Frame, GridAxis, Step


def _signature(description: Description | None) -> str | None:
    placing = description.placing if description else None
    return repr(placing.placement.signature) if placing and placing.placement else None


def _is_overruled(axis: GridAxis, step: Step, frame: Frame) -> bool:
    """Return whether the grid's options have replaced what its source says of an axis's places."""
    options = step.stage.origin.options
    by_placing = options.affine is not None or (options.healpix and frame.is_pixels(axis))
    return bool(by_placing or step.axis.given.keys() & {"coords", "extent"})


def _has_what_was_overruled(draft: Draft, d: int, step: Step) -> bool:
    """Return whether an axis has the stored places that the grid's options have replaced."""
    if draft.shape[d] != step.axis.size:
        return False
    if d in draft.placed:
        own = _signature(draft.description)
        return own is not None and own == _signature(step.stage.description)
    if step.stored.positions is None or draft.metas[d].positions is None:
        return False
    own_line = draft.stored_axis(d).positions
    their_line = StoredAxis(replace(step.stored), step.axis.size, None, None).positions
    if np.array_equal(own_line, their_line):
        return True
    if np.array_equal(np.sort(own_line), np.sort(their_line)):
        raise InputError(
            f"{draft.metas[d].name} has the coordinates that the grid's options have replaced, but "
            "in another order. Give it the new ones with coords."
        )
    return False


def forget_overruled(draft: Draft, frame: Frame) -> None:
    """Where the grid has other coordinates than its source, so has what shared the old ones."""
    if draft.own.affine is not None or draft.own.healpix is not None:
        return
    shared = []
    for d in draft.remaining:
        stored_name = draft.description.axes[d].name
        axis = frame.axis_named(draft.metas[d].name) or frame.axis_named(stored_name)
        if axis is None or draft.has_own_coordinates(d) or not draft.has_places(d):
            continue
        overruled = [step for step in axis.steps.values() if _is_overruled(axis, step, frame)]
        if any(_has_what_was_overruled(draft, d, step) for step in overruled):
            shared.append((d, axis))
    for d, axis in shared:
        draft.forget_places(d)
        draft.metas[d].name = axis.name


def _counts_pixels(meta: AxisMetadata) -> bool:
    line = meta.positions
    return isinstance(line, EvenSpacing) and (line.start, line.step) == (0.5, 1.0)


def forget_pixels(draft: Draft, frame: Frame) -> None:
    """GDAL gives an image without a place the numbers of its pixels. Those must not place it."""
    metas = draft.metas
    axes = [d for d in draft.remaining if metas[d].direction and _counts_pixels(metas[d])]
    if len(axes) != 2 or draft.description.crs or any(map(draft.has_own_coordinates, axes)):
        return
    has_names = all(frame.axis_named(metas[d].name) for d in axes)
    step = frame.own_axes[-1].first_step
    if has_names and step is not None and _counts_pixels(step.stored):
        return  # On another such image the numbers mean the same, whatever the two shapes are.
    for d in axes:
        draft.forget_places(d)
        if not has_names:
            metas[d].name = f"dim_{d}"

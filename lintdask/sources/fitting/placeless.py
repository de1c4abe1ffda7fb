"""Matching the axes of a field that have no places: by their names, or else by their lengths."""

from dataclasses import replace

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ...progress import log
from ..assembly.stored_axis import StoredAxis
from ..description import Description
from .draft import Draft
from .frame import Frame, GridAxis, Step

#: The grid's axis for some of the field's.
_Pairs = dict[int, GridAxis]
_PIXELS = (0.5, 1.0)


# ---- Coordinates that are no places ----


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


def _forget_overruled(draft: Draft, frame: Frame) -> None:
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


def _counts_pixels(draft: Draft, d: int) -> bool:
    line = draft.metas[d].positions
    return isinstance(line, EvenSpacing) and (line.start, line.step) == _PIXELS


def _forget_pixels(draft: Draft, frame: Frame) -> None:
    """GDAL gives an image without a place the numbers of its pixels. Those must not place it."""
    axes = [d for d in draft.remaining if draft.metas[d].direction and _counts_pixels(draft, d)]
    if len(axes) != 2 or draft.description.crs or any(map(draft.has_own_coordinates, axes)):
        return
    has_names = all(frame.axis_named(draft.metas[d].name) for d in axes)
    own_step = frame.own_axes[-1].first_step
    # On another such image the numbers mean the same, whatever the two shapes are.
    if has_names and own_step and not own_step.axis.in_indices:
        line = own_step.stored.positions
        if isinstance(line, EvenSpacing) and (line.start, line.step) == _PIXELS:
            return
    for d in axes:
        draft.forget_places(d)
        if not has_names:
            draft.metas[d].name = f"dim_{d}"


# ---- Which of the grid's axes ----


def _by_name(draft: Draft, frame: Frame, axes: list[int]) -> _Pairs:
    pairs = {}
    for d in axes:
        name = draft.metas[d].name
        axis = frame.axis_named(name)
        if axis is not None:
            pairs[d] = axis
        elif draft.shape[d] > 1:
            raise InputError(
                f"it has the axis {name}, without coordinates, but the grid has only "
                f"{', '.join(each.name for each in frame.own_axes)}. Select one value of it with "
                f"isel (--isel {name}=0), or rename it with dims."
            )
    return pairs


def _fits(draft: Draft, pairs: _Pairs, stage: int) -> bool:
    """Return whether the axes have the lengths of a stage. As in NumPy, 1 fits any length."""
    return all(
        draft.has_places(d) or draft.shape[d] in (1, axis.lengths.get(stage))
        for d, axis in pairs.items()
    )


def _in_order(draft: Draft, theirs: list[GridAxis]) -> list[int]:
    """Return the axes that stand for some of a stage's, in their order."""
    # A band or a label is no axis of any grid.
    axes = [d for d in draft.remaining if not (draft.metas[d].is_channel and draft.shape[d] == 1)]
    return axes if len(axes) <= len(theirs) else [d for d in axes if draft.shape[d] > 1]


def _ways_by_shape(draft: Draft, frame: Frame, stage: int) -> list[_Pairs]:
    """Return the different ways in which it fits the last axes of a stage, or the first."""
    theirs = frame.stages[stage]
    axes = _in_order(draft, theirs)
    if len(axes) > len(theirs):
        return []
    last = dict(zip(axes, theirs[len(theirs) - len(axes) :]))
    first = dict(zip(axes, theirs))
    ways = [last] if last == first else [last, first]
    return [pairs for pairs in ways if _fits(draft, pairs, stage)]


def _by_shape(draft: Draft, frame: Frame) -> tuple[_Pairs, int | None]:
    """Return the pairs, and the stage whose lengths they have, if there is one."""
    shape = tuple(draft.shape[d] for d in draft.remaining)
    for stage in range(len(frame.stages)):
        ways = _ways_by_shape(draft, frame, stage)
        if len(ways) > 1:
            names = [", ".join(axis.name for axis in pairs.values()) for pairs in ways]
            raise InputError(
                f"it has no names and the shape {shape}, which fits both the grid's axes "
                f"({names[0]}) and ({names[1]}). Name its axes with dims (--dims "
                f"{names[0].replace(' ', '')}), or pass a DataArray."
            )
        if ways:
            return ways[0], stage
    for theirs in frame.stages:
        axes = _in_order(draft, theirs)
        if len(axes) == len(theirs):
            return dict(zip(axes, theirs)), None
    raise _misfit(draft, frame)


def _misfit(draft: Draft, frame: Frame) -> InputError:
    shape = tuple(draft.shape[d] for d in draft.remaining)
    return InputError(
        f"it has no coordinates, and its shape {shape} does not fit the grid's {frame.shapes}. "
        "Give it the grid's shape, or place it with extent (--extent) or coords."
    )


# ---- Their coordinates ----


def _borrow(draft: Draft, d: int, axis: GridAxis, stage: int) -> None:
    """Give an axis the grid's selection from a stage on, and mark it for the grid's coordinates."""
    if draft.shape[d] != axis.lengths[stage]:  # It has one value, which holds all along the axis.
        return
    for taken in axis.ranges_from(stage):
        draft.cut(d, taken)
    draft.forget_places(d)
    if axis.own is None:
        draft.remaining.remove(d)
        if axis.lengths[stage] > 1:
            index = axis.steps[min(axis.steps)].taken.start
            draft.selected.append(f"{axis.name} at index {index}, as the grid")
        return
    draft.borrowed.add(d)
    # These stand in until it is assembled, and keep an axis of one cell from being dropped.
    meta = draft.description.axes[d]
    meta.positions = EvenSpacing(0.0, 1.0, draft.shape[d])
    meta.single_cell = True


def _stretch(draft: Draft, frame: Frame, d: int, axis: GridAxis) -> str | None:
    """Place an axis of another length than the grid's. Return by what, unless it is borrowed."""
    step = axis.first_step
    if step is None or frame.is_pixels(axis):
        raise _misfit(draft, frame)
    extent = step.axis.given.get("extent")
    if extent is None and not step.axis.in_indices:
        stage = max(axis.lengths)
        if not draft.is_named(d) or draft.shape[d] != axis.lengths[stage]:
            raise _misfit(draft, frame)
        _borrow(draft, d, axis, stage)
        return None
    draft.forget_places(d)
    draft.description.axes[d].cell_centred = draft.metas[d].cell_centred = step.axis.cell_centred
    if extent is None:
        return "indices"
    draft.by_axis["extent"][d] = extent
    if step.axis.period:
        draft.by_axis["periodic"].setdefault(d, step.axis.period)
    if "measure" in step.axis.given:
        draft.by_axis["measure"].setdefault(d, step.axis.given["measure"])
    return "the grid's extent"


def _stretch_all(draft: Draft, frame: Frame, pairs: _Pairs, what: str) -> list[str]:
    ways = [_stretch(draft, frame, d, axis) for d, axis in pairs.items() if draft.shape[d] > 1]
    if "indices" in ways:
        log.warning(
            "%s has no coordinates, and its shape %s is not the grid's %s. Like the grid, it is "
            "placed by its indices.",
            what[0].upper() + what[1:],
            tuple(draft.shape[d] for d in draft.remaining),
            frame.shapes,
        )
    return [way for way in ways if way]


def match_placeless(draft: Draft, frame: Frame, what: str) -> None:
    """Find the grid's axis for each axis without places, and settle its coordinates."""
    _forget_overruled(draft, frame)
    _forget_pixels(draft, frame)
    axes = [d for d in draft.remaining if not draft.has_places(d)]
    if any(draft.shape[d] > 1 for d in draft.remaining if d not in axes):
        draft.placed_by.append("its coordinates")
    for d in axes:
        draft.apply_own_range(d)
    if all(draft.shape[d] == 1 for d in axes) and draft.placed_by:
        return

    stage: int | None
    if all(draft.is_named(d) or draft.shape[d] == 1 for d in axes) and any(
        map(draft.is_named, axes)
    ):
        by = "the names of its axes"
        pairs = _by_name(draft, frame, [d for d in axes if draft.is_named(d)])
        stages = range(len(frame.stages))
        stage = next((each for each in stages if _fits(draft, pairs, each)), None)
    else:
        by = "its shape"
        pairs, stage = _by_shape(draft, frame)

    placeless = {d: axis for d, axis in pairs.items() if d in axes}
    if stage is None:
        ways = _stretch_all(draft, frame, placeless, what)
        draft.placed_by += [by, *ways] if by != "its shape" else ways
    else:
        draft.placed_by.append(by)
        for d, axis in placeless.items():
            if stage in axis.lengths:
                _borrow(draft, d, axis, stage)
    for d, axis in pairs.items():
        if d in axes or not draft.is_named(d):
            draft.partners[d] = axis
            draft.metas[d].name = axis.name

"""Matching the axes of a field that have no places: by their names, or else by their lengths."""

from ...domains.lattice.coordinates import EvenSpacing
from ...errors import InputError
from ...progress import log
from .draft import Draft
from .frame import Frame, GridAxis

#: The grid's axis for some of the field's.
_Pairs = dict[int, GridAxis]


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
    stored = frame.stages[stage]
    # Nobody counts a raster's only band among its axes.
    counted = [axis for axis in stored if axis.own is not None or axis.lengths[stage] > 1]
    return _ways_on(draft, counted, stage) or _ways_on(draft, stored, stage)


def _ways_on(draft: Draft, theirs: list[GridAxis], stage: int) -> list[_Pairs]:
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
    if draft.shape[d] != axis.lengths.get(stage):  # Its one value holds all along the axis.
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


def _stretch(draft: Draft, frame: Frame, d: int, axis: GridAxis) -> str:
    """Place an axis of another length than the grid's, and return by what."""
    step = axis.first_step
    if step is None or frame.is_pixels(axis):
        raise _misfit(draft, frame)
    extent = step.axis.given.get("extent")
    if extent is None and not step.axis.in_indices:
        raise _misfit(draft, frame)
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
    return ways


def _stages_by_name(draft: Draft, frame: Frame, pairs: _Pairs) -> dict[int, int]:
    """Return for each named axis the stage whose length it has, if it has that of any."""
    for stage in range(len(frame.stages)):
        if _fits(draft, pairs, stage):
            return dict.fromkeys(pairs, stage)
    # It may have been selected like the grid along only some of its axes.
    found = {}
    for d, axis in pairs.items():
        fitting = [stage for stage, length in axis.lengths.items() if draft.shape[d] in (1, length)]
        if fitting:
            found[d] = min(fitting)
    return found


def _has_stored_length(draft: Draft, d: int, axis: GridAxis) -> bool:
    return draft.shape[d] == axis.lengths[max(axis.lengths)]


def _match_named(draft: Draft, frame: Frame, axes: list[int], what: str) -> _Pairs:
    pairs = _by_name(draft, frame, axes)
    draft.placed_by.append("the names of its axes")
    stages = _stages_by_name(draft, frame, pairs)
    if len(stages) < len(pairs):
        # It has another resolution, so a selected length is chance. A stored one is the grid's.
        stages = {d: stage for d, stage in stages.items() if _has_stored_length(draft, d, pairs[d])}
        others = {d: axis for d, axis in pairs.items() if d not in stages}
        draft.placed_by += _stretch_all(draft, frame, others, what)
    for d, stage in stages.items():
        _borrow(draft, d, pairs[d], stage)
    return pairs


def _match_unnamed(draft: Draft, frame: Frame, axes: list[int], what: str) -> _Pairs:
    pairs, stage = _by_shape(draft, frame)
    placeless = {d: axis for d, axis in pairs.items() if d in axes}
    if stage is None:
        draft.placed_by += _stretch_all(draft, frame, placeless, what)
    else:
        draft.placed_by.append("its shape")
        for d, axis in placeless.items():
            _borrow(draft, d, axis, stage)
    # An axis that has both coordinates and a name goes by those.
    return {d: axis for d, axis in pairs.items() if d in axes or not draft.is_named(d)}


def match_placeless(draft: Draft, frame: Frame, what: str) -> None:
    """Find the grid's axis for each axis without places, and settle its coordinates."""
    axes = [d for d in draft.remaining if not draft.has_places(d)]
    for d in axes:
        draft.apply_own_range(d)
    long = [d for d in axes if draft.shape[d] > 1]
    if any(draft.shape[d] > 1 for d in draft.remaining if d not in axes):
        draft.placed_by.append("its coordinates")
        if not long:
            return

    named = [d for d in axes if draft.is_named(d)]
    if named and set(long) <= set(named):
        pairs = _match_named(draft, frame, named, what)
    else:
        pairs = _match_unnamed(draft, frame, axes, what)
    for d, axis in pairs.items():
        draft.partners[d] = axis
        draft.metas[d].name = axis.name

"""Settling a source's metadata, the user's options and the selection into one lattice."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.base import MAX_DIMENSIONS
from ...domains.lattice.axis import Axis
from ...domains.lattice.domain import Lattice
from ...domains.lattice.measures import HALF_TURNS
from ...errors import InputError, InputTypeError
from ...ground.layout import Layout, Region, region_shape, regular
from ...ground.reader import Reader
from ...ground.units import compass
from ...ground.values import Packing, Rules
from ...options.convert import EveryAxis
from ...options.records import GridOptions, Quantity
from ..description import AxisMetadata, Caveat, Description, Placing, bare_axes
from ..formats.view import Range, ViewReader
from .caveats import relevant, warn
from .circles import Selection
from .masking import masked
from .names import AxisFinder, require_distinct
from .periods import implied_period
from .placing import (
    Box,
    asks_for_linear,
    choose_placing,
    pixel_extents,
    placed,
    take_box,
    window,
)
from .selection import as_axis, by_index, by_value
from .small_boxes import pixels_around
from .stored_axis import StoredAxis

#: The options that `Description.given` records for each axis, besides `dims` and `chunks`.
_BY_AXIS = ("isel", "sel", "coords", "extent", "periodic", "measure")


def require_real(reader: Reader, what: str = "values") -> None:
    """Refuse an array that holds neither real numbers nor booleans."""
    if reader.dtype.kind not in "biuf":
        advice = "Take its modulus or real part" if reader.dtype.kind == "c" else "Convert it"
        raise InputTypeError(
            f"the {what} in {reader.label} have the type {reader.dtype}, but must be real numbers "
            f"or booleans. {advice} first."
        )


def value_rules(packing: Packing, quantity: Quantity, options: GridOptions) -> Rules:
    """Return the rules for some values, with the defaults for what the options leave open."""
    return Rules(packing, quantity, options.missing or "zero", options.negative or "error")


def _require_consistent(options: GridOptions) -> None:
    """Refuse options that contradict quantity="mass"."""
    if options.quantity != "mass":
        return
    for name, implied in (("centering", "cell"), ("interpolation", "constant")):
        value = getattr(options, name)
        if value not in (None, implied):
            raise InputError(
                'quantity="mass" is an amount for each cell, so it cannot have '
                f'{name}="{value}". Leave {name} out.'
            )


def _require_usable(description: Description, given: GridOptions) -> None:
    """Refuse values and options that can make no grid, whatever its axes are."""
    reader = description.reader
    require_real(reader)
    if 0 in reader.shape:
        raise InputError(f"{reader.label} has the shape {reader.shape}, so it holds no values.")
    _require_consistent(given)
    if description.unsure_of_quantity and given.quantity is None:
        raise InputError(
            "the values were computed from a grid that was saved as a "
            f'{description.unsure_of_quantity}. Say what they are now, with quantity="density", '
            '"log-density" or "mass".'
        )


def _as_meant(description: Description, given: GridOptions) -> GridOptions:
    """Return the options, but with a density for masses where that is the way to the masses."""
    if given.quantity != "mass" or not description.is_density:
        return given
    text = (
        f"The values are {description.is_density}, and the pixels differ in size. So with "
        'quantity="mass" too, a pixel\'s amount is its value times its size. Leave quantity out.'
    )
    description.caveats.append(Caveat(text))
    return replace(given, quantity="density")


def _overrule_own_axes(description: Description, given: GridOptions) -> None:
    """Forget what an object such as a histogram says of its bins, where the options replace it."""
    if not description.own_axes:
        return
    if isinstance(given.coords or given.extent, list | EveryAxis):
        description.axes[:] = bare_axes(None, len(description.axes))
    if given.centering == "vertex":
        description.defaults = GridOptions()


def _name_axes(
    names: AxisFinder, metas: list[AxisMetadata], options: GridOptions
) -> dict[int, str]:
    """Apply `dims`, and return the new names by stored axis. Also set `names.remaining`."""
    # A shorter list names the axes that the selection leaves, so those must be known first.
    if options.dims is not None and len(options.dims) != len(metas):
        names.leave_out_selected(options)
    renamed = names.spread("dims", options.dims)
    for d, name in renamed.items():
        metas[d].name = name
    # Otherwise this comes second, as the selection may use the new names.
    names.leave_out_selected(options)
    return renamed


def _return_borrowed(metas: list[AxisMetadata], overruled: Iterable[int]) -> None:
    """Take from the axes that the user places all that came with their borrowed coordinates."""
    for d in overruled:
        if unborrowed := metas[d].unborrowed:
            metas[d] = replace(unborrowed, name=metas[d].name)


def _set_centering(metas: list[AxisMetadata], options: GridOptions) -> None:
    centering = "cell" if options.quantity == "mass" else options.centering
    if not centering:
        return
    for meta in metas:
        if options.centering:
            meta.reasons.append(f"{centering} centring from the options")
        elif not meta.cell_centred:
            meta.reasons.append("cells, as the values are masses")
        meta.cell_centred = centering == "cell"


def _set_measures(metas: list[AxisMetadata], measures: Mapping[int, str]) -> None:
    for d, measure in measures.items():
        meta = metas[d]
        meta.measure = measure
        meta.reasons = [reason for reason in meta.reasons if "measure" not in reason]
        meta.reasons.append(f"the {measure} measure from the options")


def _set_periods(metas: list[AxisMetadata], names: AxisFinder, options: GridOptions) -> None:
    coords = names.spread("coords", options.coords)
    extent = names.spread("extent", options.extent)
    for d, period in names.spread("periodic", options.periodic).items():
        if period is True:
            period = implied_period(metas[d], names.shape[d], coords.get(d), extent.get(d))
        metas[d].period = float(period)


def _given_by_axis(
    names: AxisFinder, given: GridOptions, renamed: Mapping[int, str]
) -> list[dict[str, Any]]:
    """Return, for each stored axis, the options that the user gave for it."""
    by_axis: list[dict[str, Any]] = [{} for _ in names.shape]
    for option in _BY_AXIS:
        for d, value in names.spread(option, getattr(given, option)).items():
            by_axis[d][option] = value
    for d, name in renamed.items():
        by_axis[d]["dims"] = name
    return by_axis


def _select(axes: Sequence[StoredAxis], names: AxisFinder, options: GridOptions) -> list[Selection]:
    """Return what `isel` and `sel` leave of each stored axis."""
    isel = names.spread("isel", options.isel)
    sel = names.spread("sel", options.sel)
    if in_both := isel.keys() & sel.keys():
        name = axes[min(in_both)].meta.name
        raise InputError(f"{name} is in both isel and sel. Select it with one of them.")
    selections = []
    for d, axis in enumerate(axes):
        if d in sel:
            selections.append(by_value(axis, sel[d]))
        else:
            selections.append(by_index(axis, isel.get(d, slice(None))))
    return selections


def _stays(selection: Selection, meta: AxisMetadata, names: AxisFinder, d: int) -> bool:
    """Return whether what is selected of the stored axis `d` makes an axis of the grid."""
    # An axis of one cell stays if that cell's edges were given, and it was not selected away.
    given_cell = names.shape[d] == 1 and meta.single_cell and d in names.remaining
    return selection.span.stop - selection.span.start > 1 or selection.widened or given_cell


def _keep_small_ranges(
    selections: list[Selection], axes: Sequence[StoredAxis], names: AxisFinder, options: GridOptions
) -> None:
    """Keep the axes of the ranges that hold one value, where those are the sides of a small box.

    They are if another range holds no value at all, or if no axis would be left.
    """
    sel = names.spread("sel", options.sel)
    asked = names.spread("isel", options.isel) | sel
    ranges = {d: wanted for d, wanted in asked.items() if isinstance(wanted, slice)}

    def staying() -> set[int]:
        return {d for d, axis in enumerate(axes) if _stays(selections[d], axis.meta, names, d)}

    def keep(sides: Iterable[int]) -> None:
        for d in set(sides) - staying():
            found = as_axis(axes[d], ranges[d], selections[d].span.start, by_sel=d in sel)
            selections[d] = found or selections[d]

    if not staying() or any(selection.widened for selection in selections):
        # One step in time is no side of a box: it is dropped as it is from a large one.
        keep(d for d in ranges if not axes[d].meta.is_time)
    if not staying():
        keep(ranges)


def _narrow(
    selections: list[Selection], metas: list[AxisMetadata], placing: Placing, box: Box
) -> np.ndarray | None:
    """Cut the selections of the placed axes down to the window around `box`.

    If no pixel's middle lies in it, return the stored indices of those that are taken instead.
    """
    spans = [selections[d].span for d in placing.axes]
    around = None
    if box:
        around = pixels_around(placing, box, spans, metas[placing.axes[0]].cell_centred)
    if around is not None:
        spans = [slice(int(line.min()), int(line.max()) + 1) for line in around.T]
    elif box:
        spans = window(placing, box, spans)
    for d, span in zip(placing.axes, spans):
        selections[d] = Selection(span)
        metas[d].reasons = [f"pixels, placed by {placing.reason}"]
        if span.stop - span.start == 1 and not metas[d].cell_centred:
            raise InputError(
                f"only one vertex of {metas[d].name} is left, but {placing.reason} needs the axis "
                'to have a length. Select a range, or pass centering="cell".'
            )
    return around


def _kept(
    description: Description,
    names: AxisFinder,
    selections: Sequence[Selection],
    placed_axes: Collection[int],
) -> tuple[int, ...]:
    """Return the stored axes that become the grid's, and note that the others are dropped."""
    metas = description.axes
    region = tuple(selection.span for selection in selections)
    kept = []
    for d, selection in enumerate(selections):
        if d in placed_axes or _stays(selection, metas[d], names, d):
            kept.append(d)
    if not 1 <= len(kept) <= MAX_DIMENSIONS:
        advice = "Select along some with isel." if kept else "An axis needs at least two values."
        raise InputError(
            f"the grid has {len(kept)} axes longer than one (its shape is {region_shape(region)}), "
            f"but lintdask samples 1 to {MAX_DIMENSIONS}. {advice}"
        )
    require_distinct([metas[d].name for d in kept])
    for d, meta in enumerate(metas):
        if d not in kept:
            description.notes.append(f"{meta.name} is dropped, at index {region[d].start}")
    return tuple(kept)


def _period(stored: StoredAxis, selection: Selection) -> float:
    """Return the period of a periodic axis, or 0 if only a part of its circle is there."""
    meta = stored.meta
    if not meta.period:
        return meta.period
    if stored.may_be_out_of_order and stored.circle and stored.circle.start is not None:
        meta.reasons.append("not periodic, as it covers only a part of the period")
        return 0.0
    if not selection.whole_turn:
        meta.reasons.append("not periodic, as the selection is only a part of the period")
        return 0.0
    return meta.period


def _axis(stored: StoredAxis, selection: Selection, options: GridOptions) -> Axis:
    """Return the selected part of a stored axis as an axis of the grid, or refuse it."""
    meta = stored.meta
    if meta.is_channel:
        labels = f" ({', '.join(meta.labels[:8])})" if meta.labels else ""
        raise InputError(
            f"{meta.name} is an axis of {stored.size} channels or labels{labels}, not of "
            f'positions. Choose one with isel={{"{meta.name}": 0}} (--isel {meta.name}=0).'
        )
    if meta.refusal:
        raise InputError(meta.refusal)
    # Both of these add to the reasons.
    coordinates, first = stored.coordinates(selection)
    period = _period(stored, selection)
    masses = options.quantity == "mass"
    # An `Axis` holds a turn or a half-turn only if its units or its measure do not imply it.
    turn = 0.0 if compass(meta.units) else meta.turn
    usual_half_turn = HALF_TURNS.get(meta.measure, meta.half_turn)
    half_turn = None if meta.half_turn == usual_half_turn else meta.half_turn
    return Axis(
        name=meta.name,
        coordinates=coordinates,
        first=first,
        size=selection.span.stop - selection.span.start,
        cell_centred=meta.cell_centred,
        constant=masses or options.interpolation == "constant",
        counted=masses,
        period=period,
        measure=meta.measure,
        turn=turn,
        half_turn=half_turn,
        units=meta.units,
        calendar=meta.calendar,
        reasons=tuple(meta.reasons),
    )


def _unrolled(stored: Reader, selections: Sequence[Selection]) -> Reader:
    """Return a reader whose axes run on past their ends, where a selection crosses a seam."""
    if not any(selection.lap for selection in selections):
        return stored
    ranges = []
    for selection, size in zip(selections, stored.shape):
        length = selection.span.stop if selection.lap else size
        ranges.append(Range(0, length, selection.lap))
    return ViewReader(stored, ranges)


def _layout(
    description: Description, reader: Reader, region: Region, chunks: dict[int, int]
) -> Layout:
    """Return where the region is cut: by the lengths in `chunks`, or else as suits the reader."""
    if chunks:
        return regular(region, [chunks.get(d, n) for d, n in enumerate(region_shape(region))])
    # Steps in time are not joined, so that appending one leaves the other chunks as they were.
    alone = [d for d, meta in enumerate(description.axes) if meta.is_time or description.as_stored]
    return reader.default_layout(region, tuple(alone))


def _rules(description: Description, options: GridOptions) -> Rules:
    packing = description.packing
    if options.quantity == "log-density" and options.missing == "error":
        # -inf is the logarithm of zero, so it is no error even if it is the marker too.
        packing = replace(packing, fills=tuple(fill for fill in packing.fills if fill != -math.inf))
    return value_rules(packing, options.quantity or "density", options)


def _keeps_reference_system(
    metas: list[AxisMetadata], kept: Sequence[int], overruled: Collection[int]
) -> bool:
    """Return whether one of the grid's axes is still a map's or a saved grid's.

    `overruled` are the axes whose coordinates come from the options.
    """
    on_map = any(metas[d].direction and d not in overruled for d in kept)
    return on_map or any(metas[d].settled for d in kept)


def _warnings(axes: Iterable[StoredAxis], options: GridOptions, given: GridOptions) -> list[str]:
    """Return the warnings of options that may not do what the user meant."""
    texts = [text for axis in axes for text in axis.warnings]
    if options.quantity == "mass" and asks_for_linear(given):
        texts.append(
            "Vertices or linear interpolation have no effect, as the values are amounts for their "
            'cells. Pass quantity="density" too, to read them as a density.'
        )
    return texts


def assemble(description: Description, given: GridOptions) -> Lattice:
    """Return the lattice that the checked options `given` make of a source.

    The description is changed to hold the final metadata, and the options of each axis.
    """
    _require_usable(description, given)
    given = _as_meant(description, given)
    _overrule_own_axes(description, given)
    if given.affine is not None:
        _return_borrowed(description.axes, range(len(description.axes)))
    placing = choose_placing(description, given)
    # `given` is what the user passed, and `options` has the source's defaults too.
    options = replace(description.defaults, **given.given())
    metas = description.axes
    names = AxisFinder(metas, description.reader.shape)

    # A placement's own names, such as lat and lon, are no axes: they must leave `sel` first.
    box = Box()
    if placing is not None and placing.placement is not None and placing.placement.names:
        box, rest = take_box(placing, options.sel or {}, names)
        options = replace(options, sel=rest)
        given = replace(given, sel=rest)

    # The options overrule the metadata. Periods come last, as they depend on the centring.
    renamed = _name_axes(names, metas, options)
    coords = names.spread("coords", options.coords)
    extent = names.spread("extent", options.extent)
    _return_borrowed(metas, {*coords, *extent})
    _set_centering(metas, options)
    measures = names.spread("measure", options.measure)
    _set_measures(metas, measures)
    _set_periods(metas, names, options)

    pixels = {} if placing is None else pixel_extents(placing, description)
    extents = extent | pixels
    stored = [
        StoredAxis(meta, size, coords.get(d), extents.get(d))
        for d, (meta, size) in enumerate(zip(metas, names.shape))
    ]
    description.given = _given_by_axis(names, given, renamed)
    for d in measures.keys() & {*coords, *extent}:
        metas[d].half_turn = None  # Nothing of the stored angle is left, so neither are its units.

    # Other placements go by the names of their axes, which are known only now.
    if placing is not None:
        more, rest = take_box(placing, options.sel or {}, names)
        box = box | more
        options = replace(options, sel=rest)
    selections = _select(stored, names, options)
    around = None
    if placing is not None:
        around = _narrow(selections, metas, placing, box)
    else:
        _keep_small_ranges(selections, stored, names, options)
    region = tuple(selection.span for selection in selections)
    kept = _kept(description, names, selections, pixels)
    axes = tuple(_axis(stored[d], selections[d], options) for d in kept)

    reader = _unrolled(description.reader, selections)
    if isinstance(options.chunks, EveryAxis):
        names.remaining = list(kept)  # One length is for the grid's axes, not the dropped ones.
    chunks = names.spread("chunks", options.chunks)
    layout = _layout(description, reader, region, chunks)
    for d, length in chunks.items():
        description.given[d]["chunks"] = length
    if placing is not None:
        reader = masked(reader, placing, box, region, around, options.quantity == "mass")

    overruled = {*coords, *extents}
    has_system = placing is not None or _keeps_reference_system(metas, kept, overruled)
    crs = description.crs if has_system else None
    lattice = Lattice(reader, layout, kept, axes, _rules(description, options), crs)
    if placing is not None:
        lattice = placed(lattice, placing, given)

    texts = _warnings((stored[d] for d in kept), options, given)
    answered = {"coords": overruled, "measure": set(measures)}
    by_sel = set(names.spread("sel", options.sel))
    texts += relevant(description.caveats, lattice, given, answered, by_sel)
    warn(texts)
    description.laps = [selection.lap for selection in selections]
    return lattice

"""Settling a source's metadata, the user's options and the selection into one lattice."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from ...domains.base import MAX_DIMENSIONS
from ...domains.lattice.axis import Axis
from ...domains.lattice.domain import Lattice
from ...domains.lattice.measures import HALF_TURNS
from ...errors import InputError, InputTypeError
from ...ground.layout import Layout, Region, region_shape, regular
from ...ground.reader import Reader
from ...ground.units import compass
from ...ground.values import Rules
from ...options.convert import EveryAxis
from ...options.records import GridOptions
from ..description import AxisMetadata, Description, Placing, bare_axes
from ..formats.view import Range, ViewReader
from .caveats import relevant, warn
from .circles import Selection
from .names import AxisFinder, require_distinct
from .periods import implied_period
from .placing import Box, choose_placing, masked, pixel_extents, placed, take_box, window
from .selection import by_index, by_value
from .stored_axis import StoredAxis

_BY_AXIS = ("isel", "sel", "coords", "extent", "periodic", "measure")


def require_real(reader: Reader, what: str = "values") -> None:
    if reader.dtype.kind not in "biuf":
        advice = "Take its modulus or real part" if reader.dtype.kind == "c" else "Convert it"
        raise InputTypeError(
            f"the {what} in {reader.label} have the type {reader.dtype}, but must be real numbers "
            f"or booleans. {advice} first."
        )


def _require_consistent(options: GridOptions) -> None:
    if options.quantity != "mass":
        return
    for name, implied in (("centering", "cell"), ("interpolation", "constant")):
        if (value := getattr(options, name)) not in (None, implied):
            raise InputError(
                f'quantity="mass" is an amount for each cell, so it cannot have '
                f'{name}="{value}". Leave {name} out.'
            )


def _overrule(metas: list[AxisMetadata], names: AxisFinder, options: GridOptions) -> None:
    """Put the options that are not coordinates in place of the metadata."""
    centering = "cell" if options.quantity == "mass" else options.centering
    for meta in metas if centering else ():
        if options.centering:
            meta.reasons.append(f"{centering} centring from the options")
        elif not meta.cell_centred:
            meta.reasons.append("cells, as the values are masses")
        meta.cell_centred = centering == "cell"
    for d, measure in names.spread("measure", options.measure).items():
        metas[d].measure = measure
        metas[d].reasons = [reason for reason in metas[d].reasons if "measure" not in reason]
        metas[d].reasons.append(f"the {measure} measure from the options")
    coords, extent = names.spread("coords", options.coords), names.spread("extent", options.extent)
    for d, period in names.spread("periodic", options.periodic).items():
        if period is True:
            period = implied_period(metas[d], names.shape[d], coords.get(d), extent.get(d))
        metas[d].period = float(period)


def _select(axes: Sequence[StoredAxis], names: AxisFinder, options: GridOptions) -> list[Selection]:
    isel, sel = names.spread("isel", options.isel), names.spread("sel", options.sel)
    for d in sorted(isel.keys() & sel.keys()):
        raise InputError(
            f"{axes[d].meta.name} is in both isel and sel. Select it with one of them."
        )
    return [
        by_value(axis, sel[d]) if d in sel else by_index(axis, isel.get(d, slice(None)))
        for d, axis in enumerate(axes)
    ]


def _narrow(
    selections: list[Selection], metas: list[AxisMetadata], placing: Placing, box: Box
) -> None:
    spans = [selections[d].span for d in placing.axes]
    for d, span in zip(placing.axes, window(placing, box, spans) if box else spans):
        selections[d], metas[d].reasons = Selection(span), [f"pixels, placed by {placing.reason}"]
        if span.stop - span.start == 1 and not metas[d].cell_centred:
            raise InputError(
                f"only one vertex of {metas[d].name} is left, but {placing.reason} needs the axis "
                f"to "
                'have a length. Select a range, or pass centering="cell".'
            )


def _period(stored: StoredAxis, selection: Selection) -> float:
    """Return the period of a periodic axis, unless only a part of its circle is there."""
    meta = stored.meta
    region = (
        meta.period
        and stored.may_be_out_of_order
        and stored.circle
        and stored.circle.start is not None
    )
    if meta.period and (region or not selection.whole_turn):
        what = "it covers" if region else "the selection is"
        meta.reasons.append(f"not periodic, as {what} only a part of the period")
        return 0.0
    return meta.period


def _axis(stored: StoredAxis, selection: Selection, options: GridOptions) -> Axis:
    meta = stored.meta
    if meta.is_channel:
        labels = f" ({', '.join(meta.labels[:8])})" if meta.labels else ""
        raise InputError(
            f"{meta.name} is an axis of {stored.size} channels or labels{labels}, not of "
            f"positions. "
            f'Choose one with isel={{"{meta.name}": 0}} (--isel {meta.name}=0).'
        )
    if meta.refusal:
        raise InputError(meta.refusal)
    coordinates, first = stored.coordinates(selection)
    counted, period = options.quantity == "mass", _period(stored, selection)
    usual = HALF_TURNS.get(meta.measure, meta.half_turn)
    return Axis(
        name=meta.name,
        coordinates=coordinates,
        first=first,
        size=selection.span.stop - selection.span.start,
        cell_centred=meta.cell_centred,
        constant=counted or options.interpolation == "constant",
        counted=counted,
        period=period,
        measure=meta.measure,
        turn=0.0 if compass(meta.units) else stored.meta.turn,
        half_turn=None if meta.half_turn == usual else meta.half_turn,
        units=meta.units,
        calendar=meta.calendar,
        reasons=tuple(meta.reasons),
    )


def _reader(stored: Reader, selections: Sequence[Selection]) -> Reader:
    """Return a reader in whose indices the selections are ranges."""
    if not any(each.lap for each in selections):
        return stored
    sizes = (each.span.stop if each.lap else size for each, size in zip(selections, stored.shape))
    return ViewReader(stored, [Range(0, size, each.lap) for each, size in zip(selections, sizes)])


def _rules(description: Description, options: GridOptions) -> Rules:
    packing = description.packing
    if options.quantity == "log-density" and options.missing == "error":
        # There it is the logarithm of zero.
        packing = replace(packing, fills=tuple(fill for fill in packing.fills if fill != -math.inf))
    return Rules(
        packing,
        options.quantity or "density",
        options.missing or "zero",
        options.negative or "error",
    )


def _layout(
    description: Description, reader: Reader, region: Region, chunks: dict[int, int]
) -> Layout:
    if chunks:
        return regular(region, [chunks.get(d, n) for d, n in enumerate(region_shape(region))])
    # Steps in time are not joined, so that appending one leaves the other chunks as they were.
    alone = [d for d, meta in enumerate(description.axes) if meta.is_time or description.as_stored]
    return reader.default_layout(region, tuple(alone))


def _require_usable(description: Description, given: GridOptions) -> None:
    reader = description.reader
    require_real(reader)
    if 0 in reader.shape:
        raise InputError(f"{reader.label} has the shape {reader.shape}, so it holds no values.")
    _require_consistent(given)
    if description.unsure_of_quantity and given.quantity is None:
        raise InputError(
            f"the values were computed from a grid that was saved as a "
            f'{description.unsure_of_quantity}. Say what they are now, with quantity="density", '
            '"log-density" or "mass".'
        )


def _name_axes(
    names: AxisFinder, metas: list[AxisMetadata], options: GridOptions
) -> dict[int, str]:
    if options.dims is not None and len(options.dims) != len(metas):
        names.leave_out_selected(options)
    for d, name in (renamed := names.spread("dims", options.dims)).items():
        metas[d].name = name
    names.leave_out_selected(options)
    return renamed


def _kept(
    description: Description, names: AxisFinder, region: Region, placed: Collection[int]
) -> tuple[int, ...]:
    """Return the stored axes that are the grid's, and note the others."""
    metas, shape = description.axes, description.reader.shape
    kept = tuple(
        d
        for d, length in enumerate(region_shape(region))
        if length > 1
        or d in placed
        or (shape[d] == 1 and metas[d].single_cell and d in names.remaining)
    )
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
    return kept


def _without_effect(options: GridOptions, given: GridOptions) -> list[str]:
    linear = given.interpolation == "linear" or given.centering == "vertex"
    text = (
        "Vertices or linear interpolation have no effect, as the values are amounts for their "
        'cells. Pass quantity="density" too, to read them as a density.'
    )
    return [text] if options.quantity == "mass" and linear else []


def assemble(description: Description, given: GridOptions) -> Lattice:
    """Return the lattice that the checked options `given` make of a source."""
    reader, metas = description.reader, description.axes
    _require_usable(description, given)
    if description.own_axes and isinstance(given.coords or given.extent, list | EveryAxis):
        metas[:] = bare_axes(None, len(metas))
    if description.own_axes and given.centering == "vertex":
        description.defaults = GridOptions()
    placing = choose_placing(description, given)
    placing = placing if placing is not None and placing.placement is not None else None
    options, box = replace(description.defaults, **given.given()), Box()
    names = AxisFinder(metas, reader.shape)
    if placing is not None and placing.placement is not None and placing.placement.names:
        box, rest = take_box(placing, options.sel or {}, names)
        options, given = replace(options, sel=rest), replace(given, sel=rest)
    renamed = _name_axes(names, metas, options)
    _overrule(metas, names, options)

    coords, extent = names.spread("coords", options.coords), names.spread("extent", options.extent)
    measured = names.spread("measure", options.measure)
    pixels = {} if placing is None else pixel_extents(placing, description)
    stored = [
        StoredAxis(meta, size, coords.get(d), (extent | pixels).get(d))
        for d, (meta, size) in enumerate(zip(metas, reader.shape))
    ]
    by_axis = {name: names.spread(name, getattr(given, name)) for name in _BY_AXIS}
    description.given = [
        {name: each[d] for name, each in (by_axis | {"dims": renamed}).items() if d in each}
        for d in range(len(metas))
    ]
    for d in measured.keys() & {*coords, *extent}:
        metas[d].half_turn = None  # Nothing of the stored angle is left, so neither are its units.

    if placing is not None:
        more, rest = take_box(placing, options.sel or {}, names)
        options, box = replace(options, sel=rest), box | more
    selections = _select(stored, names, options)
    if placing is not None:
        _narrow(selections, metas, placing, box)
    region = tuple(each.span for each in selections)
    kept = _kept(description, names, region, pixels)
    axes = tuple(_axis(stored[d], selections[d], options) for d in kept)

    answered = {"coords": {*coords, *extent, *pixels}, "measure": {*measured}}
    by_sel = set(names.spread("sel", options.sel))
    names.remaining = list(kept) if isinstance(options.chunks, EveryAxis) else names.remaining
    reader, chunks = _reader(reader, selections), names.spread("chunks", options.chunks)
    layout = _layout(description, reader, region, chunks)
    reader = reader if placing is None else masked(reader, placing, box, region)
    for d, length in chunks.items():
        description.given[d]["chunks"] = length
    on_map = any(metas[d].direction and d not in answered["coords"] for d in kept)
    crs = description.crs if on_map or placing or any(metas[d].settled for d in kept) else None
    lattice = Lattice(reader, layout, kept, axes, _rules(description, options), crs)
    lattice = lattice if placing is None else placed(lattice, placing, given)
    texts = [*(text for d in kept for text in stored[d].warnings), *_without_effect(options, given)]
    warn([*texts, *relevant(description.caveats, lattice, given, answered, by_sel)])
    return lattice

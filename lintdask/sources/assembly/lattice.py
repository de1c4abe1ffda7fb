"""Settling a source's metadata, the user's options and the selection into one lattice."""

from dataclasses import replace

from ...domains.axis import Axis
from ...domains.base import MAX_DIMENSIONS
from ...domains.coordinates import Coordinates
from ...domains.lattice import Lattice
from ...domains.layout import Layout, Region, region_shape, regular
from ...domains.reader import Reader
from ...domains.values import Rules
from ...errors import InputError, InputTypeError
from ...options.convert import EveryAxis
from ...options.records import GridOptions
from ..description import AxisMetadata, Description
from .coordinates import stored_coordinates, user_coordinates
from .names import AxisFinder, require_distinct
from .selection import by_index, by_value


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
        meta.cell_centred = centering == "cell"
        meta.reasons.append(f"{centering} centring from the options")
    for d, measure in names.spread("measure", options.measure).items():
        metas[d].measure = measure
        metas[d].reasons = [reason for reason in metas[d].reasons if "measure" not in reason]
        metas[d].reasons.append(f"the {measure} measure from the options")
    for d, period in names.spread("periodic", options.periodic).items():
        metas[d].period = period


def _select(
    description: Description,
    names: AxisFinder,
    given: list[Coordinates | None],
    options: GridOptions,
) -> Region:
    isel, sel = (names.spread(option, getattr(options, option)) for option in ("isel", "sel"))
    region = []
    for d, (meta, size) in enumerate(zip(description.axes, description.reader.shape)):
        if d in isel and d in sel:
            raise InputError(f"{meta.name} is in both isel and sel. Select it with one of them.")
        if d in sel:
            region.append(by_value(meta, size, given[d], sel[d]))
        else:
            region.append(by_index(meta.name, size, isel.get(d, slice(None))))
    return tuple(region)


def _goes_around(coordinates: Coordinates, first: int, length: int, period: float) -> bool:
    """Return whether no more than a usual step is left between the last value and the first."""
    head, tail = (
        coordinates.nodes(first, first + 2),
        coordinates.nodes(first + length - 2, first + length),
    )
    return period - abs(tail[1] - head[0]) < 1.5 * max(
        abs(head[1] - head[0]), abs(tail[1] - tail[0])
    )


def _axis(
    meta: AxisMetadata,
    size: int,
    span: slice,
    coordinates: Coordinates | None,
    options: GridOptions,
) -> Axis:
    if meta.is_channel:
        labels = f" ({', '.join(meta.labels[:8])})" if meta.labels else ""
        raise InputError(
            f"{meta.name} is an axis of {size} channels or labels{labels}, not of positions. "
            f'Choose one with isel={{"{meta.name}": 0}} (--isel {meta.name}=0).'
        )
    if meta.refusal:
        raise InputError(meta.refusal)
    coordinates, origin = (coordinates, 0) if coordinates else stored_coordinates(meta, size, span)
    counted, first, length = (
        options.quantity == "mass",
        span.start - origin,
        span.stop - span.start,
    )
    if meta.period and length < size and not _goes_around(coordinates, first, length, meta.period):
        meta.period = 0.0
        meta.reasons.append("not periodic, as the selection is only a part of the period")
    return Axis(
        name=meta.name,
        coordinates=coordinates,
        first=first,
        size=length,
        cell_centred=meta.cell_centred,
        constant=counted or options.interpolation == "constant",
        counted=counted,
        period=meta.period,
        measure=meta.measure,
        units=meta.units,
        calendar=meta.calendar,
        reasons=tuple(meta.reasons),
    )


def _layout(description: Description, region: Region, chunks: dict[int, int]) -> Layout:
    reader = description.reader
    if chunks:
        return regular(region, [chunks.get(d, n) for d, n in enumerate(region_shape(region))])
    # Steps in time are not joined, so that appending one leaves the other chunks as they were.
    alone = [d for d, meta in enumerate(description.axes) if meta.is_time or description.as_stored]
    return reader.default_layout(region, tuple(alone))


def assemble(description: Description, given: GridOptions) -> Lattice:
    """Return the lattice that the checked options `given` make of a source."""
    reader, metas = description.reader, description.axes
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
    options = replace(description.defaults, **given.given())
    names, dims = AxisFinder(metas, reader.shape), options.dims
    if dims is not None and len(dims) != len(metas):
        names.leave_out_selected(options)
    for d, name in names.spread("dims", dims).items():
        metas[d].name = name
    names.leave_out_selected(options)
    _overrule(metas, names, options)
    coords, extent = (names.spread(name, getattr(options, name)) for name in ("coords", "extent"))
    coordinates = [
        user_coordinates(meta, size, coords.get(d), extent.get(d))
        for d, (meta, size) in enumerate(zip(metas, reader.shape))
    ]
    region = _select(description, names, coordinates, options)
    kept = tuple(
        d
        for d, length in enumerate(region_shape(region))
        if length > 1 or (reader.shape[d] == 1 and metas[d].single_cell and d in names.remaining)
    )
    if not 1 <= len(kept) <= MAX_DIMENSIONS:
        advice = "Select along some with isel." if kept else "An axis needs at least two values."
        raise InputError(
            f"the grid has {len(kept)} axes longer than one (its shape is {region_shape(region)}), "
            f"but lintdask samples 1 to {MAX_DIMENSIONS}. {advice}"
        )
    require_distinct([metas[d].name for d in kept])
    axes = tuple(_axis(metas[d], reader.shape[d], region[d], coordinates[d], options) for d in kept)
    for d, meta in enumerate(metas):
        if d not in kept:
            description.notes.append(f"{meta.name} is dropped, at index {region[d].start}")
    rules = Rules(
        description.packing,
        options.quantity or "density",
        options.missing or "zero",
        options.negative or "error",
    )
    names.remaining = list(kept) if isinstance(options.chunks, EveryAxis) else names.remaining
    layout = _layout(description, region, names.spread("chunks", options.chunks))
    return Lattice(reader, layout, kept, axes, rules)

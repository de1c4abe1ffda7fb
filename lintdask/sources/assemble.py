"""Settling a source's metadata, the user's options and the selection into one lattice."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..domains.axis import Axis
from ..domains.base import MAX_DIMENSIONS
from ..domains.lattice import Lattice
from ..domains.layout import Layout, Region, region_shape, regular
from ..domains.reader import Reader
from ..domains.ticks import Ticks
from ..domains.values import Rules
from ..errors import InputError, InputTypeError, suggest
from ..options import Every
from .description import AxisHint, Description
from .placing import stored_ticks, user_ticks
from .selection import by_index, by_value


def require_real(reader: Reader, what: str = "values") -> None:
    if reader.dtype.kind not in "biuf":
        advice = "Take its modulus or real part" if reader.dtype.kind == "c" else "Convert it"
        raise InputTypeError(
            f"the {what} in {reader.label} have the type {reader.dtype}, but must be real numbers "
            f"or booleans. {advice} first."
        )


def require_distinct(dims: Sequence[str]) -> None:
    if len(set(dims)) < len(dims):
        raise InputError(f"the axes are named {', '.join(dims)}. Pass dims with distinct names.")


class _Names:
    """Finds the stored axis that an option's entry is meant for."""

    def __init__(self, hints: list[AxisHint], shape: Sequence[int]) -> None:
        self._shape = shape
        self._hints, self._stored = hints, [hint.name for hint in hints]
        #: The axes that a list with fewer entries than the array has axes refers to.
        self.remaining = list(range(len(hints)))

    def find(self, option: str, key: Any) -> int:
        names, text = [hint.name for hint in self._hints], str(key)
        for known in (names, self._stored):
            if text in known:
                return known.index(text)
        if text.removeprefix("-").isdecimal() and -len(names) <= int(text) < len(names):
            return int(text) % len(names)
        raise InputError(
            f"{option} names the axis {key!r}, but the axes are {', '.join(names)}. "
            f"{suggest(key, names)}"
        )

    def spread(self, option: str, value: Any) -> dict[int, Any]:
        """Return an option's entries by stored axis."""
        if value is None:
            return {}
        if isinstance(value, Every):
            return dict.fromkeys(self.remaining, value.value)
        if isinstance(value, Mapping):
            return {self.find(option, key): item for key, item in value.items()}
        longer = [d for d in self.remaining if self._shape[d] > 1]
        for axes in (range(len(self._hints)), self.remaining, longer):
            if len(value) == len(axes):
                return {d: item for d, item in zip(axes, value) if item is not None}
        raise InputError(
            f"{option} has {len(value)} entries, but the grid has {len(self.remaining)} axes "
            f"({', '.join(self._hints[d].name for d in self.remaining)}). Give one for each."
        )

    def leave_out_selected(self, options: Mapping[str, Any]) -> None:
        single = {
            self.find(option, key)
            for option in ("isel", "sel")
            for key, value in options.get(option, {}).items()
            if not isinstance(value, slice)
        }
        self.remaining = [d for d in range(len(self._shape)) if d not in single]


def _require_consistent(options: Mapping[str, Any]) -> None:
    if options.get("quantity") != "mass":
        return
    for name, implied in (("centering", "cell"), ("interpolation", "constant")):
        if options.get(name, implied) != implied:
            raise InputError(
                f'quantity="mass" is an amount for each cell, so it cannot have '
                f'{name}="{options[name]}". Leave {name} out.'
            )


def _overrule(hints: list[AxisHint], names: _Names, options: Mapping[str, Any]) -> None:
    """Put the options that are not coordinates in place of the metadata."""
    centering = "cell" if options.get("quantity") == "mass" else options.get("centering")
    for hint in hints if centering else ():
        hint.cell_centred = centering == "cell"
        hint.reasons.append(f"{centering} centring from the options")
    for d, measure in names.spread("measure", options.get("measure")).items():
        hints[d].measure = measure
        hints[d].reasons = [reason for reason in hints[d].reasons if "measure" not in reason]
        hints[d].reasons.append(f"the {measure} measure from the options")
    for d, period in names.spread("periodic", options.get("periodic")).items():
        hints[d].period = period


def _select(
    description: Description, names: _Names, given: list[Ticks | None], options: Mapping[str, Any]
) -> Region:
    isel, sel = (names.spread(option, options.get(option)) for option in ("isel", "sel"))
    region = []
    for d, (hint, size) in enumerate(zip(description.axes, description.reader.shape)):
        if d in isel and d in sel:
            raise InputError(f"{hint.name} is in both isel and sel. Select it with one of them.")
        if d in sel:
            region.append(by_value(hint, size, given[d], sel[d]))
        else:
            region.append(by_index(hint.name, size, isel.get(d, slice(None))))
    return tuple(region)


def _goes_around(ticks: Ticks, first: int, length: int, period: float) -> bool:
    """Return whether no more than a usual step is left between the last value and the first."""
    head, tail = ticks.nodes(first, first + 2), ticks.nodes(first + length - 2, first + length)
    return period - abs(tail[1] - head[0]) < 1.5 * max(
        abs(head[1] - head[0]), abs(tail[1] - tail[0])
    )


def _axis(
    hint: AxisHint, size: int, span: slice, ticks: Ticks | None, options: Mapping[str, Any]
) -> Axis:
    if hint.is_channel:
        labels = f" ({', '.join(hint.labels[:8])})" if hint.labels else ""
        raise InputError(
            f"{hint.name} is an axis of {size} channels or labels{labels}, not of positions. "
            f'Choose one with isel={{"{hint.name}": 0}} (--isel {hint.name}=0).'
        )
    if hint.refusal:
        raise InputError(hint.refusal)
    ticks, origin = (ticks, 0) if ticks else stored_ticks(hint, size, span)
    counted, first, length = (
        options.get("quantity") == "mass",
        span.start - origin,
        span.stop - span.start,
    )
    if hint.period and length < size and not _goes_around(ticks, first, length, hint.period):
        hint.period = 0.0
        hint.reasons.append("not periodic, as the selection is only a part of the period")
    return Axis(
        name=hint.name,
        ticks=ticks,
        first=first,
        size=length,
        cell_centred=hint.cell_centred,
        constant=counted or options.get("interpolation") == "constant",
        counted=counted,
        period=hint.period,
        measure=hint.measure,
        units=hint.units,
        calendar=hint.calendar,
        reasons=tuple(hint.reasons),
    )


def _layout(description: Description, region: Region, chunks: dict[int, int]) -> Layout:
    reader = description.reader
    if chunks:
        return regular(region, [chunks.get(d, n) for d, n in enumerate(region_shape(region))])
    # Steps in time are not joined, so that appending one leaves the other chunks as they were.
    alone = [d for d, hint in enumerate(description.axes) if hint.is_time or description.as_stored]
    return reader.default_layout(region, tuple(alone))


def assemble(description: Description, given: Mapping[str, Any]) -> Lattice:
    """Return the lattice that the checked options `given` make of a source."""
    reader, hints = description.reader, description.axes
    require_real(reader)
    if 0 in reader.shape:
        raise InputError(f"{reader.label} has the shape {reader.shape}, so it holds no values.")
    _require_consistent(given)
    if description.unsure_of_quantity and "quantity" not in given:
        raise InputError(
            f"the values were computed from a grid that was saved as a "
            f'{description.unsure_of_quantity}. Say what they are now, with quantity="density", '
            '"log-density" or "mass".'
        )
    options = {**description.defaults, **given}
    names, dims = _Names(hints, reader.shape), options.get("dims")
    if dims is not None and len(dims) != len(hints):
        names.leave_out_selected(options)
    for d, name in names.spread("dims", dims).items():
        hints[d].name = name
    names.leave_out_selected(options)
    _overrule(hints, names, options)
    coords, extent = (names.spread(name, options.get(name)) for name in ("coords", "extent"))
    ticks = [
        user_ticks(hint, size, coords.get(d), extent.get(d))
        for d, (hint, size) in enumerate(zip(hints, reader.shape))
    ]
    region = _select(description, names, ticks, options)
    kept = tuple(
        d
        for d, length in enumerate(region_shape(region))
        if length > 1 or (reader.shape[d] == 1 and hints[d].single_cell and d in names.remaining)
    )
    if not 1 <= len(kept) <= MAX_DIMENSIONS:
        advice = "Select along some with isel." if kept else "An axis needs at least two values."
        raise InputError(
            f"the grid has {len(kept)} axes longer than one (its shape is {region_shape(region)}), "
            f"but lintdask samples 1 to {MAX_DIMENSIONS}. {advice}"
        )
    require_distinct([hints[d].name for d in kept])
    axes = tuple(_axis(hints[d], reader.shape[d], region[d], ticks[d], options) for d in kept)
    for d, hint in enumerate(hints):
        if d not in kept:
            description.notes.append(f"{hint.name} is dropped, at index {region[d].start}")
    rules = Rules(
        description.packing,
        **{name: options[name] for name in ("quantity", "missing", "negative") if name in options},
    )
    names.remaining = list(kept) if isinstance(options.get("chunks"), Every) else names.remaining
    layout = _layout(description, region, names.spread("chunks", options.get("chunks")))
    return Lattice(reader, layout, kept, axes, rules)

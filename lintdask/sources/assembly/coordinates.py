"""Where one stored axis's values sit, from the user's options or else from the metadata."""

from typing import Any

import numpy as np

from ...domains.coordinates import Coordinates, EvenSpacing, checked_line
from ...errors import InputError, NotFoundError
from ..conventions.packing import packing_of
from ..description import AxisMetadata
from ..formats.numpy_arrays import as_array
from ..source import Variable
from .dates import from_datetime64


def _numbers(meta: AxisMetadata, source: Any) -> np.ndarray:
    """Read coordinates. Times become numbers, and their unit is noted on `meta`."""
    if isinstance(source, str):
        try:
            source = np.load(source)
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {source} with {meta.name}'s coords.") from None
    numbers = as_array(
        f"the coordinates of {meta.name}",
        source.data[...] if isinstance(source, Variable) else source,
    )
    if numbers.dtype.kind in "Mm":
        meta.is_time, meta.calendar = True, "proleptic_gregorian"
        numbers, meta.units = from_datetime64(numbers)
    elif isinstance(source, Variable) and numbers.dtype.kind in "iuf":
        numbers = packing_of(source.attrs, []).decode(numbers)
    return numbers


def stored_positions(meta: AxisMetadata, size: int) -> np.ndarray:
    """Return an axis's coordinates as they are, in order or not."""
    if meta.positions is None or isinstance(meta.positions, EvenSpacing):
        return (meta.positions or EvenSpacing(0.0, 1.0, size))[:]
    return _numbers(meta, meta.positions).astype(np.float64)


def _from_bounds(meta: AxisMetadata, positions: np.ndarray) -> Coordinates:
    way_out = 'Correct them, or pass centering="vertex" or coords to ignore them.'
    spans = np.sort(_numbers(meta, meta.bounds).astype(np.float64), axis=1)
    widths = spans[:, 1] - spans[:, 0]
    slack = np.minimum(1e-3 * widths + 2.0**-22 * np.abs(positions), 0.25 * widths)
    sound = (widths > 0) & (spans[:, 0] - slack <= positions) & (positions <= spans[:, 1] + slack)
    if not (sound & np.isfinite(widths)).all():
        i = int(np.argmin(sound & np.isfinite(widths)))
        raise InputError(
            f"the bounds {spans[i].tolist()} of {meta.name} at index {i} are no cell around its "
            f"coordinate {positions[i]:.10g}. {way_out}"
        )
    positions = np.clip(positions, spans[:, 0], spans[:, 1])
    direction = -1 if positions[0] > positions[-1] else 1
    spans = spans[:, ::direction]
    gaps = (spans[1:, 0] - spans[:-1, 1]) * direction
    slack = np.minimum(slack[1:], slack[:-1])
    if (gaps < -slack).any():
        i = int(np.argmax(gaps < -slack))
        raise InputError(f"the bounds of {meta.name} overlap at index {i} and {i + 1}. {way_out}")
    if (gaps > slack).any():
        meta.reasons.append("its cells have gaps, which linear interpolation bridges")
        return Coordinates(len(positions), positions, spans=np.ascontiguousarray(spans))
    return Coordinates(len(positions), positions, edges=np.append(spans[:, 0], spans[-1, 1]))


def _from_coords(meta: AxisMetadata, size: int, coords: Any) -> Coordinates:
    line = checked_line(meta.name, _numbers(meta, coords))
    if len(line) == size:
        return Coordinates(size, line)
    if len(line) == size + 1 and meta.cell_centred:
        return Coordinates(size, edges=line)
    wanted = f"{size} centres or {size + 1} edges" if meta.cell_centred else f"{size}"
    edges = ' If they are cell edges, pass centering="cell".' * (len(line) == size + 1)
    raise InputError(
        f"{meta.name} has {size} values but {len(line)} coordinates. Give {wanted}, for the whole "
        f"stored axis.{edges}"
    )


def _from_extent(meta: AxisMetadata, size: int, low: float, high: float) -> Coordinates:
    wraps = abs(abs(high - low) - meta.period) <= 1e-6 * meta.period
    steps = size if meta.cell_centred or wraps else max(size - 1, 1)
    step = (high - low) / steps
    if abs(step) < 2 * np.spacing(max(abs(low), abs(high))):
        raise InputError(
            f"the extent ({low!r}, {high!r}) of {meta.name} is too short for {size} distinct "
            "coordinates. Shift it towards zero."
        )
    if meta.cell_centred:
        return Coordinates(size, edges=EvenSpacing(low, step, size + 1, high))
    return Coordinates(size, EvenSpacing(low, step, size, None if wraps else high))


def user_coordinates(meta: AxisMetadata, size: int, coords: Any, extent: Any) -> Coordinates | None:
    """Return the coordinates that the options give an axis, which overrule its metadata."""
    if coords is None and extent is None:
        return None
    if coords is not None and extent is not None:
        raise InputError(f"{meta.name} has both coords and an extent. Give one of the two.")
    meta.refusal, meta.is_channel = None, False
    meta.reasons = [reason for reason in meta.reasons if "measure" in reason]
    meta.reasons.insert(
        0, f"coordinates from the option {'coords' if extent is None else 'extent'}"
    )
    coordinates = (
        _from_coords(meta, size, coords) if extent is None else _from_extent(meta, size, *extent)
    )
    meta.single_cell = coordinates.has_cells
    return coordinates


def stored_coordinates(meta: AxisMetadata, size: int, span: slice) -> tuple[Coordinates, int]:
    """Return the coordinates that the metadata gives an axis, and the stored index of the first.

    Only the selected `span` need be in order, but its neighbours still place its outer edges.
    """
    if meta.positions is None:
        meta.reasons.append("coordinates 0, 1, 2, …, as the source gives none")
    if meta.positions is None or isinstance(meta.positions, EvenSpacing):
        return Coordinates(size, meta.positions or EvenSpacing(0.0, 1.0, size)), 0
    positions = stored_positions(meta, size)
    line = checked_line(meta.name, positions[span], span.start)
    if meta.bounds is not None and meta.cell_centred:
        meta.bounds = Variable(None, meta.bounds.attrs, meta.bounds.data[span])
        return _from_bounds(meta, line), span.start
    begin, end, direction = span.start, span.stop, np.sign(line[-1] - line[0])
    begin -= bool(begin > 0 and (line[0] - positions[begin - 1]) * direction > 0)
    end += bool(end < size and (positions[end] - line[-1]) * direction > 0)
    return Coordinates(end - begin, positions[begin:end]), begin

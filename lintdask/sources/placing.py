"""Where one stored axis's values sit, from the user's options or else from the metadata."""

from typing import Any

import numpy as np

from ..domains.ticks import Ruler, Ticks, checked_line
from ..errors import InputError, NotFoundError
from . import cf
from .arrays import as_array
from .dates import from_datetime64
from .description import AxisHint, Variable


def _numbers(hint: AxisHint, source: Any) -> np.ndarray:
    """Read coordinates. Times become numbers, and their unit is noted on `hint`."""
    if isinstance(source, str):
        try:
            source = np.load(source)
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {source} with {hint.name}'s coords.") from None
    numbers = as_array(
        f"the coordinates of {hint.name}",
        source.data[...] if isinstance(source, Variable) else source,
    )
    if numbers.dtype.kind in "Mm":
        hint.is_time, hint.calendar = True, "proleptic_gregorian"
        numbers, hint.units = from_datetime64(numbers)
    elif isinstance(source, Variable) and numbers.dtype.kind in "iuf":
        numbers = cf.packing(source.attrs, []).decode(numbers)
    return numbers


def stored_positions(hint: AxisHint, size: int) -> np.ndarray:
    """Return an axis's coordinates as they are, in order or not."""
    if hint.positions is None or isinstance(hint.positions, Ruler):
        return (hint.positions or Ruler(0.0, 1.0, size))[:]
    return _numbers(hint, hint.positions).astype(np.float64)


def _from_bounds(hint: AxisHint, positions: np.ndarray) -> Ticks:
    way_out = 'Correct them, or pass centering="vertex" or coords to ignore them.'
    spans = np.sort(_numbers(hint, hint.bounds).astype(np.float64), axis=1)
    widths = spans[:, 1] - spans[:, 0]
    slack = np.minimum(1e-3 * widths + 2.0**-22 * np.abs(positions), 0.25 * widths)
    sound = (widths > 0) & (spans[:, 0] - slack <= positions) & (positions <= spans[:, 1] + slack)
    if not (sound & np.isfinite(widths)).all():
        i = int(np.argmin(sound & np.isfinite(widths)))
        raise InputError(
            f"the bounds {spans[i].tolist()} of {hint.name} at index {i} are no cell around its "
            f"coordinate {positions[i]:.10g}. {way_out}"
        )
    positions = np.clip(positions, spans[:, 0], spans[:, 1])
    direction = -1 if positions[0] > positions[-1] else 1
    spans = spans[:, ::direction]
    gaps = (spans[1:, 0] - spans[:-1, 1]) * direction
    slack = np.minimum(slack[1:], slack[:-1])
    if (gaps < -slack).any():
        i = int(np.argmax(gaps < -slack))
        raise InputError(f"the bounds of {hint.name} overlap at index {i} and {i + 1}. {way_out}")
    if (gaps > slack).any():
        hint.reasons.append("its cells have gaps, which linear interpolation bridges")
        return Ticks(len(positions), positions, spans=np.ascontiguousarray(spans))
    return Ticks(len(positions), positions, edges=np.append(spans[:, 0], spans[-1, 1]))


def _from_coords(hint: AxisHint, size: int, coords: Any) -> Ticks:
    line = checked_line(hint.name, _numbers(hint, coords))
    if len(line) == size:
        return Ticks(size, line)
    if len(line) == size + 1 and hint.cell_centred:
        return Ticks(size, edges=line)
    wanted = f"{size} centres or {size + 1} edges" if hint.cell_centred else f"{size}"
    edges = ' If they are cell edges, pass centering="cell".' * (len(line) == size + 1)
    raise InputError(
        f"{hint.name} has {size} values but {len(line)} coordinates. Give {wanted}, for the whole "
        f"stored axis.{edges}"
    )


def _from_extent(hint: AxisHint, size: int, low: float, high: float) -> Ticks:
    wraps = abs(abs(high - low) - hint.period) <= 1e-6 * hint.period
    steps = size if hint.cell_centred or wraps else max(size - 1, 1)
    step = (high - low) / steps
    if abs(step) < 2 * np.spacing(max(abs(low), abs(high))):
        raise InputError(
            f"the extent ({low!r}, {high!r}) of {hint.name} is too short for {size} distinct "
            "coordinates. Shift it towards zero."
        )
    if hint.cell_centred:
        return Ticks(size, edges=Ruler(low, step, size + 1, high))
    return Ticks(size, Ruler(low, step, size, None if wraps else high))


def user_ticks(hint: AxisHint, size: int, coords: Any, extent: Any) -> Ticks | None:
    """Return the ticks that the user's options give an axis, and let them overrule its metadata."""
    if coords is None and extent is None:
        return None
    if coords is not None and extent is not None:
        raise InputError(f"{hint.name} has both coords and an extent. Give one of the two.")
    hint.refusal, hint.is_channel = None, False
    hint.reasons = [reason for reason in hint.reasons if "measure" in reason]
    hint.reasons.insert(
        0, f"coordinates from the option {'coords' if extent is None else 'extent'}"
    )
    ticks = (
        _from_coords(hint, size, coords) if extent is None else _from_extent(hint, size, *extent)
    )
    hint.single_cell = ticks.has_cells
    return ticks


def stored_ticks(hint: AxisHint, size: int, span: slice) -> tuple[Ticks, int]:
    """Return the ticks that the metadata gives an axis, and the stored index of the first.

    Only the selected `span` need be in order, but its neighbours still place its outer edges.
    """
    if hint.positions is None:
        hint.reasons.append("coordinates 0, 1, 2, …, as the source gives none")
    if hint.positions is None or isinstance(hint.positions, Ruler):
        return Ticks(size, hint.positions or Ruler(0.0, 1.0, size)), 0
    positions = stored_positions(hint, size)
    line = checked_line(hint.name, positions[span], span.start)
    if hint.bounds is not None and hint.cell_centred:
        hint.bounds = Variable(None, hint.bounds.attrs, hint.bounds.data[span])
        return _from_bounds(hint, line), span.start
    begin, end, direction = span.start, span.stop, np.sign(line[-1] - line[0])
    begin -= bool(begin > 0 and (line[0] - positions[begin - 1]) * direction > 0)
    end += bool(end < size and (positions[end] - line[-1]) * direction > 0)
    return Ticks(end - begin, positions[begin:end]), begin

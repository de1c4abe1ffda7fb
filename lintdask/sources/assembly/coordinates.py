"""Coordinates from what a file or a user gives: numbers, bounds, or the two ends."""

import re
from dataclasses import replace

import numpy as np

from ...domains.lattice.coordinates import Coordinates, EvenSpacing, checked_line
from ...errors import InputError, InputTypeError, NotFoundError
from ...ground.units import conversion
from ..conventions.attributes import text_attribute
from ..conventions.packing import packing_of
from ..description import AxisMetadata
from ..formats.numpy_arrays import as_array
from ..source import Variable
from .circles import jumps
from .dates import Clock, from_datetime64, is_duration


def read_numbers(meta: AxisMetadata, source: object) -> np.ndarray:
    """Return the coordinates in a variable, an array or the path of a .npy file.

    Times become numbers, and their unit is noted on `meta`.
    """
    if isinstance(source, str):
        try:
            source = np.load(source)
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {source} with {meta.name}'s coords.") from None
    stored = source.data[...] if isinstance(source, Variable) else source
    numbers = as_array(f"the coordinates of {meta.name}", stored)
    if numbers.dtype.kind in "Mm":
        meta.is_time = True
        meta.calendar = "proleptic_gregorian"  # That of NumPy's datetime64.
        numbers, meta.units = from_datetime64(numbers)
    elif isinstance(source, Variable) and numbers.dtype.kind in "iuf":
        numbers = packing_of(source.attrs, numbers.dtype).decode(numbers)
    return numbers


def _plain_spelling(units: str) -> str:
    """Return time units without padding, plurals or capitals, so that they can be compared.

    "days since 2000-01-01T00:00" and "day since 2000-1-1" come out the same.
    """
    words = re.split(r"[\sT:.Z-]+", units.strip())
    plain = [word.lstrip("0").removesuffix("s") for word in words]
    return " ".join(plain).strip().lower()


def _in_axis_units(meta: AxisMetadata, bounds: np.ndarray, units: str) -> np.ndarray:
    """Convert bounds from `units` to those of their axis."""
    wanted = meta.units or ""
    _, since, epoch = wanted.partition(" since ")
    both_times = since and (" since " in units or is_duration(units))
    if not both_times or _plain_spelling(units) == _plain_spelling(wanted):
        return bounds * conversion(units, wanted)
    if " since " not in units:  # A bare "hours" counts from the axis's epoch.
        units = f"{units} since {epoch}"
    of_bounds = Clock(f"the bounds of {meta.name}", units, meta.calendar)
    of_axis = Clock(meta.name, wanted, meta.calendar)
    return of_axis.converted(bounds, of_bounds)


def read_bounds(meta: AxisMetadata, bounds: Variable) -> np.ndarray:
    """Read an axis's bounds, in the units of its coordinates."""
    # A copy, as `read_numbers` notes the unit of times on it.
    own = replace(meta, units=text_attribute(bounds.attrs, "units") or meta.units)
    numbers = read_numbers(own, bounds)
    if numbers.dtype.kind not in "iuf":
        raise InputTypeError(
            f"the bounds of {meta.name} have the type {numbers.dtype}, but must be numbers."
        )
    return _in_axis_units(meta, numbers.astype(np.float64), own.units or "")


def from_bounds(meta: AxisMetadata, positions: np.ndarray, bounds: np.ndarray) -> Coordinates:
    """Return cells from the (m, 2) `bounds` of some `positions`, having checked them."""
    way_out = 'Correct them, or pass centering="vertex" or coords to ignore them.'
    spans = np.sort(bounds, axis=1)
    lows, highs = spans.T
    widths = highs - lows
    # Allow for rounded digits and for single precision, but never for much of a cell.
    slack = np.minimum(1e-3 * widths + 2.0**-22 * np.abs(positions), 0.25 * widths)
    holds_position = (lows - slack <= positions) & (positions <= highs + slack)
    sound = (widths > 0) & np.isfinite(widths) & holds_position
    if not sound.all():
        i = int(np.argmin(sound))
        raise InputError(
            f"the bounds {spans[i].tolist()} of {meta.name} at index {i} are no cell around its "
            f"coordinate {positions[i]:.10g}. {way_out}"
        )
    positions = np.clip(positions, lows, highs)

    # From here on, each cell's ends are in the order in which the axis runs.
    direction = -1 if positions[0] > positions[-1] else 1
    spans = spans[:, ::direction]
    gaps = (spans[1:, 0] - spans[:-1, 1]) * direction
    gap_slack = np.minimum(slack[1:], slack[:-1])
    overlaps = gaps < -gap_slack
    if overlaps.any():
        i = int(np.argmax(overlaps))
        raise InputError(f"the bounds of {meta.name} overlap at index {i} and {i + 1}. {way_out}")
    if (gaps > gap_slack).any():
        meta.reasons.append("its cells have gaps, which linear interpolation bridges")
        return Coordinates(len(positions), positions, spans=np.ascontiguousarray(spans))
    return Coordinates(len(positions), positions, edges=np.append(spans[:, 0], spans[-1, 1]))


def from_coords(meta: AxisMetadata, size: int, numbers: np.ndarray) -> Coordinates:
    """Return the coordinates of `size` values from their positions, or their cells' edges."""
    turn = meta.period or meta.turn
    # Other shapes and types are left for `checked_line` to refuse.
    if turn and numbers.ndim == 1 and numbers.dtype.kind in "iuf":
        turns = jumps(numbers.astype(np.float64), turn)
        if turns is not None and turns.any():
            numbers = numbers + turns * turn
    line = checked_line(meta.name, numbers)
    if len(line) == size:
        return Coordinates(size, line)
    could_be_edges = len(line) == size + 1
    if could_be_edges and meta.cell_centred:
        return Coordinates(size, edges=line)
    wanted = f"{size} centres or {size + 1} edges" if meta.cell_centred else f"{size}"
    hint = ' If they are cell edges, pass centering="cell".' if could_be_edges else ""
    raise InputError(
        f"{meta.name} has {size} values but {len(line)} coordinates. Give {wanted}, for the whole "
        f"stored axis.{hint}"
    )


def from_extent(meta: AxisMetadata, size: int, low: float, high: float) -> Coordinates:
    """Return even coordinates for `size` values, on an axis that runs from `low` to `high`."""
    # The end of a whole period is the same place as its start, so it has no vertex of its own.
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
    last = None if wraps else high
    return Coordinates(size, EvenSpacing(low, step, size, last))

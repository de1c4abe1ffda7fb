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
    """Read coordinates. Times become numbers, and their unit is noted on `meta`."""
    if isinstance(source, str):
        try:
            source = np.load(source)
        except FileNotFoundError:
            raise NotFoundError(f"there is no file {source} with {meta.name}'s coords.") from None
    what = f"the coordinates of {meta.name}"
    numbers = as_array(what, source.data[...] if isinstance(source, Variable) else source)
    if numbers.dtype.kind in "Mm":
        meta.is_time, meta.calendar = True, "proleptic_gregorian"
        numbers, meta.units = from_datetime64(numbers)
    elif isinstance(source, Variable) and numbers.dtype.kind in "iuf":
        numbers = packing_of(source.attrs, numbers.dtype).decode(numbers)
    return numbers


def _spelt(units: str) -> str:
    """Return time units without the zeros that may be left out."""
    words = [word.lstrip("0").removesuffix("s") for word in re.split(r"[\sT:.Z-]+", units.strip())]
    return " ".join(words).strip().lower()


def read_bounds(meta: AxisMetadata, bounds: Variable) -> np.ndarray:
    """Read an axis's bounds, in the units of its coordinates."""
    own = replace(meta, units=text_attribute(bounds.attrs, "units") or meta.units)
    numbers = read_numbers(own, bounds)
    if numbers.dtype.kind not in "iuf":
        raise InputTypeError(
            f"the bounds of {meta.name} have the type {numbers.dtype}, but must be numbers."
        )
    numbers, old, new = numbers.astype(np.float64), own.units or "", meta.units or ""
    if " since " in new and _spelt(old) != _spelt(new) and (" since " in old or is_duration(old)):
        old = old if " since " in old else f"{old} since {new.partition(' since ')[2]}"
        theirs = Clock(f"the bounds of {meta.name}", old, meta.calendar)
        return Clock(meta.name, new, meta.calendar).converted(numbers, theirs)
    return numbers * conversion(old, new)


def from_bounds(meta: AxisMetadata, positions: np.ndarray, bounds: np.ndarray) -> Coordinates:
    """Return cells from the (m, 2) `bounds` of some `positions`, having checked them."""
    way_out = 'Correct them, or pass centering="vertex" or coords to ignore them.'
    spans = np.sort(bounds, axis=1)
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


def from_coords(meta: AxisMetadata, size: int, numbers: np.ndarray) -> Coordinates:
    turn = meta.period or meta.turn
    if turn and numbers.ndim == 1 and numbers.dtype.kind in "iuf":
        turns = jumps(numbers.astype(np.float64), turn)
        numbers = numbers if turns is None or not turns.any() else numbers + turns * turn
    line = checked_line(meta.name, numbers)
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


def from_extent(meta: AxisMetadata, size: int, low: float, high: float) -> Coordinates:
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

"""Giving the axes of a FITS array the coordinates that other HDUs hold."""

import re

import numpy as np

from ..description import AxisMetadata, Caveat, Description
from ..source import Variable
from ..world import Line

#: An axis of one of these types only stands in for a table of energies.
_FOR_ENERGIES = re.compile(r"(?!.*-TAB).*ENER.*|CHAN\w*|BANDS?|PI|PHA", re.IGNORECASE)


def _between(a: np.ndarray, b: np.ndarray, in_decades: bool) -> np.ndarray:
    return np.sqrt(a * b) if in_decades else (a + b) / 2


def _bins(line: Line, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of an axis's `size` values, and the (size, 2) ends of their cells."""
    values = line.values
    in_decades = line.name == "energy" and bool((values > 0).all())
    if values.ndim == 1 and len(values) == size:
        # The values are those at these very places, and say nothing of any beyond the ends.
        inner = _between(values[:-1], values[1:], in_decades)
        edges = np.concatenate([values[:1], inner, values[-1:]])
        return values, np.column_stack([edges[:-1], edges[1:]])
    ends = values if values.ndim == 2 else np.column_stack([values[:-1], values[1:]])
    return _between(ends[:, 0], ends[:, 1], in_decades), ends


def _fits(line: Line, size: int) -> bool:
    """Return whether a line has an entry for each value, or lists the edges of their bins."""
    is_edges = line.name == "energy" and line.values.shape == (size + 1,)
    return len(line.values) == size or is_edges


def _is_meant(line: Line, d: int, kind: str) -> bool:
    """Return whether a line could be for the axis `d`, whose CTYPE is `kind`."""
    if line.axis is not None:
        return line.axis == d
    return not kind or (line.name == "energy" and bool(_FOR_ENERGIES.fullmatch(kind)))


def _metadata(line: Line, name: str, size: int) -> AxisMetadata:
    positions, ends = _bins(line, size)
    meta = AxisMetadata(name, Variable((name,), {}, positions), cell_centred=True)
    if size > 1 or line.values.size > 1:
        meta.bounds = Variable(None, {}, ends)
    meta.units = line.units
    meta.reasons.append(f"coordinates from the HDU {line.hdu}")
    return meta


def axes_from_lines(
    lines: list[Line], kinds: dict[int, str], names: dict[int, str], description: Description
) -> dict[int, AxisMetadata]:
    """Return the metadata of the axes that lines are for, and warn of any that do not fit.

    `kinds` has the CTYPE of each axis that is not the sky's, and `names` its name so far.
    """
    shape = description.reader.shape
    found: dict[int, AxisMetadata] = {}
    misfits: dict[int, Line] = {}
    used = set()
    for line in lines:
        # An axis that has a type is likelier than one without, and the slowest than a later one.
        meant = [
            d for d in sorted(kinds, key=lambda d: not kinds[d]) if _is_meant(line, d, kinds[d])
        ]
        fitting = [d for d in meant if _fits(line, shape[d]) and d not in found]
        if fitting and line.name not in used:
            d = fitting[0]
            used.add(line.name)
            is_named = "ener" in names[d] and "log" not in names[d]
            found[d] = _metadata(line, names[d] if is_named else line.name, shape[d])
        elif meant and line.name not in used and (kinds[meant[0]] or line.name == "energy"):
            misfits.setdefault(meant[0], line)

    for d in misfits.keys() - found.keys():
        line = misfits[d]
        text = (
            f"The HDU {line.hdu} lists {len(line.values):,} values of {line.name}, but the axis "
            f"{names[d]} has {shape[d]:,}, so they are not applied. Pass coords to place it."
        )
        if len(shape) != 2 or kinds[d]:  # A flat image is the sum over the table's bands.
            description.caveats.append(Caveat(text, [d], ["coords"], bears_on_sel=True))
    return found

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


def _repeats(line: Line, meta: AxisMetadata | None) -> bool:
    """Return whether a line lists just what the header gives an axis, in whatever unit."""
    if meta is None or not isinstance(meta.positions, Variable) or meta.bounds is None:
        return False
    own = meta.positions.data if line.values.ndim == 1 else meta.bounds.data
    if own.shape != line.values.shape or not line.values.any():
        return False
    factor = np.abs(own).max() / np.abs(line.values).max()
    # In units that are both known, the factor may be any. Otherwise they must be the same.
    if not (meta.units and line.units):
        factor = 1.0
    step = np.abs(np.diff(meta.bounds.data)).min()
    return bool(np.allclose(own, factor * line.values, rtol=2.0**-22, atol=step / 100))


def _warn_of_misfit(line: Line, d: int, name: str, description: Description) -> None:
    size = description.reader.shape[d]
    text = (
        f"The HDU {line.hdu} lists {len(line.values):,} values of {line.name}, but the axis "
        f"{name} has {size:,}, so they are not applied. Pass coords to place it."
    )
    description.caveats.append(Caveat(text, [d], ["coords"], bears_on_sel=True))


def axes_from_lines(
    lines: list[Line],
    kinds: dict[int, str],
    by_header: dict[int, AxisMetadata],
    description: Description,
) -> dict[int, AxisMetadata]:
    """Return the metadata of the axes that lines are for, and warn of any that do not fit.

    `kinds` has the CTYPE of each axis that is not the sky's. `by_header` is what the WCS says.
    """
    shape = description.reader.shape
    names = {d: by_header.get(d, description.axes[d]).name for d in kinds}
    # An axis that has a type is likelier than one without, and the slowest than a later one.
    likeliest_first = sorted(kinds, key=lambda d: not kinds[d])
    found: dict[int, AxisMetadata] = {}
    misfits: dict[int, Line] = {}
    used = set()
    for line in lines:
        meant = [d for d in likeliest_first if _is_meant(line, d, kinds[d]) and d not in found]
        if not meant or line.name in used:
            continue
        d = next((d for d in meant if _fits(line, shape[d])), meant[0])
        if not _fits(line, shape[d]):
            # A flat image without a WCS may be the sum over the table's bands.
            if kinds[d] or (line.name == "energy" and len(shape) != 2):
                misfits.setdefault(d, line)
            continue
        used.add(line.name)
        if _repeats(line, by_header.get(d)):
            found[d] = by_header[d]
        else:
            is_named = line.name in names[d] and "log" not in names[d]
            found[d] = _metadata(line, names[d] if is_named else line.name, shape[d])

    for d in misfits.keys() - found.keys():
        _warn_of_misfit(misfits[d], d, names[d], description)
    return found

"""Finding the coordinates that a FITS file keeps in HDUs of their own, such as ENERGIES."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...world import Line

#: Tables of the gamma-ray formats, with the unit that their columns have if they name none.
_TABLES = {"EBOUNDS": "keV", "ENERGIES": "MeV", "BANDS": "keV"}
#: The names of other HDUs that hold one axis, and what that is then called.
_LISTS = {
    **dict.fromkeys(["WAVE", "WAVELENGTH", "WAVELENGTHS", "LAMBDA"], "wave"),
    **dict.fromkeys(["FREQ", "FREQUENCY", "FREQUENCIES"], "freq"),
    **dict.fromkeys(["ENERGY", "ENERGIES"], "energy"),
    "VELOCITY": "velocity",
}
#: The columns of energies, in the order of preference.
_ENERGIES = (("E_MIN", "E_MAX"), ("ENERG_LO", "ENERG_HI"), ("ENERGY",), ("MEV",), ("E_REF",))


def _from_columns(table: Any, names: Sequence[str], unit: str | None) -> Line:
    """Return the positions in one column, or the bins in two."""
    values = np.column_stack([np.ravel(table.data[name]) for name in names]).astype(np.float64)
    stem = names[0].upper().removesuffix("_MIN").removesuffix("_LO")
    is_energy = stem in ("E", "ENERG", "ENERGY", "MEV", "E_REF")
    units = table.columns[names[0]].unit or (unit if is_energy else None)
    name = "energy" if is_energy else stem.lower()
    return Line(table.name, name, values[:, 0] if len(names) == 1 else values, units)


def _named_axes(table: Any, unit: str | None, further: int) -> Iterator[Line]:
    """Yield the axes that a table names as AXCOLS1 and so on. It has a row for each crossing.

    The array has `further` axes beside those of the sky, which come last.
    """
    for number in range(1, further + 1):
        names = str(table.header.get(f"AXCOLS{number}", "")).replace(",", " ").split()
        if names:
            line = _from_columns(table, names, unit)
            _, firsts = np.unique(line.values, axis=0, return_index=True)
            yield line._replace(values=line.values[np.sort(firsts)], axis=further - number)


def _of_table(table: Any, kind: str, further: int) -> list[Line]:
    unit = _TABLES.get(kind)
    if named := list(_named_axes(table, unit, further)):
        return named
    columns = {name.upper() for name in table.columns.names}
    for names in (*_ENERGIES, *([name] for name in _LISTS)):
        if columns.issuperset(names):
            return [_from_columns(table, names, unit)]
    return []


def companions(hdus: Any, hdu: Any) -> Iterator[tuple[Any, str]]:
    """Yield each HDU that may hold axes of `hdu`, with its name less any prefix."""
    stated = str(hdu.header.get("BANDSHDU", "")).upper()
    # COUNTS goes with COUNTS_BANDS, and B_FLUX with B_WAVELENGTH.
    prefixes = ("", hdu.name.upper(), hdu.name.upper().rpartition("_")[0])
    for other in hdus:
        prefix, _, kind = other.name.upper().rpartition("_")
        if other is hdu:
            continue
        if stated and other.name.upper() == stated:
            yield other, kind if kind in _TABLES else "BANDS"
        elif prefix in prefixes and (kind in _TABLES or kind in _LISTS):
            yield other, kind


def lines_for(hdus: Any, hdu: Any, further: int) -> list[Line]:
    """Return the axes that other HDUs may hold for `hdu`, which has `further` beside the sky's."""
    found = []
    for other, kind in companions(hdus, hdu):
        if not other.is_image:
            found += _of_table(other, kind, further) if other.header.get("NAXIS2") else []
        elif kind in _LISTS and len(other.shape) == 1:
            values = np.array(other.data, np.float64)
            found.append(Line(other.name, _LISTS[kind], values, other.header.get("BUNIT")))
    return sorted(found, key=lambda line: -line.values.ndim)  # Bins say more than positions.

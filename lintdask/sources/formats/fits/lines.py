"""Finding the coordinates that a FITS file keeps in HDUs of their own, such as ENERGIES."""

import re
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


def _of_image(image: Any, name: str) -> Line:
    return Line(image.name, name, np.array(image.data, np.float64), image.header.get("BUNIT"))


def _is_alike(name: str, kind: str) -> bool:
    """Return whether a name is that of an axis's type, as WAVELENGTH is of WAVE, or the reverse."""
    shorter, longer = sorted([name.upper(), kind], key=len)
    return len(shorter) >= 4 and longer.isalpha() and longer.startswith(shorter)


def _named_like(other: Any, kind: str, size: int) -> Line | None:
    """Return what an HDU of any name holds for an axis of this CTYPE and `size`, if anything."""
    if other.is_image:
        fits = other.shape == (size,) and _is_alike(other.name, kind)
        return _of_image(other, kind.lower()) if fits else None
    if other.header.get("NAXIS2") != size or not hasattr(other, "columns"):
        return None
    types = other.columns.dtype
    names = [name for name in types.names if types[name].kind in "iuf"]
    alike = [name for name in names if _is_alike(name, kind)]
    if not alike and len(names) == 1 and _is_alike(other.name, kind):
        alike = names
    return _from_columns(other, alike[:1], None)._replace(name=kind.lower()) if alike else None


def _by_types(hdus: Any, hdu: Any) -> Iterator[Line]:
    """Yield the images and the columns that are named like an axis of an image, and as long."""
    for d, size in enumerate(hdu.shape if hdu.is_image else ()):
        ctype = str(hdu.header.get(f"CTYPE{len(hdu.shape) - d}", "")).upper()
        if ctype.endswith("-TAB") or ctype == "STOKES":  # astropy knows what those mean.
            continue
        kind = re.split("[^A-Z]", ctype)[0]
        for other in hdus:
            if other is not hdu and size > 1 and (line := _named_like(other, kind, size)):
                yield line._replace(axis=d)


def lines_for(hdus: Any, hdu: Any, further: int) -> list[Line]:
    """Return the axes that other HDUs may hold for `hdu`, which has `further` beside the sky's.

    The likeliest come first.
    """
    found = []
    for other, kind in companions(hdus, hdu):
        if not other.is_image:
            found += _of_table(other, kind, further) if other.header.get("NAXIS2") else []
        elif kind in _LISTS and len(other.shape) == 1:
            found.append(_of_image(other, _LISTS[kind]))
    found.sort(key=lambda line: -line.values.ndim)  # Bins say more than positions.
    return [*found, *_by_types(hdus, hdu)]

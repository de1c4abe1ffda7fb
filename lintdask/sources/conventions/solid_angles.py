"""Whether the values of a FITS file are per solid angle, and per which."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

from ...errors import import_extra
from .attributes import number_attribute, text_attribute

#: A square degree in steradians.
STERADIANS = (math.pi / 180) ** 2
#: The same in each unit that is known by its name, in whatever text that stands.
_BY_NAME = {"deg": 1.0, "arcmin": 60.0**2, "arcsec": 3600.0**2, "mas": 3.6e6**2, "sr": STERADIANS}
_NAMES = r"sr|ster\w*|rad(?:ian)?s?|deg\w*|arc ?min\w*|arc ?sec\w*|mas|beam"
#: Such a unit after a slash or "per" (`MJY/SR`, `per sq. deg`), or with a power (`JY BEAM-1`).
_PER_NAME = re.compile(
    rf"(?:/|\bper\b).*?(?:\b|sq)({_NAMES})(?![a-z])|\b({_NAMES})\W*-\s*[12]", re.IGNORECASE
)
#: The grammars that astropy knows.
_GRAMMARS = ("generic", "fits", "ogip", "cds", "vounit")


def _beams_per_square_degree(attrs: Mapping[str, Any]) -> float | None:
    """Return how many beams make a square degree, or None if the header gives no beam."""
    widths = [*number_attribute(attrs, "BMAJ"), *number_attribute(attrs, "BMIN")]
    if len(widths) != 2 or not all(widths):
        return None
    # A Gaussian with the full widths a and b at half maximum has the area π a b / (4 ln 2).
    return 4 * math.log(2) / (math.pi * math.prod(widths))


def _parsed(units: Any, text: str) -> Any:
    """Return the unit that astropy reads in a text, or None."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of several slashes, and of old spellings.
        for grammar in _GRAMMARS:
            try:
                unit = units.Unit(text, format=grammar)
            except ValueError:
                continue
            unit = getattr(unit, "physical_unit", unit)  # That of a logarithm.
            # VOUnit takes any word for a unit of which nothing is known.
            if grammar != "vounit" or all(hasattr(units, base.name) for base in unit.bases):
                return unit
    return None


def _by_astropy(units: Any, unit: Any, attrs: Mapping[str, Any]) -> float | None:
    powers = dict(zip(unit.bases, unit.powers))
    if powers.get(units.beam) == -1:
        return _beams_per_square_degree(attrs)
    in_si = unit.decompose()
    if dict(zip(in_si.bases, in_si.powers)).get(units.rad) != -2:
        return None
    angles = [
        base**power for base, power in powers.items() if base.decompose().bases == [units.rad]
    ]
    if not angles:  # It is within another unit, as in the rayleigh.
        return STERADIANS
    size = float(math.prod(angles, start=units.deg**2).decompose().scale)
    # The last bits of a size decide those of the points, so the usual sizes are our own numbers.
    return next((known for known in _BY_NAME.values() if math.isclose(known, size)), size)


def _by_name(text: str, attrs: Mapping[str, Any]) -> float | None:
    found = _PER_NAME.search(text)
    if found is None:
        return None
    word = (found[1] or found[2]).lower().replace(" ", "")
    if word == "beam":
        return _beams_per_square_degree(attrs)
    return next((size for name, size in _BY_NAME.items() if word.startswith(name)), STERADIANS)


def square_degree_in(attrs: Mapping[str, Any]) -> float | None:
    """Return the size of a square degree in the solid angle of the values' units.

    Return None if the values are not per solid angle.
    """
    text = text_attribute(attrs, "units").strip()
    if not text:
        return None
    units = import_extra("astropy.units", "fits", "The units of a FITS file")
    unit = _parsed(units, text)
    # Many headers have units in capitals or in words, which are in no grammar.
    return _by_name(text, attrs) if unit is None else _by_astropy(units, unit, attrs)

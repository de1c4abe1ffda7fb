"""Having astropy find the world coordinates in a header."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ....errors import import_extra
from ...world import System, World

#: With any of these, a header has a WCS, even if that only numbers the pixels from 1.
_PLACING = re.compile(r"(CTYPE|CRVAL|CDELT)\d|(CD|PC)\d_\d")
#: The types of an alternative WCS, whose letter ends its keywords.
_ALTERNATIVE = re.compile(r"CTYPE\d([A-Z])")
#: The keywords of distortions, which astropy takes only in two dimensions.
_DISTORTING = re.compile(r"(A|B|AP|BP)_.*|CPDIS\d|DP\d.*|D2IM.*|AXISCORR")
#: What astropy raises for a header that it cannot use. wcslib's errors are ValueErrors.
_REFUSALS = (ValueError, KeyError, MemoryError, TypeError, IndexError, RuntimeError)


def _read(header: Any, hdus: Any, **options: Any) -> Any:
    """Return astropy's WCS. It finds tables of distortions and of coordinates among the `hdus`."""
    library = import_extra("astropy.wcs", "fits", "A FITS image")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", library.FITSFixedWarning)
        # astropy takes keywords out of the header as it reads them.
        wcs = library.WCS(header.copy(), hdus, **options)
    wcs.wcs.alt = " "  # An alternative system is now the only one.
    wcs.wcs.set()
    return wcs


def is_default(wcs: Any) -> bool:
    """Return whether a WCS is the one that astropy gives to an image that has none."""
    if any(wcs.wcs.ctype):
        return False
    pixels = np.vstack([np.eye(wcs.naxis), np.zeros(wcs.naxis)])
    return np.array_equal(wcs.all_pix2world(pixels, 1), pixels)


def _system(wcs: Any, numbers: Sequence[int], ndim: int) -> System:
    """Return a WCS whose axes have these `numbers` in the header."""
    # FITS counts from 1, in the opposite order to NumPy.
    return System(wcs, tuple(ndim - number if number <= ndim else None for number in numbers))


def world_of(wcs: Any, ndim: int, header: Any = None) -> World:
    """Return the world of an array that has one WCS for all its axes."""
    system = _system(wcs, range(1, wcs.naxis + 1), ndim)
    # By the standard, an axis that the array lacks has the length one. It matters only if it is
    # tied to one that is there, as the declination is along a slit.
    axes = list(system.axes)
    added = 0
    for group in system.groups:
        lacking = [i for i in group if axes[i] is None]
        for i in lacking if len(lacking) < len(group) else ():
            axes[i] = ndim + added
            added += 1
    return World([System(wcs, tuple(axes), header)], added=added)


def _reason(error: Exception) -> str:
    """Return astropy's message in one line, without wcslib's places in its own source."""
    lines = [line for line in str(error).splitlines() if not line.startswith("ERROR ")]
    return " ".join(" ".join(lines).split()).rstrip(".")


def _in_parts(header: Any, hdus: Any, ndim: int, error: Exception) -> World:
    """Read the first two axes and each further one apart, where astropy refuses the whole.

    That serves a cube with a distortion, and a spare axis with a step of 0.
    """
    plain = header.copy()
    for key in filter(_DISTORTING.fullmatch, set(header)):
        plain.remove(key, ignore_missing=True, remove_all=True)
    systems = []
    faults: dict[int, str] = {}
    for numbers in ([1, 2][:ndim], *([number] for number in range(3, ndim + 1))):
        try:
            wcs = _read(header if 1 in numbers else plain, hdus, naxis=numbers)
        except _REFUSALS:
            faults |= {ndim - number: _reason(error) for number in numbers}
        else:
            systems.append(_system(wcs, numbers, ndim))
    return World(systems, faults)


def _letters(header: Any) -> list[str]:
    """Return the keys of the systems to consider: any alternative ones, unless there is a main."""
    if any(map(_PLACING.fullmatch, header)):
        return [" "]
    return sorted({found[1] for found in map(_ALTERNATIVE.fullmatch, header) if found}) or [" "]


def world_in(header: Any, hdus: Any, ndim: int) -> World:
    """Return what a header says of where an array of `ndim` axes lies."""
    try:
        systems = [_read(header, hdus, key=letter) for letter in _letters(header)]
        wcs = max(systems, key=lambda each: each.has_celestial)
        if is_default(wcs) and not any(map(_PLACING.fullmatch, header)):
            return World()
    except _REFUSALS as error:
        if "No WCS with key" in str(error):  # It has only scraps of an alternative system.
            return World()
        return _in_parts(header, hdus, ndim, error)
    return world_of(wcs, ndim, header)

"""The world coordinates of a FITS image."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...domains.placed.wcs import WorldSystem
from ...ground.systems import SKY
from ...options.records import GridOptions
from ..description import AxisMetadata, Description, Placing
from ..source import Source, Variable
from .attributes import number_attribute, text_attribute

#: How many of each unit of angle make a degree.
_PER_DEGREE = {"sr": math.pi / 180, "deg": 1.0, "arcmin": 60.0, "arcsec": 3600.0}
#: Units per solid angle, written with a slash (`MJy/sr`) or with a power (`Jy beam-1`).
_PER_AREA = re.compile(
    r"/.*?\b(sr|ster\w*|deg\w*|arcmin|arcsec|beam)|\b(sr|deg|arcmin|arcsec|beam)\W*-\s*[12]",
    re.IGNORECASE,
)
#: astropy's names for the frames of FITS's longitudes, other than right ascension.
_FRAMES = {"GLON": "galactic", "ELON": "barycentricmeanecliptic", "SLON": "supergalactic"}


def _beams_per_square_degree(attrs: Mapping[str, Any]) -> float | None:
    """Return how many beams make a square degree, or None if the header gives no beam."""
    widths = [*number_attribute(attrs, "BMAJ"), *number_attribute(attrs, "BMIN")]
    if len(widths) != 2 or not all(widths):
        return None
    # A Gaussian with the full widths a and b at half maximum has the area π a b / (4 ln 2).
    return 4 * math.log(2) / (math.pi * math.prod(widths))


def _square_degree(attrs: Mapping[str, Any]) -> float | None:
    """Return the size of a square degree in the solid angle of the values' units.

    Return None if the values are not per solid angle.
    """
    found = _PER_AREA.search(text_attribute(attrs, "units"))
    if found is None:
        return None
    unit = (found[1] or found[2]).lower()
    if unit == "beam":
        return _beams_per_square_degree(attrs)
    if unit.startswith("deg"):
        unit = "deg"
    # What is left is a spelling of the steradian.
    return _PER_DEGREE.get(unit, _PER_DEGREE["sr"]) ** 2


def _frame(wcs: Any) -> str:
    """Return the name of the sky frame, with the equinox if it has one."""
    longitude = wcs.wcs.lngtyp
    if longitude != "RA":
        return SKY + _FRAMES.get(longitude, longitude.lower())
    system = wcs.wcs.radesys.lower()
    name = system.replace("-", "") or "icrs"
    if not system.startswith("fk"):
        return SKY + name
    # FK5 counts in Julian years, and FK4 in Besselian.
    era = "J" if system == "fk5" else "B"
    return f"{SKY}{name}:{era}{wcs.wcs.equinox:g}"


def _axis_name(wcs: Any, i: int, d: int) -> str:
    """Return the name of the WCS's axis `i`, which is the array's axis `d`: "ra" for RA---TAN."""
    return wcs.wcs.ctype[i].partition("-")[0].strip().lower() or f"dim_{d}"


def _separate_axis(wcs: Any, i: int, name: str, size: int) -> AxisMetadata:
    """Describe an axis whose coordinate depends on its index alone."""
    # Half steps along it give the pixels' edges and centres in turn. The other axes stay at the
    # reference pixel, which FITS counts from 1.
    pixels = np.tile(wcs.wcs.crpix - 1, (2 * size + 1, 1))
    pixels[:, i] = np.arange(2 * size + 1) / 2 - 0.5
    line = wcs.all_pix2world(pixels, 0)[:, i]
    edges = line[::2]
    centres = line[1::2]

    meta = AxisMetadata(name, Variable((name,), {}, centres), cell_centred=True)
    if np.isfinite(line).all():
        meta.bounds = Variable(None, {}, np.column_stack([edges[:-1], edges[1:]]))
    meta.units = str(wcs.wcs.cunit[i]).replace(" ", "") or None
    meta.is_channel = name == "stokes"
    meta.reasons.append("coordinates from the WCS")
    return meta


def _joint_axes(wcs: Any) -> list[int]:
    """Return the axes of a WCS that are tied to others, as the two of the sky are."""
    coupled = wcs.axis_correlation_matrix
    return [
        i
        for i in range(wcs.naxis)
        if coupled[i].sum() > 1 or coupled[:, i].sum() > 1 or not coupled[i, i]
    ]


def _describe_axes(wcs: Any, shape: Sequence[int], joint: list[int]) -> dict[int, AxisMetadata]:
    """Return what the WCS says of each axis of the array."""
    metadata = {}
    for i in range(min(wcs.naxis, len(shape))):
        d = len(shape) - 1 - i  # FITS lists axes in the opposite order to NumPy.
        name = _axis_name(wcs, i, d)
        if i in joint:
            metadata[d] = AxisMetadata(name, cell_centred=True)
        else:
            metadata[d] = _separate_axis(wcs, i, name, shape[d])
    return metadata


def read(source: Source, description: Description) -> None:
    """Place an image by its WCS: the joint axes together, and each other axis by coordinates."""
    wcs = source.wcs
    if wcs is None:
        return
    shape = source.reader.shape
    joint = _joint_axes(wcs)
    metadata = _describe_axes(wcs, shape, joint)
    if any(i >= len(shape) for i in joint):
        for meta in description.axes:
            meta.refusal = (
                "this is a slice across the sky, whose WCS has more axes than its data. Pass "
                "coords (--coords) or extent (--extent) to sample it in other terms."
            )
        return

    square_degree = _square_degree(source.variable.attrs)
    axes = tuple(len(shape) - 1 - i for i in reversed(joint))
    placing = Placing(axes, None, metadata=metadata, reason="its WCS")
    description.placing = placing
    if not joint:
        return
    # `sub` counts axes from 1.
    part = wcs if len(joint) == wcs.naxis else wcs.sub([i + 1 for i in joint])
    placing.placement = WorldSystem.of(part, square_degree or _PER_DEGREE["sr"] ** 2)
    if not part.has_celestial:
        return
    placing.crs = _frame(wcs)
    # On the sky, a value is its pixel's amount unless its units are per solid angle.
    if square_degree is None:
        placing.weighted = False
        placing.defaults = GridOptions(quantity="mass")
    else:
        placing.defaults = GridOptions(interpolation="constant")

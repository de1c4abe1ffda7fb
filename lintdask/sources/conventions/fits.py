"""The world coordinates of a FITS image."""

import math
import re
from collections.abc import Mapping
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
_PER_AREA = re.compile(
    r"/.*?\b(sr|ster\w*|deg\w*|arcmin|arcsec|beam)|\b(sr|deg|arcmin|arcsec|beam)\W*-\s*[12]",
    re.IGNORECASE,
)


def _square_degree(attrs: Mapping[str, Any]) -> float | None:
    """Return a square degree in the solid angle that the values are per, if they are."""
    found = _PER_AREA.search(text_attribute(attrs, "units").replace("2", " 2"))
    unit = (found[1] or found[2]).lower() if found else ""
    if unit == "beam":
        widths = [*number_attribute(attrs, "BMAJ"), *number_attribute(attrs, "BMIN")]
        return (
            4 * math.log(2) / (math.pi * math.prod(widths))
            if len(widths) == 2 and all(widths)
            else None
        )
    return (
        _PER_DEGREE.get(unit if unit.startswith("arc") else unit[:3], _PER_DEGREE["sr"]) ** 2
        if unit
        else None
    )


def _frame(wcs: Any) -> str:
    system, equinox, kind = wcs.wcs.radesys.lower(), wcs.wcs.equinox, wcs.wcs.lngtyp
    if kind != "RA":
        names = {"GLON": "galactic", "ELON": "barycentricmeanecliptic", "SLON": "supergalactic"}
        return SKY + names.get(kind, kind.lower())
    year = f":{'J' if system == 'fk5' else 'B'}{equinox:g}" if system.startswith("fk") else ""
    return SKY + (system.replace("-", "") or "icrs") + year


def _name(wcs: Any, i: int, d: int) -> str:
    return re.split("-", wcs.wcs.ctype[i])[0].strip().lower() or f"dim_{d}"


def _own_axis(wcs: Any, i: int, name: str, size: int) -> AxisMetadata:
    """Describe an axis whose coordinate depends on its index alone."""
    pixels = np.tile(wcs.wcs.crpix - 1, (2 * size + 1, 1))
    pixels[:, i] = np.arange(2 * size + 1) / 2 - 0.5
    line = wcs.all_pix2world(pixels, 0)[:, i]
    meta = AxisMetadata(name, Variable((name,), {}, line[1::2]), cell_centred=True)
    if np.isfinite(line).all():
        meta.bounds = Variable(None, {}, np.column_stack([line[:-1:2], line[2::2]]))
    meta.units, meta.is_channel = str(wcs.wcs.cunit[i]).replace(" ", "") or None, name == "stokes"
    meta.reasons.append("coordinates from the WCS")
    return meta


def read(source: Source, description: Description) -> None:
    if (wcs := source.wcs) is None:
        return
    shape, coupled = source.reader.shape, wcs.axis_correlation_matrix
    joint = [
        i
        for i in range(wcs.naxis)
        if coupled[i].sum() > 1 or coupled[:, i].sum() > 1 or not coupled[i, i]
    ]
    metadata = {}
    for i in range(min(wcs.naxis, len(shape))):
        d = len(shape) - 1 - i
        name = _name(wcs, i, d)
        metadata[d] = (
            AxisMetadata(name, cell_centred=True)
            if i in joint
            else _own_axis(wcs, i, name, shape[d])
        )
    if any(i >= len(shape) for i in joint):
        for meta in description.axes:
            meta.refusal = (
                "this is a slice across the sky, whose WCS has more axes than its data. Pass "
                "coords (--coords) or extent (--extent) to sample it in other terms."
            )
        return
    per_area = _square_degree(source.variable.attrs)
    part = wcs if len(joint) in (0, wcs.naxis) else wcs.sub([i + 1 for i in joint])
    on_sky = bool(joint) and part.has_celestial
    amounts = (
        GridOptions(quantity="mass") if per_area is None else GridOptions(interpolation="constant")
    )
    description.placing = Placing(
        tuple(len(shape) - 1 - i for i in reversed(joint)),
        WorldSystem.of(part, per_area or _PER_DEGREE["sr"] ** 2) if joint else None,
        metadata=metadata,
        weighted=per_area is not None or not on_sky,
        defaults=amounts if on_sky else GridOptions(),
        crs=_frame(wcs) if on_sky else None,
        reason="its WCS",
    )

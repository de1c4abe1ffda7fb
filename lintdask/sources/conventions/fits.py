"""The world coordinates of a FITS image."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.placed.wcs import WorldSystem
from ...errors import InputError
from ...ground.systems import SKY
from ...options.records import GridOptions
from ..description import AxisMetadata, Description, Placing
from ..source import Source, Variable
from ..world import System, World
from .fits_caveats import warn_of_added_axes, warn_of_bins, warn_of_long_rows
from .fits_lines import axes_from_lines
from .solid_angles import STERADIANS, square_degree_in

#: astropy's names for the frames of FITS's longitudes, other than right ascension.
_FRAMES = {"GLON": "galactic", "ELON": "barycentricmeanecliptic", "SLON": "supergalactic"}
_OTHER_TERMS = "Pass coords (--coords) or extent (--extent) to sample it in other terms."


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


def _names(kinds: dict[int, str]) -> dict[int, str]:
    """Return distinct names for the array's axes, given their CTYPEs: "ra" for RA---TAN."""
    names = {d: kind.partition("-")[0].strip().lower() or f"dim_{d}" for d, kind in kinds.items()}
    # Solar-X and Solar-Y differ further on. Two that are both LINEAR get their axes' positions.
    in_full = {d: re.sub(r"\W+", "_", kind.lower()).strip("_") for d, kind in kinds.items()}
    numbered = {d: f"{name}_{d}" for d, name in in_full.items()}
    for longer in (in_full, numbered):
        uses = Counter(names.values())
        names = {d: longer[d] if uses[name] > 1 else name for d, name in names.items()}
    return names


def _separate_axis(wcs: Any, i: int, name: str, size: int) -> AxisMetadata:
    """Describe an axis whose coordinate depends on its index alone."""

    def at(indices: np.ndarray) -> np.ndarray:
        # The other axes stay at the reference pixel, which FITS counts from 1.
        pixels = np.tile(wcs.wcs.crpix - 1, (len(indices), 1))
        pixels[:, i] = indices
        return wcs.all_pix2world(pixels, 0)[:, i]

    centres = at(np.arange(size))
    edges = at(np.arange(size + 1) - 0.5)
    meta = AxisMetadata(name, Variable((name,), {}, centres), cell_centred=True)
    if np.isfinite(edges).all() and np.isfinite(centres).all():
        meta.bounds = Variable(None, {}, np.column_stack([edges[:-1], edges[1:]]))
    meta.units = str(wcs.wcs.cunit[i]).replace(" ", "") or None
    meta.is_channel = name == "stokes"
    meta.reasons.append("coordinates from the WCS")
    return meta


def _joint_axes(system: System) -> list[int]:
    """Return those of a system's own axes that are tied to others, and that the array has."""
    return sorted(i for group in system.groups for i in group if system.axes[i] is not None)


def _describe_axes(
    world: World, description: Description, pixels: int | None
) -> dict[int, AxisMetadata]:
    """Return what the file says of each axis of the array, but for that of HEALPix `pixels`."""
    shape = description.reader.shape
    owners = {
        d: (system, i)
        for system in world.systems
        for i, d in enumerate(system.axes)
        if d is not None and d != pixels
    }
    kinds = dict.fromkeys(range(len(shape)), "")
    kinds |= {d: system.wcs.wcs.ctype[i] for d, (system, i) in owners.items()}
    names = _names(kinds)
    joint = {d for d, (system, i) in owners.items() if i in _joint_axes(system)}
    metadata = {
        d: AxisMetadata(names[d], cell_centred=True)
        if d in joint
        else _separate_axis(system.wcs, i, names[d], shape[d])
        for d, (system, i) in owners.items()
    }
    free = {d: kind for d, kind in kinds.items() if d not in joint and d != pixels}
    return metadata | axes_from_lines(list(world.lines), free, metadata, description)


def _place(source: Source, system: System, placing: Placing, description: Description) -> None:
    """Give `placing` the placement of a system's joint axes."""
    wcs = system.wcs
    joint = _joint_axes(system)
    placing.axes = tuple(d for i in reversed(joint) if (d := system.axes[i]) is not None)
    square_degree = square_degree_in(source.variable.attrs)
    part = wcs
    if len(joint) < wcs.naxis:
        part = wcs.deepcopy()
        part.pixel_shape = None  # Otherwise `sub` fails on an axis that the array lacks.
        part = part.sub([i + 1 for i in joint])  # It counts axes from 1.
    try:
        placing.placement = WorldSystem.of(part, square_degree or STERADIANS, system.header)
    except InputError as error:
        for d in placing.axes:
            placing.metadata[d].refusal = str(error)
        placing.axes = ()
        return
    if not part.has_celestial:
        return
    placing.crs = _frame(wcs)
    warn_of_long_rows(system, description)
    # On the sky, a value is its pixel's amount unless its units are per solid angle.
    if square_degree is None:
        placing.weighted = False
        placing.defaults = GridOptions(quantity="mass")
    else:
        placing.defaults = GridOptions(interpolation="constant")


def read(source: Source, description: Description) -> None:
    """Place an image by its WCS: the joint axes together, and each other axis by coordinates."""
    world = source.world
    if world is None:
        return
    names = [meta.name for meta in description.axes]
    pixels = names.index("pixel") if "pixel" in names else None
    metadata = _describe_axes(world, description, pixels)
    for d, reason in world.faults.items():
        if d not in metadata and d != pixels:
            refusal = f"astropy cannot read the WCS of this image: {reason}. {_OTHER_TERMS}"
            description.axes[d] = replace(description.axes[d], refusal=refusal)
    if "PIXTYPE" in source.variable.attrs:  # HEALPix places it, and these are its other axes.
        if pixels is not None:
            for d, meta in metadata.items():
                description.axes[d] = meta
        return
    if not metadata:
        return

    placing = Placing((), None, metadata=metadata, reason="its WCS")
    description.placing = placing
    for system in filter(_joint_axes, world.systems):
        _place(source, system, placing, description)
    warn_of_added_axes(world, placing, description)
    if placing.crs and placing.weighted:
        warn_of_bins(source, world, placing, description)

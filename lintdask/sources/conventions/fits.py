"""The world coordinates of a FITS image."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.lattice.domain import Lattice
from ...domains.placed.wcs import WorldSystem
from ...errors import InputError
from ...ground.systems import SKY
from ...options.records import GridOptions
from ..description import AxisMetadata, Caveat, Description, Placing
from ..source import Source, Variable
from ..world import System, World
from .attributes import text_attribute
from .fits_lines import axes_from_lines
from .solid_angles import STERADIANS, square_degree_in

#: astropy's names for the frames of FITS's longitudes, other than right ascension.
_FRAMES = {"GLON": "galactic", "ELON": "barycentricmeanecliptic", "SLON": "supergalactic"}
#: The projections in which longitudes run on along a line, although astropy ends them at ±180°.
_CYLINDRICAL = ("CAR", "CEA", "MER", "CYP")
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
    kinds = {
        d: owners[d][0].wcs.wcs.ctype[owners[d][1]] if d in owners else ""
        for d in range(len(shape))
    }
    names = _names(kinds)
    joint = {d for d, (system, i) in owners.items() if i in _joint_axes(system)}
    free = {d: kind for d, kind in kinds.items() if d not in joint and d != pixels}
    metadata = axes_from_lines(list(world.lines), free, names, description)

    for d, (system, i) in owners.items():
        if d in joint:
            metadata[d] = AxisMetadata(names[d], cell_centred=True)
        elif d not in metadata:
            metadata[d] = _separate_axis(system.wcs, i, names[d], shape[d])
    return metadata


def _is_placed(lattice: Lattice) -> bool:
    """Return whether the WCS is used, and the options have not put other coordinates in place."""
    return bool(lattice.pixel_axes)


def _warn_of_added_axes(world: World, placing: Placing, description: Description) -> None:
    count = len(description.axes)
    for d in range(count - world.added, count):
        name = placing.metadata[d].name
        text = (
            f"The WCS has the axis {name}, which the array lacks. It is taken to be one pixel "
            f"long, so points spread over that pixel's width in {name}."
        )
        description.caveats.append(Caveat(text, test=_is_placed))


def _warn_of_long_rows(system: System, description: Description) -> None:
    """Warn if pixels of a cylindrical map lie so far from its reference that astropy drops them."""
    parameters = system.wcs.wcs
    d = system.axes[parameters.lng]
    if d is None or parameters.ctype[parameters.lng][5:8] not in _CYLINDRICAL:
        return
    size = description.reader.shape[d]
    pixels = np.tile(parameters.crpix - 1, (size, 1))
    pixels[:, parameters.lng] = np.arange(size)
    lost = int(np.isnan(system.wcs.all_pix2world(pixels, 0)[:, parameters.lng]).sum())
    if lost > 2:  # A map may have a spare column at each end.
        number = parameters.lng + 1
        text = (
            f"{lost:,} of the {size:,} columns lie over 180° from the reference pixel, where the "
            f"WCS gives no place, so they are missing. To keep them, move CRPIX{number} to the "
            f"middle of the map, and CRVAL{number} with it."
        )
        description.caveats.append(Caveat(text, test=_is_placed))


def _warn_of_bins(source: Source, world: World, placing: Placing, description: Description) -> None:
    """Warn of values per solid angle that seem to be amounts for their bins of energy."""
    units = text_attribute(source.variable.attrs, "units")
    binned = {line.name for line in world.lines if line.values.ndim == 2}
    axes = [d for d, meta in placing.metadata.items() if meta.name == "energy" in binned]
    if axes and "ev" not in units.lower():
        text = (
            f"The values are in {units}, but are read as a density along energy too, so a wide "
            "bin counts for more. If they are amounts for their bins, divide them by the widths."
        )
        description.caveats.append(Caveat(text, axes, ["quantity"]))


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
    _warn_of_long_rows(system, description)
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
        for d, meta in metadata.items():
            description.axes[d] = meta if pixels is not None else description.axes[d]
        return
    if not metadata:
        return

    placing = Placing((), None, metadata=metadata, reason="its WCS")
    description.placing = placing
    for system in filter(_joint_axes, world.systems):
        _place(source, system, placing, description)
    _warn_of_added_axes(world, placing, description)
    if placing.crs and placing.weighted:
        _warn_of_bins(source, world, placing, description)

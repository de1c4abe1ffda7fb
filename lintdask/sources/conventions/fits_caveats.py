"""Warnings for FITS images that are read by the standard, but perhaps not as was meant."""

import numpy as np

from ...domains.lattice.domain import Lattice
from ..description import Caveat, Description, Placing
from ..source import Source
from ..world import System, World
from .attributes import text_attribute

#: The projections in which longitudes run on along a line, although astropy ends them at ±180°.
_CYLINDRICAL = ("CAR", "CEA", "MER", "CYP")


def _is_placed(lattice: Lattice) -> bool:
    """Return whether the WCS is used, and the options have not put other coordinates in place."""
    return bool(lattice.pixel_axes)


def warn_of_added_axes(world: World, placing: Placing, description: Description) -> None:
    count = len(description.axes)
    for d in range(count - world.added, count):
        name = placing.metadata[d].name
        text = (
            f"The WCS has the axis {name}, which the array lacks. It is taken to be one pixel "
            f"long, so points spread over that pixel's width in {name}."
        )
        description.caveats.append(Caveat(text, test=_is_placed))


def warn_of_long_rows(system: System, description: Description) -> None:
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


def warn_of_bins(source: Source, world: World, placing: Placing, description: Description) -> None:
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

"""openPMD's meshes, as particle-in-cell codes write them."""

from dataclasses import replace

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ..description import REGRID, Caveat, Description
from ..source import Source
from .attributes import finite_attribute, malformed, text_attribute


def read(source: Source, description: Description) -> None:
    """Place a mesh record, or one of its components, in metres."""
    own = source.variable.attrs
    attrs = {**(source.groups[0].attrs if source.groups else {}), **own}
    if "gridSpacing" not in attrs:
        return
    axes, k = description.axes, len(description.axes)
    geometry = text_attribute(attrs, "geometry") or "cartesian"
    if geometry != "cartesian":
        for meta in axes:
            meta.refusal = (
                f"this is an openPMD mesh of the geometry {geometry}, which is not supported. "
                f"{REGRID}"
            )
        return
    if not source.whole:
        text = (
            "This is an openPMD mesh, but it may have been sliced, so its gridSpacing and "
            "gridGlobalOffset are not applied. Pass the file's path to open_grid, or pass extent."
        )
        unplaced = [d for d, meta in enumerate(axes) if meta.positions is None]
        description.caveats += [Caveat(text, unplaced, ["coords"])] if unplaced else []
        return
    # Fortran lists an array's axes from the fastest to the slowest.
    order = -1 if text_attribute(attrs, "dataOrder") == "F" else 1
    step, offset, within = (
        (finite_attribute(attrs, name, k) or [0.0] * k)[::order]
        for name in ("gridSpacing", "gridGlobalOffset", "position")
    )
    metres = np.broadcast_to(finite_attribute(attrs, "gridUnitSI", k, 1) or [1.0], k)[::order]
    labels = text_attribute(attrs, "axisLabels").split()[::order]
    for d, (meta, size) in enumerate(zip(axes, source.reader.shape)):
        if not step[d] * metres[d]:
            raise malformed("gridSpacing", attrs["gridSpacing"], "a spacing for each axis")
        if meta.positions is None:
            start = float((offset[d] + within[d] * step[d]) * metres[d])
            meta.positions = EvenSpacing(start, float(step[d] * metres[d]), size)
            meta.name = labels[d] if len(labels) == k else meta.name
            meta.cell_centred, meta.units = within[d] == 0.5, "m" if "gridUnitSI" in attrs else None
            meta.reasons.append("coordinates from openPMD's gridSpacing and gridGlobalOffset")
    if (unit := finite_attribute(own, "unitSI", 1)) and unit != [1]:
        packing = description.packing
        description.packing = replace(
            packing, scale=packing.scale * unit[0], offset=packing.offset * unit[0]
        )
        description.notes.append(f"values are multiplied by their unitSI, {unit[0]:g}")

"""openPMD's records of values on a grid, as particle-in-cell codes write them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...domains.lattice.coordinates import EvenSpacing
from ..description import REGRID, Caveat, Description
from ..source import Source
from .attributes import finite_attribute, malformed, text_attribute


def _place_axes(source: Source, description: Description, attrs: Mapping[str, Any]) -> None:
    """Give coordinates from the record's spacing and offset to the axes that have none."""
    k = len(description.axes)
    # Fortran lists an array's axes from the fastest to the slowest.
    order = -1 if text_attribute(attrs, "dataOrder") == "F" else 1

    def for_each_axis(name: str) -> list[float]:
        numbers = finite_attribute(attrs, name, k) or [0.0] * k
        return numbers[::order]

    step = for_each_axis("gridSpacing")
    offset = for_each_axis("gridGlobalOffset")
    # Where a value lies within its cell, as a fraction of the step.
    within = for_each_axis("position")
    unit_sizes = finite_attribute(attrs, "gridUnitSI", k, 1) or [1.0]
    metres = np.broadcast_to(unit_sizes, k)[::order]
    labels = text_attribute(attrs, "axisLabels").split()[::order]

    for d, (meta, size) in enumerate(zip(description.axes, source.reader.shape)):
        spacing = step[d] * metres[d]
        if not spacing:
            raise malformed("gridSpacing", attrs["gridSpacing"], "a spacing for each axis")
        if meta.positions is not None:
            continue
        start = (offset[d] + within[d] * step[d]) * metres[d]
        meta.positions = EvenSpacing(float(start), float(spacing), size)
        if len(labels) == k:
            meta.name = labels[d]
        meta.cell_centred = within[d] == 0.5
        meta.units = "m" if "gridUnitSI" in attrs else None
        meta.reasons.append("coordinates from openPMD's gridSpacing and gridGlobalOffset")


def _convert_values(source: Source, description: Description) -> None:
    """Make the packing give the values in SI units."""
    found = finite_attribute(source.variable.attrs, "unitSI", 1)
    factor = found[0] if found else 1
    if factor == 1:
        return
    packing = description.packing
    description.packing = replace(
        packing, scale=packing.scale * factor, offset=packing.offset * factor
    )
    description.notes.append(f"values are multiplied by their unitSI, {factor:g}")


def read(source: Source, description: Description) -> None:
    """Place an openPMD record, or one of its components, in metres."""
    # A record with several components is a group, which holds the attributes that they share.
    group = source.groups[0].attrs if source.groups else {}
    attrs = {**group, **source.variable.attrs}
    if "gridSpacing" not in attrs:
        return

    geometry = text_attribute(attrs, "geometry") or "cartesian"
    if geometry != "cartesian":
        for meta in description.axes:
            meta.refusal = (
                f"this is an openPMD mesh of the geometry {geometry}, which is not supported. "
                f"{REGRID}"
            )
        return

    unplaced = [d for d, meta in enumerate(description.axes) if meta.positions is None]
    if source.whole:
        _place_axes(source, description, attrs)
        _convert_values(source, description)
    elif unplaced:
        text = (
            "This is an openPMD mesh, but it may have been sliced, so its gridSpacing and "
            "gridGlobalOffset are not applied. Pass the file's path to open_grid, or pass extent."
        )
        description.caveats.append(Caveat(text, unplaced, ["coords"]))

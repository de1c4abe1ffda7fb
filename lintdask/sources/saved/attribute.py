"""What `Grid.to_zarr` stores beside the values, so that a grid opens as it was saved."""

import json
from collections.abc import Mapping
from typing import Any

from ...domains.lattice import Lattice
from ...errors import InputError
from ...options.convert import one_of
from ...options.records import MEASURE_NAMES, GridOptions
from ..description import Caveat, Description
from ..source import Source, Variable

ATTRIBUTE = "lintdask_grid"
#: Format 2 adds `half_turn`. A grid that needs none is saved as format 1.
FORMAT = 2
#: A new grid is written whole into this folder, and the group has this attribute until it has
#: been copied over the old one.
STAGING, REPLACING = ".replacement", "lintdask_replacing"


def attribute(lattice: Lattice) -> dict[str, Any]:
    """Return what coordinate variables cannot say about `lattice`."""
    axes = {
        axis.name: {
            "size": axis.size,
            "centering": "cell" if axis.cell_centred else "vertex",
            "measure": axis.measure,
            "period": axis.period or None,
        }
        | ({"half_turn": axis.half_turn} if axis.half_turn else {})
        | ({"turn": axis.turn} if axis.turn else {})
        for axis in lattice.axes
    }
    return {
        "format": 2 if any(axis.half_turn for axis in lattice.axes) else 1,
        "axes": axes,
        "interpolation": "constant" if lattice.axes[0].constant else "linear",
        "quantity": lattice.rules.quantity,
        "missing": lattice.rules.missing,
        "negative": lattice.rules.negative,
    } | ({"crs": lattice.crs} if lattice.crs else {})


def coordinate_variables(lattice: Lattice) -> dict[str, Variable]:
    """Return the CF coordinates and bounds of `lattice`."""
    variables = {}
    for axis in lattice.axes:
        attrs = {k: v for k, v in (("units", axis.units), ("calendar", axis.calendar)) if v}
        # A periodic axis that was given no edges gets them from its period again.
        if axis.cell_centred and (axis.coordinates.has_cells or not axis.period):
            attrs["bounds"] = f"{axis.name}_bounds"
            cells = axis.coordinates.cells(axis.first, axis.first + axis.size)
            variables[attrs["bounds"]] = Variable((axis.name, "bounds"), {}, cells)
        variables[axis.name] = Variable((axis.name,), attrs, axis.nodes(0, axis.size))
    return variables


def read(source: Source, description: Description) -> None:
    """Apply the attribute, if the array has it and came with its coordinates."""
    saved = source.variable.attrs.get(ATTRIBUTE)
    if saved is None:
        return
    if source.neighbours is None:
        text = (
            "This array is part of a saved grid, whose coordinates and options Grid does not see. "
            "Pass it to open_grid."
        )
        description.caveats.append(Caveat(text, unless=["coords", "quantity"]))
        return
    saved = json.loads(saved) if isinstance(saved, str) else saved
    if saved["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"it is a saved grid of format {saved['format']}, but this lintdask reads format "
            f"{FORMAT}. Upgrade lintdask."
        )
    # Other tools copy the attribute along when they transpose or slice the array.
    for meta, size in zip(description.axes, description.reader.shape):
        if (axis := saved["axes"].get(meta.name)) is not None:
            meta.cell_centred = axis["centering"] == "cell"
            meta.measure = one_of(*MEASURE_NAMES)("measure", axis["measure"])
            meta.is_channel, meta.single_cell = False, axis["size"] == 1
            meta.period = float(axis["period"] or 0.0) if size == axis["size"] else 0.0
            meta.turn = meta.turn or float(axis["period"] or axis.get("turn", 0.0))
            meta.half_turn = float(axis.get("half_turn", 0)) or None
            meta.settled, meta.reasons = True, ["as saved by lintdask"]
    names = ("interpolation", "quantity", "missing", "negative")
    description.defaults = GridOptions.checked({name: saved[name] for name in names})
    description.crs = description.crs or saved.get("crs")
    description.as_stored = source.whole and source.container != "netcdf"
    if source.derived and saved["quantity"] != "density":
        description.unsure_of_quantity = saved["quantity"]


def stand_in(attrs: Mapping[str, Any]) -> str | None:
    """Return the folder that holds the whole grid while a saved one is being replaced."""
    return STAGING if attrs.get(REPLACING) else None

"""What `Grid.to_zarr` stores beside the values, so that a grid opens as it was saved."""

import json
from collections.abc import Mapping
from typing import Any

from ...domains.lattice.domain import Lattice
from ...domains.placed.affine import Affine
from ...domains.placed.domain import PlacedLattice
from ...domains.placed.healpix import Healpix
from ...domains.placed.wcs import WorldSystem
from ...errors import InputError
from ...options.convert import one_of
from ...options.records import MEASURE_NAMES, GridOptions
from ..description import Caveat, Description, Placing
from ..source import Source, Variable

ATTRIBUTE = "lintdask_grid"
#: Format 2 adds `half_turn`, and 3 `placement`. A grid is saved in the lowest that can hold it.
FORMAT = 3
_PLACEMENTS = {each.kind: each for each in (Affine, WorldSystem, Healpix)}
#: The variable that numbers the pixels of a HEALPix map, if they are not consecutive.
CELLS = "healpix_cells"
#: A new grid is written whole into this folder, and the group has this attribute until it has
#: been copied over the old one.
STAGING, REPLACING = ".replacement", "lintdask_replacing"


def _placement(lattice: PlacedLattice) -> tuple[dict[str, Any], dict[str, Variable]]:
    arguments, variables = lattice.placement.saved(), {}
    axes = [lattice.axes[d] for d in lattice.placed]
    first = [round(float(axis.nodes(0, 1)[0])) for axis in axes]
    if (cells := arguments.pop("cells", None)) is not None:
        own = cells[first[0] - arguments["first"] :][: axes[0].size]
        arguments |= {"first": first[0], "listed": True}
        variables[CELLS] = Variable((axes[0].name,), {}, own)
    described = {
        "kind": lattice.placement.kind,
        "arguments": arguments,
        "weighted": lattice.weighted,
    }
    return described | {"axes": [axis.name for axis in axes], "first": first}, variables


def _placing(source: Source, description: Description, saved: Mapping[str, Any]) -> Placing | None:
    own, names = saved["placement"], [meta.name for meta in description.axes]
    sizes = dict(zip(names, source.reader.shape))
    if any(sizes.get(name) != saved["axes"][name]["size"] for name in own["axes"]):
        for meta in (meta for meta in description.axes if meta.name in own["axes"]):
            meta.refusal = (
                "this is a part of a placed grid, and nothing says which. Pass the saved grid's "
                "path to open_grid, and select from it with isel."
            )
        return None
    cells = source.neighbours.get(CELLS) if source.neighbours else None
    arguments = own["arguments"] | ({"cells": cells.data[...]} if cells else {})
    if own["arguments"].get("listed") and not cells:
        raise InputError(f"its variable {CELLS} is not there. Pass the saved grid's path.")
    arguments.pop("listed", None)
    placement = _PLACEMENTS[own["kind"]](**arguments)
    axes = tuple(map(names.index, own["axes"]))
    return Placing(
        axes, placement, tuple(own["first"]), weighted=own["weighted"], reason=own["kind"]
    )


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
    placed = (
        {"format": 3, "placement": _placement(lattice)[0]}
        if isinstance(lattice, PlacedLattice)
        else {}
    )
    return (
        {
            "format": 2 if any(axis.half_turn for axis in lattice.axes) else 1,
            "axes": axes,
            "interpolation": "constant" if lattice.axes[0].constant else "linear",
            "quantity": lattice.rules.quantity,
            "missing": lattice.rules.missing,
            "negative": lattice.rules.negative,
        }
        | ({"crs": lattice.crs} if lattice.crs else {})
        | placed
    )


def coordinate_variables(lattice: Lattice) -> dict[str, Variable]:
    """Return the CF coordinates and bounds of `lattice`."""
    variables, axes = {}, list(lattice.axes)
    if isinstance(lattice, PlacedLattice):
        variables, axes = _placement(lattice)[1], [axes[d] for d in lattice.others]
    for axis in axes:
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
    if "placement" in saved:
        description.placing = _placing(source, description, saved)
    description.as_stored = source.whole and source.container != "netcdf"
    if source.derived and saved["quantity"] != "density":
        description.unsure_of_quantity = saved["quantity"]


def stand_in(attrs: Mapping[str, Any]) -> str | None:
    """Return the folder that holds the whole grid while a saved one is being replaced."""
    return STAGING if attrs.get(REPLACING) else None

"""What a saved grid holds beside its values. `sources/saved/attribute.py` reads it back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...ground.values import Rules
from ..saved import SavedArray, SavedForm, SavedVariable
from .axis import Axis

ATTRIBUTE = "lintdask_grid"
#: Format 2 adds `half_turn`, 3 `placement`, and 4 the `steradian` of a HEALPix map. A grid is saved
#: in the lowest that can hold it.
FORMAT = 4
#: The variable that numbers the pixels of a HEALPix map, if they are not consecutive.
CELLS = "healpix_cells"


def unit_attributes(axis: Axis) -> dict[str, str]:
    """Return the `units` and the `calendar` of an axis, as far as it has them."""
    known = {"units": axis.units, "calendar": axis.calendar}
    return {name: value for name, value in known.items() if value}


def _axis_attribute(axis: Axis) -> dict[str, Any]:
    described: dict[str, Any] = {
        "size": axis.size,
        "centering": "cell" if axis.cell_centred else "vertex",
        "measure": axis.measure,
        "period": axis.period or None,
    }
    if axis.half_turn:
        described["half_turn"] = axis.half_turn
    if axis.turn:
        described["turn"] = axis.turn
    return described


def attribute(axes: Sequence[Axis], rules: Rules, crs: str | None) -> dict[str, Any]:
    """Return the `ATTRIBUTE` of a grid that is not placed."""
    described: dict[str, Any] = {
        "format": 2 if any(axis.half_turn for axis in axes) else 1,
        "axes": {axis.name: _axis_attribute(axis) for axis in axes},
        "interpolation": "constant" if axes[0].constant else "linear",
        "quantity": rules.quantity,
        "missing": rules.missing,
        "negative": rules.negative,
    }
    if crs:
        described["crs"] = crs
    return described


def coordinate_variables(axes: Iterable[Axis]) -> dict[str, SavedVariable]:
    """Return the CF coordinates and bounds of some axes."""
    variables = {}
    for axis in axes:
        attrs = unit_attributes(axis)
        # A periodic axis that was given no edges gets them from its period again.
        if axis.cell_centred and (axis.coordinates.has_cells or not axis.period):
            attrs["bounds"] = f"{axis.name}_bounds"
            cells = axis.coordinates.cells(axis.first, axis.first + axis.size)
            variables[attrs["bounds"]] = SavedVariable((axis.name, "bounds"), {}, cells)
        variables[axis.name] = SavedVariable((axis.name,), attrs, axis.nodes(0, axis.size))
    return variables


def form(
    axes: Sequence[Axis],
    chunks: tuple[int, ...],
    dtype: np.dtype,
    described: Mapping[str, Any],
    variables: Mapping[str, SavedVariable],
) -> SavedForm:
    """Return the group that `open_grid` and xarray both read."""
    names = [axis.name for axis in axes]
    attrs: dict[str, Any] = {ATTRIBUTE: described}
    if CELLS in variables:
        attrs["coordinates"] = CELLS
    name = "values" if "density" in names else "density"
    shape = tuple(axis.size for axis in axes)
    return SavedForm([SavedArray(name, names, shape, chunks, dtype, attrs)], variables)

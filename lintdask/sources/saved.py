"""The attribute that `Grid.to_zarr` leaves on a grid, so that it opens as it was saved."""

from collections.abc import Mapping
from typing import Any

from ..domains.lattice import Lattice
from ..errors import InputError
from .description import Description

ATTRIBUTE = "lintdask_grid"
FORMAT = 1


def attribute(lattice: Lattice) -> dict[str, Any]:
    """Return what coordinate variables cannot say about `lattice`."""
    return {
        "format": FORMAT,
        "cell_centred": [axis.cell_centred for axis in lattice.axes],
        "measure": [axis.measure for axis in lattice.axes],
        "periodic": {axis.name: axis.period for axis in lattice.axes if axis.period},
        "interpolation": "constant" if lattice.axes[0].constant else "linear",
        "quantity": lattice.rules.quantity,
        "missing": lattice.rules.missing,
        "negative": lattice.rules.negative,
    }


def restore(attrs: Mapping[str, Any], description: Description) -> None:
    """Apply the attribute, if it is among an array's `attrs`."""
    saved = attrs.get(ATTRIBUTE)
    if saved is None:
        return
    if saved.get("format") != FORMAT:
        raise InputError(
            f"{description.reader.label} is a saved grid of format {saved.get('format')}, but this "
            f"lintdask reads format {FORMAT}. Upgrade lintdask."
        )
    if len(saved["measure"]) != len(description.axes):
        return  # Another tool took a slice, and copied the attribute along.
    for hint, cells, measure in zip(description.axes, saved["cell_centred"], saved["measure"]):
        hint.cell_centred, hint.measure, hint.is_channel, hint.single_cell = (
            cells,
            measure,
            False,
            True,
        )
        hint.period = saved["periodic"].get(hint.name, 0.0)
        hint.reasons = ["as saved by lintdask"]
    description.defaults = {
        name: saved[name] for name in ("interpolation", "quantity", "missing", "negative")
    }
    description.as_stored = True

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
        "axes": {
            axis.name: {
                "size": axis.size,
                "centering": "cell" if axis.cell_centred else "vertex",
                "measure": axis.measure,
                "period": axis.period or None,
            }
            for axis in lattice.axes
        },
        "interpolation": "constant" if lattice.axes[0].constant else "linear",
        "quantity": lattice.rules.quantity,
        "missing": lattice.rules.missing,
        "negative": lattice.rules.negative,
    }


def restore(attrs: Mapping[str, Any], description: Description, derived: bool = False) -> None:
    """Apply the attribute, if it is among an array's `attrs`.

    A `derived` array was computed from a saved one, so its values may be another quantity.
    """
    saved = attrs.get(ATTRIBUTE)
    if saved is None:
        return
    if saved.get("format") != FORMAT:
        raise InputError(
            f"{description.reader.label} is a saved grid of format {saved.get('format')}, but this "
            f"lintdask reads format {FORMAT}. Upgrade lintdask."
        )
    # Other tools copy the attribute along when they transpose or slice the array.
    for hint, size in zip(description.axes, description.reader.shape):
        if (axis := saved["axes"].get(hint.name)) is not None:
            hint.cell_centred, hint.measure = axis["centering"] == "cell", axis["measure"]
            hint.is_channel, hint.single_cell = False, axis["size"] == 1
            hint.period = (axis["period"] or 0.0) if size == axis["size"] else 0.0
            hint.reasons = ["as saved by lintdask"]
    description.defaults = {
        name: saved[name] for name in ("interpolation", "quantity", "missing", "negative")
    }
    description.as_stored = True
    if derived and saved["quantity"] != "density":
        description.unsure_of_quantity = description.defaults.pop("quantity")

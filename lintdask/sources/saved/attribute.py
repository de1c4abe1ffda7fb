"""The attribute that `Grid.to_zarr` leaves on a grid, so that it opens as it was saved."""

from typing import Any

from ...domains.lattice import Lattice
from ...errors import InputError
from ...options.records import GridOptions
from ..description import Description
from ..source import Source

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


def read(source: Source, description: Description) -> None:
    """Apply the attribute, if the array has it and came with its coordinates."""
    saved = source.variable.attrs.get(ATTRIBUTE)
    if saved is None or source.neighbours is None:
        return
    if saved.get("format") != FORMAT:
        raise InputError(
            f"{description.reader.label} is a saved grid of format {saved.get('format')}, but this "
            f"lintdask reads format {FORMAT}. Upgrade lintdask."
        )
    # Other tools copy the attribute along when they transpose or slice the array.
    for meta, size in zip(description.axes, description.reader.shape):
        if (axis := saved["axes"].get(meta.name)) is not None:
            meta.cell_centred, meta.measure = axis["centering"] == "cell", axis["measure"]
            meta.is_channel, meta.single_cell = False, axis["size"] == 1
            meta.period = (axis["period"] or 0.0) if size == axis["size"] else 0.0
            meta.reasons = ["as saved by lintdask"]
    names = ("interpolation", "quantity", "missing", "negative")
    description.defaults = GridOptions.checked({name: saved[name] for name in names})
    description.as_stored = source.container is not None and source.whole
    if source.derived and saved["quantity"] != "density":
        description.unsure_of_quantity = saved["quantity"]

"""Reading what a saved grid holds beside its values, so that it opens as it was saved.

`domains/lattice/saved.py` says what that is.
"""

import json
from collections.abc import Mapping
from typing import Any

from ...domains.lattice.saved import ATTRIBUTE, CELLS, FORMAT
from ...domains.placed.affine import Affine
from ...domains.placed.healpix import Healpix
from ...domains.placed.wcs import WorldSystem
from ...errors import InputError
from ...options.convert import one_of
from ...options.records import MEASURE_NAMES, GridOptions
from ..description import AxisMetadata, Caveat, Description, Placing
from ..source import Source

_PLACEMENTS = {each.kind: each for each in (Affine, WorldSystem, Healpix)}


def _placing(source: Source, description: Description, saved: Mapping[str, Any]) -> Placing | None:
    """Return where the pixels lie; None if another tool has cut some of them away."""
    placement = saved["placement"]
    names = [meta.name for meta in description.axes]
    sizes = dict(zip(names, source.reader.shape))
    if any(sizes.get(name) != saved["axes"][name]["size"] for name in placement["axes"]):
        for meta in description.axes:
            if meta.name in placement["axes"]:
                meta.refusal = (
                    "this is a part of a placed grid, and nothing says which. Pass the saved "
                    "grid's path to open_grid, and select from it with isel."
                )
        return None

    arguments = dict(placement["arguments"])
    has_listed_cells = arguments.pop("listed", False)
    cells = source.neighbours.get(CELLS) if source.neighbours else None
    if cells:
        arguments["cells"] = cells.data[...]
    elif has_listed_cells:
        raise InputError(f"its variable {CELLS} is not there. Pass the saved grid's path.")
    return Placing(
        tuple(map(names.index, placement["axes"])),
        _PLACEMENTS[placement["kind"]](**arguments),
        tuple(placement["first"]),
        weighted=placement["weighted"],
        reason=placement["kind"],
    )


def _settle_axis(meta: AxisMetadata, size: int, saved: Mapping[str, Any]) -> None:
    """Apply what was saved of an axis, which now has `size` values."""
    meta.cell_centred = saved["centering"] == "cell"
    meta.measure = one_of(*MEASURE_NAMES)("measure", saved["measure"])
    meta.is_channel = False
    meta.single_cell = saved["size"] == 1
    is_whole = size == saved["size"]  # A part of a periodic axis does not wrap.
    meta.period = float(saved["period"] or 0.0) if is_whole else 0.0
    meta.turn = meta.turn or float(saved["period"] or saved.get("turn", 0.0))
    meta.half_turn = float(saved.get("half_turn", 0)) or None
    meta.settled = True
    meta.reasons = ["as saved by lintdask"]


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
    if isinstance(saved, str):  # NetCDF holds it as text.
        saved = json.loads(saved)
    if saved["format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"it is a saved grid of format {saved['format']}, but this lintdask reads format "
            f"{FORMAT}. Upgrade lintdask."
        )

    # Other tools copy the attribute along when they transpose or slice the array.
    for meta, size in zip(description.axes, description.reader.shape):
        if meta.name in saved["axes"]:
            _settle_axis(meta, size, saved["axes"][meta.name])
    names = ("interpolation", "quantity", "missing", "negative")
    description.defaults = GridOptions.checked({name: saved[name] for name in names})
    description.crs = description.crs or saved.get("crs")
    if "placement" in saved:
        description.placing = _placing(source, description, saved)
    description.as_stored = source.whole and source.container != "netcdf"
    if source.derived and saved["quantity"] != "density":
        description.unsure_of_quantity = saved["quantity"]

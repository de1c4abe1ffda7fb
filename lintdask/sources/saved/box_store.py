"""Boxes as a Zarr group of three arrays, and knowing them again."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...domains.boxes.domain import BoxSet
from ...errors import InputError
from ...options.convert import EveryAxis
from ...options.records import GridOptions
from ...runtime.chunk_tasks import Loads, map_chunks
from ...sampling.density import Density
from ...sampling.masses import list_inputs
from ...storage.folder import Folder
from ...storage.zarr_documents import Documents
from ..source import Source
from .store import checked_folder, create_array, put_chunk, require_reachable, save

ATTRIBUTE, FORMAT = "lintdask_boxes", 1
#: In the order of a `BoxSet`'s inputs, each with the name of its second dimension.
_ARRAYS = {"corners": "corner", "mins": "axis", "maxs": "axis"}
_SAVED_OPTIONS = ("dims", "chunks", "quantity", "missing", "negative")


def _write_chunks(folder: Folder, prefix: str, boxes: BoxSet, loads: Loads) -> None:
    require_reachable(folder)
    packings, rows = (boxes.rules.packing, *boxes.packings), boxes.inputs[0][1].largest[0]
    for chunk, supplied in loads:
        for name, packing, raw in zip(_ARRAYS, packings, boxes.read(chunk, supplied)):
            values = packing.decode(raw).reshape(len(raw), -1)
            put_chunk(folder, prefix + name, (chunk, 0), (rows, values.shape[1]), values)


def save_boxes(
    density: Density[BoxSet],
    target: object,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    boxes, documents = density.domain, Documents({})
    folder, listings = checked_folder(boxes, target, storage_options), list_inputs(boxes)
    rules, rows = boxes.rules, boxes.inputs[0][1].largest[0]
    options = (list(boxes.dims), rows, rules.quantity, rules.missing, rules.negative)
    saved = {"format": FORMAT, **dict(zip(_SAVED_OPTIONS, options)), **density.refinement}
    for (name, across), (reader, _), packing in zip(
        _ARRAYS.items(), boxes.inputs, (rules.packing, *boxes.packings)
    ):
        width = int(np.prod(reader.shape[1:]))
        shapes, dtype = (
            ((reader.shape[0], width), (rows, width)),
            packing.decode(np.zeros(1, reader.dtype)).dtype,
        )
        attrs = {ATTRIBUTE: saved, "coordinates": "mins maxs"} if name == "corners" else {}
        create_array(documents, name, ["box", across], shapes, dtype, attrs)

    def write(prefix: str) -> None:
        each = partial(_write_chunks, folder, prefix)
        map_chunks("save", boxes, listings, np.arange(boxes.count), each)

    save(folder, documents, "corners", overwrite, write)


def are_boxes(source: Source) -> bool:
    return ATTRIBUTE in source.variable.attrs and source.neighbours is not None


def saved_boxes(
    source: Source, given: GridOptions
) -> tuple[list[Any], GridOptions, dict[str, Any]]:
    """Return the arrays of mins and maxs, the options, and what is known of their refinement."""
    saved, label = source.variable.attrs[ATTRIBUTE], source.reader.label
    if not isinstance(saved, dict) or not saved.keys() >= {"format", *_SAVED_OPTIONS}:
        raise InputError(f"the attribute {ATTRIBUTE} of {label} is damaged. Save the boxes again.")
    if saved["format"] != FORMAT:
        raise InputError(
            f"{label} holds boxes of format {saved['format']}, but this lintdask reads format "
            f"{FORMAT}. Upgrade lintdask."
        )
    own = given.given()
    for name in sorted(own.keys() - {*_SAVED_OPTIONS, "variable", "storage_options", "index"}):
        raise InputError(
            f"{label} holds boxes, which have no grid of values for {name} to apply to. Leave it "
            "out; to draw from a part of them, pass keep (--keep)."
        )
    if not isinstance(given.chunks, EveryAxis | None):
        raise InputError(f"{label} holds boxes, so chunks is one number: the boxes in a chunk.")
    ends = [source.neighbours and source.neighbours.get(name) for name in ("mins", "maxs")]
    if not all(ends):
        raise InputError(f"the mins or the maxs beside {label} are gone. Save the boxes again.")
    options = replace(GridOptions.checked({name: saved[name] for name in _SAVED_OPTIONS}), **own)
    refinement = {name: saved[name] for name in ("error", "evaluations") if name in saved}
    return [each.data for each in ends if each], options, refinement

"""Writing a grid as a Zarr group that `open_grid` and xarray both read."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ...domains.lattice.domain import Lattice
from ...errors import InputError
from ...ground.layout import region_shape, regular
from ...runtime.budget import require_room
from ...runtime.chunk_tasks import Loads, map_chunks
from ...sampling.masses import list_inputs
from ...sampling.resolution import Trial, try_between_values, warn_if_coarse
from ...storage.folder import Folder
from ...storage.zarr_documents import ROOT, Documents
from .attribute import ATTRIBUTE, CELLS, attribute, coordinate_variables
from .store import checked_folder, create_array, put_chunk, require_reachable, save


def _write_chunks(folder: Folder, name: str, lattice: Lattice, loads: Loads) -> list[Trial]:
    require_reachable(folder)
    trials = []
    for chunk, supplied in loads:
        arrays = lattice.read(chunk, supplied)
        values = lattice.rules.packing.decode(arrays[0]).reshape(
            region_shape(lattice.region(chunk))
        )
        index, shape = map(lattice.of_kept, (lattice.layout.index(chunk), lattice.layout.largest))
        put_chunk(folder, name, index, shape, values)
        trials += try_between_values(lattice, chunk, arrays)
    return trials


def _documents(lattice: Lattice, name: str) -> Documents:
    documents, variables = Documents({}), coordinate_variables(lattice)
    shapes = lattice.shape, lattice.of_kept(lattice.layout.largest)
    dtype = lattice.rules.packing.decode(np.zeros(1, lattice.reader.dtype)).dtype
    attrs = {ATTRIBUTE: attribute(lattice)} | ({"coordinates": CELLS} if CELLS in variables else {})
    create_array(documents, name, lattice.names, shapes, dtype, attrs)
    for key, variable in variables.items():
        documents.add(key, variable.data, list(variable.dims or ()), variable.attrs)
    return documents


def save_grid(
    lattice: Lattice,
    target: object,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    folder = checked_folder(lattice, target, storage_options)
    for name in lattice.names:
        if "/" in name or name.startswith((".", "__")) or name == ROOT:
            raise InputError(f"Zarr cannot store an axis named {name!r}. Pass other dims.")
    lattice = dataclasses.replace(
        lattice, layout=regular(lattice.layout.whole, lattice.layout.largest)
    )
    require_room([lattice])
    name, listings = "values" if "density" in lattice.names else "density", list_inputs(lattice)
    trials = list[Trial]()

    def write(prefix: str) -> None:
        chunks, each = np.arange(lattice.count), partial(_write_chunks, folder, prefix + name)
        map_chunks("save", lattice, listings, chunks, each, lambda _, more: trials.extend(more))

    save(folder, _documents(lattice, name), name, overwrite, write)
    warn_if_coarse(lattice, trials)

"""Writing any domain as a Zarr group, in the form that the domain itself gives."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numcodecs
import numpy as np
from zarr.codecs import ZstdCodec

from ...domains.base import Domain
from ...domains.changes import list_inputs
from ...domains.saved import SavedArray, SavedChunk, SavedForm
from ...errors import InputError
from ...ground.layout import whole
from ...runtime.budget import require_room
from ...runtime.chunk_tasks import Loads, map_chunks
from ...sampling.density import Density
from ...sampling.resolution import Comparison, compare_with_function, warn_if_coarse
from ...storage.folder import Folder
from ...storage.zarr_documents import ROOT, Documents
from .store import checked_folder, require_reachable, save

_ZSTD_LEVEL = 1


def _require_storable_names(form: SavedForm) -> None:
    """Refuse an axis whose name could not be that of its coordinates' folder."""
    for name in form.arrays[0].dims:
        if "/" in name or name.startswith((".", "__")) or name == ROOT:
            raise InputError(f"Zarr cannot store an axis named {name!r}. Pass other dims.")


def _documents(form: SavedForm) -> Documents:
    """Return all of the group but the chunks of its large arrays."""
    documents = Documents({})
    for array in form.arrays:
        documents.group.create_array(
            array.name,
            shape=array.shape,
            chunks=array.chunks,
            dtype=array.dtype,
            fill_value=np.nan,
            compressors=ZstdCodec(level=_ZSTD_LEVEL, checksum=True),
            dimension_names=array.dims,
            attributes=dict(array.attrs),
        )
    for name, variable in form.variables.items():
        documents.add(name, variable.data, list(variable.dims), variable.attrs)
    return documents


def _put_chunk(folder: Folder, prefix: str, array: SavedArray, chunk: SavedChunk) -> None:
    """Store a chunk without Zarr, which would need the metadata that is written last."""
    # Zarr stores a chunk at the edge as large as all the others.
    padded = np.full(array.chunks, np.nan, chunk.values.dtype.newbyteorder("<"))
    padded[whole(chunk.values.shape)] = chunk.values
    key = f"{prefix}{array.name}/c/{'/'.join(map(str, chunk.position))}"
    folder.put(key, numcodecs.Zstd(level=_ZSTD_LEVEL, checksum=True).encode(padded))


def _write_chunks(
    folder: Folder, prefix: str, saved: Sequence[SavedArray], domain: Domain, loads: Loads
) -> list[Comparison]:
    require_reachable(folder)
    comparisons = []
    for chunk, supplied in loads:
        arrays = domain.read(chunk, supplied)
        for array, own in zip(saved, domain.saved_chunks(chunk, arrays)):
            _put_chunk(folder, prefix, array, own)
        # This is the last chance, as what is saved no longer knows its function.
        comparisons += compare_with_function(domain, chunk, arrays)
    return comparisons


def save_density(
    density: Density,
    target: object,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Have the workers write a density to `target`."""
    folder = checked_folder(density.domain, target, storage_options)
    domain = density.domain.in_equal_chunks()
    form = domain.saved_form(density.refinement)
    _require_storable_names(form)
    require_room([domain])
    listings = list_inputs(domain)
    # The attributes may be long, and the workers do not need them.
    bare = [array._replace(attrs={}) for array in form.arrays]
    comparisons: list[Comparison] = []

    def take(chunks: list[int], found: list[Comparison]) -> None:
        comparisons.extend(found)

    def write(prefix: str) -> None:
        each = partial(_write_chunks, folder, prefix, bare)
        map_chunks("save", domain, listings, np.arange(domain.count), each, take)

    save(folder, _documents(form), form.arrays[0].name, overwrite, write)
    warn_if_coarse(domain, comparisons)

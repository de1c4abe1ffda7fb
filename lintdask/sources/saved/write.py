"""Writing a grid as a Zarr group that `open_grid` and xarray both read."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import numcodecs
import numpy as np
from zarr.codecs import ZstdCodec

from ...domains.lattice import Lattice
from ...domains.layout import region_shape, regular, whole
from ...errors import InputError, RunError, TargetError
from ...sampling.budget import require_room
from ...sampling.chunk_tasks import Loads, map_chunks
from ...sampling.density import require_apart
from ...sampling.masses import list_inputs
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, Location
from ...storage.zarr_documents import ROOT, Documents, bare_group, root_attribute
from .attribute import ATTRIBUTE, attribute, coordinate_variables

_MEMBERS = "lintdask_members"
_STAGING = ".replacement"


def _write_chunks(
    folder: Folder,
    name: str,
    shape: tuple[int, ...],
    dtype: np.dtype,
    lattice: Lattice,
    loads: Loads,
) -> None:
    if root_attribute(folder.get(ROOT), _MEMBERS) is None:
        raise RunError(f"a worker cannot find {folder}. {MOUNT_ADVICE}")
    for chunk, (supplied,) in loads:
        raw = lattice.reader.read(lattice.layout.region(chunk), supplied)
        own = region_shape(lattice.region(chunk))
        padded = np.full(shape, np.nan, dtype.newbyteorder("<"))
        padded[whole(own)] = lattice.rules.packing.decode(raw).reshape(own)
        key = "/".join(str(lattice.layout.index(chunk)[d]) for d in lattice.kept)
        folder.put(f"{name}/c/{key}", numcodecs.Zstd(level=1, checksum=True).encode(padded))


def _documents(lattice: Lattice, name: str, shape: tuple[int, ...], dtype: np.dtype) -> Documents:
    documents = Documents({})
    documents.group.create_array(
        name,
        shape=tuple(axis.size for axis in lattice.axes),
        chunks=shape,
        dtype=dtype,
        fill_value=np.nan,
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=lattice.dims,
        attributes={ATTRIBUTE: attribute(lattice)},
    )
    for key, variable in coordinate_variables(lattice).items():
        documents.add(key, variable.data, list(variable.dims or ()), variable.attrs)
    return documents


def save_grid(
    lattice: Lattice,
    target: object,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write the chunks first and the metadata last, so that half a grid cannot be opened."""
    folder = Folder(Location.of(target, storage_options))
    require_apart(folder.location, [lattice])
    for name in lattice.dims:
        if "/" in name or name.startswith((".", "__")) or name == ROOT:
            raise InputError(f"Zarr cannot store an axis named {name!r}. Pass other dims.")
    if folder.is_file() or (folder.names() and not root_attribute(folder.get(ROOT), _MEMBERS)):
        raise TargetError(f"{folder} exists and is not a saved grid. Choose another target.")
    lattice = dataclasses.replace(
        lattice, layout=regular(lattice.layout.whole, lattice.layout.largest)
    )
    require_room([lattice])
    name = "values" if "density" in lattice.dims else "density"
    shape = tuple(lattice.layout.largest[d] for d in lattice.kept)
    dtype = lattice.rules.packing.decode(np.zeros(1, lattice.reader.dtype)).dtype
    documents, listings = _documents(lattice, name, shape, dtype), list_inputs(lattice)
    members = {_MEMBERS: sorted(documents.group.keys())}
    documents.group.attrs.update(members)
    with folder.locked():
        old = root_attribute(folder.get(ROOT), _MEMBERS) or []
        present = [member for member in folder.names() if member in old]
        replacing = any(folder.get(f"{member}/{ROOT}") for member in present)
        if replacing and not overwrite:
            raise TargetError(f"{folder} already holds a grid. Pass overwrite=True to replace it.")

        def clear() -> None:
            folder.remove(*(f"{member}/{ROOT}" for member in present), *present)
            folder.put(ROOT, bare_group(members))

        # An old grid stays until the new values are all there: they may fail, or be made from it.
        folder.remove(_STAGING)
        if not replacing:
            clear()
        write = partial(_write_chunks, folder, _STAGING if replacing else name, shape, dtype)
        for _ in map_chunks("save", lattice, listings, np.arange(lattice.count), write):
            pass
        if replacing:
            clear()
            folder.move(_STAGING, name)
        objects = documents.objects()
        for key in sorted(objects, key=lambda key: (key == ROOT, key == f"{name}/{ROOT}")):
            folder.put(key, objects[key])

"""Writing a grid as a Zarr group that `open_grid` and xarray both read."""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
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
from .attribute import ATTRIBUTE, CELLS, REPLACING, STAGING, attribute, coordinate_variables

_MEMBERS = "lintdask_members"
_COPIES_AT_ONCE = 16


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
    documents, variables = Documents({}), coordinate_variables(lattice)
    documents.group.create_array(
        name,
        shape=tuple(axis.size for axis in lattice.axes),
        chunks=shape,
        dtype=dtype,
        fill_value=np.nan,
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=lattice.names,
        attributes={ATTRIBUTE: attribute(lattice)}
        | ({"coordinates": CELLS} if CELLS in variables else {}),
    )
    for key, variable in variables.items():
        documents.add(key, variable.data, list(variable.dims or ()), variable.attrs)
    return documents


def _members(folder: Folder) -> list[str]:
    """Return the arrays of the saved grid, or of the part of one, that is in a folder."""
    listed = root_attribute(folder.get(ROOT), _MEMBERS) or []
    return [member for member in folder.names() if member in listed]


def _clear(folder: Folder, attrs: Mapping[str, Any]) -> None:
    """Delete a grid's arrays, and leave a group with `attrs` and no others."""
    old = _members(folder)
    folder.put(ROOT, bare_group({**attrs, _MEMBERS: sorted({*old, *attrs[_MEMBERS]})}))
    folder.remove(*(f"{member}/{ROOT}" for member in old))
    for member in old:
        folder.remove_below(member)


def _put_in_place(folder: Folder) -> None:
    """Copy the staged grid over the old one. It stays whole, so this can be repeated."""
    members = root_attribute(folder.get(f"{STAGING}/{ROOT}"), _MEMBERS)
    if members is None:
        raise RunError(
            f"the new grid in {folder}/{STAGING} is gone. Delete {folder}, and save it again."
        )
    _clear(folder, {_MEMBERS: members, REPLACING: True})
    keys = {key.removeprefix(f"{STAGING}/") for key in folder.sizes(STAGING)} - {ROOT}
    documents = {key for key in keys if key.endswith(f"/{ROOT}")}
    with ThreadPoolExecutor(1 if folder.location.local else _COPIES_AT_ONCE) as pool:
        for some in (keys - documents, documents):
            list(pool.map(lambda key: folder.copy(f"{STAGING}/{key}", key), sorted(some)))
    folder.put(ROOT, folder.get(f"{STAGING}/{ROOT}") or b"")
    folder.remove_below(STAGING)


def save_grid(
    lattice: Lattice,
    target: object,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write the chunks first and the metadata last, so that half a grid cannot be opened."""
    folder = Folder(Location.of(target, storage_options))
    require_apart(folder.location, [lattice])
    for name in lattice.names:
        if "/" in name or name.startswith((".", "__")) or name == ROOT:
            raise InputError(f"Zarr cannot store an axis named {name!r}. Pass other dims.")
    if folder.is_file() or (folder.names() and not root_attribute(folder.get(ROOT), _MEMBERS)):
        raise TargetError(f"{folder} exists and is not a saved grid. Choose another target.")
    lattice = dataclasses.replace(
        lattice, layout=regular(lattice.layout.whole, lattice.layout.largest)
    )
    require_room([lattice])
    name = "values" if "density" in lattice.names else "density"
    shape = tuple(lattice.layout.largest[d] for d in lattice.kept)
    dtype = lattice.rules.packing.decode(np.zeros(1, lattice.reader.dtype)).dtype
    documents, listings = _documents(lattice, name, shape, dtype), list_inputs(lattice)
    members = {_MEMBERS: sorted(documents.group.keys())}
    documents.group.attrs.update(members)
    with folder.locked():
        if root_attribute(folder.get(ROOT), REPLACING):
            _put_in_place(folder)
        replacing = any(folder.get(f"{member}/{ROOT}") for member in _members(folder))
        if replacing and not overwrite:
            raise TargetError(f"{folder} already holds a grid. Pass overwrite=True to replace it.")
        # An old grid stays until the new one is all there: that may fail, or be made from it.
        folder.remove_below(STAGING)
        prefix = f"{STAGING}/" * replacing
        if not replacing:
            _clear(folder, members)
        write = partial(_write_chunks, folder, prefix + name, shape, dtype)
        map_chunks("save", lattice, listings, np.arange(lattice.count), write)
        objects = documents.objects()
        for key in sorted(objects, key=lambda key: (key == ROOT, key == f"{name}/{ROOT}")):
            folder.put(prefix + key, objects[key])
        if replacing:
            _put_in_place(folder)

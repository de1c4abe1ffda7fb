"""Putting a saved grid or set of boxes in its folder, so that one of them is always whole."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numcodecs
import numpy as np
from zarr.codecs import ZstdCodec

from ...domains.base import Domain
from ...errors import RunError, TargetError
from ...ground.layout import whole
from ...sampling.density import require_apart
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, Location
from ...storage.zarr_documents import ROOT, Documents, bare_group, root_attribute
from .attribute import REPLACING, STAGING

_MEMBERS = "lintdask_members"
_COPIES_AT_ONCE = 16


def create_array(
    documents: Documents,
    name: str,
    dims: Sequence[str],
    shapes: tuple[Sequence[int], Sequence[int]],
    dtype: np.dtype,
    attrs: Mapping[str, Any],
) -> None:
    """Describe an array, by its own shape and its chunks', for `put_chunk` to fill."""
    documents.group.create_array(
        name,
        shape=tuple(shapes[0]),
        chunks=tuple(shapes[1]),
        dtype=dtype,
        fill_value=np.nan,
        compressors=ZstdCodec(level=1, checksum=True),
        dimension_names=dims,
        attributes=dict(attrs),
    )


def put_chunk(
    folder: Folder, name: str, index: Sequence[int], shape: Sequence[int], values: np.ndarray
) -> None:
    padded = np.full(shape, np.nan, values.dtype.newbyteorder("<"))
    padded[whole(values.shape)] = values
    encoded = numcodecs.Zstd(level=1, checksum=True).encode(padded)
    folder.put(f"{name}/c/{'/'.join(map(str, index))}", encoded)


def require_reachable(folder: Folder) -> None:
    if root_attribute(folder.get(ROOT), _MEMBERS) is None:
        raise RunError(f"a worker cannot find {folder}. {MOUNT_ADVICE}")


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


def checked_folder(
    domain: Domain, target: object, storage_options: Mapping[str, Any] | None
) -> Folder:
    folder = Folder(Location.of(target, storage_options))
    require_apart(folder.location, [domain])
    if folder.is_file() or (folder.names() and not root_attribute(folder.get(ROOT), _MEMBERS)):
        raise TargetError(f"{folder} exists and is not a saved grid. Choose another target.")
    return folder


def save(
    folder: Folder, documents: Documents, main: str, overwrite: bool, write: Callable[[str], None]
) -> None:
    """Write the chunks first and the metadata last, so that half a grid cannot be opened.

    `write` stores the chunks below the prefix that it is given. `main` is the array of values.
    """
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
        write(prefix)
        objects = documents.objects()
        for key in sorted(objects, key=lambda key: (key == ROOT, key == f"{main}/{ROOT}")):
            folder.put(prefix + key, objects[key])
        if replacing:
            _put_in_place(folder)

"""Putting a saved grid or set of boxes in its folder, so that one of them is always whole."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ...domains.base import Domain
from ...errors import RunError, TargetError
from ...storage.folder import Folder
from ...storage.locations import MOUNT_ADVICE, Location, require_apart
from ...storage.zarr_documents import ROOT, Documents, bare_group, root_attribute

#: The attribute of the group that lists its arrays, so that nothing else in it is ever deleted.
_MEMBERS = "lintdask_members"
#: A new grid is written whole into this folder;
STAGING = ".replacement"
#: and the group has this attribute until that has been copied over the old one.
REPLACING = "lintdask_replacing"
_COPIES_AT_ONCE = 16


def stand_in(attrs: Mapping[str, Any]) -> str | None:
    """Return the folder that holds the whole grid while a saved one is being replaced."""
    return STAGING if attrs.get(REPLACING) else None


def require_reachable(folder: Folder) -> None:
    """On a worker: refuse a folder that is not the one which the client has prepared."""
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
        for some in (keys - documents, documents):  # An array opens only once it is whole.
            list(pool.map(lambda key: folder.copy(f"{STAGING}/{key}", key), sorted(some)))
    folder.put(ROOT, folder.get(f"{STAGING}/{ROOT}") or b"")
    folder.remove_below(STAGING)


def checked_folder(
    domain: Domain, target: object, storage_options: Mapping[str, Any] | None
) -> Folder:
    """Return the folder of a target that is empty or holds a saved grid."""
    folder = Folder(Location.of(target, storage_options))
    require_apart(folder.location, domain.paths)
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
        prefix = f"{STAGING}/" if replacing else ""
        if not replacing:
            _clear(folder, members)
        write(prefix)
        objects = documents.objects()
        last = [f"{main}/{ROOT}", ROOT]
        for key in [*(key for key in objects if key not in last), *last]:
            folder.put(prefix + key, objects[key])
        if replacing:
            _put_in_place(folder)

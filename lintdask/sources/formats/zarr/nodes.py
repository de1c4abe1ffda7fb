"""Finding the array that a user means in a Zarr hierarchy, and the metadata around it."""

import os
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, StorePath

from ....errors import InputError, NotFoundError
from ....storage.failures import is_forbidden
from ....storage.locations import Location
from ....storage.zarr_private import ensure_open, wait_for
from ....storage.zarr_stores import locate, names_in, open_store
from ...conventions.ome import finest_first
from ...conventions.variables import choose_variable
from ...saved.store import stand_in
from ...source import Group, Neighbours, Source, Variable
from .metadata import read_array
from .reader import ZarrReader

if TYPE_CHECKING:
    from fsspec import FSMap

Node = zarr.Array | zarr.Group

#: How many levels of groups above an array are searched for its metadata.
_MOST_ANCESTORS = 4
#: How many members of a hierarchy are opened to find its other groups.
_MOST_SEARCHED = 32


def _node(store: Store, path: str) -> Node | None:
    """Return the array or the group at a path, or None if there is neither."""
    place = StorePath(store, path)
    ensure_open(store)
    try:
        return read_array(store, path)
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        pass
    try:
        # A consolidated copy of the metadata may be stale.
        group = wait_for(zarr.AsyncGroup.open(place, zarr_format=None, use_consolidated=False))
    except FileNotFoundError:
        return None
    return zarr.Group(group)


def _child(group: zarr.Group, name: str) -> Node | None:
    return _node(group.store, f"{group.path}/{name}".strip("/"))


def _dimension_names(array: zarr.Array) -> tuple[str, ...] | None:
    """Return the names of an array's axes, or None unless it lists one for each."""
    # Format 2 has no place for them, so xarray uses an attribute.
    names: Any = getattr(array.metadata, "dimension_names", None)
    names = names or array.attrs.get("_ARRAY_DIMENSIONS")
    if isinstance(names, str):  # The list is written out as text, such as "['y', 'x']".
        names = re.findall(r"[^\s,\[\]'\"]+", names)
    if not isinstance(names, list | tuple) or not names or len(names) != array.ndim:
        return None
    return tuple(str(name or "") for name in names)


def _variable(array: zarr.Array) -> Variable:
    return Variable(_dimension_names(array), dict(array.attrs), array)


def _look_up(group: zarr.Group, path: str) -> Variable | None:
    node = _child(group, path)
    return _variable(node) if isinstance(node, zarr.Array) else None


def _member_names(group: zarr.Group) -> list[str]:
    """Return the sorted names of what a group holds."""
    listed = names_in(group.store, group.path)
    names = [name for name in listed if name and name[0] != "." and name != "zarr.json"]
    if names:
        return sorted(set(names))
    # A store that cannot be listed may still name its members in consolidated metadata.
    place = StorePath(group.store, group.path)
    reopened = wait_for(zarr.AsyncGroup.open(place, zarr_format=None))
    consolidated = reopened.metadata.consolidated_metadata
    return sorted(consolidated.metadata) if consolidated else []


def _is_coordinate(name: str, array: zarr.Array) -> bool:
    """Return whether an array is a scalar, or has one axis that is named as it is."""
    return array.ndim == 0 or _dimension_names(array) == (name,)


def _arrays(group: zarr.Group, depth: int = 3) -> dict[str, zarr.Array]:
    """Return a group's arrays by their paths; or, if it has only coordinates, its subgroups'.

    Subgroups are searched `depth` levels down. Of an OME image, only the finest level is given.
    """
    for level in finest_first(group.attrs):
        found = _child(group, level)
        if isinstance(found, zarr.Array):
            return {level: found}
    members = {name: _child(group, name) for name in _member_names(group)}
    arrays = {name: node for name, node in members.items() if isinstance(node, zarr.Array)}
    only_coordinates = all(_is_coordinate(name, array) for name, array in arrays.items())
    if depth == 0 or not only_coordinates:
        return arrays
    below = {}
    for name, node in members.items():
        if isinstance(node, zarr.Group):
            for path, array in _arrays(node, depth - 1).items():
                below[f"{name}/{path}"] = array
    return below


def _choose(node: Node, variable: str | None, where: str) -> zarr.Array:
    """Return the array at or below `node` that `variable` names, or the only plausible one."""
    if isinstance(node, zarr.Array):
        if variable not in (None, where.rpartition("/")[2]):
            raise InputError(f"{where} is a single array, so leave out the variable {variable!r}.")
        return node
    # While a saved grid is being replaced, only the new one in its staging folder is whole.
    staging = stand_in(node.attrs)
    staged = _child(node, staging) if staging else None
    if staged is not None:
        return _choose(staged, variable, where)
    if "lintdask" in node.attrs:
        raise InputError(
            f"{where} holds points, not a grid. The grid comes first, then the output."
        )
    named = _child(node, variable.strip("/")) if variable else None
    if named is not None:
        return _choose(named, None, f"{where}/{variable}")
    arrays = _arrays(node)
    variables = {name: _variable(array) for name, array in arrays.items()}
    return arrays[choose_variable(variables, variable, where)]


def _ancestors(array: zarr.Array, location: Location | None) -> Iterator[tuple[zarr.Group, str]]:
    """Yield the nearest groups above an array, each with the array's path below it."""
    store = array.store
    path = array.path
    below = ""
    if location is not None and location.local:
        # The groups of a linked array are above the array itself, and not above the link.
        location = Location(os.path.realpath(location.url))
    for _ in range(_MOST_ANCESTORS):
        if path:
            path, _, name = path.rpartition("/")
        elif location is not None and location.parent is not None and location.suffix != ".zip":
            # This is the store's root, but the folder above it may be a group all the same.
            name = location.name
            location = location.parent
            store, _ = open_store(location)
        else:
            return
        below = f"{name}/{below}".rstrip("/")
        try:
            node = _node(store, path)
        except Exception as error:
            if is_forbidden(error):  # A user may be allowed to read an array and nothing above it.
                return
            raise
        if not isinstance(node, zarr.Group):
            return
        yield node, below


def _elsewhere(ancestors: list[tuple[zarr.Group, str]]) -> Iterator[str]:
    """Yield the paths of what lies below an array's top group, but not in its own group."""
    if not ancestors:
        return
    top, path_of_array = ancestors[-1]
    own_folder = f"/{path_of_array}".rpartition("/")[0]
    waiting = deque([(top, "")])
    opened = 0
    while waiting:
        group, folder = waiting.popleft()
        for name in _member_names(group):
            if folder != own_folder:
                yield f"{folder}/{name}"
            opened += 1
            if opened <= _MOST_SEARCHED and isinstance(node := _child(group, name), zarr.Group):
                waiting.append((node, f"{folder}/{name}"))


def array_source(array: zarr.Array, pinned: bool = True) -> Source:
    """Return an array with its own metadata alone."""
    fill = None
    if array.fill_value is not None and array.dtype.kind in "iuf":
        fill = np.asarray(array.fill_value).item()
    return Source(
        ZarrReader(array, pinned),
        _variable(array),
        container="zarr2" if array.metadata.zarr_format == 2 else "zarr3",
        fill=fill,
    )


def open_array(array: zarr.Array, variable: str | None) -> Source:
    """Open an array without looking at its group."""
    return array_source(array)


def open_node(node: Node, variable: str | None, location: Location | None = None) -> Source:
    """Open an array, or a group's one variable, with all that the groups above it hold."""
    root = locate(node.store)
    where = f"{root}/{node.path}".rstrip("/") if root else "the Zarr group"
    array = _choose(node, variable, where)
    ancestors = list(_ancestors(array, location or root))
    return replace(
        array_source(array),
        neighbours=Neighbours(
            [partial(_look_up, group) for group, _ in ancestors],
            lambda: _member_names(ancestors[0][0]) if ancestors else [],
            partial(_elsewhere, ancestors),
        ),
        groups=[Group(dict(group.attrs), path) for group, path in ancestors],
    )


def _require_node(store: Store, path: str, where: object) -> Node:
    """Return the array or the group at a path, or refuse if there is neither."""
    node = _node(store, path)
    if node is None:
        raise NotFoundError(
            f"there is no Zarr array or group at {where}, and no file that lintdask reads. Check "
            f"the path."
        )
    return node


def open_root(store: Store, variable: str | None) -> Source:
    return open_node(_require_node(store, "", "the root of the store"), variable)


def _node_at(location: Location) -> Node:
    store, path = open_store(location)
    return _require_node(store, path, location)


def _unless_zipped(location: Location) -> Location | None:
    """Return a location from which to look for the groups above; None for one in a zip file."""
    return None if ".zip" in str(location).lower() else location


def open_location(location: Location, variable: str | None) -> Source:
    """Open the array, or a variable of the group, at a path or URL."""
    return open_node(_node_at(location), variable, _unless_zipped(location))


def open_mapper(mapper: "FSMap", variable: str | None) -> Source:
    """Open what an fsspec mapper maps. A local one is read as the path that it is."""
    if "file" in mapper.fs.protocol:
        return open_location(Location.of(mapper.root), variable)
    return open_root(FsspecStore.from_mapper(mapper, read_only=True), variable)


def parent_of(array: zarr.Array, location: Location | None = None) -> zarr.Group | None:
    """Return the group that holds an array, or None if it has none that can be read."""
    ancestors = _ancestors(array, location or locate(array.store))
    return next((group for group, _ in ancestors), None)


def group_around(location: Location) -> str | None:
    """Return the URL of the group at a location, or of the one that holds the array there."""
    node = _node_at(location)
    if isinstance(node, zarr.Group):
        return location.url
    if parent_of(node, _unless_zipped(location)) is None or location.parent is None:
        return None
    return location.parent.url

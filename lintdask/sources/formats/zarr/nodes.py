"""Finding the array that a user means in a Zarr hierarchy, and the metadata around it."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import FsspecStore, StorePath

from ....errors import InputError, NotFoundError
from ....storage.locations import Location
from ....storage.zarr_private import ensure_open, wait_for
from ....storage.zarr_stores import is_forbidden, locate, names_in, open_store
from ...conventions.ome import finest_first
from ...conventions.variables import choose_variable
from ...saved.attribute import stand_in
from ...source import Group, Neighbours, Source, Variable
from .metadata import read_array
from .reader import ZarrReader

if TYPE_CHECKING:
    from fsspec import FSMap

Node = zarr.Array | zarr.Group


def _node(store: Store, path: str) -> Node | None:
    """Open a node from its own metadata: a consolidated copy may be stale."""
    place = StorePath(store, path)
    ensure_open(store)
    try:
        return read_array(store, path)
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        pass
    try:
        return zarr.Group(
            wait_for(zarr.AsyncGroup.open(place, zarr_format=None, use_consolidated=False))
        )
    except FileNotFoundError:
        return None


def _child(group: zarr.Group, name: str) -> Node | None:
    return _node(group.store, f"{group.path}/{name}".strip("/"))


def _variable(array: zarr.Array) -> Variable:
    dims: Any = getattr(array.metadata, "dimension_names", None)
    dims = dims or array.attrs.get("_ARRAY_DIMENSIONS")
    dims = re.findall(r"[^\s,\[\]'\"]+", dims) if isinstance(dims, str) else dims
    named = isinstance(dims, list | tuple) and len(dims) == array.ndim > 0
    return Variable(tuple(str(d or "") for d in dims) if named else None, dict(array.attrs), array)


def _look_up(group: zarr.Group, path: str) -> Variable | None:
    return _variable(node) if isinstance(node := _child(group, path), zarr.Array) else None


def _member_names(group: zarr.Group) -> list[str]:
    listed = names_in(group.store, group.path)
    names = [name for name in listed if name and name[0] != "." and name != "zarr.json"]
    if names:
        return sorted(set(names))
    place = StorePath(group.store, group.path)
    consolidated = wait_for(
        zarr.AsyncGroup.open(place, zarr_format=None)
    ).metadata.consolidated_metadata
    return sorted(consolidated.metadata) if consolidated else []


def _arrays(group: zarr.Group, depth: int = 3) -> dict[str, zarr.Array]:
    """Return a group's arrays, or its subgroups' if it has only coordinates.

    An image is its finest level.
    """
    for level in finest_first(group.attrs):
        if isinstance(found := _child(group, level), zarr.Array):
            return {level: found}
    members = {name: _child(group, name) for name in _member_names(group)}
    arrays = {name: node for name, node in members.items() if isinstance(node, zarr.Array)}
    if depth == 0 or any(a.ndim and _variable(a).dims != (name,) for name, a in arrays.items()):
        return arrays
    return {
        f"{name}/{inner}": array
        for name, node in members.items()
        if isinstance(node, zarr.Group)
        for inner, array in _arrays(node, depth - 1).items()
    }


def _choose(node: Node, variable: str | None, where: str) -> zarr.Array:
    if isinstance(node, zarr.Array):
        if variable not in (None, where.rpartition("/")[2]):
            raise InputError(f"{where} is a single array, so leave out the variable {variable!r}.")
        return node
    if (whole := stand_in(node.attrs)) and (staged := _child(node, whole)) is not None:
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
    store, path, below = array.store, array.path, ""
    if location is not None and location.local:
        location = Location(os.path.realpath(location.url))
    for _ in range(4):
        if path:
            path, _, name = path.rpartition("/")
        elif location is not None and location.parent is not None and location.suffix != ".zip":
            name, location = location.name, location.parent
            store = open_store(location)[0]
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


def array_source(array: zarr.Array, pinned: bool = True) -> Source:
    """Return an array with its own metadata alone."""
    fill: Any = array.fill_value
    return Source(
        ZarrReader(array, pinned),
        _variable(array),
        container="zarr2" if array.metadata.zarr_format == 2 else "zarr3",
        fill=None if fill is None or array.dtype.kind not in "iuf" else np.asarray(fill).item(),
    )


def open_array(array: zarr.Array, variable: str | None) -> Source:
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
        ),
        groups=[Group(dict(group.attrs), path) for group, path in ancestors],
    )


def _require_node(store: Store, path: str, where: object) -> Node:
    if (node := _node(store, path)) is None:
        raise NotFoundError(
            f"there is no Zarr array or group at {where}, and no file that lintdask reads. Check "
            f"the path."
        )
    return node


def open_root(store: Store, variable: str | None) -> Source:
    return open_node(_require_node(store, "", "the root of the store"), variable)


def open_location(location: Location, variable: str | None) -> Source:
    node = _require_node(*open_store(location), location)
    return open_node(node, variable, None if ".zip" in str(location).lower() else location)


def open_mapper(mapper: "FSMap", variable: str | None) -> Source:
    """Open what an fsspec mapper maps. A local one is read as the path that it is."""
    if "file" in mapper.fs.protocol:
        return open_location(Location.of(mapper.root), variable)
    return open_root(FsspecStore.from_mapper(mapper, read_only=True), variable)


def parent_of(array: zarr.Array, location: Location | None = None) -> zarr.Group | None:
    return next((group for group, _ in _ancestors(array, location or locate(array.store))), None)


def group_around(location: Location) -> str | None:
    """Return the URL of the group at a location, or of the one that holds the array there."""
    node = _require_node(*open_store(location), location)
    if isinstance(node, zarr.Group):
        return location.url
    has_parent = parent_of(node, None if ".zip" in str(location).lower() else location) is not None
    return location.parent.url if has_parent and location.parent else None

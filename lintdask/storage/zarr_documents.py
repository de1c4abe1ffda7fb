"""The metadata and small arrays of the Zarr groups that lintdask writes.

They are built by Zarr in memory and then stored like any other object, so that the writer decides
their order: nothing opens as an array until all of its chunks are there.
"""

import json
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

ROOT = "zarr.json"


def _encoded(content: Mapping[str, Any]) -> bytes:
    """Return a document as JSON, in the same bytes whatever the order of its keys."""
    return json.dumps(content, indent=2, sort_keys=True).encode()


def _fill_value(dtype: np.dtype) -> str | float:
    if dtype.kind == "U":
        return ""
    return np.nan if dtype.kind == "f" else -1


class Documents:
    """A Zarr 3 group in memory."""

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        self.group = zarr.create_group(self._store, attributes=dict(attrs), zarr_format=3)

    def add(self, name: str, data: np.ndarray, dims: list[str], attrs: Mapping[str, Any]) -> None:
        """Add a small array with its values."""
        array = self.group.create_array(
            name,
            shape=data.shape,
            chunks=data.shape,
            dtype=str if data.dtype.kind == "U" else data.dtype,
            fill_value=_fill_value(data.dtype),
            compressors=None,
            dimension_names=dims,
            attributes=dict(attrs),
        )
        array[...] = data

    def objects(self) -> dict[str, bytes]:
        """Return every object, with the consolidated group last."""
        with warnings.catch_warnings():
            # Zarr warns that it is not yet a part of format 3.
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self._store)
        stored = {key: buffer.to_bytes() for key, buffer in sorted(self._objects.items())}
        # Zarr lists the members in the order in which they happened to load.
        root = _encoded(json.loads(stored.pop(ROOT)))
        return {**stored, ROOT: root}


def bare_group(attrs: Mapping[str, Any]) -> bytes:
    """Return the document of a group that lists no arrays."""
    return _encoded({"zarr_format": 3, "node_type": "group", "attributes": attrs})


def document(data: bytes | None) -> dict[str, Any]:
    """Return the content of a node's document, or an empty dict if `data` is anything else."""
    try:
        content = json.loads(data or b"")
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def root_attribute(data: bytes | None, name: str) -> Any:
    """Return an attribute from a group's document, or None if `data` is anything else."""
    attrs = document(data).get("attributes")
    return attrs.get(name) if isinstance(attrs, dict) else None


def with_members(data: bytes, members: Mapping[str, Any]) -> bytes:
    """Return a group's document with more members in its consolidated metadata."""
    if not members:
        return data
    group = document(data)
    empty = {"kind": "inline", "must_understand": False, "metadata": {}}
    group["consolidated_metadata"] = group.get("consolidated_metadata") or empty
    group["consolidated_metadata"]["metadata"].update(members)
    return _encoded(group)

"""The metadata and small arrays of the Zarr groups that lintdask writes.

They are built by Zarr in memory and then stored like any other object, so that the writer decides
their order: nothing opens as an array until all of its chunks are there.
"""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

ROOT = "zarr.json"


class Documents:
    """A Zarr 3 group in memory."""

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        self._objects: dict[str, Any] = {}
        self._store = MemoryStore(self._objects)
        self.group = zarr.create_group(self._store, attributes=dict(attrs), zarr_format=3)

    def add(self, name: str, data: np.ndarray, dims: list[str], attrs: Mapping[str, Any]) -> None:
        """Add a small array with its values."""
        text = data.dtype.kind == "U"
        array = self.group.create_array(
            name,
            shape=data.shape,
            chunks=data.shape,
            dtype=str if text else data.dtype,
            fill_value="" if text else np.nan if data.dtype.kind == "f" else -1,
            compressors=None,
            dimension_names=dims,
            attributes=dict(attrs),
        )
        array[...] = data

    def objects(self) -> dict[str, bytes]:
        """Return every object, with the consolidated group last."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self._store)
        stored = {key: buffer.to_bytes() for key, buffer in sorted(self._objects.items())}
        # Zarr lists the members in the order in which they happened to load.
        root = json.dumps(json.loads(stored.pop(ROOT)), indent=2, sort_keys=True)
        return {**stored, ROOT: root.encode()}


def bare_group(attrs: Mapping[str, Any]) -> bytes:
    """Return the document of a group that lists no arrays."""
    document = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(document, indent=2, sort_keys=True).encode()


def document(data: bytes | None) -> dict[str, Any]:
    """Return the content of a node's document, or nothing if `data` is anything else."""
    with suppress(ValueError):
        if isinstance(content := json.loads(data or b""), dict):
            return content
    return {}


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
    return json.dumps(group, indent=2, sort_keys=True).encode()

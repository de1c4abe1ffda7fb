"""Opening an array's metadata, also as GDAL writes it."""

import json
from typing import Any, Literal

import zarr
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import StorePath

from ....storage.zarr_private import wait_for


def _as_gdal_means(document: dict[str, Any]) -> dict[str, Any]:
    """GDAL leaves out format 3's codecs if nothing is compressed, and its fill if there is none."""
    codecs = document.get("codecs") or []
    if not any(codec["name"] in ("bytes", "sharding_indexed") for codec in codecs):
        at = sum(codec["name"] == "transpose" for codec in codecs)
        codecs.insert(at, {"name": "bytes", "configuration": {"endian": "little"}})
    if document.get("fill_value") is None:
        document |= {
            "fill_value": 0,
            "attributes": {"nodata": None, **document.get("attributes", {})},
        }
    return document | {"codecs": codecs}


def read_array(store: Store, path: str, version: Literal[2, 3] | None = None) -> zarr.Array:
    """Open an array from its own metadata: a consolidated copy may be stale."""
    place = StorePath(store, path)
    try:
        return zarr.Array(wait_for(zarr.AsyncArray.open(place, zarr_format=version)))
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        raise
    except (KeyError, TypeError, ValueError):
        stored = wait_for(store.get(f"{path}/zarr.json".lstrip("/"), default_buffer_prototype()))
        if stored is None:
            raise
        return zarr.Array.from_dict(place, _as_gdal_means(json.loads(stored.to_bytes())))

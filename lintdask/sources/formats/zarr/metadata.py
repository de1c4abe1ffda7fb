"""Opening an array's metadata, also as GDAL writes it."""

import json
from typing import Any, Literal

import zarr
from zarr.abc.store import Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import StorePath

from ....storage.zarr_private import wait_for


def _as_gdal_means(document: dict[str, Any]) -> dict[str, Any]:
    """Return a document of format 3 with the parts that GDAL leaves out and Zarr requires."""
    # GDAL leaves out the codecs if nothing is compressed.
    codecs = document.get("codecs") or []
    names = [codec["name"] for codec in codecs]
    if "bytes" not in names and "sharding_indexed" not in names:
        after_transposes = names.count("transpose")
        codecs.insert(after_transposes, {"name": "bytes", "configuration": {"endian": "little"}})
    # It leaves out the fill value if there is no nodata.
    if document.get("fill_value") is None:
        document["fill_value"] = 0
        # This keeps the conventions from taking that 0 for GDAL's nodata.
        document["attributes"] = {"nodata": None, **document.get("attributes", {})}
    return document | {"codecs": codecs}


def read_array(store: Store, path: str, version: Literal[2, 3] | None = None) -> zarr.Array:
    """Open an array from its own metadata: a consolidated copy may be stale."""
    place = StorePath(store, path)
    try:
        return zarr.Array(wait_for(zarr.AsyncArray.open(place, zarr_format=version)))
    except (FileNotFoundError, zarr.errors.NodeTypeValidationError):
        raise  # They may be ValueErrors too, but mean that there is no array here.
    except (KeyError, TypeError, ValueError):
        stored = wait_for(store.get(f"{path}/zarr.json".lstrip("/"), default_buffer_prototype()))
        if stored is None:
            raise
        return zarr.Array.from_dict(place, _as_gdal_means(json.loads(stored.to_bytes())))

"""A run as a Zarr group: the array `points`, and one more for each further column."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from zarr.codecs import Crc32cCodec

from ..fields.entries import ROW_ORDER
from ..runtime.rows import Rows
from ..storage.folder import Bytes, Folder
from ..storage.zarr_documents import ROOT, Documents, bare_group, document, with_members
from .container import Format, attributes_of, crc32c, safe_keys
from .record import Record

#: While a run is mended, the attributes that a user gave its arrays wait in this one of the group.
_SET_ASIDE = "lintdask_set_aside"


class _Array(NamedTuple):
    """One of the arrays that have a chunk for each block."""

    dtype: str
    #: The shape of one row.
    across: tuple[int, ...]
    attrs: dict[str, Any]


def _arrays(record: Record) -> dict[str, _Array]:
    """Return the points, and then the further columns, by the names of their arrays."""
    k = len(record.columns)
    attrs = {
        "axis_units": [column.get("units", "") for column in record.columns],
        "row_order": "random" if record.options["shuffle"] else ROW_ORDER,
    }
    arrays = {"points": _Array(record.dtype, (k,), attrs)}
    further = record.headings[k:]
    keys = safe_keys([heading.name for heading in further], taken=["points", "axis", ROOT])
    for key, heading in zip(keys, further):
        arrays[key] = _Array(heading.dtype, (), attributes_of(key, heading))
    return arrays


def _further_columns(record: Record) -> list[str]:
    # This is asked for every block of a run, and most runs have none.
    return list(_arrays(record))[1:] if record.extras else []


class _Additions(NamedTuple):
    """What a user has added to a run."""

    #: Of the group. Those of the run's own arrays are among them, under `_SET_ASIDE`.
    attrs: dict[str, Any]
    #: The consolidated metadata of other arrays.
    members: dict[str, Any]


def _additions(folder: Folder, record: Record) -> _Additions:
    root = document(folder.get(ROOT))
    attrs = dict(root.get("attributes", {}))
    ours = {name: array.attrs for name, array in _arrays(record).items()}
    ours["axis"] = {}
    # In a run that is not sealed, they have been set aside already.
    if attrs.get("lintdask", {}).get("complete", True):
        for name, own in ours.items():
            found = document(folder.get(f"{name}/{ROOT}")).get("attributes", {})
            added = {key: value for key, value in found.items() if key not in own}
            if added:
                attrs.setdefault(_SET_ASIDE, {})[name] = added
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return _Additions(attrs, {name: each for name, each in members.items() if name not in ours})


def _fill_value(dtype: np.dtype) -> Any:
    return np.nan if dtype.kind == "f" else dtype.type(0)


def _chunk_bytes(array: np.ndarray, rows: int) -> np.ndarray:
    """Return an array as Zarr stores a chunk of so many `rows`: padded, and little-endian."""
    if len(array) < rows:
        shape = (rows - len(array), *array.shape[1:])
        array = np.concatenate([array, np.full(shape, _fill_value(array.dtype), array.dtype)])
    little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return little.reshape(-1).view(np.uint8)


def _trailer(checksum: int) -> bytes:
    """Return what Zarr's crc32c codec puts after a chunk."""
    return checksum.to_bytes(4, "little")


def _joint(checksums: Sequence[int]) -> int:
    """Return the checksum of a block, given those of its chunks."""
    return checksums[0] if len(checksums) == 1 else crc32c(np.array(checksums, "<u4").tobytes())


class ZarrFormat(Format):
    """It is sealed by the metadata of its arrays, without which Zarr sees an empty group."""

    name = "zarr"
    block_pattern = re.compile(r"points/c\.(\d+)\.0")

    def block_keys(self, record: Record, block: int) -> list[str]:
        return [f"points/c.{block}.0", *(f"{key}/c.{block}" for key in _further_columns(record))]

    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        objects: list[list[Bytes]] = []
        checksums = []
        for array in rows:
            data = _chunk_bytes(array, record.block_rows)
            checksums.append(crc32c(data))
            objects.append([data.data, _trailer(checksums[-1])])
        return objects, _joint(checksums)

    def checksum(self, objects: Sequence[bytes]) -> int | None:
        checksums = [crc32c(memoryview(data)[:-4]) for data in objects]
        sound = all(data[-4:] == _trailer(own) for data, own in zip(objects, checksums))
        return _joint(checksums) if sound else None

    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows:
        decoded = []
        for data, array in zip(objects, _arrays(record).values()):
            shape = (record.rows(block), *array.across)
            stored = np.frombuffer(data, np.dtype(array.dtype).newbyteorder("<"), math.prod(shape))
            decoded.append(stored.astype(array.dtype).reshape(shape))
        return tuple(decoded)

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        attrs, members = _additions(folder, record) if mending else _Additions({}, {})
        folder.put(ROOT, with_members(bare_group({**attrs, "lintdask": record.as_dict()}), members))
        folder.remove(*(f"{name}/{ROOT}" for name in _arrays(record)))

    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool:
        return all(f"{name}/{ROOT}" in sizes for name in _arrays(record))

    def drop_columns(self, folder: Folder, record: Record) -> None:
        names = _further_columns(record)
        if names:
            self.unseal(folder, record)
        for name in names:
            folder.remove_below(name)

    def seal(self, folder: Folder, record: Record) -> None:
        attrs, members = _additions(folder, record)
        added = attrs.pop(_SET_ASIDE, {})
        documents = Documents({**attrs, "lintdask": record.as_dict()})
        for name, array in _arrays(record).items():
            own = added.get(name, {}) | array.attrs
            documents.group.create_array(
                name,
                shape=(record.n, *array.across),
                chunks=(record.block_rows, *array.across),
                dtype=array.dtype,
                fill_value=own.get("_FillValue", _fill_value(np.dtype(array.dtype))),
                compressors=Crc32cCodec(),
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=["sample", "axis"] if array.across else ["sample"],
                attributes=own,
            )
        names = np.array([column["name"] for column in record.columns])
        documents.add("axis", names, ["axis"], added.get("axis", {}))
        for key, data in documents.objects().items():
            folder.put(key, with_members(data, members) if key == ROOT else data)

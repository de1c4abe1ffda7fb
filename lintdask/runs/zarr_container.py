"""A run as a Zarr group: the array `points`, and one more for each further column."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from zarr.codecs import Crc32cCodec

from ..fields.columns import ROW_ORDER, Column, stored_columns
from ..sampling.stages import Rows
from ..storage.folder import Bytes, Folder
from ..storage.zarr_documents import ROOT, Documents, bare_group, document, with_members
from .container import Format, crc32c, safe_keys
from .record import Record

#: While a run is mended, the attributes that a user gave its arrays wait in this one of the group.
_SET_ASIDE = "lintdask_set_aside"


def _columns(record: Record) -> dict[str, Column]:
    """Return the further columns by the names of their arrays."""
    extras = stored_columns(record.extras)
    return dict(zip(safe_keys([each["name"] for each in extras], ["points", "axis", ROOT]), extras))


def _attributes(record: Record) -> dict[str, dict[str, Any]]:
    """Return the attributes of each of a run's own arrays."""
    points = {
        "axis_units": [column.get("units", "") for column in record.columns],
        "row_order": "random" if record.options["shuffle"] else ROW_ORDER,
    }
    return {"points": points, "axis": {}} | {
        key: column["attrs"] | ({} if key == column["name"] else {"name": column["name"]})
        for key, column in _columns(record).items()
    }


def _additions(folder: Folder, record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes and the consolidated members that a user has added to a run."""
    root, arrays = document(folder.get(ROOT)), _attributes(record)
    attrs = dict(root.get("attributes", {}))
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    for name, ours in arrays.items() if attrs.get("lintdask", {}).get("complete", True) else ():
        found = document(folder.get(f"{name}/{ROOT}")).get("attributes", {})
        if added := {key: value for key, value in found.items() if key not in ours}:
            attrs.setdefault(_SET_ASIDE, {})[name] = added
    return attrs, {name: member for name, member in members.items() if name not in arrays}


def _fill_value(dtype: np.dtype) -> Any:
    return np.nan if dtype.kind == "f" else dtype.type(0)


def _joint(checksums: Sequence[int]) -> int:
    return checksums[0] if len(checksums) == 1 else crc32c(np.array(checksums, "<u4").tobytes())


class ZarrFormat(Format):
    name = "zarr"
    block_pattern = re.compile(r"points/c\.(\d+)\.0")

    def block_keys(self, record: Record, block: int) -> list[str]:
        return [f"points/c.{block}.0", *(f"{key}/c.{block}" for key in _columns(record))]

    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        objects, checksums = list[list[Bytes]](), []
        for array in rows:
            if short := record.block_rows - len(array):
                padding = np.full((short, *array.shape[1:]), _fill_value(array.dtype), array.dtype)
                array = np.concatenate([array, padding])
            little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            checksums.append(crc32c(data := little.reshape(-1).view(np.uint8)))
            objects.append([data.data, checksums[-1].to_bytes(4, "little")])
        return objects, _joint(checksums)

    def checksum(self, objects: Sequence[bytes]) -> int | None:
        checksums = [crc32c(memoryview(data)[:-4]) for data in objects]
        sound = all(d[-4:] == c.to_bytes(4, "little") for d, c in zip(objects, checksums))
        return _joint(checksums) if sound else None

    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows:
        rows, k = record.rows(block), len(record.columns)
        dtypes = [record.dtype, *(column["dtype"] for column in _columns(record).values())]
        points, *others = (
            np.frombuffer(data, np.dtype(dtype).newbyteorder("<"), rows * (1 if i else k)).astype(
                dtype
            )
            for i, (data, dtype) in enumerate(zip(objects, dtypes))
        )
        return points.reshape(rows, k), *others

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        attrs, members = _additions(folder, record) if mending else ({}, {})
        folder.put(ROOT, with_members(bare_group({**attrs, "lintdask": record.as_dict()}), members))
        folder.remove(*(f"{name}/{ROOT}" for name in ("points", *_columns(record))))

    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool:
        return all(f"{name}/{ROOT}" in sizes for name in ("points", *_columns(record)))

    def drop_columns(self, folder: Folder, record: Record) -> None:
        if columns := _columns(record):
            self.unseal(folder, record)
        for name in columns:
            folder.remove_below(name)

    def seal(self, folder: Folder, record: Record) -> None:
        attrs, members = _additions(folder, record)
        added, k = attrs.pop(_SET_ASIDE, {}), len(record.columns)
        own = {name: added.get(name, {}) | ours for name, ours in _attributes(record).items()}
        documents = Documents({**attrs, "lintdask": record.as_dict()})
        arrays = {name: (column["dtype"], ()) for name, column in _columns(record).items()}
        for name, (dtype, across) in {"points": (record.dtype, (k,)), **arrays}.items():
            documents.group.create_array(
                name,
                shape=(record.n, *across),
                chunks=(record.block_rows, *across),
                dtype=dtype,
                fill_value=own[name].get("_FillValue", _fill_value(np.dtype(dtype))),
                compressors=Crc32cCodec(),
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=["sample", "axis"][: 1 + len(across)],
                attributes=own[name],
            )
        names = np.array([column["name"] for column in record.columns])
        documents.add("axis", names, ["axis"], own["axis"])
        for key, data in documents.objects().items():
            folder.put(key, with_members(data, members) if key == ROOT else data)

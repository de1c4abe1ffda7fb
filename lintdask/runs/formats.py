"""How a run's blocks are laid out as Zarr and as Parquet."""

import io
import re
from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import Any

import google_crc32c
import numpy as np
from zarr.codecs import Crc32cCodec

from ..errors import InputError, import_extra
from ..storage.folder import Bytes, Folder
from ..storage.locations import Location
from ..storage.zarr_documents import ROOT, Documents, bare_group, document, with_members
from .record import Record

ROW_ORDER = "grouped by place: a slice is not a fair subsample"
#: The arrays of a Zarr run, with their attributes. While one is mended, any others that they had
#: wait in an attribute of the group.
_ARRAYS = {"points": ("axis_units", "row_order"), "axis": ()}
_SET_ASIDE = "lintdask_set_aside"


def crc32c(data: Bytes | np.ndarray) -> int:
    view = np.frombuffer(data, np.uint8)
    view.flags.writeable = False
    return int(google_crc32c.value(view))


class Format(ABC):
    """A block is one stored object. A run is *sealed* once other tools can open it."""

    name: str
    #: Matches the key of a block, and captures its number.
    block_pattern: re.Pattern[str]

    @abstractmethod
    def block_key(self, block: int) -> str: ...

    @abstractmethod
    def encode(self, record: Record, rows: np.ndarray) -> tuple[list[Bytes], int]:
        """Return a block's bytes in parts, and their `checksum`."""

    @abstractmethod
    def checksum(self, data: bytes) -> int | None:
        """Return the checksum of a stored block, or None if it contradicts itself."""

    @abstractmethod
    def decode(self, record: Record, block: int, data: bytes) -> np.ndarray: ...

    @abstractmethod
    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        """Make other tools fail on the run, rather than read a part of it as the whole.

        While `mending` a run, what the user has added to it is kept.
        """

    @abstractmethod
    def is_sealed(self, sizes: dict[str, int]) -> bool: ...

    @abstractmethod
    def seal(self, folder: Folder, record: Record) -> None:
        """Open the run, all of whose blocks are there, to other tools."""

    def require_libraries(self) -> None:  # noqa: B027
        """Refuse early if something that is needed is not installed."""


def _additions(folder: Folder) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes and the consolidated members that a user has added to a Zarr run."""
    root = document(folder.get(ROOT))
    attrs = dict(root.get("attributes", {}))
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    for name, ours in _ARRAYS.items() if attrs.get("lintdask", {}).get("complete", True) else ():
        found = document(folder.get(f"{name}/{ROOT}")).get("attributes", {})
        if added := {key: value for key, value in found.items() if key not in ours}:
            attrs.setdefault(_SET_ASIDE, {})[name] = added
    return attrs, {name: member for name, member in members.items() if name not in _ARRAYS}


class ZarrFormat(Format):
    name = "zarr"
    block_pattern = re.compile(r"points/c\.(\d+)\.0")

    def block_key(self, block: int) -> str:
        return f"points/c.{block}.0"

    def encode(self, record: Record, rows: np.ndarray) -> tuple[list[Bytes], int]:
        if short := record.block_rows - len(rows):
            rows = np.concatenate([rows, np.full((short, rows.shape[1]), np.nan, rows.dtype)])
        data = np.ascontiguousarray(rows, rows.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        checksum = crc32c(data)
        return [data.data, checksum.to_bytes(4, "little")], checksum

    def checksum(self, data: bytes) -> int | None:
        checksum = crc32c(memoryview(data)[:-4])
        return checksum if data[-4:] == checksum.to_bytes(4, "little") else None

    def decode(self, record: Record, block: int, data: bytes) -> np.ndarray:
        shape = record.rows(block), len(record.columns)
        stored = np.frombuffer(data, np.dtype(record.dtype).newbyteorder("<"), shape[0] * shape[1])
        return stored.reshape(shape).astype(record.dtype)

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        attrs, members = _additions(folder) if mending else ({}, {})
        folder.put(ROOT, with_members(bare_group({**attrs, "lintdask": asdict(record)}), members))
        folder.remove(f"points/{ROOT}")

    def is_sealed(self, sizes: dict[str, int]) -> bool:
        return f"points/{ROOT}" in sizes

    def seal(self, folder: Folder, record: Record) -> None:
        attrs, members = _additions(folder)
        own, k = attrs.pop(_SET_ASIDE, {}), len(record.columns)
        documents = Documents({**attrs, "lintdask": asdict(record)})
        documents.group.create_array(
            "points",
            shape=(record.n, k),
            chunks=(record.block_rows, k),
            dtype=record.dtype,
            fill_value=np.nan,
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=["sample", "axis"],
            attributes={
                **own.get("points", {}),
                "axis_units": [column.get("units", "") for column in record.columns],
                "row_order": "random" if record.options["shuffle"] else ROW_ORDER,
            },
        )
        documents.add(
            "axis",
            np.array([column["name"] for column in record.columns]),
            ["axis"],
            own.get("axis", {}),
        )
        for key, data in documents.objects().items():
            folder.put(key, with_members(data, members) if key == ROOT else data)


class ParquetFormat(Format):
    name = "parquet"
    block_pattern = re.compile(r"part-(\d{10})\.parquet")
    #: It sorts first and is no Parquet file, so readers of the folder stop at it.
    _MARKER = "0-UNFINISHED.parquet"

    def require_libraries(self) -> None:
        import_extra("pyarrow.parquet", "parquet", "Parquet")

    def block_key(self, block: int) -> str:
        return f"part-{block:010d}.parquet"

    def encode(self, record: Record, rows: np.ndarray) -> tuple[list[Bytes], int]:
        arrow = import_extra("pyarrow", "parquet", "Parquet")
        parquet = import_extra("pyarrow.parquet", "parquet", "Parquet")
        kind = arrow.from_numpy_dtype(rows.dtype)
        fields = [
            arrow.field(
                column["name"],
                kind,
                False,
                {k: v for k, v in sorted(column.items()) if k != "name"},
            )
            for column in record.columns
        ]
        table = arrow.table(list(np.ascontiguousarray(rows.T)), schema=arrow.schema(fields))
        sink = arrow.BufferOutputStream()
        parquet.write_table(
            table, sink, compression="none", use_dictionary=False, write_page_checksum=True
        )
        data = memoryview(sink.getvalue())
        return [data], crc32c(data)

    def checksum(self, data: bytes) -> int:
        return crc32c(data)

    def decode(self, record: Record, block: int, data: bytes) -> np.ndarray:
        parquet = import_extra("pyarrow.parquet", "parquet", "Parquet")
        table = parquet.ParquetFile(io.BytesIO(data)).read(use_threads=False)
        return np.stack([column.to_numpy() for column in table.columns], axis=1)

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        folder.put(self._MARKER, b"This lintdask run is unfinished. Repeat its command.\n")

    def is_sealed(self, sizes: dict[str, int]) -> bool:
        return self._MARKER not in sizes

    def seal(self, folder: Folder, record: Record) -> None:
        if record.n == 0:  # Readers take the columns from a file, so there must be one.
            empty = np.empty((0, len(record.columns)), record.dtype)
            folder.put(self.block_key(0), *self.encode(record, empty)[0])
        folder.remove(self._MARKER)


FORMATS: dict[str, Format] = {each.name: each for each in (ZarrFormat(), ParquetFormat())}


def format_for(target: Location) -> Format:
    """Return the format that a new run's name asks for: Zarr, unless it says otherwise."""
    if target.suffix in (".parquet", ".pq"):
        return FORMATS["parquet"]
    if target.suffix != ".zarr" and re.fullmatch(r"\.[a-z][a-z\d]*", target.suffix):
        raise InputError(
            f"lintdask cannot write {target.suffix} files. End the target {target} in .zarr or "
            ".parquet."
        )
    return FORMATS["zarr"]

"""A run as a folder of Parquet files, which may be GeoParquet."""

import io
import json
import re
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import import_extra
from ..fields.entries import Entry, stored_columns
from ..runtime.rows import Rows
from ..storage.folder import Bytes, Folder
from .container import Format, apart, crc32c
from .parquet_packing import GEOMETRY, PLAIN, Packing, packing_of, writer_options
from .record import Record

#: A point as well-known binary.
_POINT = np.dtype([("little", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8")])


def _arrow() -> ModuleType:
    return import_extra("pyarrow", "parquet", "Parquet")


def _parquet() -> ModuleType:
    return import_extra("pyarrow.parquet", "parquet", "Parquet")


def _around_zero(longitudes: np.ndarray, turn: float) -> np.ndarray:
    """Return longitudes within half a turn of 0, where tools for maps expect them."""
    beyond = np.abs(longitudes) > turn / 2
    return longitudes - np.where(beyond, np.round(longitudes / turn) * turn, 0.0)


def _geometry(entry: Entry, points: np.ndarray) -> Any:
    """Return the points as an Arrow array of well-known binary."""
    arrow = _arrow()
    x, y = (points[:, d].astype(np.float64) for d in entry["axes"])
    if entry["turn"]:
        x = _around_zero(x, entry["turn"])
    binary = np.ones(len(points), _POINT)  # 1 says little-endian, and it is the type of a point.
    binary["x"] = x * entry["scales"][0]
    binary["y"] = y * entry["scales"][1]
    buffers = [None, arrow.py_buffer(binary.view(np.uint8))]
    fixed = arrow.Array.from_buffers(arrow.binary(_POINT.itemsize), len(points), buffers)
    return fixed.cast(arrow.binary())


def _geo_metadata(entry: Entry) -> dict[str, str]:
    described = {"encoding": "WKB", "geometry_types": ["Point"], "crs": entry["crs"]}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": described}}
    return {"geo": json.dumps(geo, sort_keys=True)}


def _arrow_table(record: Record, rows: Rows) -> Any:
    arrow = _arrow()
    fields = []
    arrays = []
    for heading, values in zip(record.headings, apart(rows)):
        # Parquet has nulls of its own, which take the place of a marker.
        attrs = dict(sorted(heading.attrs.items()))
        marker = attrs.pop("_FillValue", None)
        nullable = marker is not None
        arrays.append(arrow.array(values, mask=values == marker if nullable else None))
        fields.append(arrow.field(heading.name, arrays[-1].type, nullable, attrs))

    metadata = None
    for entry in record.extras:
        if entry["kind"] == "geometry":
            arrays.append(_geometry(entry, rows[0]))
            fields.append(arrow.field("geometry", arrow.binary(), False))
            metadata = _geo_metadata(entry)
    return arrow.table(arrays, schema=arrow.schema(fields, metadata))


def _packings(record: Record, rows: Rows) -> dict[str, Packing]:
    """Return how to store each column of a block."""
    # Coordinates are random numbers, which neither repeat nor compress.
    packings = {column["name"]: PLAIN for column in record.columns}
    for entry, values in zip(stored_columns(record.extras), rows[1:]):
        packings[entry["name"]] = packing_of(values)
    for entry in record.extras:
        if entry["kind"] == "geometry":
            packings["geometry"] = GEOMETRY
    return packings


class ParquetFormat(Format):
    """It has a file for each block, and is sealed by the absence of a marker."""

    name = "parquet"
    block_pattern = re.compile(r"part-(\d{10})\.parquet")
    #: It sorts first and is no Parquet file, so readers of the folder stop at it.
    _MARKER = "0-UNFINISHED.parquet"

    def require_libraries(self) -> None:
        _parquet()

    def block_keys(self, record: Record, block: int) -> list[str]:
        return [f"part-{block:010d}.parquet"]

    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        sink = _arrow().BufferOutputStream()
        _parquet().write_table(
            _arrow_table(record, rows),
            sink,
            write_page_checksum=True,
            # The least and the greatest bytes of a geometry take long to find, and say nothing.
            write_statistics=[heading.name for heading in record.headings],
            **writer_options(_packings(record, rows)),
        )
        data = memoryview(sink.getvalue())
        return [[data]], crc32c(data)

    def checksum(self, objects: Sequence[bytes]) -> int:
        return crc32c(objects[0])

    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows:
        columns = _parquet().ParquetFile(io.BytesIO(objects[0])).read(use_threads=False).columns
        k = len(record.columns)
        points = np.stack([column.to_numpy() for column in columns[:k]], axis=1)
        others = []
        for heading, values in zip(record.headings[k:], columns[k:]):
            if values.null_count:
                values = values.fill_null(heading.attrs["_FillValue"])
            others.append(np.array(values.to_numpy()))  # A copy, as Arrow's is read-only.
        return points, *others

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        folder.put(self._MARKER, b"This lintdask run is unfinished. Repeat its command.\n")

    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool:
        return self._MARKER not in sizes

    def seal(self, folder: Folder, record: Record) -> None:
        if record.n == 0:  # Readers take the columns from a file, so there must be one.
            k = len(record.columns)
            others = (np.empty(0, heading.dtype) for heading in record.headings[k:])
            (parts,), _ = self.encode(record, (np.empty((0, k), record.dtype), *others))
            folder.put(self.block_keys(record, 0)[0], *parts)
        folder.remove(self._MARKER)

"""A run as a folder of Parquet files, which may be GeoParquet."""

import io
import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import import_extra
from ..fields.columns import Column, stored_columns
from ..sampling.stages import Rows
from ..storage.folder import Bytes, Folder
from .container import Format, crc32c
from .record import Record

#: A point as well-known binary.
_POINT = np.dtype([("little", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8")])


def _geometry(arrow: Any, column: Column, points: np.ndarray) -> Any:
    binary = np.ones(len(points), _POINT)
    for name, d, scale in zip("xy", column["axes"], column["scales"]):
        values = points[:, d].astype(np.float64)
        if name == "x" and (turn := column["turn"]):
            values -= np.where(np.abs(values) > turn / 2, np.round(values / turn) * turn, 0.0)
        binary[name] = values * scale
    buffers = [None, arrow.py_buffer(binary.view(np.uint8))]
    fixed = arrow.Array.from_buffers(arrow.binary(_POINT.itemsize), len(points), buffers)
    return fixed.cast(arrow.binary())


def _geo_metadata(column: Column) -> dict[str, str]:
    described = {"encoding": "WKB", "geometry_types": ["Point"], "crs": column["crs"]}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": described}}
    return {"geo": json.dumps(geo, sort_keys=True)}


class ParquetFormat(Format):
    name = "parquet"
    block_pattern = re.compile(r"part-(\d{10})\.parquet")
    #: It sorts first and is no Parquet file, so readers of the folder stop at it.
    _MARKER = "0-UNFINISHED.parquet"

    def require_libraries(self) -> None:
        import_extra("pyarrow.parquet", "parquet", "Parquet")

    def block_keys(self, record: Record, block: int) -> list[str]:
        return [f"part-{block:010d}.parquet"]

    def encode(self, record: Record, rows: Rows) -> tuple[list[list[Bytes]], int]:
        arrow = import_extra("pyarrow", "parquet", "Parquet")
        parquet = import_extra("pyarrow.parquet", "parquet", "Parquet")
        named = [(c["name"], {k: v for k, v in c.items() if k != "name"}) for c in record.columns]
        named += [(column["name"], column["attrs"]) for column in stored_columns(record.extras)]
        fields, arrays, metadata = [], [], None
        for (name, attrs), values in zip(named, [*np.ascontiguousarray(rows[0].T), *rows[1:]]):
            marked = "_FillValue" in attrs
            arrays.append(
                arrow.array(values, mask=values == attrs["_FillValue"] if marked else None)
            )
            words = {key: value for key, value in sorted(attrs.items()) if key != "_FillValue"}
            fields.append(arrow.field(name, arrays[-1].type, marked, words))
        for column in (each for each in record.extras if each["kind"] == "geometry"):
            arrays.append(_geometry(arrow, column, rows[0]))
            fields.append(arrow.field("geometry", arrow.binary(), False))
            metadata = _geo_metadata(column)
        table, sink = (
            arrow.table(arrays, schema=arrow.schema(fields, metadata)),
            arrow.BufferOutputStream(),
        )
        parquet.write_table(
            table, sink, compression="none", use_dictionary=False, write_page_checksum=True
        )
        data = memoryview(sink.getvalue())
        return [[data]], crc32c(data)

    def checksum(self, objects: Sequence[bytes]) -> int:
        return crc32c(objects[0])

    def decode(self, record: Record, block: int, objects: Sequence[bytes]) -> Rows:
        parquet = import_extra("pyarrow.parquet", "parquet", "Parquet")
        columns = parquet.ParquetFile(io.BytesIO(objects[0])).read(use_threads=False).columns
        k, others = len(record.columns), []
        for column, values in zip(stored_columns(record.extras), columns[k:]):
            filled = (
                values.fill_null(column["attrs"]["_FillValue"]) if values.null_count else values
            )
            others.append(np.array(filled.to_numpy()))
        return np.stack([column.to_numpy() for column in columns[:k]], axis=1), *others

    def unseal(self, folder: Folder, record: Record, mending: bool = False) -> None:
        folder.put(self._MARKER, b"This lintdask run is unfinished. Repeat its command.\n")

    def is_sealed(self, record: Record, sizes: dict[str, int]) -> bool:
        return self._MARKER not in sizes

    def seal(self, folder: Folder, record: Record) -> None:
        if record.n == 0:  # Readers take the columns from a file, so there must be one.
            others = (np.empty(0, column["dtype"]) for column in stored_columns(record.extras))
            empty = np.empty((0, len(record.columns)), record.dtype), *others
            folder.put(self.block_keys(record, 0)[0], *self.encode(record, empty)[0][0])
        folder.remove(self._MARKER)

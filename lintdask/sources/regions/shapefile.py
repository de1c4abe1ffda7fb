"""A Shapefile, with the files that lie beside it."""

import json
import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import NotFoundError
from ...wording import counted
from .features import Features, system_in
from .files import File
from .gdal import damaged, header_of, read_layer, require_size, staged

_MAGIC = b"\0\0\x27\x0a"
_HEADER_BYTES = 100
#: From the start of a .dbf: the number of records, and the bytes of the header and of a record.
_TABLE_HEADER = struct.Struct("<4xIHH")


def _stage_sidecar(file: File, suffix: str, main: Path) -> str | None:
    """Put a sidecar next to the staged `main` file. Return its label, or None if it is absent."""
    for sidecar in file.sidecars(suffix):
        if sidecar.place_at(main.with_suffix(suffix)):
            return sidecar.label
    return None


def _require_whole(path: Path, label: str) -> None:
    """Refuse a truncated .shp or .shx, of which GDAL would read the rest as missing geometries."""
    require_size(path, _HEADER_BYTES, label)
    header = header_of(path, label)
    if not header.startswith(_MAGIC):
        raise damaged(label, f"it begins with {header[:16]!r}")
    require_size(path, 2 * int.from_bytes(header[24:28], "big"), label)


def _count_records(main: Path, label: str, index_label: str) -> int:
    """Return the number of records, having checked that the index is that of the `main` file."""
    data = main.with_suffix(".shx").read_bytes()
    count = (2 * int.from_bytes(data[24:28], "big") - _HEADER_BYTES) // 8
    words = np.frombuffer(data, ">u4", 2 * max(count, 0), _HEADER_BYTES).reshape(-1, 2)
    # Each record has a header of four 16-bit words, of which the last two repeat its length.
    with main.open("rb") as file:
        for position, (offset, length) in enumerate(words.tolist()):
            file.seek(2 * offset + 4)
            stated = int.from_bytes(file.read(4), "big")
            # Some writers count that header in the index, which GDAL allows for.
            if offset and length not in (stated, stated + 4):
                raise damaged(label, f"feature {position} is not where {index_label} says")
    return len(words)


def _require_table(path: Path, label: str, records: int) -> None:
    """Refuse a .dbf that does not fit the index. GDAL would silently drop features."""
    require_size(path, _TABLE_HEADER.size, label)
    rows, header_bytes, row_bytes = _TABLE_HEADER.unpack_from(header_of(path, label))
    require_size(path, header_bytes + rows * row_bytes, label)
    if rows != records:
        found = f"it has {counted(rows, 'row')}, but the .shx lists {counted(records, 'feature')}"
        raise damaged(label, found)


def _system_beside(file: File) -> str | None:
    """Return the reference system in the .prj, which GDAL would ignore if it were damaged."""
    for sidecar in file.sidecars(".prj"):
        data = sidecar.content()
        if data is not None:
            text = data.decode(json.detect_encoding(data), "replace").strip("\0 \t\r\n")
            return system_in(text, sidecar.label) if text else None
    return None


def read_shapefile(file: File) -> Features:
    with ExitStack() as stack:
        main = staged(file, "Shapefile", ".shp", _MAGIC, stack)
        _require_whole(main, file.label)
        index = _stage_sidecar(file, ".shx", main)
        if index is None:
            raise NotFoundError(
                f"{file.label} lacks its index, a file of the same name that ends in .shx. Copy "
                "all the files of a Shapefile together: .shp, .shx, .dbf and .prj."
            )
        _require_whole(main.with_suffix(".shx"), index)
        records = _count_records(main, file.label, index)
        # The table is wanted only because it marks the features that have been deleted.
        if table := _stage_sidecar(file, ".dbf", main):
            _require_table(main.with_suffix(".dbf"), table, records)
        # The names of the table's columns may be in any encoding, and this one takes all bytes.
        found = read_layer(main, file.label, encoding="ISO-8859-1")
    crs = _system_beside(file)
    return replace(found, crs=crs, crs_unknown=crs is None)

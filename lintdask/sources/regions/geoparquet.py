"""GeoParquet: one file, or a folder of parts."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...errors import InputError, LintdaskError, import_extra
from ...fields.shapes import import_shapely
from ...ground.systems import LON_LAT
from ...progress import log
from ...storage.folder import Folder
from .features import Features, joined, system_in
from .files import File, StoredFile, is_litter
from .gdal import damaged, staged
from .geometries import Builder

SUFFIXES = (".parquet", ".geoparquet", ".parq", ".pq", ".gpq")


def _primary_column(metadata: dict[bytes, bytes], label: str) -> tuple[str, dict[str, Any]]:
    """Return the name of the column of geometries, and what the file says of it."""
    if b"geo" not in metadata:
        raise InputError(
            f'{label} is Parquet but not GeoParquet: it has no "geo" metadata to say which column '
            "holds geometries. Write it from a GeoDataFrame, with to_parquet."
        )
    try:
        geo = json.loads(metadata[b"geo"])
        return geo["primary_column"], dict(geo["columns"][geo["primary_column"]])
    except (ValueError, LookupError, TypeError):
        raise damaged(label, 'its "geo" metadata describes no primary column') from None


def _system(about: dict[str, Any], label: str) -> str | None:
    """Return the reference system. An absent one is CRS84, and a null one is unknown."""
    if "crs" not in about:
        return LON_LAT
    crs = about["crs"]
    if not crs:
        return None
    return system_in(crs if isinstance(crs, str) else json.dumps(crs), label)


def _rings(polygon: Any) -> Iterator[np.ndarray]:
    """Yield the (m, 2) vertices of each ring of a GeoArrow polygon."""
    for ring in polygon.values:
        vertices = ring.values
        if hasattr(vertices.type, "list_size"):  # The coordinates are interleaved.
            numbers = vertices.flatten().to_numpy(zero_copy_only=False)
            yield numbers.reshape(-1, vertices.type.list_size)[:, :2]
        else:
            columns = [vertices.field(name).to_numpy(zero_copy_only=False) for name in "xy"]
            yield np.column_stack(columns)


def _geometries(column: Any, encoding: str, builder: Builder, label: str) -> list[Any]:
    # If a library has registered GeoArrow's types, they wrap the plain ones.
    values = [value for chunk in column.chunks for value in getattr(chunk, "storage", chunk)]
    if encoding == "wkb":
        return builder.from_wkb([value.as_py() for value in values])
    if encoding not in ("polygon", "multipolygon"):
        raise InputError(
            f"{label} has no area that can be read: its geometries have the encoding "
            f"{encoding!r}. Give polygons, as WKB or GeoArrow."
        )
    geometries: list[Any] = []
    for position, value in enumerate(values):
        if not value.is_valid:
            geometries.append(None)
        elif encoding == "polygon":
            geometries.append(builder.polygon(_rings(value), position))
        else:
            parts = [builder.polygon(_rings(part), position) for part in value.values]
            geometries.append(import_shapely().MultiPolygon(parts))
    return geometries


def _read_file(file: File) -> Features:
    label = file.label
    parquet = import_extra("pyarrow.parquet", "shapes", f"Reading {label}")
    builder = Builder(label)
    with ExitStack() as stack:
        path = staged(file, "Parquet file", ".parquet", b"PAR1", stack)
        try:
            opened = stack.enter_context(parquet.ParquetFile(path))
            name, about = _primary_column(opened.metadata.metadata or {}, label)
            column = opened.read([name]).column(name)
            encoding = str(about.get("encoding", "WKB")).lower()
            geometries = _geometries(column, encoding, builder, label)
        except LintdaskError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise damaged(label, error) from None

    short_way: frozenset[int] = frozenset()
    if about.get("edges") == "spherical":
        short_way = frozenset(range(len(geometries)))
    crs = _system(about, label)
    return Features(geometries, label, crs, crs is None, short_way, frozenset(builder.unclosed))


def _parts_of(folder: StoredFile) -> list[File]:
    """Return the Parquet files below a folder, which is none if it is a file or is absent."""
    has_no_listings = folder.location.url.startswith(("http://", "https://"))
    if has_no_listings or Folder(folder.location).is_file():
        return []
    keys = sorted(Folder(folder.location).sizes())
    return [
        folder.below(key) for key in keys if key.lower().endswith(SUFFIXES) and not is_litter(key)
    ]


def read_geoparquet(file: File) -> Features:
    parts = _parts_of(file) if isinstance(file, StoredFile) else []
    found = joined([_read_file(part) for part in parts or [file]], file.label)
    if found.short_way:
        log.warning(
            "The edges in %s are arcs of great circles, but are taken as straight in longitude "
            "and latitude. Give long edges more vertices if that matters.",
            file.label,
        )
    return found

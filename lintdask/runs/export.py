"""A finished run as one CSV, NumPy or HDF5 file, written a block at a time."""

import csv
import io
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..errors import InputError, NotFoundError, TargetError, import_extra
from ..fields.columns import stored_columns
from ..progress import stage
from ..sampling.stages import Rows
from ..storage.folder import PARTIAL
from ..storage.locations import Location, overlap
from .container import safe_keys
from .containers import EXPORTED
from .read import checksums_of
from .record import Record
from .stored import StoredRun

#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class _Column(NamedTuple):
    name: str
    dtype: str
    attrs: dict[str, Any]


def _columns(record: Record) -> list[_Column]:
    axes = [
        _Column(each["name"], record.dtype, {k: v for k, v in each.items() if k != "name"})
        for each in record.columns
    ]
    return axes + [
        _Column(c["name"], c["dtype"], c["attrs"]) for c in stored_columns(record.extras)
    ]


def _apart(rows: Rows) -> list[np.ndarray]:
    return [*np.ascontiguousarray(rows[0].T), *rows[1:]]


def _missing(column: _Column, values: np.ndarray) -> np.ndarray:
    return (
        values == column.attrs["_FillValue"] if "_FillValue" in column.attrs else values != values
    )


def _csv_rows(file: BinaryIO, columns: list[_Column], arrays: list[np.ndarray]) -> None:
    """Arrow is much faster than pandas. Both write the shortest text that reads back exactly."""
    masked = {str(i): (a, _missing(c, a)) for i, (c, a) in enumerate(zip(columns, arrays))}
    if find_spec("pyarrow"):
        import pyarrow.csv

        table = pyarrow.table({key: pyarrow.array(a, mask=m) for key, (a, m) in masked.items()})
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
        return
    import pandas as pd

    frame = pd.DataFrame(
        {
            key: pd.arrays.IntegerArray(a, m) if a.dtype.kind in "iu" else a
            for key, (a, m) in masked.items()
        }
    )
    frame.to_csv(file, header=False, index=False, lineterminator="\n")


def _csv(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    columns, header = _columns(record), io.StringIO()
    names = ["'" * each.name.lstrip(" ").startswith(_FORMULA) + each.name for each in columns]
    # Some spreadsheets split at a semicolon or a tab, after which a formula could begin.
    plain = not any(sign in name for name in names for sign in ";\t")
    csv.writer(
        header, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
    ).writerow(names)
    with open(path, "wb") as file:
        file.write(header.getvalue().encode())
        for rows in blocks:
            _csv_rows(file, columns, _apart(rows))


def _npy(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    columns = _columns(record)
    plain = len(columns) == len(record.columns)
    dtype = np.dtype(record.dtype if plain else [(each.name, each.dtype) for each in columns])
    shape = (record.n, len(columns)) if plain else (record.n,)
    # NumPy chooses the version of the header by the names. The mapping itself is never touched.
    offset = np.lib.format.open_memmap(path, "w+", dtype, shape).offset
    with open(path, "r+b") as file:
        file.seek(offset)
        for rows in blocks:
            data = rows[0] if plain else np.rec.fromarrays(_apart(rows), dtype=dtype)
            file.write(np.ascontiguousarray(data).reshape(-1).view(np.uint8).data)


def _hdf5(path: str, record: Record, blocks: Iterable[Rows]) -> None:
    columns, first = _columns(record), 0
    with import_extra("h5py", "netcdf", "Writing HDF5").File(path, "w", track_order=True) as file:
        file.attrs["lintdask"], datasets = record.as_json().decode(), []
        for key, column in zip(safe_keys([each.name for each in columns]), columns):
            datasets.append(file.create_dataset(key, (record.n,), column.dtype))
            datasets[-1].attrs.update(
                column.attrs | ({} if key == column.name else {"name": column.name})
            )
        for rows in blocks:
            for dataset, values in zip(datasets, _apart(rows)):
                dataset[first : first + len(values)] = values
            first += len(rows[0])


def _blocks(run: StoredRun, checksums: list[int], advance: Callable[[int], None]) -> Iterator[Rows]:
    """Yield each block, while the next one is read."""
    with ThreadPoolExecutor(1) as pool:
        coming = (pool.submit(run.read_block, *each) for each in enumerate(checksums))
        reading = next(coming, None)
        while reading is not None:
            rows, reading = reading.result(), next(coming, None)
            yield rows
            advance(len(rows[0]))


def export_run(run: StoredRun, target: Location, overwrite: bool) -> None:
    """Write the file under another name, so that it appears only when it is whole."""
    path = target.url
    if target.suffix not in EXPORTED or not target.local:
        raise InputError(f"cannot export to {target}. Give a local .csv, .npy or .h5 file.")
    if not os.path.isdir(folder := os.path.dirname(path)):
        raise NotFoundError(f"there is no folder {folder} for the file. Create it first.")
    if overlap(path, str(run.folder)):
        raise TargetError(f"{target} lies inside the run. Put it beside {run.folder}.")
    if os.path.isdir(path) or (os.path.lexists(path) and not overwrite):
        way = "Choose another name" + ", or pass --overwrite" * (not os.path.isdir(path))
        raise TargetError(f"{target} exists already. {way}.")
    write = {".csv": _csv, ".npy": _npy}.get(target.suffix, _hdf5)
    checksums, partial = checksums_of(run), os.path.join(folder, f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with (
            target.reporting(f"cannot write {target}"),
            stage("export", run.record.n, "points") as advance,
        ):
            write(partial, run.record, _blocks(run, checksums, advance))
            with open(partial, "rb") as file:
                os.fsync(file.fileno())
            os.replace(partial, path)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(partial)
